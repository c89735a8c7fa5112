"""The rules that turn each workload's use into its requests: the plan's own, and KRR's."""

from bisect import bisect_left
from functools import cache

import numpy as np

from sbp_gym.planner.kubernetes import containers
from sbp_gym.planner.kubernetes.history import ClusterHistory
from sbp_gym.planner.kubernetes.measures import CPU, KubeResource, plain
from sbp_gym.planner.kubernetes.percentiles import PERCENTILES, peaks_of, percentiles_of
from sbp_gym.support.arrays import Floats
from sbp_gym.trace.pods import PodSpec

WHOLE = 0
"""The number of the window that is the whole history. Its halves are windows 1 and 2."""
KRR_PERCENTILE, PEAK = 95, 100
"""The percentile of CPU at which KRR sizes a workload by itself, and that of the peak."""
_MEMORY_BUFFER = 0.15
"""The share that KRR adds to a workload's peak memory. A plan adds at least as much."""
_BUFFER_BEYOND_MARGIN = 0.05
"""What a plan adds to peak memory beyond the margin, for peaks that the history lacks."""


def memory_buffer(margin: float) -> float:
    """The share that a plan with this margin adds to each workload's peak memory."""
    return max(_MEMORY_BUFFER, margin + _BUFFER_BEYOND_MARGIN)


class RequestSizer:
    """Sizes the workloads of one cluster.

    It works in two steps. A rule says what each workload *wants*. Then ``requests`` gives what the
    scheduler would reserve, once that is rounded, divided among containers and kept within limits.
    """

    def __init__(self, history: ClusterHistory, budget: float) -> None:
        self.history = history
        cpu, *memory = history.columns
        self._percentiles = percentiles_of(history, cpu)
        self._peaks = [peaks_of(history, column) for column in memory]
        # A DaemonSet is in every pool, so its request cannot depend on any one pool's percentile.
        self._daemons_percentile = KRR_PERCENTILE if budget else PEAK
        self._with_containers = [
            number
            for number, spec in enumerate(history.specs)
            if spec and history.is_resized[number]
        ]
        self._reserved_for = cache(self._reserved_for_containers)

    def use(self, percentile: float, window: int = WHOLE) -> Floats:
        """(workloads, measures) this percentile of each one's CPU, and the peak of its memory."""
        cpu = self._percentiles[window, PERCENTILES.index(percentile)]
        return np.column_stack([cpu, *(peaks[window] for peaks in self._peaks)])

    def wanted(
        self, percentile: float, margin: float, raised_by: float = 0, window: int = WHOLE
    ) -> Floats:
        """(workloads, measures) what each wants under a plan's rule, from one window's use.

        That is a percentile of its CPU, raised by a share, and its peak memory with a buffer. A
        DaemonSet is sized alone, from the whole history, and its CPU is raised by the margin.
        """
        buffer = memory_buffer(margin)
        of_daemons = self.use(self._daemons_percentile) * self._growth(margin, buffer)
        of_others = self.use(percentile, window) * self._growth(raised_by, buffer)
        return np.where(self.history.is_daemon[:, None], of_daemons, of_others)

    def sized_alone(self) -> Floats:
        """(pods, resources) the requests under KRR's rule, which replaces the limits too."""
        wanted = self.use(KRR_PERCENTILE) * self._growth(0, _MEMORY_BUFFER)
        return self._of_pods(self._rounded(wanted))

    def within(self, wanted: Floats, room: Floats) -> Floats:
        """What the workloads want, cut so that a pod reserves no more than (resources,) of room."""
        history = self.history
        most = [
            one.step * np.floor(np.round(room[one.column] / one.step, 6))
            for one in history.measures
        ]
        cut = np.where(history.is_daemon[:, None], wanted, np.minimum(wanted, most))
        rooms = [plain(amount) for amount in room[history.columns]]
        for number in self._with_containers:
            reserved = self._reserved_for(number, *cut[number].tolist())
            for place, own_room in enumerate(rooms):
                if plain(reserved[place]) > own_room and not history.is_daemon[number]:
                    cut[number, place] = self._most_wanted(number, place, own_room)
        return cut

    def _most_wanted(self, workload: int, place: int, room: float) -> float:
        """The most of one measure that a workload can want, with its pod still within some room.

        A pod reserves more than it wants for rounding, for its runtime's overhead, and for the
        containers that keep their requests. The result is 0 if those alone are too much.
        """
        spec, measure = self.history.specs[workload], self.history.measures[place]
        assert spec is not None

        def is_too_much(steps: int) -> bool:
            return plain(_reserved(spec, measure, steps * measure.step)) > room

        steps = range(1, int(room / measure.step) + 1)
        return measure.step * bisect_left(steps, True, key=is_too_much)

    def requests(self, wanted: Floats) -> Floats:
        """(pods, resources) what the scheduler reserves, if the workloads want this much."""
        reserved = self._rounded(wanted)
        for number in self._with_containers:
            reserved[number] = self._reserved_for(number, *wanted[number].tolist())
        return self._of_pods(reserved)

    def _growth(self, of_cpu: float, of_memory: float) -> Floats:
        shares = [of_cpu if one.name == CPU else of_memory for one in self.history.measures]
        return np.add(1.0, shares)

    def _rounded(self, wanted: Floats) -> Floats:
        pairs = zip(self.history.measures, wanted.T, strict=True)
        return np.column_stack([measure.rounded_up(amounts) for measure, amounts in pairs])

    def _reserved_for_containers(self, workload: int, *wanted: float) -> list[float]:
        spec = self.history.specs[workload]
        assert spec is not None
        pairs = zip(self.history.measures, wanted, strict=True)
        return [_reserved(spec, measure, amount) for measure, amount in pairs]

    def _of_pods(self, reserved: Floats) -> Floats:
        """(pods, resources) today's requests, with these for the workloads that are resized."""
        history, requests = self.history, self.history.today.copy()
        pods = np.flatnonzero(history.is_resized[history.workload_of])
        requests[pods[:, None], history.columns] = reserved[history.workload_of[pods]]
        return requests


def _reserved(spec: PodSpec, measure: KubeResource, wanted: float) -> float:
    """What the scheduler reserves for a pod that wants this much. Both are in the trace's unit."""
    requests = containers.divided(spec, measure, wanted)
    return containers.reserved_for(spec, measure.name, requests) / (measure.unit or 1)
