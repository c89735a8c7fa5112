"""Runs feed-forward agents inside the compiled simulator, a hundred times faster than torch."""

import math
from typing import Any, NamedTuple, cast

import numpy as np

from sbp_gym.agent.spaces import MeasuredSpaces, MisfitError, spaces_for
from sbp_gym.cluster import Cluster, Dispatcher, choose
from sbp_gym.cluster.phase_moves import phase_to_lift
from sbp_gym.cluster.sample_moves import mark_jobs
from sbp_gym.env.actions import CANDIDATES
from sbp_gym.env.move_proposals import NoProposals, UsualProposals, phase_mover
from sbp_gym.env.observer import MASKED, Observer, decode, fallback, write
from sbp_gym.env.time_varying.candidates import CandidateObserver
from sbp_gym.env.time_varying.occupancy import DEBT, IS_MOVE, MOVE_DEBT, RATE, SMALLNESS, Occupancy
from sbp_gym.policies import Policy
from sbp_gym.scenario import Scenario
from sbp_gym.support.arrays import Floats, Ints, Record, Records
from sbp_gym.support.jit import inlined, kernel
from sbp_gym.support.jit.dense import activate, layer_sums, padded, unit_sum
from sbp_gym.support.layers import ACTIVATIONS, Layer
from sbp_gym.workload import Job
from sbp_gym.world import MeasuredStart, Start, needs_a_trace

_EXTRA_FEATURES = 7
"""How many inputs a Network's head has beyond the last layer's output. ``Network`` lists them."""
_NO_BIAS = np.float32(0)
"""The head has no biases, since one of its features is 1. The type keeps its sums in float32."""
_SMALL_CLUSTER = 25
"""The number of servers up to about which agents are trained."""
_LEAST_SMALLNESS = 1e-6
"""A floor on the slot SMALLNESS, so that the cluster's size that is read from it stays finite."""


def head_of(last: Layer) -> Floats:
    """Convert a network's last, linear layer to a Network's head, of shape (1, actions, features).

    The head is the same for every phase. The layer's bias weighs the constant feature, and the
    other extra features get weights of zero.
    """
    unused = np.zeros((len(last.bias), _EXTRA_FEATURES - 1))
    return np.column_stack([last.weights.T, last.bias, unused])[None]


class _Tally(Record):
    """How many decisions a network has made, and in how many it chose a masked action."""

    decisions: float
    invalid_actions: float


class Network(NamedTuple):
    """A feed-forward network as a compiled dispatcher: it observes the cluster, and picks a server.

    The layers are padded with zeros to one width, so that they fit in one array. That width is
    a whole number of the blocks in which ``layer_sums`` works.

    Attributes:
        observer: writes the observation, and turns an action into a server, as in the env.
        weights: (layers, inputs, outputs) the weights of the layers before the head.
        biases: (layers, outputs) the biases of those layers.
        widths: (layers + 1,) the true width of each layer's input, and of the last one's output.
        activations: (layers,) each layer's code in ACTIVATIONS.
        head: (phases or 1, actions, features) the weights of the logits. The features are the last
            layer's output; then 1, the slots RATE and DEBT, and the cube of a positive DEBT; and
            then the first three of those again, times the cluster's *growth*. That is zero in a
            small cluster, and rises as the fourth root of its size.
        staying: (phases, actions, 2) or empty. For the action that declines a proposed move, the
            weights of 1 and of the slot MOVE_DEBT in its logit.
        mover: the env's rule for proposing running jobs to be moved.
        is_offered: whether the observation shows such proposals. If not, all are declined.
        masked: whether the network skips the actions that are not possible.
        signals: (layers + 1, width) working space. Row n is the input of layer n.
        listed: (width,) working space for ``layer_sums``.
        mask: (actions,) 1 for each action that is possible for the waiting job.
        tally: (1,) the counts of its decisions so far.
    """

    observer: Observer
    weights: Floats
    biases: Floats
    widths: Ints
    activations: Ints
    head: Floats
    staying: Floats
    mover: Any
    is_offered: bool
    masked: bool
    signals: Floats
    listed: Ints
    mask: Ints
    tally: Records[_Tally]

    def choose(self, cluster: Cluster[Any], job: Job) -> int:
        write(self.observer, cluster, job, self.signals[0][: self.widths[0]], self.mask)
        best = _best_action(self, min(job.phase, len(self.head) - 1))
        server = decode(self.observer, cluster, job, best)
        self.tally[0].decisions += 1
        self.tally[0].invalid_actions += server == MASKED
        return fallback(self.observer, cluster, job) if server == MASKED else server

    def rehome(self, cluster: Cluster[Any], job: Job) -> int:
        """Choose the server for a running job that is proposed for a move. It may be its own."""
        return choose(self, cluster, job) if self.is_offered else int(cluster.totals[0].home)

    def phase_to_lift(self, cluster: Cluster[Any], server: int) -> int:
        return phase_to_lift(self.mover, cluster, server)

    def mark_jobs(self, cluster: Cluster[Any], marks: Ints) -> bool:
        return mark_jobs(self.mover, cluster, marks)

    def shortfall(self, observation: Floats, mask: Ints, action: int) -> float:
        """The gap between the logit of ``action`` and that of the action which this network takes.

        It is zero if they are the same action. It is infinite if ``action`` is out of range, or if
        the gap is not a finite number.
        """
        if not 0 <= action < len(self.mask):
            return math.inf
        self.signals[0, : len(observation)] = observation
        self.mask[:] = mask
        phase = int(observation[: len(self.head)].argmax())
        gap = _shortfall(self, phase, action)
        return gap if math.isfinite(gap) else math.inf


