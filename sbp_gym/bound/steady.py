"""The check that a scenario is steady, for the methods that handle neither a cycle nor moves."""

from sbp_gym.scenario import Scenario
from sbp_gym.support.errors import InputError


def check_steady(scenario: Scenario, name: str) -> None:
    """Raise an InputError if a scenario has a cycle or allows moves. ``name`` is the method's."""
    extras = ["has a cycle"] * (scenario.period is not None)
    extras += ["allows moves"] * bool(scenario.move_budget)
    if extras:
        raise InputError(
            f"{scenario.name} {' and '.join(extras)}, and {name} is only for steady scenarios, "
            "with no cycle and no moves; lower_bound handles both"
        )
