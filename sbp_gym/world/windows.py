"""Seeded stretches of traces, or of generated workloads, for agents to train on."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from sbp_gym.support.errors import check_choice, check_number
from sbp_gym.trace import Trace
from sbp_gym.trace.generated import (
    CAPACITY,
    INTERVAL,
    MOST_JOBS_PRESENT,
    SPLITS,
    character_of,
    generated_trace,
)
from sbp_gym.trace.resample import has_arrivals
from sbp_gym.world.recorded import RecordedWorld
from sbp_gym.world.server_settings import ServerSettings

_WARM_UP_LIFETIMES = 2
"""How long a window runs before the part that counts, in mean job lifetimes."""
_MOST_WARM_UP = 0.25
"""The longest warm-up of a window, as a share of the trace's duration."""
_RESAMPLINGS = 16
"""How many random resamplings of a trace an agent trains on, one for each seed from 0 upwards.

They are the same resamplings that ``replay`` makes with those seeds.
"""
_WHOLE_GENERATED = 100
"""The length of a generated workload that is played with no horizon, in mean job lifetimes."""
_PEAK_OVER_MEAN, _SPARE_JOBS = 4, 400
"""A factor on the mean number of jobs, and a number to add, which size an env's arrays. No
generated workload comes near that many jobs at once, whatever its cycle and its batches."""
_JUST_UNDER_ONE = 1 - 1e-9
"""A factor that shortens a warm-up by more than rounding error, and by too little to matter."""


class Window(NamedTuple):
    """A stretch of a workload that is played as one episode. Times are in the trace's unit.

    Attributes:
        world: the jobs of that stretch, with a clock that starts at zero.
        warm_up: how long the cluster runs before the part that counts.
        lifetime: a job's mean lifetime.
    """

    world: RecordedWorld
    warm_up: float
    lifetime: float


class Windows(Protocol):
    """A source of random windows, from which an env draws one for each episode.

    Attributes:
        server_settings: the servers and the budgets, which are the same in every window.
        most_jobs: the number of jobs present at once that an env should make room for.
    """

    server_settings: ServerSettings
    most_jobs: int

    def draw(self, rng: np.random.Generator, horizon: float | None) -> Window:
        """Draw a window that lasts for ``horizon`` mean job lifetimes after its warm-up.

        With a horizon of None, the window holds all the jobs from their start.
        """


class GeneratedWindows:
    """A source of windows, each a newly generated workload from the "train" or "test" seeds."""

    def __init__(self, server_settings: ServerSettings, split: str, scale: float = 1) -> None:
        for resource in server_settings.capacity:
            check_choice("resource", resource, CAPACITY)
        self.server_settings = server_settings
        self._seeds = SPLITS[check_choice("split", split, SPLITS)]
        self._scale = check_number("scale", scale, positive=True)
        self.most_jobs = math.ceil(_PEAK_OVER_MEAN * scale * MOST_JOBS_PRESENT) + _SPARE_JOBS

    def draw(self, rng: np.random.Generator, horizon: float | None) -> Window:
        return self.of_seed(self._seeds[int(rng.integers(len(self._seeds)))], horizon)

    def of_seed(self, seed: int, horizon: float | None) -> Window:
        """The window of the workload with this seed, with ``horizon`` as in ``Windows.draw``."""
        warm_up = 0 if horizon is None else _WARM_UP_LIFETIMES
        trace = generated_trace(seed, warm_up + (horizon or _WHOLE_GENERATED), self._scale)
        lifetime = character_of(seed).mean_life * INTERVAL
        return Window(RecordedWorld(trace, self.server_settings), warm_up * lifetime, lifetime)


class TraceWindows:
    """A source of windows that are cut from one trace.

    Each window begins at a random one of the trace's arrivals, so busy times come up more often. A
    trace whose jobs never come or go is always played whole, since all its jobs are placed at the
    start.

    Attributes:
        whole: the world of the whole trace. If the trace is resampled, this is the first version.
        lifetime: the mean lifetime of its jobs, in the trace's unit of time.
    """

    def __init__(
        self, trace: Trace, server_settings: ServerSettings, lifetime: float | None, scale: float
    ) -> None:
        self.server_settings = server_settings
        self._options = trace, server_settings, math.inf if lifetime is None else lifetime, scale
        self._is_static = self._options[2] == math.inf and not has_arrivals(trace)
        first = RecordedWorld(*self._options)
        self._worlds = {0: first}
        self.whole = first
        is_resampled = bool(first.notes)
        self._versions = _RESAMPLINGS if is_resampled else 1
        self.most_jobs = first.recording.most_jobs
        if is_resampled:
            # Other versions are built only when they are drawn, and may have a higher peak.
            self.most_jobs += self.most_jobs // 2 + _SPARE_JOBS
        self.lifetime = _mean_life(first)

    def draw(self, rng: np.random.Generator, horizon: float | None) -> Window:
        whole = self._world(int(rng.integers(self._versions)))
        if horizon is None or self._is_static:
            return Window(whole, 0.0, self.lifetime)
        length = horizon * self.lifetime
        warm_up = min(_WARM_UP_LIFETIMES * self.lifetime, _MOST_WARM_UP * whole.end)
        arrivals = whole.recording.arrivals["time"]
        # Leave room for a whole episode if possible, but never rule out the trace's first half.
        latest = max(whole.end - length, whole.end / 2)
        possible = arrivals[(arrivals >= warm_up) & (arrivals <= latest)]
        first = float(rng.choice(possible if len(possible) else arrivals))
        start = max(first - warm_up, 0.0)
        world = whole.window(start, min(first + length, whole.end))
        # The warm-up ends slightly early, so that rounding cannot put the first arrival within it.
        return Window(world, (first - start) * _JUST_UNDER_ONE, self.lifetime)

    def _world(self, version: int) -> RecordedWorld:
        """The whole trace as resampled with the seed ``version``. Each is built once, and kept."""
        if version not in self._worlds:
            world, rows = RecordedWorld(*self._options, version), self._worlds[0].recording
            # All versions have the same rows of samples, so they share one copy of them.
            world.recording = world.recording._replace(
                times=rows.times,
                demand=rows.demand,
                row_requests=rows.row_requests,
                phases=rows.phases,
            )
            self._worlds[version] = world
        return self._worlds[version]


class WholeWorld:
    """A source of windows that always gives the same world, from its start to its end."""

    def __init__(self, world: RecordedWorld) -> None:
        self.server_settings = world.server_settings
        self.most_jobs = world.recording.most_jobs
        self._window = Window(world, 0.0, _mean_life(world))

    def draw(self, rng: np.random.Generator, horizon: float | None) -> Window:
        return self._window


def _mean_life(world: RecordedWorld) -> float:
    arrivals = world.recording.arrivals
    return float((world.recording.jobs["end"][arrivals["job"]] - arrivals["time"]).mean())
