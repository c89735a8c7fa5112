"""``--tight``, which adds the exact optimum or the path bound to ``bound`` and ``compare``."""

import json
from functools import partial

import pytest

import sbp_gym
from sbp_gym.report import room
from tests.helpers import constant_sizes

THREE = """
[server]
capacity = { cpu = 3 }
max_jobs = 3
[contention]
cost = "forbidden"
[phases.job]
demand = { cpu = 1 }
arrival_rate = 1
departure_rate = 1
"""
OPTIMUM_AT_25 = 9.7634
"""The servers that THREE needs at r = 25, from a separate value iteration. The LP gives 25 / 3."""


@pytest.fixture
def three(tmp_path):
    path = tmp_path / "three.toml"
    path.write_text(THREE)
    return path


@pytest.fixture
def by_short_paths(monkeypatch):
    """Make ``--tight`` use the path bound, with paths that are short enough to be quick."""
    monkeypatch.setattr(room, "QUICK_STATES", 0)
    monkeypatch.setattr(room, "path_bound", partial(sbp_gym.path_bound, horizon=20))


def test_bound_gives_the_exact_optimum_of_a_small_scenario(cli, three):
    command = "bound", three, "--r", 25, "--tight"
    answer = json.loads(cli(*command, "--json").out)
    assert answer["lower_bound"] == pytest.approx(25 / 3)
    assert answer["tight"]["method"] == "exact optimum"
    assert answer["tight"]["price"] == pytest.approx(OPTIMUM_AT_25, rel=1e-4)
    assert (
        "The exact optimum is 9.764 servers, which is 17.2% above the lower bound. "
        "That is a score of 0.286, the best possible."
    ) in cli(*command).out
    assert "tight" not in json.loads(cli(*command[:-1], "--json").out)


@pytest.mark.usefixtures("by_short_paths")
def test_bound_gives_the_path_bound_where_the_optimum_is_not_quick(cli, three):
    command = "bound", three, "--r", 25, "--tight"
    tight = json.loads(cli(*command, "--json").out)["tight"]
    assert tight["method"] == "path bound"
    assert 25 / 3 + 0.6 * (OPTIMUM_AT_25 - 25 / 3) < tight["price"] < OPTIMUM_AT_25
    assert f"can score below {tight['score']:.3f} ± " in cli(*command).out


def test_what_is_left_to_save_is_a_policys_distance_from_the_optimum(cli, three):
    """Best-fit is all but optimal here, and GRAND is not. The scores are as without the flag."""
    command = "compare", three, "--r", 25, "-p", "best-fit", "-p", "grand", "--horizon", 5000
    rows = json.loads(cli(*command, "--tight", "--json").out)
    for row in rows:
        assert row["left_to_save"] == pytest.approx(row["servers"] - OPTIMUM_AT_25, abs=0.1)
        assert row["left_to_save"] >= 5 * row["score"] + 25 / 3 - OPTIMUM_AT_25
    assert rows[0]["left_to_save"] < 0.1 < 1 < rows[1]["left_to_save"]
    plain = json.loads(cli(*command, "--json").out)
    assert [row["score"] for row in plain] == [row["score"] for row in rows]
    out = cli(*command, "--tight").out
    assert "servers left to save, at most" in out
    assert f" {rows[1]['left_to_save']:.3f} " in out.splitlines()[-1]
    assert "Add --tight" not in out


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        pytest.param(("-p", "best-fit:limit=2", "--horizon", 2000), "over budget", id="overfull"),
        pytest.param(("-p", "grand", "--horizon", 5), "not settled", id="too short a run"),
    ],
)
def test_an_unsound_run_gets_no_figure(cli, three, arguments, said):
    smaller = THREE.replace("cpu = 3", "cpu = 2")
    three.write_text(smaller.replace('"forbidden"', '"overrun"\nbudget = 0.01'))
    command = "compare", three, "--r", 5, *arguments, "--tight"
    assert json.loads(cli(*command, "--json").out)[0]["left_to_save"] is None
    assert cli(*command).out.rstrip().endswith(said)


def test_with_server_types_the_figures_are_prices(cli):
    out = cli("compare", "sizes", "--r", 0.3, "-p", "best-fit", "--horizon", 5, "--tight").out
    assert "The exact optimum is a price of " in out
    assert "price left to save" in out


@pytest.mark.parametrize(
    ("scenario", "names_the_flag"), [("bursty", True), ("daily", False)], ids=["steady", "cycle"]
)
def test_without_the_flag_one_line_says_that_the_bound_cannot_be_reached(
    cli, scenario, names_the_flag
):
    out = cli("compare", scenario, "-p", "best-fit-tuned", "-r", 10, "-r", 20, "--horizon", 12).out
    assert out.count("no policy can reach the lower bound") == 1
    assert ("--tight" in out) == names_the_flag


@pytest.mark.parametrize("command", ["bound", "compare"])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        pytest.param(["daily"], "has a cycle, and --tight is only for steady", id="cycle"),
        pytest.param(["movable"], "allows moves, and --tight is only for steady", id="moves"),
        pytest.param(["bursty", "--r", 10**6], "too large", id="too large"),
        pytest.param(["bursty", "--r", -1], "r must be", id="negative scale"),
    ],
)
def test_what_has_no_tight_bound_is_refused_before_any_work(
    cli, monkeypatch, command, arguments, message
):
    monkeypatch.setattr(sbp_gym, "compare", None)
    monkeypatch.setattr(sbp_gym, "lower_bound", None)
    run = cli(command, *arguments, "--tight")
    assert (run.code, run.out) == (2, "")
    assert message in run.err


def test_a_budget_that_no_policy_can_keep_at_this_scale_is_an_error():
    """Oversized jobs keep this budget only if they share servers, and at r = 0.1 they are alone."""
    scenario = constant_sizes(1, [2, 0.1], max_jobs=2, cost="overload", budget=0.45)
    with pytest.raises(sbp_gym.InputError, match="no policy can meet"):
        room.tight_bound(scenario, 0.1)
