"""``sbp-gym plan --scheduler kubernetes``, its files and its report."""

import html
import json

import polars as pl
import pytest

import sbp_gym
from experiments.invented_cluster import invented_cluster
from tests.helpers import opened
from tests.planner.kubernetes.clusters import NODE, checked_plan

FLAGS = "--capacity", "cpu=16,memory=64Gi", "--scheduler", "kubernetes"
MARKUP = "shop/<script>alert(1)</script>"


@pytest.fixture(scope="module")
def table():
    rows = invented_cluster(1, deployments=6, days=4, step=1800)
    return rows.with_columns(pl.col("owner").replace("shop/svc0", MARKUP))


@pytest.fixture(scope="module")
def plan(table):
    return checked_plan(sbp_gym.read_trace(table, list(NODE)))


@pytest.fixture
def usage(table, tmp_path):
    table.write_parquet(tmp_path / "usage.parquet")
    return tmp_path / "usage.parquet"


def test_the_command_prints_and_writes_the_plan_that_python_gives(cli, usage, plan, tmp_path):
    files = "--requests-out", tmp_path / "requests.csv", "--out", tmp_path / "nodes.csv"
    run = cli("plan", usage, *FLAGS, *files)
    assert str(plan).splitlines()[0] in run.out
    assert "each row of requests is for a whole pod" in run.out
    requests, nodes = (pl.read_csv(tmp_path / name) for name in ("requests.csv", "nodes.csv"))
    assert {
        row["workload"]: {"cpu": row["cpu_proposed_cores"], "memory": row["memory_proposed_bytes"]}
        for row in requests.to_dicts()
    } == plan.requests
    assert nodes["server"].to_list() == plan.assignment.tolist()
    assert nodes["type"].is_null().to_list() == (plan.assignment == -1).tolist()


@pytest.mark.parametrize("blank", [None, 0.0], ids=["blank", "zero"])
@pytest.mark.thorough_except("blank")
def test_a_request_that_a_table_lacks_is_not_made_up(cli, tmp_path, blank):
    """Both pods steadily use one core, and only web requests it."""
    rows = [
        {"pod": f"{name}-0", "owner": name, "owner_kind": "Deployment", "time": time}
        | {"cpu_usage_cores": 1.0, "cpu_request_cores": request}
        for name, request in (("web", 1.0), ("unset", blank))
        for time in range(0, 7200, 600)
    ]
    usage, out = tmp_path / "usage.csv", tmp_path / "requests.csv"
    pl.DataFrame(rows).write_csv(usage)
    run = cli("plan", usage, "--capacity", "cpu=16", *FLAGS[2:], "--requests-out", out)
    assert "too low today: unset (requests no cpu, and uses 1)." in run.out
    table = pl.read_csv(out)
    assert dict(table["workload", "cpu_request_cores"].rows()) == {"web": 1, "unset": None}
    later = sbp_gym.read_trace(usage, ["cpu"]).window(0.5, 1)
    plan = sbp_gym.plan(later, {"cpu": 16}, scheduler="kubernetes", margin=0)
    assert plan.kubernetes.workloads["unset"].today == {"cpu": 0}


def test_the_report_has_the_answer_and_each_workload(cli, usage, plan, tmp_path, monkeypatch):
    """Its charts are slow to draw, so they are left to the test in a browser."""
    monkeypatch.setattr("sbp_gym.report.plan_charts.load_by_server", lambda *_: "")
    cli("plan", usage, *FLAGS, "--report", tmp_path / "plan.html")
    page = (tmp_path / "plan.html").read_text("utf-8")
    assert MARKUP not in page
    shown = html.unescape(page)
    assert [one for one in (*str(plan).splitlines()[:2], *plan.requests) if one not in shown] == []


@pytest.mark.thorough
def test_json_has_the_requests(cli, usage, plan):
    assert json.loads(cli("plan", usage, *FLAGS, "--json").out)["requests"] == plan.requests


@pytest.mark.thorough
def test_owners_are_inferred_from_names_when_the_table_has_none(cli, table, tmp_path):
    table.drop("owner", "owner_kind").write_parquet(tmp_path / "usage.parquet")
    plan = json.loads(cli("plan", tmp_path / "usage.parquet", *FLAGS, "--json").out)
    assert {"shop/svc3", "data/redis", "batch/etl"} < plan["requests"].keys()
    assert any("never shows a DaemonSet" in note for note in plan["notes"])


def test_a_price_list_gives_the_saving_in_its_currency(cli, usage, plan, tmp_path):
    (tmp_path / "prices.csv").write_text("name,vCPUs,Memory (GiB),price\nm,16,64,$0.50 hourly\n")
    run = cli("plan", usage, "--server", tmp_path / "prices.csv", "--scheduler", "kubernetes")
    saved = f"{(plan.reserved - plan.price) / 2:.2f}".removesuffix(".00")
    assert f"so this plan saves ${saved} an hour" in run.out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((*FLAGS, "--requests-out", "requests.yaml"), "usage.parquet does not name them"),
        ((*FLAGS, "--requests-out", "requests.txt"), "must end in .csv or .yaml"),
        ((*FLAGS[:2], "--requests-out", "requests.csv"), "needs --scheduler kubernetes"),
        ((*FLAGS, "--requests-out", "both.csv", "--out", "both.csv"), "name the same file"),
    ],
    ids=["patches with no containers", "an unknown suffix", "no scheduler", "one file twice"],
)
def test_a_file_that_cannot_be_written_is_one_error(cli, usage, monkeypatch, flags, message):
    monkeypatch.chdir(usage.parent)
    run = cli("plan", usage.name, *flags)
    assert (run.code, message in run.err) == (2, True), run.err
    assert list(usage.parent.iterdir()) == [usage]


@pytest.mark.thorough
def test_a_browser_shows_the_workloads_and_each_nodes_requests(cli, usage, plan, tmp_path, browser):
    cli("plan", usage, *FLAGS, "--report", tmp_path / "plan.html")
    for width in (1280, 360):
        page = opened(browser, tmp_path / "plan.html", width)
        assert page.locator(".answer p").all_inner_texts() == str(plan).splitlines()[:2]
        names = page.locator("#workloads td:first-child").all_text_contents()
        assert sorted(names) == sorted(plan.requests)
        hidden = "box => box.scrollWidth - box.clientWidth"
        assert page.locator("#workloads .scrolls").first.evaluate(hidden) == 0
        requested = page.locator("#load td:nth-child(3)").all_text_contents()
        assert len(requested) == plan.servers
        assert f"{plan.request_ratios['cpu']:.0%}" in requested
        assert page.evaluate("[...document.images].map(one => one.naturalWidth > 0)") == [True] * 4
