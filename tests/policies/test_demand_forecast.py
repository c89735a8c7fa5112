"""The forecast of one job's use in ``index``, against theory and naive numpy.

The functions are called as plain Python, so nothing is compiled.
"""

import numpy as np
import pytest

from sbp_gym.cluster import Usage
from sbp_gym.policies.index.by_forecast import demand
from sbp_gym.policies.index.by_forecast.constants import ForecastConstants
from sbp_gym.policies.index.by_forecast.learning import count_arrival
from sbp_gym.scenario import COSTS
from sbp_gym.support.arrays import copy_at

CONSTANTS = ForecastConstants()
HORIZON = 10.0
REQUEST = 0.5


def new_forecast(has_requests=True, first_shares=()):
    """A forecast of one resource that has seen arrivals use these shares of their requests."""
    usage = copy_at(Usage.allocate(COSTS["overrun"], 1, 1, 1, interval=1, most_jobs=1), 0)
    forecast = demand.DemandForecast.of(usage, has_requests, CONSTANTS)
    forecast.overall[0].horizon = HORIZON
    for share in first_shares:
        count_arrival(forecast, 0, share * REQUEST, REQUEST)
    return forecast


def test_stages_begin_at_2_8_32_128_and_512_samples_and_a_job_of_unknown_age_is_in_the_last():
    samples = np.arange(1, 3000)
    stages = [demand.stage_of(1.0, count) for count in samples]
    assert stages == np.digitize(samples, [2, 8, 32, 128, 512]).tolist()
    assert demand.stage_of(0.0, 1) == demand.LAST_STAGE


def test_each_level_is_a_factor_of_root_two_below_the_last_and_the_ends_take_the_rest():
    assert [demand.level_number(2 ** (-n / 2)) for n in range(26)] == list(range(26))
    assert (demand.level_number(50.0), demand.level_number(0.0)) == (0, 25)


def test_a_new_jobs_prior_has_the_moments_of_either_staying_or_growing_to_its_request():
    forecast = new_forecast(first_shares=[0.1, 0.3])
    odds = CONSTANTS.prior_growth * 0.2
    uses, weights = np.array([0.25, 1.0]) * REQUEST, [1 - odds, odds]
    mean = np.average(uses, weights=weights)
    variance = np.average((uses - mean) ** 2, weights=weights)
    assert demand.expected(forecast, 0, 0, uses[0], REQUEST) == pytest.approx((mean, variance))


def test_with_no_requests_a_new_job_keeps_its_level_and_varies_in_proportion_to_it():
    variance = (CONSTANTS.prior_deviation * 0.2) ** 2
    forecast = new_forecast(has_requests=False)
    assert demand.expected(forecast, 0, 0, 0.2, REQUEST) == pytest.approx((0.2, variance))


def test_a_class_that_has_been_seen_for_long_forecasts_the_moments_of_what_its_jobs_used():
    forecast, level = new_forecast(first_shares=[0.2]), 0.1
    uses = np.random.default_rng(0).uniform(0.05, 0.4, 100)
    known = forecast.classes[2, 0, demand.level_number(level / REQUEST)]
    known.seen = 1e6 * HORIZON
    known.drift = np.mean((uses - level) / REQUEST)
    known.square = np.mean(((uses - level) / REQUEST) ** 2)
    moments = uses.mean(), uses.var()
    assert demand.expected(forecast, 2, 0, level, REQUEST) == pytest.approx(moments)
    assert demand.expected(forecast, 3, 0, level, REQUEST) != pytest.approx(moments)


def test_jobs_that_never_grew_remove_the_prior_of_new_jobs_and_not_that_of_old_ones():
    forecast = new_forecast(first_shares=[0.2])
    old = demand.expected(forecast, demand.LAST_STAGE, 0, 0.1, REQUEST)
    forecast.growth.totals[0].predicted = 1e6
    assert demand.expected(forecast, 0, 0, 0.1, REQUEST) == pytest.approx((0.1, 0))
    assert demand.expected(forecast, demand.LAST_STAGE, 0, 0.1, REQUEST) == old


def test_the_reach_falls_from_the_whole_request_to_a_multiple_of_the_highest_share_seen():
    forecast = new_forecast(first_shares=[0.02, 0.1, 0.05])
    assert demand.reach_of(forecast, 0) == 1
    forecast.resources[0].settled = 1e12
    assert demand.reach_of(forecast, 0) == pytest.approx(CONSTANTS.reach_margin * 0.1)


@pytest.mark.parametrize(
    ("of_neighbours", "of_a_batch"),
    [(0.1, 0.1 * CONSTANTS.batch_per_neighbours), (0.9, 1), (-0.5, 0)],
    ids=["scaled", "capped at one", "never negative"],
)
def test_the_correlation_goes_from_its_prior_to_what_was_measured(of_neighbours, of_a_batch):
    forecast = new_forecast()
    overall = forecast.overall[0]
    overall.covariance, overall.variance = 2 * of_neighbours, 2
    assert demand.correlation(forecast) == pytest.approx(CONSTANTS.prior_correlation)
    overall.paired = 1e12
    assert demand.correlation(forecast) == pytest.approx(of_a_batch)
