"""The Gymnasium environment."""

import operator
from typing import Any, ClassVar, SupportsIndex

import gymnasium
import numpy as np

from sbp_gym.arrays import Array, Bools, Floats, Ints
from sbp_gym.cluster import Change, ClusterView
from sbp_gym.env.driver import PolicyDriver, Seat
from sbp_gym.env.episodes import Episodes
from sbp_gym.env.render import MODES, Viewer
from sbp_gym.errors import InputError, check_choice
from sbp_gym.policies import Policy
from sbp_gym.scenario import ScenarioLike, load_scenario
from sbp_gym.trace import Trace, TraceSource, as_trace
from sbp_gym.world import ModelledWorld, RecordedWorld, Terms, World

Info = dict[str, Any]


class SBPEnv(gymnasium.Env[Array, Any]):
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

    Example:
        >>> import gymnasium as gym, sbp_gym
        >>> env = gym.make("SBPTimeVarying-v0", scenario="bursty", r=100)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(0)  # Open a new server.
        >>> observation.shape, info["action_mask"].shape
        ((137,), (66,))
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
        scenario = load_scenario(scenario)
        world: World
        if trace is None:
            world = ModelledWorld(scenario, r)
            settings = reward or "regret", horizon, start
        elif reward == "regret":
            raise InputError('regret has no meaning on a trace; use "lagrangian" or "servers"')
        else:
            world = RecordedWorld(as_trace(trace, scenario.capacity), Terms.of(scenario))
            settings = reward or "lagrangian", None, "empty"
        self._set_up(Episodes(1, world, *settings, logged=detailed_info), detailed_info)
        self.render_mode = render_mode

    def _set_up(self, episodes: Episodes, detailed_info: bool) -> None:
        self.scenario = episodes.world.scenario
        self.r = episodes.world.r
        self.detailed_info = detailed_info
        self.observation_space = episodes.observation_space
        self.action_space = episodes.action_space
        self._episodes = episodes
        self._seat = Seat(episodes)
        self._actions = int(episodes.action_space.n)
        self._action = np.zeros(1, np.int64)
        self._can_step = False
        self._view: ClusterView | None = None
        self._viewer: Viewer | None = None

    def __getstate__(self) -> dict[str, object]:
        """Without the views, which would not share the copied arrays."""
        return {**vars(self), "_view": None, "_viewer": None}

    @property
    def cluster(self) -> ClusterView:
        """A live, read-only view of the servers."""
        self._check_started()
        if self._view is None:
            cluster = self._episodes.simulation(0).cluster
            loads = self._episodes.world.loads(cluster)
            self._view = ClusterView(self.scenario, self.r, cluster, loads)
        return self._view

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Floats, Info]:
        super().reset(seed=seed)
        if options:
            gymnasium.logger.warn("reset() ignores options: give settings to gym.make")
        observations, masks = self._episodes.outputs()
        self._episodes.batch.log.length[0] = 0
        self._seat.seed = self._episodes.reset(0, self.np_random, observations, masks)
        self._seat.selected = None
        self._seat.resets += 1
        self._can_step = True
        _, _, info = self._outcome(masks)
        return observations[0], info

    def step(self, action: SupportsIndex) -> tuple[Floats, float, bool, bool, Info]:
        if type(action) is not int:
            action = self._whole(action)
        if not 0 <= action < self._actions:
            raise InputError(f"action {action} is outside the range 0 to {self._actions - 1}")
        if not self._can_step:
            raise gymnasium.error.ResetNeeded("call reset() first, and again at the end of a trace")
        if self._seat.selected is not None:
            self._seat.use_selection(action)
        self._action[0] = action
        observations, masks = self._episodes.outputs()
        self._episodes.step(0, 1, self._action, observations, masks)
        reward, truncated, info = self._outcome(masks)
        if truncated and self.cluster.time >= self._episodes.world.end:
            self._can_step = False
        return observations[0], reward, False, truncated, info

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        self._check_started()
        if self._viewer is None:
            cluster = self._episodes.simulation(0).cluster
            self._viewer = Viewer(self._episodes.world, cluster, self.render_mode)
        return self._viewer.render()

    def close(self) -> None:
        if self._viewer:
            self._viewer.close()
        self._viewer = None

    def action_masks(self) -> Bools:
        """Which actions are possible now."""
        self._check_started()
        return np.asarray(self._episodes.masks()[0])

    def select_server(self, server: int) -> int:
        """Make the next step land on this server, and return the action to pass to it."""
        self._check_started()
        return self._seat.select(server)

    def driver_for(self, policy: Policy) -> PolicyDriver:
        """Start a compiled policy on the cluster as it is now. ``Policy.reset`` calls this."""
        must_see_all = policy.listens and not self._episodes.world.measures_for(policy)
        if must_see_all and not self.detailed_info:
            raise InputError(
                f"{policy.name} needs the events: use gym.make(..., detailed_info=True)"
            )
        self._check_started()
        return PolicyDriver(self._seat, policy, must_see_all=must_see_all)

    def _outcome(self, masks: Ints) -> tuple[float, bool, Info]:
        episodes = self._episodes
        reward, cost, elapsed, servers, phase, invalid, truncated = episodes.batch.outcomes.item(0)
        info = {
            "action_mask": masks[0],
            "phase": phase,
            "servers": servers,
            "cost": cost,
            "elapsed": elapsed,
            "invalid_action": invalid,
        }
        if self.detailed_info:
            info["cluster"] = self.cluster
            info["events"] = tuple(map(Change._make, episodes.batch.log.written.tolist()))
            info |= episodes.world.job_details(episodes.simulation(0).workload)
        if self.render_mode == "human":
            self.render()
        return reward, truncated, info

    def _check_started(self) -> None:
        if not self._seat.resets:
            raise gymnasium.error.ResetNeeded("call reset() first")

    def _whole(self, action: SupportsIndex) -> int:
        try:
            return operator.index(action)
        except TypeError:
            raise InputError(
                f"an action is one integer from 0 to {self._actions - 1}, not {action!r}"
            ) from None


class ScoringEnv(SBPEnv):
    """The env through which a Python policy is scored: endless, from empty, and detailed.

    Attributes:
        episodes: whose cluster's totals are read for the score.
    """

    def __init__(self, world: World, reward: str) -> None:
        self.episodes = Episodes(1, world, reward, None, "empty", logged=True)
        self._set_up(self.episodes, detailed_info=True)
