"""The exact optimum of a small, steady scenario at one scale r.

Servers in the same configuration are interchangeable, so a cluster's *state* is its number of
servers in each configuration. Choosing a server for each arriving job is then a Markov decision
process. For example, if a server holds up to two jobs that never change, there are two states with
two jobs: one full server, or two that are half full.

- The *cut-off* is the most jobs that a state may hold, which makes the states finite. A job that
  arrives beyond it *overflows*: it gets a server to itself, which no state counts.
- A *rule* names, for each state and phase, the configuration of the server that the job joins.
- The *overspend* is the contention less what the budget allows, H − εN. The budget is kept if its
  mean is not positive.

``size`` chooses the cut-off and counts the states, and ``states`` numbers them. ``process`` scores
and improves one rule. ``search`` finds the price of contention at which the best rules just spend
the budget. docs/background/optimum.md explains the method.
"""

from sbp_gym.bound.exact.search import ExactSolution, solve_exactly
from sbp_gym.bound.exact.size import MAX_STATES, can_solve, count_states
from sbp_gym.bound.exact.states import Numbering

__all__ = ["MAX_STATES", "ExactSolution", "Numbering", "can_solve", "count_states", "solve_exactly"]
