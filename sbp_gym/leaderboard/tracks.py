"""The tracks of suite 2. A change to a track's runs needs a new version of it, and a rescore."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from sbp_gym.ingest.public.cases import CASES
from sbp_gym.ingest.reader import read_trace
from sbp_gym.leaderboard.picked import EXACT, HARD
from sbp_gym.scenario import Scenario, load_scenario
from sbp_gym.scenario.generated import FLEET_SEEDS, UNSEEN_SEEDS, random_fleet, random_scenario
from sbp_gym.sweep import cells
from sbp_gym.sweep.cells import Cell, Traces
from sbp_gym.trace.generated import CAPACITY, SPLITS
from sbp_gym.trace.generated import NAME as GENERATED
from sbp_gym.workload import events_per_span

_UNSEEN_SCENARIOS, _MOST_EVENTS_IN_A_SPAN = 30, 30
_WARM_UP_SPANS, _UNSEEN_SPANS = 60, 400
"""Every scenario's warm-up, and a generated scenario's horizon, in units of ``Scenario.span``."""
_CYCLE_HORIZONS, _MOVES_HORIZON = {300: 2400, 3000: 480}, 480
"""The horizons of the tracks "cycles" (by scale r) and "moves", in mean job lifetimes."""
_EXACT_HORIZON = 100_000
"""The horizon of the track "exact", in mean job lifetimes. A tiny cluster needs a long run."""
HARD_SCALE, _HARD_SPANS = 10_000, 100
"""The scale r of the track "hard", and its horizon in units of ``Scenario.span``."""
_GENERATED_LIFETIMES = 40
_REPLAY_OPTIONS = {"cost": "overrun", "budget": 0.01, "moves": 0.0}
NEARBY_SIZES = 1.0, 1.001, 1.002, 1.003, 1.004
"""The factors on a server's capacity that give a real trace several slightly different runs.

They stand in for seeds, which do not change a trace that is played as it is. None is below one,
since a job that exactly fills a server must still fit.
"""
_SCALE = 1000
"""The scale r of the tracks "unseen", "moves" and "fleets"."""
_SEEDS = 1, 2, 3
"""The seeds with which each case of the tracks "cycles" and "moves" is run."""
_MOVE_BUDGETS = 0.02, 0.1, 0.3
"""The budgets of moves in the track "moves", from scarce to plentiful."""


class TrackRun(NamedTuple):
    """One run of a track, for any policy.

    Attributes:
        name: the name of the run's scenario or trace.
        stratum: the run's group. Runs in one group are samples of the same thing.
        cell_for: makes the run's sweep cell, from the part of a cell that describes a policy.
    """

    name: str
    stratum: str
    cell_for: Callable[[Cell], Cell]


class Track(NamedTuple):
    """A fixed set of runs in suite 2, on which policies are ranked together.

    Attributes:
        version: the track's version. Results of different versions cannot be compared.
        about: one line on what the track holds.
        bound: the name of the lower bound that scores are measured from.
        runs: yields the runs, and adds the traces that they need to its argument.
        quick: the positions of the runs that a quick look plays.
        about_quick: a phrase that says which runs those are.
        is_unseen: whether its scenarios have reserved seeds, so that no agent may be made for each.
        is_solved: whether scores are measured from the exact optimum, in place of a lower bound.
    """

    version: int
    about: str
    bound: str
    runs: Callable[[Traces], Iterator[TrackRun]]
    quick: Sequence[int]
    about_quick: str
    is_unseen: bool = False
    is_solved: bool = False


def _on_scenario(scenario: Scenario, stratum: str, r: float, seed: int, horizon: float) -> TrackRun:
    warmup = round(_WARM_UP_SPANS * scenario.span / scenario.mean_lifetime, 3)
    options = {"r": float(r), "seed": seed, "horizon": float(horizon), "warmup": warmup}
    return TrackRun(scenario.name, stratum, partial(cells.on_scenario, scenario, **options))  # type: ignore[arg-type]


def is_quick(scenario: Scenario) -> bool:
    """Whether a scenario has few enough events in one span to be simulated in a track."""
    return events_per_span(scenario) <= _MOST_EVENTS_IN_A_SPAN


def _unseen(traces: Traces) -> Iterator[TrackRun]:
    return _on_the_first(filter(is_quick, map(random_scenario, UNSEEN_SEEDS)))


def _fleets(traces: Traces) -> Iterator[TrackRun]:
    return _on_the_first(map(random_fleet, FLEET_SEEDS))


def _on_the_first(generated: Iterable[Scenario]) -> Iterator[TrackRun]:
    """Yield one run, at r = 1,000, on each of the first 30 of these generated scenarios."""
    for scenario in itertools.islice(generated, _UNSEEN_SCENARIOS):
        horizon = round(_UNSEEN_SPANS * scenario.span / scenario.mean_lifetime)
        yield _on_scenario(scenario, "generated", _SCALE, 1, horizon)


def _exact(traces: Traces) -> Iterator[TrackRun]:
    for name, solved in EXACT.items():
        yield _on_scenario(load_scenario(name), "generated", solved.r, 1, _EXACT_HORIZON)


def _hard(traces: Traces) -> Iterator[TrackRun]:
    return (hard_run(load_scenario(name)) for name in HARD)


def hard_run(scenario: Scenario) -> TrackRun:
    """The run that the track "hard" makes of a scenario."""
    horizon = round(_HARD_SPANS * scenario.span / scenario.mean_lifetime)
    return _on_scenario(scenario, "generated", HARD_SCALE, 1, horizon)


def _cycles(traces: Traces) -> Iterator[TrackRun]:
    names = "daily", "day-night", "daily-movable"
    for name, (r, horizon), seed in itertools.product(names, _CYCLE_HORIZONS.items(), _SEEDS):
        yield _on_scenario(load_scenario(name), f"{name}, r = {r}", r, seed, horizon)


def _moves(traces: Traces) -> Iterator[TrackRun]:
    names = "bursty", "sticky", "cpu-mem", "mixed"
    for name, moves, seed in itertools.product(names, _MOVE_BUDGETS, _SEEDS):
        scenario = replace(load_scenario(name), move_budget=moves)
        yield _on_scenario(scenario, f"{name}, {moves} moves", _SCALE, seed, _MOVES_HORIZON)


def _measured(traces: Traces) -> Iterator[TrackRun]:
    workload = cells.generated(_GENERATED_LIFETIMES)
    replay_options = {"capacity": CAPACITY, "lifetime": None, **_REPLAY_OPTIONS}
    for seed in SPLITS["test"]:
        cell_for = partial(cells.on_trace, workload, seed=seed, replay_options=replay_options)
        yield TrackRun(GENERATED, GENERATED, cell_for)


def _real(traces: Traces) -> Iterator[TrackRun]:
    for name, case in CASES.items():
        trace = read_trace(name, list(case.capacity)).window(0.5, 1)
        description = cells.described(name, trace, traces)
        for seed, size in enumerate(NEARBY_SIZES, 1):
            factor = 1.0 if case.lifetime else size
            capacity = {resource: factor * amount for resource, amount in case.capacity.items()}
            replay_options = {"capacity": capacity, "lifetime": case.lifetime, **_REPLAY_OPTIONS}
            yield TrackRun(
                name,
                name,
                partial(cells.on_trace, description, seed=seed, replay_options=replay_options),
            )


def _first_two(strata: Iterable[int], runs_in_each: int) -> list[int]:
    """The positions, among a track's runs, of the first two runs in each of these strata."""
    return [stratum * runs_in_each + run for stratum in strata for run in (0, 1)]


