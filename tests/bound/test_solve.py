"""The lower bound with one server type: its value, its prices, its solvers and its check."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from sbp_gym import InputError, Phase, SolverError, load_scenario, lower_bound
from sbp_gym.bound import linear, server_generator
from sbp_gym.bound.certificate import certify
from sbp_gym.bound.highs import solve_whole
from sbp_gym.bound.problem import Problem
from sbp_gym.bound.solve import solve
from sbp_gym.scenario.generated import random_scenario
from tests.helpers import SMALL, constant_sizes, in_other_units


def by_columns(scenario):
    """The bound at r = 1 by column generation, however small the scenario is."""
    return solve(scenario, lambda *_: None, highs_up_to=0)


@pytest.mark.parametrize(
    ("name", "configurations", "servers", "price"),
    [
        ("bursty", 66, 0.150902683, 9.0678),
        ("sticky", 45, 0.203361172, 7.9762),
        ("cpu-mem", 165, 0.242354279, 12.3292),
        ("mixed", 165, 0.282137321, 6.6159),
        ("fixed-size", 27, 1 / 6, 0),
        ("dense", 5456, 0.052449625, 10.7077),
    ],
    ids=["bursty", "sticky", "cpu-mem", "mixed", "fixed-size", "dense"],
)
def test_built_in_scenarios_have_their_reference_bounds_and_budget_prices(
    name, configurations, servers, price
):
    bound = lower_bound(name, r=1000)
    assert len(bound.occupancy) == configurations
    assert bound.servers == pytest.approx(1000 * servers, abs=1e-6)
    assert bound.budget_price == pytest.approx(price, abs=5e-5)
    assert bound.occupancy.sum() == pytest.approx(bound.servers)
    assert bound.placements.sum(axis=0) == pytest.approx(1000 * load_scenario(name).arrival_rates)


def papers_lp(scenario):
    """Φ*, from the paper's form: a dense matrix over π, u and Φ, written without our tables."""
    phases = range(len(scenario.phases))
    limit, capacity = scenario.max_jobs, np.array(list(scenario.capacity.values()))
    rows = [k for k in itertools.product(range(limit + 1), repeat=len(phases)) if sum(k) <= limit]
    number = {k: n for n, k in enumerate(rows)}
    size = len(rows)
    job = np.eye(len(phases), dtype=int)
    equations = np.zeros((size + len(phases) + 1, size * (1 + len(phases)) + 1))

    def flow(source, target, column, rate):
        equations[number[source], column] -= rate
        equations[number[tuple(target)], column] += rate

    for k, i in itertools.product(rows, phases):
        if k[i]:
            flow(k, k - job[i], number[k], k[i] * scenario.departure_rates[i])
            for j in phases:
                flow(k, k - job[i] + job[j], number[k], k[i] * scenario.transition_rates[i, j])
        if sum(k) < limit:
            flow(k, k + job[i], size * (1 + i) + number[k], 1)
            equations[size + i, size * (1 + i) + number[k]] = 1
    equations[size:-1, -1], equations[-1, :size] = -scenario.arrival_rates, 1
    budget_row = np.zeros(equations.shape[1])
    budget_row[:size] = (np.array(rows) @ scenario.demands / capacity - 1).clip(min=0).sum(axis=1)
    budget_row[0] += scenario.budget
    objective, targets = -np.eye(equations.shape[1])[-1], np.eye(len(equations))[-1]
    return -linprog(objective, [budget_row], [scenario.budget], equations, targets).fun


@pytest.mark.parametrize("name", SMALL[:4])
def test_the_papers_own_lp(name):
    """The bound at r = 1 is 1 / Φ*, where Φ* solves the LP as the paper writes it."""
    assert lower_bound(name, 1).servers == pytest.approx(
        1 / papers_lp(load_scenario(name)), rel=1e-7
    )


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.parametrize(
    ("time", "demand"), [(1e-7, 1e9), (3600, 0.1)], ids=["extreme units", "everyday units"]
)
def test_units_do_not_matter(name, time, demand):
    bound, other = (
        lower_bound(name, 1),
        lower_bound(in_other_units(load_scenario(name), time, demand), 1),
    )
    assert other.servers == pytest.approx(bound.servers, rel=1e-10)
    assert other.occupancy == pytest.approx(bound.occupancy, abs=1e-9)
    assert other.holding_regret == pytest.approx(bound.holding_regret, abs=1e-7)
    assert time * other.placement_regret == pytest.approx(bound.placement_regret, abs=1e-7)


