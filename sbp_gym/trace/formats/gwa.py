"""The Grid Workloads Archive's Bitbrains (GWA-T-12) and Materna (GWA-T-13): one file per VM."""

from collections.abc import Iterator
from dataclasses import replace

from sbp_gym.trace.formats.common import (
    Format,
    Known,
    Request,
    Rows,
    pick_columns,
)
from sbp_gym.trace.sources import Source


def _recognises(source: Source, request: Request) -> bool:
    return source.table.has("CPU usage [MHZ]")


def _read(source: Source, request: Request) -> Iterator[Rows]:
    """Their KB are of 1,024 bytes. Bitbrains heads its times as milliseconds, but has seconds."""
    find = source.table.find
    known = {
        "job": Known(find(["job"])),
        "time": Known(find(["Timestamp [ms]", "Timestamp", "time"])),
        "cpu": Known(find(["CPU usage [MHZ]"]), "MHz"),
        "cpu_limit": Known(find(["CPU capacity provisioned [MHZ]"]), "MHz"),
        "memory": Known(find(["Memory usage [KB]"]), "KiB"),
        "memory_limit": Known(find(["Memory capacity provisioned [KB]"]), "KiB"),
    }
    yield replace(pick_columns(source, request, known), time_unit_hint=None)


FORMAT = Format("gwa", "Bitbrains or Materna", _recognises, _read)
