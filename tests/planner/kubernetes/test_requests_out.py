"""How a pod's request is divided among its containers, and the files of ``--requests-out``."""

import shlex
from dataclasses import replace

import polars as pl
import pytest
import yaml

from sbp_gym import InputError
from sbp_gym.planner.kubernetes.planning import ClusterPlanning
from sbp_gym.planner.kubernetes.requests_file import check_can_write, write_requests
from sbp_gym.planner.request import checked_request
from sbp_gym.trace.pods import INIT, SIDECAR, UTILIZATION, PodAutoscaler, PodSpec, Target
from tests.planner.kubernetes.clusters import (
    GIB,
    MIB,
    NODE,
    Service,
    checked_plan,
    cluster_of,
    container,
)

APP = container("app", use=(0.9, 3), requests=(3, 6))
PROXY = container("proxy", use=(0.1, 1), requests=(1, 2))


def web(*containers, targets=(), **changes):
    """A Deployment whose pods steadily use one core and 4 GiB."""
    autoscalers = (PodAutoscaler("scaler", targets),) if targets else ()
    spec = PodSpec(containers or (APP, PROXY), autoscalers=autoscalers)
    return replace(Service("shop/web", cpu=1, memory=4, replicas=2, spec=spec), **changes)


def written(path, *services, node=NODE):
    """Write the requests of a plan with no margin, and return the notes on that file."""
    request = checked_request(cluster_of(*services), node, margin=0, scheduler="kubernetes")
    planning = ClusterPlanning(request, lambda _label, _done: None)
    check_can_write(path, planning.history)
    return write_requests(path, planning)


def comments_in(path):
    lines = path.read_text().splitlines()
    return " ".join(line.removeprefix("# ") for line in lines if line.startswith("# "))


def patches(tmp_path, *services, node=NODE):
    written(tmp_path / "requests.yaml", *services, node=node)
    return list(yaml.safe_load_all((tmp_path / "requests.yaml").read_text()))


def requests_in(pod, field="containers"):
    return {one["name"]: one["resources"]["requests"] for one in pod.get(field, ())}


def test_containers_share_cpu_by_mean_use_and_memory_by_peak(tmp_path):
    """Memory is 3 and 1 GiB plus 15%, rounded up to a MiB."""
    (patch,) = patches(tmp_path, web())
    assert patch["metadata"] == {"name": "web", "namespace": "shop"}
    assert requests_in(patch["spec"]["template"]["spec"]) == {
        "app": {"cpu": "900m", "memory": "3533Mi"},
        "proxy": {"cpu": "100m", "memory": "1178Mi"},
    }
    plan = checked_plan(cluster_of(web()), margin=0)
    assert plan.requests["shop/web"] == {"cpu": 1, "memory": (3533 + 1178) * MIB}


def test_no_request_exceeds_its_limit_even_one_that_is_no_whole_mebibyte(tmp_path):
    limited = replace(APP, limits={"cpu": 0.85, "memory": 3.3e9})
    (patch,) = patches(tmp_path, web(limited, PROXY))
    assert requests_in(patch["spec"]["template"]["spec"])["app"] == {
        "cpu": "850m",
        "memory": "3300000000",
    }
    plan = checked_plan(cluster_of(web(limited, PROXY)), margin=0)
    assert plan.requests["shop/web"] == {"cpu": 0.95, "memory": 3.3e9 + 1178 * MIB}
    assert any("near a limit on memory" in note for note in plan.notes)


@pytest.mark.parametrize("limit", [3435973836.8, 3435973837], ids=["exact", "rounded up"])
@pytest.mark.parametrize("use", [(0.9, 3), ()], ids=["cut to it", "written back"])
@pytest.mark.thorough_except("cut to it-rounded up", "written back-exact")
def test_a_limit_that_is_no_whole_number_of_bytes_is_rounded_down(tmp_path, limit, use):
    """3.2Gi is 3,276.8 MiB."""
    limited = replace(container("app", use), requests={"memory": limit}, limits={"memory": limit})
    (patch,) = patches(tmp_path, web(limited, PROXY))
    assert requests_in(patch["spec"]["template"]["spec"])["app"]["memory"] == "3276Mi"


@pytest.mark.thorough
def test_a_plan_of_cpu_alone_writes_back_the_memory_that_an_earlier_patch_may_own(tmp_path):
    (patch,) = patches(tmp_path, web(), node={"cpu": 16})
    assert requests_in(patch["spec"]["template"]["spec"])["app"] == {"cpu": "900m", "memory": "6Gi"}


@pytest.mark.thorough
def test_only_the_first_sidecar_by_name_is_resized(tmp_path):
    """The proxy keeps its one core, beside 0.8 for the app and 0.1 for the logs."""
    logs = container("logs", use=(0.1, 0.1), requests=(1, 1), role=SIDECAR)
    service = web(container("app", use=(0.8, 2.9)), replace(PROXY, role=SIDECAR), logs)
    pod = patches(tmp_path, service)[0]["spec"]["template"]["spec"]
    assert list(requests_in(pod, "initContainers")) == ["logs"]
    plan = checked_plan(cluster_of(service), margin=0)
    assert plan.requests["shop/web"]["cpu"] == 1.9
    assert any("several sidecars" in note for note in plan.notes)


