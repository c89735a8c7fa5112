"""What a series of numbers means, from its name, its labels and its unit.

This is the one place that settles it, for a monitor's metrics, a dashboard's legends and a table's
headers alike. ``node_memory_MemAvailable_bytes`` is memory that is *free*, ``quota - limits`` is a
*capacity*, and ``node_cpu_seconds_total`` is *use* unless its mode is idle. Which series then
become the load is for ``reader.choose`` to say.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple

from sbp_gym.trace.formats.common import vocabulary
from sbp_gym.trace.sources import key_of, words_of
from sbp_gym.trace.units import (
    BYTES,
    CORES,
    PERCENT_OF_A_CORE,
    PERCENT_OF_A_GPU,
    SHARES,
    Unit,
    find_unit,
)

USUAL_RESOURCES = tuple(vocabulary.RESOURCES)


class Meaning(StrEnum):
    USE = "use"
    REQUEST = "request"
    LIMIT = "limit"
    CAPACITY = "capacity"
    TOTAL = "total"
    FREE = "free"
    OTHER = "other"
    UNKNOWN = "unknown"


ASKED_FOR = Meaning.REQUEST, Meaning.LIMIT
_DESCRIPTIONS = {
    Meaning.USE: "use",
    Meaning.REQUEST: "what was requested",
    Meaning.LIMIT: "a limit",
    Meaning.CAPACITY: "a capacity or a quota",
    Meaning.TOTAL: "a total of the others",
    Meaning.FREE: "free, idle or available",
    Meaning.UNKNOWN: "of unknown meaning",
}


class Sense(NamedTuple):
    """All that is known of a series.

    Attributes:
        meaning: what its values are to their resource.
        resource: None if nothing says which.
        unit: that of its bare numbers; for a counter, of its rate.
        is_counter: it is a running total.
        is_state: it is one of several that add up, such as user and system time.
        is_cache: it is free only in that it can be reclaimed.
        is_documented: its unit is known from its exporter, and is not in its name.
        rank: of several with one resource and meaning, the lowest is the best measure.
        thing: what it is, if its meaning is OTHER.
    """

    meaning: Meaning
    resource: str | None = None
    unit: Unit | None = None
    is_counter: bool = False
    is_state: bool = False
    is_cache: bool = False
    is_documented: bool = False
    rank: int = 0
    thing: str = ""

    @property
    def description(self) -> str:
        """The words after "it is"."""
        return self.thing or _DESCRIPTIONS[self.meaning]

    @property
    def is_extreme(self) -> bool:
        """Whether it is a maximum or the like, and no average."""
        return self.rank >= _EXTREME_RANK + _BEST_RANK


_GPU_DETAIL = "a GPU's memory or another of its details"
# What a name's words do not tell. The first pattern that is found in the name holds.
_DOCUMENTED: list[tuple[str, Sense]] = [
    (r"(?i)^dcgm_(fi_dev_)?gpu_util", Sense(Meaning.USE, "gpu", find_unit(PERCENT_OF_A_GPU))),
    (r"_duty_cycle$", Sense(Meaning.USE, "gpu", find_unit(PERCENT_OF_A_GPU))),
    (r"^DCGM_FI_PROF_GR_ENGINE_ACTIVE", Sense(Meaning.USE, "gpu", find_unit("GPUs"), rank=1)),
    (r"^DCGM_FI_DEV_FB_", Sense(Meaning.OTHER, None, find_unit("MiB"), thing=_GPU_DETAIL)),
    (r"(?i)^dcgm_|(nvidia|gpu).*mem|mem.*gpu", Sense(Meaning.OTHER, thing=_GPU_DETAIL)),
    (r"_init_container_|spec_cpu_shares", Sense(Meaning.OTHER, thing="a setting")),
    (r"cpu_load_average", Sense(Meaning.OTHER, thing="the length of a queue")),
    (r"^machine_cpu_(\w+_)?cores|^(windows|wmi)_cs_logical", Sense(Meaning.CAPACITY, "cpu")),
    (
        r"^(machine|(windows|wmi)_(cs_physical|os_visible))_memory_bytes",
        Sense(Meaning.CAPACITY, "memory", find_unit("bytes")),
    ),
    (
        r"^node_memory_(?!Mem|Cached|Buffers|SReclaimable)[A-Z]",
        Sense(Meaning.UNKNOWN, "memory", find_unit("bytes")),
    ),
]
_DOCUMENTED_UNITS = [
    (r"^(kubernetes\.cpu\.usage\.total|container\.cpu\.usage)$", "nanocores"),
    (r"^docker_container_cpu_usage_percent$", PERCENT_OF_A_CORE),
    (r"^cpu_usage_(active|user|system|nice|idle|irq|softirq)$|^system\.cpu\.\w+$", "%"),
]
_COUNTER_UNITS = [
    (r"seconds_total$|cpu_time_total$|^node_cpu$", CORES),
    (r"core_nanoseconds$", "nanocores"),
]
_BEST_METRICS = re.compile(
    r"container_cpu_usage_seconds_total$|working_set|docker_container_cpu_usage_percent$"
)
"""Of several metrics of one resource, those that Kubernetes and Docker themselves go by."""
_BEST_RANK, _STATE_RANK, _EXTREME_RANK = -10, 3, 100


def interpret(
    name: str,
    resources: Sequence[str] = (),
    *,
    qualifier: str = "",
    labels: Mapping[str, str] | None = None,
    unit: str = "",
) -> Sense:
    """The sense of a series.

    Args:
        name: its metric or header, if it has one.
        resources: those that were asked for, which may be other than the usual ones.
        qualifier: what its legend or a label says that it is, such as "idle" or "RAM Used".
        labels: its other labels.
        unit: as its file states it.
    """
    labels = labels or {}
    sense = _of_name(name, labels, resources) if name else _of_labels(labels, resources)
    if qualifier and sense.meaning in (Meaning.USE, Meaning.UNKNOWN):
        sense = _qualified(sense, qualifier, resources)
    if not unit:
        return sense
    if sense.resource != "cpu" or not name:  # CPU time may well be in seconds a second.
        is_usual = sense.resource in (None, *USUAL_RESOURCES)
        if is_usual and vocabulary.OTHER_UNITS.fullmatch(unit) and sense.meaning != Meaning.OTHER:
            return Sense(Meaning.OTHER, thing=f"measured in {unit}")
    stated = find_unit(unit, sense.resource or "")
    if stated is None or (sense.unit and sense.unit.name in (PERCENT_OF_A_CORE, PERCENT_OF_A_GPU)):
        return sense
    by_unit = None if name else {CORES: "cpu", BYTES: "memory"}.get(stated.base)
    return of_resource(sense._replace(unit=stated), sense.resource or by_unit)


def _of_name(name: str, labels: Mapping[str, str], resources: Sequence[str]) -> Sense:
    spoken = resources_in(name, resources) or resources_in(labels.get("resource", ""), resources)
    resource = spoken[0] if len(spoken) == 1 else None
    before, after = _around(name, resource)
    if resource in (None, *USUAL_RESOURCES):
        if other := _other_thing(after | (set(before[-1:]) & vocabulary.OTHER_PREFIXES)):
            return other._replace(resource=resource, unit=unit_in(name, resource or ""))
        for pattern, sense in _DOCUMENTED:
            if re.search(pattern, name):
                return sense._replace(is_documented=sense.meaning == Meaning.USE)
    # A prefix may name the program, so request_router_cpu_usage is no request.
    is_complete = after & vocabulary.USE or counter_unit(name)
    words = after.union(before[-1:] if is_complete else before)
    sense = _of_words(words, after, resource)
    counted = counter_unit(name)
    documented = next((unit for key, unit in _DOCUMENTED_UNITS if re.search(key, name)), "")
    unit = counted or unit_in(name, resource or "") or find_unit(labels.get("unit", ""))
    meaning = sense.meaning
    if meaning == Meaning.TOTAL:  # Such as MemTotal, or else Prometheus's mark of a counter.
        meaning = Meaning.CAPACITY if resource == "memory" else Meaning.UNKNOWN
    if meaning == Meaning.UNKNOWN and (counted or is_phrase(name, resources)):
        meaning = Meaning.USE
    is_counter = bool(counted) or (name.endswith("_total") and meaning != Meaning.CAPACITY)
    sense = sense._replace(
        meaning=meaning, unit=find_unit(documented) or unit, is_counter=is_counter
    )
    return sense._replace(rank=sense.rank + _rank_of_name(name, sense))


def _around(name: str, resource: str | None) -> tuple[tuple[str, ...], set[str]]:
    """A name's words before its resource, and those from there on."""
    words = words_of(name)
    nouns = vocabulary.RESOURCES.get(resource or "", frozenset())
    position = next((at for at, word in enumerate(words) if word in nouns), 0)
    return words[:position], set(words[position:])


