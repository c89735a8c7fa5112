"""One round of the evolution strategy, and the loss that it lowers."""

import math
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from sbp_gym.agent.generalist import SHAPES, UNITS, generalist_policy
from sbp_gym.cluster import BUDGET_SLACK
from sbp_gym.env.time_varying.candidates import CANDIDATE_SLOTS, SHARED_SLOTS
from sbp_gym.env.time_varying.placements import draw_solved_scenario
from sbp_gym.policies import Policy
from sbp_gym.scenario import Scenario
from sbp_gym.score import evaluate
from sbp_gym.support.arrays import Floats
from sbp_gym.workload import events_per_job, events_per_span

_SCENARIOS, _PAIRS = 4, 6
"""The scenarios in a round, and the pairs of opposite nudges that are played on each."""
_NUDGE = 0.05
"""The standard deviation of a nudge to each weight."""
_SMALLEST, _LARGEST = 4, 3000
"""The range of the mean number of jobs in a training run. Its logarithm is drawn uniformly."""
_WARM_UP_SPANS, _FEWEST_SPANS, _FEWEST_JOBS = 25, 15, 15_000
"""A training run's warm-up and its least measured length, in spans, and its least arrivals."""
_MOST_EVENTS = 1e6
"""A scenario is played at a smaller scale, if its run would have more events than this."""
_NEGLIGIBLE_GAP = 0.01
"""A share of the bound that is added to each gap, so that tiny gaps do not count as much."""
_TELLING_DIFFERENCE = 0.2
"""A difference in loss counts less and less beyond this, so that no one run decides a round."""
_FIRST_WEIGHT, _FIRST_BIAS = 0.3, 2.0
"""The spread of the first weights of the hidden units, and the bias that keeps one always on."""
_NEVER_SEEN = "job.is_move", "moves.debt", "day.sine", "day.cosine", "is_home"
"""The slots of cycles and moves, which no drawn scenario has."""
_SEEDS = 2**30, 2**31
"""The range of the seeds of training jobs. It is far above those that people score with."""


class TrainingCase(NamedTuple):
    """One case on which an agent is tried: a scenario, its scale r, and the seed of its jobs."""

    scenario: Scenario
    r: float
    seed: int

    @classmethod
    def drawn(cls, rng: np.random.Generator) -> "TrainingCase":
        scenario = draw_solved_scenario(rng)
        jobs = math.exp(rng.uniform(math.log(_SMALLEST), math.log(_LARGEST)))
        most = _MOST_EVENTS / ((_WARM_UP_SPANS + _FEWEST_SPANS) * events_per_span(scenario))
        return cls(scenario, min(jobs, most), int(rng.integers(*_SEEDS)))

    @property
    def lengths(self) -> tuple[float, float]:
        """The warm-up and the horizon, in mean job lifetimes."""
        span = self.scenario.span / self.scenario.mean_lifetime
        arrivals = min(_FEWEST_JOBS, _MOST_EVENTS / events_per_job(self.scenario))
        return _WARM_UP_SPANS * span, max(_FEWEST_SPANS * span, arrivals / self.r)

    @property
    def steps(self) -> int:
        """About how many jobs one run places."""
        return round(self.r * sum(self.lengths))

    def loss(self, policy: Policy | str) -> float:
        """The logarithm of a policy's gap on this run, with any overspend charged."""
        warmup, horizon = self.lengths
        result = evaluate(
            policy,
            self.scenario,
            self.r,
            seed=self.seed,
            horizon=horizon,
            warmup=warmup,
            progress=False,
        )
        gap = result.score * math.sqrt(self.r) / result.lower_bound
        # The score charges an overspend only at the LP's price, which may be next to nothing.
        excess = max(result.cost / (result.budget or math.inf) - BUDGET_SLACK, 0.0)
        return math.log(gap + _NEGLIGIBLE_GAP) + math.log1p(excess)


def as_arrays(weights: Floats) -> dict[str, Floats]:
    """Split one vector of all the weights into the network's arrays."""
    ends = np.cumsum([math.prod(shape) for shape in SHAPES.values()])
    parts = zip(SHAPES.items(), np.split(weights, ends[:-1]), strict=True)
    return {name: part.reshape(shape).astype(np.float32) for (name, shape), part in parts}


def first_weights(rng: np.random.Generator) -> Floats:
    """The weights that training starts from. They take the candidate whose guide is least."""
    arrays = {name: _FIRST_WEIGHT * rng.standard_normal(shape) for name, shape in SHAPES.items()}
    arrays["on_shared"][:, 0] = 0
    arrays["on_candidate"][:, 0] = -1.0 * (np.array(CANDIDATE_SLOTS) == "guide")
    arrays["bias"][0] = _FIRST_BIAS
    arrays["output"] = np.eye(UNITS)[0]
    return _as_vector(arrays) * _is_trained()


def _as_vector(arrays: Mapping[str, Floats]) -> Floats:
    return np.concatenate([array.ravel() for array in arrays.values()])


def _is_trained() -> Floats:
    """A mask on the vector of weights: 1 for each that training may change, and 0 for the rest.

    The rest act on slots that are always zero in training. Nothing could be learned of them, so
    they stay zero.
    """
    arrays: dict[str, Floats] = {name: np.ones(shape) for name, shape in SHAPES.items()}
    arrays["on_shared"][np.isin(SHARED_SLOTS, _NEVER_SEEN)] = 0
    arrays["on_candidate"][np.isin(CANDIDATE_SLOTS, _NEVER_SEEN)] = 0
    return _as_vector(arrays)


def play_round(weights: Floats, rng: np.random.Generator, pool: Executor) -> tuple[Floats, int]:
    """Estimate the loss's gradient at these weights. Return it, and the steps that it took."""
    gradient, steps = np.zeros(len(weights)), 0
    for _ in range(_SCENARIOS):
        case, nudges = TrainingCase.drawn(rng), rng.standard_normal((_PAIRS, len(weights)))
        nudges *= _is_trained()
        losses = np.reshape(list(pool.map(case.loss, _nudged(weights, nudges))), (_PAIRS, 2))
        gradient += np.tanh((losses[:, 0] - losses[:, 1]) / _TELLING_DIFFERENCE) @ nudges
        steps += losses.size * case.steps
    return gradient / (_SCENARIOS * _PAIRS), steps


def _nudged(weights: Floats, nudges: Floats) -> Iterator[Policy]:
    for nudge in nudges:
        for sign in (1, -1):
            yield generalist_policy("agent", as_arrays(weights + sign * _NUDGE * nudge))
