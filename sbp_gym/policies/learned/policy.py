"""The policies that saved agents for measured load play as, one for each format of file."""

from typing import NoReturn

from sbp_gym.cluster import MeasuredDispatcher
from sbp_gym.policies.base import CalibrationRange, Policy
from sbp_gym.policies.budget import TUNED, check_setting
from sbp_gym.policies.index.by_forecast.constants import WITH_MOVES, ForecastConstants
from sbp_gym.policies.index.by_forecast.placing import ForecastIndex
from sbp_gym.policies.learned.constants import LearnedConstants
from sbp_gym.policies.learned.placing import NetworkPlacer
from sbp_gym.policies.measured.price import PRICE_RANGE
from sbp_gym.policies.moves.priced import with_moves
from sbp_gym.support.arrays import Floats
from sbp_gym.world import MeasuredStart, Start, needs_a_trace


class MeasuredAgent(Policy):
    """The base of the trained policies for traces.

    Args:
        weights: all the weights and biases, in one flat array.
        price: the price of contention, or "tuned" to set it by feedback on the budget.
    """

    name = "learned"
    measured = True
    moves = True
    calibration_range: CalibrationRange | None = PRICE_RANGE

    def __init__(self, weights: Floats, price: float | str = TUNED) -> None:
        self.weights = weights
        self.setting = check_setting("price", price)

    def on_configurations(self, start: Start) -> NoReturn:
        raise needs_a_trace(self.name)


class Learned(MeasuredAgent):
    """The policy that puts each job where two networks predict that it will cost least."""

    constants = LearnedConstants()

    def on_load(self, start: MeasuredStart) -> MeasuredDispatcher:
        placer = NetworkPlacer.of(start, self.setting, self.constants, self.weights)
        return with_moves(start, placer, placer.constants.move_charge)


class AdvisedIndex(MeasuredAgent):
    """An agent saved in format 1: the policy ``index``, with corrections from a small network."""

    def on_load(self, start: MeasuredStart) -> MeasuredDispatcher:
        constants = WITH_MOVES if start.moves else ForecastConstants()
        index = ForecastIndex.of(start, self.setting, constants, self.weights)
        return with_moves(start, index, index.constants.move_charge)
