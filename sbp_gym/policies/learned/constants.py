"""The tuned constants of ``learned``. ``placing`` explains how they enter a decision."""

from typing import NamedTuple

from sbp_gym.policies.budget import BalanceLaw
from sbp_gym.policies.constants import Positive
from sbp_gym.policies.measured.price import PriceRule
from sbp_gym.policies.moves.priced import MoveChargeRule


class LearnedConstants(NamedTuple):
    """The tuned constants with which ``learned`` turns its networks' predictions into a choice.

    The *error* is the contention so far, divided by what was predicted. The modules
    ``job_statistics`` and ``candidates`` keep their own constants.
    """

    price_factor: Positive = 4.0
    """The factor on the option ``price`` when an arrival is placed. A training label leaves out the
    jobs that will join a server later, so it is several times less than the contention that follows
    from filling servers so far.
    """
    price_factor_in_moves: Positive = 0.7
    """The factor on the option ``price`` when a move is considered."""
    time_weight: float = 0.85
    """The weight on the predicted server time in a server's score. Later jobs also keep a server
    open, so the choice among servers saves less than it seems.
    """
    unused_room: float = 0.11
    """The weight on a server's free room in its score. Filling the fullest lets the others empty.
    """
    contention_lasts: Positive = 0.37
    """How long a placement's predicted contention is taken to go on, in mean job lives."""
    prior_spans: Positive = 0.05
    """The budget of this many spans is added to both the real and the predicted contention, so that
    their ratio, the error, starts at one.
    """
    error_power: float = 0.25
    """A tuned price is multiplied by this power of the real contention over the predicted."""
    tail_power: float = 0.3
    """A tuned price is multiplied by this power of the span over the mean life. That ratio is high
    where a few jobs live very long, and one bad placement among those can cost much of a run's
    budget.
    """
    odds_of_waking: float = 0.6
    """No predicted contention is below this share of the overrun that the job would add if the
    young jobs there all grew to their high estimate, which is called *waking*.
    """
    waking_slack: float = 0.55
    """The part of the overrun from waking jobs, in servers, that the floor under predictions
    ignores. The networks know small overruns well.
    """
    trusted_error: Positive = 2.2
    """The ratio of real to predicted contention up to which ``waking_slack`` applies in full. It is
    about the ratio on generated workloads. Above it, the slack shrinks with its square.
    """
    settled_margin: float = 0.4
    """The standard deviations added to the overrun, in place of ``waking_slack``, for a job that is
    there at time zero. It may never leave, and then nothing relieves a server that it overloads.
    """
    price: PriceRule = PriceRule(
        law=BalanceLaw(
            most_unit=0.55,
            reserve=6.0,
            response=10.0,
            integral_gain=0.22,
            alarm_below=4.0,
            alarm_gain=0.5,
            measured_lasts=0.0,
            forecast_lasts=0.6,
        ),
        first_price=3.0,
        size_power=0.4,
        size_floor=0.35,
        commitment_lasts=0.1,
        least_balance=0.35,
    )
    """The constants of the feedback that sets the price of contention."""
    move_charge: MoveChargeRule = MoveChargeRule()
    """The constants that set the charge for a move."""