def _other_thing(words: set[str]) -> Sense | None:
    things = (thing for thing, own in vocabulary.OTHER_THINGS.items() if words & own)
    return next((Sense(Meaning.OTHER, thing=thing) for thing in things), None)


def _of_words(words: set[str], after: set[str], resource: str | None) -> Sense:
    """The order matters: ``usage_idle`` is free, and ``limit_utilization`` is use."""
    rank = _EXTREME_RANK if words & vocabulary.EXTREMES else 0
    states = vocabulary.STATES.get(resource or "", frozenset())
    if words & vocabulary.CAPACITY and not words & {"utilization", "utilisation"}:
        return Sense(Meaning.CAPACITY, resource)
    if words & vocabulary.AVAILABLE:
        return Sense(Meaning.FREE, resource, rank=rank)
    if words & vocabulary.FREE or (resource != "cpu" and after & vocabulary.CACHES):
        is_cache = not words & vocabulary.FREE
        return Sense(Meaning.FREE, resource, is_state=True, is_cache=is_cache, rank=_STATE_RANK)
    if after & (states | vocabulary.REMAINING_STATES):
        return Sense(Meaning.USE, resource, is_state=True, rank=rank + _STATE_RANK)
    for meaning, own in (
        (Meaning.USE, vocabulary.USE),
        (Meaning.REQUEST, vocabulary.REQUEST),
        (Meaning.LIMIT, vocabulary.LIMIT),
        (Meaning.TOTAL, vocabulary.TOTAL),
    ):
        if words & own:
            return Sense(meaning, resource, rank=rank)
    return Sense(Meaning.UNKNOWN, resource, rank=rank)


