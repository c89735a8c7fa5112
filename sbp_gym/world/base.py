"""The interface of a world, and what a world tells a policy that starts on its cluster."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any, NamedTuple, Protocol

from sbp_gym.bound import Bound
from sbp_gym.cluster import (
    Accounting,
    Cluster,
    ConfigurationAccounting,
    Dispatcher,
    DualAccounting,
    Loads,
    MeasuredCluster,
    MeasuredDispatcher,
    Simulation,
    TabulatedCluster,
    TabulatedDispatcher,
)
from sbp_gym.scenario import Scenario
from sbp_gym.support.arrays import Floats
from sbp_gym.support.errors import InputError
from sbp_gym.workload import Recording
from sbp_gym.workload.amounts import TraceUnits

TabulatedSimulation = Simulation[ConfigurationAccounting | DualAccounting]
"""A simulation whose accounting knows each server's configuration."""

_CHUNK_ALONE, _CHUNK_AMONG_MANY = 1024, 32
"""How many events a workload draws at a time, when it runs alone and when it is one of many copies.
The second is small because the copies must share the processor's cache."""


def chunk_for(copies: int) -> int:
    """The events that each workload draws at a time, when ``copies`` of it run side by side."""
    return _CHUNK_ALONE if copies == 1 else _CHUNK_AMONG_MANY


def policy_seed(workload_seed: int) -> int:
    """The seed for a policy's own random draws, which must differ from the workload's."""
    return workload_seed + 1


class Start(NamedTuple):
    """What a policy is given when it starts a run in which servers are known by configuration.

    Attributes:
        scenario: the model of the jobs.
        r: the scale, which multiplies the scenario's arrival rates. On a trace, it is the scale at
            which the scenario has the whole trace's mean load.
        cluster: the cluster that the policy takes over, which may already hold jobs.
        seed: the seed for the policy's own random draws.
        aim: the share of each budget that the policy's feedback should spend.
    """

    scenario: Scenario
    r: float
    cluster: TabulatedCluster
    seed: int
    aim: float = 1.0


class MeasuredStart(NamedTuple):
    """What a policy is given when it starts a run in which servers are known by measured load.

    Attributes:
        cluster: the cluster that the policy takes over, which may already hold jobs.
        resources: the names of the resources.
        amounts: turns shares of a server back into the trace's units.
        budget: the mean cost of contention allowed for each active server; zero under `forbidden`.
        moves: the number of moves allowed for each job placed.
        began: the time in the whole trace at which the cluster's clock starts.
        has_requests: whether the trace states the jobs' requests. If not, the accounting holds each
            job's true peak in place of its request.
        seed: the seed for the policy's own random draws.
        scan_up_to: the policy looks at every server for each decision while there are no more than
            this many. Beyond that it looks servers up by their load.
        future: the recording of all the jobs. Only a policy that is labelled an oracle may read it.
        is_forbidden: whether the cost is `forbidden`, under which no server may be overloaded.
    """

    cluster: MeasuredCluster
    resources: tuple[str, ...]
    amounts: TraceUnits
    budget: float
    moves: float
    began: float
    has_requests: bool
    seed: int
    scan_up_to: int
    future: Recording
    is_forbidden: bool = False


class EpisodeSettings(NamedTuple):
    """The arguments of ``SBPEnv`` that shape an episode, and that a world may override.

    Attributes:
        reward: the name of the reward, or None for the world's default.
        horizon: an episode's length in mean job lifetimes, or None for no limit.
        start: "warm" to begin with a populated cluster, or "empty".
    """

    reward: str | None
    horizon: float | None
    start: str


def needs_a_trace(name: str) -> InputError:
    """The error to raise when the named policy needs measured load, and the run has none."""
    return InputError(f"{name} works on measured usage: use it with replay, or a trace")


class Startable(Protocol):
    """The part of a compiled policy's interface that a world uses to start it on a cluster."""

    @property
    def measured(self) -> bool:
        """Whether the policy decides by measured load, when the jobs come from a trace."""

    def on_configurations(self, start: Start) -> TabulatedDispatcher:
        """Build the policy's state for a run in which it sees the servers' configurations."""

    def on_load(self, start: MeasuredStart) -> MeasuredDispatcher:
        """Build the policy's state for a run in which it sees the servers' measured load."""


class World(ABC):
    """A source of jobs and the servers for them, from which simulations are built.

    Attributes:
        end: the time at which the jobs run out. It is infinite for a scenario.
        bound_name: the label for the LP's value: a lower bound for a scenario's own jobs, but only
            a prediction for a trace's.
        moves: the number of moves allowed for each job placed.
        scoring_reward: the name of the reward of the env through which a Python policy is scored.
        aim: the share of each budget that feedback should spend. It is below 1 only if the run will
            be judged with little tolerance.
    """

    aim = 1.0
    end: float
    bound_name: str
    moves: float
    scoring_reward: str

    @property
    @abstractmethod
    def scenario(self) -> Scenario:
        """The scenario that defines the jobs' phases and the servers' configurations."""

    @property
    @abstractmethod
    def r(self) -> float:
        """The scale, which multiplies the scenario's arrival rates."""

    @abstractmethod
    def simulations(self, copies: int, bound: Bound | None) -> TabulatedSimulation:
        """Allocate a batch of independent simulations that track each server's configuration.

        Their arrays have a first axis of length ``copies``. Regret is counted only if a ``bound``
        is given.
        """

    @abstractmethod
    def simulation_for(self, policy: Startable) -> Simulation[Accounting]:
        """Allocate one simulation, with only the accounting that is needed to score this policy.

        It allows no moves until it has been passed through ``with_moves``.
        """

    @abstractmethod
    def with_moves(self, simulation: Simulation[Any]) -> Simulation[Any]:
        """Return a single simulation with a queue for moves added, if this world allows moves.

        The result must be restarted before it is run.
        """

    @abstractmethod
    def episode_settings(self, asked: EpisodeSettings, given: Collection[str]) -> EpisodeSettings:
        """Return the settings that ``SBPEnv`` will really use in this world, given those asked for.

        ``given`` names the env's arguments that the user set, so that the world can warn of any
        that it ignores.
        """

    def check_measurements(self, name: str) -> None:
        """Raise InputError unless this world has measured load, which the named policy needs."""
        raise needs_a_trace(name)

    @abstractmethod
    def measures_for(self, policy: Startable) -> bool:
        """Whether this policy will decide by measured load in this world, and not by phases."""

    @abstractmethod
    def dispatcher(self, policy: Startable, cluster: Cluster[Accounting], seed: int) -> Dispatcher:
        """Start a policy on one of this world's clusters, and return its state for that run.

        ``seed`` is the workload's seed. The policy's own is derived from it.
        """

    @abstractmethod
    def loads(self, cluster: TabulatedCluster) -> Loads:
        """The object from which a view of this cluster reads the load of each server and job."""

    def job_details(self, simulation: Simulation[Accounting]) -> dict[str, Floats]:
        """The entries on the waiting job, beyond its phase, that an env's detailed info holds."""
        return {}
