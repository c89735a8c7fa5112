"""The two passes along a path: backwards for a bound, and forwards for its gradient.

Along a path, the expected number xₖ of servers in each configuration follows a linear recursion.
When one of the Xᵢ jobs of phase i changes or leaves, the share kᵢ / Xᵢ of the servers in k make
that transition. An arrival is shared out among the configurations, with uₖ ≤ xₖ unless k is empty.
The least total charge is therefore a linear program.

Its dual is easy. Offer a price qₜ to any server that accepts job t, and let each decide alone. One
server's least remaining cost V is, apart from the charges of its Tariff,

    before a change or a departure    V(k) + (kᵢ / Xᵢ) (V(k′) − V(k))
    before an arrival in phase i      min(V(k), σ(k, i) − qₜ + V(k + eᵢ))

One empty server of each type is on offer at each arrival. The sum of their V and of all the qₜ is
at most the program's value, whatever the prices are. Its gradient in qₜ is 1, less the servers that
accept job t.

That sum has kinks, so the search for prices climbs a *soft* one. There a server may accept a share
a of a job, and pays an extra s a² / 2, where s is the *softness*. It then accepts in proportion to
its gain, which needs no exponential. A softness of EXACT gives the true bound.
"""

import sys
from typing import NamedTuple

import numpy as np

from sbp_gym.bound.path.charges import Effects, Tariff
from sbp_gym.bound.path.events import EventPath, PathEvents
from sbp_gym.support.arrays import Floats
from sbp_gym.support.jit import inlined, kernel, summing

EXACT = sys.float_info.min
"""A softness that is too small to change any sum, and that can still be divided by."""
_NO_SERVERS = 1e-30
"""A number of servers that counts as none. Far smaller numbers would slow the processor down."""


class SweepArrays(NamedTuple):
    """The arrays that the passes work in.

    Attributes:
        state: (configurations,) V on the way back, and x on the way forward.
        other: (configurations,) V after an event, or the servers that the event moves.
        accepted: (placements, configurations) the share of the servers that accept each job.
        over_time: (presences, configurations) the integral of the state over time, if tallied.
        at_events: (kinds, configurations) the weighted sum of V just before events, if tallied.
    """

    state: Floats
    other: Floats
    accepted: Floats
    over_time: Floats
    at_events: Floats


class Sweeps:
    """The passes along one path, under one tariff.

    ``joining`` is the softness of an active server's choice, and ``opening`` an empty one's.
    """

    def __init__(self, effects: Effects, tariff: Tariff, path: EventPath) -> None:
        size = effects.jobs.shape[1]
        self._effects, self._tariff, self._events = effects, tariff, path.events
        self._scratch = SweepArrays(
            state=np.zeros(size),
            other=np.zeros(size),
            accepted=np.empty((path.placements, size), np.float32),
            over_time=np.zeros_like(tariff.holding),
            at_events=np.zeros_like(tariff.penalty),
        )

    def total(self, prices: Floats, joining: float = EXACT, opening: float = EXACT) -> float:
        """The dual's value at these (placements,) prices. By default it is a true lower bound."""
        return self._backwards(prices, joining, opening, False)

    def with_gradient(self, prices: Floats, joining: float, opening: float) -> tuple[float, Floats]:
        return self.total(prices, joining, opening), self._forwards(False)

    def tallies(self, prices: Floats, joining: float, opening: float) -> tuple[Floats, ...]:
        """Sums along the path: of V at each kind's events, of V over time, and of x over time.

        The first has the shape of ``SweepArrays.at_events``, and the others that of ``over_time``.
        """
        scratch = self._scratch
        scratch.at_events[:] = scratch.over_time[:] = 0.0
        self._backwards(prices, joining, opening, True)
        values_over_time = scratch.over_time.copy()
        scratch.over_time[:] = 0.0
        self._forwards(True)
        return scratch.at_events.copy(), values_over_time, scratch.over_time.copy()

    def _backwards(self, prices: Floats, joining: float, opening: float, tally: bool) -> float:
        self._scratch.state[:] = 0.0
        arrays = self._effects, self._tariff, self._events, self._scratch
        return _sweep_backwards(*arrays, prices, joining, opening, tally)

    def _forwards(self, tally: bool) -> Floats:
        self._scratch.state[:] = 0.0
        gradient = np.empty(len(self._scratch.accepted))
        _sweep_forwards(self._effects, self._events, self._scratch, gradient, tally)
        return gradient


