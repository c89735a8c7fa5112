"""``plan``: its fleets carry their load, by a naive count, and are near the exact optimum."""

import re
from dataclasses import replace
from itertools import combinations, cycle

import numpy as np
import pytest

from experiments.plan_exact import KINDS, on_a_grid, optimum, small_instance
from sbp_gym import InputError, Trace, plan
from sbp_gym.planner import apart, histories
from tests.helpers import sampled
from tests.planner.naive import check, checked, naive, servers_of
from tests.planner.traces import ragged, services, steady

pytestmark = pytest.mark.kernels

APART = r"(.*)-\d+$"
GPU = {"gpu": {"cpu": 16, "memory": 48, "gpu": 4, "price": 9}}
MIXED = GPU | {
    "plain": {"cpu": 16, "memory": 32, "price": 3},
    "small": {"cpu": 4, "memory": 16, "gpu": 0, "price": 1.1},
}
BOTH = "cpu", "memory"


RANDOM_PLANS = {
    f"{seed}: {'mixed' if seed % 4 == 0 else 'one type'}, margin {margin}": (
        seed,
        MIXED if seed % 4 == 0 else GPU,
        margin,
    )
    for seed, margin in zip(range(16), cycle([None, 0, 0.3]))
}
"""By the name of each case: its seed, its types of server and its margin."""


@pytest.mark.parametrize(("seed", "types", "margin"), RANDOM_PLANS.values(), ids=list(RANDOM_PLANS))
@pytest.mark.long_except(*list(RANDOM_PLANS)[1:5])
def test_any_plan_carries_its_load(seed, types, margin):
    """Plans for random traces and constraints pass the naive count in naive.py."""
    rng = np.random.default_rng(seed)
    trace = ragged(seed, jobs=7 if types is MIXED else None)
    limits = {"apart": APART, "max_jobs": 3, "overhead": {"cpu": 0.5, "memory": 2}, "budget": 0}
    limits = {key: value for key, value in limits.items() if rng.random() < 0.4}
    spare = int(rng.integers(2))
    found = plan(trace, servers=types, margin=margin, spare=spare, **limits)
    check(found, trace, types, **limits)
    assert {"memory", "gpu"} <= set(found.hard)
    assert found.margin == (0.1 if margin is None else margin)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.long_except("0-constraints", "0-mixed, with constraints")
def test_small_plans_against_the_exact_optimum(kind, seed):
    """A small plan costs the exact optimum, or at most one server more if it has a live rule."""
    trace, options = instance = small_instance(kind, seed)
    found = plan(trace, margin=0, **options)
    check(found, trace, options["servers"], **{k: options[k] for k in options.keys() - {"servers"}})
    best = optimum(instance, found.price)
    allowed = options["servers"]["usual"]["price"] if found.rule else 0  # A live rule is blind.
    assert found.lower_bound - 1e-6 <= best <= found.price + 1e-6
    assert found.price <= best + allowed + 1e-6, f"the gap is {found.price / best - 1:.1%}"


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_is_its_definition(seed):
    """The lower bound is the cheapest fleet that meets the pooled conditions, by enumeration."""
    trace, types = ragged(seed, jobs=12), {name: MIXED[name] for name in ("gpu", "plain")}
    demand, _, shares = on_a_grid(trace)
    cpu, *hard = demand.sum(axis=0).T

    def allows(gpu, plain):
        price = 9 * gpu + 3 * plain
        overrun = (3 if plain else 9) / 16 * (cpu - 16 * (gpu + plain)).clip(min=0) @ shares
        has_room = hard[0].max() <= 48 * gpu + 32 * plain and hard[1].max() <= 4 * gpu
        return has_room and overrun <= 0.05 * price

    fleets = [(gpu, plain) for gpu in range(1, 12) for plain in range(12) if allows(gpu, plain)]
    options = {"margin": 0, "budget": 0.05}
    alone = plan(trace, servers=GPU, **options)
    assert alone.lower_bound == min(9 * gpu for gpu, plain in fleets if not plain)
    assert alone.peak_load == pytest.approx((demand.sum(axis=0) / [16, 48, 4]).max())
    mixed = plan(trace, servers=types, **options)
    assert mixed.lower_bound == pytest.approx(min(9 * gpu + 3 * plain for gpu, plain in fleets))


