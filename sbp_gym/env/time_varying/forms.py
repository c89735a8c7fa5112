"""Reads the options ``actions`` and ``scenario`` of ``SBPTimeVarying-v0``."""

from functools import partial

import numpy as np

from sbp_gym.env.actions import ALL, CANDIDATES
from sbp_gym.env.move_proposals import PhaseOffer
from sbp_gym.env.time_varying.candidate_episodes import CandidateEpisodes, Draw
from sbp_gym.env.time_varying.episodes import TabulatedEpisodes
from sbp_gym.env.time_varying.placements import draw_solved_scenario
from sbp_gym.scenario import Scenario, ScenarioLike, from_document, load_scenario
from sbp_gym.scenario.generated import RANDOM, asks_for_random, draw_scenario
from sbp_gym.support.errors import InputError
from sbp_gym.support.files import Document
from sbp_gym.world import EpisodeSettings, ModelledWorld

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


def drawing(r: float, settings: EpisodeSettings, offer: PhaseOffer | None) -> Draw:
    """The function that makes each episode of an env on random scenarios. It can be pickled."""
    return partial(_drawn, r, settings, offer)


def _drawn(
    r: float, settings: EpisodeSettings, offer: PhaseOffer | None, rng: np.random.Generator
) -> CandidateEpisodes:
    return CandidateEpisodes(1, ModelledWorld(draw_solved_scenario(rng), r), *settings, offer)
