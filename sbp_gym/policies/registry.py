"""Policies by name, with options after a colon."""

import inspect
from collections.abc import Callable
from contextlib import suppress

from sbp_gym.errors import InputError, check_choice
from sbp_gym.policies.base import Policy
from sbp_gym.policies.first_fit import FirstFit
from sbp_gym.policies.grand import Grand
from sbp_gym.policies.index import Index
from sbp_gym.policies.jrs import JRS
from sbp_gym.policies.limit import TUNED
from sbp_gym.policies.ranked import BestFit
from sbp_gym.policies.sum_of_squares import SumOfSquares

POLICIES: dict[str, Callable[..., Policy]] = {
    "index": Index,
    "jrs": JRS,
    "grand": Grand,
    "best-fit": BestFit,
    "best-fit-tuned": lambda: BestFit(TUNED),
    "first-fit": FirstFit,
    "sum-of-squares": SumOfSquares,
}


def make_policy(spec: str) -> Policy:
    """The built-in policy for a text such as "best-fit" or "grand:a=0.1,limit=tuned"."""
    name, _, text = str(spec).partition(":")
    factory = POLICIES[check_choice("policy", name.strip(), POLICIES)]
    try:
        options: dict[str, float | str] = {}
        for item in text.split(",") if text else []:
            key, equals, value = map(str.strip, item.partition("="))
            if not equals:
                raise InputError(f"write options as name=value, not {item!r}")
            key = check_choice(
                "option", key.replace("-", "_"), inspect.signature(factory).parameters
            )
            if key in options:
                raise InputError(f"{key} is given twice")
            options[key] = _value(value)
        policy = factory(**options)
    except InputError as error:
        raise InputError(f"policy {spec}: {error}") from None
    policy.name = spec
    return policy


def _value(text: str) -> float | str:
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return text