def test_jobs_whose_peaks_differ_share_a_server():
    day, night = [9, 9, 1, 1], [1, 1, 9, 9]
    trace = sampled(*[(0, use) for use in (day, day, night, night)], duration=4, limits=[10] * 4)
    found = checked(trace, {"cpu": 10}, margin=0)
    assert (found.servers, found.never_overloaded, found.reserved) == (2, 2, 4)
    assert found.assignment[0] != found.assignment[1]
    assert "Reserving requests takes 4 servers, so this plan saves 2 (50%)." in str(found)


def test_the_budget_has_no_slack():
    """An overrun of 0.0099 keeps the budget of 0.01 on one server, and 0.0101 does not."""
    assert checked(steady(5, 5.099), {"cpu": 10}, margin=0).servers == 1
    assert checked(steady(5, 5.101), {"cpu": 10}, margin=0).servers == 2


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_jobs_that_exactly_fill_a_server_fit(dtype):
    trace = steady(*[0.1] * 10, *[0.7, 0.2, 0.1], resources=("memory",))
    assert (
        checked(replace(trace, demand=trace.demand.astype(dtype)), {"memory": 1}, margin=0).servers
        == 2
    )


def test_memory_is_hard_unless_told_otherwise():
    spike = [(0, [[1, 5]] * 199 + [[1, 6]])] * 2
    trace, capacity = sampled(*spike, duration=200, resources=BOTH), {"cpu": 9, "memory": 10}
    hard, soft = (checked(trace, capacity, margin=0, hard=hard) for hard in (None, []))
    assert (hard.servers, hard.binds, soft.servers) == (2, "memory", 1)
    assert soft.cost == pytest.approx(0.2 / 200)


def test_a_budget_that_looks_like_a_percentage_is_questioned():
    slip, meant = (str(plan(steady(2), {"cpu": 4}, budget=one, margin=0)) for one in (1, 0.01))
    assert "For 1%, give budget=0.01." in slip
    assert "a budget of" not in meant


def test_overhead_jobs_per_server_and_apart_each_cost_servers():
    trace, capacity = steady(*[2] * 6, names=[f"web-{n}" for n in range(5)] + ["db"]), {"cpu": 12}
    assert checked(trace, capacity, margin=0).servers == 1
    assert checked(trace, capacity, margin=0, overhead={"cpu": 1}).servers == 2
    assert plan(trace, capacity, margin=0, overhead={"cpu": "60%"}).servers == 3
    few = checked(trace, capacity, margin=0, max_jobs=2)
    spread = checked(trace, capacity, margin=0, apart=APART)
    assert (few.servers, few.lower_bound, few.binds) == (3, 3, "max_jobs")
    assert (spread.servers, spread.lower_bound, spread.binds) == (5, 5, "apart")
    assert plan(trace, capacity, margin=0, apart=r"web-[0-2]").servers == 3
    assert "keeps no two jobs apart" in str(plan(trace, capacity, apart="(cache)-"))


@pytest.mark.parametrize("stay", [True, False], ids=["jobs that stay", "jobs that leave"])
def test_every_pattern_keeps_its_own_groups_apart(stay):
    """Each pair shares a service, a rack or a tenant, so no two of the three may meet."""
    trace = sampled(*[(0, [1] * 4)] * 3, duration=4 if stay else 9)
    trace = replace(trace, names=["web.r1.x", "web.r2.y", "db.r1.y"])
    patterns = [r"^(\w+)", re.compile(r"\.(R\d)\.", re.IGNORECASE), r"(\w+)$"]
    fleets = [plan(trace, {"cpu": 8}, apart=patterns[:count]).servers for count in range(4)]
    assert fleets == [1, 2, 2, 3]


def test_a_pattern_that_never_finishes_is_stopped_and_names_the_job(monkeypatch):
    monkeypatch.setattr(apart, "_SECONDS_TO_MATCH", 2)
    names = ["web-1", "prometheus-kube-prometheus-stack-prometheus-node-exporter-x7k2p"]
    with pytest.raises(InputError, match=r"was stopped .* at the name prometheus-kube"):
        plan(steady(1, 1, names=names), {"cpu": 8}, apart=r"(([a-z]+-?)+)-\d+$")


