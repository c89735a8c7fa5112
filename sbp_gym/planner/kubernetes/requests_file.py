"""Writes the file of ``sbp-gym plan --requests-out``: a table of requests, or patches."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from sbp_gym.planner.kubernetes import autoscalers, containers, patches
from sbp_gym.planner.kubernetes.cautions import about_autoscalers, about_keeping_apart
from sbp_gym.planner.kubernetes.changes import WorkloadChange, changes_of
from sbp_gym.planner.kubernetes.history import ClusterHistory
from sbp_gym.planner.kubernetes.measures import CPU, KubeResource, plain
from sbp_gym.planner.kubernetes.patch_cautions import about_patches
from sbp_gym.planner.kubernetes.planning import ClusterPlanning
from sbp_gym.support.errors import InputError
from sbp_gym.support.files import Document, writing
from sbp_gym.support.tables import write_table
from sbp_gym.support.wording import listing
from sbp_gym.trace.pods import INIT, Container
from sbp_gym.trace.requests import requested_resources
from sbp_gym.trace.workloads import JOB

_TABLE, _PATCHES = (".csv",), (".yaml", ".yml")


def check_requests_name(path: Path) -> None:
    """Raise InputError unless a path is that of a CSV or a YAML file."""
    if path.suffix.lower() not in (*_TABLE, *_PATCHES):
        raise InputError(f"{path}: a file of requests must end in .csv or .yaml")


def check_can_write(path: Path, history: ClusterHistory) -> None:
    """Raise InputError if patches are asked for, and the trace says too little to make any."""
    if path.suffix.lower() in _TABLE:
        return
    if not history.names_containers:
        raise InputError(
            f"{path}: a patch must name each container, and {history.jobs.trace.name} does not "
            "name them. Get the trace with sbp-gym collect, or ask for a .csv, which is by pod"
        )
    if not history.is_resized.any():
        raise InputError(
            f"{path}: there is nothing to patch, since no Deployment, StatefulSet, DaemonSet or "
            "CronJob has enough history. A .csv would say why each workload keeps its requests"
        )


def write_requests(path: Path, planning: ClusterPlanning) -> list[str]:
    """Write a plan's requests as a table or as patches, by the file's suffix. Returns notes."""
    history = planning.history
    changes = changes_of(history, planning.wanted)
    resized = [
        one for one, is_new in zip(changes, history.is_resized, strict=True) if one and is_new
    ]
    if path.suffix.lower() in _TABLE:
        # Bare Jobs are dropped last, so that a trace with nothing else still gives a header.
        rows = pl.DataFrame(list(_rows(planning, changes)), infer_schema_length=None)
        write_table(rows.filter(pl.col("kind").cast(pl.String).ne_missing(JOB)), path)
        return [*_notes_on_table(history), *_new_targets(resized)]
    in_full = (
        *about_keeping_apart(history),
        *about_autoscalers(history, ", ".join),
        *about_patches(history, resized, ", ".join),
    )
    with writing(path) as partial:
        partial.write_text(patches.patches_text(resized, in_full), encoding="utf-8")
    return [
        *_new_targets(resized),
        *about_patches(history, resized, listing),
        f"{patches.HOW_TO_APPLY}\n{patches.command_for(str(path))}",
    ]


def _rows(planning: ClusterPlanning, changes: list[WorkloadChange | None]) -> Iterator[Document]:
    """Yield a row for each container, or for one pod of a workload whose containers are unknown."""
    history = planning.history
    today, proposed = map(history.highest, (history.today, planning.requests))
    resources, requested = history.jobs.trace.resources, requested_resources(history.jobs.trace)
    for number, (workload, change) in enumerate(zip(history.workloads, changes, strict=True)):
        named = {"workload": workload.owner or workload.label, "kind": workload.kind or None}
        kept_because = history.kept_because[number] or None
        for container in change.spec.containers if change else ():
            assert change is not None
            row = named | {"container": container.name}
            for measure in history.measures:
                row |= _container_cells(change, container, measure)
            note = kept_because or containers.left_alone(change.spec).get(container.name)
            yield row | _target_cells(change, container) | {"note": note}
        if change is None:
            cells: Document = {"container": None} if history.names_containers else {}
            for measure in history.measures:
                has_one = resources[measure.column] in requested
                before, after = (
                    _in_base_unit(measure, one[number, measure.column]) for one in (today, proposed)
                )
                cells[_header(measure, "request")] = before if has_one and before else None
                cells[_header(measure, "proposed")] = after or None
            yield named | cells | {"note": kept_because}


def _header(measure: KubeResource, what: str) -> str:
    """A column's name, which ends in its unit unless the amounts are in the trace's own."""
    unit = "_cores" if measure.name == CPU else "_bytes"
    return f"{measure.name}_{what}{unit if measure.unit else ''}"


def _in_base_unit(measure: KubeResource, amount: float) -> float:
    return _cell(measure, amount * (measure.unit or 1))


def _cell(measure: KubeResource, amount: float) -> float:
    """An amount for the table, in which bytes are whole numbers."""
    return round(amount) if measure.unit and measure.name != CPU else plain(amount)


def _container_cells(
    change: WorkloadChange, container: Container, measure: KubeResource
) -> Document:
    amounts = {
        "request": container.requests.get(measure.name),
        "proposed": change.requests[measure.name][container.name] or None,
        "limit": container.limits.get(measure.name),
    }
    return {
        _header(measure, what): amount and _cell(measure, amount)
        for what, amount in amounts.items()
    }


def _target_cells(change: WorkloadChange, container: Container) -> Document:
    """The cells on the autoscaler that measures a container, which are blank if none does."""
    cells: Document = {"autoscaler": None}
    for name in change.requests:
        cells |= {f"{name}_target_percent": None, f"{name}_proposed_target_percent": None}
    for autoscaler in change.spec.autoscalers if container.role != INIT else ():
        for target in autoscalers.of_requests(autoscaler, change.requests):
            if target.container in ("", container.name):
                cells["autoscaler"] = autoscaler.name
                cells[f"{target.metric}_target_percent"] = round(target.value)
                cells[f"{target.metric}_proposed_target_percent"] = round(change.new_value(target))
    return cells


def _notes_on_table(history: ClusterHistory) -> Iterator[str]:
    if not history.names_containers:
        yield "With no containers in the trace, each row of requests is for a whole pod."


def _new_targets(changes: list[WorkloadChange]) -> Iterator[str]:
    retargeted = (
        f"{change.workload.label} ({target.metric} from {target.value:g}% to {new:g}%)"
        for change in changes
        for autoscaler in change.spec.autoscalers
        for target in autoscaler.targets
        if (new := change.new_value(target)) != target.value
    )
    if listed := listing(retargeted):
        yield f"So that their numbers of pods stay the same, autoscalers get new targets: {listed}."
