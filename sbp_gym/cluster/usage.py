"""Measured usage: what each job and each server uses now, and has used lately.

Amounts are shares of one server's capacity. A running average weighs every sample alike at first,
and later forgets at the pace of HISTORY samples.
"""

from typing import NamedTuple

import numpy as np

from sbp_gym.cluster.state import SERVER_PRICE, Totals
from sbp_gym.scenario import Cost
from sbp_gym.support.arrays import Floats, Record, Records, UInt32, erase
from sbp_gym.support.jit import by_class, inlined
from sbp_gym.workload import OUTSIDE, SAME_REQUEST, Event, Facts, MeasuredJob

HISTORY = 64
"""How many of each job's latest samples are kept, and the memory of the running averages."""
LOAD_TOLERANCE = 1e-6
"""The share of capacity by which a load may exceed it and still fit.

It allows for demands being in single precision.
"""
_AN_INSTANT = 1e-100
"""A tiny positive time, which keeps a mean life that is used as a divisor from being zero."""
_QUANTA = 2.0**30
"""The steps into which ``summable`` divides one unit. Sums of whole steps never drift."""


class JobUse(Record):
    """A job's use of one resource.

    Attributes:
        load: its latest sample.
        average: the running average of its samples.
        variance: their running variance.
        first: its first sample.
    """

    load: float
    average: float
    variance: float
    first: float


class ServerUse(Record):
    """A server's use of one resource.

    Attributes:
        load: the sum over its jobs.
        average: the sum of its jobs' averages.
        variance: the running variance of ``load`` about ``average``, over time.
        request: the sum of its jobs' requests.
    """

    load: float
    average: float
    variance: float
    request: float


class JobStatus(Record):
    """Where a job is in its life.

    Attributes:
        samples: how many samples it has had.
        arrived: the time at which it arrived.
        last_entry: the number of its latest entry in the journal.
    """

    samples: int
    arrived: float
    last_entry: int


class ServerStatus(Record):
    """A server's measurements that are not by resource.

    Attributes:
        jobs: how many jobs it holds.
        cost: the present cost of its contention, per unit time.
        changed: the time of its last event.
        samples: the sampling intervals that its variance covers.
    """

    jobs: int
    cost: float
    changed: float
    samples: float


class JournalEntry(Record):
    """An entry in the journal of recent events: the job that had one, and its server."""

    job: UInt32
    server: UInt32


class Status(Record):
    """Counters and settings for a measured cluster as a whole.

    Attributes:
        jobs_seen: no job has had a number this high.
        servers_seen: no server with a number this high has been active.
        peak_servers: the most that have been active at once.
        entries: how many entries have ever been written to the journal.
        departures: how many jobs have left.
        finished_lives: the sum of their lives.
        arrival_times: the sum of the arrival times of the jobs present.
        interval: the time between a job's samples, or 0 if they mark exact changes.
        most_jobs: how many jobs a server may hold.
        last_event_time: the time of the workload's last event.
        lifted: the job that was last lifted off to be moved.
        meant_for: the server that the mover marked that job for, or ANYWHERE.
    """

    jobs_seen: int
    servers_seen: int
    peak_servers: float
    entries: int
    departures: int
    finished_lives: float
    arrival_times: float
    interval: float
    most_jobs: int
    last_event_time: float
    lifted: int
    meant_for: int


