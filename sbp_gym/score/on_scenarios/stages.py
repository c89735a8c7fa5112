"""Playing several policies through the same stretches of time, in this process."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from sbp_gym.bound import Bound
from sbp_gym.policies import Policy
from sbp_gym.scenario import Scenario
from sbp_gym.score.on_scenarios.result import Result
from sbp_gym.score.on_scenarios.trial import Trial
from sbp_gym.score.resolve import PythonPolicy
from sbp_gym.score.runs import start_run
from sbp_gym.score.statistics import BLOCKS, Summary
from sbp_gym.support.progress import Report
from sbp_gym.world import ModelledWorld


@dataclass(frozen=True)
class Contest:
    """The settings that all the policies in one comparison share. ``bound`` also gives the r."""

    scenario: Scenario
    bound: Bound
    seed: int
    tolerance: float


@dataclass(frozen=True)
class Stage:
    """One stretch of a run, in the scenario's time.

    All but "warming up" are measured. "settling" discards what was measured before it, and
    "refining" adds to that.
    """

    name: Literal["warming up", "running", "settling", "refining"]
    start: float
    end: float


@dataclass(frozen=True)
class Course:
    """The stages that every policy plays, from an empty cluster.

    Attributes:
        aim: the share of each budget that feedback should spend.
        stages: the stages, in order.
        begin: the time at which the measured part begins, once they have all been played.
        length: the length of that part.
    """

    aim: float
    stages: tuple[Stage, ...]
    begin: float
    length: float

    @classmethod
    def first(cls, aim: float, begin: float, length: float) -> "Course":
        """A warm-up until ``begin``, and then one measured stretch of this length."""
        stages = Stage("warming up", 0.0, begin), Stage("running", begin, begin + length)
        return cls(aim, stages, begin, length)

    def settling(self) -> "Course":
        """This course as a warm-up, followed by a measured stretch of twice its ``length``."""
        begin, length = self.begin + self.length, 2 * self.length
        return Course(
            self.aim, (*self.stages, Stage("settling", begin, begin + length)), begin, length
        )

    def refining(self) -> "Course":
        """This course, with its measured part going on for as long again."""
        stage = Stage("refining", self.begin + self.length, self.begin + 2 * self.length)
        return Course(self.aim, (*self.stages, stage), self.begin, 2 * self.length)

    def continues(self, other: "Course") -> bool:
        """Whether this course begins with the whole of another."""
        return self.aim == other.aim and self.stages[: len(other.stages)] == other.stages


class Trials:
    """Some policies' trials on the same jobs, which are played through a course as it grows.

    Attributes:
        policies: the policies, by label.
    """

    def __init__(
        self, contest: Contest, policies: Mapping[str, Policy | PythonPolicy], report: Report
    ) -> None:
        self.policies = policies
        self._contest = contest
        self._report = report
        self._trials: list[Trial] = []
        self._stages_played = 0

    def summaries(self, course: Course) -> list[Summary]:
        """Each policy's Summary at the end of a course, which must continue any earlier one."""
        return [trial.summary() for trial in self._played(course)]

    def results(self, course: Course) -> list[Result]:
        """Each policy's Result at the end of a course, which must continue any earlier one."""
        lifetime = self._contest.scenario.mean_lifetime
        lengths = course.begin / lifetime, course.length / lifetime
        return [trial.result(self._contest.seed, *lengths) for trial in self._played(course)]

    def _played(self, course: Course) -> list[Trial]:
        """Play the stages that have not been played yet, and return the trials."""
        if not self._trials:
            contest = self._contest
            world = ModelledWorld(contest.scenario, contest.bound.r, course.aim)
            runs = [start_run(*entry, world, contest.seed) for entry in self.policies.items()]
            self._trials = [
                Trial(run, contest.scenario, contest.bound, contest.tolerance) for run in runs
            ]
        for stage in course.stages[self._stages_played :]:
            for number, trial in enumerate(self._trials):
                self._play(stage, trial, number)
        self._stages_played = len(course.stages)
        return self._trials

    def _play(self, stage: Stage, trial: Trial, number: int) -> None:
        """Play one trial through one stage. ``number`` is its place among the trials."""
        if stage.name == "settling":
            trial.forget()
        for block in range(1, BLOCKS + 1):
            until = stage.start + (stage.end - stage.start) * block / BLOCKS
            trial.advance(until, measure=stage.name != "warming up")
            done = (number + block / BLOCKS) / len(self._trials)
            self._report(f"{stage.name} {trial.run.name}", done)
        if stage.name == "refining":
            trial.merge_blocks()
