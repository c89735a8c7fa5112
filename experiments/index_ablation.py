"""What each mechanism of the index on measured load buys.

    python -m experiments.index_ablation [FOLDER] [--quick]

It switches each off in turn, on training workloads alone: generated ones on training seeds, and the
first halves of the public traces, if FOLDER holds them. A cell gives the mean change in servers,
with its 95% interval, and the change in the number of runs that are over budget.
"""

import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from experiments.real_traces import CASES, traces
from sbp_gym.cluster import BUDGET_SLACK
from sbp_gym.leaderboard.tracks import NEARBY_SIZES
from sbp_gym.policies.index import Index
from sbp_gym.policies.index.by_forecast.constants import ForecastConstants
from sbp_gym.score.runs import start_run
from sbp_gym.score.statistics import mean_of
from sbp_gym.trace import Trace
from sbp_gym.trace.generated import CAPACITY, SPLITS, generated_trace
from sbp_gym.world import RecordedWorld, Terms

QUICK = "--quick" in sys.argv
WORKLOADS, RESAMPLINGS = (3, 1) if QUICK else (120, 5)
SHORT, LONG = 10, 40
"""In mean lives. Priors and alarms matter most in a short run."""
MOVES = 0.5
NEVER, AT_ONCE = 1e12, 1e-12

USUAL = ForecastConstants()


def without(**values: Any) -> ForecastConstants:
    return USUAL._replace(**values)


def law_without(**values: Any) -> ForecastConstants:
    return without(law=USUAL.law._replace(**values))


IN_PLACING = {
    "(nothing: a price 0.1% higher)": without(first_price=1.001 * USUAL.first_price),
    "learning by class": without(prior_horizons=NEVER),
    "the shortest horizon": without(shortest_horizon_samples=0),
    "recency in a job's level": without(recency=0),
    "forgetting": without(memory_horizons=NEVER),
    "clipping of strays": without(largest_stray=NEVER),
    "refreshing jobs in turn": without(refreshes_in_turn=False),
    "the whole prior": without(prior_horizons=AT_ONCE),
    "prior deviation": without(prior_deviation=0),
    "prior growth": without(prior_growth=0),
    "growth of settled jobs": without(least_settled_growth=0),
    "pull to the others": without(pull_to_the_others=0),
    "deviation of settled jobs": without(least_settled_deviation=0),
    "doubt after few arrivals": without(few_arrivals=AT_ONCE),
    "batches": without(batch_per_neighbours=0, prior_correlation=0),
    "learning the batches' correlation": without(prior_correlation_horizons=NEVER),
    "their prior correlation": without(prior_correlation=0),
    "their margin": without(batch_margin=0),
    "a job's own variance": without(most_trust=0),
    "caps above limits": without(cap_per_excess=0),
    "a job's own size in the price": without(
        size_floor=NEVER, usual_size=USUAL.usual_size * NEVER / (1 + USUAL.size_floor)
    ),
    "the floor on that size": without(size_floor=0),
    "forgetting sizes": without(size_memory=NEVER),
    "the risk to the balance": without(commitment_lasts=0),
    "age in anchors": without(anchor_per_life=0),
    "unused room": without(unused_room=0),
    "the controller's integral": law_without(integral_gain=0),
    "limits on its speed": law_without(fastest_easing=NEVER, fastest_tightening=NEVER),
    "the cap on the balance": law_without(most_balance=NEVER),
    "the alarm": law_without(alarm_gain=0),
    "the measured overspend": law_without(measured_lasts=0),
    "the forecast overspend": law_without(forecast_lasts=0),
    "surges": law_without(surge=NEVER),
}
UNDER_OVERLOAD = {"overrun under `overload`": without(overrun_when_overloaded=0)}
WITH_MOVES = {
    "the toll": without(toll_share=0),
    "a shorter span with moves": without(samples_between_moves=NEVER),
    "moves kept for relief": without(kept_for_relief=0),
    "unused room in moves": without(unused_room_in_moves=0),
    "giving up on draining": without(most_failed_drains=int(NEVER)),
}


class Played(NamedTuple):
    servers: float
    is_over_budget: bool


def play(constants: ForecastConstants, world: RecordedWorld) -> Played:
    policy = Index()
    policy.constants = constants
    run = start_run("index", policy, world, 0)
    run.advance(np.nextafter(world.end, 0))
    totals = run.cluster.totals[0]
    allowed = BUDGET_SLACK * (world.terms.budget or 0.0) * totals.rent_time
    return Played(totals.server_time / totals.time, bool(totals.cost_time > allowed))


def generated(lifetimes: float, cost: str, moves: float) -> Iterator[RecordedWorld]:
    terms = Terms.checked(CAPACITY, cost, None)._replace(moves=moves)
    for seed in SPLITS["train"][:WORKLOADS]:
        yield RecordedWorld(generated_trace(seed, lifetimes), terms)


def real(halves: dict[str, Trace], cost: str, moves: float) -> Iterator[RecordedWorld]:
    """A trace with no arrivals is resampled. Any other is played on servers of nearby sizes."""
    for name, trace in halves.items():
        case = CASES[name]
        for size in [1.0] if case.lifetime or QUICK else NEARBY_SIZES:
            capacity = {resource: size * amount for resource, amount in case.capacity.items()}
            terms = Terms.checked(capacity, cost, None)._replace(moves=moves)
            if case.lifetime:
                for seed in range(RESAMPLINGS):
                    yield RecordedWorld(trace, terms, case.lifetime, 1, seed)
            else:
                yield RecordedWorld(trace, terms)


def column(variants: dict[str, ForecastConstants], worlds: Iterable[RecordedWorld]) -> list[str]:
    runs = [[play(one, world) for one in (USUAL, *variants.values())] for world in worlds]
    servers, over = np.array(runs).T
    cells = []
    for changes, now_over in zip(servers[1:] / servers[0] - 1, over[1:], strict=True):
        change, more_over = mean_of(changes), now_over.sum() - over[0].sum()
        text = f"{change.value:+.2%} ± {change.error:.2%}, {more_over:+.0f}"
        cells.append(text if changes.any() else "no run changes")
    return cells


def main() -> None:
    folder = next((Path(word) for word in sys.argv[1:] if not word.startswith("--")), None)
    halved = [name for name, case in CASES.items() if case.second_half]
    halves = {name: one.window(0, 0.5) for name, one in traces(folder, halved)} if folder else {}
    headings = [f"generated, {SHORT} lives", f"generated, {LONG} lives"] + ["real"] * bool(halves)
    print("| switched off |", " | ".join(headings), "|\n|---|" + "--:|" * len(headings))
    for variants, cost, moves in (
        (IN_PLACING, "overrun", 0.0),
        (UNDER_OVERLOAD, "overload", 0.0),
        (WITH_MOVES, "overrun", MOVES),
    ):
        columns = [column(variants, generated(lives, cost, moves)) for lives in (SHORT, LONG)]
        if halves:
            columns.append(column(variants, real(halves, cost, moves)))
        for name, *cells in zip(variants, *columns, strict=True):
            print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
