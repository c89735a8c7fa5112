"""``path_bound``: the mean of the bounds of several random paths, with its interval."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from sbp_gym.bound.path.charges import Charges, Relaxation
from sbp_gym.bound.path.events import EventPath, draw_path
from sbp_gym.bound.path.search import FINE, search_paths
from sbp_gym.bound.path.size import choose_horizon
from sbp_gym.bound.path.tuning import PILOTS, tune
from sbp_gym.bound.solve import lower_bound
from sbp_gym.bound.steady import check_steady
from sbp_gym.scenario import ScenarioLike, load_scenario
from sbp_gym.support.errors import check_integer, check_number, check_scale
from sbp_gym.support.progress import Report, progress_bar

_PATHS = 6
"""The paths behind an estimate. Few long ones lose less at their ends than many short ones."""
_QUANTILE = 0.975
"""The quantile of Student's t that gives a two-sided 95% interval."""


@dataclass(frozen=True)
class PathBound:
    """A lower bound for one scale r, which is tighter than the LP's. It is estimated by sampling.

    Attributes:
        r: the scale, which multiplies the arrival rates.
        price: no policy that keeps the budget averages a lower total price of its active servers.
        servers: with one server type, no policy that keeps the budget averages fewer active
            servers. With several it is no bound: it is how many ``price`` buys in the LP's mix.
        score: ``price`` as a score, which is (``price`` − the LP's bound) / √r. No policy that
            keeps the budget scores less.
        interval: the 95% interval of ``score``, as (low, high).
        only_within_budget: if False, ``score`` bounds every policy's score. If True, a policy that
            overspends, even slightly, may score less. That is so when ``budget_price`` is above the
            LP's, at which scores charge for an overspend.
        budget_price: the price of contention, η, at which the bound was found. No policy at all is
            below ``price`` once its overspend is charged at this.
        horizon: the length of each sampled path, in mean job lifetimes.

    Examples:
        >>> import sbp_gym
        >>> floor = sbp_gym.path_bound("fixed-size", r=10, horizon=10)
        >>> low, high = floor.interval
        >>> 0 < low < floor.score < high, floor.only_within_budget
        (True, False)
    """

    r: float
    price: float
    servers: float
    score: float
    interval: tuple[float, float]
    only_within_budget: bool
    budget_price: float
    horizon: float


def path_bound(
    scenario: ScenarioLike = "bursty",
    r: float = 100,
    *,
    seed: int = 0,
    horizon: float | None = None,
    progress: bool = True,
) -> PathBound:
    """Estimate a lower bound that is tighter than ``lower_bound``, for a steady scenario at one r.

    No policy can reach the LP's bound at a finite r. This one says how much of the gap is
    unavoidable, by finding what even a policy would need that knew when jobs will come, change and
    go. By default it takes about a minute of CPU time, which it shares among the cores.

    Args:
        scenario: a built-in name, a TOML file or a Scenario, with no cycle and no moves.
        r: the scale, which multiplies the arrival rates.
        seed: decides the sampled paths of events.
        horizon: the length of each path, in mean job lifetimes. Longer paths give a higher bound
            and a narrower interval, and take longer in proportion. By default it suits the size.
        progress: show a bar on stderr during a long search.

    Raises:
        InputError: if the scenario has a cycle or moves, or is beyond the limits in
            docs/reference/limits.md, or if no policy can meet its budget.

    Examples:
        >>> import sbp_gym
        >>> floor = sbp_gym.path_bound("fixed-size", r=10, horizon=10)
        >>> floor.servers > sbp_gym.lower_bound("fixed-size", r=10).servers
        True
    """
    scenario, r = load_scenario(scenario), check_scale(r)
    seed = check_integer("seed", seed, least=0)
    if horizon is not None:
        horizon = check_number("horizon", horizon, positive=True)
    check_steady(scenario, "path_bound")
    horizon = choose_horizon(scenario, r, horizon)
    relaxation = Relaxation(scenario, lower_bound(scenario, r, progress=progress))
    pilots, paths = draw_paths(relaxation, horizon, seed)
    with progress_bar(progress) as report:
        return bound_on_paths(relaxation, tune(relaxation, pilots, report), paths, report)


def draw_paths(
    relaxation: Relaxation, horizon: float, seed: int
) -> tuple[list[EventPath], list[EventPath]]:
    """Draw the pilot paths, on which charges are chosen, and independent paths for the estimate."""
    duration = horizon * relaxation.scenario.mean_lifetime
    streams = np.random.default_rng(seed).spawn(PILOTS + _PATHS)
    paths = [draw_path(relaxation.kinds, duration, stream) for stream in streams]
    return paths[:PILOTS], paths[PILOTS:]


def bound_on_paths(
    relaxation: Relaxation, charges: Charges, paths: list[EventPath], report: Report
) -> PathBound:
    """Estimate the bound from these paths, under charges that were chosen without seeing them."""
    searches = search_paths(relaxation, [charges] * len(paths), paths, FINE, report, "Path bound")
    scores = np.array([search.score() for search in searches])
    error = stdtrit(len(paths) - 1, _QUANTILE) * scores.std(ddof=1) / math.sqrt(len(paths))
    # The LP already proves that no score is negative.
    low, score, high = (max(float(scores.mean() + side * error), 0.0) for side in (-1, 0, 1))
    plain = relaxation.bound
    price = plain.price + score * math.sqrt(plain.r)
    return PathBound(
        r=plain.r,
        price=price,
        servers=price * (plain.servers / plain.price),
        score=score,
        interval=(low, high),
        only_within_budget=charges.budget_price > plain.budget_price,
        budget_price=charges.budget_price,
        horizon=paths[0].duration / relaxation.scenario.mean_lifetime,
    )
