"""Fixed suites of runs, the reference policies' scores on them, and where a new policy ranks."""

from sbp_gym.leaderboard.suite_1 import (
    HORIZONS,
    REFERENCE,
    SCENARIOS,
    SUITE,
    score_suite,
    standings,
)

__all__ = ["HORIZONS", "REFERENCE", "SCENARIOS", "SUITE", "score_suite", "standings"]
