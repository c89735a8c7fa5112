"""Where ``learned`` puts an arrival.

Two networks predict what the job would add to a server, for each unit of its own life: server time,
and contention beyond what it would have alone. A new server would add a time of 1, so a server is
*worth using* if  time + price × contention < 1.  Of those, the one with the least score wins:

    score = a weight × time  +  a little for the room left unused  +  price × contention

A network can be sure and wrong on a workload that is new to it. So the run keeps the *error*: the
contention so far, over the predictions. A tuned price rises with it, as does a floor under them.
"""

import math
from typing import NamedTuple

import numpy as np

from sbp_gym.cluster import MeasuredCluster, Totals, open_server
from sbp_gym.cluster.state import SERVER_PRICE
from sbp_gym.cluster.usage import span_so_far
from sbp_gym.policies.budget.by_balance import earned_in
from sbp_gym.policies.constants import checked
from sbp_gym.policies.learned.candidates import RoundRobin, list_candidates, note_chosen
from sbp_gym.policies.learned.constants import LearnedConstants
from sbp_gym.policies.learned.features import (
    CONTENTION_INPUTS,
    TIME_INPUTS,
    caps_fit,
    describe_ages,
    describe_lives,
    describe_load,
    describe_use,
    deviation_of,
    may_contend,
)
from sbp_gym.policies.learned.job_description import (
    AWAKE,
    JOBS,
    LIKELY,
    SETTLED,
    UNCERTAIN,
    VARIANCE,
    first_term,
)
from sbp_gym.policies.learned.job_statistics import (
    JobStatistics,
    catch_up,
    note_arrival,
    write_running,
)
from sbp_gym.policies.learned.network import WIDTH, Perceptron, Scratch, output_of, weigh_workload
from sbp_gym.policies.measured.price import (
    Pricing,
    price_for_job,
    price_in_servers,
    price_now,
    risk_now,
)
from sbp_gym.policies.measured.sums import Sums
from sbp_gym.support.arrays import Floats, Record, Records
from sbp_gym.support.jit import called, inlined
from sbp_gym.workload import MeasuredJob
from sbp_gym.world import MeasuredStart

_NEGLIGIBLE = 1e-6
"""The contention that is taken off every prediction. A network never predicts zero, and under a
tiny budget each job would otherwise get its own server.
"""
_RULED_OUT = 1e6
"""The added contention that stands for a forbidden placement. It is finite, since moves subtract
one such amount from another.
"""
_LARGEST_LOGARITHM, _LARGEST_LOGIT = 5.0, 25.0
"""Caps on the arguments of exponentials, which keep the results finite."""
_WIDTH_PER_DEVIATION = 0.55
"""The scale of a logistic distribution whose standard deviation is one: about √3 / π."""


class _Predictor(NamedTuple):
    """A network, with scratch space for its inputs and its layers.

    Attributes:
        network: the weights.
        workload: the inputs that describe the workload.
        candidate: the inputs that describe one candidate server.
        weighed: (uses, WIDTH) the workload's part of the first layer. The network of time has one
            use in a decision, and that of contention one for each resource.
        scratch: the space for the hidden layers.
    """

    network: Perceptron
    workload: Floats
    candidate: Floats
    weighed: Floats
    scratch: Scratch

    @classmethod
    def of(cls, network: Perceptron, uses: int) -> "_Predictor":
        return cls(
            network=network,
            workload=np.zeros(len(network.by_workload), np.float32),
            candidate=np.zeros(len(network.by_candidate), np.float32),
            weighed=np.zeros((uses, WIDTH), np.float32),
            scratch=Scratch.of(network),
        )


class _Predicted(Record):
    """The contention that the placements so far were predicted to cause.

    Attributes:
        rate: the predicted contention for each unit of time, now. It fades as the jobs leave.
        total: the integral of that rate.
        time: when those two were last brought up to date.
        error: the real contention so far, divided by ``total``.
    """

    rate: float
    total: float
    time: float
    error: float