def test_replicas_that_never_meet_may_share_a_server():
    trace = sampled((0, [1] * 2), (2, [1] * 2), (4, [1] * 2), duration=6)
    trace = replace(trace, names=["web-1", "web-2", "web-3"])
    assert checked(trace, {"cpu": 2}, apart=APART, max_jobs=1).servers == 1


def test_jobs_that_stay_are_told_from_those_that_come_and_go():
    stays, late, leaves = (5, [1] * 5), (6, [1] * 4), (0, [1] * 9)
    found = checked(sampled(stays, late, leaves, duration=10), {"cpu": 4})
    assert (found.staying_jobs, found.rule) == (1, "least-loaded")
    assert "2 jobs come and go. Place each on the least loaded server." in str(found)


def test_a_live_rule_does_not_see_the_future():
    """Two traces agree until the last job has been placed, and then another job grows."""

    def placed(growing):
        jobs = [(job, [2] * (8 - job) + [9 if job == growing else 2]) for job in range(5)]
        return plan(sampled(*jobs, duration=20), {"cpu": 10}, margin=0, budget=0.02, max_jobs=2)

    assert placed(0).assignment.tolist() == placed(3).assignment.tolist()


def test_large_jobs_that_come_and_go_are_packed():
    """Spreading the small ones would leave no server free for the last."""
    jobs = [(0, [1] * 6)] * 8 + [(2, [8] * 2)]
    found = checked(sampled(*jobs, duration=8, resources=("gpu",)), {"gpu": 8}, margin=0)
    assert (found.servers, found.rule) == (2, "most-loaded")


@pytest.mark.long
def test_a_mix_costs_no_more_than_any_one_type():
    trace = services(1, jobs=14)
    types = {
        "s": {"cpu": 8, "price": 1},
        "m": {"cpu": 16, "price": 2.1},
        "l": {"cpu": 32, "price": 3.9},
    }
    for options in ({"margin": 0}, {"spare": 1}):
        mixed = plan(trace, servers=types, **options)
        check(mixed, trace, types)
        alone = [plan(trace, servers={name: types[name]}, **options).price for name in types]
        assert mixed.price <= min(alone)


def test_a_type_of_another_shape_that_goes_unused_changes_nothing():
    """Ranking these jobs by the wide type's shape would cost a server more."""
    rng = np.random.default_rng(29)
    count = rng.integers(20, 60)
    uses = [rng.uniform(0.8, 1, (2, 2)) * rng.uniform([1, 2], [9, 18]) for _ in range(count)]
    trace = sampled(*[(0, use) for use in uses], duration=2, resources=BOTH)
    usual = {"usual": {"cpu": 16, "memory": 32, "price": 1}}
    wide = {"wide": {"cpu": 16, "memory": 512, "price": 40}}
    alone, mixed = (plan(trace, servers=one, margin=0, spare=1) for one in (usual, usual | wide))
    assert mixed.fleet == alone.fleet == {"usual": 18}
    assert mixed.assignment.tolist() == alone.assignment.tolist()


def test_only_jobs_that_need_a_gpu_pay_for_one():
    trace = steady([1, 1, 1], *[[15, 1, 0]] * 4, resources=(*BOTH, "gpu"))
    found = plan(trace, servers=MIXED, margin=0)
    check(found, trace, MIXED)
    assert (found.fleet, found.price) == ({"gpu": 1, "plain": 3}, 18)


