"""Replaying policies under a timeout, so that one which fails does not stop the rest."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from sbp_gym.policies import Policy
from sbp_gym.score.on_traces.result import Replay
from sbp_gym.score.resolve import PythonPolicy
from sbp_gym.score.timeouts import reason_of
from sbp_gym.support.files import Document
from sbp_gym.support.isolation import CallError, IsolatedProcess, Packed

RowMaker = Callable[[str, Policy | PythonPolicy, bool], Replay]
"""A function that replays one policy. It takes the label, the policy, and whether to calibrate."""


def _as_host(row_of: RowMaker) -> RowMaker:
    """The child's host, which is the RowMaker itself. It holds the jobs, so they are sent once."""
    return row_of


@contextmanager
def timed_rows(
    row_of: RowMaker, shared: Replay, packed: Mapping[str, Packed], timeout: float
) -> Iterator[RowMaker]:
    """Yield a RowMaker that calls ``row_of`` in a child process, and may return a failed row.

    ``shared`` holds the figures that all rows share, and ``packed`` each policy by its label.
    """
    with IsolatedProcess(partial(_as_host, row_of), timeout) as process:

        def timed_row(label: str, _policy: object, calibrate: bool) -> Replay:
            try:
                row: Replay = process.call(label, packed[label], calibrate)
            except CallError as failure:
                # So that a search for the least of any figure never picks a policy that failed.
                endless: Document = dict.fromkeys(("servers", "peak_servers", "cost"), math.inf)
                error = reason_of(label, failure)
                return replace(shared, policy=label, history=None, error=error, **endless)
            return row

        yield timed_row
