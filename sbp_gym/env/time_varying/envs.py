"""``SBPTimeVarying-v0``, singly and as a native vector env."""

from typing import SupportsIndex

import gymnasium
from gymnasium.vector import AutoresetMode

from sbp_gym.cluster import Change, ClusterView
from sbp_gym.env.actions import ALL, ESTIMATE, actions_named_by, check_actions
from sbp_gym.env.driver import DriverLink, PolicyDriver
from sbp_gym.env.move_proposals import PhaseOffer
from sbp_gym.env.settings import Fixed, takes_config, trace_setting
from sbp_gym.env.single import Info, Observation, SingleEnv
from sbp_gym.env.time_varying.candidate_episodes import Draw, RandomEpisodes, drawing
from sbp_gym.env.time_varying.episodes import TabulatedEpisodes
from sbp_gym.env.time_varying.forms import EPISODES, first_scenario, is_random
from sbp_gym.env.vector import NativeVectorEnv, check_members
from sbp_gym.policies import Policy
from sbp_gym.scenario import Scenario, ScenarioLike
from sbp_gym.support.errors import InputError
from sbp_gym.trace import Trace, TraceSource
from sbp_gym.world import EpisodeSettings, ModelledWorld, World, world_of


class _UsualText(str):
    """A string default, whose type shows that the caller did not pass the argument."""

    __slots__ = ()


class _UsualNumber(int):
    """An integer default, whose type shows that the caller did not pass the argument."""


_BURSTY, USUAL_START, USUAL_REWARD = map(_UsualText, ("bursty", "warm", "regret"))
_USUAL_R, _USUAL_HORIZON = _UsualNumber(100), _UsualNumber(50)


