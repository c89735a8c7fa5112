"""The built-in policies: rules that choose a server for each arriving job.

A policy tries to keep few servers active while it holds *contention*, the load above a server's
capacity, within a budget. It sees the cluster in one of two ways. *On configurations*, each job is
in one of a scenario's phases, and a server is described by its number of jobs in each phase. *On
measured load*, jobs come from a trace, and a server is described by what its jobs use.

A ``Policy`` holds only options. For each run it makes a *dispatcher*, which holds the arrays and
the compiled methods that choose servers. Every policy runs compiled in the evaluator, but for a
user's own priority function, and can also be played through ``env.step``.

Start with ``base`` for that interface, and ``registry`` for the list of policies. Then:

- ``heuristics`` has best-fit, first-fit and the other rules that ask where a job fits;
- ``jrs`` is the paper's policy, Join-Requesting-Server;
- ``index`` and ``learned`` weigh the server time that a placement adds against its contention;
- ``myopic`` does so greedily, with no help from the LP;
- ``adaptive`` estimates a scenario's rates as it runs, and ``clairvoyant`` is told the future;
- ``optimal`` plays the exact optimum of a small scenario;
- ``budget``, ``draining``, ``measured`` and ``moves`` hold parts that several policies share.
"""

from sbp_gym.policies.base import Driver, Policy
from sbp_gym.policies.heuristics.priority import PriorityPolicy
from sbp_gym.policies.heuristics.scored import ScorePolicy
from sbp_gym.policies.heuristics.selectors.best_fit import BestFit
from sbp_gym.policies.jrs import JRS, Subroutine
from sbp_gym.policies.optimal import Optimum, optimum
from sbp_gym.policies.registry import BY_NAME, DEPLOYED, ORACLES, POLICIES, PREDICTORS, make_policy
from sbp_gym.policies.users import import_policy, names_code

__all__ = [
    "BY_NAME",
    "DEPLOYED",
    "JRS",
    "ORACLES",
    "POLICIES",
    "PREDICTORS",
    "BestFit",
    "Driver",
    "Optimum",
    "Policy",
    "PriorityPolicy",
    "ScorePolicy",
    "Subroutine",
    "import_policy",
    "make_policy",
    "names_code",
    "optimum",
]
