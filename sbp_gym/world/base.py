"""What every world offers, and what it tells a policy that takes over its cluster."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

from sbp_gym.arrays import Floats
from sbp_gym.bound import Bound
from sbp_gym.cluster import (
    Books,
    BothBooks,
    Cluster,
    ConfigurationBooks,
    Dispatcher,
    Loads,
    MeasuredCluster,
    MeasuredDispatcher,
    Simulation,
    TabulatedCluster,
    TabulatedDispatcher,
)
from sbp_gym.cluster.moves import Desk
from sbp_gym.scenario import Scenario
from sbp_gym.workload import Script, Workload

TabulatedSimulation = Simulation[ConfigurationBooks | BothBooks]

_CHUNK_ALONE, _CHUNK_AMONG_MANY = 1024, 32
"""The events that a workload draws at a time. Many copies must share the processor's cache."""


def chunk_for(copies: int) -> int:
    return _CHUNK_ALONE if copies == 1 else _CHUNK_AMONG_MANY


def policy_seed(workload_seed: int) -> int:
    return workload_seed + 1


class Start(NamedTuple):
    """What a policy that works on configurations is told.

    Attributes:
        scenario: the model of the jobs.
        r: its scale. On a trace, that at which the scenario has the whole trace's load.
        cluster: as it is now.
        seed: for the policy's own draws.
    """

    scenario: Scenario
    r: float
    cluster: TabulatedCluster
    seed: int


class MeasuredStart(NamedTuple):
    """What a policy that works on measured load is told.

    Attributes:
        cluster: as it is now.
        resources: their names.
        budget: the mean cost allowed for each active server; zero under `forbidden`.
        moves: how many are allowed for each job placed.
        began: the time in the whole trace at which the cluster's clock starts.
        has_limits: false if the jobs' limits are really their true peaks.
        seed: for the policy's own draws.
        scan_up_to: with no more servers than this, it looks at every one for each decision.
        future: all the jobs. Only a policy that is labelled an oracle may read it.
    """

    cluster: MeasuredCluster
    resources: tuple[str, ...]
    budget: float
    moves: float
    began: float
    has_limits: bool
    seed: int
    scan_up_to: int
    future: Script


class Startable(Protocol):
    """A compiled policy, as a world sees it."""

    @property
    def measured(self) -> bool:
        """Whether it goes by measured load, where there is any."""

    def on_configurations(self, start: Start) -> TabulatedDispatcher: ...

    def on_load(self, start: MeasuredStart) -> MeasuredDispatcher: ...


class World(ABC):
    """Jobs, and the servers for them.

    Attributes:
        end: the time at which the jobs run out.
        bound_name: what the LP's value is, for these jobs.
    """

    end: float
    bound_name: str

    @property
    @abstractmethod
    def scenario(self) -> Scenario:
        """It gives the configurations."""

    @property
    @abstractmethod
    def r(self) -> float:
        """The scenario's scale."""

    @abstractmethod
    def simulations(self, copies: int, bound: Bound | None) -> TabulatedSimulation:
        """Independent copies, whose books have configurations. Regret needs a bound."""

    @abstractmethod
    def desk(self, cluster: Cluster[Books]) -> Desk | None:
        """One for moves on this cluster as it is now, if they are allowed."""

    @abstractmethod
    def measures_for(self, policy: Startable) -> bool:
        """Whether a policy will go by measured load here."""

    @abstractmethod
    def dispatcher(self, policy: Startable, cluster: Cluster[Books], seed: int) -> Dispatcher:
        """Start a policy on one of this world's clusters. ``seed`` is the workload's."""

    @abstractmethod
    def loads(self, cluster: TabulatedCluster) -> Loads:
        """Where a view of one of this world's clusters reads demands from."""

    def job_details(self, workload: Workload) -> dict[str, Floats]:
        """What an env's info holds on the waiting job, beyond its phase."""
        return {}
