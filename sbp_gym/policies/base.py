"""What all compiled policies share, including the way they drive an environment."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import gymnasium

from sbp_gym.arrays import Records
from sbp_gym.cluster import Change, Cluster, Dispatcher, Meter, Simulation, choose, observe, run
from sbp_gym.errors import InputError
from sbp_gym.jit import kernel, specialise
from sbp_gym.scenario import Scenario


class Start(NamedTuple):
    """What a policy knows as it takes over a cluster. ``seed`` is the workload's."""

    scenario: Scenario
    r: float
    cluster: Cluster
    seed: int
    meter: Meter | None = None

    @property
    def policy_seed(self) -> int:
        return self.seed + 1


class Policy(ABC):
    """A compiled policy. Get one from ``make_policy``, ``ScorePolicy`` or ``JRS``.

    To drive an environment, call ``policy.reset(env)`` after each ``env.reset``, and then
    ``policy(observation, info)`` for each action.
    """

    name: str
    _listens: ClassVar[bool] = False
    """Whether it keeps a record of its own, and so must see every event."""
    _measures = False
    """Whether on a trace it goes by measured load, and so has no use for configurations."""
    _setting: float | str = 1.0
    _knob_range: tuple[float, float] | None = None
    """If ``_setting`` trades servers for contention: its most cautious value, and its boldest."""
    _knob_name = "limit"
    _due = math.inf
    """The time of the next call of ``_review``."""
    _env: Any = None

    @abstractmethod
    def _start(self, start: Start) -> Dispatcher:
        """A fresh state."""

    def _set(self, setting: float) -> None:
        """Fix the option that ``_knob_name`` names."""
        self._setting = setting

    def _review(self, state: Any, start: Start) -> Any:
        """Work that a kernel cannot do, such as solving an LP. Return the state to go on with."""
        return state

    def _run(self, simulation: Simulation, state: Any, start: Start, until: float) -> Any:
        """Run compiled up to a time, and return the state."""
        while self._due < until:
            run(simulation, state, self._due)
            state = self._review(state, start)
        run(simulation, state, until)
        return state

    def _counters(self, state: Any) -> dict[str, float]:
        """Sums over decisions of what the policy reports, and their number as "decisions"."""
        return {}

    def reset(self, env: gymnasium.Env[Any, Any]) -> None:
        """Take over an environment's cluster as it is now."""
        core: Any = env.unwrapped
        if self._listens and not core.detailed_info:
            raise InputError(f"{self.name} needs the events: use gym.make(..., detailed_info=True)")
        self._env, self._begun = core, core._policy_start()
        self._resets, self._state = core._resets, self._start(self._begun)
        self._seen, self._server = int(self._begun.cluster.totals[0]["events"]), -1
        self._decide: Any = None

    def __call__(self, observation: object, info: dict[str, Any]) -> int:
        """The action for the job that is waiting."""
        if self._env is None or self._env._resets != self._resets:
            raise InputError("call policy.reset(env) after each env.reset()")
        cluster, changes = self._env.cluster._cluster, self._env._changes
        seen = int(cluster.totals[0]["events"])
        if seen != self._seen or self._server < 0:
            if self._server < 0 and seen == self._seen:
                changes = changes[:0]
            elif self._listens and (
                seen != self._seen + len(changes) or changes[0]["server"] != self._server
            ):
                raise InputError(f"{self.name} must choose every action after policy.reset(env)")
            if cluster.totals[0]["time"] > self._due:
                _catch_up(self._state, changes)
                self._state, self._decide = self._review(self._state, self._begun), None
                changes = changes[:0]
            arguments = self._state, cluster, changes, self._env._phase
            self._decide = self._decide or specialise(_decide, *arguments)
            self._seen, self._server = seen, self._decide(*arguments)
        return int(self._env.select_server(self._server))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_decide": None}

    def __repr__(self) -> str:
        return f"<policy {self.name}>"


@kernel
def _catch_up(state: Dispatcher, changes: Records) -> None:
    for row in changes:
        old, new, config = row["old_phase"], row["new_phase"], row["configuration"]
        observe(state, Change(row["time"], row["job"], old, new, row["server"], config))


@kernel
def _decide(state: Dispatcher, cluster: Cluster, changes: Records, phase: int) -> int:
    _catch_up(state, changes)
    return choose(state, cluster, phase)
