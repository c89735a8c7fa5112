"""``SBPTimeVarying-v0``, singly and as a native vector env."""

from typing import SupportsIndex

from gymnasium.vector import AutoresetMode

from sbp_gym.cluster import Change, ClusterView
from sbp_gym.env.driver import PolicyDriver, Seat
from sbp_gym.env.move_proposals import PhaseOffer
from sbp_gym.env.settings import Fixed, takes_config, trace_setting
from sbp_gym.env.single import Info, Observation, SingleEnv
from sbp_gym.env.tabulated import TabulatedEpisodes
from sbp_gym.env.vector import NativeVectorEnv, check_members
from sbp_gym.files import Document
from sbp_gym.policies import Policy
from sbp_gym.scenario import Scenario, ScenarioLike, from_document, load_scenario
from sbp_gym.trace import Trace, TraceSource
from sbp_gym.world import EpisodeSettings, ModelledWorld, World, world_of


class _UsualText(str):
    """A default, which can be told from the same text given by the caller."""

    __slots__ = ()


class _UsualNumber(int):
    """Likewise."""


_BURSTY, _WARM = _UsualText("bursty"), _UsualText("warm")
_USUAL_R, _USUAL_HORIZON = _UsualNumber(100), _UsualNumber(50)


class SBPEnv(SingleEnv):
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
        mask_in_observation: make the observation a dict of "observation" and "action_mask".
        offer: where the scenario allows moves, the rule for offering them. It takes a server's jobs
            by phase, just after one has left or changed phase, and gives a phase's number or None.
        render_mode: "rgb_array", "human", "ansi" or None.

    Examples:
        >>> import gymnasium as gym, sbp_gym
        >>> env = gym.make("SBPTimeVarying-v0", scenario="bursty", r=100)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(0)  # Open a new server.
        >>> observation.shape, info["action_mask"].shape
        ((137,), (66,))
    """

    scenario = Fixed[Scenario]()
    r = Fixed[float]()

    @takes_config
    def __init__(
        self,
        scenario: ScenarioLike = _BURSTY,
        r: float = _USUAL_R,
        *,
        reward: str | None = None,
        horizon: float | None = _USUAL_HORIZON,
        start: str = _WARM,
        detailed_info: bool = False,
        trace: "Trace | TraceSource | None" = None,
        mask_in_observation: bool = False,
        offer: PhaseOffer | None = None,
        render_mode: str | None = None,
    ) -> None:
        model = _loaded(scenario)
        world = world_of(model, r, trace_setting(trace, model.capacity))
        arguments = {"scenario": scenario, "r": r, "horizon": horizon, "start": start}
        given = [name for name, value in arguments.items() if not _is_usual(value)]
        settings = world.episode_settings(EpisodeSettings(reward, horizon, start), given)
        episodes = TabulatedEpisodes(1, world, *settings, offer)
        super().__init__(episodes, mask_in_observation, render_mode)
        self._set_up(episodes, detailed_info)

    def _set_up(self, episodes: TabulatedEpisodes, detailed_info: bool) -> None:
        vars(self).update(scenario=episodes.world.scenario, r=episodes.world.r)
        self.detailed_info = detailed_info
        self._episodes = episodes
        self._seat = Seat(episodes)
        self._view: ClusterView | None = None
        if detailed_info:
            episodes.start_log()

    def __getstate__(self) -> dict[str, object]:
        """Without the views, which would not share the copied arrays."""
        return {**super().__getstate__(), "_view": None}

    @property
    def cluster(self) -> ClusterView:
        """A live, read-only view of the servers."""
        self._check_started()
        if self._view is None:
            cluster = self._episodes.simulation(0).cluster
            loads = self._episodes.world.loads(cluster)
            self._view = ClusterView(self.scenario, self.r, cluster, loads)
        return self._view

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[Observation, Info]:
        self._seat.selected = None
        return super().reset(seed=seed, options=options)

    def step(self, action: SupportsIndex) -> tuple[Observation, float, bool, bool, Info]:
        if self._seat.selected is not None:
            self._seat.use_selection(self._whole(action))
        return SingleEnv.step(self, action)

    def select_server(self, server: int) -> int:
        """Make the next step land on this server, and return the action to pass to it."""
        self._check_started()
        return self._seat.select(server)

    def driver_for(self, policy: Policy) -> PolicyDriver:
        """Start a compiled policy on the cluster as it is now. ``Policy.reset`` calls this."""
        self._check_started()
        must_see_all = policy.listens and not self._episodes.world.measures_for(policy)
        if must_see_all:
            self._episodes.start_log()
        return PolicyDriver(self._seat, policy, must_see_all=must_see_all)

    def _add_to(self, info: Info, phase: int) -> None:
        info["phase"] = phase
        if self.detailed_info:
            episodes = self._episodes
            episodes.start_log()  # In case detailed_info was set after the env was made.
            info["cluster"] = self.cluster
            info["events"] = tuple(map(Change._make, episodes.batch.log.written.tolist()))
            info |= episodes.world.job_details(episodes.simulation(0))


def _loaded(scenario: ScenarioLike | Document) -> Scenario:
    """A spec that has been through JSON holds a Scenario as a document."""
    return from_document(scenario) if isinstance(scenario, dict) else load_scenario(scenario)


def _is_usual(argument: object) -> bool:
    return isinstance(argument, _UsualText | _UsualNumber)


def _offer_nothing(counts: tuple[int, ...]) -> None:
    return None


class ScoringEnv(SBPEnv):
    """The env through which a Python policy is scored: endless, from empty, and detailed.

    Attributes:
        episodes: whose cluster's totals are read for the score.
    """

    def __init__(self, world: World, policy: object) -> None:
        """Jobs are offered only to a policy with ``moves = True``. One with ``steady = True`` was
        made for the scenario without its cycle and its moves, and is shown that one's slots."""
        scenario = world.scenario
        observed = scenario.steady if getattr(policy, "steady", False) is True else scenario
        declines = bool(observed.move_budget) and getattr(policy, "moves", False) is not True
        offer = _offer_nothing if declines else None
        self.episodes = TabulatedEpisodes(
            1, world, world.scoring_reward, None, "empty", offer, observed
        )
        SingleEnv.__init__(self, self.episodes, False, None)
        self._set_up(self.episodes, detailed_info=True)


