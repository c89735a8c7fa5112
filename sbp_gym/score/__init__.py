"""Measuring how many servers a policy needs, and whether it keeps its budget of contention.

A *run* plays one policy from an empty cluster. All policies get the same jobs, so their runs can be
compared. There are two kinds of scoring:

- On a scenario, ``evaluate`` and ``compare`` give a ``Result``. Its *gap* is the servers above the
  lower bound, and its *score* is that gap over √r. Start with ``on_scenarios/evaluate.py``.
- On a trace, ``replay`` gives a ``Replay``, with contention measured on the jobs' real demand.
  Start with ``on_traces/replay.py``.

Both use ``resolve.py`` to turn a name or a model into a policy, ``runs.py`` to play it, and
``statistics.py`` for intervals. ``timeouts.py`` serves both when a policy may have to be stopped.
docs/background/score.md explains the method.
"""

from sbp_gym.score.comparison import Comparison
from sbp_gym.score.on_scenarios.evaluate import compare, evaluate
from sbp_gym.score.on_scenarios.result import Result
from sbp_gym.score.on_traces.replay import replay
from sbp_gym.score.on_traces.result import Replay

__all__ = ["Comparison", "Replay", "Result", "compare", "evaluate", "replay"]
