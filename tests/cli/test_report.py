"""The HTML report, as a browser shows it."""

import json
import os
import shutil

import polars as pl
import pytest

from tests.helpers import opened
from tests.trace.generated import generated

HOSTILE = "<img src=x onerror=alert(1)>&amp;$x$"
SERVERS = "--server", f"{HOSTILE}:cpu=1,price=3", "--server", "large:cpu=4,price=40"
POLICIES = "-p", "index", "-p", "n-sigma", "-p", "clairvoyant"


@pytest.fixture
def trace(tmp_path):
    jobs = generated(1, days=3)
    path = tmp_path / ("<script>{{ 1 + 1 }}.csv" if os.name == "posix" else "usage.csv")
    columns = {"job": jobs.job, "time": 300 * jobs.time, "cpu": jobs.demand[:, 0]}
    pl.DataFrame(columns).write_csv(path)
    return path


def test_replay_warns_of_memory_that_was_given_no_capacity(cli, trace):
    pl.read_csv(trace).with_columns(memory=1.0).write_csv(trace)
    for capacity, warns in (("cpu=4", True), ("cpu=4,memory=64", False)):
        run = cli("replay", trace, "--capacity", capacity, "-p", "index")
        assert (run.code, "No capacity was given for memory" in run.out) == (0, warns)


def test_fleets_are_compared_by_cost(cli, trace):
    rows = json.loads(cli("replay", trace, *SERVERS, "-p", "index", "--json").out)
    small, large = (row["servers"] * row["price"] for row in rows)
    assert [row["server"] for row in rows] == [HOSTILE, "large"]
    assert small < large
    out = cli("replay", trace, *SERVERS, "-p", "index").out
    assert f"Cheapest to rent: {HOSTILE}, at {small:.4g} for" in out


def test_a_report_changes_no_figure_and_loses_no_file(cli, trace, tmp_path):
    page = tmp_path / "out.html"
    page.write_text("mine")
    command = "replay", trace, "--capacity", "cpu=1", *POLICIES, "--json"
    assert cli(*command, "--report", page).out == cli(*command).out
    assert cli(*command, "--report", page).code == 0
    assert sorted(path.name for path in tmp_path.glob("out*")) == ["out.html", "out.html.bak-1"]
    disguised = shutil.copy(trace, tmp_path / "usage.html")
    run = cli("replay", disguised, "--capacity", "cpu=1", "--report", disguised)
    assert "would overwrite an input" in run.err


@pytest.mark.parametrize(
    "options",
    [
        pytest.param(("--cost", "forbidden"), id="forbidden"),
        pytest.param(("--budget", 0), id="zero budget"),
        pytest.param(("--scale", 0.5), id="scaled"),
    ],
)
@pytest.mark.long
def test_a_report_charts_other_budgets_only_if_there_is_a_positive_one(
    cli, trace, tmp_path, options
):
    page = tmp_path / "out.html"
    run = cli("replay", trace, "--capacity", "cpu=1", "-p", "index", *options, "--report", page)
    assert run.code == 0
    assert ("nothing to draw" in page.read_text("utf-8")) == (options[0] != "--scale")


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_browser_shows_the_answer_every_chart_and_markup_as_text(cli, trace, tmp_path, browser):
    path = tmp_path / "out.html"
    answer = cli("replay", trace, *SERVERS, *POLICIES, "--report", path).out.split("\n\n")[-1]
    for width in (1280, 360):
        page = opened(browser, path, width)
        assert page.inner_text("h1") == f"Servers for {trace.name}"
        assert page.locator(".answer p").all_inner_texts() == answer.splitlines()
        assert HOSTILE in page.locator("#fleets td").all_inner_texts()
        assert "Read " in page.inner_text("#read")
        assert "no margin for growth" in page.inner_text("#caveats")
        images = page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")
        assert images == [True] * 5  # Three policies, the baseline, and the budget.


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_the_widest_tables_fit_a_phone(cli, trace, tmp_path, browser):
    """A table that scrolls sideways can cut a figure in two."""
    path = tmp_path / "out.html"
    servers = "--server", "medium:cpu=1,price=3", "--server", "large:cpu=4,price=40"
    cli(
        "replay", trace, *servers, "-p", "index", "-p", "kubernetes", "--moves", 1, "--report", path
    )
    page = browser.new_page(viewport={"width": 360, "height": 800})
    page.goto(path.as_uri())
    hidden = "boxes => boxes.map(box => box.scrollWidth - box.clientWidth)"
    assert page.locator(".scrolls").evaluate_all(hidden) == [0, 0, 0]
