"""Learned agents as policies. Only ``network`` and ``saved`` need the ``rl`` extra."""

from pathlib import Path

from sbp_gym.agent.compiled import model_policy

SHIPPED = Path(__file__).parent / "shipped"

__all__ = ["SHIPPED", "model_policy"]