TRACKS = {
    "unseen": Track(
        version=1,
        about="30 generated Markov scenarios, at r = 1,000",
        bound="the LP's bound",
        runs=_unseen,
        quick=range(4),
        about_quick="the first 4 scenarios",
        is_unseen=True,
    ),
    "cycles": Track(
        version=1,
        about="three daily cycles, at r = 300 and 3,000",
        bound="the certified bound",
        runs=_cycles,
        quick=_first_two([0], runs_in_each=3),
        about_quick="daily at r = 300, on two seeds",
    ),
    "moves": Track(
        version=1,
        about="four scenarios at three budgets of moves, at r = 1,000",
        bound="the LP's bound",
        runs=_moves,
        quick=_first_two([1, 4], runs_in_each=3),
        about_quick="bursty and sticky at 0.1 moves, on two seeds",
    ),
    "fleets": Track(
        version=1,
        about="30 generated scenarios with priced server types, at r = 1,000",
        bound="the LP's bound on the price",
        runs=_fleets,
        quick=range(4),
        about_quick="the first 4 scenarios",
        is_unseen=True,
    ),
    "exact": Track(
        version=1,
        about="12 small generated scenarios that have been solved exactly",
        bound="the true optimum",
        runs=_exact,
        quick=range(4),
        about_quick="the first 4 scenarios",
        is_unseen=True,
        is_solved=True,
    ),
    "hard": Track(
        version=1,
        about="20 generated scenarios that our rules do poorly on, at r = 10,000",
        bound="the LP's bound",
        runs=_hard,
        quick=range(4),
        about_quick="the first 4 scenarios",
        is_unseen=True,
    ),
    "measured": Track(
        version=1,
        about="100 generated workloads",
        bound="the load's bound",
        runs=_measured,
        quick=range(12),
        about_quick="the first 12 workloads",
    ),
    "real": Track(
        version=2,
        about="the second halves of five public traces",
        bound="the load's bound",
        runs=_real,
        quick=_first_two(range(len(CASES)), runs_in_each=len(NEARBY_SIZES)),
        about_quick="the first two runs of each trace",
    ),
}
