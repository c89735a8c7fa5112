"""One policy's run from an empty cluster: compiled, or through the environment."""

import copy
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from sbp_gym.bound import lower_bound
from sbp_gym.cluster import Cluster, Meter, Simulation
from sbp_gym.env import SBPEnv
from sbp_gym.errors import InputError
from sbp_gym.policies import Policy, Start
from sbp_gym.scenario import Scenario
from sbp_gym.score.resolve import PolicyLike, resolve
from sbp_gym.trace import Playback
from sbp_gym.workload import draw_seed


class Run(ABC):
    name: str
    cluster: Cluster
    meter: Meter | None
    event_limit: float
    """The events that a run with no horizon may use, before it gives up on better intervals."""

    @abstractmethod
    def advance(self, until: float) -> None: ...

    def counters(self) -> dict[str, float]:
        return {}


def start_run(name: str, policy: PolicyLike, scenario: Scenario, r: float, seed: int) -> Run:
    found = resolve(policy, scenario)
    if not isinstance(found, Policy):
        env = SBPEnv(scenario, r, horizon=None, start="empty", detailed_info=True)
        return _SteppedRun(name, found, env, seed)
    simulation = Simulation.allocate(scenario, r, lower_bound(scenario, 1), 1).copy_at(0)
    return _CompiledRun(name, found, simulation, scenario, r, seed)


def start_playback(name: str, found: Any, playback: Playback, seed: int) -> Run:
    """``found`` is a policy that has been resolved."""
    if not isinstance(found, Policy):
        env = SBPEnv(playback.scenario, reward="servers", detailed_info=True, trace=playback.trace)
        return _SteppedRun(name, found, env, seed)
    simulation = playback.simulation(counts_only=found._measures).copy_at(0)
    return _CompiledRun(name, found, simulation, playback.scenario, playback.scale, seed)


class _CompiledRun(Run):
    event_limit = 4e7

    def __init__(
        self,
        name: str,
        policy: Policy,
        simulation: Simulation,
        scenario: Scenario,
        r: float,
        seed: int,
    ) -> None:
        self._policy = copy.copy(policy)  # The same object may be listed twice.
        self.name, self._simulation = name, simulation
        self.cluster, self.meter = simulation.cluster, simulation.meter
        seed = draw_seed(np.random.default_rng(seed))
        simulation.restart(seed)
        self._start = Start(scenario, r, self.cluster, seed, self.meter)
        self._state = self._policy._start(self._start)

    def advance(self, until: float) -> None:
        self._state = self._policy._run(self._simulation, self._state, self._start, until)

    def counters(self) -> dict[str, float]:
        return self._policy._counters(self._state)


class _SteppedRun(Run):
    """A callable on (observation, info). If it has a ``reset`` method, that is given the env."""

    event_limit = 2e6

    def __init__(self, name: str, policy: Any, env: SBPEnv, seed: int) -> None:
        self._env, self._policy, self._latest = env, policy, env.reset(seed=seed)
        self.name, self.cluster, self.meter = name, env.cluster._cluster, env.cluster._meter
        self._counts = {"decisions": 0.0, "invalid_actions": 0.0}
        if hasattr(policy, "reset"):
            policy.reset(env)

    def advance(self, until: float) -> None:
        (observation, info), totals = self._latest, self.cluster.totals[0]
        while totals["time"] < until:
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
