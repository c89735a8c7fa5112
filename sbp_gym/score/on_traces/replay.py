"""Replaying a trace under several policies, with contention measured on its real demand."""

import math
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial

import numpy as np

from sbp_gym.bound import lower_bound
from sbp_gym.bound.load import overrun_bound, rounded_up_bound, survey_of
from sbp_gym.cluster import BUDGET_SLACK
from sbp_gym.policies import DEPLOYED, ORACLES, PREDICTORS, Policy
from sbp_gym.policies.registry import CONSOLIDATING
from sbp_gym.scenario import ScenarioLike, load_scenario
from sbp_gym.score.comparison import Comparison, ReplayComparison
from sbp_gym.score.on_traces.answer import deployable, to_rent
from sbp_gym.score.on_traces.calibration import calibrated, relabelled, stating
from sbp_gym.score.on_traces.inputs import played_as_they_are, set_up
from sbp_gym.score.on_traces.load import own_load
from sbp_gym.score.on_traces.owning import Ownership
from sbp_gym.score.on_traces.result import History, Replay
from sbp_gym.score.on_traces.runs import PERIODS, RunOutcomes, Worlds, play_all, scoring_start
from sbp_gym.score.on_traces.timed import RowMaker, timed_rows
from sbp_gym.score.resolve import (
    PolicyLike,
    PythonPolicy,
    distinct_label,
    labelled,
    name_of,
    needs_a_scenario,
    resolve,
    takes_measured_env,
    wants_measurements,
)
from sbp_gym.score.statistics import mean_of
from sbp_gym.score.timeouts import check_timeout, packed_policy
from sbp_gym.support.errors import InputError, SolverError, check_integer, check_number
from sbp_gym.support.progress import Report, progress_bar
from sbp_gym.support.wording import option, percent
from sbp_gym.trace import Trace, TraceSource
from sbp_gym.trace.resample import has_arrivals
from sbp_gym.world import RecordedWorld, ServerSettings

BASELINE = "kubernetes"
"""The policy that savings are counted against, unless the user names another."""
_DEFAULT = "index", "learned", "best-fit-tuned", *PREDICTORS, *DEPLOYED, *ORACLES
_SEEDS_WHEN_RESAMPLED = 5
_MOST_SEEDS = 1000
_MOST_FALLBACKS = 3
"""The most policies that are calibrated when none kept the budget. Each takes some forty runs."""


def default_policies(moves: float) -> tuple[str, ...]:
    """The names of a replay's default policies, given the moves allowed for each job."""
    return (*_DEFAULT, *CONSOLIDATING) if moves else _DEFAULT


