"""Learned agents as policies. Only ``network`` and ``saved`` need the ``rl`` extra."""

from sbp_gym.agent.compiled import model_policy

__all__ = ["model_policy"]