@pytest.mark.parametrize(
    ("types", "spare"),
    [
        pytest.param(GPU, 1, id="one type, one loss"),
        pytest.param(GPU, 2, id="one type, two losses"),
        pytest.param(MIXED, 1, id="mixed, one loss"),
        pytest.param(MIXED, 2, id="mixed, two losses"),
    ],
)
@pytest.mark.parametrize("limits", [{}, {"apart": APART, "max_jobs": 2}], ids=["free", "limited"])
def test_every_loss_leaves_a_fleet_that_keeps_the_budget(types, spare, limits):
    """Each lost server's jobs go to the idle server that suits them best."""
    rng = np.random.default_rng(spare)
    jobs = [(0, rng.uniform(0.5, 1, (6, 3)) * [7, 12, job < 2]) for job in range(8)]
    trace = sampled(*jobs, duration=6, resources=(*BOTH, "gpu"))
    trace = replace(trace, names=[f"service{job % 3}-{job}" for job in range(8)])
    found = plan(trace, servers=types, margin=0, spare=spare, **limits)
    servers = servers_of(found, types)
    assert types is MIXED or found.price == found.least + spare * GPU["gpu"]["price"]
    ends = dict(zip(found.fleet, np.cumsum(list(found.fleet.values())), strict=True))
    spares = [ends[name] - 1 - n for name, count in found.spare_fleet.items() for n in range(count)]
    assert not set(spares) & set(found.assignment)
    assert f"It includes {len(spares)} spare" in str(found)
    for lost in combinations(range(found.servers), spare):
        left = [server for server in range(found.servers) if server not in lost]
        idle = [server for server in left if server in spares]
        assignment = found.assignment.copy()
        for server in set(lost) & set(assignment):
            large_enough = [
                one for one in idle if servers[one]["price"] >= servers[server]["price"]
            ]
            idle.remove(taken := min(large_enough, key=lambda one: servers[one]["price"]))
            assignment[assignment == server] = taken
        places, remaining = np.searchsorted(left, assignment), [servers[one] for one in left]
        after = naive(trace, places, remaining, apart=limits.get("apart"))
        assert after.most_jobs <= limits.get("max_jobs", len(jobs))
        assert not after.shares_a_server
        assert after.cost <= found.cost_after_loss + 1e-9 <= 0.01 + 1e-9
        assert max(after.peaks["memory"], after.peaks["gpu"]) <= 1


def test_the_back_test_adds_servers_for_peaks_that_do_not_repeat():
    """With hindsight, jobs' bursts can be kept apart. Half of the history is no guide to them."""
    rng = np.random.default_rng(0)
    uses = np.where(rng.random((40, 24)) < 0.2, 6, 1)
    trace = sampled(*[(0, use) for use in uses], duration=24)
    usual, given = (checked(trace, {"cpu": 16}, margin=margin) for margin in (None, 0.1))
    in_hindsight = checked(replace(trace, demand=1.1 * trace.demand), {"cpu": 16}, margin=0)
    assert usual.servers == given.servers > in_hindsight.servers
    assert max(usual.backtest_costs) <= 0.01
    assert in_hindsight.backtest_costs == ()


def test_a_plan_from_the_first_half_holds_on_the_second():
    trace = services(2, samples=96)
    found = checked(trace.window(0, 0.5), {"cpu": 16})
    servers = [{"cpu": 16, "price": 1}] * found.servers
    assert naive(trace.window(0.5, 1), found.assignment, servers).cost <= 0.01


def test_histories_that_are_too_fine_to_keep_still_give_a_true_plan(monkeypatch):
    monkeypatch.setattr(histories, "_MOST_PERIODS", 16)
    monkeypatch.setattr(histories, "_FEWEST_PERIODS", 16)
    trace = services(3)
    offsets = np.random.default_rng(0).uniform(0, 0.9, len(trace.ends))
    trace = replace(
        trace, time=trace.time + offsets[trace.job], ends=trace.ends + offsets, duration=48.9
    )
    for hard in ([], ["cpu"]):
        assert checked(trace, {"cpu": 16}, margin=0, hard=hard).rule is None


def test_a_brief_use_of_a_soft_resource_still_needs_a_type_that_has_it(monkeypatch):
    monkeypatch.setattr(histories, "_MOST_PERIODS", 4)
    monkeypatch.setattr(histories, "_FEWEST_PERIODS", 4)
    jobs = [(0, [[12, 1, time == 7 == job] for time in range(400)]) for job in range(8)]
    trace = sampled(*jobs, duration=400, resources=(*BOTH, "gpu"))
    types = {name: MIXED[name] for name in ("gpu", "plain")}
    check(plan(trace, servers=types, margin=0, hard=[]), trace, types)


