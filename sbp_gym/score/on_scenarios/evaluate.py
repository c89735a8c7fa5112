"""Run policies on the same jobs for as long as it takes, and score them against the bound."""

import math
from collections.abc import Iterable, Mapping

from sbp_gym.bound import lower_bound
from sbp_gym.cluster import USUAL_TOLERANCE
from sbp_gym.policies import POLICIES
from sbp_gym.scenario import Scenario, ScenarioLike, load_scenario
from sbp_gym.score.comparison import Comparison
from sbp_gym.score.on_scenarios.result import Result, rank_key
from sbp_gym.score.on_scenarios.tolerance import aim_for, length_for, reserve_for
from sbp_gym.score.on_scenarios.trial import Trial
from sbp_gym.score.resolve import PolicyLike, labelled, resolve
from sbp_gym.score.runs import most_events_for, start_run
from sbp_gym.score.statistics import BLOCKS, PERIODS_AT_A_TIME, SHORTEST_RUN
from sbp_gym.support.errors import InputError, check_integer, check_number, check_scale
from sbp_gym.support.progress import progress_bar
from sbp_gym.workload import events_per_job, job_slots
from sbp_gym.world import ModelledWorld

_FEWEST_JOBS = 20_000
"""The number of arrivals that a run with no given horizon aims to measure, at least."""
_FEWEST_PRESENT = 0.001
"""The smallest mean number of jobs present at which a scenario can be scored."""
_FEEDBACK_SPANS = 40
"""The warm-up that a policy's feedback needs to find its level, in units of ``Scenario.span``."""
_MAX_DEFAULT_EVENTS = 2e9
"""The default warm-up and first horizon are shortened to take at most this many events."""
_MAX_EVENTS = 1e13
"""A run that would take more events than this is refused."""
_ROUNDING = 1e-9
"""The relative error that is ignored when a time is rounded up to whole periods."""


def evaluate(
    policy: PolicyLike,
    scenario: ScenarioLike = "bursty",
    r: float = 100,
    *,
    seed: int = 0,
    horizon: float | None = None,
    warmup: float | None = None,
    tolerance: float = USUAL_TOLERANCE,
    progress: bool = True,
) -> Result:
    """Simulate one policy on a scenario, and score it against the lower bound.

    Args:
        policy: a name, a Policy, an agent, or a callable on (observation, info).
        scenario: a built-in name, a TOML file or a Scenario.
        r: the scale, which multiplies the arrival rates.
        seed: decides the jobs, and a built-in policy's own random choices.
        horizon: mean job lifetimes to measure over. By default, until the intervals are useful.
            In a cycle it is rounded up to a multiple of four periods.
        warmup: mean job lifetimes to discard first. By default, enough to settle. In a cycle it is
            rounded up to whole periods.
        tolerance: the share by which a run may exceed a budget, and still count as within it. Below
            the default of 0.02, policies with feedback aim under the budget, to suit.
        progress: show a bar on stderr during long runs.

    Examples:
        >>> import sbp_gym
        >>> result = sbp_gym.evaluate("best-fit-tuned", "bursty", r=100)
        >>> round(result.servers), round(result.lower_bound), result.within_budget
        (17, 15, True)
    """
    (result,) = compare(
        [policy],
        scenario,
        r,
        seed=seed,
        horizon=horizon,
        warmup=warmup,
        tolerance=tolerance,
        progress=progress,
    )
    return result


