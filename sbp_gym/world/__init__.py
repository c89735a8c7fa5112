"""A world puts a run together. It alone knows whether jobs come from a scenario or a trace."""

from sbp_gym.world.base import MeasuredStart, Start, World
from sbp_gym.world.modelled import ModelledWorld
from sbp_gym.world.recorded import RecordedWorld
from sbp_gym.world.terms import Terms

__all__ = ["MeasuredStart", "ModelledWorld", "RecordedWorld", "Start", "Terms", "World"]
