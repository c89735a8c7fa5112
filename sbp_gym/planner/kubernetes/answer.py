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
    with_margin,
)
from sbp_gym.planner.catalogue import APART, MAX_JOBS
from sbp_gym.planner.figures import PlanFigures
from sbp_gym.planner.kubernetes.figures import USE, ComparedFleet, KubernetesFigures, PoolFigures
from sbp_gym.planner.kubernetes.measures import CPU, MEMORY, request_text, unit_size
from sbp_gym.planner.kubernetes.sizing import memory_buffer
from sbp_gym.planner.reserving import request_column
from sbp_gym.support.terminal import Cells
from sbp_gym.support.wording import counted, listing, percent
from sbp_gym.trace.workloads import DAEMON_SET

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
        _budget(plan),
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
    return with_margin(plan, sentence, "a node ran out of memory")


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


def _price(plan: PlanFigures, price: float) -> str:
    """A price for a sentence, which is a number of nodes if the plan has no prices."""
    return money(plan, price) if is_priced(plan) else counted(round(price), "node")


def _large_pods(cluster: KubernetesFigures) -> Iterator[str]:
    for pool in cluster.pools:
        if pool.set_aside:
            what = f"The {pool.name} pool" if len(cluster.pools) > 1 else "The plan"
            yield (
                f"{what} keeps room for the large pods of "
                f"{listing(pool.set_aside.workloads, most=3)}. With a node set aside for each "
                "such pod, its requests would fit on "
                f"{counted(pool.set_aside.nodes, 'node')}."
            )


def _saving(plan: PlanFigures, cluster: KubernetesFigures) -> Iterator[str]:
    sentences = []
    if (today := cluster.today.price) is not None:
        what = "Today's requests need" if plan.has_requests else "Requesting each peak needs"
        sentence, saved = f"{what} {_size(plan, cluster.today)}", today - plan.price
        amount = f"{_price(plan, abs(saved))} ({percent(abs(saved) / today)})"
        if math.isclose(today, plan.price):
            sentences.append(f"{sentence}, the same as this plan.")
        elif saved > 0:
            without = " with no spares" if plan.spare else ""
            sentences.append(f"{sentence}{without}, so this plan saves {amount}.")
        else:
            without = ", with no margin or spares" if plan.margin or plan.spare else ""
            sentences.append(f"{sentence}{without}. This plan takes {amount} more.")
            if without and plan.least > today and not math.isclose(plan.least, today):
                sentences.append(f"Even without those, it needs {_price(plan, plan.least)}.")
    sentences += _large_pods(cluster)
    if cluster.krr.price is not None:
        sentences.append(f"KRR's rule would need {_size(plan, cluster.krr)}.")
    if sentences:
        yield " ".join(sentences)


def _other_fleets(plan: PlanFigures, cluster: KubernetesFigures) -> Cells:
    today = ("today's requests", "as they are") if plan.has_requests else ("peaks", "the peaks")
    fleets = [
        (*today, cluster.today.price),
        ("KRR's rule", "95th percentile of CPU, peak memory plus 15%", cluster.krr.price),
        ("ours, with no margin", "sized together, with no spare nodes", plan.least),
        ("lower bound", "ignored: pods are placed perfectly, by use", plan.lower_bound),
    ]
    size = for_the_period(plan, "price") if is_priced(plan) else "nodes"
    rows = [
        [name, meaning, "none" if price is None else in_currency(plan, price)]
        for name, meaning, price in fleets
    ]
    return Cells(["to compare", "requests", size], rows)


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
            amounts = "; ".join(
                _shortfall(cluster, one, today[one], use[one]) for one in workload.too_low
            )
            covered = min(today[one] / use[one] for one in workload.too_low)
            has_enough_memory = set(workload.too_low).isdisjoint(plan.hard)
            ranked.append((has_enough_memory, covered, f"{name} ({amounts})"))
    if ranked:
        yield f"Requests that are too low today: {listing(text for *_, text in sorted(ranked))}."
    elif plan.has_requests:
        yield "No workload's requests are too low today."


def _shortfall(cluster: KubernetesFigures, resource: str, request: float, use: float) -> str:
    if request >= use:  # Both are the workload's highest, and its pods differ.
        return f"some pods use more {resource} than they request"
    requested = f"{amount_of(cluster, resource, request)} of" if request else "no"
    return f"requests {requested} {resource}, and uses {amount_of(cluster, resource, use)}"


def _rule(plan: PlanFigures, cluster: KubernetesFigures) -> str:
    resized = [one for one in cluster.workloads.values() if not one.kept_because]
    if not resized:
        return "No workload could be given new requests. The notes say why."
    first, *others = cluster.pools
    sentence = f"Where limits and nodes allow, a new CPU request is {_cpu_rule(first)}"
    sentence += "".join(f"; in the {one.name} pool, {_cpu_rule(one)}" for one in others) + "."
    if any(one.kind == DAEMON_SET for one in resized):
        sentence += " A DaemonSet's is sized alone."
    if len(cluster.units) > 1:
        buffer = f"{100 * memory_buffer(plan.margin):,.4g}%"
        sentence += f" A new memory request is the peak, plus {buffer}."
    return sentence


def _cpu_rule(pool: PoolFigures) -> str:
    added = f", plus {100 * pool.raised_by:,.4g}%" if pool.raised_by else ""
    number = f"{pool.percentile:g}"  # It is never below 50, so there is no 11th, 12th or 13th.
    suffix = {"1": "st", "2": "nd", "3": "rd"}.get(number[-1], "th")
    return f"the {number}{suffix} percentile of its workload's use{added}"


def _what_binds(plan: PlanFigures) -> Iterator[str]:
    limits = {MAX_JOBS: "The limit on pods for each node", APART: "Keeping replicas apart"}
    if plan.servers - plan.spare == 1:
        return
    if plan.binds == USE:
        yield "The requests would fit on fewer nodes. The pods' use sets the number."
    elif plan.binds in limits:
        yield f"{limits[plan.binds]} sets the number of nodes."
    else:
        resource = plan.binds.removeprefix(request_column(""))
        yield f"Requests for {resource} set the number of nodes."


def _budget(plan: PlanFigures) -> str:
    if not plan.budget:
        return "The budget is 0: pods may never want more CPU than their node has."
    return (
        "The budget is a mean, which a single hour may exceed: the CPU that pods want beyond "
        f"their node may average {100 * plan.budget:,.4g}% of it."
    )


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
