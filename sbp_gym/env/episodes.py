"""A batch of episodes on the compiled cluster. The single env is a batch of one."""

import math
from collections.abc import Callable

import numpy as np
from gymnasium.spaces import Discrete

from sbp_gym.arrays import Bools, Floats, Ints, Row
from sbp_gym.bound import Bound, lower_bound
from sbp_gym.cluster import Budget, Dispatcher, Log, Overspend, run, waiting_job
from sbp_gym.env.observers import OBSERVERS
from sbp_gym.env.observers.protocol import spending_now
from sbp_gym.env.stepping import ANY_SERVER, Batch, Episode, Outcome, Reward, step_range
from sbp_gym.errors import InputError, check_choice, check_number
from sbp_gym.jit import specialise
from sbp_gym.policies import BestFit
from sbp_gym.scenario import Scenario
from sbp_gym.workload import draw_seed, job_slots
from sbp_gym.world import World
from sbp_gym.world.base import TabulatedSimulation

_MAX_BYTES = 4e9
_BYTES_PER_JOB, _BYTES_PER_CONFIGURATION, _BYTES_PER_EPISODE = 32, 48, 1000
_WARM_UP_LIFETIMES = 3
_FIRST_LOG_ROOM = 64


class Episodes:
    """Checks the environment's arguments, owns the arrays, and calls the kernel."""

    def __init__(
        self,
        count: int,
        world: World,
        reward: str,
        horizon: float | None,
        start: str,
        *,
        logged: bool = False,
        observer: str = "occupancy",
    ) -> None:
        self.world = world
        scenario = world.scenario
        self._is_warm = check_choice("start", start, ["warm", "empty"]) == "warm"
        self._warm_jobs = (world.r * scenario.mean_jobs).tolist()
        check_choice("reward", reward, ["regret", "lagrangian", "servers"])
        lifetimes = math.inf if horizon is None else check_number("horizon", horizon, positive=True)
        self._duration = lifetimes * scenario.mean_lifetime
        self._budget = Budget.of(scenario)
        _check_memory(count, world)
        bound = None if reward == "servers" else lower_bound(scenario, world.r)
        self.batch = Batch(
            simulations=world.simulations(count, bound),
            episodes=Episode.zeros(count),
            overspends=Overspend.zeros(count),
            outcomes=Outcome.zeros(count),
            observer=OBSERVERS[observer],
            reward=_weights(reward, scenario, bound),
            log=Log.allocate(_FIRST_LOG_ROOM if logged else 0),
        )
        actions = self.batch.observer.actions(scenario)
        self.observation_space = self.batch.observer.space(scenario)
        self.action_space: Discrete[np.int64] = Discrete(actions)
        self._shapes = (count, *self.observation_space.shape), (count, actions)
        self._no_actions = np.zeros(count, np.int64)
        self._step: Callable[..., int] | None = None
        self._best_fit: Dispatcher | None = None
        self._members: dict[int, TabulatedSimulation] = {}

    def __getstate__(self) -> dict[str, object]:
        """Without the views, which would not share the copied arrays."""
        return {**vars(self), "_step": None, "_members": {}}

    def simulation(self, index: int) -> TabulatedSimulation:
        """One episode's, as a view."""
        if index not in self._members:
            self._members[index] = self.batch.simulations.copy_at(Row(index))
        return self._members[index]

    def outputs(self) -> tuple[Floats, Ints]:
        """Fresh arrays for every episode's observation and mask."""
        return np.empty(self._shapes[0], np.float32), np.empty(self._shapes[1], np.int8)

    def reset(self, index: int, rng: np.random.Generator, observations: Floats, masks: Ints) -> int:
        """Start one episode afresh, fill in its row of the outputs, and return its seed."""
        simulation, seed = self.simulation(index), draw_seed(rng)
        if self._is_warm:
            self._warm_up(simulation, seed, rng)
        else:
            simulation.restart(seed)
        totals = simulation.cluster.totals[0]
        end = min(totals.time + self._duration, self.world.end)
        self.batch.episodes[index] = Episode.one(server=ANY_SERVER, end=end)[0]
        self.batch.overspends[index] = self._budget.overspend(totals)[0]
        self.step(index, index + 1, self._no_actions, observations, masks)
        first = self.batch.outcomes[index]
        self.batch.outcomes[index] = Outcome.one(servers=first.servers, phase=first.phase)[0]
        return seed

    def _warm_up(
        self, simulation: TabulatedSimulation, seed: int, rng: np.random.Generator
    ) -> None:
        """The steady-state number of jobs come at once, so even long lives need little warm-up."""
        simulation.restart(seed, [rng.poisson(mean) for mean in self._warm_jobs])
        if self._best_fit is None:
            self._best_fit = self.world.dispatcher(BestFit(), simulation.cluster, seed)
        run(simulation, self._best_fit, _WARM_UP_LIFETIMES * self.world.scenario.mean_lifetime)

    def step(self, first: int, end: int, actions: Ints, observations: Floats, masks: Ints) -> None:
        """Step a range of episodes. The int64 actions must be within the action space."""
        if self._step is None:
            self._step = specialise(
                step_range, self.batch, first, end, actions, observations, masks
            )
        while (first := self._step(self.batch, first, end, actions, observations, masks)) < end:
            log = self.batch.log
            if 0 < len(log.changes) == log.length[0]:
                self.batch = self.batch._replace(log=log.doubled())

    def observe(self, observations: Floats, masks: Ints) -> None:
        """Fill in the outputs again, without stepping."""
        batch = self.batch
        for index, episode in enumerate(batch.episodes):
            workload, cluster = self.simulation(index)
            spending = spending_now(batch.overspends[index], cluster.totals[0], episode.debt)
            job = waiting_job(workload)
            batch.observer.write(cluster, job, spending, observations[index], masks[index])

    def masks(self) -> Bools:
        """(episodes, actions): which are possible now."""
        books = self.batch.simulations.cluster.books
        has_room = books.tables.has_room[self.batch.outcomes["phase"]]
        return np.asarray(np.logical_and(has_room, books.shelves.sizes))


def _weights(reward: str, scenario: Scenario, bound: Bound | None) -> Reward:
    lifetime = scenario.mean_lifetime
    if bound is None:
        return Reward(lifetime, server_time=-1.0)
    if reward == "regret":
        return Reward(lifetime, regret=-1.0)
    rent = 1 - bound.budget_price * (scenario.budget or 0.0)
    return Reward(lifetime, time=bound.servers, server_time=-rent, cost_time=-bound.budget_price)


def _check_memory(count: int, world: World) -> None:
    each = _BYTES_PER_EPISODE + _BYTES_PER_JOB * job_slots(world.scenario, world.r)
    each += _BYTES_PER_CONFIGURATION * len(world.scenario.configurations)
    if count * each > _MAX_BYTES:
        raise InputError(
            f"num_envs = {count} at r = {world.r:g} needs about {count * each / 1e9:.3g} GB, "
            f"and the limit is {_MAX_BYTES / 1e9:g} GB"
        )
