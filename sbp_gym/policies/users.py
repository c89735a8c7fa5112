"""A user's own policy, named as ``module:attribute``."""

import re
from functools import reduce
from importlib import import_module
from typing import Any

from sbp_gym.errors import InputError, suggest
from sbp_gym.policies.registry import BY_NAME


def names_code(spec: str) -> bool:
    """Whether using this policy would import a module."""
    shaped = re.fullmatch(r"(\w+(?:\.\w+)*):\w+(\.\w+)*", spec)
    return shaped is not None and shaped[1] not in BY_NAME


def import_policy(spec: str) -> Any:
    """The named object; or, if that is a class, an instance of it."""
    name, _, attribute = spec.partition(":")
    try:
        module = import_module(name)
    except ModuleNotFoundError as error:
        hint = "; leave out the .py" if name.endswith(".py") else ""
        raise InputError(f"policy {spec}: {error}{hint}") from None
    try:
        policy = reduce(getattr, attribute.split("."), module)
    except AttributeError:
        hint = suggest(attribute, (known for known in dir(module) if not known.startswith("_")))
        raise InputError(f"policy {spec}: {name} has no {attribute}; {hint}") from None
    return policy() if isinstance(policy, type) else policy
