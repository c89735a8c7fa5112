"""Scoring policies against the bound."""

from sbp_gym.score.evaluate import compare, evaluate
from sbp_gym.score.replay import Replay, replay
from sbp_gym.score.result import Comparison, Result

__all__ = ["Comparison", "Replay", "Result", "compare", "evaluate", "replay"]
