"""One policy's run from an empty cluster: compiled, or through the environment."""

import copy
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from sbp_gym.bound import lower_bound
from sbp_gym.cluster import Cluster, Simulation
from sbp_gym.env import SBPEnv
from sbp_gym.policies import Policy, Start
from sbp_gym.scenario import Scenario
from sbp_gym.score.resolve import PolicyLike, resolve
from sbp_gym.trace import Playback
from sbp_gym.workload import draw_seed


class Run(ABC):
    name: str
    cluster: Cluster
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
    simulation = Simulation.allocate(scenario, r, lower_bound(scenario), 1).copy_at(0)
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
        self.name, self._simulation, self.cluster = name, simulation, simulation.cluster
        seed = draw_seed(np.random.default_rng(seed))
        simulation.restart(seed)
        self._start = Start(scenario, r, self.cluster, seed, simulation.meter)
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
        self.name, self.cluster = name, env.cluster._cluster
        if hasattr(policy, "reset"):
            policy.reset(env)

    def advance(self, until: float) -> None:
        (observation, info), totals = self._latest, self.cluster.totals[0]
        while totals["time"] < until:
            observation, _, _, _, info = self._env.step(self._policy(observation, info))
        self._latest = observation, info