@inlined
def _best_action(state: Network, phase: int) -> int:
    """Run the network on the observation in ``state.signals[0]``, and return its best action."""
    for layer in range(len(state.activations)):
        _run_layer(state, layer)
    observation = state.signals[0][: state.widths[0]]
    features, width = state.signals[-1], state.widths[-1]
    # The head's extra features follow the last layer's output, in the order that Network gives.
    features[width] = 1
    features[width + 1] = observation[RATE]
    features[width + 2] = observation[DEBT]
    features[width + 3] = max(observation[DEBT], 0) ** 3
    # SMALLNESS is 1 / √(1 + servers), so its inverse square is about the number of servers.
    relative_size = max(observation[SMALLNESS], _LEAST_SMALLNESS) ** -2 / _SMALL_CLUSTER
    growth = max(math.sqrt(math.sqrt(relative_size)) - 1, 0.0)
    for feature in range(width, width + 3):
        features[feature + 4] = growth * features[feature]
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
    """Apply one layer to its row of ``state.signals``, and write the result in the next row."""
    inputs, units = state.signals[layer][: state.widths[layer]], state.widths[layer + 1]
    sums = state.signals[layer + 1][: padded(units)]
    layer_sums(sums, state.biases[layer], inputs, state.weights[layer], state.listed)
    activate(sums[:units], state.activations[layer])


@inlined
def _logit(state: Network, phase: int, action: int) -> float:
    """The logit of one action, from the features that ``_best_action`` has left in the signals."""
    logit = unit_sum(_NO_BIAS, state.signals[-1], state.head[phase, action])
    if len(state.staying):
        observation = state.signals[0][: state.widths[0]]
        # The one-hot slots just before IS_MOVE mark the action that puts the job back.
        if observation[IS_MOVE - len(state.mask) + action]:
            weights = state.staying[phase, action]
            logit += weights[0] + weights[1] * observation[MOVE_DEBT]
    return float(logit)


@kernel
def _shortfall(state: Network, phase: int, action: int) -> float:
    best = _best_action(state, phase)
    return abs(_logit(state, phase, best) - _logit(state, phase, action))