class NetworkPlacer(NamedTuple):
    """The dispatcher of ``learned``, which places each job by two networks' predictions.

    It is also a ContentionPricer, so moves can be planned with it.

    Attributes:
        constants: the tuned constants.
        statistics: what has been observed of the jobs.
        round_robin: the search for candidate servers.
        time: the network that predicts added server time.
        contention: the network that predicts added contention.
        pricing: the controller of the price of contention.
        predicted: (1,) the predictions so far, to compare with what happened.
        allows_none: whether no contention is allowed, so that only the requests are trusted.
        longest_span: where jobs can be moved, a placement's effects last no longer than this.
    """

    constants: LearnedConstants
    statistics: JobStatistics
    round_robin: RoundRobin
    time: _Predictor
    contention: _Predictor
    pricing: Pricing
    predicted: Records[_Predicted]
    allows_none: bool
    longest_span: float

    @classmethod
    def of(
        cls, start: MeasuredStart, price: float | str, constants: LearnedConstants, weights: Floats
    ) -> "NetworkPlacer":
        constants, (time, contention) = checked(constants), networks_in(weights)
        return cls(
            constants=constants,
            statistics=JobStatistics.of(start),
            round_robin=RoundRobin.of(start.budget),
            time=_Predictor.of(time, uses=1),
            contention=_Predictor.of(contention, uses=len(start.resources)),
            pricing=Pricing.of(price, start.budget, constants.price),
            predicted=_Predicted.one(error=1.0),
            allows_none=start.has_requests and not start.budget,
            longest_span=constants.move_charge.longest_span(start),
        )

    @property
    def sums(self) -> Sums:
        return self.statistics.sums

    def choose(self, cluster: MeasuredCluster, job: MeasuredJob) -> int:
        statistics, constants, totals = self.statistics, self.constants, cluster.totals[0]
        span = _span_of(self, cluster)
        catch_up(statistics, cluster)
        note_arrival(statistics, totals.time, job)
        _weigh_workload(self, cluster)
        option = constants.price_factor * _price(self, totals, span)
        price = price_for_job(self.pricing, option, _size_of(statistics, statistics.waiting))
        risk = risk_now(self.pricing, totals, span)

        best, least, best_added = open_server(cluster.accounting), np.inf, 0.0
        for position in range(list_candidates(self.round_robin, statistics, cluster, job.phase)):
            server = self.round_robin.listed[position]
            terms = statistics.sums.by_server[server]
            time, room = _added_time(self, terms), max(1 - _load_of(statistics, terms), 0.0)
            score = constants.time_weight * time + constants.unused_room * room
            if score >= least:
                continue
            added = _added_contention(self, terms, statistics.waiting)
            priced = price * added * (1 + risk * added)
            if time + priced < SERVER_PRICE and score + priced < least:
                best, least, best_added = server, score + priced, added
        self.predicted[0].rate += best_added
        note_chosen(self.round_robin, best)
        return best

    def price_for_round(self, cluster: MeasuredCluster) -> float:
        catch_up(self.statistics, cluster)
        _weigh_workload(self, cluster)
        price = _price(self, cluster.totals[0], _span_of(self, cluster))
        option = self.constants.price_factor_in_moves * price
        return price_in_servers(option, self.pricing.controller.budget)

    def write_lifted(self, cluster: MeasuredCluster, terms: Floats) -> None:
        write_running(self.statistics, cluster, cluster.accounting.usage.status[0].lifted, terms)

    def load_of(self, terms: Floats) -> float:
        return _load_of(self.statistics, terms)

    def contention_of(self, terms: Floats) -> float:
        """A rough estimate of the contention of a server with these summed terms.

        It takes each load to have a logistic distribution, and asks no network. It picks the
        servers that the networks are asked to relieve.
        """
        if self.allows_none:
            return 0.0
        cost = 0.0
        for resource in range(len(self.statistics.seen)):
            own = terms[first_term(resource) :]
            deviation = deviation_of(self.statistics, resource, own[VARIANCE], own[UNCERTAIN])
            width = _WIDTH_PER_DEVIATION * deviation
            above = (own[LIKELY] - 1) / width
            if self.statistics.is_overload:
                cost += 1 / (1 + math.exp(-max(above, -_LARGEST_LOGIT)))
            else:
                cost += width * (max(above, 0.0) + math.log1p(math.exp(-abs(above))))
        return cost

    def added_contention(self, terms: Floats, before: float, job: Floats) -> float:
        return _added_contention(self, terms, job) if terms[JOBS] else 0.0


def networks_in(weights: Floats) -> tuple[Perceptron, Perceptron]:
    """Split an agent's flat weights into the network of time and the network of contention."""
    time, contention = np.split(weights, [TIME_INPUTS.weights])
    return Perceptron.within(time, TIME_INPUTS), Perceptron.within(contention, CONTENTION_INPUTS)


@inlined
def _span_of(placer: NetworkPlacer, cluster: MeasuredCluster) -> float:
    """The time for which a placement's effects last, which is shorter where jobs can be moved."""
    status = cluster.accounting.usage.status[0]
    return min(span_so_far(status, cluster.totals[0]), placer.longest_span)


