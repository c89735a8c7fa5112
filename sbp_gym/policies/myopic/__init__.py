"""``myopic``, the greedy rule that places each job as if no other would ever come.

``costs`` prices each placement, and ``policy`` always takes the cheapest. The environment's option
``actions="candidates"`` orders its placements by the same costs.
"""

from sbp_gym.policies.myopic.policy import Myopic

__all__ = ["Myopic"]
