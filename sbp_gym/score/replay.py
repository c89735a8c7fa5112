"""Policies on a trace itself, with contention measured on its real demand."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple, cast

from sbp_gym.bound import lower_bound
from sbp_gym.cluster import BUDGET_SLACK, MeasuredCluster
from sbp_gym.errors import InputError, SolverError
from sbp_gym.policies import PREDICTORS, Policy
from sbp_gym.policies.base import Dial
from sbp_gym.progress import progress_bar
from sbp_gym.scenario import Scenario, ScenarioLike, load_scenario
from sbp_gym.score.comparison import Comparison
from sbp_gym.score.replay_result import Replay
from sbp_gym.score.resolve import PolicyLike, PythonPolicy, distinct_label, labelled, resolve
from sbp_gym.score.runs import start_replay
from sbp_gym.trace import Trace, TraceSource, as_trace
from sbp_gym.trace.load import load_notes
from sbp_gym.trace.model import average_job
from sbp_gym.world import RecordedWorld

_DEFAULT = "index", "best-fit-tuned", *PREDICTORS
_BISECTIONS = 12
SETTING_DIGITS = 5
"""Calibration tries only settings this short, so that the printed one is exact."""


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
        trace: a Trace, or anything that ``read_trace`` takes.
        scenario: a built-in name, a TOML file or a Scenario.
        policies: by default index, tuned best-fit and the peak predictors.
        calibrate: in place of feedback, give each policy the fixed limit or price that, in
            hindsight, spends the budget. This compares them at equal contention.
        lifetime: for a trace with no arrivals, the mean life in seconds of the jobs to make up;
            or ``math.inf`` to play the jobs as they are.
        scale: multiply the load by resampling jobs.
        seed: decides any resampling, and the built-in policies' own random choices.
        progress: show a bar on stderr during long runs.

    Example:
        >>> import sbp_gym
        >>> trace = sbp_gym.record_trace("bursty", horizon=20, interval=0.1)
        >>> [row.policy for row in sbp_gym.replay(trace, "bursty", ["reserve", "n-sigma"])]
        ['n-sigma', 'reserve']
    """
    scenario = load_scenario(scenario)
    given = labelled(_DEFAULT if policies is None else policies)
    found = [(label, resolve(policy, scenario)) for label, policy in given]
    trace = as_trace(trace, scenario.capacity)
    world = RecordedWorld(trace, scenario, lifetime, scale, seed)
    notes = (
        *trace.notes,
        *_mismatches(trace, scenario),
        *load_notes(trace, scenario.capacity),
        *world.notes,
    )
    budget, predicted, load_bound = scenario.budget, None, None
    with suppress(InputError, SolverError):
        predicted = lower_bound(scenario, world.r, progress=progress).servers
    if scenario.cost == "overrun":
        load_bound = float(world.load.max() / (1 + BUDGET_SLACK * (budget or 0)))
    results: list[Replay] = []
    with progress_bar(progress) as report:
        for number, (label, policy) in enumerate(found):
            report(f"replaying {label}", number / len(given))
            if calibrate and budget is not None and isinstance(policy, Policy) and policy.dial:
                outcome, setting = _calibrated(world, policy, policy.dial, seed, budget)
                taken = {one.policy for one in results}
                label = _relabelled(label, policy.name, policy.dial.option, setting, taken)
            else:
                outcome, setting = _play(world, policy, label, seed), None
            results.append(
                Replay(
                    policy=label,
                    **outcome._asdict(),
                    budget=budget,
                    within_budget=outcome.cost <= BUDGET_SLACK * (budget or 0.0),
                    jobs=len(world.script.plays),
                    oracle=isinstance(policy, Policy) and policy.is_oracle(world.has_limits),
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
    modelled = scenario.mean_load / scenario.mean_jobs.sum()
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


def _play(world: RecordedWorld, policy: Policy | PythonPolicy, name: str, seed: int) -> _Outcome:
    run = start_replay(name, policy, world, seed)
    run.advance(math.nextafter(world.end, 0))
    totals = run.cluster.totals[0]
    peak = cast(MeasuredCluster, run.cluster).books.usage.status[0].peak_servers
    servers = float(totals.server_time / totals.time)
    return _Outcome(servers, int(peak), float(totals.cost_time / totals.server_time))


def _calibrated(
    world: RecordedWorld, policy: Policy, dial: Dial, seed: int, budget: float
) -> tuple[_Outcome, float]:
    """By bisection, the try with the fewest servers within budget, or else the least cost."""
    cautious, bold = dial.cautious, dial.bold
    tries = []
    for _ in range(_BISECTIONS):
        setting = float(f"{math.sqrt(cautious * bold):.{SETTING_DIGITS}g}")
        outcome = _play(world, policy.with_setting(setting), policy.name, seed)
        tries.append((outcome, setting))
        cautious, bold = (setting, bold) if outcome.cost <= budget else (cautious, setting)
    return min(tries, key=lambda one: (max(one[0].cost, budget), one[0].servers))


def _relabelled(label: str, spec: str, option: str, setting: float, taken: set[str]) -> str:
    """A label that states the option which calibration overrode gets the value that was used."""
    if label.startswith(spec):
        stated = rf"([:,]\s*{option}\s*=)[^,]*?(?=,|$| \(\d+\)$)"
        label = re.sub(stated, rf"\g<1>{setting:g}", label)
    return distinct_label(label, taken)