class Usage(NamedTuple):
    """The measured usage of every job and server, now and lately, in shares of a server.

    Every array may have a leading axis of independent copies.

    Attributes:
        cost: what a server's excess load costs.
        facts: (jobs, resources) what each job has stated, such as its request.
        job_use: (jobs, resources) each job's latest sample and running statistics.
        server_use: (servers, resources) each server's sums over its jobs.
        load: (resources,) the whole cluster's load.
        history: (jobs, resources, HISTORY) recent samples. A job's sample n is at n modulo HISTORY.
        jobs: by job number, its arrival time and count of samples.
        servers: by server number, its count of jobs and its cost.
        journal: the latest events, from which a policy learns what changed. It wraps round.
        status: (1,) counters for the whole cluster.
    """

    cost: Cost
    facts: Records[Facts]
    job_use: Records[JobUse]
    server_use: Records[ServerUse]
    load: Floats
    history: Floats
    jobs: Records[JobStatus]
    servers: Records[ServerStatus]
    journal: Records[JournalEntry]
    status: Records[Status]

    @classmethod
    def allocate(
        cls, cost: Cost, jobs: int, resources: int, copies: int, *, interval: float, most_jobs: int
    ) -> "Usage":
        status = Status.zeros(copies, 1)
        status["interval"] = interval
        status["most_jobs"] = min(most_jobs, jobs + 1)
        return cls(
            cost=cost,
            facts=Facts.zeros(copies, jobs, resources),
            job_use=JobUse.zeros(copies, jobs, resources),
            server_use=ServerUse.zeros(copies, jobs + 1, resources),
            load=np.zeros((copies, resources)),
            history=np.zeros((copies, jobs, resources, HISTORY), np.float32),
            jobs=JobStatus.zeros(copies, jobs),
            servers=ServerStatus.zeros(copies, jobs + 1),
            journal=JournalEntry.zeros(copies, 1 << jobs.bit_length()),
            status=status,
        )

    @property
    def resources(self) -> int:
        return self.job_use.shape[-1]

    def clear(self) -> None:
        self.load[:] = 0
        erase(self.facts)
        erase(self.job_use)
        erase(self.server_use)
        erase(self.jobs)
        erase(self.servers)
        status = self.status[0]
        self.status[:] = Status.one(interval=status.interval, most_jobs=status.most_jobs)


@by_class
def charge(kind: Cost, cost: float, excess: float) -> float:
    """A server's ``cost`` so far, updated for a resource that is ``excess`` over capacity."""
    return float(kind.charge(cost, excess))


@inlined
def summable(value: float) -> float:
    """Round a value to a multiple of 2⁻³⁰, so that running sums of such values are exact."""
    return float(np.rint(value * _QUANTA) / _QUANTA)


@inlined
def total_age(status: Status, totals: Totals) -> float:
    """The sum of the ages of the jobs present."""
    return max(totals.jobs * totals.time - status.arrival_times, 0.0)


@inlined
def mean_life(status: Status, totals: Totals) -> float:
    """Estimate a job's mean life from the past, as the jobs' total time over their departures.

    One is added to the departures. The result is positive, and never more than the time so far.
    """
    job_time = status.finished_lives + total_age(status, totals)
    return max(min(job_time / (status.departures + 1), totals.time), _AN_INSTANT)


@inlined
def span_so_far(status: Status, totals: Totals) -> float:
    """Estimate how long a placement's effects last: the mean life or the mean age, if greater.

    Where a few jobs live very long, the jobs present are older than a mean life, and will stay
    about as long again.
    """
    return max(total_age(status, totals) / max(totals.jobs, 1), mean_life(status, totals))


@inlined
def usual_interval(status: Status, totals: Totals) -> float:
    """The time between a job's samples; if they mark exact changes, the mean time so far."""
    if status.interval:
        return status.interval
    # Every journal entry is a sample, except one for each departure and two for each move.
    samples = status.entries - status.departures - 2 * totals.moves
    return (status.finished_lives + total_age(status, totals)) / max(samples, 1)


@inlined
def entry_at(usage: Usage, number: int) -> JournalEntry:
    """The journal's entry with this serial number, unless a later one has overwritten it.

    The journal is a ring, whose length is a power of two above the most jobs present.
    """
    return usage.journal[number & (len(usage.journal) - 1)]


@inlined
def measure(usage: Usage, totals: Totals, event: Event, job: MeasuredJob, server: int) -> None:
    """Enter an event in the measurements, and bring the cluster's totals up to date."""
    arrives, leaves = event.old_phase == OUTSIDE, event.new_phase == OUTSIDE
    job_status, status = usage.jobs[event.job], usage.status[0]
    weight = _age_server(usage.servers[server], event.time, usual_interval(status, totals))
    if arrives:
        job_status.samples = 0
        job_status.arrived = event.time
        status.arrival_times += event.time
    elif leaves:
        status.departures += 1
        status.finished_lives += event.time - job_status.arrived
        status.arrival_times -= job_status.arrived

    for resource in range(len(job.demand)):
        own, demand = usage.job_use[event.job, resource], job.demand[resource]
        old_load, old_average = own.load, own.average
        if leaves:
            own.load = own.average = 0.0
        else:
            usage.history[event.job, resource, job_status.samples % HISTORY] = demand
            _add_sample(own, demand, job_status.samples)
        added_request = _update_facts(usage, event, job, resource)
        added = _Added(own.load - old_load, own.average - old_average, added_request)
        _add_to_server(usage, server, resource, weight, added)
    job_status.samples += 1
    status.last_event_time = event.time
    _total_up(usage, totals, event.job, server, int(arrives) - int(leaves))


