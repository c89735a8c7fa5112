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
    started = (_CompiledRun if isinstance(found, Policy) else _SteppedRun)(found, scenario, r, seed)
    started.name = name
    return started


class _CompiledRun(Run):
    event_limit = 4e7

    def __init__(self, policy: Policy, scenario: Scenario, r: float, seed: int) -> None:
        self._policy = copy.copy(policy)  # The same object may be listed twice.
        self._simulation = Simulation.allocate(scenario, r, lower_bound(scenario), 1).copy_at(0)
        self.cluster, seed = self._simulation.cluster, draw_seed(np.random.default_rng(seed))
        self._simulation.restart(seed)
        self._start = Start(scenario, r, self.cluster, seed)
        self._state = self._policy._start(self._start)

    def advance(self, until: float) -> None:
        self._state = self._policy._run(self._simulation, self._state, self._start, until)

    def counters(self) -> dict[str, float]:
        return self._policy._counters(self._state)


class _SteppedRun(Run):
    """A callable on (observation, info). If it has a ``reset`` method, that is given the env."""

    event_limit = 2e6

    def __init__(self, policy: Any, scenario: Scenario, r: float, seed: int) -> None:
        env = SBPEnv(scenario, r, horizon=None, start="empty", detailed_info=True)
        self._env, self._policy, self._latest = env, policy, env.reset(seed=seed)
        self.cluster = env.cluster._cluster
        if hasattr(policy, "reset"):
            policy.reset(env)

    def advance(self, until: float) -> None:
        (observation, info), totals = self._latest, self.cluster.totals[0]
        while totals["time"] < until:
            observation, _, _, _, info = self._env.step(self._policy(observation, info))
        self._latest = observation, info