@inlined
def _load_of(statistics: JobStatistics, terms: Floats) -> float:
    """The expected load of a server with these summed terms, in its fullest resource."""
    load = 0.0
    for resource in range(len(statistics.seen)):
        load = max(load, terms[first_term(resource) + LIKELY])
    return load


@inlined
def _size_of(statistics: JobStatistics, job: Floats) -> float:
    """A job's expected use plus one standard deviation, in the resource where that is largest."""
    size = 0.0
    for resource in range(len(statistics.seen)):
        own = job[first_term(resource) :]
        size = max(size, own[LIKELY] + deviation_of(statistics, resource, 0.0, own[UNCERTAIN]))
    return size


@inlined
def _price(placer: NetworkPlacer, totals: Totals, span: float) -> float:
    """Update the record of predictions, and return the price of contention in the option's units.

    A tuned price is raised where predictions have been too low, and where a few jobs live very
    long.
    """
    constants, predicted, pricing = placer.constants, placer.predicted[0], placer.pricing
    life = min(placer.statistics.arrivals[0].mean_life, placer.longest_span)
    lasts = constants.contention_lasts * life
    faded = -predicted.rate * math.expm1((predicted.time - totals.time) / lasts)
    predicted.rate -= faded
    predicted.total += faded * lasts
    predicted.time = totals.time
    error = tail = 1.0
    if pricing.controller.budget and pricing.controller.setting.is_tuned:
        prior = constants.prior_spans * earned_in(span, pricing.controller, totals)
        error = (totals.cost_time + prior) / (predicted.total + prior)
        tail = span / life
    predicted.error = error
    price = price_now(pricing, totals, span, error * predicted.rate)
    return price * math.pow(error, constants.error_power) * math.pow(tail, constants.tail_power)


@called
def _weigh_workload(placer: NetworkPlacer, cluster: MeasuredCluster) -> None:
    """Work out the workload's part of both networks' first layers, once for a whole decision."""
    time, contention = placer.time, placer.contention
    describe_lives(placer.statistics, cluster, time.workload)
    weigh_workload(time.network, time.workload, time.weighed[0], time.scratch)
    for resource in range(len(contention.weighed)):
        describe_use(placer.statistics, cluster, resource, contention.workload)
        weighed = contention.weighed[resource]
        weigh_workload(contention.network, contention.workload, weighed, contention.scratch)


@inlined
def _predict(predictor: _Predictor, use: int) -> float:
    weighed = predictor.weighed[use]
    return output_of(predictor.network, weighed, predictor.candidate, predictor.scratch)


@inlined
def _added_time(placer: NetworkPlacer, server: Floats) -> float:
    """The predicted share of a job's life for which it alone would keep this server open."""
    describe_ages(server, placer.time.candidate)
    return 1 / (1 + math.exp(min(-_predict(placer.time, 0), _LARGEST_LOGIT)))


@called
def _added_contention(placer: NetworkPlacer, server: Floats, job: Floats) -> float:
    """The predicted contention that a job would add to an active server, over all resources."""
    added = 0.0
    for resource in range(len(placer.statistics.seen)):
        if placer.allows_none:
            added += 0.0 if caps_fit(resource, server, job) else _RULED_OUT
        elif may_contend(placer.statistics, resource, server, job):
            describe_load(placer.statistics, resource, server, job, placer.contention.candidate)
            predicted = math.exp(min(_predict(placer.contention, resource), _LARGEST_LOGARITHM))
            added += max(predicted, _least_contention(placer, resource, server, job))
    return max(added - _NEGLIGIBLE, 0.0)


@inlined
def _least_contention(placer: NetworkPlacer, resource: int, server: Floats, job: Floats) -> float:
    """A floor under the predicted contention that a job adds to a server in one resource.

    It is a share of what the job adds to the overrun if all the young jobs grow to their term
    AWAKE.
    """
    constants, first = placer.constants, first_term(resource)
    ours, its = server[first:], job[first:]
    trust = min(constants.trusted_error / placer.predicted[0].error, 1.0)
    overrun = ours[AWAKE] + its[AWAKE] - 1
    if job[SETTLED]:
        uncertain = ours[UNCERTAIN] + its[UNCERTAIN]
        overrun += constants.settled_margin * deviation_of(
            placer.statistics, resource, 0.0, uncertain
        )
    else:
        overrun -= constants.waking_slack * trust**2
    return constants.odds_of_waking * min(max(overrun, 0.0), its[AWAKE])
