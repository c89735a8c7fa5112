"""Policies on a trace itself, with contention measured on its real demand."""

import copy
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from sbp_gym.bound import lower_bound
from sbp_gym.cluster import BUDGET_SLACK
from sbp_gym.errors import InputError, SolverError
from sbp_gym.policies import PREDICTORS, Limited
from sbp_gym.progress import progress_bar
from sbp_gym.scenario import Scenario, ScenarioLike, load_scenario
from sbp_gym.score.resolve import PolicyLike, distinct_label, labelled, resolve
from sbp_gym.score.result import Comparison
from sbp_gym.score.runs import start_playback
from sbp_gym.trace import Playback, Trace, TraceSource, as_trace, prepared
from sbp_gym.trace.load import load_notes
from sbp_gym.trace.model import average_job

_DEFAULT = "index", "best-fit-tuned", *PREDICTORS
_BISECTIONS = 12
SETTING_DIGITS = 5
"""Calibration tries only settings this short, so that the printed one is exact."""


@dataclass(frozen=True, kw_only=True)
class Replay:
    """One policy's figures over the whole trace, from an empty cluster.

    Attributes:
        servers: the mean number active.
        peak_servers: the most active at once.
        cost: measured, per active server. Under "forbidden", the share of time overloaded.
        oracle: whether it was told each job's true peak, because the trace has no limits.
        setting: what calibration chose, if it did: the value of the option ``price`` for index,
            ``fraction`` for limit-fraction, and ``limit`` for the others.
        load_bound: no policy within budget can average fewer servers on this trace.
        predicted_servers: the scenario's LP at this load. A prediction, and not a bound.
        notes: what was read, skipped or made up, and what looks wrong.
    """

    policy: str
    servers: float
    peak_servers: int
    cost: float
    budget: float | None
    within_budget: bool
    jobs: int
    oracle: bool
    setting: float | None
    load_bound: float | None
    predicted_servers: float | None
    notes: tuple[str, ...] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Every field, ready for JSON."""
        return asdict(self)


def replay(
    trace: "Trace | TraceSource",
    scenario: ScenarioLike,
    policies: Iterable[PolicyLike] | None = None,
    *,
    calibrate: bool = False,
    lifetime: float | None = None,
    scale: float = 1,
    seed: int = 0,
    progress: bool = True,
) -> Comparison[Replay]:
    """Run policies on a trace, and rank them. The scenario gives the servers, phases and budget.

    Args:
        policies: by default index, tuned best-fit and the peak predictors.
        calibrate: in place of feedback, give each policy the fixed limit or price that, in
            hindsight, spends the budget. This compares them at equal contention.
        lifetime: for a trace with no arrivals, the mean life in seconds of the jobs to make up;
            or ``math.inf`` to play the jobs as they are.
        scale: multiply the load by resampling jobs.
    """
    scenario = load_scenario(scenario)
    given = labelled(_DEFAULT if policies is None else policies)
    found = [(label, resolve(policy, scenario)) for label, policy in given]
    trace = as_trace(trace, scenario.capacity)
    playback = Playback(prepared(trace, lifetime, scale, seed), scenario)
    notes = (
        *trace.notes,
        *_mismatches(playback.trace, scenario),
        *load_notes(trace, scenario.capacity),
        *playback.trace.notes[len(trace.notes) :],
    )
    budget, predicted, load_bound = scenario.budget, None, None
    with suppress(InputError, SolverError):
        predicted = lower_bound(scenario, playback.scale, progress=progress).servers
    if scenario.cost == "overrun":
        load_bound = float(playback.load.max() / (1 + BUDGET_SLACK * (budget or 0)))
    results: list[Replay] = []
    with progress_bar(progress) as report:
        for number, (label, policy) in enumerate(found):
            report(f"replaying {label}", number / len(given))
            if calibrate and budget is not None and getattr(policy, "_knob_range", None):
                outcome, setting = _calibrated(playback, policy, seed, budget)
                label = _relabelled(label, policy, setting, {one.policy for one in results})
            else:
                outcome, setting = _play(playback, policy, label, seed), None
            uses_limits = isinstance(policy, Limited) and policy._rule.limits
            results.append(
                Replay(
                    policy=label,
                    **outcome._asdict(),
                    budget=budget,
                    within_budget=outcome.cost <= BUDGET_SLACK * (budget or 0.0),
                    jobs=len(playback.trace.ends),
                    oracle=uses_limits and playback.trace.limits is None,
                    setting=setting,
                    load_bound=load_bound,
                    predicted_servers=predicted,
                    notes=notes,
                )
            )
    results.sort(key=lambda one: (0, one.servers) if one.within_budget else (1, one.cost))
    return Comparison(results)


def _mismatches(trace: Trace, scenario: Scenario) -> Iterator[str]:
    """A scenario does not record the options that its trace was read with."""
    modelled = scenario._load / scenario.mean_jobs.sum()
    real = average_job(trace, scenario.capacity)
    for resource, ours, theirs in zip(trace.resources, modelled, real, strict=True):
        if 0 < 10 * min(ours, theirs) < max(ours, theirs):
            yield (
                f"WARNING: the average job uses {theirs / ours:.3g} times the {resource} that the "
                "scenario expects. Was it fitted with another --unit?"
            )


class _Outcome(NamedTuple):
    servers: float
    peak_servers: int
    cost: float


def _play(playback: Playback, policy: Any, name: str, seed: int) -> _Outcome:
    run = start_playback(name, policy, playback, seed)
    run.advance(math.nextafter(playback.trace.duration, 0))
    assert run.meter, "a trace is always measured"
    totals, peak = run.cluster.totals[0], int(run.meter.status[0]["peak_servers"])
    time, server_time, cost = (float(totals[key]) for key in ("time", "server_time", "cost_time"))
    return _Outcome(server_time / time, peak, cost / server_time)


def _calibrated(
    playback: Playback, policy: Any, seed: int, budget: float
) -> tuple[_Outcome, float]:
    """By bisection, the try with the fewest servers within budget, or else the least cost."""
    (cautious, bold), policy, tries = policy._knob_range, copy.copy(policy), []
    for _ in range(_BISECTIONS):
        setting = float(f"{math.sqrt(cautious * bold):.{SETTING_DIGITS}g}")
        policy._set(setting)
        outcome = _play(playback, policy, policy.name, seed)
        tries.append((outcome, setting))
        cautious, bold = (setting, bold) if outcome.cost <= budget else (cautious, setting)
    return min(tries, key=lambda one: (max(one[0].cost, budget), one[0].servers))


def _relabelled(label: str, policy: Any, setting: float, taken: set[str]) -> str:
    """A label that states the option which calibration overrode gets the value that was used."""
    if label.startswith(policy.name):
        stated = rf"([:,]\s*{policy._knob_name}\s*=)[^,]*?(?=,|$| \(\d+\)$)"
        label = re.sub(stated, rf"\g<1>{setting:g}", label)
    return distinct_label(label, taken)
