"""One policy's run from an empty cluster: compiled, or by calling Python for each job."""

import copy
import math
import warnings
from abc import ABC, abstractmethod
from typing import Any, cast

import numpy as np

from sbp_gym.agent.spaces import measured_spaces_named_by
from sbp_gym.cluster import (
    Accounting,
    Cluster,
    Dispatcher,
    LoadAccounting,
    Log,
    MeasuredView,
    Runner,
    Simulation,
    place,
    run_to_decision,
    waiting_job,
)
from sbp_gym.cluster.decisions import NOBODY
from sbp_gym.cluster.measured_view import server_for
from sbp_gym.cluster.python_runner import PythonRunner
from sbp_gym.cluster.simulate import NO_LAST_EVENT
from sbp_gym.cluster.state import pass_time
from sbp_gym.env.measured.v0 import MeasuredScoringEnv
from sbp_gym.env.move_proposals import UsualProposals
from sbp_gym.env.single import Info
from sbp_gym.env.time_varying.envs import ScoringEnv
from sbp_gym.policies import Policy
from sbp_gym.score.resolve import PythonPolicy, wants_measurements, wants_moves
from sbp_gym.support.arrays import Floats
from sbp_gym.support.errors import InputError
from sbp_gym.support.jit import bind, kernel
from sbp_gym.workload import MeasuredJob, draw_seed
from sbp_gym.world import RecordedWorld, World

_NO_SERVER = -1
_MOST_COMPILED_EVENTS, _MOST_PYTHON_EVENTS = 4e7, 2e6


class Run(ABC):
    """One policy playing on one cluster, which can be advanced to later and later times.

    Attributes:
        name: the policy's label.
        cluster: the simulated cluster, whose totals are the run's results.
    """

    name: str
    cluster: Cluster[Accounting]

    @abstractmethod
    def advance(self, until: float, *, pause: bool = False) -> None:
        """Simulate up to the time ``until``.

        With ``pause``, the clock may stay at the last event before that time. A policy that steps
        an env can stop only at a decision, and so runs on to the next one.
        """

    def counters(self) -> dict[str, float]:
        """The policy's own statistics, summed over its decisions, whose count is "decisions"."""
        return {}


def most_events_for(policy: Policy | PythonPolicy) -> float:
    """The most events that a policy's run may spend on precision, if no horizon was given."""
    is_compiled = isinstance(policy, Policy) and not policy.calls_python
    return _MOST_COMPILED_EVENTS if is_compiled else _MOST_PYTHON_EVENTS


def start_run(name: str, policy: Policy | PythonPolicy, world: World, seed: int) -> Run:
    """Start a policy on an empty cluster, with the kind of Run that suits that policy."""
    if isinstance(policy, Policy):
        return _CompiledRun(name, policy, world, seed)
    spaces = measured_spaces_named_by(policy)
    if spaces or wants_measurements(policy):
        world.check_measurements(name)
        recorded = cast(RecordedWorld, world)
        if spaces:
            return _SteppedRun(name, policy, MeasuredScoringEnv(recorded, spaces.episodes), seed)
        return _MeasuredRun(name, policy, recorded, seed)
    env = ScoringEnv(world, policy)
    if world.moves and wants_moves(policy) and not env.scenario.move_budget:
        warnings.warn(
            f"{name} is offered no moves: on a trace, only policies on measured load are",
            stacklevel=2,
        )
    return _SteppedRun(name, policy, env, seed)


