"""Measured agents in format version 2. Change the readers to suit these, never the files."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import sbp_gym

HERE = Path(__file__).parent
TRACE, TERMS = HERE / "version-2" / "usage.csv", {"capacity": {"cpu": 12}}


def test_an_agent_opens_whole_and_plays_as_it_did():
    folder = HERE / "measured-2" / "finished"
    stored = json.loads((folder / "measured-agent.json").read_text())["weights"]
    assert np.array_equal(sbp_gym.load_agent(folder).weights, np.float32(stored))
    (row,) = sbp_gym.replay(TRACE, policies=[folder], **TERMS)
    assert row.servers == pytest.approx(1.97, rel=0.04)
    assert row.within_budget


@pytest.mark.long
def test_an_unfinished_run_goes_on_from_its_weights(tmp_path):
    folder = shutil.copytree(HERE / "measured-2" / "unfinished", tmp_path / "run")
    before = sbp_gym.load_agent(folder).weights
    after = sbp_gym.train_measured_agent(TRACE, folder, steps=2, **TERMS).weights
    assert 0.9 < np.corrcoef(before, after)[0, 1] < 1
    assert "progress" not in json.loads((folder / "measured-agent.json").read_text())
