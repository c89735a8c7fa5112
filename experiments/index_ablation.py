"""What each mechanism of the index on measured load buys.

    python -m experiments.index_ablation [FOLDER] [--quick]

It switches each off in turn, on training workloads alone: generated ones on training seeds, and the
first halves of the traces that FOLDER holds. A cell gives the mean change in servers, then that in
the share of the budget that is spent, and then any in the number of runs over budget. A mean is
bold if its 95% interval leaves out zero. A dash means that no run changed.
"""

import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from experiments.real_traces import CASES, traces
from sbp_gym.cluster import BUDGET_SLACK
from sbp_gym.leaderboard.tracks import NEARBY_SIZES
from sbp_gym.policies.index import Index
from sbp_gym.policies.index.by_forecast.constants import WITH_MOVES, ForecastConstants
from sbp_gym.score.runs import start_run
from sbp_gym.score.statistics import mean_of
from sbp_gym.support.arrays import Floats
from sbp_gym.trace import Trace
from sbp_gym.trace.generated import CAPACITY, SPLITS, generated_trace
from sbp_gym.trace.resample import has_arrivals
from sbp_gym.world import RecordedWorld, ServerSettings

QUICK = "--quick" in sys.argv
RESAMPLINGS = 5
FLEET_SIZES = np.linspace(0.8, 1.25, 10)
"""Of a server. Jobs that never leave are placed all at once, so a hair more changes nothing."""
MOST_SPENT = 3.0
"""In budgets. A run counts for no more, so that one disaster does not decide a mean."""
MOVES = 0.5
NEVER, AT_ONCE = 1e12, 1e-12

USUAL = ForecastConstants()


def without(**values: Any) -> ForecastConstants:
    return USUAL._replace(**values)


def price_without(**values: Any) -> ForecastConstants:
    return without(price=USUAL.price._replace(**values))


def law_without(**values: Any) -> ForecastConstants:
    return price_without(law=USUAL.price.law._replace(**values))


def move_charge_without(**values: Any) -> ForecastConstants:
    return WITH_MOVES._replace(move_charge=WITH_MOVES.move_charge._replace(**values))


IN_PLACING = {
    "(nothing: a price 0.1% higher)": price_without(first_price=1.001 * USUAL.price.first_price),
    "learning by class": without(prior_horizons=NEVER),
    "the shortest horizon": without(shortest_horizon_samples=0),
    "recency in a job's level": without(recency=0),
    "clipping of strays": without(largest_stray=NEVER),
    "refreshing jobs in turn": without(refreshes_in_turn=False),
    "the whole prior": without(prior_horizons=AT_ONCE),
    "checking the prior against growth": without(
        prior_jobs_with_requests=NEVER, prior_jobs_without_requests=NEVER
    ),
    "prior deviation": without(prior_deviation=0),
    "prior growth": without(prior_growth=0),
    "the reach": without(reach_margin=NEVER),
    "the pull of the young": without(pull_of_the_young=0),
    "growth of settled jobs": without(least_settled_growth=0),
    "pull to the others": without(pull_to_the_others=0),
    "deviation of settled jobs": without(least_settled_deviation=0),
    "caution after few arrivals": without(few_arrivals=AT_ONCE),
    "batches": without(batch_per_neighbours=0, prior_correlation=0),
    "learning the batches' correlation": without(prior_correlation_horizons=NEVER),
    "their prior correlation": without(prior_correlation=0),
    "their margin": without(batch_margin=0),
    "a job's own variance": without(most_trust=0),
    "caps above requests": without(cap_per_excess=0),
    "a job's size in the price": price_without(size_power=0),
    "the floor on that size": price_without(size_floor=0),
    "the risk to the balance": price_without(commitment_lasts=0),
    "age in the job count": without(weight_per_life=0),
    "unused room": without(unused_room=0),
    "the controller's integral": law_without(integral_gain=0),
    "limits on its speed": law_without(fastest_easing=NEVER, fastest_tightening=NEVER),
    "the cap on the balance": law_without(most_balance=NEVER),
    "a smaller reserve in a short run": law_without(most_unit=1),
    "the alarm": law_without(alarm_gain=0),
    "the measured overspend": law_without(measured_lasts=0),
    "the forecast overspend": law_without(forecast_lasts=0),
    "surges": law_without(surge=NEVER),
}
UNDER_OVERLOAD = {"overrun under `overload`": without(overrun_when_overloaded=0)}
IN_MOVING = {
    "the charge for a move": move_charge_without(charge_share=0),
    "a shorter span with moves": move_charge_without(samples_between_moves=NEVER),
    "moves kept for relief": move_charge_without(kept_for_relief=0),
    "giving up on draining": move_charge_without(most_failed_drains=int(NEVER)),
}


