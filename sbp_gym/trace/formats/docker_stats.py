"""The output of ``docker stats``, as its own table, as CSV or as JSON."""

from collections.abc import Iterator
from dataclasses import replace

from sbp_gym.trace.formats.common import (
    Format,
    Request,
    Rows,
    pick_columns,
    usual_column,
)
from sbp_gym.trace.sources import Source
from sbp_gym.trace.units import CORES

_CPU = "CPU %", "CPUPerc"
_MEMORY = "MEM USAGE / LIMIT", "MemUsage"
_NAME = "name", "container", "container id", "id"


def _recognises(source: Source, request: Request) -> bool:
    """Other tables have such headers too, but over bare numbers."""
    table = source.table
    cpu, memory = table.find(_CPU), table.find(_MEMORY)
    has_percents = cpu is not None and any(cell.endswith("%") for cell in table.sample(cpu))
    has_limits = memory is not None and any("/" in cell for cell in table.sample(memory))
    return table.find(_NAME) is not None and (has_limits or (has_percents and table.has("CPUPerc")))


def _read(source: Source, request: Request) -> Iterator[Rows]:
    """100% is one core. The limit beside the memory is often just the host's, so it is not read."""
    table = source.table
    rows = pick_columns(source, request)
    cpu = usual_column(table, "cpu", request) if "cpu" in request.resources else None
    has_percents = cpu is not None and any(cell.endswith("%") for cell in table.sample(cpu))
    yield replace(rows, units={**rows.units, "cpu": CORES} if has_percents else rows.units)


FORMAT = Format("docker-stats", "docker stats", _recognises, _read)
