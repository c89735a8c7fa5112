"""The loads of a fleet while jobs that stay are assigned to it, and the score of each server.

A server's score is its price times

    its mean overrun of the soft resources
    + a penalty on each period in which a hard one is exceeded
    + a little for being nearly full, and for holding many jobs, so that ties go to headroom

and far more for each job beyond its limit, and each pair of jobs that should be apart.
"""

from typing import NamedTuple

from sbp_gym.cluster import LOAD_TOLERANCE
from sbp_gym.planner.apart import NO_GROUP
from sbp_gym.support.arrays import Bools, Floats, Ints
from sbp_gym.support.jit import called, summing

FITS = 1 + 0.9 * LOAD_TOLERANCE
"""The largest load, as a share of a server's capacity, that a packing treats as fitting.

It is a little under what fits when the trace is played, so that rounding cannot make a packing pass
here and fail there.
"""
_CLASH = 1e9
"""The score of each job beyond a server's limit, and of each pair on it that should be apart."""


class PackState(NamedTuple):
    """An assignment of jobs to servers in progress, as the arrays that the kernels work on.

    Jobs are numbered from the largest to the smallest.

    Every array by job, except ``server_of``, has one more row, which stands for no job.

    Attributes:
        demand: (jobs + 1, resources, periods) each job's demand, in the order of the histories.
        history_of: (jobs + 1,) each job's row of ``demand``.
        growth: (jobs + 1, resources) the factor by which the margin multiplies each job's demand.
        groups: (jobs + 1, patterns) each job's group under each ``apart`` pattern, or NO_GROUP.
        durations: (periods,) the length of each period, as a share of the whole time.
        weights: (resources, periods) the score of exceeding a server by its whole capacity in that
            period. It is the period's duration for a soft resource, and 1 for a hard one.
        per_unit: (servers, resources) one over the capacity.
        is_hard: (servers, resources) whether the server may never exceed the resource.
        price: (servers,) each server's price, divided by the mean price.
        max_jobs: (servers,) the most jobs that each server may hold.
        fullness: the score of a full server, or minus that to prefer full servers.
        crowding: the weight in the score on the square of a server's number of jobs.
        server_of: (jobs,) each job's server.
        load: (servers, resources, periods) the total demand of each server's jobs, with their
            growth.
        jobs: (servers,) how many jobs each server holds.
        members: (groups, servers) how many jobs of each group each server holds.
        pairs: (servers,) how many pairs of its jobs should be apart.
        score: (servers,) each server's score, as the module describes it. Lower is better.
    """

    demand: Floats
    history_of: Ints
    growth: Floats
    groups: Ints
    durations: Floats
    weights: Floats
    per_unit: Floats
    is_hard: Bools
    price: Floats
    max_jobs: Ints
    fullness: float
    crowding: float
    server_of: Ints
    load: Floats
    jobs: Ints
    members: Ints
    pairs: Ints
    score: Floats


@summing
def score_after(state: PackState, server: int, joins: int, leaves: int) -> tuple[float, bool]:
    """The score that a server would have if the job ``joins`` came to it and ``leaves`` left it.

    Either may be no job. Also returns whether the server would then hold too many jobs, hold two
    that should be apart, or be far above its capacity.
    """
    excess = fullness = 0.0
    joining, leaving = state.history_of[joins], state.history_of[leaves]
    for resource in range(state.load.shape[1]):
        per_unit = state.per_unit[server, resource]
        gained, lost = state.growth[joins, resource], state.growth[leaves, resource]
        for period in range(len(state.durations)):
            load = state.load[server, resource, period]
            load += gained * state.demand[joining, resource, period]
            load -= lost * state.demand[leaving, resource, period]
            share = load * per_unit
            excess += state.weights[resource, period] * (share - 1 if share > FITS else 0.0)
            # The fourth power of the load, capped at 1, counts only when a server is nearly full.
            square = share * share if share < 1 else 1.0
            fullness += state.durations[period] * square * square
    jobs, pairs = counts_after(state, server, joins, leaves)
    clashes = pairs + max(jobs - state.max_jobs[server], 0)
    score = state.price[server] * (excess + state.fullness * fullness)
    return score + state.crowding * jobs**2 + _CLASH * clashes, clashes > 0 or excess > 1


@called
def counts_after(state: PackState, server: int, joins: int, leaves: int) -> tuple[int, int]:
    """A server's count of jobs, and of pairs that should be apart, if one job came and one left."""
    nobody = len(state.server_of)
    jobs = state.jobs[server] + int(joins != nobody) - int(leaves != nobody)
    pairs = state.pairs[server]
    # A job makes one pair with each other member of its group on the server.
    for pattern in range(state.groups.shape[1]):
        gained, lost = state.groups[joins, pattern], state.groups[leaves, pattern]
        if gained != lost and gained != NO_GROUP:
            pairs += state.members[gained, server]
        if gained != lost and lost != NO_GROUP:
            pairs -= state.members[lost, server] - 1
    return jobs, pairs


@called
def exchange(state: PackState, server: int, joins: int, leaves: int) -> None:
    """Put one job on a server and take another off it. Either may be no job."""
    state.score[server] = score_after(state, server, joins, leaves)[0]
    state.jobs[server], state.pairs[server] = counts_after(state, server, joins, leaves)
    for pattern in range(state.groups.shape[1]):
        state.members[state.groups[joins, pattern], server] += 1
        state.members[state.groups[leaves, pattern], server] -= 1
    if joins != len(state.server_of):
        state.server_of[joins] = server
    joining, leaving = state.history_of[joins], state.history_of[leaves]
    for resource in range(state.load.shape[1]):
        gained, lost = state.growth[joins, resource], state.growth[leaves, resource]
        for period in range(len(state.durations)):
            change = gained * state.demand[joining, resource, period]
            change -= lost * state.demand[leaving, resource, period]
            state.load[server, resource, period] += change
