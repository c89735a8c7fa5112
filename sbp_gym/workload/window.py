"""A stretch of a script, as a script of its own. It shares the rows, and so is cheap to make."""

from sbp_gym.arrays import Floats, Records
from sbp_gym.jit import inlined, kernel
from sbp_gym.workload.script import Play, Recording, Script, cues_for


def window_of(script: Script, start: float, end: float) -> Script:
    """Its clock starts at zero, when the jobs that are under way all arrive."""
    starts = script.times[script.plays["first_time"]] + script.plays["shift"]
    is_kept = (starts < end) & (script.plays["end"] > start)
    plays = script.plays[is_kept]
    _cut(plays, script.times, start, end)
    recording = Recording(plays, script.times, script.demand, None, end - start, script.interval)
    return script._replace(
        plays=plays,
        limits=script.limits[is_kept],
        duration=end - start,
        **cues_for(recording)._asdict(),
    )


@kernel
def _cut(plays: Records[Play], times: Floats, start: float, end: float) -> None:
    """Keep the sample in force at the start, and those that begin before the end."""
    for play in plays:
        play.shift -= start
        play.end = min(play.end, end) - start
        skipped = max(_samples_before(play, times, 0.0) - 1, 0)
        play.samples = max(_samples_before(play, times, play.end) - skipped, 1)
        play.first_time += skipped
        offset = play.first_row - play.series_start + skipped
        play.first_row = play.series_start + offset % play.series_rows


@inlined
def _samples_before(play: Play, times: Floats, time: float) -> int:
    """A sample at time zero counts as before it, so that the one that it replaces is dropped."""
    low, high = 0, int(play.samples)
    while low < high:
        middle = (low + high) // 2
        begins = times[play.first_time + middle] + play.shift
        if begins < time or begins <= 0:
            low = middle + 1
        else:
            high = middle
    return low
