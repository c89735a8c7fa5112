"""The check that a scenario is steady, for the methods that handle neither a cycle nor moves."""

from sbp_gym.scenario import Scenario
from sbp_gym.support.errors import InputError


def is_steady(scenario: Scenario) -> bool:
    """Whether a scenario has neither a cycle nor moves."""
    return not _extras(scenario)


def check_steady(scenario: Scenario, name: str) -> None:
    """Raise an InputError if a scenario has a cycle or allows moves. ``name`` is the method's."""
    if extras := _extras(scenario):
        raise InputError(
            f"{scenario.name} {' and '.join(extras)}, and {name} is only for steady scenarios, "
            "with no cycle and no moves; the plain lower bound handles both"
        )


def _extras(scenario: Scenario) -> list[str]:
    """What keeps a scenario from being steady, in words."""
    extras = ["has a cycle"] * (scenario.period is not None)
    return extras + ["allows moves"] * bool(scenario.move_budget)
