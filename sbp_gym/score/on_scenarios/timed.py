"""Playing policies on a scenario under a timeout, so that one which fails does not stop the rest.

One child process plays them all, each in turn. When a policy fails, the comparison begins again
without it, so the others get just the results that they would have had alone. That costs little,
because the outcome of every course that a policy has played is remembered.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from sbp_gym.bound import Bound, lower_bound
from sbp_gym.bound.solve import remember_bound
from sbp_gym.policies import Policy
from sbp_gym.score.on_scenarios.result import Result
from sbp_gym.score.on_scenarios.stages import Contest, Course, Trials
from sbp_gym.score.resolve import PolicyLike, PythonPolicy
from sbp_gym.score.statistics import Summary
from sbp_gym.score.timeouts import packed_policy, reason_of
from sbp_gym.support.isolation import CallError, IsolatedProcess
from sbp_gym.support.progress import Report

_Outcome = tuple[Summary, Result]


class _TrialHost:
    """Plays policies in the child process, and keeps their trials for a course that grows."""

    def __init__(self, contest: Contest, unit_bound: Bound) -> None:
        # Both would otherwise be worked out on the first policy's time.
        remember_bound(contest.scenario, unit_bound)
        _ = contest.scenario.configurations
        self._contest = contest
        self._trials: dict[str, Trials] = {}

    def __call__(
        self, label: str, policy: Policy | PythonPolicy | None, course: Course
    ) -> _Outcome:
        """Play a policy through a course from the start, or with None go on with its last trial."""
        if policy is not None:
            self._trials[label] = Trials(self._contest, {label: policy}, lambda *_: None)
        trials = self._trials[label]
        return trials.summaries(course)[0], trials.results(course)[0]


class TimedTrials:
    """Trials that are played in a child process, where each policy has ``timeout`` seconds in all.

    Attributes:
        policies: the policies that have not failed, by label.
        failures: what went wrong with each of the others.
    """

    def __init__(
        self,
        contest: Contest,
        given: Mapping[str, PolicyLike],
        policies: Mapping[str, Policy | PythonPolicy],
        timeout: float,
        report: Report,
    ) -> None:
        self.policies = dict(policies)
        self.failures: dict[str, CallError] = {}
        self._contest, self._report = contest, report
        self._packed = {
            label: packed_policy(label, given[label], policy, contest.scenario)
            for label, policy in policies.items()
        }
        make_host = partial(_TrialHost, contest, lower_bound(contest.scenario, 1))
        self._process = IsolatedProcess(make_host, timeout)
        self._outcomes: dict[tuple[str, Course], _Outcome] = {}
        self._in_child: dict[str, tuple[Course, float]] = {}
        """For each policy whose trial is still held in the child process: the course that it has
        played, and the seconds of its timeout that it has used."""

    def all_results(self, play: Callable[["TimedTrials"], list[Result]]) -> list[Result]:
        """The results that ``play`` gets from the policies that last, and then the failed rows."""
        results: list[Result] = []
        with self._process:
            while self.policies and not results:
                try:
                    results = play(self)
                except CallError:
                    self.policies = {
                        label: one
                        for label, one in self.policies.items()
                        if label not in self.failures
                    }
        failed = (label for label in self._packed if label in self.failures)
        return [*results, *map(self._failed_result, failed)]

    def summaries(self, course: Course) -> list[Summary]:
        """Each policy's Summary at the end of a course. If one fails, it raises a CallError."""
        return [self._outcome(label, course)[0] for label in self.policies]

    def results(self, course: Course) -> list[Result]:
        """Each policy's Result at the end of a course. If one fails, it raises a CallError."""
        return [self._outcome(label, course)[1] for label in self.policies]

    def _outcome(self, label: str, course: Course) -> _Outcome:
        if (label, course) in self._outcomes:
            return self._outcomes[label, course]
        if not self._process.is_running:
            self._in_child.clear()
        played, spent = self._in_child.get(label, (None, 0.0))
        goes_on = played is not None and course.continues(played)
        done = list(self.policies).index(label) / len(self.policies)
        try:
            self._outcomes[label, course] = self._process.call(
                label,
                None if goes_on else self._packed[label],
                course,
                spent=spent if goes_on else 0.0,
                waiting=partial(self._report, f"{course.stages[-1].name} {label}", done),
            )
        except CallError as failure:
            self.failures[label] = failure
            raise
        self._in_child[label] = course, self._process.spent
        return self._outcomes[label, course]

    def _failed_result(self, label: str) -> Result:
        scenario, bound = self._contest.scenario, self._contest.bound
        nothing = np.zeros(len(scenario.configurations))
        return Result(
            policy=label,
            scenario=scenario.name,
            r=bound.r,
            seed=self._contest.seed,
            servers=math.inf,
            fleet=dict.fromkeys(scenario.servers, math.inf),
            lower_bound=bound.price,
            gap=math.inf,
            cost=math.inf,
            budget=scenario.budget,
            within_budget=False,
            regret=math.inf,
            score=math.inf,
            intervals={},
            settled=False,
            warmup=0.0,
            horizon=0.0,
            events=0,
            seconds=0.0,
            details={},
            occupancy=nothing,
            regret_from_holding=nothing,
            regret_from_placing=nothing,
            move_budget=scenario.move_budget,
            tolerance=self._contest.tolerance,
            error=reason_of(label, self.failures[label]),
        )