class Generated(NamedTuple):
    """Priors and alarms matter most in short runs, and single placements in small clusters.

    Generated jobs never go above their requests, unless ``request_share`` lowers those.
    """

    workloads: int
    lifetimes: float
    scale: float
    request_share: float = 1.0

    def worlds(self, cost: str, moves: float) -> Iterator[RecordedWorld]:
        for seed in SPLITS["train"][: 3 if QUICK else self.workloads]:
            trace = generated_trace(seed, self.lifetimes, self.scale)
            if trace.limits is not None:
                trace = replace(trace, limits=self.request_share * trace.limits)
            yield RecordedWorld(trace, settings_of(CAPACITY, 1.0, cost, moves))


class Real(NamedTuple):
    """Jobs that come and go, resampled if need be; or else the fixed fleets, as they are."""

    halves: dict[str, Trace]
    come_and_go: bool

    def worlds(self, cost: str, moves: float) -> Iterator[RecordedWorld]:
        for name, trace in self.halves.items():
            case = CASES[name]
            if self.come_and_go and case.lifetime:
                settings = settings_of(case.capacity, 1.0, cost, moves)
                for seed in range(RESAMPLINGS):
                    yield RecordedWorld(trace, settings, case.lifetime, 1, seed)
            elif self.come_and_go == has_arrivals(trace):
                for size in NEARBY_SIZES if self.come_and_go else FLEET_SIZES:
                    yield RecordedWorld(trace, settings_of(case.capacity, size, cost, moves))


def settings_of(capacity: dict[str, float], size: float, cost: str, moves: float) -> ServerSettings:
    resized = {resource: size * amount for resource, amount in capacity.items()}
    return ServerSettings.checked(resized, cost, None)._replace(moves=moves)


def play(constants: ForecastConstants, world: RecordedWorld) -> tuple[float, float]:
    """The mean servers, and the share of the budget that is spent."""
    policy = Index()
    policy.constants = policy.constants_with_moves = constants
    run = start_run("index", policy, world, 0)
    run.advance(np.nextafter(world.end, 0))
    totals = run.cluster.totals[0]
    spent = totals.cost_time / totals.rent_time / (world.server_settings.budget or 1.0)
    return totals.server_time / totals.time, min(spent, MOST_SPENT)


def mean_text(changes: Floats, form: str) -> str:
    mean = mean_of(changes)
    text = format(mean.value, form)
    return f"**{text}**" if abs(mean.value) > mean.error else text


def column(variants: dict[str, ForecastConstants], worlds: Iterable[RecordedWorld]) -> list[str]:
    usual = WITH_MOVES if variants is IN_MOVING else USUAL
    runs = [[play(one, world) for one in (usual, *variants.values())] for world in worlds]
    servers, spent = np.array(runs).T
    over = (spent > BUDGET_SLACK).sum(axis=1)
    cells = []
    for row in range(1, len(servers)):
        more_servers, more_spent = servers[row] / servers[0] - 1, spent[row] - spent[0]
        text = f"{mean_text(more_servers, '+.1%')}, {mean_text(more_spent, '+.3f')}"
        if over[row] != over[0]:
            text += f", {over[row] - over[0]:+}"
        cells.append(text if more_servers.any() or more_spent.any() else "–")
    return cells


def main() -> None:
    sets: dict[str, Generated | Real] = {
        "short": Generated(workloads=200, lifetimes=10, scale=1),
        "long": Generated(workloads=80, lifetimes=40, scale=1),
        "small": Generated(workloads=300, lifetimes=40, scale=0.15),
        "low requests": Generated(workloads=60, lifetimes=20, scale=1, request_share=0.5),
    }
    if folder := next((Path(word) for word in sys.argv[1:] if not word.startswith("--")), None):
        halves = {name: trace.window(0, 0.5) for name, trace in traces(folder)}
        sets |= {"real": Real(halves, True), "real, fixed": Real(halves, False)}
    print("| switched off |", " | ".join(sets), "|\n|---|" + "--:|" * len(sets))
    for variants, cost, moves in (
        (IN_PLACING, "overrun", 0.0),
        (UNDER_OVERLOAD, "overload", 0.0),
        (IN_MOVING, "overrun", MOVES),
    ):
        columns = [column(variants, one.worlds(cost, moves)) for one in sets.values()]
        for name, *cells in zip(variants, *columns, strict=True):
            print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
