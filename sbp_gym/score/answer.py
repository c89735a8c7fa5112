"""What a replay says, in words: how many servers to rent or own, and what that saves."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sbp_gym.cluster import BUDGET_SLACK
from sbp_gym.score.replay_result import Replay
from sbp_gym.score.statistics import mean_of
from sbp_gym.terminal import decimals_for
from sbp_gym.wording import counted, listing, option, percent

ONE_RUN_NOISE = 0.03
"""One changed decision sends a run down another path, and can move its servers by this share."""


def servers_text(servers: float) -> str:
    return f"{servers:,.{decimals_for(servers, digits=3)}f}"


def deployable(results: Sequence[Replay]) -> list[Replay]:
    """Those that kept the budget, and were told nothing of the future."""
    return [one for one in results if one.within_budget and not one.oracle]


def to_rent(results: Sequence[Replay]) -> Replay | None:
    return min(deployable(results), key=lambda one: one.servers, default=None)


def to_own(results: Sequence[Replay]) -> Replay | None:
    return min(deployable(results), key=lambda one: (one.peak_servers, one.servers), default=None)


def are_level(first: Replay, second: Replay) -> bool:
    """Whether their mean servers differ by no more than noise. Seeds give both the same jobs."""
    if len(first.servers_by_seed) < 2:
        return abs(first.servers - second.servers) <= ONE_RUN_NOISE * first.servers
    difference = mean_of(np.subtract(first.servers_by_seed, second.servers_by_seed))
    return abs(difference.value) <= difference.error


def answer(results: Sequence[Replay]) -> list[str]:
    """A few sentences, which end the output."""
    renting, owning, baseline = to_rent(results), to_own(results), results[0].baseline
    if renting is None or owning is None:
        return _no_answer(results)
    rent = f"To rent: {servers_text(renting.servers)} servers on average, under {renting.policy}."
    own = f"To own: {counted(owning.peak_servers, 'server')} for the peak, under {owning.policy}."
    if baseline:
        places = decimals_for(baseline.servers, digits=3)
        if baseline.policy != renting.policy and are_level(renting, baseline):
            rent += f" That is level with {baseline.policy}, within the noise."
        else:
            rent += _saving(renting, baseline, lambda one: one.servers, places)
        own += _saving(owning, baseline, lambda one: one.peak_servers, 0)
    return [rent, own]


def _no_answer(results: Sequence[Replay]) -> list[str]:
    if all(one.oracle for one in results):
        return []
    return [
        "No policy that can be deployed kept the budget. Try a larger budget or larger servers, "
        f"or {option('calibrate', True, typed='').strip()} to see what hindsight would allow."
    ]


def _saving(best: Replay, baseline: Replay, figure: Callable[[Replay], float], places: int) -> str:
    if baseline.policy == best.policy:
        return " That is the baseline."
    theirs = figure(baseline)
    saved = theirs - figure(best)
    if not saved:
        return f" That is as many as {baseline.policy} needs."
    amount = f"{abs(saved):,.{places}f} ({percent(abs(saved) / theirs)})"
    if saved < 0:
        return f" That is {amount} more than the {theirs:,.{places}f} of {baseline.policy}."
    return f" That saves {amount} against the {theirs:,.{places}f} of {baseline.policy}."


def reservations(results: Sequence[Replay]) -> Iterator[str]:
    """What a reader should know before trusting the answer."""
    best = to_rent(results)
    if best is None:
        return
    level = [one.policy for one in deployable(results) if one is not best and are_level(best, one)]
    if level:
        is_one_run = len(best.servers_by_seed) < 2
        noise = (
            f"the {ONE_RUN_NOISE:.0%} that chance can move one run" if is_one_run else "the noise"
        )
        yield f"No clear winner: {best.policy} is level with {listing(level)}, within {noise}."
    if over := sum(cost > BUDGET_SLACK * (best.budget or 0) for cost in best.cost_by_seed):
        yield f"{best.policy} kept the budget on average, but not on {counted(over, 'seed')}."
    if best.setting:
        yield "These settings were chosen in hindsight, which no operator has."
    if baseline := best.baseline:
        if baseline.oracle and baseline.policy.partition(":")[0] != "clairvoyant":
            yield (
                f"The trace has no limits, so the baseline, {baseline.policy}, reserves each "
                "job's observed peak."
            )
        if not baseline.within_budget:
            yield f"The baseline, {baseline.policy}, went over the budget."
