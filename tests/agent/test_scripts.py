"""The scripts in agents/ run, briefly. Those whose client is not installed skip, but not in CI."""

import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[2] / "agents"


@pytest.mark.parametrize(
    ("client", "command", "expected"),
    [
        ("onnxruntime", "ppo_lagrangian.py --steps 1 --out mine.onnx", r"mine\.onnx +[\d.]+"),
        ("onnxruntime", "measured_ppo.py --steps 1 --out mine.onnx", r"mine\.onnx +[\d.]+"),
        ("stable_baselines3", "candidates_ppo.py random 1", r"PPO +[\d.]+ ± "),
        ("tianshou", "tianshou_dqn.py 640", r"^0 of the last 640 actions were invalid"),
        ("minari", "minari_dataset.py 2", r"holds [\d,]{5} steps of .*SBPTimeVarying-v0"),
    ],
    ids=["ppo_lagrangian", "measured_ppo", "candidates_ppo", "tianshou_dqn", "minari_dataset"],
)
@pytest.mark.long
@pytest.mark.thorough_except("ppo_lagrangian", "minari_dataset")
def test_an_example_script_runs_and_prints_its_result(client, command, expected, tmp_path):
    if not (find_spec(client) or os.environ.get("SBP_GYM_NEEDS_EVERYTHING")):
        pytest.skip(f"needs {client}")
    script, *arguments = command.split()
    run = subprocess.run(
        [sys.executable, SCRIPTS / script, *arguments],
        cwd=tmp_path,
        env={**os.environ, "MINARI_DATASETS_PATH": str(tmp_path), "ORT_DISABLE_TELEMETRY": "1"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    assert re.search(expected, run.stdout), run.stdout
