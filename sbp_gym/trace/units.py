"""Parsing, converting and printing amounts, in the units that monitors and public traces use.

These are the units of Kubernetes, Docker and Grafana, such as "500m" of CPU or "64Gi" of memory.
"""

import re
from typing import NamedTuple

from sbp_gym.support.errors import InputError
from sbp_gym.support.wording import figure, option

CORES, BYTES, HERTZ, SHARES, GPUS = "cores", "bytes", "Hz", "shares", "GPUs"
PERCENT_OF_A_CORE, PERCENT_OF_A_GPU = "% of a core", "% of a GPU"
UNKNOWN = ""
"""The base unit of a bare multiplier, such as the k in 2k, which does not say what it counts."""

NUMBER = r"[-+]?[\d.,]*\d(?:[eE][-+]?\d+)?"
"""A regular expression for the number in an amount, such as the 64 in "64Gi"."""
SUFFIX = r"[A-Za-zµμ%]+"
"""A regular expression for the unit in an amount, such as the Gi in "64Gi"."""
_HARD_TO_READ = 10_000
"""An amount of memory from this number up is also shown in a larger unit."""


class Unit(NamedTuple):
    """A named multiple of a base unit: MiB is 1,048,576 bytes."""

    name: str
    base: str
    size: float


_POWERS = {"k": 1, "M": 2, "G": 3, "T": 4, "P": 5}
_NAMED = [
    Unit(BYTES, BYTES, 1),
    *(Unit(f"{prefix}B", BYTES, 1000**power) for prefix, power in _POWERS.items()),
    *(Unit(f"{prefix.upper()}iB", BYTES, 1024**power) for prefix, power in _POWERS.items()),
    Unit(CORES, CORES, 1),
    Unit("millicores", CORES, 1e-3),
    Unit("microcores", CORES, 1e-6),
    Unit("nanocores", CORES, 1e-9),
    Unit(HERTZ, HERTZ, 1),
    Unit("MHz", HERTZ, 1e6),
    Unit("GHz", HERTZ, 1e9),
    Unit(SHARES, SHARES, 1),
    Unit("%", SHARES, 0.01),
    Unit(GPUS, GPUS, 1),
    Unit(PERCENT_OF_A_CORE, CORES, 0.01),
    Unit(PERCENT_OF_A_GPU, GPUS, 0.01),
]
_OTHER_SPELLINGS = {
    "b": "bytes",
    "byte": "bytes",
    **{f"{prefix.lower()}i": f"{prefix.lower()}ib" for prefix in _POWERS},
    **dict.fromkeys(["core", "vcpu", "vcpus"], "cores"),
    **dict.fromkeys(["millicore", "milli", "mcores", "millicpu"], "millicores"),
    **dict.fromkeys(["percent", "perc", "pct"], "%"),
    **dict.fromkeys(["share", "fraction"], "shares"),
    **{f"{prefix}core": f"{prefix}cores" for prefix in ("micro", "nano")},
    **{f"{prefix}bibyte": f"{prefix[0]}ib" for prefix in ("ki", "me", "gi", "te")},
}
_BY_NAME = {unit.name.lower(): unit for unit in _NAMED}
# Letter case tells these apart, so they are looked up as they are written.
_OF_A_CORE = {"m": "millicores", "u": "microcores", "µ": "microcores", "n": "nanocores"}
_MULTIPLIERS = {
    **{prefix: 1000.0**power for prefix, power in _POWERS.items()},
    **{"K": 1e3, "Mil": 1e6, "Bil": 1e9, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "n": 1e-9},
}


def find_unit(text: str, resource: str = "") -> Unit | None:
    """Look up a unit by its spelling, and return None if it is unknown.

    A bare multiplier depends on the resource: "m" of cpu is millicores, and "G" of memory is 10⁹
    bytes.
    """
    text = text.replace("μ", "µ")
    if resource == "cpu" and text in _OF_A_CORE:
        return _BY_NAME[_OF_A_CORE[text]]
    if text in _MULTIPLIERS:
        return Unit(text, BYTES if resource == "memory" else UNKNOWN, _MULTIPLIERS[text])
    return _BY_NAME.get(_OTHER_SPELLINGS.get(text.lower(), text.lower()))


