"""A trace played on a fixed fleet, row by row. Every figure of a plan is measured here.

Jobs that have a server keep it. Any other is placed when it arrives, by a live rule.
"""

from typing import NamedTuple

import numpy as np

from sbp_gym.cluster import LOAD_TOLERANCE
from sbp_gym.planner.apart import NO_GROUP
from sbp_gym.planner.catalogue import Catalogue
from sbp_gym.planner.jobs import PlannedJobs
from sbp_gym.support.arrays import Bools, Floats, Ints
from sbp_gym.support.jit import called, kernel

FULL = 1 + LOAD_TOLERANCE
"""The largest load that fits, as a share of capacity. It is the same in a replay."""
UNPLACED = -1
"""The server number of a job that a live rule has yet to place."""
_NO_ROOM = -1
"""What ``_play`` returns in place of a position when an arriving job finds no server."""
_TIE = 1e-5
"""The weight of tie-breakers: of equally full servers, a rule takes the one with less load.

That is the load summed over all resources. After that it takes the one with fewer jobs.
"""


class Placing(NamedTuple):
    """The inputs with which a live rule chooses a server for each job that arrives.

    The rule counts a job's size as ``fixed + of_use × use``, where ``use`` is its present demand.

    Attributes:
        fixed: (jobs, resources) the part of a job's counted size that does not depend on its use.
        of_use: (jobs, resources) the weight of a job's present use in its counted size.
        set_aside: (servers, resources) the load that the rule counts on each server from the start.
        needs: (jobs, resources) what a server must have for the job to go there at all.
        hard: (resources,) whether a server must also have room for the job's first use of the
            resource.
        is_request: (resources,) the request columns. They rule a server out where the requests
            would not fit, and play no other part in the choice.
        packs: whether the rule takes the fullest server with room, and not the emptiest.
    """

    fixed: Floats
    of_use: Floats
    set_aside: Floats
    needs: Floats
    hard: Bools
    is_request: Bools
    packs: bool


class Playing:
    """One run of a trace on a fixed fleet, which measures its overrun and peaks as it is advanced.

    Attributes:
        assignment: (jobs,) each job's server, or UNPLACED until it arrives.
        overrun: (servers, resources) the load above capacity, as a share of capacity, integrated
            over the seconds played so far.
        peaks: (servers, resources) the highest loads so far. A caller may set them back to zero.
    """

    def __init__(
        self,
        jobs: PlannedJobs,
        growth: Floats,
        servers: Catalogue,
        assignment: Ints,
        placing: Placing | None = None,
    ) -> None:
        """Set up a run at time 0.

        ``growth`` is (jobs, resources), the factor on each job's demand. ``servers`` has an entry
        for each server. ``assignment`` is (jobs,), with UNPLACED for those that ``placing`` is to
        place.
        """
        trace, shape = jobs.trace, servers.capacity.shape
        self.assignment = assignment.astype(np.int64)
        self.overrun, self.peaks = np.zeros(shape), np.zeros(shape)
        self._servers = servers
        self._position = 0
        nothing, none = np.zeros(growth.shape), np.zeros(shape[1], bool)
        placing = placing or Placing(nothing, nothing, np.zeros(shape), nothing, none, none, False)
        # A job that has a server holds its place there from the start.
        is_placed = assignment != UNPLACED
        held = np.bincount(assignment[is_placed], minlength=len(servers))
        has_group = np.zeros((jobs.groups.max(initial=NO_GROUP) + 1, len(servers)), bool)
        has_group[jobs.groups[is_placed], assignment[is_placed, None]] = True
        has_group[NO_GROUP] = False
        self._rows = jobs.events, trace.job, trace.time, trace.demand, trace.ends
        self._state = _PlayState(
            server_of=self.assignment,
            is_live=~is_placed,
            groups=jobs.groups,
            growth=growth,
            use=np.zeros(growth.shape),
            capacity=servers.capacity,
            per_unit=1 / np.where(servers.capacity > 0, servers.capacity, np.inf),
            jobs=held,
            max_jobs=servers.max_jobs,
            has_group=has_group,
            load=np.zeros(shape),
            counted=placing.set_aside.copy(),
            since=np.zeros(len(servers)),
            overrun=self.overrun,
            peaks=self.peaks,
            fixed=placing.fixed,
            of_use=placing.of_use,
            needs=placing.needs,
            hard=placing.hard,
            is_request=placing.is_request,
            packs=placing.packs,
        )

    def advance(self, until: float) -> bool:
        """Play the trace up to a time, in seconds, and return whether every job found a server.

        If one did not, the run is over and must not be advanced again.
        """
        self._position = _play(self._state, *self._rows, self._position, float(until))
        return self._position != _NO_ROOM

    @property
    def cost_time(self) -> float:
        """The overrun so far, integrated over time, as a mean over the servers weighted by price.

        Divide it by the seconds played to get a cost that compares with the budget.
        """
        price = self._servers.price
        return float(price @ self.overrun.sum(axis=1) / price.sum())

    @property
    def share_in_use(self) -> float:
        """The share of the fleet's price that is in servers which have been given a job."""
        price = self._servers.price
        jobs = np.bincount(self.assignment[self.assignment != UNPLACED], minlength=len(price))
        return float(price[jobs > 0].sum() / price.sum()) or 1.0

    def exceeded(self) -> Bools:
        """(resources,) whether each has been above capacity on some server."""
        return np.asarray(self.overrun.any(axis=0))


