"""The Gymnasium environment."""

import operator
from typing import Any, ClassVar

import gymnasium
import numpy as np

from sbp_gym.arrays import Bools, Floats, Records
from sbp_gym.cluster import Change, ClusterView
from sbp_gym.env.episodes import ANY_SERVER, Episodes
from sbp_gym.env.render import MODES, Viewer
from sbp_gym.errors import InputError, check_choice
from sbp_gym.policies import Start
from sbp_gym.scenario import ScenarioLike, load_scenario
from sbp_gym.trace import Playback, Trace, TraceSource, as_trace


class SBPEnv(gymnasium.Env[Any, Any]):
    """Each step places one arriving job, and then runs to the next arrival.

    Args:
        scenario: a built-in name, a TOML file or a Scenario.
        r: the scale, which multiplies the arrival rates.
        reward: "regret", "lagrangian" or "servers". By default "regret"; on a trace "lagrangian".
        horizon: an episode's length in mean job lifetimes, or None for no end.
        start: "warm" for a cluster warmed up by best-fit, or "empty".
        detailed_info: add ``info["cluster"]`` and ``info["events"]``, for heuristics.
        trace: a Trace or its path, to play in place of the scenario's own jobs. Each episode is
            then the whole trace, from an empty cluster, and r, horizon and start do not apply.
        render_mode: "rgb_array", "human", "ansi" or None.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": MODES, "render_fps": 30}  # type: ignore[misc]

    def __init__(
        self,
        scenario: ScenarioLike = "bursty",
        r: float = 100,
        *,
        reward: str | None = None,
        horizon: float | None = 50,
        start: str = "warm",
        detailed_info: bool = False,
        trace: "Trace | TraceSource | None" = None,
        render_mode: str | None = None,
    ) -> None:
        if render_mode is not None:
            check_choice("render_mode", render_mode, MODES)
        playback = None
        if trace is not None:
            if reward == "regret":
                raise InputError('regret has no meaning on a trace; use "lagrangian" or "servers"')
            scenario = load_scenario(scenario)
            playback = Playback(as_trace(trace, scenario.capacity), scenario)
            r, reward, horizon, start = playback.scale, reward or "lagrangian", None, "empty"
        self._episodes = Episodes(
            1, scenario, r, reward or "regret", horizon, start, detailed_info, playback
        )
        self._ready, self._resets = False, 0
        self.scenario, self.r = self._episodes.scenario, self._episodes.r
        self.detailed_info, self.render_mode = detailed_info, render_mode
        self.observation_space = self._episodes.observation_space
        self.action_space = self._episodes.action_space
        self._size = len(self.scenario.configurations)
        self._action = np.zeros(1, np.int64)
        self._seed: int | None = None
        self._selected: int | None = None
        self._view: ClusterView | None = None
        self._viewer: Viewer | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Without the views, which would not share the copied arrays."""
        return {**vars(self), "_view": None, "_viewer": None}

    @property
    def cluster(self) -> ClusterView:
        """A live, read-only view of the servers."""
        self._check_started()
        if self._view is None:
            simulation = self._episodes.batch.simulations.copy_at(0)
            self._view = ClusterView(self.scenario, self.r, simulation.cluster, simulation.meter)
        return self._view

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        if options:
            gymnasium.logger.warn("reset() ignores options: give settings to gym.make")
        observations, masks = self._episodes.outputs()
        self._episodes.batch.log.length[0] = 0
        self._seed = self._episodes.reset(0, self.np_random, observations, masks)
        self._selected, self._ready = None, True
        self._resets += 1
        return observations[0], self._outcome(masks)[2]

    def step(self, action: Any) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        if type(action) is not int:
            action = self._whole(action)
        if not 0 <= action < self._size:
            raise InputError(f"action {action} is outside the range 0 to {self._size - 1}")
        if not self._ready:
            raise gymnasium.error.ResetNeeded("call reset() first, and again at the end of a trace")
        if self._selected is not None:
            self._use_selection(action)
        self._action[0] = action
        observations, masks = self._episodes.outputs()
        self._episodes.step(0, 1, self._action, observations, masks)
        reward, truncated, info = self._outcome(masks)
        if truncated and self.cluster.time >= self._episodes.end:
            self._ready = False
        return observations[0], reward, False, truncated, info

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        self._viewer = self._viewer or Viewer(self.cluster, self.render_mode)
        return self._viewer.render()

    def close(self) -> None:
        if self._viewer:
            self._viewer.close()
        self._viewer = None

    def action_masks(self) -> Bools:
        """Which actions are possible now."""
        cluster = self.cluster._cluster
        return np.asarray(
            np.logical_and(cluster.tables.has_room[self._phase], cluster.shelves.count)
        )

    def select_server(self, server: int) -> int:
        """Make the next step land on this server, and return the action to pass to it."""
        view = self.cluster
        config = int(view._cluster.shelves.nodes[view._checked(server)]["config"])
        if not view._cluster.tables.has_room[self._phase, config]:
            raise InputError(f"server {server} has no room for the waiting job")
        self._selected = int(server)
        return config

    def _use_selection(self, action: int) -> None:
        """An action other than the selected server's configuration overrides the selection."""
        server, self._selected = self._selected, None
        matches = self.cluster._cluster.shelves.nodes[server]["config"] == action
        self._episodes.batch.episodes[0]["server"] = server if matches else ANY_SERVER

    def _outcome(self, masks: Any) -> tuple[float, bool, dict[str, Any]]:
        batch = self._episodes.batch
        reward, cost, elapsed, servers, self._phase, invalid, truncated = batch.outcomes.item(0)
        info = {
            "action_mask": masks[0],
            "phase": self._phase,
            "servers": servers,
            "cost": cost,
            "elapsed": elapsed,
            "invalid_action": invalid,
        }
        if self.detailed_info:
            info["cluster"] = self.cluster
            info["events"] = tuple(map(Change._make, self._changes.tolist()))
            if meter := self.cluster._meter:
                info["demand"] = meter.waiting["load"].copy()
        if self.render_mode == "human":
            self.render()
        return reward, truncated, info

    @property
    def _changes(self) -> Records:
        changes, length = self._episodes.batch.log
        return changes[: length[0]]

    def _policy_start(self) -> Start:
        return Start(
            self.scenario, self.r, self.cluster._cluster, self._seed or 0, self.cluster._meter
        )

    def _check_started(self) -> None:
        if self._seed is None:
            raise gymnasium.error.ResetNeeded("call reset() first")

    def _whole(self, action: Any) -> int:
        try:
            return operator.index(action)
        except TypeError:
            raise InputError(
                f"an action is one integer from 0 to {self._size - 1}, not {action!r}"
            ) from None
