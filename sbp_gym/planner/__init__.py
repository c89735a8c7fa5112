"""Finds the cheapest fleet of servers that can carry a history of usage, and each job's server.

Suppose that one job uses 7 cores by day and 1 by night, and another does the opposite. Reserving
their peaks takes two servers of 8 cores, but their histories show that one is enough. The planner
looks for such savings among many jobs, several resources and several types of server.

The main terms:

- A *fleet* is a count of servers for each type in a *catalogue*. In the code, a ``kind`` is the
  number of a type in that catalogue.
- *Overrun* is a server's load above its capacity, as a share of that capacity. A fleet's *cost* is
  its mean overrun, over time and over its servers weighted by price. The *budget* is the highest
  cost allowed. Money is always called *price*.
- A *hard* resource, such as memory, may never be exceeded. The others are *soft*.
- The *margin* is the share of extra load that the fleet must also be able to carry.
- The *back-test* assigns the jobs from one half of the history, and plays the other half.
- A job *stays* if it is there at the end, and has run for at least half of the trace. Such jobs
  are packed from their histories. A *live rule* places each of the others as it arrives.
- A *task* is one problem to solve: jobs, types of server, a budget and a margin.

Start reading at ``api.plan``, and then ``planning``, which runs the searches of one plan. From
there ``search`` chooses the fleets to try, and ``trial`` tests one of them: ``packing`` assigns the
jobs, and ``playing`` measures the result on the trace. ``pooled`` gives the lower bound, ``answer``
and ``cautions`` put the result into words, and ``price_list`` reads vendors' lists of servers.
docs/background/planning.md explains the method. A plan for Kubernetes has its own search, in
``kubernetes``.
"""

from sbp_gym.planner.api import plan
from sbp_gym.planner.result import Plan

__all__ = ["Plan", "plan"]