def replay(
    trace: "Trace | TraceSource",
    scenario: ScenarioLike | None = None,
    policies: Iterable[PolicyLike] | None = None,
    *,
    capacity: Mapping[str, float | str] | None = None,
    budget: float | None = None,
    cost: str | None = None,
    moves: float = 0,
    baseline: PolicyLike | None = None,
    calibrate: bool = False,
    learn_from: float = 0,
    lifetime: float | None = None,
    scale: float = 1,
    seed: int = 0,
    seeds: int | None = None,
    timeout: float | None = None,
    progress: bool = True,
) -> Comparison[Replay]:
    """Play a trace's jobs under each policy, and rank the policies by the servers that they need.

    Give ``capacity``, or a scenario, or both.

    Args:
        trace: a Trace, or anything that ``read_trace`` takes.
        scenario: gives the servers and the budget, and the phases that JRS and agents need.
        policies: by default index, learned, tuned best-fit, the peak predictors, what operators
            run today, and the oracle clairvoyant.
        capacity: one server's amount of each resource: a number in the trace's unit, or text such
            as "64Gi". It replaces the scenario's.
        budget: the mean cost allowed for each active server. By default 0.01, or the scenario's.
        cost: "overrun", "overload" or "forbidden". By default the first, or the scenario's.
        moves: the number of moves allowed for each job placed. With any, CloudSim's rules are run
            too.
        baseline: the policy that savings are counted against. By default kubernetes, if it is run.
        calibrate: in place of feedback, give each policy the fixed limit or price that, in
            hindsight, spends the budget. This compares them at equal contention.
        learn_from: a share of the trace's time, below 1. Policies play that much unscored, and so
            learn from it. They are scored on the rest, with the cluster as they left it.
        lifetime: make up arrivals, of this mean life in seconds. That is for comparing policies,
            and not for sizing a fleet. By default the jobs are played as they are.
        scale: multiply the load by resampling jobs. A copy runs at the same times as its job.
        seed: the first seed. It decides any resampling, and policies' own random choices.
        seeds: the number of seeds to run. By default five where jobs are resampled, and otherwise
            one.
        timeout: the seconds allowed for all of one policy's seeds and calibration, apart from
            sbp-gym's own compiling. Copies of the policies then run in another process. One that
            takes longer, raises an error or crashes gets a failed row, whose ``error`` says why.
        progress: show a bar on stderr during long runs.

    Examples:
        >>> import sbp_gym
        >>> trace = sbp_gym.record_trace("bursty", horizon=50, interval=0.1)
        >>> rows = sbp_gym.replay(trace, policies=["reserve", "index"], capacity={"cpu": 12})
        >>> [row.policy for row in rows], rows["index"].within_budget
        (['index', 'reserve'], True)
    """
    timeout = check_timeout(timeout)
    model = None if scenario is None else load_scenario(scenario)
    trace, server_settings, notes = set_up(trace, model, capacity, cost, budget)
    server_settings = server_settings._replace(moves=check_number("moves", moves))
    learn_from = _checked_share(learn_from)
    given = dict(labelled(default_policies(moves) if policies is None else policies))
    found = {label: _playable(label, policy, server_settings) for label, policy in given.items()}
    baseline_name = BASELINE if baseline is None else name_of(baseline)
    to_run = dict(found)
    if baseline is not None and baseline_name not in found:
        to_run[baseline_name] = _playable(baseline_name, baseline, server_settings)
    packed = {
        label: packed_policy(label, given.get(label, baseline), policy, server_settings.scenario)
        for label, policy in to_run.items()
        if timeout
    }

    if lifetime is None and not has_arrivals(trace):
        notes.append(played_as_they_are(trace))
    lifetime = math.inf if lifetime is None else lifetime
    all_seeds = _seeds(seed, seeds, lifetime, scale)
    worlds = Worlds(trace, server_settings, lifetime, scale, all_seeds, learn_from)
    rows: dict[str, Replay] = {}
    with progress_bar(progress) as report, ExitStack() as stack:
        shared = _shared_figures(worlds, server_settings, notes, progress)
        load = own_load(trace, server_settings.capacity, lifetime, scale, learn_from)
        shared = replace(shared, **load._asdict())
        row_of: RowMaker = partial(_row, shared, worlds)
        if timeout:
            row_of = stack.enter_context(timed_rows(row_of, shared, packed, timeout))
        for number, (label, policy) in enumerate(to_run.items()):
            report(f"replaying {label}", number / len(to_run))
            row = row_of(label, policy, calibrate and label in found)
            taken = {one.policy for one in rows.values()}
            is_oracle = isinstance(policy, Policy) and policy.is_oracle(trace.limits is not None)
            rows[label] = replace(row, policy=distinct_label(row.policy, taken), oracle=is_oracle)
        fallback = None
        if baseline_name in rows and not calibrate and not deployable(list(rows.values())):
            overspent = {
                label: found[label]
                for label in found
                if not (rows[label].oracle or rows[label].error)
            }
            fallback = _fallback(shared, row_of, overspent, report)

    def rank(label: str) -> tuple[bool, bool, bool, float]:
        """A sort key: those within budget by servers, then the rest by cost.

        A policy that is an oracle even where the trace has requests comes after them, and one that
        failed comes last.
        """
        row, policy = rows[label], found[label]
        is_reference = isinstance(policy, Policy) and policy.is_oracle(has_requests=True)
        figure = row.servers if row.within_budget else row.cost
        return row.error is not None, is_reference, not row.within_budget, figure

    compared = rows.get(baseline_name)
    ranked = [rows[label] for label in sorted(found, key=rank)]
    all_notes = shared.notes
    if compared and compared.error:
        note = f"No saving is counted, since the baseline, {compared.policy}, failed"
        all_notes += (f"{note}: {compared.error}.",)
        compared = None
    if calibrate:
        all_notes += _not_calibrated(
            {rows[label].policy: found[label] for label in found}, server_settings
        )
    results = ReplayComparison(
        replace(row, baseline=compared, fallback=fallback, notes=all_notes) for row in ranked
    )
    results.ownership = Ownership(trace, server_settings, scale, all_seeds[0], progress)
    return results


