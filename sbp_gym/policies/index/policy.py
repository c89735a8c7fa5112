"""The index policy's options."""

from sbp_gym.cluster import TabulatedDispatcher
from sbp_gym.errors import InputError, check_choice
from sbp_gym.policies.base import Policy
from sbp_gym.policies.budget import TUNED, check_setting
from sbp_gym.policies.index.moving import Moving, with_moves
from sbp_gym.policies.index.on_load import PRICE_DIAL, OnLoad
from sbp_gym.policies.index.scheduled import Scheduled
from sbp_gym.policies.index.state import State
from sbp_gym.policies.index.trials import best_candidate, default_for, started, weighted
from sbp_gym.world import MeasuredStart, Start


class Index(Policy):
    """The placement that wastes least, with contention at a price that feedback sets."""

    name = "index"
    listens = True
    moves = True

    def __init__(
        self, trials: str = "yes", measured: str = "yes", price: float | str = TUNED
    ) -> None:
        self._has_trials = check_choice("trials", trials, ["yes", "no"]) == "yes"
        self.measured = check_choice("measured", measured, ["yes", "no"]) == "yes"
        self.setting = check_setting("price", price)
        self.dial = PRICE_DIAL if self.measured else None

    def on_configurations(self, start: Start) -> TabulatedDispatcher:
        if self.setting != TUNED:
            raise InputError("index: a fixed price is an option for measured traces")
        if self._has_trials:
            return started(start, best_candidate(start.scenario, start.r))
        return weighted(start, default_for(start.scenario))

    def on_load(self, start: MeasuredStart) -> OnLoad | Moving:
        return with_moves(start, OnLoad.of(start, self.setting, None))

    def take_over(self, start: Start, previous: TabulatedDispatcher) -> State | Scheduled:
        """A dispatcher for new rates, whose feedback goes on from where it was."""
        new = weighted(start, default_for(start.scenario))
        if isinstance(previous, State) and isinstance(new, State):
            new.surcharge.go_on_from(previous.surcharge)
        elif isinstance(previous, Scheduled) and isinstance(new, Scheduled):
            new.state.surcharge.go_on_from(previous.state.surcharge)
            new.account["debt"] = previous.account["debt"]
        return new
