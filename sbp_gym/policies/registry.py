"""The built-in policies by name, and the parsing of options such as ``grand:a=0.1``."""

import inspect
from collections.abc import Callable
from contextlib import suppress

from sbp_gym.policies import learned
from sbp_gym.policies.adaptive import Adaptive
from sbp_gym.policies.base import Policy
from sbp_gym.policies.budget import TUNED
from sbp_gym.policies.clairvoyant import Clairvoyant
from sbp_gym.policies.heuristics.predictors.chance import Chance
from sbp_gym.policies.heuristics.predictors.peak import MaxPredictor, NSigma, Percentile
from sbp_gym.policies.heuristics.predictors.requests import LimitFraction, Reserve
from sbp_gym.policies.heuristics.selectors.autoscaler import Autoscaler
from sbp_gym.policies.heuristics.selectors.best_fit import BestFit
from sbp_gym.policies.heuristics.selectors.emptiest import Koordinator, Kubernetes, Nova
from sbp_gym.policies.heuristics.selectors.first_fit import FirstFit
from sbp_gym.policies.heuristics.selectors.grand import Grand
from sbp_gym.policies.heuristics.selectors.sum_of_squares import SumOfSquares
from sbp_gym.policies.heuristics.selectors.trimaran import Trimaran
from sbp_gym.policies.index import Index
from sbp_gym.policies.jrs import JRS
from sbp_gym.policies.moves.cloudsim import CloudSimRegression, CloudSimThreshold
from sbp_gym.policies.moves.thresholds import BestFitMoving
from sbp_gym.policies.myopic import Myopic
from sbp_gym.support.errors import InputError, check_choice
from sbp_gym.support.files import blame

POLICIES: dict[str, Callable[..., Policy]] = {
    "index": Index,
    "jrs": JRS,
    "grand": Grand,
    "best-fit": BestFit,
    "best-fit-tuned": lambda limit=TUNED: BestFit(limit),
    "first-fit": FirstFit,
    "sum-of-squares": SumOfSquares,
}
"""The reference policies by name. Each runs on scenarios as well as on traces."""
PREDICTORS: dict[str, Callable[..., Policy]] = {
    "reserve": Reserve,
    "limit-fraction": LimitFraction,
    "percentile": Percentile,
    "n-sigma": NSigma,
    "max-predictor": MaxPredictor,
}
"""The policies that run best-fit on a prediction of each server's peak. They need a trace."""
DEPLOYED: dict[str, Callable[..., Policy]] = {
    "kubernetes": Kubernetes,
    "most-allocated": Reserve,
    "trimaran": Trimaran,
    "koordinator": Koordinator,
    "nova": Nova,
    "chance": Chance,
}
"""The schedulers that operators run today, at their real defaults. They need a trace."""
CONSOLIDATING: dict[str, Callable[..., Policy]] = {
    "cloudsim-thr": CloudSimThreshold,
    "cloudsim-lr": CloudSimRegression,
}
"""CloudSim's policies, which move running jobs between servers. They need a trace."""
ORACLES: dict[str, Callable[..., Policy]] = {"clairvoyant": Clairvoyant}
"""The policies that are always told the future. They need a trace."""
BY_NAME: dict[str, Callable[..., Policy]] = {
    **POLICIES,
    **PREDICTORS,
    **DEPLOYED,
    **CONSOLIDATING,
    **ORACLES,
    "learned": learned.shipped,
    "myopic": Myopic,
    "autoscaler": Autoscaler,
    "best-fit-moving": BestFitMoving,
    "adaptive-index": lambda: Adaptive(Index()),
    "adaptive-jrs": lambda: Adaptive(JRS()),
}
"""Every name that ``make_policy`` accepts, with the function that makes its policy."""
SHIPPED_NAMES = "ppo", "generalist"
"""The names of the shipped agents for scenarios. ``load_agent`` loads them from their files."""


def make_policy(spec: str) -> Policy:
    """Make a built-in policy from its name and options.

    Args:
        spec: the name, and any options after a colon. docs/reference/policies.md lists them.

    Examples:
        >>> import sbp_gym
        >>> sbp_gym.make_policy("grand:a=0.1,limit=tuned")
        <policy grand:a=0.1,limit=tuned>
    """
    name, _, text = str(spec).partition(":")
    if name.strip() in SHIPPED_NAMES:
        raise InputError(f"{name} is a trained agent, so get it from load_agent")
    factory = BY_NAME[check_choice("policy", name.strip(), BY_NAME)]
    with blame(f"policy {spec}"):
        policy = factory(**parse_options(text, factory))
    policy.name = spec
    return policy


def parse_options(text: str, factory: Callable[..., object]) -> dict[str, float | str]:
    """Parse "name=value,name=value" into keyword arguments that ``factory`` accepts."""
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
    """An option's text as an int or a float if it is one, and otherwise unchanged."""
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return text
