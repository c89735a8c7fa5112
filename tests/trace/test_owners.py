"""A trace's owners and its pods' specs stay with their jobs, and group them into workloads."""

import pickle
from dataclasses import replace
from pathlib import Path

import pytest

from sbp_gym import InputError, Trace
from sbp_gym.trace import pods, prepared
from sbp_gym.trace.model import specs_of, with_resources, with_specs
from sbp_gym.trace.pods import Container, PodAutoscaler, PodSpec, Target
from sbp_gym.trace.workloads import spec_of, workloads_of


def spec(request, mean, peak, seconds, *others):
    app = Container("app", pods.APP, {"cpu": request}, {}, {"cpu": mean}, {"cpu": peak}, seconds)
    return PodSpec((app, *others))


OLD, NEW = spec(4, 1, 3, 40, Container("gone")), spec(2, 2, 2.5, 60)
JOBS = {
    "shop/new": ("shop/web", "Deployment", NEW),
    "shop/old": ("shop/web", "Deployment", OLD),
    "shop/nightly": ("shop/web", "CronJob", None),
    "pay/new": ("pay/web", "Deployment", None),
    "pay/web": ("", "", None),
}


@pytest.fixture
def trace():
    owners, kinds, specs = zip(*JOBS.values(), strict=True)
    plain = Trace(
        name="pods",
        resources=("cpu", "memory"),
        duration=100,
        interval=0,
        names=list(JOBS),
        owners=owners,
        owner_kinds=kinds,
        job=range(5),
        time=[40, 0, 10, 0, 0],
        demand=[[1, 1]] * 5,
        ends=[100, 40, 20, 100, 100],
    )
    return with_specs(plain, specs)


@pytest.mark.parametrize(
    ("change", "jobs"),
    [
        pytest.param(lambda trace: trace.window(0.5, 1), 3, id="a window"),
        pytest.param(lambda trace: with_resources(trace, ("memory",)), 5, id="one resource"),
        pytest.param(lambda trace: pickle.loads(pickle.dumps(trace)), 5, id="a pickle"),
        pytest.param(lambda trace: prepared(trace, None, 2, 0), 10, id="twice the load"),
    ],
)
def test_each_job_keeps_its_owner_and_its_spec(trace, change, jobs):
    changed = change(trace)
    assert len(changed.ends) == jobs
    kept = zip(changed.owners, changed.owner_kinds, specs_of(changed), strict=True)
    assert list(kept) == [JOBS[name] for name in changed.names]


def test_a_pickle_from_a_release_without_owners_gets_a_blank_one_for_each_job():
    stored = Path(__file__).parents[1] / "stored" / "objects-0.3.0" / "trace.pickle"
    old = pickle.loads(stored.read_bytes())
    assert old.owners == old.owner_kinds == ("",) * len(old.names)
    assert [one.label for one in workloads_of(old)] == list(dict.fromkeys(old.names))


def test_a_copy_with_other_jobs_has_blank_owners(trace):
    other = replace(trace, job=[0], time=[0], demand=[[1, 1]], ends=[5])
    assert (other.owners, other.owner_kinds, specs_of(other)) == (("",), ("",), (None,))


@pytest.mark.parametrize("field", ["owners", "owner_kinds"])
@pytest.mark.parametrize(
    "texts", [["web"], "Deployment", [None] * 5], ids=["too few", "one text", "not texts"]
)
def test_owners_that_are_not_a_text_for_each_job_are_an_error(trace, field, texts):
    with pytest.raises(InputError, match=f"{field} must"):
        replace(trace, **{field: texts})


def test_namesakes_of_another_kind_or_namespace_are_other_workloads(trace):
    assert {one.label: one.jobs.tolist() for one in workloads_of(trace)} == {
        "shop/web (Deployment)": [0, 1],
        "shop/web (CronJob)": [2],
        "pay/web (Deployment)": [3],
        "pay/web (pod)": [4],
    }


def test_a_workloads_spec_is_its_newest_pods_with_the_use_of_all(trace):
    web, nightly, *_ = workloads_of(trace)
    assert (web.namespace, web.name) == ("shop", "web")
    assert spec_of(trace, web) == spec(2, (1 * 40 + 2 * 60) / 100, 3, 100)
    assert spec_of(trace, nightly) is None


def test_a_spec_survives_json():
    scaler = PodAutoscaler("web", (Target("cpu", pods.UTILIZATION, 70, "app"),))
    whole = replace(OLD, overhead={"cpu": 0.25}, autoscalers=(scaler, PodAutoscaler("idle")))
    assert pods.from_json(pods.to_json(whole)) == whole
