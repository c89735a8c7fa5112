"""How a pod's request is divided among its containers, and the files of ``--requests-out``."""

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


def written(path, *services):
    """Write the requests of a plan with no margin, and return the notes on that file."""
    request = checked_request(cluster_of(*services), NODE, margin=0, scheduler="kubernetes")
    planning = ClusterPlanning(request, lambda _label, _done: None)
    check_can_write(path, planning.history)
    return write_requests(path, planning)


def patches(tmp_path, *services):
    written(tmp_path / "requests.yaml", *services)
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
    assert any("held at the request of an init container" in note for note in plan.notes)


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


def test_an_autoscaler_that_no_patch_can_reach_gets_a_warning_with_its_target(tmp_path):
    targets = Target("memory", UTILIZATION, 50), Target("queue_length", "average", 30)
    notes = written(tmp_path / "requests.yaml", web(targets=targets))
    assert "Autoscaler" not in (tmp_path / "requests.yaml").read_text()
    assert any(note.startswith("WARNING") and "memory to 87%" in note for note in notes)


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