def _rank_of_name(name: str, sense: Sense) -> int:
    """Each flaw makes a metric a worse measure than another of the same thing."""
    words = set(words_of(name))
    is_share = bool(sense.unit and sense.unit.base == SHARES) or bool(words & {"ratio", "pct"})
    flaws = (
        is_share and sense.resource == "memory",
        sense.meaning == Meaning.USE and bool(words & (vocabulary.REQUEST | vocabulary.LIMIT)),
        bool(words & {"rss", "nanoseconds"}),
        not words & {"pod", "container"},
    )
    return sum(flaws) + (_BEST_RANK if _BEST_METRICS.search(name) else 0)


def _of_labels(labels: Mapping[str, str], resources: Sequence[str]) -> Sense:
    """A function such as rate() drops a series' name, but leaves its labels."""
    if vocabulary.GPU_LABELS & labels.keys():
        return Sense(Meaning.UNKNOWN, "gpu")
    if spoken := resources_in(labels.get("resource", ""), resources):
        # kube-state-metrics puts both labels on what pods ask for.
        meaning = Meaning.REQUEST if {"unit", "pod"} <= labels.keys() else Meaning.UNKNOWN
        return Sense(meaning, spoken[0], find_unit(labels.get("unit", "")))
    if not resources or set(resources) & set(USUAL_RESOURCES):
        for thing, pattern in vocabulary.OTHER_LABELS.items():
            for label, value in labels.items():
                if value and pattern.match(f"{label}={value}"):
                    return Sense(Meaning.OTHER, thing=f"{thing}, as its label {label} shows")
    return Sense(Meaning.UNKNOWN)


