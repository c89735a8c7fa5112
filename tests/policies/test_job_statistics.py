"""What ``learned`` observes of jobs, against naive numpy on the same samples.

Events are entered by hand and the functions are called as plain Python, so nothing is compiled.
"""

import numpy as np
import pytest

from sbp_gym.cluster.usage import measure
from sbp_gym.policies.learned import job_description, job_statistics
from sbp_gym.policies.learned.similar_jobs import FIRST, cell_of, variance_of
from sbp_gym.policies.measured.usage_statistics import later_use
from sbp_gym.workload import OUTSIDE, Event, Facts, MeasuredJob
from sbp_gym.world import RecordedWorld, ServerSettings
from tests.helpers import sampled

USES = np.random.default_rng(0).uniform(0.05, 0.3, (4, 12))
"""(jobs, samples) as shares of a server."""
REQUESTS = np.array([0.3, 0.4, 0.5, 0.6])
CPU = job_description.first_term(0)


@pytest.fixture(autouse=True)
def _compare_with_the_previous_sample(monkeypatch):
    """Replace the random choice of an earlier sample, which needs the compiled generator."""
    monkeypatch.setattr(job_statistics, "below", lambda rng, count: 0)


def enter(cluster, time, number, old_phase, new_phase, job):
    """Enter one event. Even jobs are on server 0, and odd ones on server 1."""
    totals = cluster.totals[0]
    totals.time = time
    event = Event.one(time=time, job=number, old_phase=old_phase, new_phase=new_phase)[0]
    measure(cluster.accounting.usage, totals, event, job, number % 2)
    totals.jobs += (old_phase == OUTSIDE) - (new_phase == OUTSIDE)
    cluster.jobs[number].server, cluster.jobs[number].phase = number % 2, new_phase


def watched(uses=USES, requests=REQUESTS, arrival=1):
    """The statistics and the cluster, after jobs that arrive together have had these samples."""
    jobs = [(arrival, own) for own in uses]
    trace = sampled(*jobs, duration=arrival + uses.shape[1], limits=requests)
    world = RecordedWorld(trace, ServerSettings({"cpu": 1}, "overrun", 0.01))
    cluster = world.measured_simulation().cluster
    cluster.jobs["phase"] = OUTSIDE
    statistics = job_statistics.JobStatistics.of(world.measured_start(cluster, 0))
    for step, column in enumerate(uses.T):
        for number, use in enumerate(column):
            request = uses[number].max() if requests is None else requests[number]
            job = MeasuredJob(0, np.array([use]), Facts.one(request=request))
            cluster.totals[0].time = arrival + step
            if not step:
                job_statistics.catch_up(statistics, cluster)
                job_statistics.note_arrival(statistics, arrival, job)
            enter(cluster, arrival + step, number, 0 if step else OUTSIDE, 0, job)
        job_statistics.catch_up(statistics, cluster)
    return statistics, cluster


def test_a_servers_terms_are_the_sums_of_its_jobs_moments():
    statistics, _ = watched()
    for server in (0, 1):
        sums, own = statistics.sums.by_server[server], USES[server::2]
        assert sums[job_description.JOBS] == 2
        assert sums[CPU + job_description.LOAD] == pytest.approx(own[:, -1].sum())
        assert sums[CPU + job_description.AVERAGE] == pytest.approx(own.mean(axis=1).sum())
        assert sums[CPU + job_description.VARIANCE] == pytest.approx(
            own.var(axis=1).sum(), abs=1e-8
        )
        assert sums[CPU + job_description.CAP] == pytest.approx(REQUESTS[server::2].sum())


def test_a_job_that_leaves_takes_exactly_its_terms_with_it():
    statistics, cluster = watched()
    enter(cluster, 13, 0, 0, OUTSIDE, MeasuredJob(0, np.zeros(1), Facts.one()))
    job_statistics.catch_up(statistics, cluster)
    assert (statistics.sums.by_server[0] == statistics.sums.by_job[2]).all()


def test_the_running_means_are_those_of_the_first_samples_and_of_the_later_ones():
    statistics, _ = watched()
    seen, shares = statistics.seen[0], USES / REQUESTS[:, None]
    averages = USES.cumsum(axis=1) / np.arange(1, 13)
    assert seen.samples == USES[:, 1:].size
    assert seen.use == pytest.approx(USES[:, 1:].mean())
    assert seen.request == pytest.approx(REQUESTS.mean())
    assert seen.drift == pytest.approx(abs(averages - USES[:, :1])[:, 1:].mean())
    assert seen.rise == pytest.approx(((USES - averages).clip(min=0) ** 3)[:, 1:].mean())
    assert seen.first == pytest.approx(USES[:, 0].mean())
    assert seen.first_square == pytest.approx((USES[:, 0] ** 2).mean())
    assert seen.first_share == pytest.approx(shares[:, 0].mean())
    assert seen.highest_share == pytest.approx(shares.max())
    assert statistics.arrivals[0].in_batches == pytest.approx(3 / 4)


def test_later_use_is_predicted_by_least_squares_on_first_sample_and_request():
    """The tolerance allows for the small ridge penalty."""
    statistics, _ = watched()
    inputs = np.column_stack([USES[:, 0], REQUESTS])
    fitted = inputs @ np.linalg.lstsq(inputs, USES[:, 1:].mean(axis=1), rcond=None)[0]
    predicted = [later_use(statistics.usage_statistics[0], *row) for row in inputs]
    assert predicted == pytest.approx(fitted, rel=0.02)


def test_a_cell_of_similar_jobs_has_the_moments_of_their_change_from_the_first_sample():
    uses = np.column_stack([np.full(4, 0.1), USES])
    statistics, _ = watched(uses, np.full(4, 0.4))
    cell = statistics.cells[cell_of(0, FIRST, 0.1, 0.4)]
    assert cell.samples == USES.size
    assert (cell.change, variance_of(cell)) == pytest.approx((USES.mean() - 0.1, USES.var()))


@pytest.mark.parametrize(
    ("arrival", "youth", "settled"), [(1, 0.5, 0), (0, 0, 1)], ids=["arrived", "there at zero"]
)
def test_youth_halves_in_four_intervals_and_a_settled_job_has_none(arrival, youth, settled):
    statistics, _ = watched(USES[:, :5], arrival=arrival)
    job = statistics.sums.by_job[0]
    assert (
        job[job_description.YOUTH],
        job[job_description.SETTLED],
        job[job_description.FRESH],
    ) == (youth, settled, 0)
    assert job[CPU + job_description.UNCERTAIN] == pytest.approx(
        job[CPU + job_description.SQUARE] / 2, abs=1e-8
    )
    assert bool(statistics.usage_statistics[0].samples) != settled


@pytest.mark.parametrize(
    ("uses", "requests", "is_trusted"),
    [
        pytest.param(USES, REQUESTS, True, id="within requests"),
        pytest.param(USES, REQUESTS / 2, False, id="above requests"),
        pytest.param(np.full((4, 30), 0.1), None, True, id="no requests, steady for long"),
        pytest.param(np.full((4, 10), 0.1), None, False, id="no requests, steady too briefly"),
        pytest.param(np.tile(USES, 3), None, False, id="no requests, changing"),
    ],
)
def test_caps_are_trusted_only_while_jobs_have_kept_to_them(uses, requests, is_trusted):
    statistics, _ = watched(uses, requests)
    assert job_statistics.keeps_caps(statistics, 0) == is_trusted
