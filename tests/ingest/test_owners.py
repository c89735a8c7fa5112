"""Owners are read from a table's columns, or else inferred from the names of pods alone."""

import json
import zlib

import numpy as np
import polars as pl
import pytest

from sbp_gym import read_trace

ALPHABET = "bcdfghjklmnpqrstvwxz2456789"
WEB, NONE = "web-7d9f8b6c5d-x2k4p", ("", "")


def read(**columns):
    return read_trace(pl.DataFrame({"time": 0, "end": 60, "cpu": 1} | columns))


def owners(trace):
    return dict(zip(trace.names, zip(trace.owners, trace.owner_kinds, strict=True), strict=True))


def says_inferred(trace):
    return any("inferred" in note for note in trace.notes)


@pytest.mark.parametrize(
    "columns",
    [
        pytest.param({"job": ["pay/a", "shop/a"], "owner": "web"}, id="in the jobs' names"),
        pytest.param({"namespace": ["pay", "shop"], "pod": "a", "owner": "web"}, id="in a column"),
        pytest.param({"job": ["pay/a", "shop/a"], "owner": ["pay/web", "shop/web"]}, id="in both"),
        pytest.param({"pod": "a", "owner": ["pay/web", "shop/web"]}, id="only in the owners"),
        pytest.param(
            {"job": ["pay/a", "shop/a"], "Owner Name": " deployment.apps/web"},
            id="as kubectl writes an owner",
        ),
    ],
)
def test_an_owner_gets_its_pods_namespace_once(columns):
    trace = read(**columns, owner_kind="deployment")
    assert owners(trace) == {
        "pay/a": ("pay/web", "Deployment"),
        "shop/a": ("shop/web", "Deployment"),
    }
    assert not says_inferred(trace)


def test_two_clusters_workloads_stay_apart():
    trace = read(cluster=["east", "west"], namespace="shop", pod="a", owner="shop/web")
    assert trace.owners == ("east/shop/web", "west/shop/web")


def test_a_blank_namespace_does_not_part_a_stated_owner_from_an_inferred_one():
    assert read(namespace="", pod=["db-0", "db-1"], owner=["db", None]).owners == ("db", "db")


def test_a_tasks_index_is_no_namespace():
    trace = read(**{"job id": 7, "task index": [0, 1], "owner": "web"})
    assert owners(trace) == {"0/7": ("web", ""), "1/7": ("web", "")}


def test_what_is_stated_wins_and_blanks_are_inferred():
    rows = {
        WEB: ("api", "Rollout", ("api", "Rollout")),
        "logs-x2k4p": ("logs", "DaemonSet", ("logs", "DaemonSet")),
        "logs-b5n7q": (None, None, ("logs", "DaemonSet")),
        "agent-b5n7q": ("", "DaemonSet", ("agent", "DaemonSet")),
        "db-0": ("db", "n/a", ("db", "StatefulSet")),
        "db-29000100-x2k4p": ("db", None, ("db", "CronJob")),
        "solo-0": ("<none>", "<none>", NONE),
        "a": ("cart-7d9f8b6c5d", "ReplicaSet", ("cart", "Deployment")),
        "b": ("etl-29000100", "Job", ("etl", "CronJob")),
        "c": ("migrate-2", "Job", ("migrate-2", "Job")),
    }
    names, kinds, expected = zip(*rows.values(), strict=True)
    trace = read(job=list(rows), owner=names, owner_kind=kinds)
    assert owners(trace) == dict(zip(rows, expected, strict=True))
    assert says_inferred(trace)


def test_a_name_that_comes_back_may_have_another_owner():
    start = 1_700_000_000
    trace = read(
        job="a",
        time=[start + 600, start, start + 60],
        end=[start + 660, start + 60, start + 120],
        owner=["second", None, "first"],
    )
    assert trace.owners == ("first", "second")
    assert not any("WARNING" in note for note in trace.notes)


def test_a_job_whose_rows_disagree_keeps_its_first_owner_with_a_warning():
    trace = read(job="a", time=[0, 60], end=[60, 120], owner=["first", "second"])
    assert trace.owners == ("first",)
    assert "WARNING: 1 job has rows with different owners" in trace.notes[-1]


def test_a_file_without_owners_joins_one_with_them(tmp_path):
    (tmp_path / "1.csv").write_text("job,time,cpu\na,0,1\na,60,1\nb,0,1\nb,60,1\n")
    (tmp_path / "2.csv").write_text("job,time,cpu,owner\na,120,1,web\na,180,1,web\n")
    trace = read_trace(tmp_path)
    assert (trace.owners, trace.ends.tolist()) == (("web", ""), [240, 120])


