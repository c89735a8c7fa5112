"""The constants of the index on measured load. ``experiments/index_ablation.py`` measures them.

The modules beside this one define the words that are used here. They keep only the shapes of their
tables, and what guards their arithmetic.
"""

from typing import NamedTuple

from sbp_gym.policies.budget import BalanceLaw
from sbp_gym.policies.constants import Count, Positive, Share
from sbp_gym.policies.measured.price import PriceRule
from sbp_gym.policies.moves.priced import MoveChargeRule


class ForecastConstants(NamedTuple):
    """The tuned constants of ``index`` on a trace, in the order of the modules that use them."""

    # How a job's demand is learned.
    horizon_spans: Positive = 0.4
    """How far ahead a job's use is forecast, in spans. A placement matters most while the jobs that
    it joined are still there.
    """
    shortest_horizon_samples: float = 5.0
    """The least horizon, in samples. Even where lives are short, it must be able to show a
    variance.
    """
    recency: Share = 0.4
    """A job's level lies this far from its average toward its last sample, since use persists."""
    largest_stray: Positive = 4.0
    """The cap on a job's deviation from its level, in requests, or in servers if there are none.
    More would let one job with a tiny request swamp its class.
    """
    refreshes_in_turn: bool = True
    """Whether each decision also looks at one more job, in turn. One whose demand never changes has
    no events, but it still ages, and still teaches."""

    # What a class is taken to do until it has been seen.
    prior_horizons: Positive = 0.75
    """The prior fades by a factor of e with each this much job time that a class has seen."""
    prior_deviation: float = 0.4
    """A job's standard deviation under the prior, as a share of its level. With no requests,
    nothing else says how far a job may stray.
    """
    prior_growth: float = 1.5
    """The odds of growing to the request, for each share of their requests that arrivals use.
    Requests that are far above the use are seldom reached."""
    reach_margin: float = 2.0
    """Requests may be many times any real use. So growth is only expected up to this many times the
    highest share of its request that any job has used. That is the *reach*."""
    few_settled: Positive = 1.4
    """After this many jobs have settled, that highest share is half trusted."""
    pull_of_the_young: Share = 0.7
    """With no requests, a new job that uses less than the running ones is expected to close this
    much of the gap, since it may only be starting up."""
    least_settled_growth: Share = 0.3
    """The least odds that a job of unknown age grows. A fleet that is idle at first may wake."""
    pull_to_the_others: Share = 0.8
    """A settled job that uses less than the others is expected to close this much of the gap."""
    least_settled_deviation: float = 0.05
    """The least standard deviation of a settled job under the prior, as a share of the request that
    it may reach. Jobs that all look alike in one sample may still vary.
    """
    few_arrivals: Positive = 30.0
    """The arrivals after which their first samples are half trusted to show how settled jobs
    behave.
    """

    # How far that prior is believed, once some new jobs have been watched.
    growth_margin: float = 2.0
    """The prior keeps its full weight while jobs have grown by at least one part in this many of
    what it predicted. The jobs to come may grow more than those so far."""
    start_up_samples: Positive = 8.0
    """A job that has not grown counts in full against the prior after this many samples."""
    prior_jobs_with_requests: Positive = 2.0
    """With each this many jobs that do not grow, the prior fades by a factor of e. It is slow,
    since a request above a job's use is a reason to expect growth."""
    prior_jobs_without_requests: Positive = 0.25
    """The number of jobs that do not grow over which the prior fades by a factor of e, in a trace
    with no requests. There no job has stated that it may grow.
    """

    # Jobs that arrive together.
    batch_per_neighbours: float = 3.0
    """Most consecutive arrivals are of different batches, so a batch's correlation is above theirs,
    by about this factor."""
    prior_correlation: Share = 0.7
    """The correlation assumed at first between jobs that arrive together. It is high, since a batch
    that is wrongly packed costs more than one wrongly spread.
    """
    prior_correlation_horizons: Positive = 20.0
    """The paired job time, in horizons, over which ``prior_correlation`` fades. A correlation takes
    longer to show than a mean.
    """
    batch_margin: float = 0.9
    """The standard deviations by which young jobs that stray together are forecast above their
    mean. A batch that grows overloads its servers all at once and for long.
    """

    # A server's load, and its contention.
    most_trust: Share = 0.8
    """How far a job's own variance replaces its class's. One that has been steady may change."""
    half_trust_samples: Positive = 10.0
    """The samples at which a job's own variance gets half of ``most_trust``. With fewer, a variance
    is mostly noise.
    """
    cap_per_excess: float = 20.0
    """Where jobs go above their requests by 1% on average, a cap is this many percent above the
    request. Such an excess comes in rare, high peaks."""
    width_per_deviation: Positive = 0.42
    """The scale of a load's logistic distribution, per standard deviation. With 0.55 its variance
    would match, but its tails would be too heavy.
    """
    overrun_when_overloaded: float = 3.0
    """Under `overload` a server that is over costs no more for going further over. But it stays
    over for longer, and so the overrun counts too, with this weight."""

    # The rest of a server's index.
    weight_per_life: float = 4.0
    """What a job gains in its server's age-weighted job count with each mean life of age. Real jobs
    that have run long tend to run on, and so hold their server open in any case.
    """
    unused_room: float = 0.05
    """The weight on a server's free room. Filling the fullest lets the others empty."""
    tried_on_a_level: Count = 6
    """The servers tried on each level of load in a large cluster. It bounds a decision's time."""

    price: PriceRule = PriceRule()
    move_charge: MoveChargeRule = MoveChargeRule()


_ANY_REACH = 1e6

WITH_MOVES = ForecastConstants(
    reach_margin=_ANY_REACH,
    prior_horizons=0.5,
    prior_deviation=0.5,
    prior_growth=2.2,
    least_settled_growth=0.4,
    pull_to_the_others=0.5,
    least_settled_deviation=0.1,
    few_arrivals=60.0,
    price=PriceRule(
        law=BalanceLaw(integral_gain=0.5),
        first_price=1.3,
        size_power=0.5,
        size_floor=0.5,
        commitment_lasts=0.2,
        least_balance=0.2,
    ),
)
"""The constants for a run with moves. Its priors are more cautious, since servers that turn out to
be spare can be drained. Its price starts lower, since contention can be relieved.
"""
