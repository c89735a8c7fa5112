"""Fitting a scenario to a trace: its phases, its rates, and a verdict on the fit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from sbp_gym.scenario import Phase, Scenario, to_toml, with_rates
from sbp_gym.support.arrays import Floats
from sbp_gym.support.errors import InputError, check_number
from sbp_gym.support.files import PathLike, writing
from sbp_gym.support.wording import option
from sbp_gym.trace import Trace, prepared
from sbp_gym.trace.fit.cycle import estimate_factors
from sbp_gym.trace.fit.goodness import Check, Profile, checks, profiles
from sbp_gym.trace.fit.rates import estimate_rates
from sbp_gym.trace.load import capacity_for, capacity_warnings, load_notes
from sbp_gym.trace.model import average_job, extents
from sbp_gym.trace.phases import nearest_phase
from sbp_gym.workload.recording import LARGEST_SHARE

_QUICK_CONFIGURATIONS, _QUICK_WITH_A_CYCLE = 20_000, 300
"""The most configurations for which the bound is quick to solve, without a cycle and with one."""
_ROWS_CLUSTERED, _CLUSTERINGS, _CLUSTERING_ROUNDS = 20_000, 5, 25
"""The effort of k-means: the rows sampled, the fresh starts, and the iterations from each."""
_NOTICEABLE_CORRECTION = 0.05
"""The user is told if the arrival rates were changed by more than this share, to match the load."""
_MOST_JOBS_ON_A_SERVER = 1000
_ENOUGH_ROOM = 1.3
"""A nominal ``max_jobs`` is ample at this many times the average jobs that fill a server."""
_USUAL_BUDGET = 0.01
"""The budget of a fitted scenario, unless one is given."""
_TINY_ODDS = 1e-300
"""Added to each point's odds of becoming a centre, so that they never sum to zero."""
_LEAST_SHARE = 1e-9
"""The least share of a server that a phase is taken to use, since that share is a divisor."""


@dataclass(frozen=True, eq=False)
class Fit:
    """A scenario that was fitted to a trace, with checks of how well it describes that trace.

    At r = 1 the scenario has the trace's own load, and its time is in the trace's seconds.

    Attributes:
        scenario: the fitted model.
        checks: (name, trace, model, poor) for each statistic that was compared.
        notes: what was read, what was chosen, and the verdict on the fit.

    Examples:
        >>> import sbp_gym
        >>> fit = sbp_gym.fit_trace(sbp_gym.record_trace("bursty"), {"cpu": 12}, phases=2)
        >>> fit.save("mine.toml")
        >>> fit.notes[-1]
        'The fit is good.'
    """

    scenario: Scenario
    checks: list[Check]
    notes: list[str]
    _profiles: tuple[Profile, Profile] = field(repr=False)

    def save(self, path: PathLike) -> None:
        """Write the scenario file, with the notes as comments."""
        heading = (
            f"Fitted from {self.scenario.name}. At r = 1 it has that load; rates are per second."
        )
        with writing(path) as partial:
            partial.write_text(to_toml(self.scenario, [heading, *self.notes]), encoding="utf-8")

    def plot(self, path: PathLike) -> None:
        """Save a figure that compares the trace with the fitted model."""
        from sbp_gym.trace.fit.figure import fit_figure

        fit_figure(*self._profiles, self.scenario.name, path)


