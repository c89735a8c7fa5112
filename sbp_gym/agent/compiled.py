"""Feed-forward agents run inside the compiled evaluator, a hundred times faster than in torch."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from sbp_gym.arrays import Floats, Ints, Records
from sbp_gym.cluster import IDLE, Budget, Overspend, TabulatedCluster, any_server
from sbp_gym.env.observers.occupancy import DEBT, RATE, Occupancy
from sbp_gym.env.observers.protocol import spending_now, write
from sbp_gym.errors import InputError
from sbp_gym.jit import inlined, kernel
from sbp_gym.policies import Policy
from sbp_gym.scenario import Scenario
from sbp_gym.workload import Job
from sbp_gym.world import Start

if TYPE_CHECKING:
    from torch import nn

_EXTRA_FEATURES = 4
_ACTIVATIONS = {"Identity": 0, "Tanh": 1, "ReLU": 2}
_TANH, _RELU = _ACTIVATIONS["Tanh"], _ACTIVATIONS["ReLU"]


class MisfitError(InputError):
    """An agent was made for another scenario."""


class Layer(NamedTuple):
    """``weights`` is (inputs, outputs)."""

    weights: Floats
    bias: Floats
    activation: str


class Network(NamedTuple):
    """The dispatcher. Its layers are padded to one width.

    Attributes:
        weights: (layers, inputs, outputs).
        biases: (layers, outputs).
        widths: (layers + 1,) the true width of each layer's input, and of the last one's output.
        activations: (layers,).
        head: (phases, actions, features) the weights of the logits. The features are the last
            layer's output, then 1, the slots RATE and DEBT, and the cube of a positive DEBT.
        masked: whether it passes over actions that are not possible.
        signals: (layers + 1, width). Row n is the input of layer n.
        debt: (1,) as in Spending.
    """

    observer: Occupancy
    weights: Floats
    biases: Floats
    widths: Ints
    activations: Ints
    head: Floats
    masked: bool
    signals: Floats
    mask: Ints
    overspend: Records[Overspend]
    debt: Floats

    def choose(self, cluster: TabulatedCluster, job: Job) -> int:
        spending = spending_now(self.overspend[0], cluster.totals[0], self.debt[0])
        self.debt[0] = spending.debt
        write(self.observer, cluster, job, spending, self.signals[0][: self.widths[0]], self.mask)
        best = _best_action(self, job.phase)
        return any_server(cluster.books.shelves, best if self.mask[best] else IDLE)

    def shortfall(self, observation: Floats, mask: Ints, action: int) -> float:
        """How far an action's logit is from that of the action that this would take."""
        if not 0 <= action < len(self.mask):
            return math.inf
        self.signals[0, : len(observation)] = observation
        self.mask[:] = mask
        phase = int(observation[: len(self.head)].argmax())
        gap = _shortfall(self, phase, action)
        return gap if math.isfinite(gap) else math.inf


@inlined
def _best_action(state: Network, phase: int) -> int:
    """Run the network on the observation in the first row of its signals."""
    for layer in range(len(state.activations)):
        _run_layer(state, layer)
    observation = state.signals[0][: state.widths[0]]
    features, width = state.signals[-1], state.widths[-1]
    features[width] = 1
    features[width + 1] = observation[RATE]
    features[width + 2] = observation[DEBT]
    features[width + 3] = max(observation[DEBT], 0) ** 3
    best = 0
    highest = -np.inf
    for action in range(len(state.mask)):
        if state.mask[action] or not state.masked:
            logit = _logit(state, phase, action)
            if logit > highest:
                best, highest = action, logit
    return best


@inlined
def _run_layer(state: Network, layer: int) -> None:
    source, target = state.signals[layer], state.signals[layer + 1][: state.widths[layer + 1]]
    for unit in range(len(target)):
        target[unit] = state.biases[layer, unit]
    for slot in range(state.widths[layer]):
        signal, weights = source[slot], state.weights[layer, slot]
        if signal != 0:
            for unit in range(len(target)):
                target[unit] += signal * weights[unit]
    for unit in range(len(target)):
        if state.activations[layer] == _TANH:
            target[unit] = 1 - 2 / (1 + math.exp(target[unit] + target[unit]))
        elif state.activations[layer] == _RELU:
            target[unit] = max(target[unit], 0)


@inlined
def _logit(state: Network, phase: int, action: int) -> float:
    logit, row, features = np.float32(0), state.head[phase, action], state.signals[-1]
    for feature in range(len(row)):
        logit += row[feature] * features[feature]
    return float(logit)


