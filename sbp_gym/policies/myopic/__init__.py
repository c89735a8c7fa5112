"""``myopic``, the greedy rule that places each job as if no other would ever come.

``costs`` prices each placement, and finds the cheapest ones. ``policy`` always takes the very
cheapest.
"""

from sbp_gym.policies.myopic.policy import Myopic

__all__ = ["Myopic"]
