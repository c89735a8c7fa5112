"""What a replay says, in words: how many servers to rent or own, and what that saves."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sbp_gym.cluster import BUDGET_SLACK, LOAD_TOLERANCE
from sbp_gym.score.on_traces.owning import ToOwn, ownership_of
from sbp_gym.score.on_traces.result import Replay
from sbp_gym.score.statistics import mean_of
from sbp_gym.support.terminal import decimals_for
from sbp_gym.support.wording import counted, listing, option, percent

ONE_RUN_NOISE = 0.03
"""The share by which chance alone can move a single run's mean servers.

One changed decision sends a run down another path.
"""


def servers_text(servers: float) -> str:
    """Format a mean number of servers, with decimals enough for three significant digits."""
    return f"{servers:,.{decimals_for(servers, digits=3)}f}"


def deployable(results: Sequence[Replay]) -> list[Replay]:
    """The results of the policies that kept the budget and were told nothing of the future."""
    return [one for one in results if one.within_budget and not one.oracle]


def unlisted(results: Sequence[Replay]) -> list[Replay]:
    """The baseline's and the fallback's results, if they are not rows of the table themselves."""
    listed = {one.policy for one in results}
    others = (other for one in results[:1] for other in (one.baseline, one.fallback) if other)
    return [other for other in others if other.policy not in listed]


def _candidates(results: Sequence[Replay]) -> list[Replay]:
    """The deployable results in the table; or if there are none, the deployable unlisted ones."""
    return deployable(results) or deployable(unlisted(results))


def to_rent(results: Sequence[Replay]) -> Replay | None:
    """The result to recommend for renting: the deployable one with the fewest mean servers.

    The baseline and the fallback count if no listed policy is deployable. Failing those, it is
    None.
    """
    return min(_candidates(results), key=lambda one: one.servers, default=None)


def to_own(results: Sequence[Replay]) -> ToOwn | str:
    """The fixed fleet that the planner finds for the replayed trace, or the reason there is none.

    It does not depend on the policies.
    """
    ownership = ownership_of(results)
    return ownership.found if ownership else "these results carry no trace to plan"


def are_level(first: Replay, second: Replay) -> bool:
    """Whether two results' mean servers differ by no more than noise.

    A seed gives both policies the same jobs, so with several seeds the test is paired.
    """
    if _is_one_run(first) and _is_one_run(second):
        return abs(first.servers - second.servers) <= ONE_RUN_NOISE * first.servers
    difference = mean_of(np.subtract(first.servers_by_seed, second.servers_by_seed))
    return abs(difference.value) <= difference.error


def _is_one_run(result: Replay) -> bool:
    """Whether a result has only one distinct run, so that its seeds say nothing of the noise."""
    return len(set(result.servers_by_seed)) < 2


def answer(results: Sequence[Replay]) -> list[str]:
    """The sentences that end a replay's output: the servers needed, the peak, and any warnings."""
    return [*servers_needed(results), peak_and_worst_hour(results), *results[0].warnings]


def servers_needed(results: Sequence[Replay]) -> list[str]:
    """Sentences that give the number of servers to rent and to own, or say why there is none."""
    return [*_servers_to_rent(results), _servers_to_own(results), *owning_and_renting(results)]


def _servers_to_rent(results: Sequence[Replay]) -> list[str]:
    renting, baseline = to_rent(results), results[0].baseline
    if renting is None:
        return _no_answer(results)
    rent = f"To rent: {servers_text(renting.servers)} servers on average, under {renting.policy}."
    if baseline and baseline.policy == renting.policy:
        rent += " That is the baseline."
    elif baseline and are_level(renting, baseline):
        rent += f" That is level with {baseline.policy}, within the noise."
    elif baseline:
        places = decimals_for(baseline.servers, digits=3)
        rent += _saving(renting.servers, baseline.servers, baseline.policy, places)
    return [*why_unlisted(results, renting), rent]


def _servers_to_own(results: Sequence[Replay]) -> str:
    first, owning = results[0], to_own(results)
    if isinstance(owning, str):
        return without_a_plan(owning)
    ownership = ownership_of(results)
    is_strict = ownership and not ownership.budget
    own = f"To own: {counted(owning.servers, 'server')}, planned with a margin"
    own += " and no overload." if is_strict else "."
    if first.baseline and not first.made_up:
        own += _saving(owning.servers, first.baseline.peak_servers, first.baseline.policy, 0)
    own += shortfall(first, owning)
    return f"{own} Without the margin, {owning.least:,} would be enough."


def owning_and_renting(results: Sequence[Replay]) -> Iterator[str]:
    """Sentences that explain the number to own, where it could seem to disagree with the table."""
    first, renting, owning = results[0], to_rent(results), to_own(results)
    if isinstance(owning, str):
        return
    if owning.hard and first.budget:
        sentence = (
            f"The plan never lets a server exceed its {' or '.join(owning.hard)}, but the policies "
            "in the table may, within the budget."
        )
        if renting and renting.peak_servers < owning.least and not first.made_up:
            peak = counted(renting.peak_servers, "server")
            sentence += f" So {renting.policy} can peak at only {peak}."
        yield sentence
    if renting and renting.servers > owning.servers and not first.made_up:
        yield (
            f"A fixed fleet is better here: renting under {renting.policy} takes more servers on "
            "average than owning does."
        )