@inlined
def _choose(gain: float, softness: float, sharpness: float) -> tuple[float, float]:
    """The share of a job that a server accepts, and what it saves. Sharpness is 1 / softness."""
    gain = max(gain, 0.0)
    share = min(gain * sharpness, 1.0)
    return share, share * (gain - 0.5 * softness * share)


@inlined
def _struck(jobs: float, chance: float) -> float:
    """The chance that an event strikes a server with this many jobs of its phase.

    It is capped for configurations with more such jobs than exist, which no server can be in.
    """
    return min(jobs * chance, 1.0)


@summing
def _sum(amounts: Floats) -> float:
    total = 0.0
    for row in range(len(amounts)):
        total += amounts[row]
    return total


@kernel
def _sweep_backwards(
    effects: Effects,
    tariff: Tariff,
    events: PathEvents,
    scratch: SweepArrays,
    prices: Floats,
    joining: float,
    opening: float,
    tally: bool,
) -> float:
    """Return the dual's value, and note in ``scratch.accepted`` which servers accept each job."""
    values, after = scratch.state, scratch.other
    size, job, total, sharpness = len(values), len(prices), 0.0, 1 / joining
    for event in range(len(events.kind) - 1, -1, -1):
        kind, wait, weight = events.kind[event], events.wait[event], events.weight[event]
        holding, penalty = tariff.holding[events.presence[event]], tariff.penalty[kind]
        # The look-ups have a loop to themselves, so that the arithmetic can use vectors.
        leads_to = effects.leads_to[kind]
        for row in range(size):
            after[row] = values[leads_to[row]]
        if kind < len(effects.regret):
            job -= 1
            price, regret, accepted = prices[job], effects.regret[kind], scratch.accepted[job]
            for row in range(size):
                gain = price - regret[row] + values[row] - after[row]
                accepted[row], saved = _choose(gain, joining, sharpness)
                values[row] += wait * holding[row] + weight * penalty[row] - saved
            total += price
            for row in range(effects.types):
                gain = price - regret[row] - after[row]
                accepted[row], saved = _choose(gain, opening, 1 / opening)
                values[row] = 0.0
                total -= saved
        else:
            jobs, chance = effects.jobs[kind], events.chance[event]
            for row in range(size):
                change = _struck(jobs[row], chance) * (after[row] - values[row])
                values[row] += wait * holding[row] + weight * penalty[row] + change
        if tally:
            at_events = scratch.at_events[kind]
            over_time = scratch.over_time[events.presence[event]]
            for row in range(size):
                held = wait * holding[row]
                at_events[row] += weight * (values[row] - held)
                over_time[row] += wait * (values[row] - 0.5 * held)
    return total


@kernel
def _sweep_forwards(
    effects: Effects, events: PathEvents, scratch: SweepArrays, gradient: Floats, tally: bool
) -> None:
    """Play the choices in ``scratch.accepted``, and fill in the dual's gradient in each price."""
    servers, moved = scratch.state, scratch.other
    size, job = len(servers), 0
    for event in range(len(events.kind)):
        kind = events.kind[event]
        if tally:
            wait, over_time = events.wait[event], scratch.over_time[events.presence[event]]
            for row in range(effects.types, size):
                over_time[row] += wait * servers[row]
        if kind < len(effects.regret):
            accepted = scratch.accepted[job]
            for row in range(effects.types):
                servers[row] = 1.0
            for row in range(size):
                moved[row] = servers[row] * accepted[row]
                servers[row] -= moved[row]
            gradient[job] = 1.0 - _sum(moved)
            job += 1
        else:
            jobs, chance = effects.jobs[kind], events.chance[event]
            for row in range(size):
                present = servers[row] if servers[row] > _NO_SERVERS else 0.0
                moving = present * _struck(jobs[row], chance)
                moved[row], servers[row] = moving, present - moving
        leads_to = effects.leads_to[kind]
        for row in range(size):
            servers[leads_to[row]] += moved[row]