def test_the_worst_hour_and_the_peak_show_a_burst():
    """For one minute, two servers carry the load of 24, which is an overrun of 11 on each."""
    trace = sampled(*[(0, [12 if t == 899 else 1 for t in range(3000)])] * 32, duration=3000)
    trace = replace(
        trace, time=60 * trace.time, ends=60 * trace.ends, duration=180_000, interval=60
    )
    found = checked(trace, {"cpu": 16}, margin=0)
    assert (found.servers, found.peak_load, found.never_overloaded) == (2, 24, 32)
    assert found.worst_hour_cost == pytest.approx(22 / 60 / 2)
    assert "more than the fleet has" in str(found)
    assert "18.3 times the budget in the worst hour" in str(found)


@pytest.mark.parametrize(
    ("uses", "days", "said"),
    [
        pytest.param([1, 1, 1.09, 1.09], 7, None, id="halves within a tenth"),
        pytest.param([1, 1, 1.12, 1.12], 7, "cpu is 12% higher in the second", id="a rising load"),
        pytest.param(
            [1, 1, 0, 0], 7, "cpu is over ten times as high in the first", id="a load that stops"
        ),
        pytest.param([1] * 4, 2, "may miss a weekly peak", id="two days"),
        pytest.param([1] * 4, 0.5, "too short to trust: at 12 hours", id="half a day"),
        pytest.param([1], 7, "no back-test", id="one sample"),
    ],
)
def test_a_short_or_changing_history_gets_a_warning(uses, days, said):
    step = days * 86400 / len(uses)
    trace = Trace(
        name="one job",
        resources=("cpu",),
        duration=days * 86400,
        interval=step,
        job=[0] * len(uses),
        time=step * np.arange(len(uses)),
        demand=np.c_[uses],
        ends=[days * 86400],
    )
    found = checked(trace, {"cpu": 16})
    assert said in str(found) if said else found.warnings == ()


def test_a_job_that_cannot_grow_by_the_margin_gets_a_server_and_a_warning():
    """The job "train" already fills a server's memory."""
    found = plan(steady(8, 1, resources=("memory",), names=["train", "serve"]), {"memory": 8})
    assert found.servers == 2
    assert "No server has room for 1 job to grow by the whole margin: train." in str(found)


def test_a_type_that_the_margin_rules_out_is_named():
    trace = steady(4, resources=("memory",), names=["train"])
    types = {"four": {"memory": 4, "price": 5}, "eight": {"memory": 8, "price": 30}}
    found = plan(trace, servers=types)
    assert found.fleet == {"eight": 1}
    assert "Job train fits on four now, but not with the margin" in str(found)
    assert "fits on four" not in str(plan(trace, servers=types, margin=0))


