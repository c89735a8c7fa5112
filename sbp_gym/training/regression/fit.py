"""Fits the networks of added time and added contention to examples, by Adam on minibatches.

Added time is a share of the job's life, so its output is a logit, with a logistic loss. Added
contention is mostly zero and never negative. So each resource's output is a logarithm, and their
sum has a Poisson loss. Either loss is least where the prediction is the label's true mean.

It is written in numpy, so that training needs no optional dependency.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from sbp_gym.policies.learned.features import CONTENTION_INPUTS, TIME_INPUTS
from sbp_gym.policies.learned.network import Inputs, Perceptron
from sbp_gym.support.arrays import Floats, Ints
from sbp_gym.support.layers import forward
from sbp_gym.trace.model import ranges
from sbp_gym.training.regression.labels import Examples

_BATCH = 512
"""The number of examples in a minibatch."""
_ADAM_BETA_1, _ADAM_BETA_2 = 0.9, 0.998
"""Adam's β₁ and β₂: the decay of its running means of the gradient, and of the gradient's square.
"""
_ADAM_EPSILON = 1e-8
"""Adam's ε, which keeps the step finite for a weight that has had no gradient."""
_WARM_UP_STEPS = 100
"""The number of steps over which the step size rises from zero, at the start of each fit."""
_WEIGHT_DECAY = 0.01
_TIME_SHARE = 0.2
"""The time network's steps, as a share of the contention network's. It has far fewer inputs."""
_USUAL_CONTENTION = 0.002
"""The size of added contention on which decisions turn. Errors in larger amounts count for less."""
_FIRST_LOGIT, _FIRST_LOGARITHM = -1.0, -4.5
"""The first outputs of new networks of time and of contention, near the labels' usual means."""
_LEAST_LOGARITHM, _MOST_LOGARITHM = -25.0, 5.0
"""The range to which the contention network's output is clipped, so its exponential stays positive
and finite."""


class StepSizes(NamedTuple):
    """A fit's schedule: its number of minibatches, and the learning rate at the first and last."""

    steps: int
    first_size: float
    last_size: float


class _Batch(NamedTuple):
    """One minibatch of examples.

    Attributes:
        inputs: (rows, inputs) the network's inputs.
        slopes: maps the network's outputs, (rows,), to the loss's derivative in each of them.
    """

    inputs: Floats
    slopes: Callable[[Floats], Floats]


def first_weights(rng: np.random.Generator) -> Floats:
    """Random starting weights for both networks, as one flat array, with the time network's first.

    The hidden layers have He's scale, which suits ReLUs. The output starts as a constant.
    """
    parts = []
    for inputs, usual in (TIME_INPUTS, _FIRST_LOGIT), (CONTENTION_INPUTS, _FIRST_LOGARITHM):
        weights = np.zeros(inputs.weights, np.float32)
        network = Perceptron.within(weights, inputs)
        for layer in network.by_workload, network.by_candidate:
            layer[:] = rng.normal(0, math.sqrt(2 / sum(inputs)), layer.shape)
        network.second[:] = rng.normal(0, math.sqrt(2 / len(network.second)), network.second.shape)
        network.last_bias[:] = usual
        parts.append(weights)
    return np.concatenate(parts)


def fitted(
    weights: Floats, examples: Sequence[Examples], schedule: StepSizes, rng: np.random.Generator
) -> Floats:
    """Fit both networks to the examples, starting from ``weights``, and return the new weights.

    A network that has no examples stays as it is.
    """
    weights = weights.copy()
    time, contention = np.split(weights, [TIME_INPUTS.weights])
    for_time, for_contention = _TimeExamples(examples), _ContentionExamples(examples)
    if for_time.count:
        shorter = schedule._replace(steps=math.ceil(_TIME_SHARE * schedule.steps))
        _descend(time, TIME_INPUTS, for_time, shorter, rng)
    if for_contention.count:
        _descend(contention, CONTENTION_INPUTS, for_contention, schedule, rng)
    return weights


