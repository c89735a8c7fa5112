"""The servers: one compiled cluster behind the environments and the evaluator."""

from sbp_gym.cluster.budget import BUDGET_SLACK, Budget, Overspend, overspend_rate, overspend_step
from sbp_gym.cluster.by_configuration import ConfigurationBooks, Tables, after_move
from sbp_gym.cluster.by_load import BothBooks, LoadBooks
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
from sbp_gym.cluster.shelves import IDLE, Shelves, any_server, reshelve
from sbp_gym.cluster.simulate import Simulation, place, run, run_to_arrival, waiting_job
from sbp_gym.cluster.state import Books, Cluster, Totals, has_room, new_cluster
from sbp_gym.cluster.usage import HISTORY, LOAD_TOLERANCE, Usage
from sbp_gym.cluster.view import ClusterView, Loads

__all__ = [
    "BUDGET_SLACK",
    "HISTORY",
    "IDLE",
    "LOAD_TOLERANCE",
    "Books",
    "BothBooks",
    "Budget",
    "Change",
    "Cluster",
    "ClusterView",
    "ConfigurationBooks",
    "Dispatcher",
    "LoadBooks",
    "Loads",
    "Log",
    "LoggedChange",
    "MeasuredCluster",
    "MeasuredDispatcher",
    "MeasuredView",
    "Overspend",
    "Shelves",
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
    "overspend_rate",
    "overspend_step",
    "place",
    "reshelve",
    "run",
    "run_to_arrival",
    "waiting_job",
]
