"""The output of ``kubectl top``, appended to a log, with or without times and headers."""

from collections.abc import Iterator
from dataclasses import replace

from sbp_gym.ingest.formats.common import Format, Request, Rows, pick_columns
from sbp_gym.ingest.formats.common.headerless import columns_like, text_before, with_headers
from sbp_gym.ingest.sources import Source, Table

_CPU, _MEMORY = "CPU(cores)", "MEMORY(bytes)"
_NAMES = {1: ["pod"], 2: ["namespace", "pod"], 3: ["namespace", "pod", "container"]}
"""The headers of the columns of names, by how many such columns the output has."""


def _headed(table: Table, request: Request) -> Table:
    """Give headers to the output of ``kubectl top --no-headers``, judging by its cells.

    Any other table is returned as it is.
    """
    if table.headers or "time" in request.columns:
        return table
    cpu, memory = columns_like(table, r"\d+m"), columns_like(table, r"\d+Mi")
    names = text_before(table, cpu[0]) if len(cpu) == len(memory) == 1 else []
    if len(names) not in _NAMES:
        return table
    headers = _NAMES[len(names)]
    if len(names) == 2:  # From --all-namespaces or --containers. A pod's name has more hyphens.
        first, second = ("".join(table.sample(column)).count("-") for column in names)
        headers = ["pod", "container"] if first > second else headers
    named = dict(zip(names, headers, strict=True))
    return with_headers(table, named | {cpu[0]: _CPU, memory[0]: _MEMORY})


def _recognises(source: Source, request: Request) -> bool:
    return _headed(source.table, request).has(_CPU, _MEMORY)


def _read(source: Source, request: Request) -> Iterator[Rows]:
    """Read the output as a plain table, since its headers are usual ones.

    With --containers, NAME is a label that tells a pod's parts apart.
    """
    table = _headed(source.table, request)
    is_of_nodes = any("%" in header for header in table.headers)  # Only nodes have a capacity.
    yield replace(pick_columns(source, request, table=table), headers={}, are_pods=not is_of_nodes)


FORMAT = Format("kubectl-top", "kubectl top", _recognises, _read)
