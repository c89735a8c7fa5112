"""The servers: one compiled cluster behind the environments and the evaluator."""

from sbp_gym.cluster.budget import (
    BUDGET_SLACK,
    new_overspend,
    overspend_rate,
    overspend_step,
    restart_overspend,
)
from sbp_gym.cluster.meter import HISTORY, Meter, record_usage
from sbp_gym.cluster.shelves import Shelves, any_server, move
from sbp_gym.cluster.simulate import (
    Change,
    Dispatcher,
    Log,
    Simulation,
    choose,
    copy_at,
    look_across,
    observe,
    place,
    run,
    run_to_arrival,
)
from sbp_gym.cluster.state import Cluster
from sbp_gym.cluster.view import ClusterView

__all__ = [
    "BUDGET_SLACK",
    "HISTORY",
    "Change",
    "Cluster",
    "ClusterView",
    "Dispatcher",
    "Log",
    "Meter",
    "Shelves",
    "Simulation",
    "any_server",
    "choose",
    "copy_at",
    "look_across",
    "move",
    "new_overspend",
    "observe",
    "overspend_rate",
    "overspend_step",
    "place",
    "record_usage",
    "restart_overspend",
    "run",
    "run_to_arrival",
]
