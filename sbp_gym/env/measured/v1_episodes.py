"""The episodes of ``SBPMeasured-v1``, in which each placement is paid for when it is made."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from gymnasium.spaces import Box

from sbp_gym.cluster import MeasuredCluster
from sbp_gym.cluster.decisions import NOBODY
from sbp_gym.cluster.hindsight import Hindsight, added_by, look
from sbp_gym.env.episodes import Beginning
from sbp_gym.env.measured import ranked
from sbp_gym.env.measured.candidates import Candidates, active_home
from sbp_gym.env.measured.prices import PriceFeedback, PriceOptions, PricesNow
from sbp_gym.env.measured.ranked import RankedCandidates
from sbp_gym.env.measured.v0_episodes import MeasuredEpisodes
from sbp_gym.env.move_proposals import JobOffer
from sbp_gym.env.observer import Observer
from sbp_gym.env.stepping import Episode, Reward
from sbp_gym.support.arrays import Array, Floats, Ints, Record, Records, Row
from sbp_gym.support.errors import InputError, check_choice
from sbp_gym.support.jit import bind, inlined, kernel
from sbp_gym.world import MeasuredStart
from sbp_gym.world.windows import Windows

HINDSIGHT = "hindsight"


class _LastPlacement(Record):
    """What one episode's info reports on its last placement, and on its waiting job.

    Attributes:
        time: the server time that the last placement added, in mean lifetimes.
        contention: the contention that it added, integrated over time in mean lifetimes.
        is_cut: whether the episode's end cuts the waiting job's life short.
    """

    time: float
    contention: float
    is_cut: bool


class _Pricing(NamedTuple):
    """All that is needed to work out one episode's costs in hindsight.

    Apart from ``hindsight``, its arrays are views of that episode's rows in the batch.

    Attributes:
        hindsight: reads the future of the episode's jobs.
        cluster: the episode's cluster.
        servers: (candidates,) the listed servers, each of which has an action.
        first_listed_action: the action of the first of those. If it is 1, action 0 opens a server,
            and NOBODY in the list is a masked action. If it is 0, NOBODY is a new server.
        prices: (1,) the present prices of contention and of a move.
        episode: (1,) the episode's state, which takes the charge for a placement.
        added: (1,) what the last placement added.
        labels: (actions, 2) the server time and the contention that each action would add.
        pays: whether the reward is "hindsight", so that a placement is charged what it adds.
    """

    hindsight: Hindsight
    cluster: MeasuredCluster
    servers: Ints
    first_listed_action: int
    prices: Records[PricesNow]
    episode: Records[Episode]
    added: Records[_LastPlacement]
    labels: Floats
    pays: bool


_BoundCalls = tuple[Callable[[int], None], Callable[[], None] | None]
"""The kernels ``_pay`` and ``_label``, bound to one episode's arrays.

