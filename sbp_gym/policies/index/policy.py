"""The index policy's set-up: short trials choose among a few sets of weights."""

import math
from functools import cache, lru_cache

from sbp_gym.bound import lower_bound
from sbp_gym.cluster import BUDGET_SLACK, Dispatcher, Simulation, run
from sbp_gym.errors import InputError, check_choice
from sbp_gym.policies.base import Policy, Start
from sbp_gym.policies.index.state import State, Weights
from sbp_gym.policies.index.terms import Terms, terms_of
from sbp_gym.policies.jrs import JRS
from sbp_gym.policies.knob import TUNED, check_setting
from sbp_gym.policies.measured.forecast import Forecast
from sbp_gym.policies.ranked import BestFit
from sbp_gym.scenario import Scenario
from sbp_gym.workload import events_per_job

# Tuned best-fit is as good as any where the LP's prices tell servers little.
_DEFAULT = Weights()
_CANDIDATES: tuple[Weights | Policy, ...] = (
    _DEFAULT,
    Weights(draining=0.4, waiting=0.1, steering=0.03, integral=0.1),
    Weights(draining=0.05, steers_both_ways=True, integral=0.1, proportional=1.0),
    Weights(draining=0.1, steering=0.01, proportional=2.0),
    Weights(draining=0.05, steering=0.0, integral=0.1),
    BestFit(TUNED),
)
# Greedy choices never build a kind of server that is dear to reach and cheap to keep. JRS does.
_LAST_RESORT = JRS(backups="packed")
_POOR_GAP = 1.0
"""In servers per root of the jobs present."""
_TRIAL_SEED = 2**62
"""Above every seed that a workload can draw, so that no trial sees the jobs that are scored."""
_WARM_UP, _SHORTEST = 40, 60
_FEWEST_EVENTS, _MOST_EVENTS = 7e5, 4e6


class Index(Policy):
    """The least waste at the LP's prices, corrected by feedback on the budget and the job mix."""

    name = "index"
    _listens = True
    _knob_name = "price"

    def __init__(
        self, trials: str = "yes", measured: str = "yes", price: float | str = TUNED
    ) -> None:
        self._trials = check_choice("trials", trials, ["yes", "no"]) == "yes"
        self._measures = check_choice("measured", measured, ["yes", "no"]) == "yes"
        self._setting = check_setting("price", price)
        self._knob_range = (1e3, 1e-3) if self._measures else None

    def _start(self, start: Start) -> Dispatcher:
        if start.meter and self._measures:
            return Forecast.of(start, self._setting)
        if self._setting != TUNED:
            raise InputError("index: a fixed price is an option for measured traces")
        weights = _best(start.scenario, start.r) if self._trials else _DEFAULT
        return _state(start._replace(meter=None), weights)

    def _take_over(self, start: Start, previous: object) -> Dispatcher:
        """A state for new rates, whose feedback goes on from where it was."""
        state = State.of(start, lower_bound(start.scenario, 1), _terms(start.scenario), _DEFAULT)
        if isinstance(previous, State):
            state.surcharge.state[:] = previous.surcharge.state
        return state


@lru_cache(maxsize=4)
def _terms(scenario: Scenario) -> Terms:
    return terms_of(scenario, lower_bound(scenario, 1))


def _state(start: Start, weights: Weights | Policy) -> Dispatcher:
    if isinstance(weights, Policy):
        return weights._start(start)
    return State.of(start, lower_bound(start.scenario, 1), _terms(start.scenario), weights)


@lru_cache(maxsize=64)
def _best(scenario: Scenario, r: float) -> Weights | Policy:
    """Try each candidate on the same jobs, at scale r or the largest that is quick to simulate."""
    events_per_life = scenario._memory * scenario.arrival_rates.sum() * events_per_job(scenario)
    largest = _MOST_EVENTS / ((_WARM_UP + _SHORTEST) * events_per_life)
    if largest < r and largest * scenario.mean_jobs.sum() < 30:
        return _DEFAULT  # So small a trial would say nothing about this cluster.
    r = min(r, largest)
    begin = _WARM_UP * scenario._memory
    end = begin + scenario._memory * max(_SHORTEST, _FEWEST_EVENTS / (r * events_per_life))
    bound, budget = lower_bound(scenario, 1), scenario.budget or 0.0
    simulation = Simulation.allocate(scenario, r, bound, 1).copy_at(0)
    totals = simulation.cluster.totals[0]

    @cache
    def waste(weights: Weights | Policy) -> float:
        simulation.restart(_TRIAL_SEED)
        state = _state(Start(scenario, r, simulation.cluster, _TRIAL_SEED), weights)
        run(simulation, state, begin)
        before = totals.copy()
        run(simulation, state, end)
        servers, cost, regret = (
            totals[key] - before[key] for key in ("server_time", "cost_time", "regret")
        )
        gap = regret + bound.budget_price * max(budget * servers - cost, 0)
        # Overspending must not look like a saving, even where the budget's price is near zero.
        excess = max(cost / (scenario._cost_unit * servers or 1.0) - BUDGET_SLACK * (budget > 0), 0)
        return float((gap + 0.01 * (end - begin)) * (1 + 20 * excess))

    best = min(_CANDIDATES, key=waste)
    poor = waste(best) > _POOR_GAP * math.sqrt(r * scenario.mean_jobs.sum()) * (end - begin)
    return min(best, _LAST_RESORT, key=waste) if poor else best
