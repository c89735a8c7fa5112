"""One policy's run from an empty cluster: compiled, or by calling Python for each job."""

import copy
import math
from abc import ABC, abstractmethod

import numpy as np

from sbp_gym.arrays import Floats, Row
from sbp_gym.bound import lower_bound
from sbp_gym.cluster import (
    Books,
    Cluster,
    LoadBooks,
    Log,
    MeasuredView,
    Simulation,
    place,
    run_to_arrival,
)
from sbp_gym.cluster.measured_view import server_for
from sbp_gym.cluster.moves import run_with_moves
from sbp_gym.cluster.simulate import NO_LAST_EVENT
from sbp_gym.cluster.state import pass_time
from sbp_gym.env.measured import MeasuredScoringEnv
from sbp_gym.env.single import Info
from sbp_gym.env.time_varying import ScoringEnv
from sbp_gym.errors import InputError
from sbp_gym.jit import kernel, specialise
from sbp_gym.policies import Policy
from sbp_gym.policies.predictors.best_fit import needs_a_trace
from sbp_gym.score.resolve import PythonPolicy, takes_measured_env, wants_measurements
from sbp_gym.workload import draw_seed
from sbp_gym.world import ModelledWorld, RecordedWorld, World

_NO_SERVER = -1


class Run(ABC):
    """A policy on a cluster, which can be run on to later and later times.

    Attributes:
        name: the policy's label.
        cluster: whose totals are the run's results.
        most_events: what a run with no horizon may use, before it gives up on better intervals.
    """

    name: str
    cluster: Cluster[Books]
    most_events: float = 2e6

    @abstractmethod
    def advance(self, until: float, *, pause: bool = False) -> None:
        """With ``pause`` the clock may stay at the last event before that time."""

    def counters(self) -> dict[str, float]:
        """Sums over decisions of what the policy reports, and their number as "decisions"."""
        return {}


def start_run(name: str, policy: Policy | PythonPolicy, world: ModelledWorld, seed: int) -> Run:
    if isinstance(policy, Policy):
        simulation = world.simulations(1, lower_bound(world.scenario, 1)).copy_at(Row(0))
        return _CompiledRun(name, policy, world, simulation, seed)
    if wants_measurements(policy) or takes_measured_env(policy):
        raise needs_a_trace(name)
    return _SteppedRun(name, policy, ScoringEnv(world, "regret", policy), seed)


def start_replay(name: str, policy: Policy | PythonPolicy, world: RecordedWorld, seed: int) -> Run:
    if isinstance(policy, Policy):
        return _CompiledRun(name, policy, world, world.simulation_for(policy), seed)
    if takes_measured_env(policy):
        return _SteppedRun(name, policy, MeasuredScoringEnv(world), seed)
    if wants_measurements(policy):
        return _MeasuredRun(name, policy, world, seed)
    return _SteppedRun(name, policy, ScoringEnv(world, "servers", policy), seed)


class _CompiledRun(Run):
    most_events = 4e7

    def __init__(
        self, name: str, policy: Policy, world: World, simulation: Simulation[Books], seed: int
    ) -> None:
        self.name = name
        self.cluster = simulation.cluster
        self._policy = copy.copy(policy)  # The same object may be listed twice.
        self._simulation = simulation
        workload_seed = draw_seed(np.random.default_rng(seed))
        simulation.restart(workload_seed)
        self._dispatcher = world.dispatcher(self._policy, self.cluster, workload_seed)
        self._desk = world.desk(self.cluster) if policy.moves else None

    def advance(self, until: float, *, pause: bool = False) -> None:
        while self._policy.due < until:
            run_with_moves(self._simulation, self._desk, self._dispatcher, self._policy.due)
            self._dispatcher = self._policy.review(self._dispatcher, self.cluster)
        run_with_moves(self._simulation, self._desk, self._dispatcher, until, pause=pause)

    def counters(self) -> dict[str, float]:
        return self._policy.counters(self._dispatcher)


def _reset(policy: PythonPolicy, env: object) -> None:
    if hasattr(policy, "reset"):
        policy.reset(env)


class _SteppedRun(Run):
    """A Python policy, through either environment."""

    def __init__(
        self, name: str, policy: PythonPolicy, env: ScoringEnv | MeasuredScoringEnv, seed: int
    ) -> None:
        self.name = name
        self.cluster = env.episodes.simulation(0).cluster
        self._env = env
        self._policy = policy
        self._latest: tuple[Floats, Info] = env.reset(seed=seed)
        self._counts = {"decisions": 0.0, "invalid_actions": 0.0}
        _reset(policy, env)

    def advance(self, until: float, *, pause: bool = False) -> None:
        observation, info = self._latest
        clock = self.cluster.totals["time"]
        while clock[0] < until:
            action = self._policy(observation, info)
            try:
                observation, _, _, _, info = self._env.step(action)
            except InputError as error:
                hint = "; wrap a score in ScorePolicy" * isinstance(action, float | np.floating)
                raise InputError(f"policy {self.name}: {error}{hint}") from None
            self._counts["decisions"] += 1
            self._counts["invalid_actions"] += info["invalid_action"]
        self._latest = observation, info

    def counters(self) -> dict[str, float]:
        return dict(self._counts)


class _MeasuredEnv:
    """What a measured policy's ``reset`` is given. It holds no trace, and so no future."""

    def __init__(self, cluster: MeasuredView, seed: int) -> None:
        self.cluster = cluster
        self.np_random = np.random.default_rng([seed, 1])  # Apart from the resampling's draws.
        self.unwrapped = self

    def select_server(self, server: int) -> int:
        """A server's number is its own action."""
        return server


class _MeasuredRun(Run):
    """A Python policy with ``measured = True``, on the books that the built-in ones use."""

    def __init__(self, name: str, policy: PythonPolicy, world: RecordedWorld, seed: int) -> None:
        self._simulation = world.measured_simulation()
        self._simulation.restart(seed)
        self.name = name
        self.cluster = self._simulation.cluster
        self._policy = policy
        self._world = world
        self._view = world.measured_view(self._simulation.cluster)
        self._no_log = Log.allocate(0)
        self._go_on = specialise(_go_on, self._simulation, self._no_log, _NO_SERVER, math.inf)
        _reset(policy, _MeasuredEnv(self._view, seed))

    def advance(self, until: float, *, pause: bool = False) -> None:
        server = _NO_SERVER
        while self._go_on(self._simulation, self._no_log, server, float(until)):
            server = self._ask()
        if not pause:
            pass_time(self.cluster.totals[0], until)

    def _ask(self) -> int:
        workload, cluster = self._simulation
        job = self._world.job_details(workload) | {"limit": self._world.job_limit(workload)}
        action = self._policy(None, {"cluster": self._view, **job})
        try:
            return server_for(cluster.books, action)
        except InputError as error:
            raise InputError(f"policy {self.name}: {error}") from None


@kernel
def _go_on(simulation: Simulation[LoadBooks], log: Log, server: int, until: float) -> bool:
    """Place the waiting job, if a server is given. Return whether another job then waits."""
    if server != _NO_SERVER:
        place(simulation, log, server)
    return run_to_arrival(simulation, log, until, NO_LAST_EVENT)
