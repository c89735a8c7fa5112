"""Which environment a network is for, going by its inputs and its outputs."""

from typing import NamedTuple

from gymnasium.spaces import Box

from sbp_gym.env import measured, measured_v1
from sbp_gym.env.observers import candidates, occupancy, ranked
from sbp_gym.errors import InputError
from sbp_gym.scenario import Scenario


class MisfitError(InputError):
    """An agent was made for another scenario, or for no environment of ours."""


class Spaces(NamedTuple):
    """An environment's. ``label`` names it in messages.

    ``steady`` is true if the scenario has a cycle or moves, and these spaces leave their slots out.
    """

    env_id: str
    label: str
    observation: Box
    actions: int
    steady: bool = False

    @classmethod
    def of(cls, scenario: Scenario) -> "Spaces":
        actions = len(scenario.configurations)
        return cls("SBPTimeVarying-v0", scenario.name, occupancy.space(scenario), actions)

    @property
    def slots(self) -> int:
        return self.observation.shape[0]

    @property
    def is_measured(self) -> bool:
        return self.env_id in (measured.ENV_ID, measured_v1.ENV_ID)


MEASURED = Spaces(measured.ENV_ID, measured.ENV_ID, candidates.space(), candidates.ACTIONS)
MEASURED_V1 = Spaces(measured_v1.ENV_ID, measured_v1.ENV_ID, ranked.space(), candidates.ACTIONS)


def possible_spaces(scenario: Scenario | None) -> list[Spaces]:
    if scenario is None:
        return [MEASURED, MEASURED_V1]
    own, steady = Spaces.of(scenario), Spaces.of(scenario.steady)._replace(steady=True)
    of_scenario = [own] if own.slots == steady.slots else [own, steady]
    return [*of_scenario, MEASURED, MEASURED_V1]


def spaces_for(name: str, slots: int, actions: int, scenario: Scenario | None) -> Spaces:
    possible = possible_spaces(scenario)
    for spaces in possible:
        if (slots, actions) == (spaces.slots, spaces.actions):
            return spaces
    needed = possible[0]
    hint = "; if it was made for a scenario, give that" * (scenario is None)
    raise MisfitError(
        f"{name} has {slots} observation slots and {actions} actions, "
        f"but {needed.label} needs {needed.slots} and {needed.actions}{hint}"
    )