def check_unit(resource: str, text: str) -> Unit:
    """Look up a unit by its spelling, and raise InputError if it is unknown."""
    unit = find_unit(text.strip(), resource)
    if unit is None:
        raise InputError(
            f"{resource}: unknown unit {text!r}; some that we know are cores, millicores, MHz, "
            "bytes, MB, MiB, Gi and %"
        )
    return unit


class _Smallest(NamedTuple):
    """How small a server's capacity can plausibly be, in one base unit.

    Attributes:
        possible: no server has less than this.
        likely: few servers have less than this.
        usual_unit: the unit in which people usually state such a capacity.
    """

    possible: float
    likely: float
    usual_unit: str


_SMALLEST_SERVERS = {
    CORES: _Smallest(0.25, 1, CORES),
    BYTES: _Smallest(128 * 2**20, 1e9, "GiB"),
    HERTZ: _Smallest(250e6, 1e9, "GHz"),
    SHARES: _Smallest(0, 1, SHARES),
}
_TOO_MANY_CORES = 1000
"""A capacity of this many cores or more was probably meant in millicores, so it gets a warning."""


def unit_warning(amount: float | str, resource: str, traces_unit: str | None) -> str | None:
    """Return a warning if a capacity with no unit seems not to be in the trace's unit, or None.

    Someone who gives cpu=8 for a trace in millicores means cores. The warning is for a server that
    would be unusually small, or have thousands of cores. One that would be impossibly small raises
    InputError.
    """
    unit = find_unit(traces_unit or "", resource)
    if unit is None or unit.base not in _SMALLEST_SERVERS:
        return None
    try:
        number = float(amount)
    except ValueError:  # It has a unit.
        return None
    if unit.name == CORES and number >= _TOO_MANY_CORES:
        meant = option("capacity", {resource: f"{number:g}m"})
        return (
            f"the trace's {resource} is in cores, so a bare capacity of {number:g} is a server of "
            f"{number:,g} cores. For millicores, write {meant}"
        )
    smallest = _SMALLEST_SERVERS[unit.base]
    is_base_unit = unit.size == 1
    if is_base_unit or unit.size >= smallest.likely or number * unit.size >= smallest.likely:
        return None
    meant, taken = (
        option("capacity", {resource: f"{number:g}{name}"})
        for name in (smallest.usual_unit, unit.name)
    )
    question = (
        f"the trace's {resource} is in {unit.name}, so a bare capacity of {number:g} is a server "
        f"of only {number:g} {unit.name}. Write its unit, as in {meant} or {taken}"
    )
    if number * unit.size < smallest.possible:
        raise InputError(question)
    return question


def convert(amount: float | str, resource: str, traces_unit: str | None) -> float:
    """Convert a capacity such as "64Gi" to the trace's unit. A bare number is left as it is."""
    if not isinstance(amount, str):
        return amount
    match = re.fullmatch(rf"\s*({NUMBER})\s*({SUFFIX})?\s*", amount)
    try:
        number = float(match[1] if match else amount)
    except ValueError:
        raise InputError(
            f"the capacity of {resource} must be a number, with or without a unit, not {amount!r}"
        ) from None
    if match is None or match[2] is None:
        return number
    given = check_unit(resource, match[2])
    if traces_unit is None:
        example = "MiB" if given.base == BYTES else given.base or CORES
        raise InputError(
            f"cannot convert {amount}, since the trace's {resource} is in bare numbers. State "
            f"their unit, as in {option('units', {resource: example})}, or give a bare capacity"
        )
    target = check_unit(resource, traces_unit)
    percent_of_a_core = (given.base, target.base) == (SHARES, CORES)
    if given.base not in (target.base, UNKNOWN) and not percent_of_a_core:
        raise InputError(f"cannot convert {amount}: the trace's {resource} is in {target.name}")
    return number * given.size / target.size


def amount_text(value: float, resource: str, unit_name: str | None) -> str:
    """Format an amount with its unit. A large number of bytes is repeated in a unit such as GiB."""
    unit = find_unit(unit_name or "", resource)
    if unit is None:
        return figure(value)
    text = f"{figure(value)} {unit.name}"
    if unit.base == BYTES and value >= _HARD_TO_READ:
        for handier in map(_BY_NAME.__getitem__, ("pib", "tib", "gib", "mib", "kib")):
            if value * unit.size >= handier.size:
                return f"{text} ({figure(value * unit.size / handier.size)} {handier.name})"
    return text
