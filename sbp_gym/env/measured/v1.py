"""``SBPMeasured-v1``, singly and as a native vector env."""

from collections.abc import Sequence

from gymnasium.vector import AutoresetMode

from sbp_gym.env.actions import ALL, CANDIDATES, check_actions
from sbp_gym.env.measured.cheapest_episodes import CheapestEpisodes
from sbp_gym.env.measured.prices import PriceOptions
from sbp_gym.env.measured.ranked import SLOTS
from sbp_gym.env.measured.v0 import (
    Capacity,
    SBPMeasuredEnv,
    SBPMeasuredVectorEnv,
    Traces,
    sources_for,
)
from sbp_gym.env.measured.v1_episodes import HindsightEpisodes
from sbp_gym.env.move_proposals import JobOffer
from sbp_gym.env.settings import Fixed, takes_config
from sbp_gym.env.single import Info, SingleEnv
from sbp_gym.env.vector import NativeVectorEnv, check_members
from sbp_gym.policies.budget import TUNED

ENV_ID = "SBPMeasured-v1"
_EPISODES = {ALL: HindsightEpisodes, CANDIDATES: CheapestEpisodes}
"""The class of the episodes for each value of the option ``actions``."""


class SBPMeasuredEnvV1(SBPMeasuredEnv):
    """The measured env to train on, in which each placement is charged its whole cost at once.

    The id is ``SBPMeasured-v1``. Its workloads, actions and episodes are those of
    ``SBPMeasured-v0``, and so is whatever this page leaves out.

    It has two forms. With an RL library's default settings, use ``actions="candidates"``, which has
    its own section below. The other sections describe the default form, ``actions="all"``.

    ## Settings for learning

    On the default form, untuned PPO and MaskablePPO put every job on a few servers, at hundreds of
    times the budget. These settings learn, and ``agents/measured_ppo.py`` has them all:

    | part | setting |
    |---|---|
    | algorithm | ``MaskablePPO``, since some actions are masked |
    | network and steps | ``SB3CandidatePolicy`` for a million, or "MlpPolicy" for four million |
    | envs | many at once: ``SB3MeasuredVecEnv(128, version=1, scale=0.5)`` |
    | discount | ``gamma=0.5`` and ``gae_lambda=0.8``, since a placement is paid for at once |
    | scale of rewards | ``VecNormalize(envs, norm_obs=False, gamma=0.5, clip_reward=100)`` |
    | batches | ``n_steps=128``, ``batch_size=1024`` and ``n_epochs=3`` |
    | learning rate | 0.001, falling to zero; and ``ent_coef=0.003`` |

    Contention is rare and large, so the usual ``clip_reward`` of 10 would hide it.

    ## Rewards

    A job's use never depends on where it is put, so the simulator knows at once what a placement
    will add if nothing else joins that server. The reward "hindsight" is

        −(added server time + contention price × added contention + move price, if it moved)

    with time in mean lifetimes. Both amounts stop at the episode's end. Over an episode they add up
    to its server time and its contention, less what the jobs present at its start had committed.
    A lifted job is refunded what putting it back would add, so staying earns nothing.

    Placements near the end look cheap, for a reason that an agent cannot see. So keep episodes
    long.

    ## Prices

    The env steers the price of contention toward the budget, by the contention that has already
    happened. So an agent that heeds the price needs no constrained RL. The *usual* price makes a
    whole budget worth a tenth of the servers. A steered one stays within a factor of 55 of that.
    The price of a move is steered in the same way, around half a lifetime of server time.

    With fixed prices the return is the plain Lagrangian, but for a constant. At a budget ε, v0's
    reward "lagrangian" is 0.9 times this one at ``contention_price = 1 / (9 ε)``.

    ## Observations

    v0's slots come first, and then these. No slot shows the future. A job is *young* for its first
    six samples, and its *likely* use is then a regression on its first sample and its request,
    fitted to the jobs so far. After that, its likely use comes from its own samples.

    | slots | hold |
    |---|---|
    | ``price.contention`` | the logarithm of the price over the usual one, scaled to ±1 |
    | ``price.move`` | the price of a move (u = 0.5) |
    | ``workload.life`` | a job's mean life so far, in samples (u = 30) |
    | ``workload.age`` | the mean age of the jobs present (u = that life) |

    The *first* resource is the one with the highest load in the cluster, and the *second* the next.
    With one resource, the second's slots are 0. Each has these, as in ``first.growth``:

    | slots | hold |
    |---|---|
    | ``job_use``, ``job_likely``, ``job_deviation`` | the waiting job's use, now and later |
    | ``load`` | a server's mean load |
    | ``growth`` | jobs' later use over their first sample (u = 1) |
    | ``variation`` | their deviation over their use (u = 1) |
    | ``used`` | the share of their requests that they use |

    Each candidate has these for each of the two resources, as in ``candidate3.first_risk``:

    | slots | hold |
    |---|---|
    | ``likely``, ``deviation`` | its load with the waiting job |
    | ``risk`` | about the chance that a normal load like that is over capacity |
    | ``young_load``, ``young_room`` | its young jobs' load, and their unused requests |

    Candidates come in order. The job *fits* one if likely load plus deviation is within capacity.
    Those come first, from the fullest; then the rest, from the emptiest; then the masked actions.

    ## Info

    | keys | hold |
    |---|---|
    | ``added_time``, ``added_contention`` | what the step's placement added |
    | ``contention_price``, ``move_price`` | the prices that the next step is charged |
    | ``hindsight`` | with labels, (actions, 2): what each action would add. Masked ones hold 0 |
    | ``is_cut`` | with labels, whether the episode's end cuts the waiting job short |

    Labels and added amounts show the future. Train on them, and never act on them.

    ## Candidates as actions

    With ``actions="candidates"``, the env lists the six cheapest placements of the waiting job, and
    action n takes the nth, counting from 0. Every action is valid, so no mask is needed. Where
    there are fewer than six, the other actions repeat the first.

    A placement's *cost* is the policy ``index``'s estimate, from the past alone, of the server time
    that it adds plus the price of the contention that it adds. Opening a server costs 1, and is
    listed only if it is among the cheapest. So **always taking action 0 is** ``index``, and an
    agent has learned something new only if it beats that. The two can differ under "forbidden",
    with moves, and slightly in clusters of more than 64 servers.

    The list holds the budgets, whichever actions an agent takes:

    - A placement that costs 1.5 or more is left out. ``index``'s feedback raises the price of
      contention while the budget is overspent, so risky placements then drop off the list. Like
      ``index``, it can still overspend where jobs grow in a way that the past did not show. The
      price is higher for small jobs, and a fixed ``contention_price`` turns the feedback off.
    - A lifted job can always be put back, by ``info["stay_action"]``. Its other placements also
      cost the price of a move, and are listed only while a whole move has been earned.
    - Under "forbidden", a server that the job would overload at once is left out.

    The default reward is "estimate". It is 0 for the first candidate, and −1 for each 0.25 by which
    the chosen one costs more, down to −10. It is easy to learn from, but can only teach an agent to
    match ``index``. To beat that, use ``reward="hindsight"`` or the labels, which show what the
    estimate missed.

    Each episode starts from an empty cluster, as ``replay`` does. The agent also plays the time in
    which the default form is warmed up, which adds up to two lifetimes to ``horizon``.

    The observation has 81 slots. It begins with v0's slots for the job, the cluster, the budgets
    and the day, and the ``price`` and ``workload`` slots above. Then come ``job.likely`` and
    ``job.deviation``, the forecast of the job's use. Each candidate has these, as in
    ``candidate0.time``:

    | slots | hold |
    |---|---|
    | ``extra_cost`` | its cost above the first candidate's (u = 0.25) |
    | ``time`` | the part of its cost that is for server time |
    | ``contention`` | the part that is for contention (u = 0.25) |
    | ``is_new``, ``is_home`` | whether it is empty, and whether the lifted job came from it |
    | ``is_repeat`` | whether the action only repeats the first |
    | ``load_with_job`` | the server's present load, with the job |
    | ``likely``, ``deviation`` | the forecast of that load |
    | ``jobs`` | its number of jobs (u = 8) |

    A built-in policy that drives this form chooses among the candidates. If it wants a new server
    and none is listed, it gets the first candidate.

    ## Versions

    v1 dates from sbp-gym 0.3.0, and ``actions`` from 0.4.0.

    ## Arguments

    Args:
        horizon: as in v0, but longer by default.
        actions: "all", or "candidates" for the six cheapest placements.
        reward: "hindsight", which is the default, or either of v0's. With
            ``actions="candidates"`` there is also "estimate", which is then the default.
        contention_price: "tuned" to steer it toward the budget, or a fixed price.
        move_price: "tuned" to steer it toward the budget of moves, or a fixed price.
        labels: add every action's cost to the info, for imitation and regression.

    The other arguments are v0's.

    Examples:
        >>> import gymnasium as gym, sbp_gym
        >>> env = gym.make("SBPMeasured-v1", labels=True)
        >>> observation, info = env.reset(seed=0)
        >>> time, contention = info["hindsight"][0]  # Of opening a server.
        >>> bool(env.step(0)[1] == -(time + info["contention_price"] * contention))
        True
        >>> env = gym.make("SBPMeasured-v1", actions="candidates")
        >>> observation, info = env.reset(seed=0)
        >>> observation.shape, int(env.action_space.n)
        ((81,), 6)
    """

    slots = SLOTS

    @takes_config
    def __init__(
        self,
        trace: Traces = None,
        *,
        capacity: Capacity | Sequence[Capacity] | None = None,
        budget: float | None = None,
        cost: str | None = None,
        moves: float = 0,
        offer: JobOffer | None = None,
        lifetime: float | None = None,
        scale: float = 1,
        horizon: float | None = 40,
        split: str | None = None,
        actions: str = ALL,
        reward: str | None = None,
        contention_price: float | str = TUNED,
        move_price: float | str = TUNED,
        labels: bool = False,
        mask_in_observation: bool = False,
        render_mode: str | None = None,
    ) -> None:
        sources = sources_for(trace, capacity, budget, cost, moves, lifetime, scale, split)
        prices = PriceOptions.checked(contention_price, move_price)
        kind = _EPISODES[check_actions(actions)]
        self._episodes = kind(1, sources, reward, horizon, offer, prices, labels)
        self.slots = kind.slots
        SingleEnv.__init__(self, self._episodes, mask_in_observation, render_mode)

    def _add_to(self, info: Info, phase: int, price: float) -> None:
        for key, rows in self._episodes.details().items():
            info[key] = rows.item() if rows.ndim == 1 else rows[0]


