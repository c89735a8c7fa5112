"""The index policy on a trace, which ranks servers by a forecast of their measured load.

A trace comes with no model, so the policy learns during the run what jobs go on to use. From that
it forecasts each server's load as a distribution, and so the contention that one more job would
add. The job goes where the added server time + price × that contention, its *index*, is least.

Start with ``placing``, which decides. It uses, in this order:

- ``learning``, which watches the jobs, and ``demand``, which forecasts one job's use from that;
- ``growth``, which checks the forecast's cautious prior against what new jobs have done;
- ``load``, which sums the forecasts by server, and ``contention``, which gives such a load's cost;
- ``levels``, which shortens the search of a large cluster.

``constants`` holds the tuned numbers, and ``advice`` plays the measured agents of format 1. The
price and the moves are shared with ``learned``, in ``policies.measured.price`` and
``policies.moves.priced``.
"""
