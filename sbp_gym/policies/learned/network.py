"""The small network that ``learned`` has two of: two hidden layers of ReLUs, and one output.

Its inputs come in two parts. Those of the *workload* are the same for every candidate of a
decision, so they are weighed once. Those of the *candidate* are weighed for each.
"""

import math
from typing import NamedTuple

import numpy as np

from sbp_gym.support.arrays import Floats, Ints
from sbp_gym.support.jit import called, inlined
from sbp_gym.support.jit.dense import RELU, activate, layer_sums, unit_sum
from sbp_gym.support.layers import Layer

WIDTH = 48
"""The number of units in each hidden layer. ``layer_sums`` needs a multiple of its BLOCK."""


class Inputs(NamedTuple):
    """The numbers of a network's inputs that describe the workload, and a candidate server."""

    workload: int
    candidate: int

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        """The shape of each field of a Perceptron with these inputs, in order."""
        by_input = [(self.workload, WIDTH), (self.candidate, WIDTH)]
        return [*by_input, (WIDTH,), (WIDTH, WIDTH), (WIDTH,), (WIDTH,), (1,)]

    @property
    def weights(self) -> int:
        """The number of weights and biases in one network with these inputs."""
        return sum(map(math.prod, self.shapes))


class Perceptron(NamedTuple):
    """The weights and biases of a network with two hidden layers and one output, as float32.

    Attributes:
        by_workload: (workload inputs, WIDTH) the first layer's weights on the workload's inputs.
        by_candidate: (candidate inputs, WIDTH) its weights on the candidate server's inputs.
        first_biases: (WIDTH,) its biases.
        second: (WIDTH, WIDTH) the second layer's weights.
        second_biases: (WIDTH,) its biases.
        last: (WIDTH,) the output's weights.
        last_bias: (1,) the output's bias.
    """

    by_workload: Floats
    by_candidate: Floats
    first_biases: Floats
    second: Floats
    second_biases: Floats
    last: Floats
    last_bias: Floats

    @classmethod
    def within(cls, weights: Floats, inputs: Inputs) -> "Perceptron":
        """Make a network whose fields are views of one flat array of weights."""
        ends = np.cumsum([math.prod(shape) for shape in inputs.shapes])
        parts = zip(np.split(weights, ends[:-1]), inputs.shapes, strict=True)
        return cls(*(part.reshape(shape) for part, shape in parts))

    def layers(self) -> list[Layer]:
        """The network as layers in numpy. Their input is the workload's, then the candidate's."""
        by_input = np.concatenate([self.by_workload, self.by_candidate])
        return [
            Layer(by_input, self.first_biases, "ReLU"),
            Layer(self.second, self.second_biases, "ReLU"),
            Layer(self.last, self.last_bias, "Identity"),
        ]


class Scratch(NamedTuple):
    """The working space in which a Perceptron is run.

    Attributes:
        first: (WIDTH,) the first hidden layer.
        second: (WIDTH,) the second hidden layer.
        listed: working space for ``layer_sums``.
    """

    first: Floats
    second: Floats
    listed: Ints

    @classmethod
    def of(cls, network: Perceptron) -> "Scratch":
        most_inputs = max(len(network.by_workload), len(network.by_candidate), WIDTH)
        first, second = np.zeros((2, WIDTH), np.float32)
        return cls(first, second, np.zeros(most_inputs, np.int64))


@inlined
def weigh_workload(
    network: Perceptron, features: Floats, weighed: Floats, scratch: Scratch
) -> None:
    """Write into ``weighed`` the first layer's biases plus the workload's part of its sums."""
    layer_sums(weighed, network.first_biases, features, network.by_workload, scratch.listed)


@called
def output_of(network: Perceptron, weighed: Floats, features: Floats, scratch: Scratch) -> float:
    """The network's output for one candidate server, whose inputs are ``features``.

    ``weighed`` comes from ``weigh_workload``.
    """
    first, second = scratch.first, scratch.second
    layer_sums(first, weighed, features, network.by_candidate, scratch.listed)
    activate(first, RELU)
    layer_sums(second, network.second_biases, first, network.second, scratch.listed)
    activate(second, RELU)
    return float(unit_sum(network.last_bias[0], second, network.last))