class NetworkPolicy(Policy):
    """A compiled policy that takes the action to which a feed-forward network gives the top logit.

    Args:
        name: the policy's name in results and messages.
        layers: the layers before the head.
        head: (phases or 1, actions, features) the weights of the logits, as in ``Network``.
        masked: whether to skip the actions that are not possible.
        trained_on: the scenario that it was trained on, if known. A scenario with other
            configurations is then refused, with a message that says how they differ.
        measured: whether the network is for an env on measured load.
        staying: (phases, actions, 2) the extra weights for declining a move, as in ``Network``.
    """

    moves = True

    def __init__(
        self,
        name: str,
        layers: list[Layer],
        head: Floats,
        masked: bool = True,
        trained_on: Scenario | None = None,
        *,
        measured: bool = False,
        staying: Floats | None = None,
    ) -> None:
        self._staying = np.array(
            np.zeros((0, 0, 2)) if staying is None else staying, np.float32, order="C"
        )
        self.name = name
        self.measured = measured
        self._layers = layers
        self._head = np.array(head, np.float32, order="C")
        self._masked = masked
        self._trained_on = trained_on
        last_width = head.shape[-1] - _EXTRA_FEATURES
        self._widths = [*(len(layer.weights) for layer in layers), last_width]

    def on_configurations(self, start: Start) -> Network:
        if self.measured:
            raise needs_a_trace(self.name)
        if self._trained_on:
            _check_same_table(self.name, self._trained_on, start.scenario)
        spaces = spaces_for(self.name, self._widths[0], self._head.shape[1], start.scenario)
        seen = start.scenario.steady if spaces.steady else start.scenario
        now = start.cluster.totals[0]
        observer: Observer = (
            CandidateObserver.of(seen, start.r, now, start.aim)
            if spaces.form == CANDIDATES
            else Occupancy.of(seen, now, start.aim)
        )
        return self._network(
            observer, phase_mover(seen, None) if seen.move_budget else NoProposals()
        )

    def on_load(self, start: MeasuredStart) -> Network:
        spaces = spaces_for(self.name, self._widths[0], self._head.shape[1], scenario=None)
        mover = UsualProposals.of(start.cluster.accounting.usage) if start.moves else NoProposals()
        return self._network(cast(MeasuredSpaces, spaces).observer(start), mover)

    def counters(self, dispatcher: Dispatcher) -> dict[str, float]:
        if self._masked:  # It cannot choose a masked action, so there is nothing to report.
            return {}
        tally = cast(Network, dispatcher).tally.item(0)
        return dict(zip(_Tally.dtype.names or (), tally, strict=True))

    def _network(self, observer: Observer, mover: object) -> Network:
        """Pack the layers into padded arrays, and allocate the working space for one run."""
        layers, widths = self._layers, self._widths
        most_units = padded(max(widths[1:], default=0))
        weights = np.zeros((len(layers), max(widths), most_units), np.float32)
        biases = np.zeros((len(layers), most_units), np.float32)
        for number, layer in enumerate(layers):
            weights[number, : widths[number], : widths[number + 1]] = layer.weights
            biases[number, : widths[number + 1]] = layer.bias
        return Network(
            observer,
            weights,
            biases,
            np.array(widths),
            np.array([ACTIVATIONS[layer.activation] for layer in layers], np.int64),
            self._head,
            self._staying,
            mover,
            not isinstance(mover, NoProposals),
            self._masked,
            signals=np.zeros(
                (len(widths), max(widths[0], most_units) + _EXTRA_FEATURES), np.float32
            ),
            listed=np.zeros(max(widths), np.int64),
            mask=np.zeros(self._head.shape[1], np.int8),
            tally=_Tally.one(),
        )


def _check_same_table(name: str, trained_on: Scenario, scenario: Scenario) -> None:
    """Raise MisfitError unless both scenarios have the same configurations, in the same order."""
    tables = trained_on.configurations, scenario.configurations
    old, new = (np.column_stack([one.server_type, one.counts]) for one in tables)
    if not np.array_equal(old, new):
        was, now = (
            f"{one.name} has {len(one.phases)} phases, max_jobs = "
            f"{', '.join(str(server.max_jobs) for server in one.servers.values())} and "
            f"{len(one.configurations)} configurations"
            for one in (trained_on, scenario)
        )
        raise MisfitError(f"{name} was trained on other configurations: {was}, but {now}")