def without_a_plan(reason: str) -> str:
    """The sentence that says why there is no number of servers to own."""
    return f"No number to own: {reason}."


def why_unlisted(results: Sequence[Replay], best: Replay) -> list[str]:
    """A sentence on why the recommended policy is not in the table, or none if it is there."""
    if best is results[0].fallback:
        return [f"Only a setting found in hindsight kept the budget: {best.policy}."]
    if best is results[0].baseline and not deployable(results):
        return [
            f"The baseline, {best.policy}, kept the budget, and no other deployable policy did."
        ]
    return []


def shortfall(result: Replay, owning: ToOwn) -> str:
    """A sentence that warns if the peak load exceeds the fleet to own, or else an empty string."""
    needed = math.ceil(result.peak_load * (1 - LOAD_TOLERANCE))
    if needed <= owning.servers:
        return ""
    allowed = " The budget allows that overload." if result.budget and not result.made_up else ""
    return f" But the peak load exceeds it, and needs at least {needed:,}.{allowed}"


def peak_and_worst_hour(results: Sequence[Replay], kind: str = "") -> str:
    """Sentences on the peak load, the busiest hour, and the contention in the worst hour.

    ``kind`` names the kind of server that the load is counted in, if several are compared.
    """
    first, renting = results[0], to_rent(results)
    servers = f"servers of the kind {kind}" if kind else "servers"
    sentence = (
        f"The peak load is {servers_text(first.peak_load)} {servers}, and the busiest hour "
        f"averages {servers_text(first.busiest_hour_load)}."
    )
    if renting is None or renting.worst_hour_cost is None or not renting.budget:
        return sentence
    if not renting.cost:
        return f"{sentence} Even the worst hour has no contention under {renting.policy}."
    budgets = renting.worst_hour_cost / renting.budget
    amount = "under a tenth of" if budgets < 0.1 else f"{budgets:,.1f} times"
    return f"{sentence} In the worst hour, {renting.policy} spends {amount} the budget."


def why_none_could_be_rented(results: Sequence[Replay]) -> str | None:
    """A sentence for a replay in which every policy failed or was an oracle; or else None."""
    if not all(one.oracle or one.error for one in results):
        return None
    if all(one.error for one in results):
        return "Every policy failed, so there is no number to rent."
    were = "finished" if any(one.error for one in results) else "were run"
    return f"Only oracles {were}. For a number to rent, add a policy such as index."


def _no_answer(results: Sequence[Replay]) -> list[str]:
    """Say why no policy can be recommended for renting, and what to try next."""
    if why := why_none_could_be_rented(results):
        return [why]
    sentence = "No policy that can be deployed kept the budget."
    baseline = results[0].baseline
    if baseline and baseline.within_budget:
        return [
            f"{sentence} The baseline, {baseline.policy}, kept it as an oracle, with "
            f"{servers_text(baseline.servers)} servers on average and {baseline.peak_servers:,} "
            "at most."
        ]
    advice = f"{sentence} Try a larger budget or larger servers"
    if baseline or any(one.setting for one in results):  # Hindsight has been tried.
        return [f"{advice}."]
    calibrate = option("calibrate", True, typed="").strip()
    return [f"{advice}, or {calibrate} to see what hindsight would allow."]


def _saving(ours: float, theirs: float, baseline: str, places: int) -> str:
    """A sentence that compares our servers with the baseline's, to ``places`` decimals."""
    saved = theirs - ours
    if not saved:
        return f" That is as many as {baseline} needs."
    amount = f"{abs(saved):,.{places}f} ({percent(abs(saved) / theirs)})"
    if saved < 0:
        return f" That is {amount} more than the {theirs:,.{places}f} of {baseline}."
    return f" That saves {amount} against the {theirs:,.{places}f} of {baseline}."


def caveats(results: Sequence[Replay]) -> Iterator[str]:
    """Sentences on what weakens a replay's answer, such as a tie or the use of hindsight."""
    best = to_rent(results)
    if best is None:
        return
    level = [one.policy for one in deployable(results) if one is not best and are_level(best, one)]
    if level:
        is_one_run = _is_one_run(best)
        noise = (
            f"the {ONE_RUN_NOISE:.0%} that chance can move one run" if is_one_run else "the noise"
        )
        yield f"No clear winner: {best.policy} is level with {listing(level)}, within {noise}."
    if over := sum(cost > BUDGET_SLACK * (best.budget or 0) for cost in best.cost_by_seed):
        yield f"{best.policy} kept the budget on average, but not on {counted(over, 'seed')}."
    if best.setting and best is not results[0].fallback:
        yield "These settings were chosen in hindsight, which no operator has."
    if baseline := results[0].baseline:
        if baseline.oracle and baseline.policy.partition(":")[0] != "clairvoyant":
            yield (
                f"The trace lacks requests, so the baseline, {baseline.policy}, reserves each "
                "job's observed peak."
            )
        if not baseline.within_budget:
            yield f"The baseline, {baseline.policy}, went over the budget."
