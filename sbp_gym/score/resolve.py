"""Turning whatever a user gives as a policy, such as a name or a model, into one that can run."""

import inspect
import os
import sys
from collections.abc import Callable, Container, Iterable, Mapping
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from sbp_gym.agent import SHIPPED_NAMES, generalist, holds_an_agent, load_agent, model_policy
from sbp_gym.agent.foreign import is_onnx_file, module_policy, onnx_policy
from sbp_gym.agent.spaces import MisfitError, measured_spaces_named_by
from sbp_gym.env.single import Info
from sbp_gym.policies import BY_NAME, Policy, import_policy, learned, make_policy, names_code
from sbp_gym.scenario import Scenario
from sbp_gym.support.errors import InputError, check_choice
from sbp_gym.support.files import PathLike
from sbp_gym.support.wording import option

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm
    from torch import nn

PythonPolicy = Callable[[Any, Info], Any]
"""A policy written in plain Python: a callable from (observation, info) to an action.

It may have the method ``reset``, and the attributes ``measured``, ``moves``, ``env_id`` and
``actions``.
"""
PolicyLike = object
"""Anything that is accepted as a policy.

That is a name, an agent's folder, a Policy, a Stable-Baselines3 model, a torch module, an ONNX
file, or a PythonPolicy.
"""
_PRIORITY_ARGUMENTS = ("demand", "free"), ("item", "bins")
"""The usual names of a priority function's arguments: ours, and those of classical bin packing."""


def wants_measurements(policy: PythonPolicy) -> bool:
    """Whether a policy sets ``measured = True``, and so sees measured load in place of phases."""
    return getattr(policy, "measured", False) is True


def wants_moves(policy: PythonPolicy) -> bool:
    """Whether a policy sets ``moves = True``, and so asks to be offered running jobs to move."""
    return getattr(policy, "moves", False) is True


def is_agent_folder(policy: object, within: Path = Path()) -> bool:
    """Whether a policy is given as a path, and not by name. A built-in name wins over a folder.

    The exception is an agent's folder that is called "generalist", as one could be before that name
    was built in. A relative path is looked for in the folder ``within``.
    """
    if isinstance(policy, str) and policy == generalist.NAME:
        return holds_an_agent(within / policy)
    if isinstance(policy, str) and policy.partition(":")[0].strip() not in (*BY_NAME, "ppo"):
        return os.path.isdir(within / policy) or os.sep in policy  # noqa: PTH112 (Path's can raise)
    return isinstance(policy, os.PathLike)


def for_scenario(policy: str, scenario: str) -> str:
    """Fill in ``{scenario}`` in a policy's name, to give each scenario or trace its own agent."""
    return policy.replace("{scenario}", Path(scenario).stem)


def takes_measured_env(policy: PythonPolicy) -> bool:
    """Whether a policy's ``env_id`` says that it acts on a measured env's observations."""
    return measured_spaces_named_by(policy) is not None


def resolve(policy: PolicyLike, scenario: Scenario | None) -> Policy | PythonPolicy:
    """Load or build the policy that a name, path, model or callable stands for.

    If ``scenario`` is None, an agent that was made for a scenario's phases raises InputError.
    """
    if isinstance(policy, str | os.PathLike) and str(policy).endswith(".zip"):
        raise InputError(
            f"{policy}: loading a Stable-Baselines3 file runs code from it, so load it yourself "
            "and give the model; on the command line, as module:attribute"
        )
    if is_onnx_file(policy):
        return onnx_policy(cast(PathLike, policy), scenario)
    if is_agent_folder(policy) and learned.is_saved_in(cast(PathLike, policy)):
        return learned.saved(cast(PathLike, policy))
    if (isinstance(policy, str) and policy in SHIPPED_NAMES) or is_agent_folder(policy):
        return load_agent(cast(PathLike, policy), _needed(scenario, policy))
    if isinstance(policy, str):
        if not names_code(policy):
            check_choice("policy", policy.partition(":")[0].strip(), [*BY_NAME, *SHIPPED_NAMES])
            return make_policy(policy)
        policy = import_policy(policy)
    if isinstance(policy, Policy):
        return policy
    if hasattr(policy, "get_vec_normalize_env"):
        return model_policy(cast("BaseAlgorithm", policy), scenario)
    if hasattr(policy, "set_training_mode"):
        raise InputError("give the Stable-Baselines3 model itself, not its .policy")
    if "torch" in sys.modules and isinstance(policy, sys.modules["torch"].nn.Module):
        return _from_module(policy, scenario)
    if isinstance(policy, type) or not callable(policy):
        raise InputError(
            f"a policy is a name, a model or a callable on (observation, info), not {policy!r}"
        )
    if not _takes_two(policy):
        raise InputError(f"{policy!r} must take the two arguments (observation, info)")
    if tuple(inspect.signature(policy).parameters)[:2] in _PRIORITY_ARGUMENTS:
        name = name_of(policy)
        raise InputError(f"{name} is a priority function, so give sbp_gym.PriorityPolicy({name})")
    return policy


def _takes_two(function: Callable[..., object]) -> bool:
    """Whether a function can be called with the two arguments (observation, info)."""
    try:
        inspect.signature(function).bind("observation", "info")
    except TypeError:
        return False
    return True


def _from_module(module: "nn.Module", scenario: Scenario | None) -> Policy | PythonPolicy:
    """Make a policy of a torch module that scores actions, or else use it as a plain callable."""
    try:
        return module_policy(module, scenario)
    except MisfitError:
        if _takes_two(module.forward):
            return module
        raise


def _needed(scenario: Scenario | None, policy: PolicyLike) -> Scenario:
    """Return the scenario that a policy needs, or raise InputError if there is none."""
    if scenario is None:
        raise needs_a_scenario(name_of(policy))
    return scenario


def needs_a_scenario(label: str) -> InputError:
    """The error for a policy that works on phases, where no scenario was given."""
    return InputError(
        f"{label} works on a scenario's phases: fit one, and give it as {option('scenario')}. "
        "A policy of your own needs none if it sets measured = True"
    )


def name_of(policy: PolicyLike) -> str:
    """A policy's default label: its text or path, its ``name``, or its function or class name."""
    if isinstance(policy, str | os.PathLike):
        return str(policy)
    return str(getattr(policy, "name", getattr(policy, "__name__", type(policy).__name__)))


def labelled(policies: object) -> list[tuple[str, PolicyLike]]:
    """Return (label, policy) pairs for one policy, a list of them, or a dict of them by label.

    A label that is repeated gets a number, as in "jrs (2)".
    """
    if isinstance(policies, Mapping):
        pairs = [(str(label), policy) for label, policy in policies.items()]
    else:
        if isinstance(policies, str) or not isinstance(policies, Iterable):
            policies = [policies]
        pairs = [(name_of(policy), policy) for policy in policies]
    if not pairs:
        raise InputError("give at least one policy")
    distinct: dict[str, PolicyLike] = {}
    for label, policy in pairs:
        distinct[distinct_label(label, distinct)] = policy
    return list(distinct.items())


def distinct_label(label: str, taken: Container[str]) -> str:
    """Return the label, with a number such as " (2)" added if it is already taken."""
    numbered = (f"{label} ({number})" if number > 1 else label for number in count(1))
    return next(name for name in numbered if name not in taken)