def test_rows_of_no_length_and_jobs_that_use_nothing_add_no_load():
    trace = Trace(
        name="odd",
        resources=("memory",),
        duration=4,
        interval=0,
        job=[0, 0, 1],
        time=[0, 0, 1],
        demand=[[99], [0], [0]],
        ends=[4, 2],
    )
    found = checked(trace, {"memory": 1})
    assert (found.servers, found.cost, found.peak_load) == (1, 0, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        pytest.param(
            {"capacity": {"cpu": 8, "memory": 5}},
            "job db fits on no server: its memory peaks at 6",
            id="too little memory",
        ),
        pytest.param(
            {"capacity": {"memory": 8}, "overhead": {"memory": 3}},
            "job db .* at most 5 for jobs",
            id="too little after overhead",
        ),
        pytest.param(
            {"capacity": {"cpu": 3}, "budget": 0},
            "job web fits on no server: its cpu peaks at 4",
            id="too little cpu at no budget",
        ),
        pytest.param(
            {"capacity": {"cpu": 3}, "budget": 1e-6},
            "larger than every server .* Job web is the worst",
            id="too little cpu for the budget",
        ),
        pytest.param(
            {"capacity": {"cpu": 0.01}}, "Job web .* in the same unit", id="a slip in units"
        ),
        pytest.param(
            {"servers": {"a": {"cpu": 8, "memory": 0, "price": 1}}},
            "job db fits on no server",
            id="no type has memory",
        ),
        pytest.param({}, "give the size of a server", id="no servers"),
        pytest.param(
            {"capacity": {"cpu": 8}, "servers": GPU}, "not both", id="capacity and servers"
        ),
        pytest.param({"capacity": {"cpu": 0}}, "some capacity", id="zero capacity"),
        pytest.param({"capacity": {"disk": 8}}, "has no disk", id="unknown resource"),
        pytest.param(
            {"capacity": {"cpu": 8, "price": 2}}, "price is none", id="a price in a capacity"
        ),
        pytest.param({"servers": {}}, "servers must name types", id="no types"),
        pytest.param({"servers": {"a": {"cpu": 8}}}, "server a has no price", id="no price"),
        pytest.param(
            {"servers": {"a": {"cpu": 8, "price": 0}}},
            "price of a must be positive",
            id="zero price",
        ),
        pytest.param(
            {"servers": {"a": {"cpu": -8, "price": 1}}},
            "server a: the capacity of cpu",
            id="negative capacity",
        ),
        pytest.param(
            {"servers": {"a": {"cpu": 8, "price": 1}, "b": {"cpu": 8, "memory": 8, "price": 1}}},
            "server a: it gives no memory",
            id="a missing resource",
        ),
        pytest.param(
            {"capacity": {"cpu": 8}, "budget": -1},
            "budget must not be negative",
            id="negative budget",
        ),
        pytest.param(
            {"capacity": {"cpu": 8}, "margin": np.nan}, "margin must be finite", id="nan margin"
        ),
        pytest.param(
            {"capacity": {"cpu": 8}, "spare": 1.5},
            "spare must be a whole number",
            id="fractional spare",
        ),
        pytest.param(
            {"capacity": {"cpu": 8}, "max_jobs": 0},
            "max_jobs must be at least 1",
            id="zero max_jobs",
        ),
        pytest.param(
            {"capacity": {"cpu": 8}, "hard": ["memory"]},
            "unknown hard resource 'memory'",
            id="unknown hard resource",
        ),
        pytest.param(
            {"capacity": {"cpu": 8}, "apart": "("}, "no regular expression", id="unclosed pattern"
        ),
        pytest.param(
            {"capacity": {"cpu": 8}, "apart": "a{99999999999999999999}"},
            "no regular expression",
            id="huge repeat",
        ),
        pytest.param(
            {"capacity": {"cpu": 8}, "apart": ["web", "(?u)(?a)x"]},
            "no regular expression",
            id="clashing flags",
        ),
        pytest.param(
            {"capacity": {"cpu": 8}, "apart": "(" * 9999},
            "no regular expression",
            id="deep nesting",
        ),
        pytest.param({"capacity": {"cpu": 8}, "apart": b"web"}, "as text", id="bytes pattern"),
        pytest.param(
            {"capacity": {"cpu": 5e-324}}, "capacity of cpu must be between", id="tiny capacity"
        ),
        pytest.param(
            {"servers": {"a": {"cpu": 8, "price": 5e-324}}},
            "price of a must be between",
            id="tiny price",
        ),
        pytest.param(
            {"servers": {"a": {"cpu": 8, "price": 1e308}}},
            "price of a must be between",
            id="huge price",
        ),
        pytest.param(
            {"servers": {"a": {"cpu": 8, "price": 1e-20}, "b": {"cpu": 9, "price": 1}}},
            "over a billion times that of a",
            id="prices far apart",
        ),
        pytest.param(
            {"capacity": {"cpu": 8}, "overhead": {"cpu": 8}},
            "leaves a server no cpu",
            id="overhead takes all",
        ),
        pytest.param(
            {"capacity": {"cpu": 8}, "overhead": {"cpus": 1}},
            "did you mean 'cpu'",
            id="misspelt overhead",
        ),
    ],
)
def test_an_impossible_or_malformed_plan_gives_one_clear_error(options, message):
    with pytest.raises(InputError, match=message):
        plan(steady([4, 1], [1, 6], resources=BOTH, names=["web", "db"]), **options)