@kernel
def _shortfall(state: Network, phase: int, action: int) -> float:
    best = _best_action(state, phase)
    return abs(_logit(state, phase, best) - _logit(state, phase, action))


class NetworkPolicy(Policy):
    """Takes the likeliest action. If ``trained_on`` is known, a misfit can be explained better."""

    def __init__(
        self,
        name: str,
        layers: list[Layer],
        head: Floats,
        masked: bool,
        trained_on: Scenario | None,
    ) -> None:
        self.name = name
        self._layers = layers
        self._head = head
        self._masked = masked
        self._trained_on = trained_on

    def on_configurations(self, start: Start) -> Network:
        scenario, layers = start.scenario, self._layers
        widths = [len(layers[0].weights), *(len(layer.bias) for layer in layers)]
        if self._trained_on:
            _check_same_table(self.name, self._trained_on, scenario)
        check_spaces(self.name, widths[0], self._head.shape[1], scenario)
        weights = np.zeros((len(layers), max(widths), max(widths[1:])), np.float32)
        biases = np.zeros((len(layers), max(widths)), np.float32)
        for number, layer in enumerate(layers):
            weights[number, : widths[number], : widths[number + 1]] = layer.weights
            biases[number, : widths[number + 1]] = layer.bias
        head = np.broadcast_to(self._head, (len(scenario.phases), *self._head.shape[1:]))
        return Network(
            Occupancy(),
            weights,
            biases,
            np.array(widths),
            np.array([_ACTIVATIONS[layer.activation] for layer in layers]),
            np.array(head, np.float32, order="C"),
            self._masked,
            signals=np.zeros((len(widths), max(widths) + _EXTRA_FEATURES), np.float32),
            mask=np.zeros(head.shape[1], np.int8),
            overspend=Budget.of(scenario).overspend(start.cluster.totals[0]),
            debt=np.zeros(1),
        )


def _check_same_table(name: str, trained_on: Scenario, scenario: Scenario) -> None:
    if not np.array_equal(trained_on.configurations.counts, scenario.configurations.counts):
        was, now = (
            f"{one.name} has {len(one.phases)} phases, max_jobs = {one.max_jobs} and "
            f"{len(one.configurations)} configurations"
            for one in (trained_on, scenario)
        )
        raise MisfitError(f"{name} was trained on other configurations: {was}, but {now}")


def check_spaces(name: str, inputs: int, actions: int, scenario: Scenario) -> None:
    needed = Occupancy().space(scenario).shape[0], len(scenario.configurations)
    if (inputs, actions) != needed:
        raise MisfitError(
            f"{name} has {inputs} observation slots and {actions} actions, "
            f"but {scenario.name} needs {needed[0]} and {needed[1]}"
        )


def plain_layers(modules: Iterable["nn.Module"]) -> list[Layer] | None:
    """Torch modules as layers, if they are only Linear, Tanh and ReLU."""
    layers: list[Layer] = []
    for module in modules:
        kind = type(module).__name__
        if kind == "Linear" and module.bias is not None:
            linear = cast("nn.Linear", module)
            weights = linear.weight.detach().cpu().numpy().copy()
            bias = linear.bias.detach().cpu().numpy().copy()
            layers.append(Layer(weights.T, bias, "Identity"))
        elif kind in _ACTIVATIONS and layers and layers[-1].activation == "Identity":
            layers[-1] = layers[-1]._replace(activation=kind)
        else:
            return None
    return layers


def torch_policy(
    name: str, network: Any, masked: bool, trained_on: Scenario | None = None
) -> NetworkPolicy | None:
    """An SB3 policy network, compiled; or None if it is not one that we can read."""
    kind = type(network).__name__
    if kind == "ScorerPolicy":
        summary, head = network.action_net.export()
        return NetworkPolicy(name, summary, head, masked, trained_on)
    if kind == "DQNPolicy":
        extractor, modules = network.q_net.features_extractor, list(network.q_net.q_net)
    elif kind in ("ActorCriticPolicy", "MaskableActorCriticPolicy"):
        extractor = network.pi_features_extractor
        if not hasattr(network.mlp_extractor, "policy_net"):
            return None
        modules = [*network.mlp_extractor.policy_net, network.action_net]
    else:
        return None
    layers = plain_layers(modules)
    if type(extractor).__name__ != "FlattenExtractor" or layers is None or len(layers) < 2:
        return None
    last = layers.pop()
    head = np.column_stack(
        [last.weights.T, last.bias, np.zeros((len(last.bias), _EXTRA_FEATURES - 1))]
    )
    return NetworkPolicy(name, layers, head[None], masked, trained_on)
