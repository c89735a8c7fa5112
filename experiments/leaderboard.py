"""Score the reference policies on the suite: python -m experiments.leaderboard [--rescore]

Without --rescore, it only rewrites the table in the docs from the stored scores.
"""

import sys
from pathlib import Path

from sbp_gym.files import write_json
from sbp_gym.leaderboard import HORIZONS, REFERENCE, SUITE, score_suite, standings

PAGE = Path(__file__).parents[1] / "docs" / "leaderboard.md"
POLICIES = [
    "index",
    "ppo",
    "best-fit-tuned",
    "first-fit:limit=tuned",
    "sum-of-squares:limit=tuned",
    "grand:c=1,limit=tuned",
    "jrs:backups=packed",
    "jrs",
    "grand",
    "best-fit",
]


def table() -> str:
    scales = " | ".join(f"r = {r:,}" for r in HORIZONS)
    lines = [f"| rank | policy | score | {scales} | cells over budget |", "|--:|---|" + "--:|" * 5]
    for row in standings({}):
        scores = " | ".join(f"{score:.2f}" for score in (row["score"], *row["by_r"].values()))
        lines.append(f"| {row['rank']} | `{row['policy']}` | {scores} | {row['over_budget']} |")
    return "\n".join(lines) + "\n"


def main() -> None:
    if "--rescore" in sys.argv:
        policies = {policy: score_suite(policy) for policy in POLICIES}
        write_json(REFERENCE, {"format_version": 1, "suite": SUITE, "policies": policies})
    PAGE.write_text(PAGE.read_text().partition("| rank |")[0] + table())


if __name__ == "__main__":
    main()
