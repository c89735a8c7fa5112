"""Run policies on the same jobs for as long as it takes, and score them against the bound."""

import math
from collections.abc import Iterable, Mapping

from sbp_gym.bound import lower_bound
from sbp_gym.cluster import USUAL_TOLERANCE
from sbp_gym.policies import POLICIES
from sbp_gym.scenario import Scenario, ScenarioLike, load_scenario
from sbp_gym.score.comparison import Comparison
from sbp_gym.score.on_scenarios.result import Result, rank_key
from sbp_gym.score.on_scenarios.stages import Contest, Course, Trials
from sbp_gym.score.on_scenarios.timed import TimedTrials
from sbp_gym.score.on_scenarios.tolerance import aim_for, length_for, reserve_for
from sbp_gym.score.resolve import PolicyLike, labelled, resolve
from sbp_gym.score.runs import most_events_for
from sbp_gym.score.statistics import PERIODS_AT_A_TIME, SHORTEST_RUN
from sbp_gym.score.timeouts import check_timeout, error_of
from sbp_gym.support.errors import InputError, check_integer, check_number, check_scale
from sbp_gym.support.isolation import CallError
from sbp_gym.support.progress import progress_bar
from sbp_gym.workload import events_per_job, job_slots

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
    timeout: float | None = None,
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
        timeout: the seconds allowed for the policy's whole run, apart from sbp-gym's own compiling.
            A copy of the policy then runs in another process, which takes a moment to start.
        progress: show a bar on stderr during long runs.

    Raises:
        TimeoutError: if the run takes longer than ``timeout``.
        RuntimeError: if there is a ``timeout``, and the policy crashes its process.

    Examples:
        >>> import sbp_gym
        >>> result = sbp_gym.evaluate("best-fit-tuned", "bursty", r=100)
        >>> round(result.servers), round(result.lower_bound), result.within_budget
        (17, 15, True)
    """
    (result,), failures = _compared(
        [policy], scenario, r, seed, horizon, warmup, tolerance, timeout, progress
    )
    if failures:
        raise error_of(result.policy, failures[result.policy])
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
    timeout: float | None = None,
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
        timeout: the seconds allowed for each policy's whole run, as in ``evaluate``. A policy that
            takes longer, raises an error or crashes gets a failed row, whose ``error`` says why.
        progress: show a bar on stderr during long runs.

    Examples:
        >>> import sbp_gym
        >>> [result.policy for result in sbp_gym.compare(["jrs", "grand"], "bursty", horizon=50)]
        ['grand', 'jrs']
    """
    return _compared(policies, scenario, r, seed, horizon, warmup, tolerance, timeout, progress)[0]


def _compared(
    policies: Iterable[PolicyLike] | Mapping[str, PolicyLike] | None,
    scenario: ScenarioLike,
    r: float,
    seed: int,
    horizon: float | None,
    warmup: float | None,
    tolerance: float,
    timeout: float | None,
    progress: bool,
) -> tuple[Comparison[Result], dict[str, CallError]]:
    """Do the work of ``compare``, and also return what went wrong with each policy that failed."""
    scenario, r = load_scenario(scenario), check_scale(r)
    tolerance, timeout = check_number("tolerance", tolerance), check_timeout(timeout)
    seed = check_integer("seed", seed, least=0)
    job_slots(scenario, r)
    event_rate = r * scenario.arrival_rates.sum() * events_per_job(scenario)
    begin, first_length = _plan(scenario, r, horizon, warmup, event_rate)
    bound = lower_bound(scenario, r, progress=progress)
    usual = [*POLICIES, *["autoscaler"] * (len(scenario.servers) > 1)]
    usual += ["best-fit-moving"] * bool(scenario.move_budget)
    given = dict(labelled(usual if policies is None else policies))
    resolved = {label: resolve(policy, scenario) for label, policy in given.items()}
    reserve = reserve_for(scenario, bound, tolerance)

    def play(trials: Trials | TimedTrials) -> list[Result]:
        """Play the trials for as long as it takes, and return their results."""
        most_events = min(map(most_events_for, trials.policies.values()))

        def may_double(begin: float, length: float) -> bool:
            return horizon is None and (begin + 2 * length) * event_rate <= most_events

        # A longer run needs less of its budget held back. Doubling keeps it to whole periods.
        length = first_length
        while may_double(begin, length) and length < length_for(reserve):
            length *= 2
        course = Course.first(aim_for(reserve, length), begin, length)
        # Double the measured time until the intervals are useful. If a run still drifts, all that
        # was measured so far becomes warm-up.
        while may_double(course.begin, course.length):
            summaries = trials.summaries(course)
            if warmup is None and any(summary.drifting for summary in summaries):
                course = course.settling()
            elif all(summary.precise for summary in summaries):
                break
            else:
                course = course.refining()
        return trials.results(course)

    contest = Contest(scenario, bound, seed, tolerance)
    with progress_bar(progress) as report:
        if timeout is None:
            results, failures = play(Trials(contest, resolved, report)), {}
        else:
            timed = TimedTrials(contest, given, resolved, timeout, report)
            results, failures = timed.all_results(play), timed.failures
    return Comparison(sorted(results, key=rank_key)), failures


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
