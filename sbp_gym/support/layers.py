"""The layers of a small neural network in numpy, for training and for preparing saved weights.

These work on a whole batch of inputs at once, and need no torch. A policy that is being played
uses the compiled layers of ``sbp_gym.support.jit.dense``.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sbp_gym.support.arrays import Floats
from sbp_gym.support.jit.dense import IDENTITY, RELU, TANH

ACTIVATIONS = {"Identity": IDENTITY, "Tanh": TANH, "ReLU": RELU}
"""The activations that a Layer may have, by the names of their torch classes, with their codes in
kernels."""


class Layer(NamedTuple):
    """One dense layer of a network. Calling it on one input, or on rows of them, applies the layer.

    Attributes:
        weights: (inputs, outputs), or (inputs,) for a layer whose output is a single number.
        bias: (outputs,).
        activation: one of the names in ACTIVATIONS.
    """

    weights: Floats
    bias: Floats
    activation: str

    def __call__(self, signal: Floats) -> Floats:
        total: Floats = signal @ self.weights + self.bias
        if self.activation == "Identity":
            return total
        return np.tanh(total) if self.activation == "Tanh" else np.maximum(total, 0)


def forward(layers: Iterable[Layer], signal: Floats) -> list[Floats]:
    """Pass an input, or rows of inputs, through the layers in turn. Return each layer's output."""
    outputs = []
    for layer in layers:
        signal = layer(signal)
        outputs.append(signal)
    return outputs


def activated(layers: list[Layer], activation: str) -> list[Layer] | None:
    """Put this activation on the last layer. Return None if there is no layer, or it has one."""
    if not layers or layers[-1].activation != "Identity":
        return None
    return [*layers[:-1], layers[-1]._replace(activation=activation)]
