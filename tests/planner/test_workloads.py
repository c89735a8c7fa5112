"""Plans keep a workload's pods apart when asked to, and warn of DaemonSets."""

import json
from dataclasses import replace

import pytest

from sbp_gym import InputError, plan
from tests.planner.traces import steady

SERVER = {"cpu": 100}


def pods(*owners):
    """A trace of small pods that would all fit on one server, given each one's owner and kind."""
    names, kinds = zip(*owners, strict=True)
    return replace(steady(*[1] * len(owners)), owners=names, owner_kinds=kinds)


def test_only_pods_of_one_owner_and_kind_need_servers_of_their_own():
    web = "shop/web", "Deployment"
    namesakes = [("pay/web", "Deployment"), ("shop/web", "CronJob")] * 2
    trace = pods(web, web, web, *namesakes, *[("", "")] * 4)
    assert plan(trace, SERVER, margin=0).servers == 1
    found = plan(trace, SERVER, margin=0, apart_workloads=True)
    assert (found.servers, found.binds) == (3, "apart")
    for replicas in ([0, 1, 2], [3, 5], [4, 6]):
        assert len(set(found.assignment[replicas])) == len(replicas)


def test_a_pattern_and_the_workloads_both_hold():
    trace = pods(*[("a", "Job")] * 2, *[("b", "Job")] * 2)
    found = plan(trace, SERVER, margin=0, apart="[02]", apart_workloads=True)
    first, second, third, fourth = found.assignment
    assert (found.servers, first, second) == (2, fourth, third)


def test_owners_are_inferred_for_a_trace_that_was_built_from_arrays():
    trace = steady(1, 1, names=["web-7d9f8b6c5d-x2k4p", "web-5c6b7f8d9-b5n7q"])
    found = plan(trace, SERVER, margin=0, apart_workloads=True)
    assert found.servers == 2
    assert any("inferred" in note for note in found.notes)


def test_a_trace_with_no_owners_is_an_error():
    with pytest.raises(InputError, match=r"has no owners.*such as vm-0, vm-1"):
        plan(steady(1, 1, names=["vm-0", "vm-1"]), SERVER, apart_workloads=True)


@pytest.mark.parametrize(("flags", "servers"), [([], 1), (["--apart-workloads"], 2)])
def test_daemon_sets_are_placed_as_jobs_with_a_warning(cli, tmp_path, flags, servers):
    rows = "a,0,9,1,logs,DaemonSet", "b,0,9,1,logs,DaemonSet", "c,0,9,1,web,Deployment"
    path = tmp_path / "pods.csv"
    path.write_text("\n".join(["job,time,end,cpu,owner,owner_kind", *rows]))
    run = cli("plan", path, "--capacity", "cpu=8", "--margin", 0, "--json", *flags)
    found = json.loads(run.out)
    [warning] = [one for one in found["warnings"] if "DaemonSet" in one]
    assert found["servers"] == servers
    assert "2 pods of DaemonSets were placed like any other job: logs." in warning
    assert ("Keeping them apart" in warning) == bool(flags)