def test_the_largest_app_is_listed_first_with_a_warning_on_the_order(tmp_path):
    (patch,) = patches(tmp_path, web(replace(PROXY, name="agent"), APP))
    assert list(requests_in(patch["spec"]["template"]["spec"])) == ["app", "agent"]
    assert "may reorder the containers of shop/web" in comments_in(tmp_path / "requests.yaml")


@pytest.mark.thorough
def test_a_gateways_only_container_is_patched_and_no_patch_is_empty(tmp_path):
    proxy, agent = replace(APP, name="istio-proxy"), replace(PROXY, name="vault-agent")
    (patch,) = patches(tmp_path, web(proxy), web(proxy, agent, name="shop/unreachable"))
    assert requests_in(patch["spec"]["template"]["spec"])["istio-proxy"]["cpu"] == "1"


@pytest.mark.thorough
def test_a_peak_of_memory_in_an_init_container_is_noted():
    migrate = container("migrate", use=(1, 4), role=INIT)
    plan = checked_plan(cluster_of(web(APP, migrate)), margin=0)
    assert any("the most memory in an init container" in note for note in plan.notes)


def test_a_sidecar_is_patched_among_the_init_containers_and_an_init_container_is_not(tmp_path):
    migrate = container("migrate", requests=(4, 1), role=INIT)
    service = web(APP, replace(PROXY, role=SIDECAR), migrate)
    pod = patches(tmp_path, service)[0]["spec"]["template"]["spec"]
    assert (list(requests_in(pod)), list(requests_in(pod, "initContainers"))) == (
        ["app"],
        ["proxy"],
    )
    plan = checked_plan(cluster_of(service), margin=0)
    assert plan.requests["shop/web"]["cpu"] == 4.1  # The scheduler still reserves for migrate.
    assert any("cannot reserve less than its init container" in note for note in plan.notes)


def test_an_injected_container_is_left_alone_and_the_app_covers_its_shortfall(tmp_path):
    service = web(APP, container("istio-proxy", use=(0.1, 1), requests=(0.5, 0.6)))
    pod = patches(tmp_path, service)[0]["spec"]["template"]["spec"]
    assert requests_in(pod) == {"app": {"cpu": "900m", "memory": "4Gi"}}  # 4.6 GiB, less 0.6.
    assert checked_plan(cluster_of(service), margin=0).requests["shop/web"]["cpu"] == 1.4


def test_a_pod_with_no_requests_today_is_too_low_and_gets_some():
    plan = checked_plan(cluster_of(web(container("app", use=(1, 4)))), margin=0)
    assert plan.kubernetes.workloads["shop/web"].too_low == ("cpu", "memory")
    assert plan.requests["shop/web"]["cpu"] == 1


def test_lowering_the_requests_of_a_guaranteed_pod_is_noted():
    guaranteed = container("app", use=(1, 4), requests=(4, 8), limits=(4, 8))
    assert any("to Burstable" in note for note in checked_plan(cluster_of(web(guaranteed))).notes)


def test_a_cron_job_is_patched_in_its_job_template_and_a_bare_job_is_left_out(tmp_path):
    services = web(name="batch/etl", kind="CronJob"), web(name="batch/once", kind="Job")
    (patch,) = patches(tmp_path, *services)
    assert (patch["apiVersion"], patch["metadata"]["name"]) == ("batch/v1", "etl")
    assert "app" in requests_in(patch["spec"]["jobTemplate"]["spec"]["template"]["spec"])
    written(tmp_path / "requests.csv", *services)
    assert set(pl.read_csv(tmp_path / "requests.csv")["workload"]) == {"batch/etl"}


def test_an_autoscalers_new_targets_stand_for_the_same_use(tmp_path):
    """60% of 4 cores is 240% of one, and half of the app's 6 GiB is 87% of its 3,533 MiB."""
    targets = Target("cpu", UTILIZATION, 60), Target("memory", UTILIZATION, 50, "app")
    _, patch = patches(tmp_path, web(targets=targets))
    of_cpu, of_memory = patch["spec"]["metrics"]
    assert of_cpu["resource"]["target"]["averageUtilization"] == 240
    assert of_memory["containerResource"]["target"]["averageUtilization"] == 87


def test_an_autoscaler_of_absolute_amounts_needs_no_patch(tmp_path):
    assert len(patches(tmp_path, web(targets=(Target("cpu", "average", 0.5),)))) == 1


