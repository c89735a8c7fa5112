"""Evolution strategies: gradient descent on a loss that can only be measured.

The *loss* of some weights on a stretch of jobs is the logarithm of the mean servers that they need,
live, plus a penalty for coming near the budget. Each *trial* draws a stretch and a random
direction, and plays the weights moved a little each way. The difference of the two losses, times
the direction, estimates the gradient. A *generation* averages some trials and takes a step of Adam.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from sbp_gym.arrays import Floats
from sbp_gym.policies.learned import Learned
from sbp_gym.score.runs import start_run
from sbp_gym.world import RecordedWorld

METHOD = "evolution strategies, on a network that corrects index's forecast and starts as index"
TRIALS = 24
"""In a generation."""
THREADS = 2
_STEP_SIZE, _TRIAL_SIZE = 0.03, 0.25
_PULL_TO_ZERO = 0.004
"""The share of each weight that a generation takes away, so that noise does not pile up."""
_GRADIENT_MEMORY, _SQUARE_MEMORY = 0.8, 0.99
_SAFE_SPENDING = 0.95
_PENALTY = 0.3
"""On the logarithm of the spending, above the safe share of the budget."""
_LARGEST_DIFFERENCE = 0.15
"""One trial counts for no more, so that a rare disaster does not decide a step alone."""
_AVERAGE_MEMORY = 0.25
"""The result averages the weights over about this share of the generations so far."""
_STAND_IN_FOR_NO_BUDGET = 1e-4
"""Where the budget is zero, spending is measured against this."""

Draw = Callable[[np.random.Generator], RecordedWorld]


class Progress(NamedTuple):
    """All that a search needs to go on. The arrays have an item for each weight.

    Attributes:
        generation: how many are done.
        weights: the present ones.
        gradient: Adam's running mean.
        square: its running mean square.
        average: the running mean of the weights, which is the result.
    """

    generation: int
    weights: Floats
    gradient: Floats
    square: Floats
    average: Floats

    @classmethod
    def first(cls, weights: Floats) -> "Progress":
        return cls(0, weights, np.zeros_like(weights), np.zeros_like(weights), weights)


def loss(weights: Floats, world: RecordedWorld) -> float:
    run = start_run("learned", Learned(weights), world, 0)
    run.advance(math.nextafter(world.end, 0))
    totals = run.cluster.totals[0]
    budget = world.terms.budget or _STAND_IN_FOR_NO_BUDGET
    spending = totals.cost_time / totals.server_time / budget
    excess = math.log(max(spending / _SAFE_SPENDING, 1.0))
    return math.log(totals.server_time / totals.time) + _PENALTY * excess


def search(draw: Draw, progress: Progress, generations: int, seed: int) -> Iterator[Progress]:
    """Yield each generation's result. It depends on the seed alone, and not on the threads."""
    with ThreadPoolExecutor(THREADS) as pool:
        while progress.generation < generations:
            rngs = np.random.default_rng([seed, progress.generation]).spawn(TRIALS)
            estimates = pool.map(partial(_trial, draw, progress.weights), rngs)
            progress = _stepped(progress, np.mean(list(estimates), axis=0))
            yield progress


def _trial(draw: Draw, weights: Floats, rng: np.random.Generator) -> Floats:
    world, direction = draw(rng), rng.normal(size=len(weights))
    nudge = _TRIAL_SIZE * direction
    difference = loss(weights + nudge, world) - loss(weights - nudge, world)
    return min(max(difference, -_LARGEST_DIFFERENCE), _LARGEST_DIFFERENCE) * direction


def _stepped(progress: Progress, estimate: Floats) -> Progress:
    generation = progress.generation + 1
    gradient = estimate + _GRADIENT_MEMORY * (progress.gradient - estimate)
    square = estimate**2 + _SQUARE_MEMORY * (progress.square - estimate**2)
    usual = np.sqrt(square / (1 - _SQUARE_MEMORY**generation)) + 1e-12
    weights = (1 - _PULL_TO_ZERO) * progress.weights - _STEP_SIZE * gradient / usual
    share = 1 / max(_AVERAGE_MEMORY * generation, 1.0)
    average = progress.average + share * (weights - progress.average)
    return Progress(generation, weights, gradient, square, average)
