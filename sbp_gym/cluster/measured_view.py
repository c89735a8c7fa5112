"""What a policy that works on measured load may see of the cluster: nothing from the future."""

from typing import NamedTuple

import numpy as np

from sbp_gym.cluster.by_load import LoadAccounting
from sbp_gym.cluster.state import Cluster, open_server
from sbp_gym.cluster.usage import HISTORY
from sbp_gym.cluster.view import Counts, check_job, check_server
from sbp_gym.support.arrays import Floats, Ints
from sbp_gym.support.errors import InputError
from sbp_gym.workload import OUTSIDE

NEW_SERVER = 0
"""The action that opens a server. So a user's servers count from one, and a kernel's from zero."""


class ServerSums(NamedTuple):
    """The usage of each active server, summed over its jobs, with a row for each server.

    Amounts are (servers, resources), in shares of capacity.

    Attributes:
        number: (servers,) the server's number, which is the action that chooses it.
        jobs: (servers,) how many jobs it holds.
        load: what its jobs use now.
        average: the sum of their running averages.
        variance: the running variance of the load about that sum.
        limit: the sum of their requests, or None if the trace has none.
    """

    number: Ints
    jobs: Ints
    load: Floats
    average: Floats
    variance: Floats
    limit: Floats | None


class MeasuredView(Counts):
    """A live, read-only view of servers' and jobs' measured usage on a trace.

    A policy that sets ``measured = True`` gets it as ``info["cluster"]``.

    Amounts are shares of one server's capacity. Servers are numbered from 1, and jobs from 0.
    Numbers are reused.

    Attributes:
        resources: the resources' names, in the order of every array.
        budget: the mean cost allowed for each active server.
        max_jobs: the most jobs that a server may hold, or None if there is no such limit.

    Examples:
        >>> import sbp_gym
        >>> def first_with_room(observation, info):
        ...     servers = info["cluster"].servers
        ...     fits = (servers.load + info["demand"] <= 0.7).all(axis=1)
        ...     return servers.number[fits][0] if fits.any() else 0
        >>> first_with_room.measured = True
        >>> trace = sbp_gym.record_trace("bursty", r=10, horizon=20)
        >>> sbp_gym.replay(trace, "bursty", first_with_room)[0].servers < 4
        True
    """

    def __init__(
        self,
        cluster: Cluster[LoadAccounting],
        resources: tuple[str, ...],
        budget: float,
        max_jobs: int | None,
        has_requests: bool,
    ) -> None:
        super().__init__(cluster)
        self.resources = resources
        self.budget = budget
        self.max_jobs = max_jobs
        self._jobs = cluster.jobs
        self._usage = cluster.accounting.usage
        self._has_requests = has_requests

    @property
    def servers(self) -> ServerSums:
        """The load and other sums of each active server, in order of the servers' numbers."""
        usage = self._usage
        jobs = usage.servers["jobs"][: self._highest_server]
        active = np.flatnonzero(jobs)
        use = usage.server_use[active]
        requests = use["request"] if self._has_requests else None
        sums = use["load"], use["average"], use["variance"]
        return ServerSums(active + 1, jobs[active], *sums, requests)

    @property
    def cost(self) -> float:
        """The mean cost of contention per active server so far. It should end within ``budget``."""
        rent_time = float(self._totals["rent_time"][0])
        return float(self._totals["cost_time"][0]) / rent_time if rent_time else 0.0

    def jobs(self, server: int) -> Ints:
        """The numbers of the jobs on a server."""
        on_server = self._jobs["server"] + 1 == check_server(server, self._highest_server)
        return np.flatnonzero(on_server & (self._jobs["phase"] != OUTSIDE))

    def load(self, server: int) -> Floats:
        """(resources,) what a server's jobs use now, as shares of its capacity."""
        if check_server(server, self._highest_server) == NEW_SERVER:
            return np.zeros(len(self.resources))
        return np.array(self._usage.server_use["load"][server - 1])

    def demand(self, job: int) -> Floats:
        """(resources,) what a job uses now, as shares of a server."""
        return np.array(self._usage.job_use["load"][self._checked(job)])

    def limit(self, job: int) -> Floats | None:
        """(resources,) a job's request now, as shares of a server; None if the trace has none."""
        request = np.array(self._usage.facts["request"][self._checked(job)])
        return request if self._has_requests else None

    def age(self, job: int) -> float:
        """How long ago a job arrived, in the unit of ``time``."""
        return self.time - float(self._usage.jobs["arrived"][self._checked(job)])

    def history(self, job: int) -> Floats:
        """(samples, resources) a job's last 64 samples or fewer, in shares, the oldest first."""
        samples = self._usage.jobs["samples"][self._checked(job)]
        positions = np.arange(max(samples - HISTORY, 0), samples) % HISTORY
        return np.array(self._usage.history[job][:, positions].T, float)

    @property
    def _highest_server(self) -> int:
        return int(self._usage.status["servers_seen"][0])

    def _checked(self, job: int) -> int:
        return check_job(job, self._jobs["phase"])


def server_for(accounting: LoadAccounting, action: object) -> int:
    """Convert a user's action, which counts servers from 1, to the server's number in kernels.

    Action 0, or an idle server, opens a new one. A full or unknown server raises an InputError.
    """
    number = check_server(action, int(accounting.usage.status["servers_seen"][0]))
    jobs = 0 if number == NEW_SERVER else accounting.usage.servers["jobs"][number - 1]
    if jobs >= accounting.usage.status["most_jobs"][0]:
        raise InputError(f"server {number} already holds {jobs} jobs, which is max_jobs")
    return number - 1 if jobs else open_server(accounting)
