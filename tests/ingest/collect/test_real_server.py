"""``collect`` against a real Prometheus. Expected values are the loads in invented.py."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from sbp_gym import read_trace
from tests.ingest.collect import invented
from tests.ingest.collect.invented import FIRST_DAY, GIB, HOUR, LENGTH, MINUTE

BOTH = "cpu", "memory"


@pytest.fixture
def collect(cli, prometheus):
    def run(*options, day=0, end=LENGTH, since="2h", out="usage.parquet", succeeds=True):
        period = "--since", since, "--until", FIRST_DAY + day + end
        result = cli("collect", "--prometheus", prometheus, *period, "--out", out, *options)
        assert (result.code == 0) == succeeds, result.err
        return result

    return run


def rows_of(job):
    return pl.read_parquet("usage.parquet").filter(job=job)


def assert_steady(job, cores, gib, rows=24):
    own = rows_of(job)
    assert own["cpu_usage_cores"].to_list() == pytest.approx([cores] * rows)
    assert own["memory_usage_bytes"].to_list() == [gib * GIB] * rows


@pytest.mark.parametrize("out", ["usage.parquet", "usage.csv"])
def test_each_container_counts_once_whatever_repeats_it(collect, cli, out):
    run = collect("--namespace", "shop", out=out)
    assert "WARNING" not in run.err
    assert "2 pods from 2023-11-14 00:00:00 UTC to 2023-11-14 02:00:00 UTC" in run.out
    trace = read_trace(out, BOTH)
    assert (trace.format, trace.duration, trace.interval) == ("collected", LENGTH, 300)
    assert trace.units == {"cpu": "cores", "memory": "bytes"}
    assert trace.demand == pytest.approx(np.repeat([[2, 8 * GIB], [0.75, 3 * GIB]], 24, axis=0))
    assert trace.limits.tolist() == [[4, 16 * GIB], [8, 8 * GIB]]
    assert trace.names == ("shop/db", "shop/web")
    assert "WARNING" not in cli("inspect", out).out


def test_a_restart_neither_ends_a_pod_nor_doubles_its_load(collect):
    collect("--namespace", "restarts")
    trace = read_trace("usage.parquet", BOTH)
    assert len(trace.ends) == 2
    assert set(trace.demand[:, 1]) == {2 * GIB}
    # What a container used after its last scrape is in no sample.
    assert 1 - 30 / 300 <= trace.demand[:, 0].min() <= trace.demand[:, 0].max() <= 1


def test_a_name_that_is_used_again_is_another_job_and_a_finished_pod_is_none(collect):
    collect("--namespace", "batch")
    trace = read_trace("usage.parquet", BOTH)
    starts = trace.time[np.searchsorted(trace.job, range(3))]
    assert (starts / MINUTE).tolist() == [0, 20, 80]
    assert (trace.ends / MINUTE).tolist() == [120, 50, 100]
    assert trace.mean_load == pytest.approx([0.5 + 2 * 50 / 120, (1 + 4 * 50 / 120) * GIB], 0.02)
    # A pod with no requests has its first use for them.
    assert trace.limits.tolist() == [[0.5, GIB], [3, 6 * GIB], [3, 6 * GIB]]


def test_no_burst_falls_between_steps_and_memory_is_its_peak(collect):
    collect("--namespace", "bursts")
    rows = rows_of("bursts/cron")
    assert rows["cpu_usage_cores"].sum() * 300 == pytest.approx(LENGTH + 15 * 20)
    assert (rows["memory_usage_bytes"] / GIB).to_list() == [1, 1, 1, 9] + [1] * 20


def test_a_pods_total_stands_in_if_it_has_no_containers(collect):
    collect("--namespace", "totals")
    assert_steady("totals/only", 1.5, 3)


@pytest.mark.parametrize(
    "options", [[], ["--namespace", "exported"]], ids=["all namespaces", "one namespace"]
)
def test_requests_are_found_under_exported_labels(collect, options):
    collect(*options)
    requests = rows_of("exported/api").select("cpu_request_cores", "memory_request_bytes")
    assert requests.unique().rows() == [(3, 4 * GIB)]


def test_what_the_server_lacks_gets_a_warning(collect):
    assert "kube-state-metrics" in collect("--namespace", "totals").err
    assert read_trace("usage.parquet", BOTH).limits is None
    assert "WARNING: The server has no use of memory" in collect("--namespace", "no-memory").err
    assert read_trace("usage.parquet").mean_load == pytest.approx([1])
    assert "to show its memory, which was taken as zero" in collect().err
    assert "WARNING: No pod ran in shpo." in collect("--namespace", "shop,shpo").err


def test_hosts_have_their_sizes_for_requests(collect):
    assert "2 hosts" in collect("--hosts").out
    assert_steady("small:9100", 1, 3)
    assert_steady("large:9100", 3, 20)
    assert read_trace("usage.parquet", BOTH).limits.tolist() == [[4, 32 * GIB], [2, 8 * GIB]]


@pytest.mark.parametrize("minutes", [1, 4, 5, 30])
def test_slow_scrapes_give_the_true_rate_at_any_step(collect, minutes):
    run = collect("--step", f"{minutes}m", day=invented.SLOW_DAY)
    assert ("a sample only every 240 s" in run.err) == (minutes < 4)
    assert_steady("slow/db", 2, 8, rows=120 // minutes)


def test_one_slow_target_among_fast_ones_keeps_its_load(collect):
    collect(day=invented.MIXED_DAY)
    assert_steady("mixed/a", 1, 1)
    assert_steady("mixed/d", 1, 1)


@pytest.mark.parametrize(
    "options", [[], ["--namespace", "outage"]], ids=["all namespaces", "one namespace"]
)
def test_a_brief_outage_is_bridged_and_a_long_one_is_not(collect, options):
    run = collect(*options, day=invented.OUTAGE_DAY, end=6 * HOUR, since="6h")
    assert "no samples at all for 900 s (15 min), in 1 gap from 2023-11-16 00:35" in run.err
    assert "WARNING: There are no samples at all for 7,200 s" in run.err
    trace = read_trace("usage.parquet", BOTH)
    assert (trace.ends / HOUR).tolist() == [2, 6]
    in_the_gap = (trace.time >= 35 * MINUTE) & (trace.time < 50 * MINUTE)
    assert trace.demand[in_the_gap].tolist() == [[2, 8 * GIB]] * 3


def test_a_namespace_that_is_empty_for_a_while_is_no_outage(collect):
    assert "no samples" not in collect("--namespace", "paused").err
    assert (read_trace("usage.parquet").ends / MINUTE).tolist() == [30, 120]


def test_more_points_and_samples_than_the_server_allows_are_split(collect):
    """Prometheus refuses over 11,000 points, and our server also refuses this many samples."""
    collect("--namespace", "shop", "--step", "10s", since="31h")
    rows = rows_of("shop/web").tail(LENGTH // 10)
    assert rows["time"].dt.epoch("s").to_list() == list(range(FIRST_DAY, FIRST_DAY + LENGTH, 10))
    assert rows["cpu_usage_cores"].to_list() == pytest.approx([0.75] * len(rows))


def test_it_says_when_the_data_begin_late_or_end_early(collect):
    run = collect("--namespace", "shop", since="1w", end=3 * HOUR)
    assert "WARNING: The data begin at 2023-11-13 23:50:00 UTC" in run.err
    assert "WARNING: The data end at 2023-11-14 02:00:00 UTC, which is 3,600 s" in run.err


def test_dates_and_lengths_name_the_same_period(collect, cli, prometheus):
    collect("--namespace", "shop", since="1h", end=90 * MINUTE)
    period = "--since", "2023-11-14 00:30", "--until", "2023-11-14T02:30+01:00"
    address = "--prometheus", f"{prometheus}/graph"
    cli("collect", *address, *period, "--namespace", "shop", "--out", "dates.parquet")
    assert pl.read_parquet("dates.parquet").equals(pl.read_parquet("usage.parquet"))


def test_several_clusters_are_not_mixed(collect):
    run = collect(day=invented.CLUSTERS_DAY, succeeds=False)
    assert "several clusters ('east', 'west'); choose one with --cluster" in run.err
    collect("--cluster", "west", day=invented.CLUSTERS_DAY)
    assert_steady("shop/db", 3, 1)


def test_no_samples_or_no_prefix_is_an_error(collect, cli, prometheus):
    assert "no samples of pods in shpo from" in collect("--namespace", "shpo", succeeds=False).err
    run = cli("collect", "--prometheus", prometheus.removesuffix("/monitor"), "--out", "a.csv")
    assert "Is a path prefix missing?" in run.err
    assert list(Path().iterdir()) == []


def test_an_earlier_file_is_kept(collect):
    Path("usage.parquet").write_text("last month's")
    assert "usage.parquet.bak-1" in collect("--namespace", "shop").err
    assert Path("usage.parquet.bak-1").read_text() == "last month's"


def test_two_collections_that_overlap_are_read_as_one(collect):
    collect("--namespace", "shop", since="90m", end=90 * MINUTE, out="first.parquet")
    collect("--namespace", "shop", since="90m", out="second.parquet")
    trace = read_trace(["first.parquet", "second.parquet"])
    assert (len(trace.ends), trace.duration, *trace.mean_load) == (2, LENGTH, 2.75)


@pytest.mark.long
def test_the_other_commands_need_no_flags_to_read_it(collect, cli):
    collect()
    server = "usage.parquet", "--capacity", "cpu=16,memory=64Gi", "--json"
    assert json.loads(cli("inspect", *server).out)["has_limits"]
    assert cli("replay", *server, "--policy", "reserve").code == 0
    planned = json.loads(cli("plan", *server).out)
    assert (planned["has_requests"], planned["hard"]) == (True, ["memory"])
    assert cli("fit", *server, "--phases", 2, "--out", "fitted.toml").code == 0