class _PlayState(NamedTuple):
    """The arrays that the kernel of a run reads and updates.

    The fields that are not listed here are described in Playing, Placing, PlannedJobs and
    Catalogue.

    Attributes:
        is_live: (jobs,) whether the live rule places the job.
        use: (jobs, resources) each job's present demand, with its growth.
        per_unit: (servers, resources) one over the capacity, or zero if there is none.
        jobs: (servers,) how many jobs each server holds.
        has_group: (groups, servers) whether a job of the group is there.
        load: (servers, resources) the present demand of each server's jobs.
        counted: (servers, resources) the load as the rule counts it.
        since: (servers,) the time up to which each server's overrun has been added up.
    """

    server_of: Ints
    is_live: Bools
    groups: Ints
    growth: Floats
    use: Floats
    capacity: Floats
    per_unit: Floats
    jobs: Ints
    max_jobs: Ints
    has_group: Bools
    load: Floats
    counted: Floats
    since: Floats
    overrun: Floats
    peaks: Floats
    fixed: Floats
    of_use: Floats
    needs: Floats
    hard: Bools
    is_request: Bools
    packs: bool


@kernel
def _play(
    state: _PlayState,
    events: Ints,
    job_of: Ints,
    times: Floats,
    demand: Floats,
    ends: Floats,
    position: int,
    until: float,
) -> int:
    """Play the events from ``position`` that come before the time ``until``.

    Returns the position of the next event, or _NO_ROOM if an arriving job found no server.
    """
    while position < len(events):
        row = events[position]
        leaves = row < 0  # A departure is stored as ~job, and any other event as its row.
        job = ~row if leaves else job_of[row]
        time = ends[job] if leaves else times[row]
        if time >= until:
            break
        server = state.server_of[job]
        # The change in the server's count of jobs. One that was assigned in advance holds its
        # place for the whole run, so only the live rule's jobs change the count.
        joining = -1 if leaves and state.is_live[job] else 0
        if server == UNPLACED:
            server = state.server_of[job] = _choose(state, job, demand, row)
            if server == UNPLACED:
                return _NO_ROOM
            joining = 1
        _charge(state, server, time)
        if joining:
            state.jobs[server] += joining
            for pattern in range(state.groups.shape[1]):
                group = state.groups[job, pattern]
                state.has_group[group, server] = joining > 0 and group != NO_GROUP
        for resource in range(demand.shape[1]):
            use = 0.0 if leaves else state.growth[job, resource] * demand[row, resource]
            change = use - state.use[job, resource]
            state.use[job, resource] = use
            state.load[server, resource] += change
            counted = joining * state.fixed[job, resource] + state.of_use[job, resource] * change
            state.counted[server, resource] += counted
        position += 1
    for server in range(len(state.since)):
        _charge(state, server, until)
    return position


@called
def _charge(state: _PlayState, server: int, time: float) -> None:
    """Bring one server's overrun and peaks up to a time, over which its load has not changed."""
    elapsed = time - state.since[server]
    if elapsed > 0:
        state.since[server] = time
        for resource in range(state.load.shape[1]):
            load = state.load[server, resource]
            share = load * state.per_unit[server, resource]
            if load > state.peaks[server, resource]:
                state.peaks[server, resource] = load
            if share > FULL:
                state.overrun[server, resource] += elapsed * (share - 1)


@called
def _choose(state: _PlayState, job: int, demand: Floats, row: int) -> int:
    """The server that the live rule picks for an arriving job, or UNPLACED if none may take it.

    A rule that spreads jobs takes the server whose tightest resource would be least full. A rule
    that packs takes the server with room that would be fullest, summed over the resources.
    """
    best, best_score = UNPLACED, np.inf
    for server in range(len(state.jobs)):
        is_allowed = state.jobs[server] < state.max_jobs[server]
        for pattern in range(state.groups.shape[1]):
            is_allowed &= not state.has_group[state.groups[job, pattern], server]
        tightest = total = 0.0
        for resource in range(demand.shape[1]):
            use = state.growth[job, resource] * demand[row, resource]
            own = state.fixed[job, resource] + state.of_use[job, resource] * use
            per_unit = state.per_unit[server, resource]
            share = (state.counted[server, resource] + own) * per_unit
            if state.is_request[resource]:
                is_allowed &= share <= FULL
            else:
                tightest = share if share > tightest else tightest
                total += share
            is_exceeded = (state.load[server, resource] + use) * per_unit > FULL
            is_allowed &= not (state.hard[resource] & is_exceeded)
            is_allowed &= state.needs[job, resource] <= state.capacity[server, resource]
        # A packing rule's scores are negative where there is room, so any such server wins.
        spreading = tightest + _TIE * (total + _TIE * state.jobs[server])
        score = -total if state.packs and tightest <= FULL else spreading
        if is_allowed and score < best_score:
            best, best_score = server, score
    return best
