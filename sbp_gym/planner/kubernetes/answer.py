"""Puts a plan for Kubernetes into the sentences and the table that it prints as."""

import math
from collections.abc import Iterator

from sbp_gym.planner.answer import (
    Answer,
    by_type,
    for_the_period,
    in_currency,
    is_priced,
    money,
    size_text,
)
from sbp_gym.planner.catalogue import APART, MAX_JOBS
from sbp_gym.planner.figures import PlanFigures
from sbp_gym.planner.kubernetes.figures import ComparedFleet, KubernetesFigures, PoolFigures
from sbp_gym.planner.kubernetes.measures import CPU, MEMORY, request_text, unit_size
from sbp_gym.planner.kubernetes.sizing import memory_buffer
from sbp_gym.support.terminal import Cells
from sbp_gym.support.wording import counted, listing, percent

_MOST_NAMED = 5
"""The most workloads that a sentence names. The report and the CSV have them all."""


def cluster_answer(plan: PlanFigures, cluster: KubernetesFigures) -> Answer:
    """Put a plan into words. ``cluster`` is its field ``kubernetes``."""
    details = [
        *_why_not_compared(plan, cluster),
        *_largest_savings(plan, cluster),
        *_too_low(plan, cluster),
        _rule(plan, cluster),
        *_what_binds(plan),
        _spending(plan, cluster),
        "A pod that uses more than its CPU request gets less than it wants when its node is full. "
        "That shortfall is what the budget limits.",
    ]
    fleet = [_nodes(plan, cluster), *_spares(plan, cluster), *_saving(plan, cluster)]
    return Answer(fleet, _other_fleets(plan, cluster), details)


def amount_of(cluster: KubernetesFigures, resource: str, amount: float) -> str:
    """An amount of a plan's CPU or memory as short text, such as "250m" or "1.5Gi"."""
    name = CPU if resource == next(iter(cluster.units)) else MEMORY
    return request_text(name, amount, unit_size(name, cluster.units[resource]))


def _nodes(plan: PlanFigures, cluster: KubernetesFigures) -> str:
    sentence = f"With the proposed requests: {counted(plan.servers, 'node')}"
    if len(cluster.pools) > 1:
        pools = (f"{one.nodes:,} × {one.type} in the {one.name} pool" for one in cluster.pools)
        sentence += f" ({', '.join(pools)}), at {size_text(plan, plan.price)}"
    elif is_priced(plan):
        sentence += f" ({by_type(plan.fleet)}), at {size_text(plan, plan.price)}"
    if not plan.margin:
        return f"{sentence}, with no margin for growth."
    sentence += f". That keeps the budget with {100 * plan.margin:,.4g}% more load"
    if not plan.backtest_costs or max(plan.backtest_costs) > plan.budget:
        return f"{sentence}."
    sentence += ", and in a back-test on each half of the history"
    if plan.backtest_exceeded:
        sentence += ", although a node ran out of memory there"
    return f"{sentence}."


def _spares(plan: PlanFigures, cluster: KubernetesFigures) -> Iterator[str]:
    if plan.spare:
        where = " in each pool" if len(cluster.pools) > 1 else ""
        yield (
            f"It includes {counted(plan.spare, 'spare')}{where}, so that it is still enough after "
            f"any loss of {counted(plan.spare, 'node')}."
        )


def _size(plan: PlanFigures, other: ComparedFleet) -> str:
    nodes = counted(sum(other.fleet.values()), "node")
    if other.price is None or not is_priced(plan):
        return nodes
    return f"{nodes} ({by_type(other.fleet)}), at {size_text(plan, other.price)}"


def _saving(plan: PlanFigures, cluster: KubernetesFigures) -> Iterator[str]:
    sentences = []
    if (today := cluster.today.price) is not None:
        what = "Today's requests need" if plan.has_requests else "Requesting each peak needs"
        sentence, saved = f"{what} {_size(plan, cluster.today)}", today - plan.price
        amount = f"{money(plan, abs(saved))} ({percent(abs(saved) / today)})"
        if math.isclose(today, plan.price):
            sentences.append(f"{sentence}, the same as this plan.")
        elif saved > 0:
            sentences.append(f"{sentence}, so this plan saves {amount}.")
        else:
            without = ", with no margin or spares" if plan.margin or plan.spare else ""
            sentences.append(f"{sentence}{without}. This plan takes {amount} more.")
    if cluster.krr.price is not None:
        sentences.append(f"KRR's rule would need {_size(plan, cluster.krr)}.")
    if sentences:
        yield " ".join(sentences)