class SBPVectorEnv(NativeVectorEnv):
    """Many SBPEnv in one compiled call. After ``reset(seed=s)``, member i is SBPEnv seeded s + i.

    Args:
        num_envs: how many members it has.
        scenario: as in SBPEnv.
        r: as in SBPEnv.
        reward: as in SBPEnv.
        horizon: as in SBPEnv.
        start: as in SBPEnv.
        mask_in_observation: as in SBPEnv.
        offer: as in SBPEnv.
        autoreset_mode: any of Gymnasium's.
        threads: the cores that share each step. More pay from about two thousand members up.

    Examples:
        >>> import gymnasium as gym, sbp_gym
        >>> envs = gym.make_vec("SBPTimeVarying-v0", num_envs=4)
        >>> observations, info = envs.reset(seed=0)
        >>> observations, rewards, terminated, truncated, info = envs.step([0, 0, 0, 0])
        >>> observations.shape
        (4, 137)
    """

    scenario = Fixed[Scenario]()
    r = Fixed[float]()

    @takes_config
    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "bursty",
        r: float = 100,
        *,
        reward: str = "regret",
        horizon: float | None = 50,
        start: str = "warm",
        mask_in_observation: bool = False,
        offer: PhaseOffer | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        **single_only: object,
    ) -> None:
        count = check_members(num_envs, single_only)
        world = ModelledWorld(_loaded(scenario), r)
        episodes = TabulatedEpisodes(count, world, reward, horizon, start, offer)
        super().__init__(episodes, mask_in_observation, autoreset_mode, threads)
        vars(self).update(scenario=world.scenario, r=world.r)
