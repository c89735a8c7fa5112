"""The scenarios that were picked for the tracks "exact" and "hard", by their generated names.

Picking takes far too long to do at each run, so the results are kept here. ``python -m
experiments.pick_tracks`` works them out afresh, and prints them in this form.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Solved:
    """What ``optimum`` gives for one scenario.

    Attributes:
        r: the scale at which it was solved.
        servers: the fewest mean servers of any policy within budget.
        budget_price: the servers that one more unit of contention would save there, η.
    """

    r: float
    servers: float
    budget_price: float


EXACT: dict[str, Solved] = {
    "random-small-9004": Solved(r=6.1, servers=3.46164, budget_price=16.1002),
    "random-small-9006": Solved(r=7.3, servers=3.61317, budget_price=5.5194),
    "random-small-9008": Solved(r=6.5, servers=3.47903, budget_price=1.1983),
    "random-small-9010": Solved(r=6.1, servers=3.4635, budget_price=2.9936),
    "random-small-9014": Solved(r=6.4, servers=3.36629, budget_price=1.3643),
    "random-small-9016": Solved(r=6.7, servers=3.3339, budget_price=2.7427),
    "random-small-9003": Solved(r=6.5, servers=3.34478, budget_price=16.2356),
    "random-small-9013": Solved(r=6.1, servers=3.52256, budget_price=3.2773),
    "random-small-9015": Solved(r=7.4, servers=3.32156, budget_price=12.5335),
    "random-small-9021": Solved(r=7.3, servers=3.54034, budget_price=2.0726),
    "random-small-9025": Solved(r=7.3, servers=3.50024, budget_price=1.7446),
    "random-small-9027": Solved(r=6.3, servers=3.39104, budget_price=9.2522),
}
"""The scenarios of the track "exact", each with its optimum."""

HARD = (
    "random-fleet-7153",
    "random-fleet-7170",
    "random-fleet-7183",
    "random-fleet-7188",
    "random-5230",
    "random-fleet-7251",
    "random-fleet-7254",
    "random-fleet-7328",
    "random-fleet-7332",
    "random-fleet-7351",
    "random-fleet-7388",
    "random-5410",
    "random-5446",
    "random-fleet-7509",
    "random-fleet-7513",
    "random-5551",
    "random-fleet-7583",
    "random-fleet-7607",
    "random-fleet-7615",
    "random-fleet-7620",
)
"""The scenarios of the track "hard". Their seeds are reserved, so do not train or tune on them."""

HARD_TO_DEVELOP_ON = (
    "random-fleet-508",
    "random-fleet-517",
    "random-fleet-521",
    "random-542",
    "random-579",
    "random-592",
    "random-fleet-661",
    "random-fleet-671",
    "random-690",
    "random-fleet-691",
)
"""Scenarios that pass the same test as those of "hard", from seeds that are free to use."""
