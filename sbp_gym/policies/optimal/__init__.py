"""``optimum``: the best that any policy can do on a small scenario, and a policy that does it.

``bound.exact`` solves the problem. ``policy`` plays its solution, and ``result`` is what users get.
"""

from sbp_gym.policies.optimal.result import Optimum, optimum

__all__ = ["Optimum", "optimum"]
