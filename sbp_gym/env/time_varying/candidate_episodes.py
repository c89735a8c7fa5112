"""The episodes of ``SBPTimeVarying-v0`` with ``actions="candidates"``."""

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np
from gymnasium.spaces import Box

from sbp_gym.cluster import Totals
from sbp_gym.env.actions import CANDIDATE_COUNT, ESTIMATE
from sbp_gym.env.move_proposals import PhaseOffer
from sbp_gym.env.time_varying import candidates
from sbp_gym.env.time_varying.episodes import TabulatedEpisodes
from sbp_gym.env.time_varying.placements import draw_solved_scenario
from sbp_gym.support.arrays import Bools, Floats, Ints
from sbp_gym.support.errors import InputError
from sbp_gym.world import EpisodeSettings, ModelledWorld, World


class CandidateEpisodes(TabulatedEpisodes):
    """A batch of episodes in which an action picks one of a few placements of the waiting job."""

    rewards = (ESTIMATE, *TabulatedEpisodes.rewards)
    slots = candidates.SLOTS

    def _observer(self, now: Totals) -> candidates.CandidateObserver:
        return candidates.CandidateObserver.of(self._observed, self.world.r, now, self.world.aim)

    def _spaces(self) -> tuple[Box, int]:
        return candidates.space(), CANDIDATE_COUNT

    def masks(self) -> Bools:
        return np.ones((len(self.batch.episodes), CANDIDATE_COUNT), bool)

    def action_for(self, configuration: int) -> int:
        observers = cast(candidates.CandidateObserver, self.batch.observers)
        listed = observers.costs.rows[0][observers.listed[0]]
        if configuration not in listed:
            raise InputError(
                "the chosen server is not among the candidates; a policy that may choose any "
                'server needs an env with actions="all"'
            )
        return int((listed == configuration).argmax())


Draw = Callable[[np.random.Generator], CandidateEpisodes]
"""A function that draws a scenario, and makes a batch of one episode on it."""


def drawing(r: float, settings: EpisodeSettings, offer: PhaseOffer | None) -> Draw:
    """The function that makes each episode of an env on random scenarios. It can be pickled."""
    return partial(_drawn, r, settings, offer)


def _drawn(
    r: float, settings: EpisodeSettings, offer: PhaseOffer | None, rng: np.random.Generator
) -> CandidateEpisodes:
    return CandidateEpisodes(1, ModelledWorld(draw_solved_scenario(rng), r), *settings, offer)


class RandomEpisodes(CandidateEpisodes):
    """A batch of episodes, each of which draws a new scenario whenever it is reset.

    Different scenarios' arrays cannot be stacked. So each episode is a batch of one, and they are
    stepped in turn. This object's own batch is made for a stand-in ``world``, and is never run. It
    only gathers the episodes' outcomes.
    """

    def __init__(
        self, count: int, world: World, settings: EpisodeSettings, offer: PhaseOffer | None
    ) -> None:
        super().__init__(count, world, *settings, offer)
        self._draw = drawing(world.r, settings, offer)
        self._parts: dict[int, CandidateEpisodes] = {}

    def reset(
        self, index: int, rng: np.random.Generator, observations: Floats, masks: Ints
    ) -> None:
        part = self._parts[index] = self._draw(rng)
        part.reset(0, rng, observations[index : index + 1], masks[index : index + 1])
        self.batch.outcomes[index] = part.batch.outcomes[0]
        self.resets += 1

    def step(self, first: int, end: int, actions: Ints, observations: Floats, masks: Ints) -> None:
        for index in range(first, end):
            part = self._parts[index]
            observations[index], masks[index], outcome = part.step_alone(int(actions[index]))
            self.batch.outcomes[index] = outcome

    def observe(self, observations: Floats, masks: Ints) -> None:
        for index, part in self._parts.items():
            part.observe(observations[index : index + 1], masks[index : index + 1])
