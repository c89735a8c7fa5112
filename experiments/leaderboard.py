"""The references' scores, and the tables of docs/results/leaderboard.md.

    python -m experiments.leaderboard                      rewrite the tables from the stored scores
    python -m experiments.leaderboard 1 [POLICY...]        rescore suite 1
    python -m experiments.leaderboard train FOLDER         train suite 2's agents that are not there
    python -m experiments.leaderboard 2 FOLDER [TRACK...]  rescore suite 2

Rescoring rewrites the tables too. The track real needs the public traces to have been downloaded.
The trained agents are looked for in FOLDER, with the runs of ``experiments.learned`` in learned/,
and those of ``experiments.measured_learning`` as that leaves them.
Where they are missing, their stored row is kept if the track's version is the same. Otherwise
``learned`` is scored by its shipped seed alone, and any other row is dropped.
"""

import json
import re
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import sbp_gym
from sbp_gym.agent.saved import GENERALIST_VERSION, claim, write_arrays
from sbp_gym.leaderboard import suite_1, suite_2
from sbp_gym.leaderboard.tracks import TRACKS
from sbp_gym.scenario.generated import RANDOM
from sbp_gym.support.files import Document, write_json, writing
from sbp_gym.sweep.run import Engine
from sbp_gym.training.evolution.rounds import as_arrays, first_weights

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "results" / "leaderboard.md"
SUITE_1 = [
    *(
        "index",
        "ppo",
        "myopic",
        "best-fit-tuned",
        "first-fit:limit=tuned",
        "sum-of-squares:limit=tuned",
    ),
    *("grand:c=1,limit=tuned", "jrs:backups=packed", "jrs", "grand", "best-fit"),
]
_ON_SCENARIOS = "index", "myopic", "best-fit-tuned", "jrs:backups=packed", "jrs"
_ON_TRACES = "clairvoyant", "index", "best-fit-tuned", "n-sigma", "most-allocated", "kubernetes"
BUILT_IN = {
    "unseen": (*_ON_SCENARIOS, "adaptive-index"),
    "cycles": (*_ON_SCENARIOS, "adaptive-index", "best-fit-moving"),
    "moves": (*_ON_SCENARIOS, "adaptive-index", "best-fit-moving"),
    "fleets": (*_ON_SCENARIOS, "adaptive-index", "autoscaler"),
    "exact": _ON_SCENARIOS,  # adaptive-index would review its rates 100,000 times in each run.
    "hard": (*_ON_SCENARIOS, "adaptive-index"),
    "measured": _ON_TRACES,
    "real": _ON_TRACES,
}
_NO_LP = {"ppo-no-lp": ("no-lp/{scenario}/seed-*", "rates")}
_MEASURED = {
    "learned": ("learned/seed-*", "nothing"),
    "ppo-lagrangian": ("ppo-lagrangian/seed-*.onnx", "nothing"),
    "ppo-mlp-v1": ("ppo-mlp-v1/seed-*.onnx", "nothing"),
    "ppo-shared-v1": ("ppo-shared-v1/seed-*.onnx", "nothing"),
}
_GENERALIST = {
    "generalist": ("generalist/seed-*", "lp"),
    "generalist-untrained": ("generalist-untrained", "lp"),
}
TRAINED = {
    **dict.fromkeys(("unseen", "fleets", "exact", "hard"), _GENERALIST),
    **dict.fromkeys(("cycles", "moves"), _NO_LP),
    **dict.fromkeys(("measured", "real"), _MEASURED),
}
TRAINING_SEEDS = 0, 1, 2


def train(folder: Path) -> None:
    scenarios = [sbp_gym.load_scenario(name) for name in ("daily", "day-night", "daily-movable")]
    scenarios += [replace(sbp_gym.load_scenario(one), move_budget=0.1) for one in suite_1.SCENARIOS]
    for seed in TRAINING_SEEDS:
        sbp_gym.train_agent("random", folder / "generalist" / f"seed-{seed}", seed=seed)
        for scenario in scenarios:
            out = folder / "no-lp" / scenario.name / f"seed-{seed}"
            sbp_gym.train_agent(scenario, out, seed=seed, recipe=ROOT / "agents" / "no-lp.toml")
        network = folder / "ppo-lagrangian" / f"seed-{seed}.onnx"
        if not network.exists():
            network.parent.mkdir(exist_ok=True)
            script = ROOT / "agents" / "ppo_lagrangian.py"
            subprocess.run(
                [sys.executable, script, f"--seed={seed}", f"--out={network}"], check=True
            )


