"""The index on measured load, which ranks servers by a forecast.

In the order in which they are used:

- ``learning`` watches the jobs, and ``demand`` forecasts one job's use from what was learned;
- ``load`` adds those forecasts up by server, and ``contention`` says what such a load will cost;
- ``price`` says what that cost is worth in servers;
- ``placing`` puts each arrival where the sum is least, and ``levels`` shortens its search;
- ``moving`` plans moves by the same measure.

``constants`` holds the numbers that they use. ``advice`` is the network that turns the index into
the policy ``learned``.
"""
