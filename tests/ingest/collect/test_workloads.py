"""``collect`` keeps owners, containers and autoscalers. Expected values are in workloads.py."""

import pytest

from sbp_gym import read_trace
from sbp_gym.trace.model import specs_of
from sbp_gym.trace.pods import Container, PodAutoscaler, PodSpec, Target
from sbp_gym.trace.workloads import spec_of, workloads_of
from tests.ingest.collect.invented import FIRST_DAY, GIB
from tests.ingest.collect.workloads import LENGTH, LONG, WORKLOADS_DAY

NONE = "", ""


@pytest.fixture
def collect(cli, prometheus):
    """A function that collects some namespaces, and returns the trace and what was noted."""

    def run(namespaces, *options, since=0, until=LENGTH, out="usage.parquet"):
        day = FIRST_DAY + WORKLOADS_DAY
        period = "--since", day + since, "--until", day + until, "--namespace", namespaces
        result = cli("collect", "--prometheus", prometheus, *period, "--out", out, *options)
        assert result.code == 0, result.err
        return read_trace(out, ["cpu", "memory"]), result.err

    return run


def owners(trace):
    return list(zip(trace.owners, trace.owner_kinds, strict=True))


def amounts(cores, gib):
    both = {"cpu": cores, "memory": gib and gib * GIB}
    return {resource: amount for resource, amount in both.items() if amount is not None}


def steady(name, role, requests, limits, use):
    return Container(name, role, requests, limits, use, use, LENGTH)


WEB = PodSpec(
    (
        # The app's memory has a peak of 2 GiB in four steps, and of 7 in two.
        Container(
            "app",
            "app",
            requests=amounts(2, 4),
            limits=amounts(None, 8),
            mean_use={"cpu": 0.5, "memory": round(GIB * 22 / 6)},
            peak_use=amounts(0.5, 7),
            seconds=LENGTH,
        ),
        steady("logs", "app", {}, {}, amounts(0.125, 0.25)),
        Container("migrate", "init", amounts(3, 1), amounts(3, None)),
        steady("proxy", "sidecar", amounts(0.5, 1), amounts(1, 2), amounts(0.25, 1)),
    ),
    overhead={"cpu": 0.25},
    autoscalers=(
        PodAutoscaler(
            "scaler",
            (
                Target("cpu", "utilization", 70),
                Target("memory", "average", GIB, "app"),
                Target("queue_length", "value", 30),
            ),
        ),
    ),
)


@pytest.mark.parametrize("out", ["usage.parquet", "usage.csv"])
def test_a_pod_has_its_workload_its_containers_and_its_autoscaler(collect, out):
    """Two replicas scrape shop. In scraped, the exporter's own labels displace the real ones."""
    trace, notes = collect("shop,scraped", out=out)
    assert notes == ""
    assert owners(trace) == [
        (f"{namespace}/web", kind)
        for namespace in ("scraped", "shop")
        for kind in ("Deployment", "CronJob")
    ]
    specs = [spec_of(trace, workload) for workload in workloads_of(trace)]
    assert specs[0::2] == [WEB, WEB]
    assert [spec.autoscalers for spec in specs[1::2]] == [(), ()]
    assert not any("inferred" in note for note in trace.notes)


def test_only_a_controller_that_has_one_template_is_a_workload(collect):
    trace, _ = collect("owners")
    assert dict(zip(trace.names, owners(trace), strict=True)) == {
        "owners/daemon": ("owners/logs", "DaemonSet"),
        "owners/stateful": ("owners/db", "StatefulSet"),
        "owners/rollout": ("owners/canary", "Rollout"),
        "owners/orphan": ("owners/old-7d9f8b6c5d", "ReplicaSet"),
        "owners/once": ("owners/once-29000100", "Job"),
        "owners/of-a-set": ("owners/train-workers", "Job"),
        "owners/custom": ("owners/build", "Workflow"),
        "owners/bare-0": NONE,
        "owners/older-0": NONE,
        "owners/static": NONE,
    }


def test_settings_are_those_at_the_end_of_each_run(collect):
    trace, _ = collect("changes")
    assert trace.owners == ("changes/db", "changes/db", "changes/first", "changes/second")
    settings = [(one.containers[0].requests, one.containers[0].limits) for one in specs_of(trace)]
    lowered, original = (amounts(1, 1), {}), (amounts(2, 2), amounts(4, 4))
    assert settings == [lowered, lowered, original, lowered]
    assert specs_of(trace)[0].autoscalers == (
        PodAutoscaler("db", (Target("cpu", "utilization", 88),)),
    )


def test_collections_that_follow_one_another_give_the_last_settings_and_all_the_use(collect):
    collect("shop,changes", until=600, out="parts/early.csv")
    collect("shop,changes", since=600, out="parts/late.parquet")
    trace = read_trace("parts", ["cpu", "memory"])
    specs = dict(zip(trace.names, specs_of(trace), strict=True))
    assert specs["changes/db-0"].containers[0].requests == amounts(1, 1)
    app = specs["shop/web-a"].containers[0]
    assert app.mean_use == pytest.approx(WEB.containers[0].mean_use)


def test_pods_that_ended_or_were_lost_hours_ago_have_their_owners(collect):
    trace, _ = collect("long", "--step", "30m", until=LONG)
    assert trace.owners == ("long/w0", "long/w12", "long/w5", "long/logs")


def test_what_kube_state_metrics_lacks_is_inferred_and_noted(collect):
    trace, notes = collect("partly")
    web = "partly/web", "Deployment"
    assert owners(trace) == [web, ("partly/etl", "CronJob"), web]
    assert [one.name for one in specs_of(trace)[0].containers] == ["app"]
    assert specs_of(trace)[2] is None
    for words in (
        "no kube_replicaset_owner for 1 ReplicaSet",
        "no kube_job_owner for 1 Job",
        "no kube_pod_owner for 1 pod",
        "no container has a limit",
        "no workload has an autoscaler",
    ):
        assert words in notes


def test_a_cluster_without_kube_state_metrics_collects_with_a_note(collect):
    trace, notes = collect("unknown")
    assert "The server has no kube_pod_owner from kube-state-metrics" in notes
    assert (owners(trace), specs_of(trace)) == ([("unknown/web", "Deployment")], (None,))
    assert any("inferred" in note for note in trace.notes)
