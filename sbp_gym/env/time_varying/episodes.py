"""The episodes of ``SBPTimeVarying-v0``, whose servers are known by their configurations."""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np
from gymnasium.spaces import Box

from sbp_gym.bound import Bound, lower_bound
from sbp_gym.cluster import Dispatcher, Log, Runner, Totals, run_to_decision
from sbp_gym.cluster.phase_moves import PhaseQueue
from sbp_gym.cluster.simulate import NO_LAST_EVENT
from sbp_gym.env.actions import ESTIMATE
from sbp_gym.env.episodes import INFO_KEYS, Beginning, Episodes, check_memory
from sbp_gym.env.move_proposals import PhaseOffer, check_offer, phase_mover
from sbp_gym.env.observer import Observer
from sbp_gym.env.render import PricedTypes, Scene
from sbp_gym.env.stepping import Batch, Episode, Outcome, Reward
from sbp_gym.env.time_varying import occupancy
from sbp_gym.policies import BestFit
from sbp_gym.scenario import Scenario, jobs_through_cycle
from sbp_gym.support.arrays import Bools, repeated
from sbp_gym.support.errors import InputError, SolverError, check_choice, check_number
from sbp_gym.support.jit import kernel
from sbp_gym.workload import OUTSIDE, job_slots
from sbp_gym.world import World
from sbp_gym.world.base import TabulatedSimulation

_BYTES_PER_JOB, _BYTES_PER_SERVER, _BYTES_PER_CONFIGURATION, _BYTES_PER_EPISODE = 20, 12, 48, 1000
"""Rough sizes of an episode's arrays, by which a batch that is too large is refused."""
_WARM_UP_LIFETIMES = 3
"""How long best-fit runs a cluster for a warm start, in mean job lifetimes."""
_FIRST_LOG_ROOM = 64
"""How many events the log holds at first. It doubles whenever a step fills it."""


