"""Stochastic bin packing with time-varying item sizes.

docs/reference/api.md lists the public interface. Sub-packages are private, and load on first use
so that importing the package only registers the environments.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

from sbp_gym.support.forks import watch_for_forks as _watch_for_forks
from sbp_gym.support.moved import keep_old_names_importable as _keep_old_names_importable

if TYPE_CHECKING:
    from sbp_gym.agent import load_agent
    from sbp_gym.bound import Bound, PathBound, lower_bound, path_bound
    from sbp_gym.cluster import ClusterView, MeasuredView
    from sbp_gym.env import SBPEnv, SBPMeasuredEnv, SBPMeasuredVectorEnv, SBPVectorEnv
    from sbp_gym.ingest.fitting import fit_trace
    from sbp_gym.ingest.reader import read_trace
    from sbp_gym.planner import Plan, plan
    from sbp_gym.policies import (
        JRS,
        Optimum,
        Policy,
        PriorityPolicy,
        ScorePolicy,
        Subroutine,
        make_policy,
        optimum,
    )
    from sbp_gym.scenario import Phase, Scenario, ServerType, list_scenarios, load_scenario
    from sbp_gym.score import Comparison, Replay, Result, compare, evaluate, replay
    from sbp_gym.support.errors import InputError, SolverError
    from sbp_gym.sweep import run_sweep
    from sbp_gym.trace import Trace, record_trace
    from sbp_gym.trace.fit import Fit
    from sbp_gym.training.ppo import SB3CandidatePolicy as SB3CandidatePolicy
    from sbp_gym.training.ppo import SB3MeasuredVecEnv as SB3MeasuredVecEnv
    from sbp_gym.training.ppo import SB3VecEnv as SB3VecEnv
    from sbp_gym.training.ppo import train_agent as train_agent
    from sbp_gym.training.regression import train_measured_agent

__version__ = "0.4.0"
__all__ = [
    "JRS",
    "Bound",
    "ClusterView",
    "Comparison",
    "Fit",
    "InputError",
    "MeasuredView",
    "Optimum",
    "PathBound",
    "Phase",
    "Plan",
    "Policy",
    "PriorityPolicy",
    "Replay",
    "Result",
    "SBPEnv",
    "SBPMeasuredEnv",
    "SBPMeasuredVectorEnv",
    "SBPVectorEnv",
    "Scenario",
    "ScorePolicy",
    "ServerType",
    "SolverError",
    "Subroutine",
    "Trace",
    "compare",
    "evaluate",
    "fit_trace",
    "list_scenarios",
    "load_agent",
    "load_scenario",
    "lower_bound",
    "make_policy",
    "optimum",
    "path_bound",
    "plan",
    "read_trace",
    "record_trace",
    "replay",
    "run_sweep",
    "train_measured_agent",
]

# These need an extra, so ``from sbp_gym import *`` leaves them out.
_OPTIONAL = dict.fromkeys(
    ["SB3CandidatePolicy", "SB3MeasuredVecEnv", "SB3VecEnv", "train_agent"], "training.ppo"
)
# In the order of the data flow, so that a name loads nothing downstream of itself.
_LAYERS = (
    "support.errors",
    "scenario",
    "bound",
    "trace",
    "cluster",
    "policies",
    "env",
    "agent",
    "planner",
    "score",
    "trace.fit",
    "ingest.fitting",
    "ingest.reader",
    "training.regression",
    "sweep",
)


def __getattr__(name: str) -> Any:
    for layer in _LAYERS if name in __all__ else [_OPTIONAL[name]] if name in _OPTIONAL else []:
        module = import_module(f"{__name__}.{layer}")
        if hasattr(module, name):
            globals()[name] = getattr(module, name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


_watch_for_forks()
_keep_old_names_importable()
gymnasium.register(
    "SBPTimeVarying-v0",
    entry_point="sbp_gym:SBPEnv",
    vector_entry_point="sbp_gym:SBPVectorEnv",
)
gymnasium.register(
    "SBPMeasured-v0",
    entry_point="sbp_gym:SBPMeasuredEnv",
    vector_entry_point="sbp_gym:SBPMeasuredVectorEnv",
)
gymnasium.register(
    "SBPMeasured-v1",
    entry_point="sbp_gym.env.measured.v1:SBPMeasuredEnvV1",
    vector_entry_point="sbp_gym.env.measured.v1:SBPMeasuredVectorEnvV1",
)
