"""The LP lower bound on the servers' total price, its prices and the regret tables."""

from sbp_gym.bound.linear import Equations
from sbp_gym.bound.problem import server_generator
from sbp_gym.bound.result import Bound
from sbp_gym.bound.solve import lower_bound

__all__ = ["Bound", "Equations", "lower_bound", "server_generator"]