The second is None in an env that gives no labels, so that it need not be compiled.
"""


class HindsightEpisodes(MeasuredEpisodes):
    """A batch of episodes of ``SBPMeasured-v1``, which also works out what each placement will
    cost.

    Recordings differ in size, so each episode's future is read by a kernel call of its own.

    Attributes:
        reward: the name of the reward.
    """

    slots = ranked.SLOTS
    rewards: tuple[str, ...] = (HINDSIGHT, "lagrangian", "servers")
    """The names of the rewards that can be chosen. The first is the default."""

    def __init__(
        self,
        count: int,
        sources: Sequence[Windows],
        reward: str | None,
        horizon: float | None,
        offer: JobOffer | None = None,
        prices: PriceOptions = PriceOptions(),  # noqa: B008
        labels: bool = False,
    ) -> None:
        if not isinstance(labels, bool):
            raise InputError(f"labels must be True or False, not {labels!r}")
        reward = self.rewards[0] if reward is None else reward
        self.reward = check_choice("reward", reward, self.rewards)
        self._pays = reward == HINDSIGHT
        self._price_options = prices
        self._has_labels = labels
        self._added = _LastPlacement.zeros(count)
        self._labels = np.zeros((count, self.action_count, 2))
        self._hindsights: dict[int, Hindsight] = {}
        self._calls: dict[int, _BoundCalls] = {}
        super().__init__(count, sources, reward, horizon, offer)

    def __getstate__(self) -> dict[str, object]:
        return {**super().__getstate__(), "_calls": {}}

    def _space(self) -> Box:
        return ranked.space()

    def _weights(self, reward: str) -> Reward:
        return Reward() if self._pays else super()._weights(reward)

    def _observer(self, cluster: MeasuredCluster, start: MeasuredStart | None) -> Observer:
        server_settings, usage = self._sources[0].server_settings, cluster.accounting.usage
        prices = PriceFeedback.of(
            self._price_options, self._budget, server_settings.moves, cluster.totals[0]
        )
        return RankedCandidates.of(Candidates.of(usage, start), prices, usage)

    @property
    def _candidates(self) -> Ints:
        return cast(RankedCandidates, self.batch.observers).plain.shortlist.servers

    @property
    def _feedback(self) -> PriceFeedback:
        """The feedback on the prices. Each array has a row for each episode."""
        return cast(RankedCandidates, self.batch.observers).prices

    @property
    def _prices(self) -> Records[PricesNow]:
        """(episodes, 1) each episode's present prices of contention and of a move."""
        return self._feedback.now

    def _begin(self, index: int, seed: int, rng: np.random.Generator) -> Beginning:
        beginning = super()._begin(index, seed, rng)
        recording, cluster = self.windows[index].world.recording, self.simulation(index).cluster
        warm_up = self._warm_up_time(index)
        arrivals = np.searchsorted(recording.arrivals["time"], warm_up, "right") if warm_up else 0
        self._hindsights[index] = Hindsight.of(recording, cluster, int(arrivals))
        self._calls.pop(index, None)
        self._added[index] = _LastPlacement.one()[0]
        return beginning

    def _bind(self, index: int) -> _BoundCalls:
        """Bind the kernels ``_pay`` and ``_label`` to one episode's arrays, and keep the calls."""
        row = slice(index, index + 1)
        pricing = _Pricing(
            hindsight=self._hindsights[index],
            cluster=self.simulation(index).cluster,
            servers=self._candidates[index],
            first_listed_action=self.first_listed_action,
            prices=self._prices[Row(index)],
            episode=self.batch.episodes[row],
            added=self._added[row],
            labels=self._labels[index],
            pays=self._pays,
        )
        label = bind(_label, pricing) if self._has_labels else None
        self._calls[index] = bind(_pay, pricing, 0), label
        return self._calls[index]

    def step(self, first: int, end: int, actions: Ints, observations: Floats, masks: Ints) -> None:
        calls = [self._calls.get(index) or self._bind(index) for index in range(first, end)]
        for (pay, _), action in zip(calls, actions[first:end].tolist(), strict=True):
            pay(action)
        super().step(first, end, actions, observations, masks)
        for _, label in calls:
            if label:
                label()

    def step_alone(self, action: int) -> tuple[Floats, Ints, tuple[Any, ...]]:
        pay, label = self._calls.get(0) or self._bind(0)
        pay(action)
        returned = super().step_alone(action)
        if label:
            label()
        return returned

    def details(self) -> dict[str, Array]:
        details = {
            "added_time": self._added["time"].copy(),
            "added_contention": self._added["contention"].copy(),
            "contention_price": self._prices["contention"][:, 0].copy(),
            "move_price": self._prices["move"][:, 0].copy(),
        }
        if self._has_labels:
            details |= {HINDSIGHT: self._labels.copy(), "is_cut": self._added["is_cut"].copy()}
        return details


@kernel
def _pay(pricing: _Pricing, action: int) -> None:
    """Charge the episode for an action that is about to be taken."""
    episode, totals, added = pricing.episode[0], pricing.cluster.totals[0], pricing.added[0]
    job = look(pricing.hindsight, pricing.cluster) if episode.has_job else NOBODY
    added.time = added.contention = 0.0
    if job == NOBODY:
        return
    server, is_masked = _server_of(pricing, action)
    # A move that is declined adds nothing.
    if totals.is_moving and (is_masked or server == active_home(pricing.cluster)):
        return
    time, contention = added_by(pricing.hindsight, pricing.cluster, job, server)
    time_back, contention_back = _refund(pricing, job)
    added.time = (time - time_back) / episode.lifetime
    added.contention = (contention - contention_back) / episode.lifetime
    if pricing.pays:
        prices = pricing.prices[0]
        episode.charge = added.time + prices.contention * added.contention
        episode.charge += prices.move * totals.is_moving


@kernel
def _label(pricing: _Pricing) -> None:
    """Write in ``pricing.labels`` the server time and contention that each action would add."""
    job, lifetime = look(pricing.hindsight, pricing.cluster), pricing.episode[0].lifetime
    for action in range(len(pricing.labels)):
        pricing.labels[action, 0] = pricing.labels[action, 1] = 0.0
    recording = pricing.hindsight.recording
    pricing.added[0].is_cut = job == NOBODY or recording.jobs[job].end >= recording.duration
    if job == NOBODY:
        return
    time_back, contention_back = _refund(pricing, job)
    for action in range(len(pricing.labels)):
        server, is_masked = _server_of(pricing, action)
        if not is_masked:
            time, contention = added_by(pricing.hindsight, pricing.cluster, job, server)
            pricing.labels[action, 0] = (time - time_back) / lifetime
            pricing.labels[action, 1] = (contention - contention_back) / lifetime


@inlined
def _server_of(pricing: _Pricing, action: int) -> tuple[int, bool]:
    """The server that an action stands for, or NOBODY for a new one; and whether it is masked."""
    if action < pricing.first_listed_action:
        return NOBODY, False
    server = int(pricing.servers[action - pricing.first_listed_action])
    return server, server == NOBODY and pricing.first_listed_action > 0


@inlined
def _refund(pricing: _Pricing, job: int) -> tuple[float, float]:
    """The server time and the contention that putting a lifted job back would add.

    The job has been charged for those already, so a move is refunded them. For an arrival, both are
    0.
    """
    if not pricing.cluster.totals[0].is_moving:
        return 0.0, 0.0
    return added_by(pricing.hindsight, pricing.cluster, job, active_home(pricing.cluster))
