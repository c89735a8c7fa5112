"""The world of a scenario: Markov jobs, with the books kept by configuration."""

import math
from typing import NamedTuple, cast

import numpy as np

from sbp_gym.arrays import Floats, Ints, copy_at
from sbp_gym.bound import Bound
from sbp_gym.cluster import (
    Books,
    Cluster,
    ConfigurationBooks,
    Dispatcher,
    Simulation,
    TabulatedCluster,
    new_cluster,
)
from sbp_gym.cluster.phase_desk import PhaseDesk
from sbp_gym.errors import check_scale
from sbp_gym.scenario import Scenario, ScenarioLike, load_scenario
from sbp_gym.workload import MarkovWorkload, job_slots
from sbp_gym.world.base import Start, Startable, World, chunk_for, policy_seed


class _PhaseLoads(NamedTuple):
    """Loads: a job uses what its phase does."""

    scenario: Scenario
    cluster: TabulatedCluster

    def of_server(self, server: int) -> Floats:
        configuration = self.cluster.books.shelves.by_server[server]
        return np.array(self.scenario.configurations.load[configuration])

    def of_jobs(self, jobs: Ints) -> Floats:
        return np.asarray(self.scenario.shares[self.cluster.jobs["phase"][jobs]])


class ModelledWorld(World):
    end = math.inf
    bound_name = "lower bound"

    def __init__(self, scenario: ScenarioLike, r: float) -> None:
        self._scenario = load_scenario(scenario)
        self._r = check_scale(r)

    @property
    def scenario(self) -> Scenario:
        return self._scenario

    @property
    def r(self) -> float:
        return self._r

    def simulations(self, copies: int, bound: Bound | None) -> Simulation[ConfigurationBooks]:
        jobs = job_slots(self.scenario, self.r)
        workload = MarkovWorkload.allocate(self.scenario, self.r, copies, chunk_for(copies))
        books = ConfigurationBooks.allocate(self.scenario, bound, jobs, copies)
        return Simulation(workload, new_cluster(books, jobs, copies))

    def desk(self, cluster: Cluster[Books]) -> PhaseDesk | None:
        if not self.scenario.move_budget:
            return None
        desk = copy_at(PhaseDesk.allocate(len(cluster.jobs), 1), 0)
        desk.restart(cast(Cluster[ConfigurationBooks], cluster))
        return desk

    def measures_for(self, policy: Startable) -> bool:
        return False

    def dispatcher(self, policy: Startable, cluster: Cluster[Books], seed: int) -> Dispatcher:
        ours = cast(TabulatedCluster, cluster)
        return policy.on_configurations(Start(self.scenario, self.r, ours, policy_seed(seed)))

    def loads(self, cluster: TabulatedCluster) -> _PhaseLoads:
        return _PhaseLoads(self.scenario, cluster)