def compare(
    policies: Iterable[PolicyLike] | Mapping[str, PolicyLike] | None = None,
    scenario: ScenarioLike = "bursty",
    r: float = 100,
    *,
    seed: int = 0,
    horizon: float | None = None,
    warmup: float | None = None,
    tolerance: float = USUAL_TOLERANCE,
    progress: bool = True,
) -> Comparison[Result]:
    """Simulate several policies on the same jobs of a scenario, and rank them by score.

    Args:
        policies: names, Policy objects or callables on (observation, info); or a dict of them by
            label. By default, the reference policies.
        scenario: a built-in name, a TOML file or a Scenario.
        r: the scale, which multiplies the arrival rates.
        seed: decides the jobs, and the built-in policies' own random choices.
        horizon: mean job lifetimes to measure over. By default, until the intervals are useful.
        warmup: mean job lifetimes to discard first. By default, enough for the slowest policy.
        tolerance: the share by which a run may exceed a budget, as in ``evaluate``.
        progress: show a bar on stderr during long runs.

    Examples:
        >>> import sbp_gym
        >>> [result.policy for result in sbp_gym.compare(["jrs", "grand"], "bursty", horizon=50)]
        ['grand', 'jrs']
    """
    scenario, r = load_scenario(scenario), check_scale(r)
    tolerance = check_number("tolerance", tolerance)
    seed = check_integer("seed", seed, least=0)
    job_slots(scenario, r)
    lifetime = scenario.mean_lifetime
    event_rate = r * scenario.arrival_rates.sum() * events_per_job(scenario)
    begin, length = _plan(scenario, r, horizon, warmup, event_rate)
    bound = lower_bound(scenario, r, progress=progress)
    usual = [*POLICIES, *["autoscaler"] * (len(scenario.servers) > 1)]
    usual += ["best-fit-moving"] * bool(scenario.move_budget)
    given = labelled(usual if policies is None else policies)
    resolved = {label: resolve(policy, scenario) for label, policy in given}
    most_events = min(map(most_events_for, resolved.values()))
    reserve = reserve_for(scenario, bound, tolerance)
    # A longer run needs less of its budget held back. Doubling keeps it to whole periods.
    while horizon is None and (begin + 2 * length) * event_rate <= most_events:
        if length >= length_for(reserve, tolerance):
            break
        length *= 2
    world = ModelledWorld(scenario, r, aim_for(reserve, tolerance, length))
    runs = [start_run(label, policy, world, seed) for label, policy in resolved.items()]
    trials = [Trial(run, scenario, bound, tolerance) for run in runs]

    with progress_bar(progress) as report:

        def run_all(stage: str, start: float, end: float, *, measure: bool) -> None:
            for number, trial in enumerate(trials):
                for block in range(1, BLOCKS + 1):
                    trial.advance(start + (end - start) * block / BLOCKS, measure=measure)
                    report(f"{stage} {trial.run.name}", (number + block / BLOCKS) / len(trials))

        run_all("warming up", 0.0, begin, measure=False)
        run_all("running", begin, begin + length, measure=True)
        # Double the measured time until the intervals are useful. If a run still drifts, all that
        # was measured so far becomes warm-up.
        while horizon is None and (begin + 2 * length) * event_rate <= most_events:
            summaries = [trial.summary() for trial in trials]
            if warmup is None and any(summary.drifting for summary in summaries):
                begin += length
                for trial in trials:
                    trial.forget()
                run_all("settling", begin, begin + 2 * length, measure=True)
            elif all(summary.precise for summary in summaries):
                break
            else:
                run_all("refining", begin + length, begin + 2 * length, measure=True)
                for trial in trials:
                    trial.merge_blocks()
            length *= 2
    results = (trial.result(seed, begin / lifetime, length / lifetime) for trial in trials)
    return Comparison(sorted(results, key=rank_key))


def _plan(
    scenario: Scenario, r: float, horizon: float | None, warmup: float | None, event_rate: float
) -> tuple[float, float]:
    """Choose the lengths of the warm-up and of the first measured stretch, in the scenario's time.

    ``horizon`` and ``warmup`` are the user's, in mean job lifetimes, or None for the defaults.
    ``event_rate`` is the number of events in a unit of the scenario's time.
    """
    lifetime, arrivals = scenario.mean_lifetime, r * scenario.arrival_rates.sum()
    jobs = arrivals * lifetime
    if jobs < _FEWEST_PRESENT:  # Lives would be lost in the clock's rounding.
        raise InputError(
            f"r = {r:g} means {jobs:.2g} jobs at once, and scoring needs {_FEWEST_PRESENT}"
        )
    # The start must fade to below √r servers, and feedback must find its level.
    begin = scenario.span * (_FEEDBACK_SPANS + 2 * math.log(1 + r * scenario.mean_jobs.sum()))
    length = max(SHORTEST_RUN * scenario.span, _FEWEST_JOBS / arrivals)
    shrink = min(1.0, _MAX_DEFAULT_EVENTS / (event_rate * (begin + length)))
    begin = shrink * begin if warmup is None else lifetime * check_number("warmup", warmup)
    length *= shrink
    if horizon is not None:
        length = lifetime * check_number("horizon", horizon, positive=True)
    if scenario.period:
        begin = _rounded_up(begin, scenario.period)
        length = _rounded_up(length, PERIODS_AT_A_TIME * scenario.period)
    if (events := (begin + length) * event_rate) > _MAX_EVENTS:
        raise InputError(
            f"this horizon and warm-up take {events:.2g} events, and the limit is {_MAX_EVENTS:g}"
        )
    return begin, length


def _rounded_up(time: float, unit: float) -> float:
    return unit * math.ceil(time / unit * (1 - _ROUNDING))
