"""Ranking by the interquartile mean, with stratified bootstrap intervals.

The *interquartile mean* is that of the middle half of an entry's runs, so that no one run decides.
Its interval comes from drawing the runs again, with replacement, within each stratum; and an
agent's training runs likewise (Agarwal et al., NeurIPS 2021). All entries get the same draws of the
runs. So the difference of two has an interval too, and they are *tied* if that includes zero.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import trim_mean

from sbp_gym.arrays import Floats

_DRAWS, _SEED = 2000, 0
_TRIMMED = 0.25
_EDGES = 2.5, 97.5


class Place(NamedTuple):
    """An entry's standing. One that is tied with the best of a group shares that one's rank."""

    rank: int | None
    is_tied: bool
    score: float
    low: float
    high: float


def ranked(
    entries: Mapping[str, Floats], strata: Sequence[str], unranked: Sequence[str] = ()
) -> dict[str, Place]:
    """From each entry's (training runs, runs) scores to its place, the lowest score first."""
    rng = np.random.default_rng(_SEED)
    runs = np.empty((_DRAWS, len(strata)), int)
    for stratum in dict.fromkeys(strata):
        members = np.flatnonzero(np.array(strata) == stratum)
        runs[:, members] = rng.choice(members, (_DRAWS, len(members)))

    def drawn(scores: Floats) -> Floats:
        own = np.random.default_rng([_SEED, 1])  # The same whoever else has entered.
        trainings = own.integers(len(scores), size=(_DRAWS, len(scores)))
        samples = scores[trainings[:, :, None], runs[:, None, :]].reshape(_DRAWS, -1)
        return np.asarray(trim_mean(samples, _TRIMMED, axis=1))

    means = {name: float(trim_mean(scores.ravel(), _TRIMMED)) for name, scores in entries.items()}
    draws = {name: drawn(scores) for name, scores in entries.items()}
    order = sorted(entries, key=means.__getitem__)
    ranks: dict[str, int] = {}
    leader = None
    for position, name in enumerate((one for one in order if one not in unranked), 1):
        if leader is None or np.percentile(draws[name] - draws[leader], _EDGES[0]) > 0:
            leader = name
        ranks[name] = ranks.get(leader, position)

    def place(name: str) -> Place:
        rank = ranks.get(name)
        is_tied = rank is not None and list(ranks.values()).count(rank) > 1
        low, high = np.percentile(draws[name], _EDGES)
        return Place(rank, is_tied, means[name], float(low), float(high))

    return {name: place(name) for name in order}
