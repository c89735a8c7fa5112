"""What is simulated: servers, phases, rates, the cost of contention and its budget."""

from sbp_gym.scenario.configurations import (
    FIT_TOLERANCE,
    MAX_CONFIGURATIONS,
    NO_ROOM,
    Configurations,
)
from sbp_gym.scenario.costs import COSTS, Cost
from sbp_gym.scenario.files import (
    ScenarioLike,
    from_document,
    list_scenarios,
    load_scenario,
    scenario_named_in,
    scenario_text,
    to_document,
    to_toml,
)
from sbp_gym.scenario.model import Phase, Scenario, jobs_through_cycle, with_cycle, with_rates
from sbp_gym.scenario.servers import ServerType

__all__ = [
    "COSTS",
    "FIT_TOLERANCE",
    "MAX_CONFIGURATIONS",
    "NO_ROOM",
    "Configurations",
    "Cost",
    "Phase",
    "Scenario",
    "ScenarioLike",
    "ServerType",
    "from_document",
    "jobs_through_cycle",
    "list_scenarios",
    "load_scenario",
    "scenario_named_in",
    "scenario_text",
    "to_document",
    "to_toml",
    "with_cycle",
    "with_rates",
]
