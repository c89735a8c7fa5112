"""Printing tables to the terminal with Rich. Users' text is never interpreted as markup."""

import io
import math
import sys
from collections.abc import Iterable
from typing import Any, NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_WIDE = 200
"""The width of output that does not go to a terminal. It is generous, so that rows stay whole."""
_MOST_DECIMALS = 8
"""The most decimal places that are shown, so that a tiny number cannot stretch its column."""


def console(**options: Any) -> Console:
    """A Rich console that prints text literally, with no markup, highlighting or emoji.

    When stdout is a pipe it is 200 columns wide, since wrapping would only break rows apart.
    """
    if not sys.stdout.isatty():
        options.setdefault("width", _WIDE)
    return Console(markup=False, highlight=False, emoji=False, **options)


def as_text(renderable: object) -> str:
    """Render a Rich object, such as a table, as plain text up to 200 columns wide."""
    file = io.StringIO()
    console(file=file, width=_WIDE, color_system=None, force_jupyter=False).print(renderable)
    return "\n".join(line.rstrip() for line in file.getvalue().splitlines())


def new_table(text_columns: Iterable[str], number_columns: Iterable[str]) -> Table:
    """An empty Rich table with these headers: text on the left, then numbers aligned right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for header in text_columns:
        table.add_column(Text(header), overflow="fold")
    for header in number_columns:
        table.add_column(Text(header), justify="right", overflow="fold")
    return table


def add_row(table: Table, *cells: object, style: str | None = None) -> None:
    table.add_row(*(Text(str(cell)) for cell in cells), style=style)


class Cells(NamedTuple):
    """A table's headers and rows as text, for the terminal and for the HTML reports.

    The first two columns hold words, and the others hold numbers.
    """

    headers: list[str]
    rows: list[list[str]]

    def table(self) -> Table:
        """Lay these cells out as a Rich table."""
        table = new_table(self.headers[:2], self.headers[2:])
        for row in self.rows:
            add_row(table, *row)
        return table


def decimals_for(size: float, digits: int = 4) -> int:
    """The decimal places, from 0 to 8, that show ``digits`` significant digits of ``size``."""
    if not 0 < size < math.inf:
        return 0
    return min(max(digits - 1 - math.floor(math.log10(size)), 0), _MOST_DECIMALS)
