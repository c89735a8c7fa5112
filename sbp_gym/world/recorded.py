"""The world of a trace: recorded jobs, whose contention is measured on their real demand."""

import copy
import math
import warnings
from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from sbp_gym.bound import Bound
from sbp_gym.cluster import (
    Accounting,
    Cluster,
    Dispatcher,
    DualAccounting,
    LoadAccounting,
    MeasuredCluster,
    MeasuredView,
    ServerGroups,
    Simulation,
    Tables,
    TabulatedCluster,
    Usage,
    new_cluster,
    waiting_job,
)
from sbp_gym.cluster.sample_moves import SampleQueue
from sbp_gym.scenario import COSTS, Scenario
from sbp_gym.support.arrays import Floats, Ints, copy_at
from sbp_gym.support.errors import InputError
from sbp_gym.trace import Trace
from sbp_gym.trace.model import with_resources
from sbp_gym.trace.phases import nearest_phase
from sbp_gym.trace.resample import resample
from sbp_gym.workload import MeasuredJob, Phases, RecordedWorkload, recording_of
from sbp_gym.workload.amounts import TraceUnits
from sbp_gym.workload.recording import in_shares
from sbp_gym.workload.window import window_of
from sbp_gym.world.base import (
    EpisodeSettings,
    MeasuredStart,
    Start,
    Startable,
    World,
    chunk_for,
    policy_seed,
)
from sbp_gym.world.server_settings import ServerSettings

_CALLS_FROM_THE_USER = 5
"""The ``stacklevel`` at which a warning about an env's settings points to the line that made it."""


class _MeasuredLoads(NamedTuple):
    """Gives the loads of servers and jobs on a trace, where a job uses what its last sample says.

    It implements ``Loads``. Every amount is a share of the server's capacity.
    """

    usage: Usage

    def of_server(self, server: int) -> Floats:
        return np.array(self.usage.server_use["load"][server])

    def of_jobs(self, jobs: Ints) -> Floats:
        return np.asarray(self.usage.job_use["load"][jobs])