@pytest.mark.parametrize(
    "autoscaler",
    [
        PodAutoscaler("web", (Target("memory", UTILIZATION, 50), Target("jobs", "average", 30))),
        PodAutoscaler("web", (Target("cpu", UTILIZATION, 50, "app"), Target("jobs", "value", 30))),
        PodAutoscaler("keda-hpa-web", (Target("cpu", UTILIZATION, 50),)),
    ],
    ids=["memory beside a custom metric", "one container beside a custom metric", "KEDA's"],
)
@pytest.mark.thorough_except("memory beside a custom metric")
def test_a_workload_keeps_its_requests_if_its_autoscaler_cannot_follow(tmp_path, autoscaler):
    services = web(spec=PodSpec((APP, PROXY), autoscalers=(autoscaler,))), web(name="shop/other")
    assert [one["metadata"]["name"] for one in patches(tmp_path, *services)] == ["other"]
    plan = checked_plan(cluster_of(*services), margin=0)
    assert plan.requests["shop/web"] == {"cpu": 4, "memory": 8 * GIB}
    assert any("whose target no patch can change" in note for note in plan.notes)


def test_the_file_names_every_workload_whose_target_depends_on_its_patch(tmp_path):
    """A printed list stops after five names, and the file's does not."""
    path, names = tmp_path / "requests.yaml", [f"shop/web{number}" for number in range(7)]
    targets = (Target("cpu", UTILIZATION, 60),)
    notes = written(path, *(web(name=name, targets=targets) for name in names))
    assert f"take care with {', '.join(names)}." in comments_in(path)
    for caution in ("remove its autoscaler's document too", "Before version 2.19"):
        assert caution in " ".join(notes)


def test_an_autoscaler_that_a_first_request_sets_going_gets_a_warning(tmp_path):
    targets = (Target("cpu", UTILIZATION, 50),)
    idle = web(APP, container("proxy", use=(0.1, 1)), targets=targets, name="shop/idle")
    services, warning = (idle, web(targets=targets)), "has no request, in shop/idle. With"
    written(tmp_path / "requests.yaml", *services)
    assert warning in comments_in(tmp_path / "requests.yaml")
    assert warning in str(checked_plan(cluster_of(*services), margin=0))


def test_the_table_has_each_containers_present_and_proposed_requests(tmp_path):
    limited = replace(APP, limits={"memory": 8 * GIB})
    written(
        tmp_path / "requests.csv", web(limited, PROXY, targets=(Target("cpu", UTILIZATION, 60),))
    )
    app, proxy = pl.read_csv(tmp_path / "requests.csv").to_dicts()
    assert {name: cell for name, cell in app.items() if cell is not None} == {
        "workload": "shop/web",
        "kind": "Deployment",
        "container": "app",
        "cpu_request_cores": 3,
        "cpu_proposed_cores": 0.9,
        "memory_request_bytes": 6 * GIB,
        "memory_proposed_bytes": 3533 * MIB,
        "memory_limit_bytes": 8 * GIB,
        "autoscaler": "scaler",
        "cpu_target_percent": 60,
        "cpu_proposed_target_percent": 240,
    }
    assert (proxy["container"], proxy["cpu_proposed_cores"]) == ("proxy", 0.1)


def test_a_table_of_only_bare_jobs_still_has_its_header(tmp_path):
    written(tmp_path / "requests.csv", web(kind="Job"))
    table = pl.read_csv(tmp_path / "requests.csv")
    assert (table.height, table.columns[:3]) == (0, ["workload", "kind", "container"])


def test_the_printed_command_quotes_its_path(tmp_path):
    path = tmp_path / "my requests.yaml"
    assert str(path) in shlex.split(written(path, web())[-1])


@pytest.mark.thorough
def test_a_trace_without_limits_or_autoscalers_says_so_with_its_patches(tmp_path):
    path, limited = tmp_path / "requests.yaml", replace(APP, limits={"cpu": 8})
    assert "shows no limits and no autoscalers" in " ".join(written(path, web()))
    complete = web(limited, targets=(Target("cpu", UTILIZATION, 60),))
    assert "shows no" not in " ".join(written(path, complete))


def test_a_deleted_workload_is_noted(tmp_path):
    notes = written(tmp_path / "requests.yaml", web(), web(name="shop/old", steps=range(100)))
    assert any("there was no pod of shop/old." in note for note in notes)


def test_patches_with_nothing_to_patch_are_refused(tmp_path):
    with pytest.raises(InputError, match="nothing to patch"):
        written(tmp_path / "requests.yaml", web(kind="Job"))


@pytest.mark.parametrize(
    ("changes", "note"),
    [({"spec": None}, "the trace does not name"), ({"memory": 0}, "too little history")],
    ids=["no containers", "no samples of memory"],
)
def test_a_workload_that_was_only_partly_collected_keeps_its_requests(changes, note):
    plan = checked_plan(cluster_of(web(), web(name="shop/partly", **changes)), margin=0)
    assert plan.requests["shop/partly"] == plan.kubernetes.workloads["shop/partly"].today
    assert any(note in one and "shop/partly" in one for one in plan.notes)
