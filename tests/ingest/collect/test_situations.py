"""``collect`` gives what a cluster really ran. Expected values are the loads in situations.py."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from sbp_gym import read_trace
from sbp_gym.ingest.collect import lifetimes
from tests.ingest.collect.invented import FIRST_DAY, GIB
from tests.ingest.collect.situations import EXPORTS, HANDOVERS, LENGTH, ODD_TEXT, day_of

BOTH = "cpu", "memory"


@pytest.fixture
def collect(cli, prometheus):
    def run(situation, *options, since=0, until=LENGTH, out="usage.parquet", succeeds=True):
        day = FIRST_DAY + day_of(situation)
        period = "--since", day + since, "--until", day + until
        result = cli("collect", "--prometheus", prometheus, *period, "--out", out, *options)
        assert (result.code == 0) == succeeds, result.err
        return result

    return run


def peaks(column, unit=1):
    """By job, the highest value in a column of the collected file."""
    highest = pl.read_parquet("usage.parquet").group_by("job").agg(pl.max(column) / unit)
    return dict(highest.rows())


@pytest.mark.parametrize(
    ("handover", "step"),
    [*((name, "5m") for name in HANDOVERS), ("mid-step", "15m"), ("mid-step", "20s")],
)
def test_pods_that_follow_others_are_not_added_to_them(collect, handover, step):
    collect(handover, "--step", step, since=0 if step == "15m" else 600)
    trace = read_trace("usage.parquet", BOTH)
    assert len(trace.ends) == 20
    assert trace.peak_load == pytest.approx([20, 40 * GIB])
    assert trace.demand[:, 0] == pytest.approx(2)


@pytest.mark.long
def test_a_plan_is_for_the_pods_that_ran_together(collect, cli):
    collect("mid-step")
    run = cli("plan", "usage.parquet", "--capacity", "cpu=32,memory=48Gi", "--margin", 0, "--json")
    assert json.loads(run.out)["servers"] == 1


def test_exact_times_are_the_same_when_they_take_several_queries(collect, monkeypatch):
    collect("brief_pods", out="whole.parquet")
    monkeypatch.setattr(lifetimes, "_LONGEST_QUERY", 600)
    collect("brief_pods")
    assert pl.read_parquet("usage.parquet").equals(pl.read_parquet("whole.parquet"))


def test_pods_whose_samples_overlap_are_added(collect):
    collect("overlap")
    trace = read_trace("usage.parquet", BOTH)
    assert trace.peak_load == pytest.approx([2, 8 * GIB])
    assert (trace.names, trace.time[0], trace.ends.tolist()) == (
        ("shop/new", "shop/old"),
        700,
        [LENGTH, 750],
    )


@pytest.mark.parametrize("out", ["usage.parquet", "usage.csv"])
def test_pods_that_are_briefer_than_a_step_keep_their_own_times(collect, out):
    collect("brief_pods", out=out)
    trace = read_trace(out, BOTH)
    assert trace.interval == 300
    assert trace.peak_load == pytest.approx([2, 4 * GIB])
    starts = trace.time[np.searchsorted(trace.job, range(15))]
    assert starts.tolist() == list(range(0, 1500, 100))
    assert all((trace.ends - starts >= 90) & (trace.ends - starts <= 120))


def test_a_rate_that_reaches_back_does_not_keep_a_pod_alive(collect):
    collect("uneven_scrapes")
    assert read_trace("usage.parquet", BOTH).peak_load == pytest.approx([1, 4 * GIB])


def test_a_pod_whose_first_samples_are_close_together_does_not_fill_its_first_step(collect):
    collect("close_samples")
    assert read_trace("usage.parquet", BOTH).peak_load[1] == (4 + 1) * GIB


def test_collections_that_overlap_agree_on_when_pods_ran(collect):
    collect("brief_pods")
    collect("brief_pods", until=900, out="first.csv")
    collect("brief_pods", since=600, out="second.csv")
    whole, joined = read_trace("usage.parquet", BOTH), read_trace(["first.csv", "second.csv"], BOTH)
    assert joined.ends.tolist() == whole.ends.tolist()
    assert joined.mean_load == pytest.approx(whole.mean_load)


def test_an_init_container_adds_only_to_the_containers_that_ran_beside_it(collect):
    collect("init_containers")
    memory = peaks("memory_usage_bytes", GIB)
    assert (memory["init/plain"], memory["init/sidecar"]) == (6, 7)
    assert peaks("cpu_usage_cores")["init/plain"] == pytest.approx((4 * 130 + 0.5 * 170) / 300)


def test_a_request_is_what_the_scheduler_reserves(collect):
    collect("init_containers")
    pods = "init/plain", "init/sidecar", "init/only", "init/overhead"
    assert peaks("cpu_request_cores") == dict(zip(pods, [4, 3, 2, 1.25], strict=True))
    assert peaks("memory_request_bytes", GIB) == dict(zip(pods, [6, 3, 3, 1.5], strict=True))


@pytest.mark.parametrize(
    ("situation", "options", "words"),
    [
        pytest.param(
            "two_sites",
            [],
            ["pods called shop/db-0", "by the label site (", "--label 'site="],
            id="two sites",
        ),
        pytest.param(
            "two_sites",
            ["--label", "replica=a"],
            ["by the label site ("],
            id="two sites in one replica",
        ),
        pytest.param(
            "two_sites",
            ["--hosts"],
            ["hosts called localhost:9100", "by the label site ("],
            id="hosts of two sites",
        ),
        pytest.param(
            "one_site_unlabelled",
            [],
            ["the label source ('', 'remote')", "--label source=remote"],
            id="one site has no label",
        ),
    ],
)
def test_different_jobs_of_one_name_are_an_error(collect, situation, options, words):
    error = collect(situation, *options, succeeds=False).err
    assert [one for one in words if one not in error] == []
    assert "replica" not in error
    assert list(Path().iterdir()) == []


def test_a_headers_value_is_hidden_even_where_a_label_repeats_it(collect):
    error = collect("one_site_unlabelled", "--header", "X-Scope-OrgID: remote", succeeds=False).err
    assert "--label source=***" in error
    assert "remote" not in error


@pytest.mark.parametrize(
    ("site", "cores"),
    [
        pytest.param("east", 1, id="a plain value"),
        pytest.param(ODD_TEXT, 3, id="a value to escape"),
    ],
)
def test_labels_choose_one_clusters_use_and_requests(collect, site, cores):
    run = collect("two_sites", "--label", f"site={site}", "--label", "tier=live")
    assert "WARNING" not in run.err
    assert peaks("cpu_usage_cores") == pytest.approx({"shop/db-0": cores})
    assert peaks("cpu_request_cores") == {"shop/db-0": 2 * cores}
    collect("two_sites", "--hosts", "--label", f"site={site}")
    assert peaks("cpu_usage_cores") == pytest.approx({"localhost:9100": cores / 2})


def test_a_label_is_matched_exactly_and_an_empty_one_is_absent(collect):
    error = collect("two_sites", "--label", "site=e.*", succeeds=False).err
    assert 'no samples of pods with site="e.*"' in error
    collect("one_site_unlabelled", "--label", "source=")
    assert peaks("memory_usage_bytes", GIB) == {"shop/db-0": 2}


def test_replicas_that_sample_at_different_moments_count_once(collect):
    assert "two places" not in collect("replicas").err
    assert read_trace("usage.parquet").mean_load == pytest.approx([1], rel=0.1)


@pytest.mark.parametrize(
    ("situation", "warns"),
    [
        pytest.param("moved_pod", False, id="a short overlap"),
        pytest.param("cut_off_node", True, id="a long overlap"),
    ],
)
def test_a_pod_that_moves_to_another_node_is_one_pod(collect, situation, warns):
    assert ("1 pod briefly ran in two places" in collect(situation).err) == warns
    trace = read_trace("usage.parquet", BOTH)
    assert (trace.names, trace.peak_load[1]) == (("shop/db-0",), 8 * GIB)


def test_a_pods_cpu_on_two_nodes_adds_up_in_the_step_in_which_it_moves(collect):
    """What it used after its last scrape on the first node is in no sample."""
    collect("rescheduled_pod")
    cores = pl.read_parquet("usage.parquet")["cpu_usage_cores"]
    assert 2 * (1 - 30 / 300) <= cores.min() <= cores.max() <= 2 + 1e-9


def test_running_pods_with_no_samples_are_counted_in_a_warning(collect):
    notes = collect("unmeasured").err
    assert "WARNING: kube-state-metrics says that 2 pods were running, but they have no" in notes
    assert "the trace lacks them: shop/c, shop/d. " in notes
    assert "for part of that time, so load may be missing: other/half. " in notes
    assert "shop/" not in collect("unmeasured", "--namespace", "other").err


def test_a_container_in_two_cgroups_counts_once(collect):
    collect("two_cgroups")
    assert peaks("cpu_usage_cores") == pytest.approx({"shop/db": 2, "shop/restarted": 2})
    assert peaks("memory_usage_bytes", GIB) == {"shop/db": 8, "shop/restarted": 8}
    # The CPU of the runs before and after the restart is still added up.
    assert pl.read_parquet("usage.parquet")["cpu_usage_cores"].min() >= 2 * (1 - 30 / 300)


@pytest.mark.parametrize("situation", EXPORTS)
def test_the_real_pods_are_found_under_exported_labels(collect, situation):
    collect(situation, until=600)
    sizes = {"shop/web": 3, "shop/db": 4, "batch/db": 5, "plain/api": 6}
    assert peaks("cpu_usage_cores") == pytest.approx(sizes)
    assert peaks("memory_usage_bytes", GIB) == sizes
    collect(situation, "--namespace", "batch,monitoring", until=600)
    assert peaks("memory_usage_bytes", GIB) == {"batch/db": 5}


def test_hosts_are_found_under_an_exported_label_and_follow_one_another(collect):
    collect("hosts_behind_a_gateway", "--hosts")
    trace = read_trace("usage.parquet", BOTH)
    assert trace.names == ("new", "old")
    assert trace.peak_load == pytest.approx([1, 4 * GIB])


@pytest.mark.parametrize("out", ["usage.parquet", "usage.csv"])
def test_requests_for_gpus_are_the_resource_gpu(collect, out):
    assert "WARNING" not in collect("gpus", "--namespace", "train", out=out).err
    trace = read_trace(out, [*BOTH, "gpu"])
    assert trace.units["gpu"] == "GPUs"
    assert trace.limits[:, 2].tolist() == [4, 4, 2, 0]
    assert trace.mean_load[2] == 10


def test_other_vendors_gpus_count_and_other_accelerators_get_a_warning(collect):
    notes = collect("gpus", "--namespace", "vendors").err
    gpus = {"amd": 2, "intel": 1, "mig": 6 / 7, "renamed": 0, "tpu": 0}
    assert peaks("gpu_request_devices") == pytest.approx(
        {f"vendors/{pod}": count for pod, count in gpus.items()}
    )
    assert "WARNING: 2 pods requested google_com_tpu, nvidia_com_A100" in notes
    assert "WARNING: The GPUs are of several vendors" in notes


def test_a_trace_has_no_gpus_if_no_running_pod_requests_any(collect):
    assert "gpu" not in collect("gpus", "--namespace", "web").err.lower()
    assert "gpu_request_devices" not in pl.read_parquet("usage.parquet").columns


def test_a_collection_with_gpus_is_read_as_one_with_another_that_has_none(collect):
    collect("brief_pods", out="first.parquet")
    collect("gpus", "--namespace", "train", out="second.parquet")
    alone = read_trace("first.parquet", BOTH)
    joined = read_trace(["first.parquet", "second.parquet"], [*BOTH, "gpu"])
    assert joined.ends[:15].tolist() == alone.ends.tolist()
    assert joined.peak_load == pytest.approx([4, 8 * GIB, 10])


@pytest.mark.long
def test_a_plan_buys_the_gpus_that_pods_request(collect, cli):
    """Ten GPUs need three servers of four, though one cheap server would hold all else."""
    collect("gpus", "--namespace", "train")
    Path("types.csv").write_text("name,cpu,memory,gpu,price\nplain,64,256Gi,0,1\ngpu,64,256Gi,4,9")
    run = cli("plan", "usage.parquet", "--servers", "types.csv", "--margin", 0, "--json")
    assert json.loads(run.out)["price"] == 27


@pytest.mark.long
def test_a_plan_on_servers_with_no_figure_for_gpus_warns_of_them(collect, cli):
    collect("gpus", "--namespace", "train")
    run = cli("plan", "usage.parquet", "--capacity", "cpu=64,memory=256Gi", "--margin", 0)
    assert "No capacity was given for gpu" in run.out