@inlined
def shift_job(usage: Usage, totals: Totals, job: int, server: int, sign: int) -> None:
    """Add a running job to a server's sums, or with a sign of −1 take it out of them."""
    interval = usual_interval(usage.status[0], totals)
    weight = _age_server(usage.servers[server], totals.time, interval)
    for resource in range(len(usage.load)):
        own, request = usage.job_use[job, resource], usage.facts[job, resource].request
        added = _Added(sign * own.load, sign * own.average, sign * request)
        _add_to_server(usage, server, resource, weight, added)
    _total_up(usage, totals, job, server, sign)


@inlined
def _update_facts(usage: Usage, event: Event, job: MeasuredJob, resource: int) -> float:
    """Store what a job states at an event. Return the change in its server's total request."""
    stated = job.facts[resource]
    if event.old_phase == OUTSIDE:
        usage.facts[event.job, resource] = stated
        return stated.request
    if event.new_phase == OUTSIDE:
        return -usage.facts[event.job, resource].request
    if stated.request == SAME_REQUEST:
        return 0.0
    kept = usage.facts[event.job, resource]
    added = stated.request - kept.request
    kept.request = stated.request
    return added


class _Added(NamedTuple):
    """What one event adds to a server's load, summed averages and summed requests, in ServerUse."""

    load: float
    average: float
    request: float


@inlined
def _add_to_server(usage: Usage, server: int, resource: int, weight: float, added: _Added) -> None:
    """Apply a change to one resource of a server, and update its running variance.

    Every change of a server's load goes through here. ``weight``, from ``_age_server``, is the
    weight in the variance of the load before the change.
    """
    total = usage.server_use[server, resource]
    deviation = total.load - total.average
    total.variance += weight * (deviation**2 - total.variance)
    total.load += added.load
    total.average += added.average
    total.request += added.request
    usage.load[resource] += added.load


@inlined
def _total_up(usage: Usage, totals: Totals, job: int, server: int, added_jobs: int) -> None:
    """Work out a server's cost from its new load, and bring the cluster's totals up to date."""
    status = usage.servers[server]
    was_active = status.jobs > 0
    status.jobs += added_jobs
    is_active = status.jobs > 0
    cost = tightest_load = 0.0
    for resource in range(len(usage.load)):
        total = usage.server_use[server, resource]
        if not is_active:  # So that no rounding is left behind.
            total.load = total.average = total.request = total.variance = 0.0
        if total.load > 1 + LOAD_TOLERANCE:
            cost = charge(usage.cost, cost, total.load - 1)
        tightest_load = max(tightest_load, usage.load[resource])
    cost = summable(cost)
    totals.cost += cost - status.cost
    status.cost = cost
    opened = int(is_active) - int(was_active)
    totals.servers += opened
    totals.rent += opened * SERVER_PRICE
    totals.waste = totals.servers - tightest_load
    _write_journal(usage, totals, job, server)


@inlined
def _age_server(status: ServerStatus, now: float, interval: float) -> float:
    """Advance a server to ``now``, and return the weight of the elapsed time in its variance.

    The time that a server stood idle is no part of its history.
    """
    elapsed = now - status.changed
    status.changed = now
    if status.jobs == 0:
        status.samples = 0.0
    if status.jobs == 0 or elapsed <= 0 or interval <= 0:
        return 0.0
    passed = elapsed / interval
    status.samples = min(status.samples + passed, HISTORY)
    return min(passed / status.samples, 1.0)


@inlined
def _add_sample(use: JobUse, load: float, earlier_samples: int) -> None:
    """Update a job's latest load, running average and running variance with a new sample."""
    weight = 1 / min(earlier_samples + 1, HISTORY)
    step = load - use.average
    use.first = use.first if earlier_samples else load
    use.load = load
    use.average += weight * step
    use.variance = (1 - weight) * (use.variance + weight * step * step)


@inlined
def _write_journal(usage: Usage, totals: Totals, job: int, server: int) -> None:
    """Record in the journal that a job had an event, and update the highest counts seen."""
    status = usage.status[0]
    entry = entry_at(usage, status.entries)
    entry.job = job
    entry.server = server
    usage.jobs[job].last_entry = status.entries
    status.entries += 1
    status.jobs_seen = max(status.jobs_seen, job + 1)
    status.servers_seen = max(status.servers_seen, server + 1)
    status.peak_servers = max(status.peak_servers, totals.servers)
