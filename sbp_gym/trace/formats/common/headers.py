"""The headers that people usually give each role, most telling first."""

from typing import NamedTuple

from sbp_gym.trace.sources import key_of, words_of
from sbp_gym.trace.units import SHARES, Unit, find_unit

JOB = (
    *("job", "pod", "pod name", "job id", "vm", "vm id", "vm name", "task", "task id"),
    *("instance id", "instance name", "name", "job name", "container name", "container"),
    *("container id", "workload", "service", "app", "series"),
)
VAGUE_JOB = "id", "instance", "host", "hostname", "node", "server"
"""In a file of one job, such a column may number the rows, or say where the job ran."""
SCOPE = "cluster", "namespace"
TASK = "task index", "task id"
"""Beside a job's id, this tells apart its tasks, each of which is placed by itself."""
PART = "container", "container name"
TIME = (
    *("time", "timestamp", "datetime", "ts", "start", "start time", "started", "started at"),
    *("begin", "creation time", "created", "created at", "date", "epoch", "unix time"),
)
END = (
    *("end", "end time", "ended", "ended at", "stop", "stop time", "finish", "finish time"),
    *("finished", "finished at", "deletion time", "deleted", "deleted at"),
)
TIME_UNITS = {
    **{"ns": "ns", "us": "us", "ms": "ms", "s": "s", "sec": "s", "seconds": "s"},
    **{"millis": "ms", "micros": "us", "min": "min", "minutes": "min", "hours": "h"},
}

_RESOURCE_WORDS = {
    "cpu": {"cpu", "cpus", "vcpu", "vcpus", "cores", "millicores"},
    "memory": {"memory", "mem", "ram", "rss"},
    "gpu": {"gpu", "gpus"},
}
USUAL_RESOURCES = tuple(_RESOURCE_WORDS)
_USE_WORDS = {"usage", "used", "use", "util", "utilization", "utilisation", "rate", "working"}
_LIMIT_WORDS = {"limit", "limits", "request", "requests", "requested"}
_FILLER_WORDS = {"avg", "average", "mean", "container", "pod", "set", "in", "num"}
_COUNTER_WORDS = {"seconds", "total"}
_ID_WORDS = {"id", "uid", "uuid", "pid", "index", "idx", "name", "rank", "device", "core"}
_STATE_WORDS = {"state", "status", "phase", "reason"}
_NAMING_KEYS = set(map(key_of, (*JOB, *VAGUE_JOB, *SCOPE, *TASK, "JobIDRaw")))


class Amounts(NamedTuple):
    """What a header says of a column of amounts. Of several columns, the lowest rank is best."""

    rank: int
    is_limit: bool
    unit: Unit | None
    is_counter: bool


def describe(header: str, resource: str) -> Amounts | None:
    """What the header says, if it is a usual one for this resource or for its limit."""
    key = key_of(header)
    if key in (key_of(resource), key_of(resource) + "limit"):
        return Amounts(0, key != key_of(resource), None, False)
    words = set(words_of(header))
    own = _RESOURCE_WORDS.get(resource, set(words_of(resource)))
    if not words & own:
        return None
    unit, is_counter = unit_in(header, resource), counts_seconds(header)
    known = own | _USE_WORDS | _LIMIT_WORDS | _FILLER_WORDS
    unknown = {word for word in words - known if _word_unit(word, resource) is None}
    if unknown - (_COUNTER_WORDS if is_counter else set()):
        return None
    is_percent = unit is not None and unit.base == SHARES
    is_use = bool(words & _USE_WORDS)
    rank = 2 if is_percent else 1 if is_use or words & {"limit", "limits"} else 3
    return Amounts(rank, bool(words & _LIMIT_WORDS) and not is_use, unit, is_counter)


def unit_in(header: str, resource: str) -> Unit | None:
    """The unit that a header states, as in "memory_mib" or "CPU (cores)"."""
    units = (_word_unit(word, resource) for word in reversed(words_of(header)))
    return next(filter(None, units), None)


def _word_unit(word: str, resource: str) -> Unit | None:
    if len(word) == 1 and (word, resource) != ("m", "cpu"):  # Its letter case is lost.
        return None
    return find_unit(word, resource)


def counts_seconds(name: str) -> bool:
    """Whether it is named as Prometheus names a running total of CPU time."""
    return name.lower().endswith("seconds_total")


def resources_in(text: str, others: tuple[str, ...]) -> list[str]:
    """The resources that a name speaks of, among the usual ones and these others."""
    words = set(words_of(text))
    nouns = {resource: own - {"cores"} for resource, own in _RESOURCE_WORDS.items()}
    nouns |= {other: {key_of(other)} for other in others if other not in nouns}
    return [resource for resource, own in nouns.items() if words & own]


def speaks_of_limits(text: str) -> bool:
    return bool(set(words_of(text)) & (_LIMIT_WORDS | {"spec", "quota", "capacity"}))


def names_things(header: str) -> bool:
    """Whether a column under this header holds names, even if they look like numbers."""
    words = words_of(header)
    return key_of(header) in _NAMING_KEYS or (bool(words) and words[-1] in _ID_WORDS)


def tells_state(header: str) -> bool:
    return bool(set(words_of(header)) & _STATE_WORDS)
