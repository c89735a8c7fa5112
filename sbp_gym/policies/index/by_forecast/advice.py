"""A measured agent of format 1: a small network that corrects the index of each server.

The index of a server is its *opening* part plus its priced contention. The network reads FEATURES
of the server, the job and the cluster, and multiplies each of the two parts by e to one of its
outputs. With all its weights at zero it changes nothing.

It may raise the price of contention, but never lower it. Nothing trains such agents any more.
"""

import math
from typing import NamedTuple

import numpy as np

from sbp_gym.cluster import Usage
from sbp_gym.policies.index.by_forecast.load import CAP, MEAN, SHARED, TERMS, VARIANCE
from sbp_gym.support.arrays import Floats
from sbp_gym.support.jit import by_class, called, inlined
from sbp_gym.support.jit.dense import unit_sum

FEATURES = (
    *("one", "job size", "job growth", "price", "smallness"),
    *("forecast load", "forecast deviation", "batch deviation", "room below caps"),
    *("load", "spread", "imbalance", "weighted jobs", "jobs"),
)
"""The names of the network's inputs. The first five are the same for every server, and loads
include the job's.
"""
_ONE, _JOB_SIZE, _JOB_GROWTH, _PRICE, _SMALLNESS = range(5)
_FORECAST, _DEVIATION, _BATCH, _ROOM, _LOAD, _SPREAD, _IMBALANCE, _WEIGHTED_JOBS, _JOBS = range(
    5, 14
)
_HIDDEN, _OUTPUTS = 6, 2
WEIGHTS = len(FEATURES) * _HIDDEN + (len(FEATURES) + _HIDDEN) * _OUTPUTS
"""The number of weights in the network: those of the hidden units, and then those of the outputs.
"""

_USUAL_SIZE, _USUAL_DEVIATION, _USUAL_ROOM = 0.15, 0.1, 0.5
_USUAL_SERVERS, _USUAL_JOBS, _USUAL_WEIGHTED_JOBS = 15.0, 6.0, 30.0
_USUAL_PRICE, _USUAL_LOAD, _LOAD_RANGE = 2.7, 0.85, 0.25
"""Each feature is zero at its usual value, and between −1 and 1."""
_MOST_OUTPUT = 4.0


class Advice(NamedTuple):
    """The small network with which an agent of format 1 corrects each server's index.

    Attributes:
        hidden: (hidden units, features).
        outputs: (outputs, features + hidden units).
        signals: the features, and then the hidden units.
    """

    hidden: Floats
    outputs: Floats
    signals: Floats

    @classmethod
    def of(cls, weights: Floats) -> "Advice":
        hidden, outputs = np.split(np.array(weights, float), [len(FEATURES) * _HIDDEN])
        signals = np.zeros(len(FEATURES) + _HIDDEN)
        return cls(hidden.reshape(_HIDDEN, -1), outputs.reshape(_OUTPUTS, -1), signals)

    def note_job(self, waiting: Floats, demand: Floats, price: float, servers: float) -> None:
        _note_job(self.signals, waiting, demand, price, servers)

    def factors(
        self, usage: Usage, server: int, terms: Floats, waiting: Floats
    ) -> tuple[float, float]:
        _note_server(self.signals, usage, server, terms, waiting)
        return _outputs(self)


class NoAdvice(NamedTuple):
    """Stands in for Advice in the plain index, whose kernels then hold no network."""


@by_class
def note_job(
    advice: Advice | NoAdvice, waiting: Floats, demand: Floats, price: float, servers: float
) -> None:
    """Write the network's inputs that hold for a whole decision. ``price`` is in the option's
    units.
    """


@by_class
def factors(
    advice: Advice | NoAdvice, usage: Usage, server: int, terms: Floats, waiting: Floats
) -> tuple[float, float]:
    """The factors on the two parts of a server's index: added server time, and priced
    contention.
    """
    return 1.0, 1.0


@inlined
def _about(amount: float, usual: float) -> float:
    """Scale an amount into [−1, 1): −1 at zero, 0 at the ``usual`` amount, and toward
    1 above it.
    """
    return (amount - usual) / (amount + usual)


@inlined
def _squashed(value: float) -> float:
    return value / (1 + abs(value))


@inlined
def _note_job(
    features: Floats, waiting: Floats, demand: Floats, price: float, servers: float
) -> None:
    size = growth = 0.0
    for resource in range(len(demand)):
        mean = waiting[TERMS * resource + MEAN]
        if mean > size:
            size = mean
            growth = 1 - min(demand[resource] / mean, 1.0)
    features[_ONE] = 1.0
    features[_JOB_SIZE] = _about(size, _USUAL_SIZE)
    features[_JOB_GROWTH] = growth
    features[_PRICE] = _about(price, _USUAL_PRICE)
    features[_SMALLNESS] = -_about(servers, _USUAL_SERVERS)


@called
def _outputs(advice: Advice) -> tuple[float, float]:
    signals, inputs = advice.signals, advice.hidden.shape[1]
    for unit in range(len(advice.hidden)):
        signals[inputs + unit] = _squashed(unit_sum(0.0, signals, advice.hidden[unit]))
    opening = unit_sum(0.0, signals, advice.outputs[0])
    contention = unit_sum(0.0, signals, advice.outputs[1])
    return _bounded_exp(opening), _bounded_exp(max(contention, 0.0))


@inlined
def _bounded_exp(output: float) -> float:
    return math.exp(min(max(output, -_MOST_OUTPUT), _MOST_OUTPUT))


@inlined
def _note_server(
    features: Floats, usage: Usage, server: int, terms: Floats, waiting: Floats
) -> None:
    """Write the network's inputs that describe one server with the waiting job added.

    All but the imbalance are of the resource whose forecast load is highest.
    """
    tightest = 0
    highest, lowest = -1.0, np.inf
    for resource in range(usage.server_use.shape[1]):
        mean = terms[TERMS * resource + MEAN] + waiting[TERMS * resource + MEAN]
        lowest = min(lowest, mean)
        if mean > highest:
            tightest = resource
            highest = mean
    first, use = TERMS * tightest, usage.server_use[server, tightest]
    variance = max(terms[first + VARIANCE] + waiting[first + VARIANCE], 0.0)
    room = max(terms[first + CAP] + waiting[first + CAP] - highest, 0.0)
    load = use.load + waiting[first + MEAN]
    features[_FORECAST] = _squashed((highest - _USUAL_LOAD) / _LOAD_RANGE)
    features[_DEVIATION] = _about(math.sqrt(variance), _USUAL_DEVIATION)
    features[_BATCH] = _squashed(terms[first + SHARED] / _USUAL_DEVIATION)
    features[_ROOM] = _about(room, _USUAL_ROOM)
    features[_LOAD] = _squashed((load - _USUAL_LOAD) / _LOAD_RANGE)
    features[_SPREAD] = _about(math.sqrt(use.variance), _USUAL_DEVIATION)
    features[_IMBALANCE] = _squashed((highest - lowest) / _LOAD_RANGE)
    features[_WEIGHTED_JOBS] = _about(terms[-1], _USUAL_WEIGHTED_JOBS)
    features[_JOBS] = _about(usage.servers[server].jobs, _USUAL_JOBS)
