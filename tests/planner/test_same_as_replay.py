"""The planner has its own event loop, which must agree with the cluster's that ``replay`` uses."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from sbp_gym import Replay, ServerType, plan, record_trace, replay
from sbp_gym.cluster import LOAD_TOLERANCE, open_server
from sbp_gym.score.runs import start_run
from sbp_gym.trace.model import extents
from sbp_gym.world import RecordedWorld, ServerSettings
from tests.helpers import sampled
from tests.planner.traces import ragged, services, steady


class Follower:
    """A policy that puts each arriving job where an assignment says.

    The cluster closes a server that empties and reuses its number, so the numbers are mapped.
    """

    measured = True

    def __init__(self, trace, assignment):
        self.ends, self.assignment = trace.ends, assignment
        self.starts = trace.time[extents(trace).firsts]
        self.arrivals = iter(np.argsort(self.starts, kind="stable"))
        self.number, self.busy_until = {}, dict.fromkeys(assignment, 0)

    def __call__(self, _observation, _info):
        job = next(self.arrivals)
        planned = self.assignment[job]
        is_empty = self.busy_until[planned] <= self.starts[job]
        self.busy_until[planned] = max(self.busy_until[planned], self.ends[job])
        if is_empty:
            self.number[planned] = open_server(self.cluster.accounting) + 1
        return 0 if is_empty else self.number[planned]


def overrun_in_the_cluster(trace, capacity, assignment):
    """The total overrun, integrated over time, when the cluster's loop plays an assignment."""
    policy = Follower(trace, assignment)
    world = RecordedWorld(trace, ServerSettings.checked(capacity, "overrun", 1))
    run = start_run("follower", policy, world, seed=0)
    policy.cluster = run.cluster
    run.advance(np.nextafter(trace.duration, 0))
    return run.cluster.totals[0].cost_time


THREE_RESOURCES = {"cpu": 12, "memory": 30, "gpu": 2}


@pytest.mark.parametrize(
    ("make_trace", "capacity"),
    [
        pytest.param(lambda: services(0), {"cpu": 12}, id="jobs that stay"),
        pytest.param(
            lambda: record_trace("bursty", r=20, horizon=10, interval=0.125),
            {"cpu": 8},
            id="many events at each instant",
        ),
        pytest.param(lambda: ragged(2, jobs=24), THREE_RESOURCES, id="irregular samples"),
        pytest.param(lambda: ragged(3, jobs=24), THREE_RESOURCES, id="with requests"),
    ],
)
def test_both_loops_measure_the_same_overrun_on_one_assignment(make_trace, capacity):
    trace = make_trace()
    found = plan(trace, capacity, budget=0.1, margin=0, hard=[])
    assert found.cost > 0.01
    assert overrun_in_the_cluster(trace, capacity, found.assignment) == pytest.approx(
        found.cost * found.servers * trace.duration, rel=1e-5
    )


@pytest.mark.parametrize(
    ("excess", "servers"),
    [
        pytest.param(LOAD_TOLERANCE / 2, 1, id="within the tolerance"),
        pytest.param(2 * LOAD_TOLERANCE, 2, id="beyond it"),
    ],
)
def test_a_load_fits_in_a_plan_exactly_when_it_fits_in_a_replay(excess, servers):
    trace = steady(0.5, 0.5 + excess)
    (row,) = replay(trace, policies="best-fit:limit=1", capacity={"cpu": 1}, budget=0)
    found = plan(trace, {"cpu": 1}, budget=0, margin=0)
    assert (found.servers, row.peak_servers) == (servers, servers)
    assert found.lower_bound <= found.servers


def test_a_live_rule_meets_simultaneous_arrivals_in_the_order_that_a_replay_shows_them():
    """Two servers take these jobs in turn. The largest first would pair 3 with 1 instead."""
    trace = sampled(*[(0, [size]) for size in (1, 1.5, 2, 3)], (1, [1]), duration=3)
    shown = []

    def noting(_observation, info):
        shown.append(round(5 * info["demand"][0], 3))
        return 0

    noting.measured = True
    replay(trace, policies=[noting], capacity={"cpu": 5})
    assert shown[:4] == [1, 1.5, 2, 3]
    found = plan(trace, {"cpu": 5}, budget=0, margin=0)
    assert (found.rule, found.assignment[:4].tolist()) == ("least-loaded", [0, 1, 0, 1])


def test_a_burst_that_straddles_the_hour_gives_both_the_same_worst_hour():
    """One server is 50% over from minute 45 to minute 75, so one hour's mean overrun is 0.25."""
    use = [3 if 45 <= minute < 75 else 1 for minute in range(3000)]
    trace = sampled((0, use), duration=3000)
    trace = replace(
        trace, time=60 * trace.time, ends=60 * trace.ends, duration=180_000, interval=60
    )
    (row,) = replay(trace, policies="best-fit", capacity={"cpu": 2})
    found = plan(trace, {"cpu": 2}, margin=0)
    assert (row.worst_hour_cost, found.worst_hour_cost) == pytest.approx((0.25, 0.25))


def test_a_plan_takes_the_server_types_of_a_scenario():
    trace = steady(3, 3, 3, 3)
    types = {
        "small": ServerType({"cpu": 4}, price=1, max_jobs=5),
        "large": ServerType({"cpu": 12}, price=2, max_jobs=3),
    }
    assert plan(trace, servers=types, margin=0).fleet == {"small": 1, "large": 1}


def test_a_replays_rows_leave_the_trace_to_their_comparison():
    """A pickled row stays small, and the pickled comparison can still plan its fleet."""
    results = replay(services(0, samples=480), policies="best-fit", capacity={"cpu": 12})
    assert isinstance(results[0], Replay)
    assert 5 * len(pickle.dumps(results[0])) < len(pickle.dumps(results))
    assert "To own: " in str(pickle.loads(pickle.dumps(results)))
