"""The world of a scenario: Markov jobs, with the accounting by configuration."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple, cast

import numpy as np

from sbp_gym.bound import Bound, lower_bound
from sbp_gym.cluster import (
    Accounting,
    Cluster,
    ConfigurationAccounting,
    Dispatcher,
    Simulation,
    TabulatedCluster,
    new_cluster,
)
from sbp_gym.cluster.phase_moves import PhaseQueue
from sbp_gym.scenario import Scenario, ScenarioLike, load_scenario
from sbp_gym.support.arrays import Floats, Ints, copy_at
from sbp_gym.support.errors import check_scale
from sbp_gym.workload import MarkovWorkload, job_slots
from sbp_gym.world.base import EpisodeSettings, Start, Startable, World, chunk_for, policy_seed


class _PhaseLoads(NamedTuple):
    """Gives the loads of servers and jobs in a scenario, where a job's phase decides its demand.

    It implements ``Loads``. Every amount is a share of the server's capacity.
    """

    scenario: Scenario
    cluster: TabulatedCluster

    def of_server(self, server: int) -> Floats:
        configuration = self.cluster.accounting.groups.by_server[server]
        return np.array(self.scenario.configurations.load[configuration])

    def of_jobs(self, jobs: Ints) -> Floats:
        placements = self.cluster.jobs[jobs]
        configurations = self.cluster.accounting.groups.by_server[placements["server"]]
        types = self.scenario.configurations.server_type[configurations]
        return np.asarray(self.scenario.shares_by_type[types, placements["phase"]])


class ModelledWorld(World):
    """An endless world whose jobs are drawn from a scenario's Markov model, at the scale r."""

    end = math.inf
    bound_name = "lower bound"
    scoring_reward = "regret"

    def __init__(self, scenario: ScenarioLike, r: float, aim: float = 1.0) -> None:
        self._scenario = load_scenario(scenario)
        self._r = check_scale(r)
        self.aim = aim
        self.moves = self._scenario.move_budget or 0.0

    @property
    def scenario(self) -> Scenario:
        return self._scenario

    @property
    def r(self) -> float:
        return self._r

    def simulations(self, copies: int, bound: Bound | None) -> Simulation[ConfigurationAccounting]:
        jobs = job_slots(self.scenario, self.r)
        workload = MarkovWorkload.allocate(self.scenario, self.r, copies, chunk_for(copies))
        accounting = ConfigurationAccounting.allocate(self.scenario, bound, jobs, copies)
        return Simulation(workload, new_cluster(accounting, jobs, copies))

    def simulation_for(self, policy: Startable) -> Simulation[ConfigurationAccounting]:
        return copy_at(self.simulations(1, lower_bound(self.scenario, 1)), 0)

    def with_moves(self, simulation: Simulation[Any]) -> Simulation[Any]:
        if not self.moves:
            return simulation
        cluster = simulation.cluster
        queues = PhaseQueue.allocate(len(cluster.jobs), len(cluster.accounting.groups.by_server), 1)
        return simulation._replace(queue=copy_at(queues, 0))

    def episode_settings(self, asked: EpisodeSettings, given: Collection[str]) -> EpisodeSettings:
        return asked._replace(reward=asked.reward or "regret")

    def measures_for(self, policy: Startable) -> bool:
        return False

    def dispatcher(self, policy: Startable, cluster: Cluster[Accounting], seed: int) -> Dispatcher:
        ours = cast(TabulatedCluster, cluster)
        start = Start(self.scenario, self.r, ours, policy_seed(seed), self.aim)
        return policy.on_configurations(start)

    def loads(self, cluster: TabulatedCluster) -> _PhaseLoads:
        return _PhaseLoads(self.scenario, cluster)
