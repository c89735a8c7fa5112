"""Reads the options ``actions`` and ``scenario`` of ``SBPTimeVarying-v0``."""

import numpy as np

from sbp_gym.env.actions import ALL, CANDIDATES
from sbp_gym.env.time_varying.candidate_episodes import CandidateEpisodes
from sbp_gym.env.time_varying.episodes import TabulatedEpisodes
from sbp_gym.scenario import Scenario, ScenarioLike, from_document, load_scenario
from sbp_gym.scenario.generated import RANDOM, asks_for_random, draw_scenario
from sbp_gym.support.errors import InputError
from sbp_gym.support.files import Document

EPISODES: dict[str, type[TabulatedEpisodes]] = {
    ALL: TabulatedEpisodes,
    CANDIDATES: CandidateEpisodes,
}
"""The class of the episodes for each value of the option ``actions``."""


def is_random(scenario: object, actions: str) -> bool:
    """Whether an env's ``scenario`` argument asks for a new scenario in each episode."""
    if asks_for_random(scenario) and actions == ALL:
        raise InputError(
            f'scenario="{RANDOM}" needs actions="{CANDIDATES}", since otherwise each scenario has '
            "spaces of its own"
        )
    return asks_for_random(scenario)


def first_scenario(scenario: ScenarioLike | Document, actions: str) -> Scenario:
    """Load an env's ``scenario`` argument. For "random", give one that stands in until a reset.

    In a spec that has been through JSON, a scenario is a dict.
    """
    if is_random(scenario, actions):
        return draw_scenario(np.random.default_rng(0))
    return from_document(scenario) if isinstance(scenario, dict) else load_scenario(scenario)
