"""Plays a stretch of jobs, and records what each candidate server of some decisions would cost.

A *label* is that cost in hindsight, for each unit of the job's own life. A long job's placement
matters more, so decisions are picked in proportion to their jobs' lives. Those near the end are
left out, since their costs would be cut short for a reason that no agent can see.
"""

import math
from typing import NamedTuple, NoReturn

import numpy as np

from sbp_gym.cluster import MeasuredCluster, MeasuredDispatcher, choose
from sbp_gym.cluster.decisions import NOBODY
from sbp_gym.cluster.hindsight import Hindsight, added_by, look
from sbp_gym.policies import Policy
from sbp_gym.policies.learned.candidates import (
    MOST_LISTED,
    RoundRobin,
    list_candidates,
    note_chosen,
)
from sbp_gym.policies.learned.features import (
    CONTENTION_INPUTS,
    TIME_INPUTS,
    describe_ages,
    describe_lives,
    describe_load,
    describe_use,
    may_contend,
)
from sbp_gym.policies.learned.job_statistics import JobStatistics, catch_up, note_arrival
from sbp_gym.score.runs import start_run
from sbp_gym.support.arrays import Bools, Float32, Floats, Record, Records
from sbp_gym.support.jit import inlined
from sbp_gym.workload import MeasuredJob, Recording
from sbp_gym.world import MeasuredStart, RecordedWorld, Start, needs_a_trace

_LABELLED_SHARE = 0.75
"""The share of a stretch, from its start, in which decisions are labelled."""
_MOST_WEIGHT = 20.0
"""The cap on an example's weight. A very long job is picked only once, and gets more weight
instead."""


class Label(Record):
    """What putting a job on one candidate server would have added, for each unit of the job's life.

    Attributes:
        time: the added server time, which is between 0 and 1.
        contention: the added contention, beyond what the job would cause on a server of its own.
        weight: how much this example counts for in the fit.
    """

    time: Float32
    contention: Float32
    weight: Float32


class Examples(NamedTuple):
    """Training examples, with one row for each candidate server of each labelled decision.

    A network's inputs begin with those that describe the workload, and end with the candidate's.

    Attributes:
        labels: (candidates,) the costs to predict.
        for_time: (candidates, inputs) the inputs of the network of added time.
        for_contention: (candidates, resources, inputs) the inputs of the network of contention.
        is_asked: (candidates, resources) false where contention is ruled out without a network.
    """

    labels: Records[Label]
    for_time: Floats
    for_contention: Floats
    is_asked: Bools

    @classmethod
    def allocate(cls, count: int, resources: int) -> "Examples":
        return cls(
            Label.zeros(count),
            np.zeros((count, sum(TIME_INPUTS)), np.float32),
            np.zeros((count, resources, sum(CONTENTION_INPUTS)), np.float32),
            np.zeros((count, resources), bool),
        )


class _Picking(Record):
    """The state of the sampling that picks decisions to label, in proportion to their jobs' lives.

    Attributes:
        spacing: one decision is picked each time that the jobs' lives add up to this.
        unspent: the sum of the lives since the last pick.
        until: the time after which no decision is picked.
        written: the number of examples written so far.
    """

    spacing: float
    unspent: float
    until: float
    written: int


class _Labeller(NamedTuple):
    """A dispatcher that records examples, and leaves each choice to another one, the ``player``."""

    player: MeasuredDispatcher
    job_statistics: JobStatistics
    round_robin: RoundRobin
    hindsight: Hindsight
    picking: Records[_Picking]
    examples: Examples

    def choose(self, cluster: MeasuredCluster, job: MeasuredJob) -> int:
        picking, now = self.picking[0], cluster.totals[0].time
        recorded = look(self.hindsight, cluster)
        catch_up(self.job_statistics, cluster)
        note_arrival(self.job_statistics, now, job)
        candidates = list_candidates(self.round_robin, self.job_statistics, cluster, job.phase)
        life = _life_of(self.hindsight.recording, recorded, now)
        picking.unspent += life
        weight = min(math.floor(picking.unspent / picking.spacing), _MOST_WEIGHT)
        picking.unspent %= picking.spacing
        if weight and life > 0 and now <= picking.until:
            _, alone = added_by(self.hindsight, cluster, recorded, NOBODY)
            for server in self.round_robin.listed[:candidates]:
                time, contention = added_by(self.hindsight, cluster, recorded, server)
                label = self.examples.labels[picking.written]
                label.time = time / life
                label.contention = max(contention - alone, 0.0) / life
                label.weight = weight
                _describe(self, cluster, server, picking.written)
                picking.written += 1
        chosen = choose(self.player, cluster, job)
        note_chosen(self.round_robin, chosen)
        return chosen


@inlined
def _life_of(recording: Recording, job: int, now: float) -> float:
    """How long a recorded job stays from ``now``, up to the recording's end."""
    return min(recording.jobs[job].end, recording.duration) - now


@inlined
def _describe(labeller: _Labeller, cluster: MeasuredCluster, server: int, row: int) -> None:
    """Write both networks' inputs for one candidate server in this row of the examples."""
    job_statistics, examples = labeller.job_statistics, labeller.examples
    server_sums, job = job_statistics.sums.by_server[server], job_statistics.waiting
    describe_lives(job_statistics, cluster, examples.for_time[row])
    describe_ages(server_sums, examples.for_time[row][TIME_INPUTS.workload :])
    for resource in range(len(job_statistics.seen)):
        inputs = examples.for_contention[row, resource]
        describe_use(job_statistics, cluster, resource, inputs)
        describe_load(
            job_statistics, resource, server_sums, job, inputs[CONTENTION_INPUTS.workload :]
        )
        examples.is_asked[row, resource] = may_contend(job_statistics, resource, server_sums, job)


class _Labelling(Policy):
    """A policy that places jobs as ``player`` does, while a _Labeller fills in the examples."""

    name = "labelling"
    measured = True

    def __init__(self, player: Policy, picking: Records[_Picking], examples: Examples) -> None:
        self._player = player
        self._picking = picking
        self._examples = examples

    def on_configurations(self, start: Start) -> NoReturn:
        raise needs_a_trace(self.name)

    def on_load(self, start: MeasuredStart) -> _Labeller:
        return _Labeller(
            player=self._player.on_load(start),
            job_statistics=JobStatistics.of(start),
            round_robin=RoundRobin.of(start.budget),
            hindsight=Hindsight.of(start.future, start.cluster, arrivals=0),
            picking=self._picking,
            examples=self._examples,
        )


def examples_from(
    player: Policy, world: RecordedWorld, decisions: int, rng: np.random.Generator
) -> Examples:
    """Play a world with ``player``, and return the examples of about ``decisions`` of its
    decisions.

    There are fewer if the world has fewer jobs. The world must allow no moves.
    """
    recording = world.recording
    until = max(_LABELLED_SHARE * world.end, recording.arrivals["time"][0])
    arrivals = recording.arrivals[recording.arrivals["time"] <= until]
    lives = recording.jobs["end"][arrivals["job"]].clip(max=world.end) - arrivals["time"]
    spacing = max(lives.sum() / min(decisions, len(lives)), math.ulp(world.end))
    picking = _Picking.one(spacing=spacing, unspent=rng.uniform(0, spacing), until=until)
    most_picks = decisions + 2  # The random start can add one, and rounding another.
    room = Examples.allocate(most_picks * MOST_LISTED, len(world.load))
    start_run("", _Labelling(player, picking, room), world, 0).advance(until)
    written = picking[0].written
    return Examples._make(array[:written].copy() for array in room)