def _other_fleets(plan: PlanFigures, cluster: KubernetesFigures) -> Cells:
    today = "today's requests", "keep their requests"
    fleets = [
        (*(today if plan.has_requests else ("peaks", "request their peaks")), cluster.today.price),
        ("KRR's rule", "are each sized alone", cluster.krr.price),
        ("least", "are sized together", plan.least),
        ("lower bound", "are placed perfectly, by their use", plan.lower_bound),
    ]
    size = for_the_period(plan, "price") if is_priced(plan) else "nodes"
    rows = [
        [name, meaning, "none" if price is None else in_currency(plan, price)]
        for name, meaning, price in fleets
    ]
    return Cells(["to compare", "with no margin or spares, if workloads", size], rows)


def _why_not_compared(plan: PlanFigures, cluster: KubernetesFigures) -> Iterator[str]:
    today = "today's requests" if plan.has_requests else "requests for each peak"
    for what, other in ((today, cluster.today), ("KRR's rule", cluster.krr)):
        if other.why_not:
            yield f"With {what}, {other.why_not}."


def _largest_savings(plan: PlanFigures, cluster: KubernetesFigures) -> Iterator[str]:
    if cluster.today.price is not None and cluster.today.price <= plan.price:
        return
    shares = {name: one.share_of_saving for name, one in cluster.workloads.items()}
    largest = sorted(filter(shares.get, shares), key=lambda name: -shares[name])[:_MOST_NAMED]
    if largest:
        named = ", ".join(f"{name} ({percent(shares[name])})" for name in largest)
        yield f"The workloads that give the largest shares of the saving: {named}."


def _too_low(plan: PlanFigures, cluster: KubernetesFigures) -> Iterator[str]:
    """Name the workloads that request too little, with those short of memory first."""
    ranked = []
    for name, workload in cluster.workloads.items():
        today, use = workload.today, workload.use
        if workload.too_low:
            amounts = " and ".join(
                f"{one} {amount_of(cluster, one, today[one])} for a use of "
                f"{amount_of(cluster, one, use[one])}"
                for one in workload.too_low
            )
            covered = min(today[one] / use[one] for one in workload.too_low)
            has_memory = set(workload.too_low).isdisjoint(plan.hard)
            ranked.append((has_memory, covered, f"{name} ({amounts})"))
    if ranked:
        yield f"Requests that are too low today: {listing(text for *_, text in sorted(ranked))}."
    elif plan.has_requests:
        yield "No workload's requests are too low today."


def _rule(plan: PlanFigures, cluster: KubernetesFigures) -> str:
    if all(workload.kept_because for workload in cluster.workloads.values()):
        return "No workload could be given new requests. The notes say why."
    first, *others = cluster.pools
    sentence = f"Each CPU request is {_cpu_rule(first)}"
    sentence += "".join(f"; in the {one.name} pool, {_cpu_rule(one)}" for one in others) + "."
    if len(cluster.units) > 1:
        sentence += (
            f" Each memory request is its peak, plus {100 * memory_buffer(plan.margin):,.4g}%."
        )
    return sentence


def _cpu_rule(pool: PoolFigures) -> str:
    added = f", plus {100 * pool.raised_by:,.4g}%" if pool.raised_by else ""
    return f"percentile {pool.percentile:g} of its workload's use{added}"


def _what_binds(plan: PlanFigures) -> Iterator[str]:
    limits = {MAX_JOBS: "the limit on pods for each node", APART: "keeping replicas apart"}
    yield f"What fills the nodes is {limits.get(plan.binds, plan.binds)}."


def _spending(plan: PlanFigures, cluster: KubernetesFigures) -> str:
    spread = _spent(plan.cost, plan.worst_hour_cost, plan.budget)
    packed = _spent(cluster.packed_cost, cluster.packed_worst_hour_cost, plan.budget)
    return f"With pods spread, {spread}. With nodes packed full, {packed}."


def _spent(cost: float, worst_hour: float | None, budget: float) -> str:
    if not cost:
        return "even the worst hour has no overrun"
    if not budget:
        return f"the mean overrun is {cost:.2g}"

    def of_budget(spent: float) -> str:
        share = spent / budget
        return f"{percent(share)} of the budget" if share < 1 else f"{share:,.1f} times the budget"

    in_all = f"the plan spends {of_budget(cost)}"
    return (
        in_all if worst_hour is None else f"{in_all}, and {of_budget(worst_hour)} in the worst hour"
    )
