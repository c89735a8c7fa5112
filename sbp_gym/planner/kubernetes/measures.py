"""The two resources whose requests a plan sets, CPU and memory, and their units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sbp_gym.ingest.formats.common.vocabulary import RESOURCES
from sbp_gym.support.arrays import Floats
from sbp_gym.support.errors import InputError
from sbp_gym.support.wording import figure, listing, option
from sbp_gym.trace.units import BYTES, CORES, find_unit

CPU, MEMORY = "cpu", "memory"
MEBIBYTE, GIBIBYTE, MILLICORE = 2**20, 2**30, 1e-3
_BASES = {CPU: CORES, MEMORY: BYTES}
_STEPS = {CPU: MILLICORE, MEMORY: MEBIBYTE}
"""The amounts, in cores and bytes, of which a proposed request is a whole number."""
_ASSUMED = {CPU: 100 * MILLICORE, MEMORY: 200 * MEBIBYTE}
"""What the scheduler's score of free room counts for a pod that requests nothing."""
_DIGITS_OF_A_NODE = 5
"""In a unit that Kubernetes does not know, a request ends at this digit of a node's size."""
_ROUNDING = 1e-6
"""The share by which an amount may exceed a whole number of steps, and not be rounded up.

A trace holds its amounts in single precision, in which 0.3 is a little more than 300 millicores.
"""
_MEGABYTE = 10**6
_DIGITS = 12
"""Enough digits for any request, and few enough to turn 300 × 0.001 into exactly 0.3."""


@dataclass(frozen=True)
class KubeResource:
    """CPU or memory, as one trace measures it.

    Attributes:
        name: CPU or MEMORY, as Kubernetes calls it.
        column: its place among the trace's resources.
        unit: the cores or bytes in one of the trace's units, or None if that is not known.
        step: the amount, in the trace's unit, of which a proposed request is a whole number.
    """

    name: str
    column: int
    unit: float | None
    step: float

    @property
    def assumed(self) -> float:
        """What the scheduler's scores count for a pod with no request, in the trace's unit."""
        return _ASSUMED[self.name] / self.unit if self.unit else self.step

    def rounded_up(self, amounts: Floats) -> Floats:
        """Amounts in the trace's unit, each rounded up to a whole number of steps, at least one."""
        return self.step * np.maximum(np.ceil(amounts / self.step * (1 - _ROUNDING)), 1.0)

    def tidied(self, amounts: Floats) -> Floats:
        """The amounts as doubles, without the error of single precision in whole steps."""
        whole = self.step * np.round(amounts.astype(float) / self.step)
        return np.where(np.isclose(whole, amounts, rtol=_ROUNDING, atol=0), whole, amounts)


def measures_of(
    resources: Sequence[str], units: Mapping[str, str], largest: Floats
) -> list[KubeResource]:
    """A trace's CPU, and then its memory if it has that. ``largest`` is (resources,) of a node."""
    measures = []
    for name in (CPU, MEMORY):
        if found := [one for one in resources if one.lower() in RESOURCES[name]]:
            column, unit = resources.index(found[0]), unit_size(name, units.get(found[0]))
            digit = 10.0 ** (math.floor(math.log10(largest[column])) + 1 - _DIGITS_OF_A_NODE)
            measures.append(
                KubeResource(name, column, unit, _STEPS[name] / unit if unit else digit)
            )
        elif name == CPU:
            raise InputError(
                f"a plan for Kubernetes sets requests for cpu, but the nodes have only "
                f"{listing(resources)}. Give theirs, as in {option('capacity', {CPU: 16})}"
            )
    return measures


def unit_size(name: str, unit_name: str | None) -> float | None:
    """The cores or bytes in a unit of CPU or MEMORY; None for a unit such as MHz, or for none."""
    unit = find_unit(unit_name or "", name)
    return unit.size if unit and unit.base == _BASES[name] else None


def plain(amount: float) -> float:
    """An amount as a Python float, without the last digits that arithmetic leaves."""
    return float(f"{amount:.{_DIGITS}g}")


def highest_request(name: str, limit: float) -> float:
    """The highest request, in cores or bytes, that is surely not above a limit once it is written.

    A limit such as 1.2Gi is no whole number of bytes, and a trace may hold it rounded up. So any
    limit but one of whole megabytes is rounded down to a step.
    """
    if name == MEMORY and limit % _MEGABYTE == 0:
        return limit
    return min(limit, _STEPS[name] * math.floor(plain(limit / _STEPS[name])))


def quantity(name: str, amount: float) -> str:
    """Cores or bytes exactly as Kubernetes writes them, such as "250m", "2" or "512Mi"."""
    if name == CPU:
        millicores = round(amount / MILLICORE)
        return f"{millicores}m" if millicores % 1000 else str(millicores // 1000)
    for suffix, size in (("Gi", GIBIBYTE), ("Mi", MEBIBYTE)):
        if amount and round(amount) % size == 0:
            return f"{round(amount) // size}{suffix}"
    return str(round(amount))


def request_text(name: str, amount: float, unit: float | None) -> str:
    """A request in the trace's unit, as short text. ``unit`` is in cores or bytes."""
    if unit is None:
        return figure(amount)
    amount *= unit
    if name == CPU:
        return quantity(CPU, amount) if amount < 1 else figure(amount)
    if amount < GIBIBYTE:
        return f"{amount / MEBIBYTE:.0f}Mi"
    return f"{figure(round(amount / GIBIBYTE, 2))}Gi"
