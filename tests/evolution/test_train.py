import json
from dataclasses import replace

import numpy as np
import pytest

from sbp_gym import InputError, load_agent, read_trace, record_trace, replay, train_measured_agent
from sbp_gym.evolution import search, train
from sbp_gym.policies.index.by_forecast.advice import WEIGHTS
from sbp_gym.policies.learned import AGENT_FILE, Learned
from sbp_gym.trace.generated import CAPACITY, generated_trace

TRACE = generated_trace(102, 8)
QUICK = {"capacity": CAPACITY, "steps": 3}


def test_with_weights_of_zero_it_is_the_index():
    ours, index = replay(TRACE, policies=[Learned(np.zeros(WEIGHTS)), "index"], capacity=CAPACITY)
    assert (ours.servers, ours.cost) == (index.servers, index.cost)


@pytest.mark.long
def test_the_shipped_agent_is_level_with_index_and_within_budget_on_test_seeds():
    runs = [
        replay(generated_trace(seed, 40), policies=["learned", "index"], capacity=CAPACITY)
        for seed in range(30)
    ]
    ratios = [rows["learned"].servers / rows["index"].servers for rows in runs]
    assert np.mean(ratios) == pytest.approx(1, abs=0.01)
    assert np.std(ratios) > 0.001  # Its network does act.
    assert sum(rows["learned"].within_budget for rows in runs) >= 29


def test_the_search_finds_the_bottom_of_a_bowl(monkeypatch):
    bottom = np.array([0.5, -0.3, 0.0])
    monkeypatch.setattr(search, "loss", lambda weights, _: 0.05 * ((weights - bottom) ** 2).sum())
    *_, last = search.search(lambda rng: None, search.Progress.first(np.zeros(3)), 100, seed=0)
    assert last.average == pytest.approx(bottom, abs=0.05)


def test_training_never_sees_the_later_part(tmp_path):
    later = TRACE.time[:, None] > 0.72 * TRACE.duration
    changed = replace(TRACE, demand=np.where(later, TRACE.demand / 2, TRACE.demand))
    first = train_measured_agent(TRACE, tmp_path / "first", **QUICK)
    second = train_measured_agent(changed, tmp_path / "second", **QUICK)
    assert first.weights.any()
    assert (first.weights == second.weights).all()


def test_a_stopped_run_resumes_to_the_same_agent_and_refuses_other_settings(tmp_path, monkeypatch):
    def stops_early(*arguments):
        yield next(search.search(*arguments))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(train, "search", stops_early)
        with pytest.raises(KeyboardInterrupt):
            train_measured_agent(TRACE, tmp_path / "stopped", **QUICK)
    for name in ("stopped", "whole"):
        train_measured_agent(TRACE, tmp_path / name, **QUICK)
    assert (tmp_path / "stopped" / AGENT_FILE).read_text() == (
        tmp_path / "whole" / AGENT_FILE
    ).read_text()
    with pytest.raises(InputError, match="a run with seed = 0, not 1"):
        train_measured_agent(TRACE, tmp_path / "whole", seed=1, **QUICK)
    with pytest.raises(InputError, match="not empty"):
        train_measured_agent(TRACE, tmp_path, **QUICK)


def test_record_fine_tune_and_replay_from_the_command_line(cli, tmp_path):
    trace, out = tmp_path / "jobs.csv", tmp_path / "mine"
    cli("record", "generated", "--seed", 102, "--horizon", 8, "--out", trace)
    read, made = (
        read_trace(trace, ["cpu", "memory"]),
        record_trace("generated", horizon=8, seed=102),
    )
    assert read.mean_load == pytest.approx(made.mean_load)
    assert sorted(read.limits[:, 0]) == pytest.approx(sorted(made.limits[:, 0]))
    terms = "--capacity", "cpu=32", "--json"
    run = cli("train", "--trace", trace, "--out", out, "--init", "learned", "--steps", 1, *terms)
    judged = {row["policy"]: row["servers"] for row in json.loads(run.out)}
    (again,) = json.loads(cli("replay", trace, "-p", out, "--window", "0.7:1", *terms).out)
    assert again["servers"] == judged[str(out)]
    assert np.abs(load_agent(out).weights - load_agent("learned").weights).max() < 0.05
    assert "--capacity needs --trace" in cli("train", "--out", out, *terms).err
    assert "--r does not go with" in cli("train", "--out", out, "--trace", trace, "--r", 5).err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weights": [0]}, "list of 124 numbers"),
        ({"weights": ["0"] * WEIGHTS}, "list of 124 numbers"),
        ({"weights": [float("nan")] * WEIGHTS}, "list of 124 numbers"),
        ({"format_version": 2}, "newer release"),
        ({"wieghts": []}, "did you mean 'weights'"),
    ],
)
def test_a_damaged_agent_gives_one_error(change, message, tmp_path):
    document = {"method": "", "run": {}, "weights": [0] * WEIGHTS}
    (tmp_path / AGENT_FILE).write_text(json.dumps(document | change))
    with pytest.raises(InputError, match=message):
        load_agent(tmp_path)
