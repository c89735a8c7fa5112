"""The simulated servers: one compiled cluster behind the environments and the evaluator.

The cluster applies a workload's events, stops whenever a job needs a server, and integrates over
time what the servers cost. Each event takes constant time, however large the cluster is.

- The *accounting* works out what an event does to a server's cost: from the server's configuration
  in a scenario, or from its measured load on a trace.
- The *totals* are sums over the servers. The *rent* is the active servers' total price.
- A *listener* is told of each event. A *dispatcher* is a compiled policy: a listener that also
  chooses servers.
- In a *move*, a running job is *lifted* off its server, its *home*, and is placed again.
- A *view* is the read-only face of a cluster that users' policies see.

Start with ``simulate``, the event loop, and then ``state``.
"""

from sbp_gym.cluster.budget import (
    BUDGET_SLACK,
    USUAL_TOLERANCE,
    Budget,
    Overspend,
    overspend_rate,
    overspend_step,
)
from sbp_gym.cluster.by_configuration import ConfigurationAccounting, Tables, after_move
from sbp_gym.cluster.by_load import DualAccounting, LoadAccounting
from sbp_gym.cluster.groups import IDLE, ServerGroups, any_server, regroup
from sbp_gym.cluster.listeners import (
    Change,
    Dispatcher,
    Log,
    LoggedChange,
    MeasuredCluster,
    MeasuredDispatcher,
    TabulatedCluster,
    TabulatedDispatcher,
    choose,
    observe,
)
from sbp_gym.cluster.measured_view import MeasuredView
from sbp_gym.cluster.simulate import Runner, Simulation, place, run_to_decision, waiting_job
from sbp_gym.cluster.state import Accounting, Cluster, Totals, has_room, new_cluster, open_server
from sbp_gym.cluster.usage import HISTORY, LOAD_TOLERANCE, Usage
from sbp_gym.cluster.view import ClusterView, Loads

__all__ = [
    "BUDGET_SLACK",
    "HISTORY",
    "IDLE",
    "LOAD_TOLERANCE",
    "USUAL_TOLERANCE",
    "Accounting",
    "Budget",
    "Change",
    "Cluster",
    "ClusterView",
    "ConfigurationAccounting",
    "Dispatcher",
    "DualAccounting",
    "LoadAccounting",
    "Loads",
    "Log",
    "LoggedChange",
    "MeasuredCluster",
    "MeasuredDispatcher",
    "MeasuredView",
    "Overspend",
    "Runner",
    "ServerGroups",
    "Simulation",
    "Tables",
    "TabulatedCluster",
    "TabulatedDispatcher",
    "Totals",
    "Usage",
    "after_move",
    "any_server",
    "choose",
    "has_room",
    "new_cluster",
    "observe",
    "open_server",
    "overspend_rate",
    "overspend_step",
    "place",
    "regroup",
    "run_to_decision",
    "waiting_job",
]
