"""Maximum-likelihood estimates of a scenario's rates, from a trace whose rows have phases.

If rows mark exact changes, a rate is the number of such moves over the time spent in their phase.
If they are samples, Δ apart, only the odds P of each move over one interval are seen, and quick
moves are hidden. The generator is then log(P) / Δ, with the logarithm of a matrix.
"""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.linalg import logm

from sbp_gym.support.arrays import Floats, Ints
from sbp_gym.trace.model import Trace, extents

_PRIOR_DEPARTURES = 0.01
"""A count that is added to each phase's departures, so that jobs can leave every phase."""
_LEAST_EIGENVALUE = 0.01
"""The logarithm of P is not trusted if the real part of an eigenvalue is below this."""
_NEAR_A_TICK, _SHARE_ON_TICKS = 0.1, 0.9
"""Jobs share a clock if over 90% are first seen within a tenth of an interval of its ticks."""
_LEAST_DEPARTURES = 1e-9
"""The floor on the departure rate of a phase, for each step, so that every job can leave."""


class Rates(NamedTuple):
    """A scenario's rates, for each unit of the trace's time.

    Attributes:
        arrivals: (phases,) the rate at which jobs arrive in each phase.
        transitions: (phases, phases) the rate at which a job goes from one phase to another.
        departures: (phases,) the rate at which a job in each phase leaves.
    """

    arrivals: Floats
    transitions: Floats
    departures: Floats


def estimate_rates(trace: Trace, phase: Ints, phases: int) -> tuple[Rates, list[str]]:
    """Estimate the rates of arrival, phase change and departure, and return them with any notes.

    ``phase`` is (rows,), the phase of each row, and ``phases`` is how many there are. Where the
    window cuts a job, that is neither an arrival nor a departure, but the job's time counts.
    """
    following = np.roll(phase, -1)
    following[extents(trace).lasts] = phases  # Leaving counts as a move to one more phase.
    step = trace.interval
    # A step across a gap, or a short one, says nothing about what happens in one interval.
    seen = np.abs(extents(trace).held - step) <= step / 2 if step else np.ones(len(phase), bool)
    seen[extents(trace).lasts] = extents(trace).departs
    pairs = phase[seen].astype(np.int32) * (phases + 1) + following[seen]
    moves = np.bincount(pairs, minlength=phases * (phases + 1)).reshape(phases, -1).astype(float)
    moves[:, -1] += _PRIOR_DEPARTURES
    firsts = extents(trace).firsts[extents(trace).arrives]
    arrivals = np.bincount(phase[firsts], minlength=phases) / (trace.duration - step)
    if not step:
        return _split(
            arrivals, moves / np.bincount(phase, extents(trace).held, phases)[:, None]
        ), []

    # Sampling hides quick moves. The rates are the logarithm of the odds over one interval.
    odds = (moves / moves.sum(axis=1, keepdims=True))[:, :-1]
    roots = np.linalg.eigvals(odds)
    if roots.real.min() < _LEAST_EIGENVALUE:
        note = "Phases change too fast for the sampling, so the true rates are higher than these."
        return _split(arrivals, moves / moves.sum(axis=1, keepdims=True) / step), [note]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "logm result may be inaccurate")
        generator = logm(odds).real / step
    ticks = trace.time[firsts] / step
    if np.mean(np.abs(ticks - ticks.round()) < _NEAR_A_TICK) > _SHARE_ON_TICKS:
        # On a common clock, a job may move on or even leave before it is first seen.
        arrivals = (step * arrivals @ generator @ np.linalg.inv(odds - np.eye(phases))).clip(min=0)
    rates = np.column_stack(
        [generator, (-generator.sum(axis=1)).clip(min=_LEAST_DEPARTURES / step)]
    )
    return _split(arrivals, rates.clip(min=0)), []


def _split(arrivals: Floats, rates: Floats) -> Rates:
    """Make Rates from (phases, phases + 1) rates whose last column is that of leaving."""
    return Rates(arrivals, rates[:, :-1] * (1 - np.eye(len(rates))), rates[:, -1])
