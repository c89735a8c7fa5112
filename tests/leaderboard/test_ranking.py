"""Intervals, ties and ranks by the interquartile mean, on scores whose truth is known."""

import numpy as np
import pytest
from scipy import stats

from sbp_gym.leaderboard.ranking import ranked

TRIALS = 1000


def test_with_many_runs_the_interval_is_scipys_stratified_bootstrap():
    rng = np.random.default_rng(1)
    samples = [rng.normal(mean, 1, 100) for mean in (0, 1, 2, 3)]
    place = ranked({"one": np.concatenate(samples)[None]}, np.repeat(list("abcd"), 100))["one"]

    def middle_mean(*groups):
        return np.sort(np.concatenate(groups))[100:300].mean()

    peer = stats.bootstrap(samples, middle_mean, n_resamples=4000, method="percentile", rng=rng)
    assert place.score == pytest.approx(middle_mean(*samples))
    assert (place.low, place.high) == pytest.approx(peer.confidence_interval, abs=0.01)


@pytest.mark.parametrize(
    ("strata", "runs"),
    [pytest.param(6, 3, id="6 strata of 3"), pytest.param(5, 5, id="5 strata of 5")],
)
@pytest.mark.parametrize(
    ("seeds", "seed_spread", "apart"),
    [
        pytest.param(1, 0, 0, id="one seed"),
        pytest.param(1, 0, 10, id="one seed, strata apart"),
        pytest.param(3, 0, 0, id="equal seeds"),
        pytest.param(3, 0.5, 0, id="seeds differ"),
        pytest.param(3, 1.5, 10, id="seeds differ widely, strata apart"),
    ],
)
@pytest.mark.long
@pytest.mark.thorough_except("seeds differ-6 strata of 3")
def test_intervals_cover_the_truth_and_equal_entries_are_rarely_split(
    strata, runs, seeds, seed_spread, apart
):
    """Two equally good entries. By symmetry, the true score of both is zero."""
    rng = np.random.default_rng(0)
    stratum = np.repeat(np.arange(strata), runs)

    def scores():
        noise = rng.normal(size=(seeds, strata * runs)) + rng.normal(0, seed_spread, (seeds, 1))
        return apart * (stratum - stratum.mean()) + noise

    pairs = [ranked({"a": scores(), "b": scores()}, stratum.astype(str)) for _ in range(TRIALS)]
    coverage = np.mean([one.low < 0 < one.high for pair in pairs for one in pair.values()])
    splits = np.mean([pair["a"].rank != pair["b"].rank for pair in pairs])
    print(f"coverage {coverage:.3f}, false splits {splits:.3f}")
    if seeds == 1:
        assert (coverage, splits) == pytest.approx((0.95, 0.05), abs=0.02)
    else:  # Three seeds say little about how much seeds differ.
        assert 0.9 < coverage < 0.98
        assert 0.01 < splits < 0.07


def test_entries_do_not_share_their_training_seeds():
    scores = np.random.default_rng(0).normal(0, 0.01, (3, 18)) + np.array([[-1], [0], [1]])
    for order in ([0, 1, 2], [2, 0, 1]):
        assert ranked({"a": scores, "b": scores[order] + 0.1}, ["all"] * 18)["b"].rank == 1


def test_ties_go_by_paired_differences_and_not_by_who_else_enters():
    rng = np.random.default_rng(0)
    base, noise = rng.normal(10, 3, (1, 40)), rng.normal(0, 0.1, (1, 40))
    entries = {
        "oracle": base - 5,
        "first": base,
        "twin": base + noise - noise.mean() + 0.001,
        "always a little worse": base + 0.2,
        "lucky once": base + np.array([[-1], [1], [2]]),
        "last": base + 9,
    }
    strata = ["all"] * 40
    places = ranked(entries, strata, ["oracle"])
    assert [places[name].rank for name in entries] == [None, 1, 1, 3, 1, 5]
    assert set(places["first"].tied_with) == {"twin", "lucky once"}
    assert not places["oracle"].is_tied
    entries["a hair better"] = 0.999 * entries.pop("oracle") + 4.995
    places = ranked(entries, strata)
    assert "twin" in places["first"].tied_with
    for one in entries:
        for other in entries.keys() - {one}:
            alone = ranked({name: entries[name] for name in (one, other)}, strata)
            assert (other in places[one].tied_with) == (alone[one].rank == alone[other].rank)
