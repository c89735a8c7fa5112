"""The scripts that make the manual's figures still run, in their quick form."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
STUDIES = "gap", "fleet_gap", "jrs_internals", "frontier", "misestimated", "token_limit"
EXPERIMENTS = [
    *(f"studies.{study}" for study in (*STUDIES, "constant_sizes")),
    *(f"studies.{study}" for study in ("least_gap", "strict_budget", "hard_cases")),
    "pick_tracks exact development",
    *("speed", "index_scores", "animation", "one_server", "real_figure", "index_ablation"),
    *("fleets built-ins", "path_bounds", "exact_optimum", "untuned_agents FOLDER"),
]
IN_CI = "studies.token_limit", "one_server", "real_figure"


@pytest.mark.long
@pytest.mark.parametrize("command", EXPERIMENTS)
@pytest.mark.thorough_except(*IN_CI)
def test_an_experiment_runs_to_its_end(command, tmp_path):
    module, *arguments = (tmp_path if word == "FOLDER" else word for word in command.split())
    run = subprocess.run(
        [sys.executable, "-m", f"experiments.{module}", *arguments, "--quick"],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
