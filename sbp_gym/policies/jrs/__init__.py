"""Join-Requesting-Server (Hong, Xie and Wang)."""

from sbp_gym.policies.jrs.policy import JRS
from sbp_gym.policies.jrs.subroutine import Subroutine

__all__ = ["JRS", "Subroutine"]
