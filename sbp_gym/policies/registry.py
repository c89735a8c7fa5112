"""Policies by name, with options after a colon."""

import inspect
from collections.abc import Callable
from contextlib import suppress

from sbp_gym.errors import InputError, check_choice
from sbp_gym.files import blame
from sbp_gym.policies.adaptive import Adaptive
from sbp_gym.policies.base import Policy
from sbp_gym.policies.first_fit import FirstFit
from sbp_gym.policies.grand import Grand
from sbp_gym.policies.index import Index
from sbp_gym.policies.jrs import JRS
from sbp_gym.policies.knob import TUNED
from sbp_gym.policies.measured import predictors
from sbp_gym.policies.ranked import BestFit
from sbp_gym.policies.sum_of_squares import SumOfSquares

POLICIES: dict[str, Callable[..., Policy]] = {
    "index": Index,
    "jrs": JRS,
    "grand": Grand,
    "best-fit": BestFit,
    "best-fit-tuned": lambda limit=TUNED: BestFit(limit),
    "first-fit": FirstFit,
    "sum-of-squares": SumOfSquares,
}
"""The reference policies."""
PREDICTORS: dict[str, Callable[..., Policy]] = {
    "reserve": predictors.reserve,
    "limit-fraction": predictors.limit_fraction,
    "percentile": predictors.percentile,
    "n-sigma": predictors.n_sigma,
    "max-predictor": predictors.max_predictor,
}
"""Those that need a trace."""
BY_NAME: dict[str, Callable[..., Policy]] = {
    **POLICIES,
    **PREDICTORS,
    "adaptive-index": lambda: Adaptive(Index()),
    "adaptive-jrs": lambda: Adaptive(JRS()),
}


def make_policy(spec: str) -> Policy:
    """The built-in policy for a text such as "best-fit" or "grand:a=0.1,limit=tuned"."""
    name, _, text = str(spec).partition(":")
    factory = BY_NAME[check_choice("policy", name.strip(), BY_NAME)]
    with blame(f"policy {spec}"):
        policy = factory(**parse_options(text, factory))
    policy.name = spec
    return policy


def parse_options(text: str, factory: Callable[..., object]) -> dict[str, float | str]:
    """From "name=value,name=value" to arguments that ``factory`` accepts."""
    options: dict[str, float | str] = {}
    for item in text.split(",") if text else []:
        key, equals, value = map(str.strip, item.partition("="))
        if not equals:
            raise InputError(f"write options as name=value, not {item!r}")
        key = check_choice("option", key.replace("-", "_"), inspect.signature(factory).parameters)
        if key in options:
            raise InputError(f"{key} is given twice")
        options[key] = _value(value)
    return options


def _value(text: str) -> float | str:
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return text
