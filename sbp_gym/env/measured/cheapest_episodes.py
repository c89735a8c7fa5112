"""The episodes of ``SBPMeasured-v1`` with ``actions="candidates"``."""

from typing import Any, cast

import numpy as np
from gymnasium.spaces import Box

from sbp_gym.cluster import MeasuredCluster
from sbp_gym.cluster.decisions import NOBODY
from sbp_gym.env.actions import CANDIDATE_COUNT, ESTIMATE, candidate_reward
from sbp_gym.env.measured import cheapest_observer
from sbp_gym.env.measured.cheapest import CheapestPlacements
from sbp_gym.env.measured.cheapest_observer import USUAL_COST, CheapestObserver
from sbp_gym.env.measured.prices import PriceFeedback
from sbp_gym.env.measured.v1_episodes import HindsightEpisodes
from sbp_gym.env.stepping import Reward
from sbp_gym.support.arrays import Bools, Floats, Ints
from sbp_gym.support.errors import check_number
from sbp_gym.world import MeasuredStart


class CheapestEpisodes(HindsightEpisodes):
    """A batch of episodes in which an action picks one of the waiting job's cheapest placements."""

    slots = cheapest_observer.SLOTS
    rewards = (ESTIMATE, *HindsightEpisodes.rewards)
    action_count = CANDIDATE_COUNT
    first_listed_action = 0

    def _space(self) -> Box:
        return cheapest_observer.space()

    def _weights(self, reward: str) -> Reward:
        return Reward() if reward == ESTIMATE else super()._weights(reward)

    def _observer(self, cluster: MeasuredCluster, start: MeasuredStart | None) -> CheapestObserver:
        if not isinstance(self._price_options.contention, str):
            check_number("contention_price", self._price_options.contention, positive=True)
        return CheapestObserver.of(start or self._placeholder_start(cluster), self._price_options)

    @property
    def _cheapest(self) -> CheapestPlacements:
        """The lists of all the episodes. Each array has a row for each episode."""
        return cast(CheapestObserver, self.batch.observers).cheapest

    @property
    def _candidates(self) -> Ints:
        return self._cheapest.servers

    @property
    def _feedback(self) -> PriceFeedback:
        return self._cheapest.prices

    def _warm_up_time(self, index: int) -> float:
        """Zero, so that the agent fills an empty cluster itself, as it must when it is scored."""
        return 0.0

    def masks(self) -> Bools:
        return np.ones(self._candidates.shape, bool)

    def action_for(self, index: int, place: int) -> int:
        """The action for this place in the list. For NOBODY it opens a server, or else is 0."""
        return int((self._candidates[index] == NOBODY).argmax()) if place == NOBODY else place

    def step(self, first: int, end: int, actions: Ints, observations: Floats, masks: Ints) -> None:
        if self.reward == ESTIMATE:
            self._charge(np.arange(first, end), actions[first:end])
        super().step(first, end, actions, observations, masks)

    def step_alone(self, action: int) -> tuple[Floats, Ints, tuple[Any, ...]]:
        if self.reward == ESTIMATE:
            self._charge(0, action)
        return super().step_alone(action)

    def _charge(self, episodes: Ints | int, actions: Ints | int) -> None:
        """Charge some episodes for the estimated costs of the actions that they are about to take.

        Most of a cost is the job's, wherever it goes. So only the part above the first candidate's
        is charged.
        """
        costs = self._cheapest.costs
        rewards = candidate_reward(costs[episodes, actions], costs[episodes, 0], USUAL_COST)
        self.batch.episodes["charge"][episodes] = -rewards
