"""The episodes of ``SBPMeasured-v0``: windows of traces, on a cluster that ``index`` has warmed."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, cast

import numpy as np
from gymnasium.spaces import Box

from sbp_gym.cluster import (
    Cluster,
    LoadAccounting,
    Log,
    MeasuredCluster,
    Runner,
    ServerGroups,
    Simulation,
    Usage,
    new_cluster,
)
from sbp_gym.cluster.decisions import NOBODY
from sbp_gym.cluster.sample_moves import ANYWHERE, UNMARKED, SampleQueue
from sbp_gym.cluster.view import check_job
from sbp_gym.env.episodes import Beginning, Episodes, check_memory
from sbp_gym.env.measured import candidates
from sbp_gym.env.measured.accounting import CandidateAccounting
from sbp_gym.env.measured.prices import usual_price
from sbp_gym.env.move_proposals import (
    ANSWERED,
    ASKING,
    AskedProposals,
    JobOffer,
    UsualProposals,
    check_offer,
)
from sbp_gym.env.observer import Observer
from sbp_gym.env.render import Scene
from sbp_gym.env.stepping import Batch, Episode, Outcome, Reward
from sbp_gym.policies.index import Index
from sbp_gym.scenario import COSTS
from sbp_gym.support.arrays import Bools, Ints, copy_at, repeated
from sbp_gym.support.errors import InputError, check_choice, check_number
from sbp_gym.support.jit import bind
from sbp_gym.workload import OUTSIDE, RecordedWorkload, Recording
from sbp_gym.workload.amounts import TraceUnits
from sbp_gym.workload.fed import FedWorkload
from sbp_gym.workload.playback import play_events
from sbp_gym.world import MeasuredStart, RecordedWorld
from sbp_gym.world.windows import Window, Windows

_CHUNK = 4096
"""How many events of a recording are handed to the stepping kernel at a time."""
_BYTES_PER_JOB, _BYTES_PER_JOB_RESOURCE, _BYTES_PER_EPISODE = 250, 350, 40 * _CHUNK
"""Rough sizes of an episode's arrays, by which a batch that is too large is refused."""


