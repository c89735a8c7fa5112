"""A dense layer, compiled and in numpy, against its definition worked out one number at a time."""

import math

import numpy as np
import pytest

from sbp_gym.support.jit import kernel
from sbp_gym.support.jit.dense import BLOCK, activate, layer_sums, padded, unit_sum
from sbp_gym.support.layers import ACTIVATIONS, Layer, forward

pytestmark = pytest.mark.kernels
DEFINITIONS = {"Identity": float, "Tanh": math.tanh, "ReLU": lambda total: max(total, 0)}


@kernel
def compiled_sums(sums, biases, inputs, weights, listed):
    layer_sums(sums, biases, inputs, weights, listed)


@kernel
def compiled_unit_sum(bias, inputs, weights):
    return unit_sum(bias, inputs, weights)


@kernel
def compiled_activate(sums, activation):
    activate(sums, activation)


def normal(*shape):
    return np.random.default_rng(shape).normal(size=shape).astype(np.float32)


def added_in_order(bias, inputs, weights):
    for signal, weight in zip(inputs, weights, strict=False):
        bias = bias + signal * weight
    return bias


@pytest.mark.parametrize(
    "zeros", [slice(0), slice(0, None, 3), slice(None)], ids=["no-zeros", "some-zeros", "all-zeros"]
)
@pytest.mark.parametrize(
    "units", [1, BLOCK, 2 * BLOCK + 1], ids=["one-unit", "one-block", "into-a-third-block"]
)
def test_a_layers_sums_are_exactly_those_added_in_order(units, zeros):
    """The arrays are larger than the layer, as for a narrow layer of a wide network."""
    room = 4 * BLOCK
    weights, biases, inputs = normal(12, room), normal(room), normal(10)
    inputs[zeros] = 0
    sums = np.full(room, np.nan, np.float32)
    compiled_sums(sums[: padded(units)], biases, inputs, weights, np.zeros(len(inputs), int))
    assert np.array_equal(sums[:units], added_in_order(biases, inputs, weights)[:units])
    assert np.isnan(sums[padded(units) :]).all()


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_a_units_sum_keeps_the_precision_of_its_arguments(precision):
    bias, inputs, weights = precision(0.1), normal(30).astype(precision), normal(20)
    assert compiled_unit_sum(bias, inputs, weights) == float(added_in_order(bias, inputs, weights))


@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_an_activation_follows_its_definition_both_compiled_and_in_numpy(activation):
    sums = np.array([-200, -1.5, 0, 0.25, 200], np.float32)  # At 200 an exponential overflows.
    expected = pytest.approx([DEFINITIONS[activation](total) for total in sums], abs=1e-6)
    assert Layer(np.eye(len(sums)), np.zeros(len(sums)), activation)(sums) == expected
    compiled_activate(sums, ACTIVATIONS[activation])
    assert sums == expected


def test_forward_gives_the_output_of_each_layer_for_each_row():
    both_signs = Layer(np.array([[1.0, -1.0]]), np.zeros(2), "ReLU")
    their_sum_plus_ten = Layer(np.ones(2), np.array([10.0]), "Identity")
    hidden, output = forward([both_signs, their_sum_plus_ten], np.array([[2.0], [-3.0]]))
    assert hidden.tolist() == [[2, 0], [0, 3]]
    assert output.tolist() == [12, 13]
