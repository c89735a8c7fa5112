"""The episodes of ``SBPTimeVarying-v0``, whose servers are known by their configurations."""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from sbp_gym.arrays import Bools, repeated
from sbp_gym.bound import Bound, lower_bound
from sbp_gym.cluster import Budget, Dispatcher, Log, Totals, run
from sbp_gym.env.episodes import Beginning, Episodes, check_memory
from sbp_gym.env.observers import occupancy
from sbp_gym.env.render import Scene
from sbp_gym.env.stepping import Batch, Episode, Outcome, Reward
from sbp_gym.errors import InputError, SolverError, check_choice, check_number
from sbp_gym.policies import BestFit
from sbp_gym.scenario import Scenario
from sbp_gym.workload import OUTSIDE, job_slots
from sbp_gym.world import World
from sbp_gym.world.base import TabulatedSimulation

_BYTES_PER_JOB, _BYTES_PER_CONFIGURATION, _BYTES_PER_EPISODE = 32, 48, 1000
_WARM_UP_LIFETIMES = 3
_FIRST_LOG_ROOM = 64


class TabulatedEpisodes(Episodes):
    info_keys = "phase", "servers", "cost", "elapsed", "invalid_action"

    def __init__(
        self, count: int, world: World, reward: str, horizon: float | None, start: str
    ) -> None:
        self.world = world
        scenario = world.scenario
        self._is_warm = check_choice("start", start, ["warm", "empty"]) == "warm"
        self._warm_jobs = (world.r * scenario.mean_jobs).tolist()
        check_choice("reward", reward, ["regret", "lagrangian", "servers"])
        lifetimes = math.inf if horizon is None else check_number("horizon", horizon, positive=True)
        self._duration = lifetimes * scenario.mean_lifetime
        self._budget = Budget.of(scenario)
        self._best_fit: Dispatcher | None = None
        each = _BYTES_PER_EPISODE + _BYTES_PER_JOB * job_slots(scenario, world.r)
        each += _BYTES_PER_CONFIGURATION * len(scenario.configurations)
        check_memory(count, each, f"r = {world.r:g}")
        bound = None if reward == "servers" else lower_bound(scenario, world.r)
        batch = Batch(
            simulations=world.simulations(count, bound),
            observers=repeated(occupancy.Occupancy.of(self._budget, Totals.one()[0]), count),
            episodes=Episode.zeros(count),
            outcomes=Outcome.zeros(count),
            reward=_weights(reward, scenario, bound),
            log=Log.allocate(0),
        )
        super().__init__(batch, occupancy.space(scenario), len(scenario.configurations))

    def start_log(self) -> None:
        """From now on, keep each step's events. This is for a batch of one."""
        if not len(self.batch.log.changes):
            self.batch = self.batch._replace(log=Log.allocate(_FIRST_LOG_ROOM))

    def _begin(self, index: int, seed: int, rng: np.random.Generator) -> Beginning:
        simulation = self.simulation(index)
        self.batch.log.length[0] = 0
        if self._is_warm:
            self._warm_up(simulation, seed, rng)
        else:
            simulation.restart(seed)
        totals = simulation.cluster.totals[0]
        end = min(totals.time + self._duration, self.world.end)
        observer = occupancy.Occupancy.of(self._budget, totals)
        return Beginning(observer, end, self.world.scenario.mean_lifetime)

    def _warm_up(
        self, simulation: TabulatedSimulation, seed: int, rng: np.random.Generator
    ) -> None:
        """The steady-state number of jobs come at once, so even long lives need little warm-up."""
        simulation.restart(seed, [rng.poisson(mean) for mean in self._warm_jobs])
        if self._best_fit is None:
            self._best_fit = self.world.dispatcher(BestFit(), simulation.cluster, seed)
        run(simulation, self._best_fit, _WARM_UP_LIFETIMES * self.world.scenario.mean_lifetime)

    def _resume(self, index: int) -> None:
        log = self.batch.log
        if 0 < len(log.changes) == log.length[0]:
            self.batch = self.batch._replace(log=log.doubled())

    def has_run_out(self, index: int) -> bool:
        return bool(self.simulation(index).cluster.totals[0].time >= self.world.end)

    def masks(self) -> Bools:
        books = self.batch.simulations.cluster.books
        has_room = books.tables.has_room[self.batch.outcomes["phase"]]
        return np.asarray(np.logical_and(has_room, books.shelves.sizes))

    def scene(self) -> Scene:
        scenario, cluster = self.world.scenario, self.simulation(0).cluster
        jobs = np.flatnonzero(cluster.jobs["phase"] != OUTSIDE)
        return Scene(
            lifetimes=cluster.totals[0].time / scenario.mean_lifetime,
            resources=tuple(scenario.capacity),
            kinds=tuple(scenario.phases),
            job_servers=cluster.jobs["server"][jobs],
            job_kinds=cluster.jobs["phase"][jobs],
            job_demands=self.world.loads(cluster).of_jobs(jobs),
            cost=cluster.totals[0].cost,
            budget=scenario.budget,
            floor=self._bound,
            floor_name=self.world.bound_name,
        )

    @cached_property
    def _bound(self) -> float:
        with suppress(InputError, SolverError):
            return lower_bound(self.world.scenario, self.world.r).servers
        return 0.0


def _weights(reward: str, scenario: Scenario, bound: Bound | None) -> Reward:
    if bound is None:
        return Reward(server_time=-1.0)
    if reward == "regret":
        return Reward(regret=-1.0)
    rent = 1 - bound.budget_price * (scenario.budget or 0.0)
    return Reward(time=bound.servers, server_time=-rent, cost_time=-bound.budget_price)