def _not_calibrated(
    policies: Mapping[str, Policy | PythonPolicy], server_settings: ServerSettings
) -> tuple[str, ...]:
    """A note that names the policies which calibration leaves as they are, if there are any."""
    if server_settings.budget is None:
        return ("No policy is calibrated: where contention is forbidden, there is no budget.",)
    labels = [
        name
        for name, one in policies.items()
        if not (isinstance(one, Policy) and one.calibration_range)
    ]
    if not labels:
        return ()
    return (
        f"Not calibrated: {', '.join(labels)}. A policy with no limit or price to set is played as "
        "it is, so it is not compared at equal contention.",
    )


def _fallback(
    shared: Replay, row_of: RowMaker, policies: Mapping[str, Policy | PythonPolicy], report: Report
) -> Replay | None:
    """Find a result to recommend when no deployable policy kept the budget, or return None.

    The first few policies are calibrated in hindsight, and the best of them is returned. That can
    succeed where feedback did not, as when all jobs are placed before it has seen anything.
    """
    if shared.budget is None:
        return None
    settable = [
        (name, one)
        for name, one in policies.items()
        if isinstance(one, Policy) and one.calibration_range
    ]
    tried, rows = settable[:_MOST_FALLBACKS], []
    for number, (label, policy) in enumerate(tried):
        report(f"calibrating {label}", number / len(tried))
        row = row_of(label, policy, True)
        if row.setting and policy.calibration_range:
            rows.append(
                replace(
                    row, policy=stating(row.policy, policy.calibration_range.option, row.setting)
                )
            )
    return to_rent(rows)


def _playable(
    label: str, policy: PolicyLike, server_settings: ServerSettings
) -> Policy | PythonPolicy:
    """Resolve a policy, and refuse one that needs a scenario's phases if there is no scenario."""
    found = resolve(policy, server_settings.scenario)
    if server_settings.scenario is None and not (
        wants_measurements(found) or takes_measured_env(found)
    ):
        raise needs_a_scenario(label)
    return found


def _checked_share(learn_from: float) -> float:
    name = option("learn_from").removesuffix("=")
    share = check_number(name, learn_from)
    if share >= 1:
        raise InputError(f"{name} is a share of the trace, as in 0.5, and must be below 1")
    return share


def _scored_part(world: RecordedWorld, learn_from: float) -> RecordedWorld:
    """The part of a world that is scored: all that follows the share ``learn_from`` of its time."""
    if not learn_from:
        return world
    start = scoring_start(world, learn_from)
    if not start:
        raise InputError(f"{option('learn_from', learn_from)} is too little for even one sample")
    if start >= world.recording.jobs["end"].max():
        raise InputError(f"{option('learn_from', learn_from)} leaves no job to score")
    return world.window(start, world.end)


def _seeds(first: int, count: int | None, lifetime: float, scale: float) -> range:
    """The seeds to run. By default there is one, or several if the jobs are resampled."""
    first = check_integer("seed", first, least=0)
    if count is None:
        count = 1 if (lifetime, scale) == (math.inf, 1) else _SEEDS_WHEN_RESAMPLED
    if check_integer("seeds", count, least=1) > _MOST_SEEDS:
        raise InputError(f"seeds must be at most {_MOST_SEEDS:,}, but is {count:,}")
    return range(first, first + count)


