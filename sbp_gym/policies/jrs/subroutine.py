"""Markovian single-server policies, and their split into one pool per recurrent class.

Such a policy makes a server's configuration a Markov chain, which may have several recurrent
classes. A server never leaves its class. So JRS needs to know each class's steady state and
throughput of jobs, and how many servers of each class together serve the arrivals.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import nnls
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from sbp_gym.bound import server_generator
from sbp_gym.scenario import Configurations, Scenario
from sbp_gym.support.arrays import Floats, Ints
from sbp_gym.support.errors import InputError, check_number

_ROUNDING = 1e-9
"""Probabilities that add up to within this of one are taken to add up to one."""
_MIX_TOLERANCE = 1e-6
"""How far a phase's share of a subroutine's requests may be from its share of the arrivals."""

Counts = tuple[int, ...]
"""A configuration, or a request for jobs: a number of jobs for each phase."""
Requests = Mapping[Counts, Mapping[Counts, float]]
"""For each configuration, the probability or the rate of each request for jobs."""
_LEAST_PROBABILITY = 1e-300
"""The floor on a stationary probability, which rounding could otherwise make zero or negative."""


@dataclass(frozen=True)
class Subroutine:
    """How one server requests jobs. Configurations and requests are tuples of counts by phase.

    In steady state it must request the phases in the proportions in which they arrive.

    Attributes:
        reactive: for a configuration, the probability of each request, made at once when a
            transition or a departure leads there. The rest of the probability requests nothing.
        proactive: for a configuration, the rate of the timer for each request.
        shares: the share of servers that start in the recurrent class of each given
            configuration. By default, the shares that match the arrival rates.

    Examples:
        >>> import sbp_gym
        >>> one_job = {(1, 0): 0.7, (0, 1): 0.3}  # Low or high, as they arrive in bursty.
        >>> one_at_a_time = sbp_gym.Subroutine({(0, 0): one_job}, proactive={(0, 0): one_job})
        >>> sbp_gym.evaluate(sbp_gym.JRS(one_at_a_time), "bursty", horizon=20).cost
        0.0
    """

    reactive: Requests = field(default_factory=dict)
    proactive: Requests = field(default_factory=dict)
    shares: Mapping[Counts, float] | None = None


class Pool(NamedTuple):
    """The servers that run one recurrent class of a subroutine, at r = 1.

    Attributes:
        reactive: (configurations, configurations) the probability of each immediate request, from a
            configuration to the one that the request would complete.
        proactive: (configurations, configurations) the rate of each timer's request, likewise.
        occupancy: (configurations,) the mean number of servers in each, the empty one included.
        throughput: (phases,) the rate at which the pool takes in jobs of each phase.
        server_type: the type of all its servers, which is also the row of its empty configuration.
    """

    reactive: sparse.csr_array
    proactive: sparse.csr_array
    occupancy: Floats
    throughput: Floats
    server_type: int = 0


def pools_of(subroutine: Subroutine, scenario: Scenario) -> list[Pool]:
    """Split a user's subroutine into pools, sized so that together they serve the arrivals.

    Raise InputError if it cannot request the phases in the proportions in which they arrive.
    """
    table = scenario.configurations
    if table.types > 1:
        raise InputError(f"a Subroutine is for one server type, and {scenario.name} has several")
    reactive = _matrix("reactive", subroutine.reactive, table)
    if reactive.sum(axis=1).max() > 1 + _ROUNDING:
        counts = tuple(table.counts[reactive.sum(axis=1).argmax()].tolist())
        raise InputError(f"reactive[{counts}]: the probabilities add up to more than 1")
    proactive = _matrix("proactive", subroutine.proactive, table)
    pools = list(recurrent_classes(reactive, proactive, scenario))
    if not pools:
        raise InputError("the subroutine requests no jobs in steady state")
    throughputs = np.array([pool.throughput for pool in pools]).T / scenario.arrival_rates.sum()
    mix = scenario.arrival_rates / scenario.arrival_rates.sum()
    if subroutine.shares is None:
        servers = nnls(throughputs, mix)[0]
    else:
        servers = np.zeros(len(pools))
        for counts, share in subroutine.shares.items():
            holds = np.array([pool.occupancy[table.index(counts)] > 0 for pool in pools])
            if not holds.any():
                raise InputError(f"shares: {counts} is in no recurrent class")
            servers[holds] += check_number(f"shares[{counts}]", share, positive=True)
        servers /= (throughputs @ servers).sum() or 1.0
    if np.abs(throughputs @ servers - mix).max() > _MIX_TOLERANCE:
        raise InputError(
            f"the subroutine requests phases in the proportions {_shares(throughputs @ servers)}, "
            f"but they arrive in the proportions {_shares(mix)}"
        )
    return [
        pool._replace(occupancy=size * pool.occupancy, throughput=size * pool.throughput)
        for pool, size in zip(pools, servers, strict=True)
        if size > 0
    ]


def _shares(rates: Floats) -> list[float]:
    """Rates as shares of their sum, rounded for a message."""
    return [round(float(rate / (rates.sum() or 1.0)), 6) for rate in rates]


def _matrix(name: str, requests: Requests, table: Configurations) -> sparse.csr_array:
    """Check a user's requests, and return their weights as a matrix.

    It leads from each configuration to the one that a request would complete.
    """
    matrix = sparse.dok_array((len(table), len(table)))
    for counts, options in requests.items():
        source = table.index(counts)
        for request, weight in options.items():
            where = f"{name}[{counts}][{request}]"
            try:
                target = table.index(table.counts[source] + table.counts[table.index(request)])
            except InputError:
                raise InputError(f"{where}: the server has no room for this request") from None
            if check_number(where, weight) and target != source:
                matrix[source, target] = weight
    return sparse.csr_array(matrix)


def recurrent_classes(
    reactive: sparse.csr_array, proactive: sparse.csr_array, scenario: Scenario
) -> Iterator[Pool]:
    """Yield a Pool of one server for each recurrent class of a subroutine that requests jobs."""
    table = scenario.configurations
    moves = server_generator(table, scenario.transition_rates, scenario.departure_rates)
    moves = sparse.csr_array(moves - sparse.diags_array(moves.diagonal()))
    declined = 1 - reactive.sum(axis=1)
    jumps = (
        moves @ (reactive + sparse.diags_array(np.where(declined > _ROUNDING, declined, 0)))
        + proactive
    )
    jumps.eliminate_zeros()
    _, labels = connected_components(jumps, connection="strong")
    sources, targets = jumps.nonzero()
    # A strongly connected component is recurrent only if no jump leads out of it.
    leaky = labels[sources[labels[sources] != labels[targets]]]
    for label in np.setdiff1d(labels, leaky):
        members = np.flatnonzero(labels == label)
        occupancy = np.zeros(len(table))
        occupancy[members] = _stationary(jumps[members][:, members])
        entries = occupancy @ moves
        throughput = entries @ _jobs(reactive, table) + occupancy @ _jobs(proactive, table)
        if throughput.any():
            inside = (entries > 0) | (labels == label)
            yield Pool(
                keep_rows(reactive, inside), keep_rows(proactive, inside), occupancy, throughput
            )


def keep_rows(matrix: sparse.csr_array, rows: Ints | Floats) -> sparse.csr_array:
    """Multiply each row of a matrix by its entry in ``rows``. A mask keeps only the true rows."""
    kept = sparse.csr_array(sparse.diags_array(np.asarray(rows, float)) @ matrix)
    kept.eliminate_zeros()
    return kept


def _jobs(requests: sparse.csr_array, table: Configurations) -> Floats:
    """(configurations, phases) the jobs requested, weighted by each request's rate or
    probability.
    """
    entries = requests.tocoo()
    jobs = np.zeros(table.counts.shape)
    added = table.counts[entries.col] - table.counts[entries.row]
    np.add.at(jobs, entries.row, entries.data[:, None] * added)
    return jobs


def _stationary(jumps: sparse.csr_array) -> Floats:
    """The stationary distribution of an irreducible Markov chain with these jump rates."""
    balance = sparse.csr_array((jumps - sparse.diags_array(jumps.sum(axis=1))).T)
    size = balance.shape[0]
    # One balance equation is redundant, and gives way to the condition that the sum is one.
    system = sparse.vstack([sparse.csr_array(np.ones((1, size))), balance[1:]], format="csc")
    return np.asarray(
        np.atleast_1d(spsolve(system, np.eye(1, size)[0])).clip(min=_LEAST_PROBABILITY)
    )
