"""``SBPTimeVarying-v0``, singly and as a native vector env."""

from sbp_gym.env.single import SBPEnv
from sbp_gym.env.vector import SBPVectorEnv

__all__ = ["SBPEnv", "SBPVectorEnv"]