def _qualified(sense: Sense, qualifier: str, resources: Sequence[str]) -> Sense:
    words = set(words_of(qualifier))
    implied = [resource for resource, own in vocabulary.STATES.items() if words & own]
    implied += ["cpu"] * bool(words & {"idle", "busy"})
    resource = sense.resource or next(iter(resources_in(qualifier, resources) or implied), None)
    if other := _other_thing(words):
        return other._replace(resource=resource)
    said = _of_words(words, words, resource)
    if said.meaning == Meaning.UNKNOWN and not is_phrase(qualifier, resources):
        said = Sense(Meaning.USE, is_state=True, rank=_STATE_RANK)  # Such as a rare mode.
    meaning = sense.meaning if said.meaning == Meaning.UNKNOWN else said.meaning
    sense = sense._replace(
        meaning=meaning,
        unit=sense.unit or unit_in(qualifier, resource or ""),
        is_state=sense.is_state or said.is_state,
        is_cache=said.is_cache,
        rank=sense.rank + said.rank,
    )
    return of_resource(sense, resource)


def of_resource(sense: Sense, resource: str | None) -> Sense:
    """The sense, once its resource is known. A machine's total memory is its capacity."""
    is_capacity = sense.meaning == Meaning.TOTAL and resource == "memory"
    meaning = Meaning.CAPACITY if is_capacity else sense.meaning
    return sense._replace(meaning=meaning, resource=resource)


def is_phrase(text: str, resources: Sequence[str] = ()) -> bool:
    """Whether it has only words that say what is measured, and so names no job.

    A hyphen joins the words of a name, such as request-cache.
    """
    words = set(words_of(text)) - vocabulary.EVERY_WORD - set(map(key_of, resources))
    is_known = all(_word_unit(word, "") for word in words)
    return is_known and bool(words_of(text)) and not re.search(r"\w-\w", text)


def is_total(name: str) -> bool:
    """Whether a job's name is one for a total, such as "All Containers"."""
    words = set(words_of(name))
    others = words - vocabulary.TOTAL - vocabulary.FILLERS - vocabulary.USE
    is_alone = not others.difference(*vocabulary.RESOURCES.values())
    return is_alone and bool(words & vocabulary.TOTAL)


def qualifying_labels(values: Mapping[str, Collection[str]]) -> list[str]:
    """Of labels, each with all its values, those that say what a series measures.

    ``type`` does if its values are usage and requests, and ``tier`` does not if they are free and
    paid.
    """
    found = []
    for label, own in values.items():
        distinct = set(own) - {""}
        phrases = [value for value in distinct if is_phrase(value)]
        meanings = {interpret("", qualifier=phrase).meaning for phrase in phrases}
        says_asked = bool(meanings & set(ASKED_FOR))
        has_only_phrases = 0 < len(phrases) == len(distinct)
        if key_of(label) in vocabulary.KIND_LABELS:
            qualifies = has_only_phrases or says_asked or Meaning.USE in meanings
        else:
            qualifies = has_only_phrases and (says_asked or {Meaning.USE, Meaning.FREE} <= meanings)
        if meanings == {Meaning.TOTAL} and set(own) == distinct:  # It has no parts beside it.
            qualifies = label == "statistic"
        if qualifies or (label == "mode" and "idle" in distinct):
            found.append(label)
    return found


def resources_in(text: str, others: Sequence[str]) -> list[str]:
    """The resources that a name speaks of, among the usual ones and these others."""
    words = set(words_of(text))
    nouns = {resource: own - {"cores"} for resource, own in vocabulary.RESOURCES.items()}
    nouns |= {other: frozenset([key_of(other)]) for other in others if other not in nouns}
    return [resource for resource, own in nouns.items() if words & own]


def counter_unit(name: str) -> Unit | None:
    """If it is named as a running total of CPU time, the unit of its rate."""
    units = (unit for pattern, unit in _COUNTER_UNITS if re.search(pattern, name.lower()))
    return find_unit(next(units, ""))


def unit_in(name: str, resource: str) -> Unit | None:
    """The unit that a name states, as in "memory_mib" or "CPU (cores)"."""
    units = (_word_unit(word, resource) for word in reversed(words_of(name)))
    return next(filter(None, units), None)


def _word_unit(word: str, resource: str) -> Unit | None:
    if len(word) == 1 and (word, resource) != ("m", "cpu"):  # Its letter case is lost.
        return None
    return find_unit(word, resource)
