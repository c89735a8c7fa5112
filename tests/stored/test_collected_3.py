"""Files as ``collect`` wrote them at format version 3. Change the reader to suit these."""

from pathlib import Path

import pytest

import sbp_gym
from sbp_gym.trace.model import specs_of
from sbp_gym.trace.pods import Target

FOLDER = Path(__file__).parent / "collected-3"
GIB = 2**30


@pytest.mark.parametrize("name", ["usage.parquet", "usage.csv"])
def test_a_collected_trace_opens_with_its_owners_containers_and_autoscalers(name):
    trace = sbp_gym.read_trace(FOLDER / name, ["cpu", "memory"])
    assert (trace.format, trace.interval, trace.duration) == ("collected", 600, 1800)
    assert list(zip(trace.names, trace.owners, trace.owner_kinds, strict=True)) == [
        ("shop/bare-0", "", ""),
        ("shop/cart-7d9f8b6c5d-x2k4p", "shop/cart", "Deployment"),
        ("shop/web-a", "shop/web", "Deployment"),
        ("shop/web-b", "shop/web", "CronJob"),
    ]
    _, unseen, web, _ = specs_of(trace)
    assert unseen is None
    assert [(one.name, one.role, one.requests.get("cpu")) for one in web.containers] == [
        ("app", "app", 2),
        ("logs", "app", None),
        ("migrate", "init", 3),
        ("proxy", "sidecar", 0.5),
    ]
    app = web.containers[0]
    assert (app.limits, app.peak_use) == ({"memory": 8 * GIB}, {"cpu": 0.5, "memory": 7 * GIB})
    assert web.overhead == {"cpu": 0.25}
    assert web.autoscalers[0].targets[:2] == (
        Target("cpu", "utilization", 70),
        Target("memory", "average", GIB, "app"),
    )


def test_a_file_of_version_2_is_read_as_one_with_it():
    older = FOLDER.with_name("collected-2") / "usage.csv"
    trace = sbp_gym.read_trace([older, FOLDER / "usage.parquet"], ["cpu", "memory"])
    owners = dict(zip(trace.names, trace.owners, strict=True))
    assert (len(owners), owners["shop/web-a"], owners["shop/db"]) == (7, "shop/web", "")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        pytest.param('""containers"":[', '""containers"":', "not the JSON", id="cut"),
        pytest.param('""sidecar""', '""helper""', "unknown role", id="an unknown role"),
        pytest.param('""cpu"":0.25', '""cpu"":-1', "must not be negative", id="negative"),
    ],
)
def test_a_damaged_spec_is_an_error_that_names_its_pod(tmp_path, old, new, words):
    (tmp_path / "usage.csv").write_text((FOLDER / "usage.csv").read_text().replace(old, new))
    with pytest.raises(sbp_gym.InputError, match=f"the pod_spec of shop/.*{words}"):
        sbp_gym.read_trace(tmp_path / "usage.csv")
