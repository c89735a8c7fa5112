"""The index policy's options."""

from sbp_gym.cluster import MeasuredDispatcher, TabulatedDispatcher
from sbp_gym.policies.base import Policy
from sbp_gym.policies.budget import TUNED, check_setting
from sbp_gym.policies.index.by_forecast.constants import WITH_MOVES, ForecastConstants
from sbp_gym.policies.index.by_forecast.placing import ForecastIndex
from sbp_gym.policies.index.by_prices.placing import PriceIndex
from sbp_gym.policies.index.by_prices.scheduled import ScheduledIndex
from sbp_gym.policies.index.by_prices.trials import best_candidate, default_for, started, weighted
from sbp_gym.policies.measured.price import PRICE_RANGE
from sbp_gym.policies.moves.priced import with_moves
from sbp_gym.support.errors import InputError, check_choice
from sbp_gym.world import MeasuredStart, Start


class Index(Policy):
    """The policy that puts each job where it wastes least, with contention at a price.

    Args:
        trials: "yes" to choose the weights for a scenario by short trials, or "no" for the default.
        measured: "yes" to go by measured load on a trace, or "no" to go by a scenario's phases.
        price: on measured load, a fixed price of contention; or "tuned" to set it by feedback.
    """

    name = "index"
    listens = True
    moves = True
    constants = ForecastConstants()
    """The tuned constants for measured load, in a run without moves."""
    constants_with_moves = WITH_MOVES
    """The tuned constants for measured load, in a run that allows moves."""

    def __init__(
        self, trials: str = "yes", measured: str = "yes", price: float | str = TUNED
    ) -> None:
        self._has_trials = check_choice("trials", trials, ["yes", "no"]) == "yes"
        self.measured = check_choice("measured", measured, ["yes", "no"]) == "yes"
        self.setting = check_setting("price", price)
        self.calibration_range = PRICE_RANGE if self.measured else None

    def on_configurations(self, start: Start) -> TabulatedDispatcher:
        if self.setting != TUNED:
            raise InputError("index: a fixed price is an option for measured traces")
        if self._has_trials:
            return started(start, best_candidate(start.scenario, start.r))
        return weighted(start, default_for(start.scenario))

    def on_load(self, start: MeasuredStart) -> MeasuredDispatcher:
        placing = self.placing(start)
        return with_moves(start, placing, placing.constants.move_charge)

    def placing(self, start: MeasuredStart) -> ForecastIndex:
        """Make the part of the dispatcher on measured load that places arrivals."""
        constants = self.constants_with_moves if start.moves else self.constants
        return ForecastIndex.of(start, self.setting, constants)

    def take_over(self, start: Start, previous: TabulatedDispatcher) -> PriceIndex | ScheduledIndex:
        """Make a dispatcher for new rates, whose feedback goes on from that of ``previous``."""
        new = weighted(start, default_for(start.scenario))
        if isinstance(previous, PriceIndex) and isinstance(new, PriceIndex):
            new.surcharge.go_on_from(previous.surcharge)
        elif isinstance(previous, ScheduledIndex) and isinstance(new, ScheduledIndex):
            new.state.surcharge.go_on_from(previous.state.surcharge)
            new.account["debt"] = previous.account["debt"]
        return new