class SBPMeasuredVectorEnvV1(SBPMeasuredVectorEnv):
    """Many ``SBPMeasured-v1`` envs, stepped as one batch.

    It takes the arguments of SBPMeasuredEnvV1 and of SBPMeasuredVectorEnv.

    Examples:
        >>> import gymnasium as gym, sbp_gym
        >>> envs = gym.make_vec("SBPMeasured-v1", num_envs=4, labels=True)
        >>> envs.reset(seed=0)[1]["hindsight"].shape
        (4, 17, 2)
    """

    slots = SLOTS
    reward = Fixed[str]()

    @takes_config
    def __init__(
        self,
        num_envs: int = 1,
        trace: Traces = None,
        *,
        capacity: Capacity | Sequence[Capacity] | None = None,
        budget: float | None = None,
        cost: str | None = None,
        moves: float = 0,
        offer: JobOffer | None = None,
        lifetime: float | None = None,
        scale: float = 1,
        horizon: float | None = 40,
        split: str | None = None,
        actions: str = ALL,
        reward: str | None = None,
        contention_price: float | str = TUNED,
        move_price: float | str = TUNED,
        labels: bool = False,
        mask_in_observation: bool = False,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        **single_only: object,
    ) -> None:
        count = check_members(num_envs, single_only)
        sources = sources_for(trace, capacity, budget, cost, moves, lifetime, scale, split)
        prices = PriceOptions.checked(contention_price, move_price)
        kind = _EPISODES[check_actions(actions)]
        episodes = kind(count, sources, reward, horizon, offer, prices, labels)
        self.slots, self.reward = kind.slots, episodes.reward
        NativeVectorEnv.__init__(self, episodes, mask_in_observation, autoreset_mode, threads)
