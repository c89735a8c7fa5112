"""Traces that state requests for only some of their resources."""

from dataclasses import replace

import numpy as np
import pytest

from sbp_gym import InputError, replay
from sbp_gym.ingest import as_trace
from sbp_gym.planner.catalogue import catalogue_of, types_given
from sbp_gym.planner.reserving import with_request_columns
from sbp_gym.trace import prepared
from sbp_gym.trace.requests import requested_resources

ONLY_MEMORY = """job,time,cpu,memory,memory_request
a,0,1,2,8
a,60,3,2,8
b,0,5,1,4
b,60,2,1,6
"""


@pytest.fixture
def trace(read):
    return read(ONLY_MEMORY, "cpu", "memory")


def test_the_requests_that_are_there_are_kept_and_a_note_says_what_stands_in(trace):
    assert requested_resources(trace) == ("memory",)
    assert trace.partial_requests["memory"].tolist() == [8, 8, 4, 6]
    assert any("request for cpu, so each job's peak stands in" in note for note in trace.notes)


def test_a_plan_by_request_reads_the_request_in_force_at_each_row(trace):
    catalogue, _ = catalogue_of(types_given({"cpu": 8, "memory": 16}, None), trace, None, None)
    widened, _ = with_request_columns(trace, catalogue, {"memory": 1})
    assert widened.resources == ("cpu", "memory", "requested memory")
    assert widened.demand[:, -1].tolist() == [8, 8, 4, 6]


def test_a_window_has_the_requests_of_its_own_rows(trace):
    second_half = trace.window(0.5, 1)
    assert requested_resources(second_half) == ("memory",)
    assert second_half.partial_requests["memory"].tolist() == [8, 6]


def test_copies_of_jobs_keep_their_requests(trace):
    doubled = prepared(trace, lifetime=np.inf, scale=2)
    requests = doubled.partial_requests["memory"]
    by_job = [
        (name, requests[doubled.job == job].tolist()) for job, name in enumerate(doubled.names)
    ]
    assert sorted(by_job) == [("a", [8, 8])] * 2 + [("b", [4, 6])] * 2


@pytest.mark.parametrize(
    "resources",
    [["memory"], ["cpu"], ["memory", "cpu"]],
    ids=["with requests", "without requests", "both, reordered"],
)
def test_choosing_resources_later_is_as_reading_only_those(read, trace, resources):
    chosen, direct = as_trace(trace, resources), read(ONLY_MEMORY, *resources)
    assert requested_resources(chosen) == requested_resources(direct)
    for name in ("limits", "row_limits", "partial_requests"):
        np.testing.assert_equal(getattr(chosen, name), getattr(direct, name))


def test_a_column_of_zeros_states_no_request(read):
    text = "job,time,cpu,cpu_limit,memory,memory_limit\na,0,1,0,2,8\na,60,3,0,2,8\n"
    assert requested_resources(read(text, "cpu", "memory")) == ("memory",)
    assert requested_resources(read(text, "cpu")) == ()


def test_a_policy_is_not_shown_peaks_as_if_they_were_requests(trace):
    """To reserve each job's peak is to know the future, and the table must say so."""
    [row] = replay(trace, policies=["reserve"], capacity={"cpu": 8, "memory": 16})
    assert row.oracle


def test_a_copy_with_other_rows_drops_the_requests_with_a_note(trace):
    copy = replace(trace, job=[0, 1], time=[0, 0], demand=[[1, 2], [5, 1]])
    assert requested_resources(copy) == ()
    assert "requests of memory were dropped" in copy.notes[-1]


def test_a_negative_request_is_refused(trace):
    with pytest.raises(InputError, match="requests of memory must be finite and not negative"):
        replace(trace, partial_requests={"memory": [8, 8, -1, 6]})