class RecordedWorld(World):
    """A world whose jobs come from a trace, prepared once so that they can be played many times.

    ``lifetime``, ``scale`` and ``seed`` say how the trace is resampled, as they do in ``replay``.

    Attributes:
        server_settings: the servers' capacity, the cost of contention and the budgets.
        recording: the jobs, in the form that kernels play.
        amounts: turns the recording's shares of a server back into the trace's units.
        load: (resources,) the mean total demand of the jobs, in servers.
        has_requests: whether the trace states the jobs' requests.
        began: the time in the whole trace at which this world's clock starts.
        notes: sentences for the user on how the jobs were resampled; empty if they were not.
    """

    bound_name = "LP prediction"
    scoring_reward = "servers"
    scan_up_to = 64
    """The most servers for which a policy looks at every one, in place of looking them up by load.
    Tests raise it, to check the lookups against the full scan."""

    def __init__(
        self,
        trace: Trace,
        server_settings: ServerSettings,
        lifetime: float | None = math.inf,
        scale: float = 1,
        seed: int = 0,
    ) -> None:
        # A copy is checked afresh, in case its arrays were changed in place.
        trace = replace(with_resources(trace, tuple(server_settings.capacity)))
        capacity = np.array(list(server_settings.capacity.values()))
        trace_jobs, self.notes = resample(trace, lifetime, scale, seed)
        phases = _phases(trace_jobs.demand, capacity, server_settings.scenario)
        self.recording, self.load = recording_of(trace_jobs, capacity, phases)
        self.amounts = TraceUnits.of(trace_jobs.demand, capacity)
        self.server_settings = server_settings
        self.moves = server_settings.moves
        self.began = 0.0
        self.end = trace_jobs.duration
        self.has_requests = trace.limits is not None

    def window(self, start: float, end: float) -> "RecordedWorld":
        """A world with only the time from ``start`` to ``end``, and a clock that starts at zero.

        Its ``load`` is still the mean load of the whole trace.
        """
        part = copy.copy(self)
        part.recording = window_of(self.recording, start, end)
        part.began = self.began + start
        part.end = part.recording.duration
        return part

    @property
    def scenario(self) -> Scenario:
        assert self.server_settings.scenario, (
            "only policies on measured load are played without one"
        )
        return self.server_settings.scenario

    @property
    def r(self) -> float:
        """The scale at which the scenario has this trace's mean load; or 1 if either has none."""
        modelled = self.scenario.mean_load.sum()
        return float(self.load.sum() / modelled) if self.load.any() and modelled else 1.0

    def simulations(self, copies: int, bound: Bound | None) -> Simulation[DualAccounting]:
        table, jobs = self.scenario.configurations, self.recording.most_jobs
        groups = ServerGroups.allocate(len(table), jobs + 1, copies)
        accounting = DualAccounting(
            Tables.of(table), groups, self._usage(copies, self.scenario.max_jobs)
        )
        return Simulation(self._workload(copies), new_cluster(accounting, jobs, copies))

    def measured_simulation(self) -> Simulation[LoadAccounting]:
        """Allocate one simulation that tracks servers by measured load alone.

        It has no table of configurations, so a ``max_jobs`` that only bounds that table's size does
        not apply.
        """
        jobs = self.recording.most_jobs
        groups = ServerGroups.allocate(2, jobs + 1, 1)
        accounting = LoadAccounting(
            groups, self._usage(1, self.server_settings.max_jobs or jobs + 1)
        )
        return copy_at(Simulation(self._workload(1), new_cluster(accounting, jobs, 1)), 0)

    def simulation_for(self, policy: Startable) -> Simulation[LoadAccounting | DualAccounting]:
        """Allocate one simulation, with only the accounting that this policy reads."""
        if policy.measured:
            return self.measured_simulation()
        return copy_at(self.simulations(1, None), 0)

    def with_moves(self, simulation: Simulation[Any]) -> Simulation[Any]:
        """Return a single simulation with a queue for moves added, if this world allows moves.

        A simulation that tracks configurations gets none, because policies that need phases make no
        moves on a trace.
        """
        if not (self.moves and isinstance(simulation.cluster.accounting, LoadAccounting)):
            return simulation
        queues = SampleQueue.allocate(len(simulation.cluster.jobs), len(self.load), 1)
        return simulation._replace(queue=copy_at(queues, 0))

    def episode_settings(self, asked: EpisodeSettings, given: Collection[str]) -> EpisodeSettings:
        if asked.reward == "regret":
            raise InputError('regret has no meaning on a trace; use "lagrangian" or "servers"')
        is_ignored = {
            "r": True,
            "horizon": asked.horizon is not None,
            "start": asked.start != "empty",
        }
        if ignored := [name for name in is_ignored if is_ignored[name] and name in given]:
            _warn(
                "with trace=, each episode is the whole trace from an empty cluster, which ignores "
                + " and ".join(ignored)
            )
        if "scenario" not in given:
            _warn(
                "trace= was given with no scenario, so its jobs get the servers and phases of "
                f"{self.scenario.name}. Give a scenario that was fitted to it"
            )
        return EpisodeSettings(asked.reward or "lagrangian", None, "empty")

    def check_measurements(self, name: str) -> None:
        """Accept any policy, since a trace always has measured load."""
        pass

    def measures_for(self, policy: Startable) -> bool:
        return policy.measured

    def dispatcher(self, policy: Startable, cluster: Cluster[Accounting], seed: int) -> Dispatcher:
        if policy.measured:
            return policy.on_load(self.measured_start(cluster, seed))
        tabulated = cast(TabulatedCluster, cluster)
        return policy.on_configurations(Start(self.scenario, self.r, tabulated, policy_seed(seed)))

    def measured_start(self, cluster: Cluster[Accounting], seed: int) -> MeasuredStart:
        """What a policy on measured load is given at its start. ``seed`` is the workload's."""
        # Whether a configuration has room depends on the job's phase, which no lookup knows.
        # So with configurations, the policy always scans every server.
        scan_up_to = (
            self.scan_up_to if isinstance(cluster.accounting, LoadAccounting) else len(cluster.jobs)
        )
        return MeasuredStart(
            cluster=cast(MeasuredCluster, cluster),
            resources=tuple(self.server_settings.capacity),
            amounts=self.amounts,
            budget=self.server_settings.budget or 0.0,
            moves=self.server_settings.moves,
            began=self.began,
            has_requests=self.has_requests,
            seed=policy_seed(seed),
            scan_up_to=scan_up_to,
            future=self.recording,
            is_forbidden=self.server_settings.budget is None,
        )

    def loads(self, cluster: TabulatedCluster) -> _MeasuredLoads:
        return _MeasuredLoads(cast(MeasuredCluster, cluster).accounting.usage)

    def job_details(self, simulation: Simulation[Accounting]) -> dict[str, Floats]:
        return {"demand": cast(MeasuredJob, waiting_job(simulation)).demand.astype(float)}

    def measured_view(self, cluster: Cluster[LoadAccounting]) -> MeasuredView:
        """A read-only view of this cluster's servers and jobs, for a user's Python code."""
        resources, budget = tuple(self.server_settings.capacity), self.server_settings.budget or 0.0
        return MeasuredView(
            cluster, resources, budget, self.server_settings.max_jobs, self.has_requests
        )

    def _workload(self, copies: int) -> RecordedWorkload:
        return RecordedWorkload.allocate(self.recording, copies, chunk_for(copies))

    def _usage(self, copies: int, most_jobs: int) -> Usage:
        """Allocate the record of measured use, for servers that hold at most ``most_jobs``."""
        cost = COSTS[self.server_settings.cost]
        sizes = self.recording.most_jobs, len(self.load), copies
        return Usage.allocate(cost, *sizes, interval=self.recording.interval, most_jobs=most_jobs)


def _warn(problem: str) -> None:
    """Warn of a problem with ``SBPEnv(trace=...)``, and suggest the env that suits traces."""
    other = '"SBPMeasured-v0" plays windows of a trace, and needs no scenario'
    warnings.warn(f"{problem}. {other}", stacklevel=_CALLS_FROM_THE_USER)


def _phases(demand: Floats, capacity: Floats, scenario: Scenario | None) -> Phases:
    """Assign each row of ``demand``, (rows, resources), to the scenario's nearest phase.

    With no scenario every row gets phase 0. Phases then serve only to tell a job that is present
    from one that is OUTSIDE.
    """
    if scenario is None:
        return Phases(np.zeros(len(demand), np.int16), 0, np.ones((1, 1), bool))
    shares = in_shares(demand, capacity)
    nothing = np.zeros_like(shares[:1])
    # The table under `forbidden` has room only for the scenario's own changes of phase.
    possible = scenario.reachable | (scenario.budget is not None)
    return Phases(
        of_rows=nearest_phase(shares, scenario.shares),
        of_nothing=int(nearest_phase(nothing, scenario.shares)[0]),
        possible=possible,
    )
