"""Training an agent for measured load, and how the shipped one, ``learned``, plays."""

import json
from dataclasses import replace

import numpy as np
import pytest

from sbp_gym import InputError, load_agent, read_trace, record_trace, replay, train_measured_agent
from sbp_gym.policies.learned import AGENT_FILE
from sbp_gym.policies.learned.files import WEIGHTS, write_agent
from sbp_gym.trace.generated import CAPACITY, generated_trace
from sbp_gym.training.regression import rounds, train
from tests.helpers import sampled

TRACE = generated_trace(102, 8)
QUICK = {"capacity": CAPACITY, "steps": 2}


@pytest.fixture
def _small_rounds(monkeypatch):
    monkeypatch.setattr(train, "_MOST_STRETCHES", 3)
    monkeypatch.setattr(train, "_BATCHES", 100)


@pytest.mark.thorough
def test_the_shipped_agent_beats_index_within_budget():
    runs = [
        replay(generated_trace(seed, 40), policies=["learned", "index"], capacity=CAPACITY)
        for seed in range(2000, 2040)
    ]
    assert np.mean([rows["learned"].servers / rows["index"].servers for rows in runs]) < 0.985
    assert sum(rows["learned"].within_budget for rows in runs) >= 38


def test_the_shipped_agent_reads_nothing_of_the_future():
    """Tripling later demand leaves the first half of the run as it was.

    The trace has no requests, so the accounting holds true peaks, which must not be read either.
    """
    trace = replace(TRACE, limits=None)
    later = trace.time[:, None] > 0.6 * trace.duration
    changed = replace(trace, demand=np.where(later, 3 * trace.demand, trace.demand))
    first, second = (
        replay(one, policies=["learned"], capacity=CAPACITY)[0].history.servers
        for one in (trace, changed)
    )
    half = len(first) // 2
    assert (first[:half] == second[:half]).all()
    assert (first != second).any()


@pytest.mark.thorough
def test_new_networks_learn_to_play_a_trace_better_than_index(tmp_path):
    trace, options = generated_trace(103, 100), {"capacity": {"cpu": 32}}
    agent = train_measured_agent(trace, tmp_path / "new", steps=2, **options)
    rows = replay(trace.window(0.7, 1), policies={"ours": agent, "index": "index"}, **options)
    assert rows["ours"].within_budget
    assert rows["ours"].servers < rows["index"].servers


@pytest.mark.long
@pytest.mark.usefixtures("_small_rounds")
def test_training_never_sees_the_later_part(tmp_path):
    later = TRACE.time[:, None] > 0.72 * TRACE.duration
    changed = replace(TRACE, demand=np.where(later, TRACE.demand / 2, TRACE.demand))
    first = train_measured_agent(TRACE, tmp_path / "first", **QUICK)
    second = train_measured_agent(changed, tmp_path / "second", **QUICK)
    assert first.weights.any()
    assert (first.weights == second.weights).all()


@pytest.mark.long
@pytest.mark.usefixtures("_small_rounds")
def test_a_stopped_run_resumes_to_the_same_agent_and_refuses_other_settings(tmp_path, monkeypatch):
    def stops_after_saving(*arguments):
        write_agent(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(rounds, "write_agent", stops_after_saving)
        with pytest.raises(KeyboardInterrupt):
            train_measured_agent(TRACE, tmp_path / "stopped", **QUICK)
    assert "progress" in (tmp_path / "stopped" / AGENT_FILE).read_text()
    for name in ("stopped", "whole"):
        train_measured_agent(TRACE, tmp_path / name, **QUICK)
    assert (tmp_path / "stopped" / AGENT_FILE).read_text() == (
        tmp_path / "whole" / AGENT_FILE
    ).read_text()
    with pytest.raises(InputError, match="a run with seed = 0, not 1"):
        train_measured_agent(TRACE, tmp_path / "whole", seed=1, **QUICK)
    with pytest.raises(InputError, match="not empty"):
        train_measured_agent(TRACE, tmp_path, **QUICK)


@pytest.mark.long
@pytest.mark.usefixtures("_small_rounds")
def test_an_agent_fine_tuned_from_the_command_line_replays_as_training_reported(cli, tmp_path):
    trace, out = tmp_path / "jobs.csv", tmp_path / "mine"
    cli("record", "generated", "--seed", 102, "--horizon", 8, "--out", trace)
    read, made = (
        read_trace(trace, ["cpu", "memory"]),
        record_trace("generated", horizon=8, seed=102),
    )
    assert read.mean_load == pytest.approx(made.mean_load)
    assert sorted(read.limits[:, 0]) == pytest.approx(sorted(made.limits[:, 0]))
    options = "--capacity", "cpu=32", "--json"
    run = cli("train", "--trace", trace, "--out", out, "--init", "learned", "--steps", 1, *options)
    judged = {row["policy"]: row["servers"] for row in json.loads(run.out)}
    (again,) = json.loads(cli("replay", trace, "-p", out, "--window", "0.7:1", *options).out)
    assert again["servers"] == judged[str(out)]
    assert 0 < np.abs(load_agent(out).weights - load_agent("learned").weights).max() < 0.05
    assert "--capacity needs --trace" in cli("train", "--out", out, *options).err
    assert "--r does not go with" in cli("train", "--out", out, "--trace", trace, "--r", 5).err


@pytest.mark.long
def test_with_nothing_to_learn_from_training_says_so_and_saves_the_shipped_agent(tmp_path, capsys):
    alone = sampled((0, [1] * 10), duration=10)
    agent = train_measured_agent(alone, tmp_path / "out", capacity={"cpu": 4}, steps=1)
    assert "too little to learn from" in capsys.readouterr().err
    assert np.array_equal(agent.weights, load_agent("learned").weights)


def test_with_no_budget_one_job_above_its_request_does_not_separate_all_the_others():
    jobs = [(0, [11, 12] * 3), *((3, [10] * 3) for _ in range(8))]
    trace = sampled(*jobs, duration=6, limits=[10] * 9)
    (row,) = replay(trace, policies=["learned"], capacity={"cpu": 100}, budget=0)
    assert (row.peak_servers, row.cost) == (1, 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weights": [0]}, f"list of {WEIGHTS} numbers"),
        ({"weights": ["0"] * WEIGHTS}, f"list of {WEIGHTS} numbers"),
        ({"weights": [float("nan")] * WEIGHTS}, f"list of {WEIGHTS} numbers"),
        ({"format_version": 1}, "list of 124 numbers"),
        ({"format_version": 3}, "newer release"),
        ({"wieghts": []}, "did you mean 'weights'"),
    ],
    ids=[
        "too-few-weights",
        "text-weights",
        "nan-weights",
        "older-format",
        "newer-format",
        "misspelt-key",
    ],
)
def test_a_damaged_agent_gives_one_error(change, message, tmp_path):
    document = {"format_version": 2, "method": "", "run": {}, "weights": [0] * WEIGHTS}
    (tmp_path / AGENT_FILE).write_text(json.dumps(document | change))
    with pytest.raises(InputError, match=message):
        load_agent(tmp_path)
