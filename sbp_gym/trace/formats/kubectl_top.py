"""The output of ``kubectl top pods``, appended to a log, with or without times."""

from collections.abc import Iterator
from dataclasses import replace

from sbp_gym.trace.formats.common import (
    Format,
    Request,
    Rows,
    pick_columns,
)
from sbp_gym.trace.sources import Source


def _recognises(source: Source, request: Request) -> bool:
    return source.table.has("CPU(cores)", "MEMORY(bytes)")


def _read(source: Source, request: Request) -> Iterator[Rows]:
    """Its headers are usual ones. With --containers, NAME is a label that tells parts apart."""
    yield replace(pick_columns(source, request), headers={})


FORMAT = Format("kubectl-top", "kubectl top", _recognises, _read)