class SBPEnv(SingleEnv):
    """The Gymnasium env on a Markov scenario. Each step places one job, and runs to the next.

    The id is ``SBPTimeVarying-v0``, or with no import ``sbp_gym:SBPTimeVarying-v0``. The same seed
    and actions give the same episode, and the jobs never depend on the actions. A copied or pickled
    env continues identically. After ``gym.make``, this class's members are on ``env.unwrapped``.

    The env has two forms. The default, ``actions="all"``, offers every placement, and needs an
    algorithm that takes action masks. **To use any other, give** ``actions="candidates"``, which
    has [its own section](#candidates-as-actions) below.

    ## Actions

    ``Discrete(K)``, for K configurations. Action k joins a server that is now in configuration k,
    and 0 opens an empty one. With T server types, each of the first T actions opens one of them.
    ``scenario.configurations`` lists the ``counts`` and the ``server_type`` of each: by number of
    jobs, then by type, and then by counts. ``select_server(s)`` gives an action that lands on
    server s in particular.

    ``info["action_mask"]`` (int8) and ``action_masks()`` (bool) rule out only the impossible: no
    such server, no room under ``max_jobs`` or "forbidden", or a type that lacks a resource which
    the job could ever need. Overcommitting is allowed. A masked action opens a server, of the
    cheapest type that can take the job. One that is not an integer in range raises
    ``InputError``.

    ## Move proposals

    Where moves are allowed, the job to place may be a running one, shown lifted off its server, its
    *home*. Putting it back, or a masked action, declines the move at no cost. By default a server
    with contention proposes the job whose removal leaves the least contention, and a server that is
    at most half full proposes its largest job.

    ## Observations

    A float32 ``Box``. Neither space depends on r. There are P phases and N active servers, of which
    nₖ are in configuration k, or 0 if that is empty. The budget is ε. Costs and debts are
    weighted by the servers' prices.

    | slots | value | range |
    |---|---|---|
    | P | the waiting job's phase, one-hot | 0 to 1 |
    | K | nₖ / (nₖ + 1), which tells zero, one and two servers apart at any r | 0 to 1 |
    | K | nₖ / N | 0 to 1 |
    | 2, with a cycle | the sine and the cosine of the time of day | −1 to 1 |
    | K, with moves | the home's configuration without the job, one-hot, or zeros | 0 to 1 |
    | 1, with moves | whether this is a move proposal | 0 to 1 |
    | 1, with moves | the debt of moves / 20 | −1 to 1 |
    | 1 | 1 / √(1 + N) | 0 to 1 |
    | 1 | (c − ε) / (c + ε), where c is the present cost per server | −1 to 1 |
    | 1 | the debt / 20 | −1 to 1 |

    The *debt* is the overspend since the episode began, and stops at ±20. A debt of 1 is about one
    lifetime's budget. For moves, a debt of 1 is the number of moves allowed for the jobs present,
    or in a cycle for the most jobs seen. Under "forbidden" the last two slots are 0.

    ## Rewards

    A reward is the rate below, integrated over the step, in mean job lifetimes. W is the total
    price of the active servers, which is N where each costs 1. H is the total cost rate. The other
    symbols come from the LP's ``Bound``: W* is its total price, η its price of contention, and ρ
    and σ its regrets of holding a configuration and of a placement. The first two rewards also
    charge for moves, at the bound's prices. No reward holds an agent to the budget: that takes
    feedback on the debt.

    | ``reward`` | rate | use |
    |---|---|---|
    | "regret" | −Σρ, and −σ for the placement | never positive; free of the job count's noise |
    | "lagrangian" | W* − W − η (H − εW) | the same long-run mean, with that noise |
    | "servers" | −W | needs no LP; for constrained RL with ``info["cost"]`` |

    ## Info

    | key | value |
    |---|---|
    | ``action_mask``, ``phase`` | for the waiting job |
    | ``is_move``, ``stay_action`` | whether it is proposed, and the action that declines, or −1 |
    | ``cost``, ``elapsed`` | H integrated over the step, and the step's length, in lifetimes |
    | ``servers``, ``price`` | N and W now |
    | ``invalid_action``, ``moved`` | whether the last action was masked, or moved a job |

    ``detailed_info`` adds ``cluster``, a ``ClusterView``, and ``events``: all that happened from
    the last placement on. Each is a named tuple of ``time`` (in the scenario's unit), ``job``,
    ``old_phase``, ``new_phase``, ``server`` and its new ``configuration``. Phase −1 is outside the
    cluster. On a trace it also adds the waiting job's measured ``demand``.

    ## Candidates as actions

    With ``actions="candidates"``, an action picks one of six placements, and every action is valid.
    The spaces are ``Discrete(6)`` and a ``Box`` of 94 slots, for every scenario and every r.

    A placement's *cost* is the rent and the priced contention that it would add, if no more jobs
    came. The env steers the price of contention, and a charge for moves, to hold the budgets. The
    candidates are in order of cost, so always taking action 0 is the policy ``myopic``. An agent
    has learned something only where it beats that. Where there are fewer than six placements, the
    last actions repeat the first. To score a Python function on this form, set its attribute
    ``actions`` to "candidates".

    A placement is not offered at all while its priced contention costs several servers' rent. So
    a rising price holds the budget, whichever candidates an agent takes.

    Of the rest, the candidates are usually the six cheapest. But up to three may be more expensive,
    because these are always listed: a proposed job's home, and the two placements with the least
    *guide* value. That value is the placement's regret in the LP, steered toward the LP's mix of
    configurations. In a large cluster, such placements are often far from cheap.

    The default reward is "estimate": the LP's price of such a job, less the chosen cost, in units
    of the LP's rent for one job. It is paid at once, and stops at ±10. In a move proposal, putting
    the job back earns 0. Episodes start empty by default, as scored runs do.

    The attribute ``slots`` names each slot. A value x is *squashed* to x / (|x| + s). Here s is
    half the LP's rent for one job, but 0.3 of it for regrets, one lifetime for a time, one budget
    for the overspend, and for the price a tenth of the rent for each budget.

    | slot | value |
    |---|---|
    | ``job.size`` | the job's largest share of a server, on the type where that is least |
    | ``job.arrival_share``, ``job.is_move`` | its share of the arrivals; whether it is a move |
    | ``cluster.smallness`` | one over the fourth root of 1 + N |
    | ``cluster.mismatch`` | the share of servers that must change, to match the LP's optimum |
    | ``budget.price``, ``budget.rate`` | the price of contention, and the overspend now, squashed |
    | ``moves.debt``, ``day.sine``, ``day.cosine`` | as above, or 0; the debt at the last proposal |

    Then each candidate has these, as in ``candidate0.cost``. They are grouped here by meaning, so
    take their positions from ``slots``.

    | slot | value |
    |---|---|
    | ``cost``, ``guide`` | its cost above the first's, and its guide above the least, squashed |
    | ``added_time``, ``added_contention`` | the time and the priced overspend it adds, squashed |
    | ``load``, ``jobs`` | with the job, its highest load, up to 2, and its share of ``max_jobs`` |
    | ``is_new``, ``is_home`` | whether it opens a server, or puts a proposed job back |
    | ``share`` | the root of the share of the servers that are in its configuration |
    | ``lp_share`` | the same in the LP's optimum, for its configuration with the job |
    | ``regret``, ``holding_regret`` | the LP's σ, and its ρ with the job, squashed |
    | ``backlog`` | the guide's term for leaving servers waiting for scarce kinds of job, squashed |
    | ``surplus`` | its term for kinds of server that are commoner than in the optimum, squashed |

    With a cycle or moves, the LP is that of the scenario without them. On a trace, the feedback's
    gains depend on the whole trace's mean load. A built-in policy or ``select_server`` raises
    ``InputError`` if it names a server that is not a candidate.

    ``scenario="random"`` draws a new generated scenario or fleet at each reset, never one of the
    leaderboard's. None has a cycle or moves. After a reset, the attribute ``scenario`` is the
    present one, and ``cluster`` must be read again. On a vector env, ``scenario`` stays "random".
    Each reset solves an LP, which takes as long as some thousands of steps.

    ## Episode end

    Episodes never terminate. They truncate at the first decision after ``horizon``.

    ## Rendering

    Servers are bars of jobs, coloured by phase, marked where they overrun, and cut off at 155%. The
    first three resources are shown, and past 60 servers they are sorted and grouped. Each server
    type's bars stand together. Beside them is W against the bound, on a clock that includes the
    warm start. Gymnasium's ``RecordVideo`` needs moviepy. A picture costs thousands of steps, so
    keep videos short.

    ## Versions

    v0 dates from sbp-gym 0.1.0. Cycles, moves and ``mask_in_observation`` came in 0.2.0. Since
    0.3.0 the info has the keys of moves even where none is allowed. Server types and the key
    ``price`` came in 0.3.0 too. ``actions`` came in 0.4.0.

    ## Arguments

    They may also come as one dict, as RLlib gives them. They are then fixed: ``reset`` warns that
    it ignores options, and ``set_attr`` raises. An env comes back from its JSON spec, unless it was
    made from a Trace object or a function.

    Args:
        scenario: a built-in name, a TOML file, a Scenario or "random"; by default "bursty".
        r: the scale, which multiplies the arrival rates; by default 100.
        actions: "all", the default, or "candidates".
        reward: by default "regret", or with candidates "estimate". On a trace it cannot be
            "regret", and "lagrangian" takes its place.
        horizon: an episode's length in mean job lifetimes; by default 50. None has no end.
        start: "empty", or by default "warm": best-fit places a steady-state population and runs it
            for three lifetimes, and in a cycle on to a random time of day. With candidates, the
            default is "empty".
        detailed_info: add the cluster and the step's events to the info, for heuristics.
        trace: a Trace or its path, to play in place of the scenario's own jobs. Each episode is
            then the whole trace, from an empty cluster, and r, horizon and start do not apply. The
            scenario must have one server type, whose price then counts as 1.
        mask_in_observation: make the observation a dict of "observation" and "action_mask".
        offer: your own rule for move proposals. It takes a server's job counts by phase, as
            ScorePolicy's function does, and gives a phase's number or None.
        render_mode: "rgb_array", "human" for a matplotlib window, "ansi" or None.

    Attributes:
        cluster: a live, read-only view of the servers.
        slots: with candidates, the name of each slot of an observation.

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
    _draw: Draw | None = None
    """The function that draws a new scenario at each reset, or None if the scenario is fixed."""

    @takes_config
    def __init__(
        self,
        scenario: ScenarioLike = _BURSTY,
        r: float = _USUAL_R,
        *,
        actions: str = ALL,
        reward: str | None = None,
        horizon: float | None = _USUAL_HORIZON,
        start: str = USUAL_START,
        detailed_info: bool = False,
        trace: "Trace | TraceSource | None" = None,
        mask_in_observation: bool = False,
        offer: PhaseOffer | None = None,
        render_mode: str | None = None,
    ) -> None:
        model = first_scenario(scenario, check_actions(actions))
        if trace is not None and is_random(scenario, actions):
            raise InputError('scenario="random" cannot play a trace; give a fitted scenario')
        world = world_of(model, r, trace_setting(trace, model.resources))
        arguments = {"scenario": scenario, "r": r, "horizon": horizon, "start": start}
        given = [name for name, value in arguments.items() if not _is_default(value)]
        asked = settings_for(actions, EpisodeSettings(reward, horizon, start))
        settings = world.episode_settings(asked, given)
        episodes = EPISODES[actions](1, world, *settings, offer)
        if is_random(scenario, actions):
            self._draw = drawing(world.r, settings, offer)
        super().__init__(episodes, mask_in_observation, render_mode)
        self._set_up(episodes, detailed_info)

    def _set_up(self, episodes: TabulatedEpisodes, detailed_info: bool) -> None:
        vars(self).update(scenario=episodes.world.scenario, r=episodes.world.r)
        self.detailed_info = detailed_info
        if episodes.slots:
            self.slots = episodes.slots
        self._episodes = self._batch_of_one = episodes
        self._link = DriverLink(episodes)
        self._view: ClusterView | None = None
        if detailed_info:
            episodes.start_log()

    def __getstate__(self) -> dict[str, object]:
        """The state to copy, without the cached ClusterView, which would not show the copy."""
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
        self._link.selected = None
        if self._draw:
            gymnasium.Env.reset(self, seed=seed)
            self._episodes.resets += 1  # So that a policy which was started on them is refused.
            self._set_up(self._draw(self.np_random), self.detailed_info)
            seed = None
        return super().reset(seed=seed, options=options)

    def step(self, action: SupportsIndex) -> tuple[Observation, float, bool, bool, Info]:
        if self._link.selected is not None:
            self._link.use_selection(self._whole(action))
        return SingleEnv.step(self, action)

    def select_server(self, server: int) -> int:
        """Make the next step land on this server, and return the action to pass to it."""
        self._check_started()
        return self._link.select(server)

    def driver_for(self, policy: Policy) -> PolicyDriver:
        """Start a compiled policy on the cluster as it is now. ``Policy.reset`` calls this."""
        self._check_started()
        must_see_all = policy.listens and not self._episodes.world.measures_for(policy)
        if must_see_all:
            self._episodes.start_log()
        return PolicyDriver(self._link, policy, must_see_all=must_see_all)

    def _add_to(self, info: Info, phase: int, price: float) -> None:
        info["phase"] = phase
        info["price"] = price
        if self.detailed_info:
            episodes = self._episodes
            episodes.start_log()  # In case detailed_info was set after the env was made.
            info["cluster"] = self.cluster
            info["events"] = tuple(map(Change._make, episodes.batch.log.written.tolist()))
            info |= episodes.world.job_details(episodes.simulation(0))


def settings_for(actions: str, asked: EpisodeSettings) -> EpisodeSettings:
    """The episodes' settings, with the defaults of this form of the env for those not given."""
    if actions == ALL:
        return asked
    start = "empty" if _is_default(asked.start) else asked.start
    reward = ESTIMATE if asked.reward is None or _is_default(asked.reward) else asked.reward
    return asked._replace(reward=reward, start=start)


