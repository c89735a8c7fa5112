"""``SBPMeasured-v0``, singly and as a native vector env."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from gymnasium.vector import AutoresetMode

from sbp_gym.cluster import MeasuredView
from sbp_gym.env.driver import CandidateDriver
from sbp_gym.env.measured.candidates import SLOTS
from sbp_gym.env.measured.v0_episodes import MeasuredEpisodes
from sbp_gym.env.move_proposals import JobOffer
from sbp_gym.env.settings import takes_config, trace_setting
from sbp_gym.env.single import SingleEnv
from sbp_gym.env.vector import NativeVectorEnv, check_members
from sbp_gym.policies import Policy
from sbp_gym.support.errors import InputError, check_number
from sbp_gym.support.wording import option
from sbp_gym.trace import Trace, TraceSource
from sbp_gym.trace.generated import CAPACITY, generated_trace
from sbp_gym.trace.load import capacity_for, resources_of
from sbp_gym.trace.model import average_job
from sbp_gym.world import RecordedWorld, ServerSettings
from sbp_gym.world.windows import GeneratedWindows, TraceWindows, WholeWorld, Windows

ENV_ID = "SBPMeasured-v0"
Traces: TypeAlias = "Trace | TraceSource | Sequence[Trace | TraceSource] | None"
Capacity = Mapping[str, float | str]


class SBPMeasuredEnv(SingleEnv):
    """The Gymnasium env on measured load. Each step puts one job on a candidate server or a new
    one.

    The id is ``SBPMeasured-v0``. It shows what a real scheduler sees, and nothing from the future.
    Its spaces are the same for any trace, any resources and any size of cluster. Masks, copying,
    rendering and the ways to give arguments are as in ``SBPEnv``. Any built-in policy on measured
    load can drive it.

    ## Generated workloads

    By default each episode is a new generated workload. These have heavy-tailed lives, batches,
    jobs that start low and grow, requests that are tight, loose or absent, a daily cycle, shared
    peaks and quiet spells. The seed decides how much of each. Seeds 0 to 99 are for testing, and
    the rest for training. ``record_trace("generated", seed=100)`` makes one.

    ## Actions

    Action 0 opens a server, and actions 1 to 16 join a *candidate*, in a random order. With at most
    16 servers all are candidates, and the spare actions are masked. Otherwise they are:

    - the servers that the last two jobs went to;
    - the fullest that the job fits, by recent load and by requests;
    - the emptiest, and others at ranks in between.

    Under "forbidden", a candidate is also masked if its present load and the job's would exceed
    capacity. Jobs that grow later can still overload a server. A masked action opens a server.

    Move proposals are answered as in ``SBPEnv``. By default they are the largest job of each server
    with contention, and all the jobs of the emptiest server if it is at most half full.

    ## Observations

    A float32 ``Box``. Amounts are shares of one server, up to 4. With several resources, a slot
    shows the fullest one unless its name says *least*. A count, an age or a debt x is shown as
    x / (|x| + u), for a usual value u. In a slot's name, a *limit* is a job's request. A *span* is
    about one job's lifetime, as measured so far.

    | slots | hold |
    |---|---|
    | ``job.use``, ``job.least_use`` | the waiting job's present demand |
    | ``job.limit``, ``job.has_limit`` | its request. With no requests, slots that need them are 0 |
    | ``job.is_move`` | whether this is a move proposal |
    | ``cluster.smallness`` | 1 / √(1 + active servers) |
    | ``cluster.load``, ``cluster.jobs`` | a server's mean load, and its mean jobs (u = 8) |
    | ``budget.size`` | the budget (u = 0.01) |
    | ``budget.rate`` | the present overspend, from −1 with no contention toward 1 |
    | ``budget.debt`` | the overspend so far, in spans' worth of budget (u = 5) |
    | ``moves.size`` | the budget of moves (u = 1) |
    | ``moves.debt`` | its overspend (u = the present jobs' allowance) |
    | ``day.sine``, ``day.cosine`` | the time of day, with midnight at the trace's start |

    Each candidate has these, as in ``candidate3.load``:

    | slots | hold |
    |---|---|
    | ``offered`` | 1, or 0 if the action is masked |
    | ``load``, ``load_with_job``, ``least_load_with_job`` | its present load |
    | ``mean``, ``spread`` | the running mean and deviation of its load |
    | ``room``, ``limits_with_job`` | its jobs' unused requests, and all requests with the job's |
    | ``jobs``, ``mean_age``, ``least_age`` | its jobs' number (u = 8) and ages (u = a span) |
    | ``is_home`` | whether the lifted job came from it |

    ## Rewards

    "servers" is minus the active servers above the total load, integrated over the step in mean
    lifetimes. "lagrangian" also charges the overspend, at a price that makes the whole budget worth
    a tenth of the servers. Neither charges for moves. The info has ``SBPEnv``'s keys, except
    ``phase`` and ``price``.

    ## Episode end

    An episode is a seeded window of a trace, from a random arrival, on a cluster that ``index`` has
    warmed up. It truncates after ``horizon``. A trace whose jobs never come or go is played whole.

    ## Versions

    v0 dates from sbp-gym 0.2.0. Since 0.3.0 a job's request is the one that is in force, copies
    made by ``scale`` run at their job's own times, and the info always has the keys of moves. A
    seeded episode also changes whenever ``index``, which warms it up, does. Since 0.4.0
    "forbidden" masks the candidates that are too full for the job.

    ## Arguments

    Args:
        trace: a Trace or its path, or a list of several. By default, generated workloads.
        capacity: one server's amount of each resource, as in ``replay``; or a list, with one for
            each trace. They must name equally many resources. Generated workloads have 32 cores and
            128 GiB by default.
        budget: the mean cost allowed for each active server; by default 0.01.
        cost: "overrun", "overload" or "forbidden"; by default the first.
        moves: the number of moves allowed for each job placed.
        offer: your own rule for move proposals. Once in each sampling interval it takes a
            MeasuredView, and gives the numbers of some jobs.
        lifetime: as in ``replay``.
        scale: as in ``replay``.
        horizon: an episode's length in mean job lifetimes. None plays the whole trace from its
            start.
        split: "train", the default, or "test": the seeds that generated workloads are drawn from.
        reward: "lagrangian" or "servers".
        mask_in_observation: make the observation a dict of "observation" and "action_mask".
        render_mode: "rgb_array", "human", "ansi" or None.

    Attributes:
        slots: the name of each slot of the observation.
        cluster: a read-only view of all the servers.

    Examples:
        >>> import gymnasium as gym, sbp_gym
        >>> env = gym.make("SBPMeasured-v0")
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(0)  # Open a new server.
        >>> env.unwrapped.slots[0], info["action_mask"].shape
        ('job.use', (17,))
    """

    slots: tuple[str, ...] = SLOTS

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
        horizon: float | None = 20,
        split: str | None = None,
        reward: str = "lagrangian",
        mask_in_observation: bool = False,
        render_mode: str | None = None,
    ) -> None:
        sources = sources_for(trace, capacity, budget, cost, moves, lifetime, scale, split)
        self._episodes = MeasuredEpisodes(1, sources, reward, horizon, offer)
        super().__init__(self._episodes, mask_in_observation, render_mode)

    @property
    def cluster(self) -> MeasuredView:
        """A read-only view of all the servers. It is live until the next reset."""
        self._check_started()
        return self._episodes.windows[0].world.measured_view(self._episodes.simulation(0).cluster)

    def driver_for(self, policy: Policy) -> CandidateDriver:
        """Start a compiled policy on the cluster as it is now. ``Policy.reset`` calls this."""
        self._check_started()
        return CandidateDriver(self._episodes, policy)


class MeasuredScoringEnv(SBPMeasuredEnv):
    """The env through which ``replay`` plays a whole trace for an agent that is not compiled.

    Attributes:
        episodes: its batch of one episode. The result is read from that cluster's totals.
    """

    def __init__(
        self, world: RecordedWorld, kind: type[MeasuredEpisodes] = MeasuredEpisodes
    ) -> None:
        self.episodes = self._episodes = kind(1, [WholeWorld(world)], "servers", None)
        self.slots = kind.slots
        SingleEnv.__init__(self, self.episodes, False, None)


class SBPMeasuredVectorEnv(NativeVectorEnv):
    """Many SBPMeasuredEnv in one compiled call. After ``reset(seed=s)``, member i is seeded s + i.

    Args:
        num_envs: how many members it has.
        autoreset_mode: any of Gymnasium's.
        threads: how many threads share each step.

    The other arguments are those of SBPMeasuredEnv.

    Examples:
        >>> import gymnasium as gym, sbp_gym
        >>> envs = gym.make_vec("SBPMeasured-v0", num_envs=4)
        >>> observations, info = envs.reset(seed=0)
        >>> info["action_mask"].shape
        (4, 17)
    """

    slots: tuple[str, ...] = SLOTS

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
        horizon: float | None = 20,
        split: str | None = None,
        reward: str = "lagrangian",
        mask_in_observation: bool = False,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        **single_only: object,
    ) -> None:
        count = check_members(num_envs, single_only)
        sources = sources_for(trace, capacity, budget, cost, moves, lifetime, scale, split)
        episodes = MeasuredEpisodes(count, sources, reward, horizon, offer)
        super().__init__(episodes, mask_in_observation, autoreset_mode, threads)


def sources_for(
    trace: Traces,
    capacity: Capacity | Sequence[Capacity] | None,
    budget: float | None,
    cost: str | None,
    moves: float,
    lifetime: float | None,
    scale: float,
    split: str | None,
) -> list[Windows]:
    """Check a measured env's arguments, and build the sources that its episodes are drawn from.

    There is one source for each trace, or with no trace a single one of generated workloads.
    """

    def prepared(source: "Trace | TraceSource", size: object) -> tuple[Trace, ServerSettings]:
        if not isinstance(size, Mapping):
            raise InputError(f"give the size of a server, as in {option('capacity', {'cpu': 64})}")
        found = trace_setting(source, resources_of(size))
        amounts = capacity_for(found, size)
        average_job(found, amounts)  # Raises if the capacity seems to be in the wrong unit.
        server_settings = ServerSettings.checked(amounts, cost, budget)
        return found, server_settings._replace(moves=check_number("moves", moves))

    if trace is None:
        if lifetime is not None:
            raise InputError("lifetime applies to a trace; generated jobs have lives of their own")
        _, server_settings = prepared(
            generated_trace(0, 1), CAPACITY if capacity is None else capacity
        )
        return [GeneratedWindows(server_settings, "train" if split is None else split, scale)]
    if split is not None:
        raise InputError("split applies to generated workloads; give a part of a trace as a window")
    traces: list[Any] = list(trace) if isinstance(trace, list | tuple) else [trace]
    sizes = list(capacity) if isinstance(capacity, list | tuple) else [capacity] * len(traces)
    if not traces or len(sizes) != len(traces):
        raise InputError(f"there are {len(traces)} traces and {len(sizes)} capacities")
    pairs = [prepared(*pair) for pair in zip(traces, sizes, strict=True)]
    if len({len(server_settings.capacity) for _, server_settings in pairs}) > 1:
        raise InputError("each trace's capacity must name equally many resources")
    return [
        TraceWindows(found, server_settings, lifetime, scale) for found, server_settings in pairs
    ]
