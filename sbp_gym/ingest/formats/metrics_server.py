"""Kubernetes' metrics API, polled: a PodMetricsList or a NodeMetricsList for each poll."""

from collections.abc import Iterator
from dataclasses import replace

from sbp_gym.ingest.formats.common import Format, Request, Rows, pick_columns
from sbp_gym.ingest.sources import Source, StrayFileError
from sbp_gym.ingest.sources.documents import (
    Json,
    Object,
    list_at,
    object_at,
    objects_of,
    table_of_records,
)


def _items(documents: list[Object]) -> Iterator[Object]:
    """Yield the metrics of each pod or node, whether they come in lists or by themselves."""
    for document in documents:
        for item in objects_of(list_at(document, "items")) or [document]:
            if {"metadata", "timestamp"} <= item.keys() and item.keys() & {"containers", "usage"}:
                yield item


def _recognises(source: Source, request: Request) -> bool:
    return next(_items(source.first_objects), None) is not None


def _read(source: Source, request: Request) -> Iterator[Rows]:
    """Read a row for each container and poll, or for each node if there are no pods.

    Nodes are not read beside pods, since their use includes that of their pods.
    """
    items = list(_items(objects_of(source.documents)))
    pods = [item for item in items if "containers" in item]
    records: list[Json] = [
        {
            "time": item["timestamp"],
            "namespace": object_at(item, "metadata").get("namespace"),
            "pod": object_at(item, "metadata").get("name"),
            "container": part.get("name"),
            **object_at(part, "usage"),
        }
        for item in pods or items
        for part in (objects_of(list_at(item, "containers")) if pods else [item])
    ]
    if not records:
        raise StrayFileError("it holds no metrics of pods or nodes")
    rows = pick_columns(source, request, table=table_of_records(records))
    rows = replace(rows, are_pods=bool(pods))
    skipped = {
        "[sample is of a node|samples are of nodes], whose pods were read": len(items)
        - len(pods or items)
    }
    units = {"cpu": "cores", "memory": "bytes"}
    if object_at(objects_of(source.documents)[-1], "metadata").get("continue"):
        warning = "the reply is partial, so load is missing: it has a token for another page"
        rows = replace(rows, warnings=[warning])
    yield replace(rows, units=units, monitored=True, documented=True, headers={}, tallies=skipped)


FORMAT = Format("metrics-server", "Kubernetes' metrics API", _recognises, _read, is_table=False)
