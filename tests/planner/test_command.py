"""``sbp-gym plan``: its files and its page."""

import json
import re
import subprocess
import sys

import polars as pl
import pytest

from sbp_gym import plan, read_trace
from tests.helpers import opened
from tests.planner.naive import naive

HOSTILE = "<img src=x onerror=alert(1)>[bold]{{ 7 * 7 }}"
NAMES = "=SUM(A1)", HOSTILE, "web-1", "web-2"
SERVER = "--capacity", "cpu=4", "--capacity", "memory=16Gi"


@pytest.fixture
def usage(tmp_path):
    """A file of four pods over 48 hours, each with 6 GiB and alternately 1 and 2.5 cores."""
    rows = [
        (name, 3600 * hour, f"{1000 + 1500 * ((hour + number) % 2)}m", "6Gi")
        for number, name in enumerate(NAMES)
        for hour in range(48)
    ]
    path = tmp_path / "usage.csv"
    pl.DataFrame(rows, ["pod", "time", "cpu", "memory"], orient="row").write_csv(path)
    return path


def test_the_answer_is_printed_word_for_word(cli, usage):
    _, fleet, table, details, _ = cli("plan", usage, *SERVER).out.split("\n\n")
    assert fleet == (
        "To own: 2 servers. That keeps the budget with 10% more load, and in a back-test on each "
        "half of the history."
    )
    assert [re.split(r"\s{2,}", row.strip()) for row in table.splitlines() if "─" not in row] == [
        ["to compare", "with no margin or spares, a fleet that", "servers"],
        ["least", "is the cheapest found for this trace", "2"],
        ["lower bound", "is the best that any could be", "2"],
        ["never overloaded", "has no overrun at all", "2"],
        ["reserving peaks", "holds each job's whole peak", "4"],
    ]
    assert details.splitlines() == [
        "With no requests, reserving peaks takes 4 servers, so this plan saves 2 (50%).",
        "The peak load is 1.75 servers. Even the worst hour has no overrun.",
        "What decides the fleet's size is cpu. No server ever exceeds its memory.",
        "4 jobs stay, and are assigned from their whole histories. Jobs never wait: each has a "
        "server from the moment it arrives.",
    ]


def test_the_flags_are_pythons_arguments_and_the_file_is_the_plan(cli, usage, tmp_path):
    flags = "--overhead", "memory=2Gi,cpu=5%", "--max-jobs", 3, "--apart", r"(.*)-\d$", "--spare", 1
    flags += "--margin", 0.2, "--budget", 0.1, "--hard", "none"
    run = cli("plan", usage, *SERVER, *flags, "--json", "--out", tmp_path / "plan.parquet")
    trace = read_trace(usage, ["cpu", "memory"])
    options = {"overhead": {"memory": "2Gi", "cpu": "5%"}, "max_jobs": 3, "apart": r"(.*)-\d$"}
    options |= {"spare": 1, "margin": 0.2, "budget": 0.1, "hard": []}
    ours = plan(trace, {"cpu": 4, "memory": "16Gi"}, **options)
    assert json.loads(run.out) == json.loads(json.dumps(ours.to_dict()))
    written = dict(pl.read_parquet(tmp_path / "plan.parquet")["job", "server"].iter_rows())
    assignment = pl.Series([written[name] for name in trace.names]).to_numpy()
    servers = [{"cpu": 3.8, "memory": 14 * 2**30, "price": 1}] * ours.servers
    assert naive(trace, assignment, servers).cost == pytest.approx(ours.cost)


def test_no_file_is_lost_and_no_name_is_a_formula(cli, usage, tmp_path):
    out = tmp_path / "plan.csv"
    out.write_text("mine")
    assert cli("plan", usage, *SERVER, "--out", out).code == 0
    assert set(pl.read_csv(out)["job"]) == {"'=SUM(A1)", *NAMES[1:]}
    assert out.with_name("plan.csv.bak-1").read_text() == "mine"
    assert "would overwrite an input" in cli("plan", usage, *SERVER, "--out", usage).err
    out.write_text("name,cpu,price\na,4,1\n")
    assert "would overwrite an input" in cli("plan", usage, "--server", out, "--out", out).err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        pytest.param([], "give the size of a server, as in --capacity cpu=64", id="no servers"),
        pytest.param(
            [*SERVER, "--server", "a:cpu=4,price=1"], "not both", id="capacity and server"
        ),
        pytest.param(["--server", "a:cpu=4"], "NAME:RESOURCE=AMOUNT,price=PRICE", id="no price"),
        pytest.param(["--server", "absent.csv"], "absent.csv is no file", id="absent list"),
        pytest.param(
            [*SERVER, "--out", "plan.txt"], "must end in .csv or .parquet", id="bad table suffix"
        ),
        pytest.param(
            [*SERVER, "--report", "plan.pdf"], "must end in .html", id="bad report suffix"
        ),
        pytest.param(["--capacity", "memory=4Gi"], "fits on no server", id="too little memory"),
    ],
)
def test_a_mistake_in_the_flags_exits_with_a_message_and_no_answer(cli, usage, options, message):
    run = cli("plan", usage, *options)
    assert (run.code, run.out) == (2, "")
    assert message in run.err


@pytest.mark.long
def test_what_a_library_prints_from_c_does_not_reach_stdout():
    program = (
        "import os; from sbp_gym.planner.program import stdout_discarded\n"
        "with stdout_discarded(): os.write(1, b'noise')\n"
        "print('answer')"
    )
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.stdout == "answer\n"


@pytest.mark.parametrize(
    "options",
    [
        pytest.param(("--budget", 0), id="no budget"),
        pytest.param(("--window", "0:0.02"), id="one sample"),
        pytest.param(("--margin", 0), id="no margin"),
    ],
)
@pytest.mark.long
def test_a_report_has_a_back_test_unless_the_history_is_one_sample(cli, usage, tmp_path, options):
    page = tmp_path / "plan.html"
    assert cli("plan", usage, *SERVER, *options, "--report", page).code == 0
    assert ("There is none" in page.read_text("utf-8")) == (options[0] == "--window")


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.long
def test_a_browser_shows_the_answer_the_charts_and_escaped_names(cli, usage, tmp_path, browser):
    path, name = tmp_path / "plan.html", HOSTILE.replace("=", "")
    servers = (
        "--server",
        f"{name}:cpu=4,memory=16Gi,price=1",
        "--server",
        "b:cpu=9,memory=64Gi,price=5",
    )
    _, answer, table, details, _ = cli("plan", usage, *servers, "--report", path).out.split("\n\n")
    for width in (1280, 360):
        page = opened(browser, path, width)
        assert page.locator(".answer p").all_inner_texts() == answer.splitlines()
        assert " ".join(page.locator("#answer td").all_inner_texts()).split() == (
            table.rpartition("─")[2].split()
        )
        assert page.locator("#answer > p").all_inner_texts()[:-1] == details.splitlines()
        assert name in page.locator("#load td").all_text_contents()
        assert page.locator("#backtest td").all_inner_texts()[1:3] == ["to own", "2"]
        images = page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")
        assert images == [True] * 3
