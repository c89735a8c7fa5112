"""From a history of usage to the fleet to own. docs/background/planning.md gives the method."""

from sbp_gym.planner.api import plan
from sbp_gym.planner.result import Plan

__all__ = ["Plan", "plan"]