class MeasuredEpisodes(Episodes):
    """A batch of ``count`` episodes of ``SBPMeasured-v0``.

    Each episode draws one of the sources, and then a window of it. All have the same budget.
    Recordings differ in size, so they cannot be part of the batch's arrays. Each episode has a
    *feeder*, which plays its recording into the batch a chunk of events at a time.

    Attributes:
        windows: the window that each episode is playing, by the episode's index.
    """

    slots: tuple[str, ...] = candidates.SLOTS
    """The name of each slot of an observation."""
    action_count = candidates.ACTIONS
    first_listed_action = 1
    """The action that joins the first of the listed servers. Any action before it opens one."""

    def __init__(
        self,
        count: int,
        sources: Sequence[Windows],
        reward: str,
        horizon: float | None,
        offer: JobOffer | None = None,
    ) -> None:
        self._sources = sources
        self._horizon = None if horizon is None else check_number("horizon", horizon, positive=True)
        self.windows: dict[int, Window] = {}
        self._feeders: dict[int, RecordedWorkload] = {}
        self._feed: dict[int, Callable[[], None]] = {}
        server_settings = sources[0].server_settings
        self._budget = server_settings.budget or 0.0
        check_offer(offer, server_settings.moves)
        self._offer = offer
        self.has_moves = bool(server_settings.moves)
        jobs, resources = max(source.most_jobs for source in sources), len(server_settings.capacity)
        each = _BYTES_PER_EPISODE + jobs * (_BYTES_PER_JOB + resources * _BYTES_PER_JOB_RESOURCE)
        check_memory(count, each, f"up to {jobs:,} jobs each")
        most_jobs = server_settings.max_jobs or jobs + 1
        usage = Usage.allocate(
            COSTS[server_settings.cost], jobs, resources, count, interval=0, most_jobs=most_jobs
        )
        accounting = LoadAccounting(ServerGroups.allocate(2, jobs + 1, count), usage)
        workload = FedWorkload.allocate(resources, count, _CHUNK)
        cluster = new_cluster(accounting, jobs, count)
        observer = self._observer(copy_at(cluster, 0), None)
        batch = Batch(
            simulations=Simulation(workload, cluster),
            observers=repeated(observer, count),
            episodes=Episode.zeros(count),
            outcomes=Outcome.zeros(count),
            reward=self._weights(reward),
            log=Log.allocate(0),
        )
        if self.has_moves:
            asked = AskedProposals(np.zeros(1, int))
            mover = asked if offer else UsualProposals.of(copy_at(usage, 0))
            queues = SampleQueue.allocate(jobs, resources, count)
            simulations = batch.simulations._replace(queue=queues)
            batch = batch._replace(simulations=simulations, movers=repeated(mover, count))
        super().__init__(batch, self._space(), self.action_count)

    def _space(self) -> Box:
        return candidates.space()

    def _observer(self, cluster: MeasuredCluster, start: MeasuredStart | None) -> Observer:
        """Make one episode's observer; or with no ``start``, a placeholder of the same shapes."""
        return candidates.Candidates.of(cluster.accounting.usage, start)

    def _placeholder_start(self, cluster: MeasuredCluster) -> MeasuredStart:
        """A start with the settings that all episodes share, and with no trace behind it."""
        server_settings = self._sources[0].server_settings
        capacity = np.array(list(server_settings.capacity.values()), float)
        return MeasuredStart(
            cluster=cluster,
            resources=tuple(server_settings.capacity),
            amounts=TraceUnits(capacity, step=np.ones_like(capacity)),
            budget=self._budget,
            moves=server_settings.moves,
            began=0.0,
            has_requests=False,
            seed=0,
            scan_up_to=RecordedWorld.scan_up_to,
            future=cast(Recording, None),
            is_forbidden=server_settings.budget is None,
        )

    def _weights(self, reward: str) -> Reward:
        """The weights of the named reward. Here, regret is the server time above the load."""
        if check_choice("reward", reward, ["lagrangian", "servers"]) == "servers":
            return Reward(regret=-1.0)
        price = usual_price(self._budget)
        return Reward(regret=-1.0, rent_time=price * self._budget, cost_time=-price)

    def __getstate__(self) -> dict[str, object]:
        return {**super().__getstate__(), "_feed": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for index, feeder in self._feeders.items():
            self._connect(index, feeder)

    def _connect(self, index: int, feeder: RecordedWorkload) -> None:
        """Make a feeder write its events straight into one episode's buffer in the batch."""
        self._feeders[index] = cast(FedWorkload, self.simulation(index).workload).fed_by(feeder)
        self._feed[index] = bind(play_events, self._feeders[index])

    def _begin(self, index: int, seed: int, rng: np.random.Generator) -> Beginning:
        window = self._sources[int(rng.integers(len(self._sources)))].draw(rng, self._horizon)
        world, cluster = window.world, self.simulation(index).cluster
        if world.recording.most_jobs > len(cluster.jobs):
            raise InputError(
                f"this episode has {world.recording.most_jobs:,} jobs at once, far more than the "
                f"first had, and the env has room for {len(cluster.jobs):,}"
            )
        self.windows[index] = window
        self._connect(index, copy_at(RecordedWorkload.allocate(world.recording, 1, 0), 0))
        self._feeders[index].restart(seed)
        cluster.accounting.usage.status["interval"] = world.recording.interval
        cluster.clear()
        self._warm_up(index, seed)
        self.simulation(index).queue.restart(cluster)
        observer = self._observer(cluster, world.measured_start(cluster, seed))
        return Beginning(observer, world.end, window.lifetime)

    def _warm_up_time(self, index: int) -> float:
        """When an episode's warm-up ends: before the last arrival, so there is a job to place."""
        world, warm_up, _ = self.windows[index]
        last_arrival = world.recording.arrivals["time"][-1]
        return max(min(warm_up, math.nextafter(last_arrival, -math.inf)), 0.0)

    def _warm_up(self, index: int, seed: int) -> None:
        """Let the policy ``index`` place one episode's jobs until its warm-up ends."""
        world, until = self.windows[index].world, self._warm_up_time(index)
        if not until:
            return
        cluster = self.simulation(index).cluster
        dispatcher = world.dispatcher(Index(), cluster, seed)
        Runner(Simulation(self._feeders[index], cluster), dispatcher).run(until)
        totals = cluster.totals[0]
        totals.cost_time = self._budget * totals.rent_time  # No debt or credit is inherited.
        # Only the jobs that are still present bring an allowance of moves with them.
        totals.placed = totals.jobs

    def _resume(self, index: int) -> None:
        feeder, movers = self._feeders[index], self.batch.movers
        if self._offer and movers.status[index, 0] == ASKING:
            self._ask(self._offer, index)
            movers.status[index, 0] = ANSWERED
        if feeder.cursor[0] == _CHUNK:
            self._feed[index]()
            feeder.cursor[0] = 0

    def _ask(self, offer: JobOffer, index: int) -> None:
        """Ask the user's rule which jobs of one episode to propose for moves, and mark them."""
        simulation = self.simulation(index)
        cluster, marks = simulation.cluster, cast(SampleQueue, simulation.queue).marks
        jobs = offer(self.windows[index].world.measured_view(cluster))
        if not isinstance(jobs, Iterable):
            raise InputError(f"offer must give the numbers of some jobs, or [], not {jobs!r}")
        marks[:] = UNMARKED
        marks[[check_job(job, cluster.jobs["phase"]) for job in jobs]] = ANYWHERE

    def has_run_out(self, index: int) -> bool:
        return bool(self.batch.outcomes[index].truncated)

    def masks(self) -> Bools:
        offered = self._candidates != NOBODY
        return np.column_stack([np.ones(len(offered), bool), offered])

    @property
    def _candidates(self) -> Ints:
        """(episodes, places) the listed servers, or NOBODY, from ``first_listed_action`` on."""
        return cast(candidates.Candidates, self.batch.observers).shortlist.servers

    def action_for(self, index: int, place: int) -> int:
        """The action that joins the server at this place in one episode's list of candidates.

        For a place of NOBODY, it is the action that opens a server.
        """
        return candidates.NEW_SERVER if place == NOBODY else self.first_listed_action + place

    def held_cluster(self, index: int) -> Cluster[Any]:
        """A view of one episode's cluster in which only the candidate servers have room."""
        accounting, jobs, totals = self.simulation(index).cluster
        held: Any = CandidateAccounting(
            accounting.groups, accounting.usage, self._candidates[index]
        )
        return Cluster(held, jobs, totals)

    def scene(self) -> Scene:
        (world, _, lifetime), cluster = self.windows[0], self.simulation(0).cluster
        usage, totals = cluster.accounting.usage, cluster.totals[0]
        jobs = np.flatnonzero(cluster.jobs["phase"] != OUTSIDE)
        is_young = totals.time - usage.jobs["arrived"][jobs] < lifetime
        return Scene(
            lifetimes=totals.time / lifetime,
            resources=tuple(world.server_settings.capacity),
            kinds=("older than a mean life", "younger"),
            job_servers=cluster.jobs["server"][jobs],
            job_kinds=is_young.astype(int),
            job_demands=usage.job_use["load"][jobs],
            cost=totals.cost,
            budget=self._budget,
            floor=max(float(usage.load.max()), 0.0),
            floor_name="load",
        )
