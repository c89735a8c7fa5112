"""Scoring policies against the bound."""

from sbp_gym.score.comparison import Comparison
from sbp_gym.score.evaluate import compare, evaluate
from sbp_gym.score.replay import replay
from sbp_gym.score.replay_result import Replay
from sbp_gym.score.result import Result

__all__ = ["Comparison", "Replay", "Result", "compare", "evaluate", "replay"]