@pytest.mark.parametrize("name", SMALL)
def test_values_are_the_largest_feasible_with_the_likeliest_pinned(name):
    """The expected values come from a separate LP, which maximises their sum."""
    scenario, bound = load_scenario(name), lower_bound(name, 1)
    table, eye = scenario.configurations, np.eye(len(bound.values))
    generator = server_generator(table, scenario.transition_rates, scenario.departure_rates)
    source, phase = np.nonzero((table.add >= 0) & (scenario.arrival_rates > 0))
    running = 1 + bound.budget_price * (table.cost - (scenario.budget or 0))
    largest = linprog(
        -np.ones(len(table)),
        np.vstack([-generator.toarray()[1:], eye[source] - eye[table.add[source, phase]]]),
        np.append(running[1:], -bound.phase_prices[phase]),
        eye[[bound.occupancy.round(9).argmax()]],
        [0],
        bounds=(None, None),
    ).x
    assert bound.values == pytest.approx(largest - largest[0], abs=1e-6)
    assert bound.holding_regret[1:] == pytest.approx((running + generator @ largest)[1:], abs=1e-5)
    assert bound.holding_regret @ bound.occupancy == pytest.approx(0, abs=1e-9)
    assert bound.placement_regret[bound.placements > 1e-9].max() == 0


@pytest.mark.parametrize(
    "seeds", [range(30), range(30, 100), [243, 245]], ids=["some", "more", "leaking slowly"]
)
@pytest.mark.thorough_except("some", "leaking slowly")
def test_column_generation_equals_highs_on_random_scenarios(seeds):
    for scenario in map(random_scenario, seeds):
        whole = solve_whole(Problem.of(scenario)).occupancy.sum() * scenario.mean_jobs.sum()
        assert by_columns(scenario).servers == pytest.approx(whole, rel=1e-7), scenario.name


@pytest.mark.kernels
def test_iterated_equations_give_the_same_bound(monkeypatch):
    expected = lower_bound("cpu-mem", 1)
    monkeypatch.setattr(linear, "_DIRECT_UP_TO", 0)
    monkeypatch.setattr(linear, "splu", None)
    assert by_columns(load_scenario("cpu-mem")).values == pytest.approx(expected.values, abs=1e-7)


@pytest.mark.parametrize("seed", [6, 9, 19, 41, 44, 85])
def test_both_solvers_agree_when_rates_span_a_factor_of_a_million(seed):
    scenario, rng = random_scenario(seed), np.random.default_rng(seed)

    def wild(rate):
        return 10 ** rng.uniform(-3, 3) if rate else 0

    phases = {
        name: Phase(
            phase.demand,
            arrival_rate=wild(phase.arrival_rate),
            departure_rate=wild(phase.departure_rate),
            transitions={target: wild(1) for target in phase.transitions},
        )
        for name, phase in scenario.phases.items()
    }
    stiff = replace(scenario, phases=phases)
    assert by_columns(stiff).servers == pytest.approx(lower_bound(stiff, 1).servers, rel=1e-6)


def test_a_budget_of_zero_is_forbidden_by_another_name():
    """Each job must have room for its peak of 3 cores in 12, so one job needs 1/4 server."""
    assert lower_bound(replace(load_scenario("bursty"), budget=0), 1).servers == pytest.approx(
        1 / 4
    )


def test_an_impossible_budget_gives_the_least_possible():
    # Big jobs overload a server alone. At best four share one, and each small job has its own.
    scenario = constant_sizes(2, [1, 3], max_jobs=4, cost="overload", budget=0.1)
    with pytest.raises(InputError, match=r"contention.budget.* the least that can be met is 0.2$"):
        lower_bound(scenario, 1)
    assert lower_bound(replace(scenario, budget=0.2), 1).servers == pytest.approx(5 / 8)


@pytest.mark.parametrize("field", ["occupancy", "actions", "phase_prices", "budget_price"])
@pytest.mark.parametrize("factor", [1.001, 0.999, np.nan])
def test_a_wrong_answer_fails_its_check(field, factor):
    problem, values = Problem.of(load_scenario("bursty")), lower_bound("bursty", 1).values
    solution = solve_whole(problem)
    assert max(certify(problem, solution, values)) < 1e-9
    with pytest.raises(SolverError, match="fails its check"):
        certify(problem, solution._replace(**{field: factor * getattr(solution, field)}), values)