def test_a_log_of_events_may_give_owners():
    events = {"job": "a", "time": [0, 60], "event": ["create", "delete"], "cpu": 1, "owner": "web"}
    trace = read_trace(pl.DataFrame(events))
    assert (trace.format, trace.owners) == ("events", ("web",))


def generated(base, rng):
    """A name as Kubernetes' API server makes one: at most 58 characters, and 5 random ones."""
    return base[:58] + "".join(rng.choice(list(ALPHABET), 5))


def template_hash(template):
    """A 32-bit hash in decimal, with each digit encoded as the Deployment controller does."""
    return "".join(ALPHABET[ord(digit) % 27] for digit in str(zlib.crc32(template.encode())))


@pytest.mark.parametrize(
    ("kind", "longest", "middle"),
    [
        pytest.param("Deployment", 56, template_hash, id="Deployment"),
        pytest.param("CronJob", 52, lambda text: 29_000_000 + len(text), id="CronJob"),
        pytest.param("CronJob", 45, lambda text: "29000100-12", id="CronJob of indexed Jobs"),
    ],
)
def test_generated_names_of_every_length_give_their_owners(kind, longest, middle):
    rng, expected = np.random.default_rng(0), {}
    for length in range(1, longest + 1):
        owner = ("my-app-2." * 9)[: length - 1] + "a"
        for version in ("one", "three"):
            pod = generated(f"{owner}-{middle(owner + version)}-", rng)
            expected[f"shop/{pod}"] = f"shop/{owner}", kind
    assert owners(read(job=list(expected))) == expected


def test_a_name_alone_shows_no_daemon_set_and_no_owner_whose_name_was_cut():
    expected = {
        "kube-proxy-x2k4p": ("kube-proxy", ""),
        "kube-proxy-24567": ("kube-proxy", ""),
        "web-x2k4p": ("web", ""),
        WEB: ("web", "Deployment"),
        "db-0": ("db", "StatefulSet"),
        "db-11": ("db", "StatefulSet"),
        "etcd-ip-10-0-1-23": NONE,
        "run-24567": NONE,
        "nginx-proxy": NONE,
        "a" * 58 + "x2k4p": NONE,
    }
    trace = read(pod=list(expected))
    assert owners(trace) == expected
    assert "never shows a DaemonSet, so the kind of kube-proxy, web is not" in trace.notes[-1]


@pytest.mark.parametrize(
    "columns",
    [
        pytest.param({"job": ["vm-0", "vm-1", "build-x2k4p"]}, id="numbered jobs"),
        pytest.param({"job": ["run-29000100-24567", "run-0"]}, id="only digits"),
        pytest.param({"node": [WEB, "pool-0"]}, id="machines that are named like pods"),
        pytest.param({"job": [WEB, *(f"vm-{n}" for n in range(20))]}, id="one odd name"),
    ],
)
def test_jobs_that_are_not_pods_get_no_owners_and_no_note(columns):
    trace = read(**columns)
    assert set(owners(trace).values()) == {NONE}
    assert not says_inferred(trace)


@pytest.mark.parametrize(("label", "owner"), [("pod", "db"), ("vm", "")])
def test_a_monitors_label_says_whether_its_series_are_pods(tmp_path, label, owner):
    series = {"metric": {"__name__": "cpu_usage", label: "db-0"}, "values": [[0, "1"], [60, "1"]]}
    reply = {"status": "success", "data": {"resultType": "matrix", "result": [series]}}
    (tmp_path / "cpu.json").write_text(json.dumps(reply))
    assert read_trace(tmp_path / "cpu.json").owners == (owner,)


@pytest.mark.parametrize(
    ("lines", "owner"),
    [
        pytest.param("NAME CPU(cores) MEMORY(bytes)\ndb-0 5m 9Mi\n", "db", id="pods"),
        pytest.param("NAME CPU(cores) CPU% MEMORY(bytes)\ndb-0 5m 1% 9Mi\n", "", id="nodes"),
    ],
)
def test_kubectl_top_is_of_pods_unless_it_gives_percentages(tmp_path, lines, owner):
    (tmp_path / "top.txt").write_text(2 * lines)
    assert read_trace(tmp_path / "top.txt", interval=60).owners == (owner,)


def test_inspect_counts_the_workloads(cli, tmp_path):
    (tmp_path / "pods.csv").write_text("pod,time,end,cpu\ndb-0,0,9,1\ndb-1,0,9,1\nsolo,0,9,1\n")
    assert "owners   1, such as db\n" in cli("inspect", tmp_path / "pods.csv").out


def test_a_stated_owner_of_pods_that_may_be_a_daemonsets_gets_the_note_too():
    trace = read(pod=["logs-x2k4p", "logs-b7n9q"], owner=["logs", "logs"])
    assert "never shows a DaemonSet, so the kind of logs is not" in trace.notes[-1]
