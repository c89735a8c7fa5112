"""The ceiling on measured load: fixed, or tuned by the bank's feedback."""

import math
from typing import NamedTuple

from sbp_gym.arrays import Records
from sbp_gym.cluster import Totals
from sbp_gym.jit import inlined
from sbp_gym.policies.bank import FIRST_CAUTION, Bank, caution, new_bank

LOWEST_CEILING, HIGHEST_CEILING = 0.05, 50.0
_FALL_PER_CAUTION = 0.1
"""In the ceiling's logarithm. A tenth off the ceiling cuts contention about threefold."""
_SEARCH = 0.8
"""Limits can be many times the real use, so the ceiling may have a long way to climb."""


class Ceiling(NamedTuple):
    """A ceiling.

    Attributes:
        fixed: its value, or zero if it is tuned.
    """

    fixed: float
    bank: Records[Bank]

    @classmethod
    def of(cls, setting: float | str, budget: float) -> "Ceiling":
        least = -math.log(HIGHEST_CEILING) / _FALL_PER_CAUTION
        most = -math.log(LOWEST_CEILING) / _FALL_PER_CAUTION
        bank = new_bank(budget, (least, most), lean=-FIRST_CAUTION, search=_SEARCH)
        return cls(0.0 if isinstance(setting, str) else setting, bank)


@inlined
def ceiling_now(ceiling: Ceiling, totals: Totals, span: float, load: float) -> float:
    """``load`` is the whole cluster's, as predicted. If one server could take it all, the ceiling
    holds nothing back. It then rises no further, or it would be far too high after a quiet spell.
    """
    if ceiling.fixed:
        return ceiling.fixed
    bank = ceiling.bank[0]
    is_tested = load > math.exp(-_FALL_PER_CAUTION * bank.lean)
    return math.exp(-_FALL_PER_CAUTION * caution(bank, totals, span, 0.0, is_tested))
