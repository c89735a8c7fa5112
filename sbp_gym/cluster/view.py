"""What a heuristic may see of the cluster."""

import numpy as np

from sbp_gym.arrays import Floats, Ints, read_only
from sbp_gym.cluster.meter import Meter
from sbp_gym.cluster.state import Cluster
from sbp_gym.errors import InputError, check_integer
from sbp_gym.scenario import Configurations, Scenario
from sbp_gym.workload import OUTSIDE


class ClusterView:
    """A live, read-only view. Servers and jobs are numbered, and numbers are reused.

    Attributes:
        scenario: what is being simulated.
        r: its scale.
    """

    def __init__(self, scenario: Scenario, r: float, cluster: Cluster, meter: Meter | None) -> None:
        self.scenario, self.r, self._cluster, self._meter = scenario, r, cluster, meter

    @property
    def configurations(self) -> Configurations:
        """The configuration table."""
        return self.scenario.configurations

    @property
    def time(self) -> float:
        """In the scenario's unit."""
        return float(self._cluster.totals[0]["time"])

    @property
    def num_servers(self) -> int:
        """Active servers."""
        return int(self._cluster.totals[0]["servers"])

    @property
    def num_jobs(self) -> int:
        """Jobs that have been placed and have not left."""
        return int(self._cluster.totals[0]["jobs"])

    @property
    def counts(self) -> Ints:
        """(configurations,) active servers in each. Entry 0 is zero."""
        counts = self._cluster.shelves.count.copy()
        counts[0] = 0
        return read_only(counts)

    @property
    def server_configurations(self) -> Ints:
        """By server number, its configuration; 0 if it is idle."""
        return read_only(self._cluster.shelves.configs)

    @property
    def job_phases(self) -> Ints:
        """By job number, its phase; -1 if there is no such job now."""
        return read_only(self._cluster.jobs["phase"])

    def jobs(self, server: int) -> Ints:
        """The numbers of the jobs on a server."""
        on_server = self._cluster.jobs["server"] == self._checked(server)
        return np.flatnonzero(on_server & (self.job_phases != OUTSIDE))

    def load(self, server: int) -> Floats:
        """(resources,) a server's demand, as a share of capacity. On a trace, as measured."""
        if self._meter:
            return np.array(self._meter.server_usage["load"][self._checked(server)])
        return np.array(self.configurations.load[self.server_configurations[self._checked(server)]])

    def demand(self, job: int) -> Floats:
        """(resources,) a job's demand, as a share of capacity. On a trace, as measured."""
        if (
            check_integer("job", job, least=0) >= len(self.job_phases)
            or self.job_phases[job] == OUTSIDE
        ):
            raise InputError(f"there is no job {job} now")
        measured = self._meter and self._meter.job_usage["load"][job]
        return np.array(
            self.scenario._shares[self.job_phases[job]] if measured is None else measured
        )

    def _checked(self, server: int) -> int:
        servers = len(self._cluster.jobs) + 1
        if check_integer("server", server, least=0) >= servers:
            raise InputError(f"there is no server {server}; numbers run from 0 to {servers - 1}")
        return int(server)