class TabulatedEpisodes(Episodes):
    """A batch of ``count`` episodes of ``SBPTimeVarying-v0``.

    ``observed`` is the scenario whose slots the observation has, if that is not the world's own.
    The other options are those of ``SBPEnv``.
    """

    rewards: tuple[str, ...] = "regret", "lagrangian", "servers"
    """The names of the rewards."""
    slots: tuple[str, ...] = ()
    """The name of each slot of an observation, where those are the same for every scenario."""

    def __init__(
        self,
        count: int,
        world: World,
        reward: str | None,
        horizon: float | None,
        start: str,
        offer: PhaseOffer | None = None,
        observed: Scenario | None = None,
    ) -> None:
        self.world = world
        scenario = world.scenario
        self._observed = observed or scenario
        self.has_moves = bool(self._observed.move_budget)
        check_offer(offer, self.has_moves)
        self.info_keys = "phase", "price", *INFO_KEYS
        self._is_warm = check_choice("start", start, ["warm", "empty"]) == "warm"
        self._warm_jobs = (world.r * jobs_through_cycle(scenario)[0]).tolist()
        reward = check_choice("reward", reward, self.rewards)
        lifetimes = math.inf if horizon is None else check_number("horizon", horizon, positive=True)
        self._duration = lifetimes * scenario.mean_lifetime
        self._best_fit: Dispatcher | None = None
        self._warmers: dict[int, Runner] = {}
        jobs = job_slots(scenario, world.r)
        servers = len(scenario.servers) * (jobs + 1)
        each = _BYTES_PER_EPISODE + _BYTES_PER_JOB * jobs + _BYTES_PER_SERVER * servers
        each += _BYTES_PER_CONFIGURATION * len(scenario.configurations)
        check_memory(count, each, f"r = {world.r:g}")
        bound = None if reward in ("servers", ESTIMATE) else lower_bound(scenario, world.r)
        batch = Batch(
            simulations=world.simulations(count, bound),
            observers=repeated(self._observer(Totals.one()[0]), count),
            episodes=Episode.zeros(count),
            outcomes=Outcome.zeros(count),
            reward=_weights(reward, scenario, bound),
            log=Log.allocate(0),
        )
        if self.has_moves:
            queues = PhaseQueue.allocate(jobs, servers, count)
            simulations = batch.simulations._replace(queue=queues)
            batch = batch._replace(simulations=simulations, movers=phase_mover(scenario, offer))
        super().__init__(batch, *self._spaces())

    def _observer(self, now: Totals) -> Observer:
        """A fresh observer, for a cluster whose totals are these."""
        return occupancy.Occupancy.of(self._observed, now, self.world.aim)

    def _spaces(self) -> tuple[Box, int]:
        """The observation space, and the number of actions."""
        return occupancy.space(self._observed), len(self._observed.configurations)

    def action_for(self, configuration: int) -> int:
        """The action that puts the first episode's job on a server in this configuration."""
        return configuration

    def __getstate__(self) -> dict[str, object]:
        return {**super().__getstate__(), "_warmers": {}}

    def start_log(self) -> None:
        """Start keeping each step's events in the log. Only a batch of one may do so."""
        if not len(self.batch.log.changes):
            self._use_log(Log.allocate(_FIRST_LOG_ROOM))

    def _begin(self, index: int, seed: int, rng: np.random.Generator) -> Beginning:
        simulation = self.simulation(index).without_moves()
        self.batch.log.length[0] = 0
        if self._is_warm:
            self._warm_up(index, seed, rng)
        else:
            simulation.restart(seed)
        if self.has_moves:  # So that the first job to wait is an arrival.
            _run_to_arrival(simulation, Log.allocate(0))
            self.simulation(index).queue.restart(simulation.cluster)
        totals = simulation.cluster.totals[0]
        end = min(totals.time + self._duration, self.world.end)
        return Beginning(self._observer(totals), end, self.world.scenario.mean_lifetime)

    def _warm_up(self, index: int, seed: int, rng: np.random.Generator) -> None:
        """Fill one episode's cluster by best-fit, and run it for a few lifetimes.

        The steady-state number of jobs arrive at once, so even long lives need little warm-up.
        """
        simulation = self.simulation(index).without_moves()
        simulation.restart(seed, [rng.poisson(mean) for mean in self._warm_jobs])
        if self._best_fit is None:
            self._best_fit = self.world.dispatcher(BestFit(), simulation.cluster, seed)
        if index not in self._warmers:
            self._warmers[index] = Runner(simulation, self._best_fit)
        scenario = self.world.scenario
        until = _WARM_UP_LIFETIMES * scenario.mean_lifetime
        if scenario.period:  # Episodes begin at any time of day.
            until += scenario.period * rng.random()
        self._warmers[index].run(until)

    def _resume(self, index: int) -> None:
        log = self.batch.log
        if 0 < len(log.changes) == log.length[0]:
            self._use_log(log.doubled())

    def has_run_out(self, index: int) -> bool:
        return bool(self.simulation(index).cluster.totals[0].time >= self.world.end)

    def masks(self) -> Bools:
        accounting = self.batch.simulations.cluster.accounting
        has_room = accounting.tables.has_room[self.batch.outcomes["phase"]]
        return np.asarray(np.logical_and(has_room, accounting.groups.sizes))

    def scene(self) -> Scene:
        scenario, cluster = self.world.scenario, self.simulation(0).cluster
        jobs = np.flatnonzero(cluster.jobs["phase"] != OUTSIDE)
        servers = cluster.jobs["server"][jobs]
        types = scenario.configurations.server_type[cluster.accounting.groups.by_server[servers]]
        prices = {name: server.price for name, server in scenario.servers.items()}
        return Scene(
            lifetimes=cluster.totals[0].time / scenario.mean_lifetime,
            resources=scenario.resources,
            kinds=tuple(scenario.phases),
            job_servers=servers,
            job_kinds=cluster.jobs["phase"][jobs],
            job_demands=self.world.loads(cluster).of_jobs(jobs),
            cost=cluster.totals[0].cost,
            budget=scenario.budget,
            floor=self._bound,
            floor_name=self.world.bound_name,
            fleet=None if list(prices.values()) == [1] else PricedTypes(prices, types),
        )

    @cached_property
    def _bound(self) -> float:
        """The LP's total price of servers, for rendering; or zero if the LP cannot be solved."""
        with suppress(InputError, SolverError):
            return lower_bound(self.world.scenario, self.world.r).price
        return 0.0


def _weights(reward: str, scenario: Scenario, bound: Bound | None) -> Reward:
    """The weights on the cluster's totals that give the named reward. Two need no bound."""
    if reward == ESTIMATE:
        return Reward(estimate=1.0)
    if bound is None:
        return Reward(rent_time=-1.0)
    if reward == "regret":
        return Reward(regret=-1.0)
    # The reward W* − W − η (H − εW) is W* − (1 − ηε) W − ηH.
    rent = 1 - bound.budget_price * (scenario.budget or 0.0)
    return Reward(
        time=bound.price,
        rent_time=-rent,
        cost_time=-bound.budget_price,
        placed=bound.move_price * (scenario.move_budget or 0.0),
        moves=-bound.move_price,
    )


@kernel
def _run_to_arrival(simulation: TabulatedSimulation, log: Log) -> None:
    """Run a simulation until an arriving job is waiting, without proposing any move."""
    run_to_decision(simulation, log, None, np.inf, NO_LAST_EVENT)