def _shared_figures(
    worlds: Worlds, server_settings: ServerSettings, notes: list[str], progress: bool
) -> Replay:
    """Make a Replay that holds only what all policies share, such as the load and the bounds.

    ``_row`` fills in a copy of it for each policy.
    """
    loads, jobs, bounds, scales = [], [], [], []
    histories: list[History] = []
    for world, _ in worlds:
        scored = _scored_part(world, worlds.learn_from)
        survey = survey_of(scored.recording, PERIODS)
        if not histories:
            notes = [*notes, *world.notes]
        mean_load = world.load if scored is world else survey.by_period.mean(axis=0)
        edges = np.linspace(0, scored.end, PERIODS + 1)
        load = survey.by_period[:, mean_load.argmax()]
        histories.append(History(edges, np.zeros(0), np.zeros(0), load))
        loads.append(mean_load.max())
        jobs.append(len(scored.recording.jobs))
        if server_settings.budget is None:
            bounds.append(rounded_up_bound(survey))
        elif server_settings.cost == "overrun":
            bounds.append(overrun_bound(survey, BUDGET_SLACK * server_settings.budget))
        if server_settings.scenario:
            scales.append(world.r)
        del world, scored  # Before the next is made.
    if worlds.learn_from:
        share = percent(worlds.learn_from)
        notes.append(f"Policies learn from the first {share} of the time. Only the rest is scored.")
    predicted = None
    if server_settings.scenario:
        with suppress(InputError, SolverError):
            r = float(np.mean(scales))
            predicted = lower_bound(server_settings.scenario, r, progress=progress).servers
    return Replay(
        policy="",
        servers=0.0,
        peak_servers=0,
        cost=0.0,
        budget=server_settings.budget,
        within_budget=False,
        jobs=round(np.mean(jobs)),
        oracle=False,
        setting=None,
        load_bound=float(np.mean(bounds)) if bounds else None,
        predicted_servers=predicted,
        notes=tuple(notes),
        load=float(np.mean(loads)),
        move_budget=server_settings.moves,
        history=histories[0],
    )


def _row(
    shared: Replay, worlds: Worlds, label: str, policy: Policy | PythonPolicy, calibrate: bool
) -> Replay:
    """Play one policy on every seed, calibrated if asked, and return its Replay."""
    outcomes: RunOutcomes
    setting = None
    if (
        calibrate
        and shared.budget is not None
        and isinstance(policy, Policy)
        and policy.calibration_range
    ):
        outcomes, setting = calibrated(worlds, policy, policy.calibration_range, shared.budget)
        if setting is not None:
            label = relabelled(label, policy.name, policy.calibration_range.option, setting)
    else:
        outcomes = play_all(worlds, policy, label)
    by_seed = {
        "servers": tuple(one.servers for one in outcomes),
        "cost": tuple(one.cost for one in outcomes),
    }
    has_intervals = len(outcomes) > 1
    first = outcomes[0]
    moves = float(np.mean([one.moves for one in outcomes]))
    keeps_moves = moves <= BUDGET_SLACK * shared.move_budget
    assert shared.history
    return replace(
        shared,
        policy=label,
        servers=outcomes.servers,
        peak_servers=max(one.peak_servers for one in outcomes),
        cost=outcomes.cost,
        within_budget=outcomes.cost <= BUDGET_SLACK * (shared.budget or 0.0) and keeps_moves,
        worst_hour_cost=outcomes.worst_hour_cost,
        moves=moves,
        setting=setting,
        invalid_actions=float(np.mean([one.invalid_actions for one in outcomes])),
        servers_by_seed=by_seed["servers"],
        cost_by_seed=by_seed["cost"],
        intervals={key: mean_of(runs).interval() for key, runs in by_seed.items() if has_intervals},
        history=shared.history._replace(servers=first.servers_by_period, cost=first.cost_by_period),
    )
