"""What all figures share: one colour for each policy, and a way to lay out and save them."""

import math
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from numpy.typing import ArrayLike

from sbp_gym.support.errors import InputError
from sbp_gym.support.files import PathLike, writing_from_memory

# Okabe and Ito's palette, and Tol's muted one for other policies. Markers repeat the distinction.
_STYLES = {
    "index": ("#0072B2", "o"),
    "jrs": ("#D55E00", "s"),
    "best-fit-tuned": ("#009E73", "^"),
    "best-fit": ("#56B4E9", "v"),
    "grand": ("#E69F00", "D"),
    "ppo": ("#CC79A7", "*"),
    "generalist": ("#AA4499", "*"),
    "myopic": ("#999933", "d"),
    "first-fit": ("#777777", "P"),
    "autoscaler": ("#882255", "p"),
    "sum-of-squares": ("#332288", "X"),
}
_OTHERS = "#882255", "#999933", "#AA4499", "#CC6677", "#663300", "#000000"
_USUAL_COLUMNS, _MOST_PANELS = 3, 100
_UNDATED = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}
"""By file suffix, the metadata that leaves the date out of a saved figure.

With a fixed ``svg.hashsalt`` too, drawing a figure again gives the same bytes, so no backup of the
old file is made.
"""
SETTINGS: Any = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "lines.markersize": 5,
    "font.size": 9,
    "svg.hashsalt": "sbp-gym",
}
"""The matplotlib settings of every figure."""


def style(policy: str) -> dict[str, Any]:
    """The matplotlib keywords for a policy's line: a colour and a marker that its name decides.

    A well-known policy with options, written "name:options", keeps its colour, with a broken line
    and another marker.
    """
    family, _, options = policy.partition(":")
    number = zlib.crc32(policy.encode())
    colour, marker = _STYLES.get(family, (_OTHERS[number % len(_OTHERS)], "h"))
    if options and family in _STYLES:
        line = ["--", ":", "-."][number % 3]
        return {
            "color": colour,
            "marker": "<>dph"[number % 5],
            "linestyle": line,
            "markerfacecolor": "white",
        }
    return {"color": colour, "marker": marker}


def check_figure_path(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf")


@contextmanager
def figure(
    path: PathLike, columns: int = 1, rows: int = 1, size: tuple[float, float] = (5, 3.6)
) -> Iterator[list[Axes]]:
    """Yield a new figure's panels to draw on, and then save it to ``path`` with one legend.

    ``size`` is each panel's width and height, in inches.
    """
    check_figure_path(path)
    with matplotlib.rc_context(SETTINGS):
        canvas = Figure(figsize=(size[0] * columns + 1.5, size[1] * rows), layout="constrained")
        panels = list(canvas.subplots(rows, columns, squeeze=False).flat)
        yield panels
        entries: dict[str, Artist] = {}
        for panel in panels:
            handles, labels = panel.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
            for axis in (panel.xaxis, panel.yaxis):
                if axis.get_scale() == "log":  # The usual labels are math text, which is off.
                    axis.set_major_formatter("{x:,.10g}")
                    # An axis that spans few decades has few major ticks, so label minor ones too.
                    # Labels need more room side by side, so the x axis must be narrower.
                    narrow = np.ptp(np.log10(axis.get_view_interval())) < (
                        2.2 if axis is panel.yaxis else 1.2
                    )
                    axis.set_minor_locator(LogLocator(subs=(2, 3, 5) if narrow else "auto"))
                    axis.set_minor_formatter("{x:,.10g}" if narrow else "")
        if entries:
            canvas.legend(list(entries.values()), list(entries), loc="outside right upper")
        kind = Path(path).suffix.lower()
        with writing_from_memory(path) as buffer:
            canvas.savefig(buffer, format=kind[1:], dpi=110, metadata=_UNDATED.get(kind))


@contextmanager
def panel_grid(path: PathLike, count: int, size: tuple[float, float]) -> Iterator[list[Axes]]:
    """Yield ``count`` panels of a figure laid out as a grid, and then save it to ``path``.

    At most ``_MOST_PANELS`` are yielded, with a warning if that leaves some out. ``size`` is each
    panel's width and height, in inches.
    """
    shown = min(count, _MOST_PANELS)
    columns = max(min(shown, _USUAL_COLUMNS), math.isqrt(shown))
    with figure(path, columns, math.ceil(shown / columns), size) as panels:
        for spare in panels[shown:]:
            spare.set_visible(False)
        if shown < count:
            panels[0].figure.suptitle(f"The first {shown} of {count:,} panels", size="xx-large")
            print(
                f"warning: {path} has only the first {shown} of {count:,} panels", file=sys.stderr
            )
        yield panels[:shown]


def draw_scores(
    panel: Axes,
    label: str,
    x: ArrayLike,
    value: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
    within: ArrayLike = True,
) -> None:
    """Draw the line of the policy ``label``, with error bars from ``low`` to ``high``.

    ``within`` says whether each point is within budget. The others get a cross.
    """
    errors = np.abs([np.subtract(value, low), np.subtract(high, value)])
    panel.errorbar(x, value, errors, label=label, lw=1.3, capsize=2, **style(label))
    mark_over_budget(panel, x, value, within)


def mark_over_budget(panel: Axes, x: ArrayLike, y: ArrayLike, within: ArrayLike) -> None:
    """Put a cross on each point that is not within budget."""
    x, y = np.asarray(x), np.asarray(y)
    over = ~np.broadcast_to(np.asarray(within, bool), len(x))
    if over.any():
        panel.plot(x[over], y[over], "x", color="black", ms=9, mew=0.9, label="over budget")
