"""A lower bound on the servers that any policy needs, against which policies are scored.

No policy that keeps a scenario's budget on contention can average fewer active servers, or a lower
total price, than the value of a linear program (LP). This package solves that LP.

- The *occupancy* x is the optimum's mean number of servers in each configuration.
- *Prices* are the LP's dual variables: v for each configuration (its *value*), p for a job of each
  phase, η for the budget, and γ for a move.
- *Rent* is a server's own price per unit time, so called to tell it from those.
- *Regret* is what a choice wastes at those prices: ρ for holding a server in a configuration, σ for
  placing a job on it, and τ for lifting one off to move it.

Start with ``problem``, which states the LP, and then ``solve``. ``load`` is a separate and simpler
bound, for traces. ``exact`` finds what the best policy really needs, if the scenario is small.
``path`` gives a bound for one scale r, which is tighter than the LP's.
"""

from sbp_gym.bound.linear import Equations
from sbp_gym.bound.path import PathBound, path_bound
from sbp_gym.bound.problem import server_generator
from sbp_gym.bound.result import Bound
from sbp_gym.bound.solve import lower_bound

__all__ = ["Bound", "Equations", "PathBound", "lower_bound", "path_bound", "server_generator"]