class _CompiledRun(Run):
    """The run of a Policy, whose decisions are made, or at least prepared, in compiled code."""

    _runner: Runner | PythonRunner

    def __init__(self, name: str, policy: Policy, world: World, seed: int) -> None:
        simulation = world.simulation_for(policy)
        if policy.moves:
            simulation = world.with_moves(simulation)
        self.name = name
        self.cluster = simulation.cluster
        self._policy = copy.copy(policy)  # The same object may be listed twice.
        self._simulation = simulation
        workload_seed = draw_seed(np.random.default_rng(seed))
        simulation.restart(workload_seed)
        self._use(world.dispatcher(self._policy, self.cluster, workload_seed))

    def _use(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher
        if chooser := self._policy.python_chooser(dispatcher):
            self._runner = PythonRunner(self._simulation, dispatcher, chooser)
        else:
            self._runner = Runner(self._simulation, dispatcher)

    def advance(self, until: float, *, pause: bool = False) -> None:
        # A policy that replans in Python, such as an adaptive one, says when that is next due.
        while self._policy.due < until:
            self._runner.run(self._policy.due)
            self._use(self._policy.review(self._dispatcher, self.cluster))
        self._runner.run(until, pause=pause)

    def counters(self) -> dict[str, float]:
        return self._policy.counters(self._dispatcher)


def _reset(policy: PythonPolicy, env: object) -> None:
    if hasattr(policy, "reset"):
        policy.reset(env)


class _SteppedRun(Run):
    """The run of a Python policy that steps an env, on phases or on measured load."""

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
    """The stand-in for an env that is passed to the ``reset`` of a policy on measured load.

    It holds no trace, so the policy cannot see the future.
    """

    def __init__(self, cluster: MeasuredView, seed: int) -> None:
        self.cluster = cluster
        self.np_random = np.random.default_rng([seed, 1])  # Apart from the resampling's draws.
        self.unwrapped = self

    def select_server(self, server: int) -> int:
        """Return the action that chooses this server, which here is just its number."""
        return server


class _MeasuredRun(Run):
    """The run of a Python policy with ``measured = True``, simulated as the built-in ones are.

    If the policy sets ``moves = True``, it is offered running jobs by the measured env's rule.
    """

    def __init__(self, name: str, policy: PythonPolicy, world: RecordedWorld, seed: int) -> None:
        self._simulation = world.measured_simulation()
        if wants_moves(policy):
            self._simulation = world.with_moves(self._simulation)
        self._simulation.restart(seed)
        self.name = name
        self.cluster = cluster = self._simulation.cluster
        self._policy = policy
        self._world = world
        self._view = world.measured_view(cluster)
        state = self._simulation, Log.allocate(0), UsualProposals.of(cluster.accounting.usage)
        self._go_on = bind(_go_on, *state, _NO_SERVER, math.inf)
        _reset(policy, _MeasuredEnv(self._view, seed))

    def advance(self, until: float, *, pause: bool = False) -> None:
        server = _NO_SERVER
        while self._go_on(server, float(until)):
            server = self._ask()
        if not pause:
            pass_time(self.cluster.totals[0], until)

    def _ask(self) -> int:
        """Show the waiting job to the policy, and return the server that it chooses."""
        accounting, totals = self._simulation.cluster.accounting, self.cluster.totals[0]
        job = cast(MeasuredJob, waiting_job(self._simulation))
        is_move, home = bool(totals.is_moving), int(totals.home)
        info = {
            "cluster": self._view,
            "demand": job.demand.astype(float),
            # The true peak, which stands in for a missing request, is never shown.
            "limit": job.facts["request"].copy() if self._world.has_requests else None,
            "is_move": is_move,
            "stay_action": home + 1 if is_move else NOBODY,
        }
        action = self._policy(None, info)
        try:
            server = server_for(accounting, action)
        except InputError as error:
            raise InputError(f"policy {self.name}: {error}") from None
        jobs = accounting.usage.servers["jobs"]
        # Going from one empty server to another would change nothing, and yet count as a move.
        stays_alone = is_move and not jobs[home] and not jobs[server]
        return home if stays_alone else server


@kernel
def _go_on(
    simulation: Simulation[LoadAccounting],
    log: Log,
    mover: Any,
    server: int,
    until: float,
) -> bool:
    """Place the waiting job on ``server``, if one is given, and simulate up to the next decision.

    Returns whether a job is then waiting. It is False once the time ``until`` is reached.
    """
    if server != _NO_SERVER:
        place(simulation, log, server)
    return run_to_decision(simulation, log, mover, until, NO_LAST_EVENT)