def _is_default(argument: object) -> bool:
    return isinstance(argument, _UsualText | _UsualNumber)


def _offer_nothing(counts: tuple[int, ...]) -> None:
    return None


class ScoringEnv(SBPEnv):
    """The env through which a Python policy is scored: endless, from empty, with detailed info.

    Attributes:
        episodes: its batch of one episode. The score is read from that cluster's totals.
    """

    def __init__(self, world: World, policy: object) -> None:
        """Make the env that suits this policy.

        Moves are proposed only to a policy with ``moves = True``. One with ``steady = True`` was
        made for the scenario without its cycle and its moves, and is shown that one's slots. One
        with ``actions = "candidates"`` gets that form of the env.
        """
        scenario = world.scenario
        observed = scenario.steady if getattr(policy, "steady", False) is True else scenario
        declines = bool(observed.move_budget) and getattr(policy, "moves", False) is not True
        offer = _offer_nothing if declines else None
        self.episodes = EPISODES[actions_named_by(policy)](
            1, world, world.scoring_reward, None, "empty", offer, observed
        )
        SingleEnv.__init__(self, self.episodes, False, None)
        self._set_up(self.episodes, detailed_info=True)


class SBPVectorEnv(NativeVectorEnv):
    """Many SBPEnv in one compiled call. After ``reset(seed=s)``, member i is SBPEnv seeded s + i.

    ``gym.make_vec`` builds it. For SBPEnv's other arguments, ``max_episode_steps`` or ``call``,
    give that ``vectorization_mode="sync"`` or ``"async"``.

    Args:
        num_envs: how many members it has.
        scenario: as in SBPEnv.
        r: as in SBPEnv.
        actions: as in SBPEnv.
        reward: as in SBPEnv.
        horizon: as in SBPEnv.
        start: as in SBPEnv.
        mask_in_observation: as in SBPEnv.
        offer: as in SBPEnv.
        autoreset_mode: any of Gymnasium's.
        threads: how many threads share each step. More than one helps from about 2,000 members up.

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
        actions: str = ALL,
        reward: str = USUAL_REWARD,
        horizon: float | None = 50,
        start: str = USUAL_START,
        mask_in_observation: bool = False,
        offer: PhaseOffer | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        **single_only: object,
    ) -> None:
        count = check_members(num_envs, single_only)
        world = ModelledWorld(first_scenario(scenario, check_actions(actions)), r)
        settings = settings_for(actions, EpisodeSettings(reward, horizon, start))
        if is_random(scenario, actions):
            episodes: TabulatedEpisodes = RandomEpisodes(count, world, settings, offer)
        else:
            episodes = EPISODES[actions](count, world, *settings, offer)
        if episodes.slots:
            self.slots = episodes.slots
        super().__init__(episodes, mask_in_observation, autoreset_mode, threads)
        shown = scenario if isinstance(episodes, RandomEpisodes) else world.scenario
        vars(self).update(scenario=shown, r=world.r)