class _TimeExamples:
    """The examples for the network of added time, with one row for each candidate server."""

    def __init__(self, examples: Sequence[Examples]) -> None:
        self._inputs = np.concatenate([one.for_time for one in examples])
        self._labels = np.concatenate([np.asarray(one.labels) for one in examples])
        self.count = len(self._labels)

    def batch(self, picked: Ints) -> _Batch:
        labels = self._labels[picked]
        return _Batch(
            self._inputs[picked], lambda logits: labels["weight"] * (expit(logits) - labels["time"])
        )


class _ContentionExamples:
    """The examples for the network of added contention.

    A candidate server has one label, but a row of inputs for each resource that the network is
    asked about. The prediction is the sum over those rows.
    """

    def __init__(self, examples: Sequence[Examples]) -> None:
        self._inputs = np.concatenate([one.for_contention[one.is_asked] for one in examples])
        rows = np.concatenate([one.is_asked.sum(axis=1) for one in examples])
        self._labels = np.concatenate([np.asarray(one.labels) for one in examples])[rows > 0]
        self._rows = rows[rows > 0]
        self._first_rows = self._rows.cumsum() - self._rows
        self.count = len(self._labels)

    def batch(self, picked: Ints) -> _Batch:
        labels = self._labels[picked]
        owner, position = ranges(self._rows[picked])

        def slopes(logarithms: Floats) -> Floats:
            parts = np.exp(logarithms.clip(_LEAST_LOGARITHM, _MOST_LOGARITHM))
            predicted = np.bincount(owner, parts)
            weight = labels["weight"] / np.sqrt(1 + predicted / _USUAL_CONTENTION)
            # The Poisson loss is p − y log p, whose slope in the prediction p is 1 − y / p.
            by_part = weight * (1 - labels["contention"] / predicted) / _USUAL_CONTENTION
            return np.asarray(parts * by_part[owner], np.float32)

        return _Batch(self._inputs[self._first_rows[picked][owner] + position], slopes)


def _descend(
    weights: Floats,
    inputs: Inputs,
    examples: _TimeExamples | _ContentionExamples,
    schedule: StepSizes,
    rng: np.random.Generator,
) -> None:
    """Train one network by Adam with decoupled weight decay, changing ``weights`` in place."""
    gradient, mean, square = (np.zeros_like(weights) for _ in range(3))
    network, by_layer = Perceptron.within(weights, inputs), Perceptron.within(gradient, inputs)
    sizes = np.linspace(schedule.first_size, schedule.last_size, schedule.steps).tolist()
    for step, size in enumerate(sizes, 1):
        write_gradient(network, examples.batch(rng.integers(examples.count, size=_BATCH)), by_layer)
        mean += (1 - _ADAM_BETA_1) * (gradient - mean)
        square += (1 - _ADAM_BETA_2) * (gradient**2 - square)
        usual = np.sqrt(square / (1 - _ADAM_BETA_2**step)) + _ADAM_EPSILON
        weights -= size * min(step / _WARM_UP_STEPS, 1) * (mean / usual + _WEIGHT_DECAY * weights)


def write_gradient(network: Perceptron, batch: _Batch, gradient: Perceptron) -> None:
    """Write in ``gradient`` the loss's gradient in each weight, summed over a minibatch."""
    split = len(network.by_workload)
    first, second, output = forward(network.layers(), batch.inputs)
    by_output = batch.slopes(output)

    by_second = by_output[:, None] * network.last * (second > 0)
    by_first = (by_second @ network.second.T) * (first > 0)
    ones = np.ones_like(by_output)
    gradient.last_bias[:] = by_output.sum()
    gradient.last[:] = by_output @ second
    gradient.second_biases[:] = ones @ by_second
    gradient.second[:] = first.T @ by_second
    gradient.first_biases[:] = ones @ by_first
    gradient.by_workload[:], gradient.by_candidate[:] = np.split(batch.inputs.T @ by_first, [split])
