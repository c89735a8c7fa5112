"""The parts of training, each against something that is known without it."""

import numpy as np
import pytest
from scipy.special import expit

from sbp_gym import load_agent, make_policy
from sbp_gym.policies.learned.features import CONTENTION_INPUTS, TIME_INPUTS
from sbp_gym.policies.learned.network import WIDTH, Perceptron, Scratch, output_of, weigh_workload
from sbp_gym.policies.learned.placing import networks_in
from sbp_gym.score.runs import start_run
from sbp_gym.support.jit import kernel
from sbp_gym.trace.generated import CAPACITY, generated_trace
from sbp_gym.training.regression import fit
from sbp_gym.training.regression.labels import Examples, examples_from
from sbp_gym.world import RecordedWorld, ServerSettings
from tests.helpers import sampled

RNG = np.random.default_rng


def outputs(network, inputs):
    """A network's outputs for rows of inputs, worked out in plain numpy."""
    by_input = np.vstack([network.by_workload, network.by_candidate])
    first = np.maximum(inputs @ by_input + network.first_biases, 0)
    second = np.maximum(first @ network.second + network.second_biases, 0)
    return second @ network.last + network.last_bias


@kernel
def compiled_output(network, workload, candidate, weighed, scratch):
    weigh_workload(network, workload, weighed, scratch)
    return output_of(network, weighed, candidate, scratch)


@pytest.mark.kernels
def test_the_compiled_network_equals_numpy():
    for network in networks_in(load_agent("learned").weights):
        split = len(network.by_workload)
        rows = RNG(0).normal(size=(20, split + len(network.by_candidate))).astype(np.float32)
        space = np.zeros(WIDTH, np.float32), Scratch.of(network)
        ours = [compiled_output(network, row[:split], row[split:], *space) for row in rows]
        assert ours == pytest.approx(outputs(network, rows), rel=1e-4, abs=1e-4)


def test_the_gradient_equals_finite_differences():
    weights, direction = RNG(0).normal(0, 0.2, (2, TIME_INPUTS.weights))
    rows, gradient = RNG(1).normal(size=(30, sum(TIME_INPUTS))), np.zeros_like(weights)

    def loss(weights):
        return (outputs(Perceptron.within(weights, TIME_INPUTS), rows) ** 2).sum() / 2

    network, by_layer = (Perceptron.within(one, TIME_INPUTS) for one in (weights, gradient))
    fit.write_gradient(network, fit._Batch(rows, lambda output: output), by_layer)
    slope = (loss(weights + 1e-7 * direction) - loss(weights - 1e-7 * direction)) / 2e-7
    assert gradient @ direction == pytest.approx(slope, rel=1e-5)


def test_the_fit_finds_the_true_means_of_labels_that_are_mostly_zero():
    """Each resource adds 0.5 with odds that its first input sets. Some rows are not asked."""
    rng, count = RNG(0), 100_000
    examples = Examples.allocate(count, resources=2)
    kinds = rng.integers(2, size=(count, 2))
    examples.for_time[:, 0], examples.for_contention[:, :, 0] = kinds[:, 0], kinds
    examples.is_asked[:] = rng.random((count, 2)) < [1, 0.5]
    happens = examples.is_asked & (rng.random((count, 2)) < np.array([0.02, 0.2])[kinds])
    examples.labels["contention"] = 0.5 * happens.sum(axis=1)
    examples.labels["time"] = rng.random(count) < np.array([0.1, 0.6])[kinds[:, 0]]
    examples.labels["weight"] = 1
    weights = fit.fitted(fit.first_weights(rng), [examples], fit.StepSizes(1500, 5e-3, 0), rng)

    time, contention = networks_in(weights)
    both = np.zeros((2, sum(CONTENTION_INPUTS)))
    both[1, 0] = 1
    assert np.exp(outputs(contention, both)) == pytest.approx([0.01, 0.1], rel=0.12)
    assert expit(outputs(time, both[:, : sum(TIME_INPUTS)])) == pytest.approx([0.1, 0.6], abs=0.02)


@pytest.mark.kernels
@pytest.mark.long
def test_a_label_is_the_cost_worked_out_by_hand():
    """The second job lives for 8, outlasts the first by 2, and overruns with it by 0.2 for 3."""
    jobs = (0, [30] * 5 + [80] * 3), (2, [40] * 8)
    world = RecordedWorld(
        sampled(*jobs, duration=20), ServerSettings.checked({"cpu": 100}, None, None)
    )
    examples = examples_from(make_policy("index"), world, 10, RNG(0))
    assert examples.labels.tolist() == [pytest.approx((2 / 8, 0.2 * 3 / 8, 1))]


@pytest.mark.long
def test_labelling_shows_the_networks_what_they_see_in_play():
    """The last decision's inputs are still in the dispatcher."""
    trace, agent = generated_trace(102, 6), load_agent("learned")
    world = RecordedWorld(trace, ServerSettings.checked(CAPACITY, None, None))
    examples = examples_from(agent, world, 10**4, RNG(0))
    run, found = start_run("", agent, world, 0), 0
    times = np.unique(world.recording.arrivals["time"])[1:40]
    for time in times:
        run.advance(time)
        in_play = np.append(run._dispatcher.time.workload, run._dispatcher.time.candidate)
        found += (examples.for_time == in_play).all(axis=1).any()
    assert found > len(times) / 3  # Short jobs' decisions are not all picked.
