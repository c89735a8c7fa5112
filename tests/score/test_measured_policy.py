"""A user's policy that sets ``measured = True``."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from sbp_gym import InputError, evaluate, load_scenario, record_trace, replay
from tests.helpers import sampled
from tests.seeded.runs import noisy_trace

CAPACITY = {"cpu": 12, "memory": 20}


def best_fit(observation, info):
    servers = info["cluster"].servers
    loads = servers.load + info["demand"]
    fitting = np.flatnonzero(loads.max(axis=1) <= 1 + 1e-6)
    return servers.number[fitting[loads[fitting].sum(axis=1).argmax()]] if len(fitting) else 0


best_fit.measured = True


class Watcher:
    """Notes all that it is shown before ``until``, and opens a server for every other job."""

    measured = True

    def __init__(self, until):
        self.until = until

    def reset(self, env):
        self.seen, self.rng = [], env.np_random

    def __call__(self, observation, info):
        view = info["cluster"]
        if view.time >= self.until:
            return 0
        jobs = [job for server in view.servers.number for job in view.jobs(server)]
        shown = {name: getattr(view, name) for name in dir(view) if not name.startswith("_")}
        shown = {name: value for name, value in shown.items() if not callable(value)}
        about = [(view.limit(job), view.age(job), view.history(job)) for job in jobs]
        self.seen.append(pickle.dumps([shown, about, info["demand"], info["limit"]]))
        return self.rng.choice(view.servers.number) if len(jobs) % 2 else 0


@pytest.mark.kernels
def test_best_fit_written_in_python_equals_the_built_in_one():
    nominal = replace(load_scenario("cpu-mem"), max_jobs=1, nominal_max_jobs=True)
    for servers in ({"scenario": nominal}, {"capacity": CAPACITY}):
        ours, theirs = replay(noisy_trace(), policies=[best_fit, "best-fit"], **servers)
        assert (ours.servers, ours.cost) == (theirs.servers, theirs.cost)
        assert ours.servers < ours.load * 2


@pytest.mark.parametrize("interval", [pytest.param(0, id="exact"), pytest.param(0.1, id="sampled")])
@pytest.mark.parametrize(
    "limits", [pytest.param(False, id="no requests"), pytest.param(True, id="requests")]
)
@pytest.mark.thorough_except("requests-sampled")
def test_a_measured_policy_sees_nothing_of_the_future(interval, limits):
    """One future has other demands and more jobs, and the other is cut short."""
    trace = noisy_trace(interval, limits)
    later = trace.time[:, None] > 5
    louder = replace(trace, demand=np.where(later, 3 * trace.demand, trace.demand))
    pasts = []
    for one in (trace, louder, trace.window(0, 6 / trace.duration)):
        watcher = Watcher(until=5)
        replay(one, policies=watcher, capacity=CAPACITY)
        pasts.append(watcher.seen)
    assert len(pasts[0]) > 50
    assert pasts[0] == pasts[1] == pasts[2]


def test_the_view_shows_a_jobs_history_age_and_request_as_shares():
    """One job uses 0 to 99 of 100 cores in turn. A second arrives at its last sample."""
    shown = []

    def note(observation, info):
        view = info["cluster"]
        if view.num_jobs:
            (job,) = view.jobs(1)
            shown.extend([view.history(job), view.age(job), view.limit(job), info["limit"]])
            shown.extend([view.servers.average, view.load(1), view.demand(job)])
        return 0

    note.measured = True
    trace = sampled((0, range(100)), (99, [7]), duration=100, limits=[150, 20])
    replay(trace, policies=note, capacity={"cpu": 100})
    history, age, request, own_request, average, load, demand = shown
    assert history[:, 0] == pytest.approx(np.arange(36, 100) / 100)
    assert (age, *request, *own_request, *load, *demand) == pytest.approx(
        (99, 1.5, 0.2, 0.99, 0.99)
    )
    assert 0.495 < average.item() < 0.675  # Between the mean of all, and that of the last 64.


@pytest.mark.parametrize(
    ("action", "message"),
    [
        pytest.param(99, "no server 99", id="no such server"),
        pytest.param(0.5, "whole number", id="a fraction"),
        pytest.param(None, "whole number", id="none"),
        pytest.param(1, "max_jobs", id="a full server"),
    ],
)
def test_a_bad_choice_of_server_is_refused_and_names_the_policy(action, message):
    def choose(observation, info):
        return action if info["cluster"].num_jobs else 0

    choose.measured = True
    with pytest.raises(InputError, match=f"policy choose: .*{message}"):
        replay(record_trace(r=50, horizon=10), "bursty", choose)


def test_each_kind_of_policy_says_what_it_needs():
    with pytest.raises(InputError, match="use it with replay"):
        evaluate(best_fit)
    for policy in ("jrs", "ppo", "index:measured=no", lambda observation, info: 0):
        with pytest.raises(InputError, match=r"works on a scenario's phases.*measured = True"):
            replay(noisy_trace(), policies=[policy], capacity=CAPACITY)


def test_a_measured_policy_with_moves_is_offered_jobs_and_may_decline_them():
    trace = record_trace("sticky", 30, horizon=8, interval=0.1)

    def played(on_offer):
        offers = []

        def agent(observation, info):
            offers.append(info["is_move"])
            servers = info["cluster"].servers
            fits = (servers.load + info["demand"] <= 0.9).all(axis=1)
            if info["is_move"] and on_offer == "stay":
                return info["stay_action"]
            return servers.number[fits][0] if fits.any() else 0

        agent.measured, agent.moves = True, on_offer is not None
        (row,) = replay(trace, policies=[agent], capacity={"cpu": 16}, moves=2)
        assert len(offers) - sum(offers) == row.jobs
        return row, sum(offers)

    (fixed, none), (declined, some), (moved, many) = map(played, (None, "stay", "move"))
    assert (none, declined.moves) == (0, 0)
    assert some > 0
    assert (declined.servers, declined.cost) == pytest.approx((fixed.servers, fixed.cost))
    assert 0 < moved.moves * moved.jobs <= many
    assert moved.servers < fixed.servers


def test_a_policy_on_phases_is_told_that_a_trace_offers_it_no_moves():
    def agent(observation, info):
        return 0

    agent.moves = True
    with pytest.warns(UserWarning, match="agent is offered no moves"):
        replay(record_trace(r=5, horizon=3), "bursty", [agent], moves=2)


def test_calibration_names_the_policies_that_it_leaves_as_they_are():
    def always_new(observation, info):
        return 0

    always_new.measured = True
    trace = record_trace("bursty", r=10, horizon=5, interval=0.1)

    def printed(policies, **options):
        rows = replay(trace, policies=policies, capacity={"cpu": 12}, **options)
        return " ".join(str(rows).split())

    assert "Not calibrated: always_new." in printed(["best-fit", always_new], calibrate=True)
    assert "calibrated" not in printed(["best-fit", always_new])
    assert "calibrated" not in printed(["best-fit"], calibrate=True)
    assert "No policy is calibrated" in printed(["best-fit"], calibrate=True, cost="forbidden")