def fit_scenario(
    trace: Trace,
    capacity: Mapping[str, float | str],
    phases: int,
    *,
    cost: str,
    budget: float | None,
    max_jobs: int | None,
    lifetime: float | None,
    seed: int,
    period: float | None,
) -> Fit:
    """Fit a scenario to a trace that is in memory. ``fit_trace`` describes the arguments."""
    unit_warnings = capacity_warnings(trace, capacity)
    capacity = capacity_for(trace, capacity)
    idle = Phase(dict.fromkeys(capacity, 0.0), arrival_rate=1, departure_rate=1)
    budget = _USUAL_BUDGET if budget is None and cost != "forbidden" else budget
    # A scenario with a placeholder phase checks the arguments before the slow work begins.
    shell = Scenario(
        capacity=capacity,
        max_jobs=1 if max_jobs is None else max_jobs,
        phases={"idle": idle},
        cost=cost,
        budget=budget,
    )
    lifetime = None if lifetime is None else check_number("lifetime", lifetime, positive=True)
    if period is not None and lifetime is not None:
        raise InputError(
            f"arrivals that are made up have no cycle, so give {option('period')} or "
            f"{option('lifetime')}, not both"
        )
    notes = [*trace.notes, *load_notes(trace, shell.capacity), *unit_warnings]
    read_notes = len(trace.notes)
    trace = prepared(trace, lifetime, seed=seed)
    notes += trace.notes[read_notes:]
    tightest = trace.resources[average_job(trace, shell.capacity).argmax()]
    if not trace.mean_load.any():
        raise InputError(f"{trace.name}: every demand is zero")
    sizes = np.array(list(shell.capacity.values()))
    shares = (trace.demand / sizes.astype(np.float32)).clip(max=LARGEST_SHARE)
    centres = _cluster(shares, extents(trace).held, phases, np.random.default_rng(seed))
    phase = nearest_phase(shares, centres)
    if len(centres) < phases:
        notes.append(
            f"The demand takes only {len(centres)} distinct values, so there are as many phases."
        )
    time = np.bincount(phase, extents(trace).held)
    demands = np.column_stack(
        [np.bincount(phase, extents(trace).held * column) / time for column in trace.demand.T]
    )
    rates, remarks = estimate_rates(trace, phase, len(centres))
    named = {
        f"phase-{number + 1}": replace(idle, demand=dict(zip(capacity, row, strict=True)))
        for number, row in enumerate(demands)
    }
    scenario = with_rates(replace(shell, phases=named, name=trace.name), *rates)

    factor = (trace.mean_load / sizes).sum() / scenario.mean_load.sum()
    scenario = with_rates(scenario, factor * rates.arrivals, *rates[1:])
    if abs(factor - 1) > _NOTICEABLE_CORRECTION:
        remarks.append(
            "The trace is not steady: arrival rates were "
            f"multiplied by {factor:.2f} to match its load."
        )
    if period is not None:
        period = check_number("period", period, positive=True)
        factors, remark = estimate_factors(trace, period)
        scenario = replace(scenario, period=period, factors=factors)
        remarks.append(remark)
    if max_jobs is None:
        scenario, remark = with_nominal_max_jobs(scenario)
        remarks.append(remark)
    remarks.append(
        f"The cost is {cost}"
        + ("." if budget is None else f", with a budget of {100 * budget:g}%.")
    )
    if len(sizes) > 1:
        remarks.append(f"The tightest resource is {tightest}, and the checks are of that.")
    both = profiles(trace, scenario)
    verdicts = checks(*both, float((trace.mean_load / sizes).max()))
    poor = [check.name for check in verdicts if check.poor]
    verdict = (
        f"The fit is POOR in: {'; '.join(poor)}. Trust a replay, not the bound."
        if poor
        else "The fit is good."
    )
    return Fit(scenario, verdicts, [*notes, *remarks, verdict], both)


def _cluster(shares: Floats, weights: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Find up to ``count`` phases by k-means, and return their (phases, resources) demands.

    ``shares`` is (rows, resources), in shares of a server. Rows are sampled in proportion to
    ``weights``, the time for which each holds. The best of several runs is returned, with the
    smallest phase first.
    """
    clock = weights.cumsum()
    sample = shares[np.searchsorted(clock, np.sort(rng.random(_ROWS_CLUSTERED)) * clock[-1])]
    points, repeats = np.unique(sample, axis=0, return_counts=True)
    best, least = points, np.inf
    for _ in range(_CLUSTERINGS if len(points) > count else 0):
        centres = points[[rng.choice(len(points), p=repeats / repeats.sum())]]
        while len(centres) < count:  # The seeding of k-means++.
            offsets = (points - centres[nearest_phase(points, centres)]).astype(float)
            odds = repeats * (offsets**2).sum(axis=1) + _TINY_ODDS
            centres = np.vstack([centres, points[rng.choice(len(points), p=odds / odds.sum())]])
        for _ in range(_CLUSTERING_ROUNDS):
            groups = np.unique(nearest_phase(points, centres), return_inverse=True)[1]
            centres = (
                np.column_stack([np.bincount(groups, repeats * one) for one in points.T])
                / np.bincount(groups, repeats)[:, None]
            )
        if (error := repeats @ ((points - centres[groups]) ** 2).sum(axis=1)) < least:
            best, least = centres, error
    best = best[np.unique(nearest_phase(points, best))]
    return np.asarray(best[np.argsort(best.sum(axis=1))])


def with_nominal_max_jobs(scenario: Scenario) -> tuple[Scenario, str]:
    """Choose ``max_jobs`` for a scenario that has no real one, and return it with a remark.

    It leaves room for twice the average jobs that fill a server, but for no more than would fit if
    all were of the smallest phase. It is lowered if the bound would be slow to solve.
    """
    mean = scenario.mean_load.max() / scenario.mean_jobs.sum()
    smallest = max(scenario.shares.max(axis=1).min(), _LEAST_SHARE)
    wanted = math.ceil(
        min(2 / mean + 2, (1 + (scenario.budget or 0)) / smallest + 1, _MOST_JOBS_ON_A_SERVER)
    )
    count = len(scenario.phases)
    quick = _QUICK_WITH_A_CYCLE if scenario.period else _QUICK_CONFIGURATIONS
    jobs = max(most for most in range(1, wanted + 1) if math.comb(most + count, count) <= quick)
    remark = f"max_jobs = {jobs} is nominal: "
    if jobs >= min(wanted, _ENOUGH_ROOM / mean):
        remark += "it leaves room for more jobs than fill a server."
    else:
        remark += (
            f"{1 / mean:.0f} average jobs fill a server, so it "
            "inflates the LP's prediction. Use fewer phases."
        )
    return replace(scenario, max_jobs=jobs, nominal_max_jobs=True), remark