def save_untrained_generalist(folder: Path) -> None:
    """Save the network that every generalist starts from, which only follows the guide."""
    # agent.json must describe a run, but loading the agent uses none of these numbers.
    run = {"scenario": RANDOM, "r": 100.0, "seed": 0, "recipe": {"steps": 1}}
    claim(folder, GENERALIST_VERSION, ("sbp-gym",), run)
    write_arrays(folder / "weights.npz", as_arrays(first_weights(np.random.default_rng(0))))


def rescore_1(policies: list[str]) -> None:
    stored = json.loads(suite_1.REFERENCE.read_text())
    stored["policies"] |= {policy: suite_1.score_suite(policy) for policy in policies or SUITE_1}
    write_json(suite_1.REFERENCE, stored)


def rescore_2(folder: Path, tracks: list[str]) -> None:
    stored = json.loads(suite_2.REFERENCE.read_text())
    save_untrained_generalist(folder / "generalist-untrained")
    for track in tracks or TRACKS:
        policies: dict[str, tuple[str, str | None]] = {one: (one, None) for one in BUILT_IN[track]}
        old, entries = stored["tracks"].get(track), {}
        for name, (pattern, given) in TRAINED.get(track, {}).items():
            if any(folder.glob(pattern.replace("{scenario}", "*"))):
                policies[name] = str(folder / pattern), given
            elif old["version"] == TRACKS[track].version and _has_several_seeds(old, name):
                print(f"{track}, {name}: no agents in {folder}, so its stored row is kept")
                entries[name] = old["entries"][name]
            elif name == "learned":
                print(f"{track}, {name}: no agents in {folder}, so the shipped one is scored")
                policies[name] = name, given
            else:
                print(f"{track}, {name}: no agents in {folder}, so it has no row")
        for name, (policy, told) in policies.items():
            started, engine = time.perf_counter(), Engine.checked(None, None)
            entries[name] = suite_2.score_track(
                policy, track, folder / "runs", engine, told
            )._asdict()
            print(f"{track}, {name}: {time.perf_counter() - started:.0f} s", flush=True)
        strata = [run.stratum for run in TRACKS[track].runs({})]
        stored["tracks"][track] = {
            "version": TRACKS[track].version,
            "strata": strata,
            "entries": entries,
        }
        with writing(suite_2.REFERENCE) as partial:
            partial.write_text(json.dumps(stored) + "\n")


def _has_several_seeds(track: Document, name: str) -> bool:
    return name in track["entries"] and len(track["entries"][name]["scores"]) > 1


def table_1() -> list[str]:
    scales = " | ".join(f"r = {r:,}" for r in suite_1.HORIZONS)
    lines = [f"| rank | policy | score | {scales} | cells over budget |", "|--:|---|" + "--:|" * 5]
    for row in suite_1.standings({}):
        scores = " | ".join(f"{score:.2f}" for score in (row["score"], *row["by_r"].values()))
        lines.append(f"| {row['rank']} | `{row['policy']}` | {scores} | {row['over_budget']} |")
    return lines


def table_2(track: str) -> list[str]:
    standings = suite_2.standings(track, {})
    rows = (" | ".join(suite_2.cells_of(row)) for row in standings)
    header = f"| {' | '.join(suite_2.headers_of(track))} |"
    caption = f"Scored on version {standings[0]['version']}. {suite_2.ties_of(standings)}".strip()
    return [header, "|--:|---|---|--:|--:|--:|--:|", *(f"| {row} |" for row in rows), "", caption]


def page() -> str:
    """The page, with its tables made afresh."""
    tables = iter([*map(table_2, TRACKS), table_1()])
    old = PAGE.read_text("utf-8")
    table_and_caption = r"^\| rank \|.*\n(\|.*\n)*(\nScored on version .*\n)?"
    return re.sub(table_and_caption, lambda _: "\n".join(next(tables)) + "\n", old, flags=re.M)


def main() -> None:
    part, *rest = sys.argv[1:] or [""]
    if part == "train":
        train(Path(rest[0]))
    elif part == "1":
        rescore_1(rest)
    elif part == "2":
        rescore_2(Path(rest[0]), rest[1:])
    PAGE.write_text(page(), "utf-8")


if __name__ == "__main__":
    main()
