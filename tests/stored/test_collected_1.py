"""Files as ``collect`` wrote them at format version 1. Change the reader to suit these."""

from pathlib import Path

import pytest

import sbp_gym

FOLDER = Path(__file__).parent / "collected-1"
GIB = 2**30


@pytest.mark.parametrize("name", ["usage.parquet", "usage.csv"])
def test_a_collected_trace_opens_whole(name):
    """Its pods are batch/db, which has no requests, batch/report twice, shop/db and shop/web."""
    trace = sbp_gym.read_trace(FOLDER / name, ["cpu", "memory"])
    assert (trace.format, trace.interval, len(trace.time)) == ("collected", 600, 41)
    assert trace.units == {"cpu": "cores", "memory": "bytes"}
    assert trace.ends.tolist() == [7200, 3000, 6000, 7200, 7200]
    assert trace.peak_load == pytest.approx([5.25, 16 * GIB])
    assert (trace.limits / [1, GIB]).tolist() == [[0.5, 1], [3, 6], [3, 6], [4, 16], [1.5, 6]]
