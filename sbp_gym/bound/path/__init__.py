"""The path bound: a lower bound that is tighter than the LP's at a finite scale r.

Tell a policy in advance the time and the kind of every event, such as "a job arrives in phase i" or
"a job leaves from phase j", but not which job each event strikes. That list is a *path*. Knowing it
can only help the policy, so the least regret along a path, averaged over random paths, is a lower
bound on the regret of every real policy. docs/background/path-bound.md explains the method.

- ``events`` draws the paths, and ``charges`` says what a server pays along one.
- ``sweep`` turns any prices of a path's arrivals into a bound, and ``search`` finds good prices.
- ``tuning`` tightens the charges, on paths that the estimate does not use.
- ``size`` chooses the paths' length, and refuses what is too large.

Start with ``estimate``, which puts those together.
"""

from sbp_gym.bound.path.estimate import PathBound, path_bound

__all__ = ["PathBound", "path_bound"]
