"""The exact optimum by the plainest route: one LP over states and actions, solved by HiGHS.

It shares nothing with the solver but a Scenario's own fields. A server is (type, counts by phase),
and a state is a sorted tuple of servers.
"""

from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from sbp_gym import Phase, Scenario

INFEASIBLE = 2
"""The status with which ``linprog`` reports that nothing meets the constraints."""


def random_scenario(seed, cost, types):
    """Two phases that change into each other, on small servers of one or two priced types.

    The budget is drawn from a range in which it usually binds.
    """
    rng = np.random.default_rng(seed)
    phases = {
        name: Phase(
            {"cpu": demand},
            arrival_rate=rng.uniform(0.2, 1),
            departure_rate=rng.uniform(0.5, 2),
            transitions={other: rng.uniform(0.3, 3)},
        )
        for name, demand, other in [("low", 1, "high"), ("high", 3, "low")]
    }
    servers = {"small": {"capacity": {"cpu": rng.uniform(3, 4)}, "max_jobs": 3, "price": 2.0}}
    if types == 2:
        large = {"capacity": {"cpu": rng.uniform(5, 7)}, "price": rng.uniform(2.2, 3.2)}
        servers = {"small": {**servers["small"], "max_jobs": 2}, "large": {**large, "max_jobs": 2}}
    budget = None if cost == "forbidden" else rng.uniform(0.005, 0.03)
    return Scenario(servers=servers, phases=phases, cost=cost, budget=budget)


def changed(counts, phase, by):
    return tuple(jobs + by * (number == phase) for number, jobs in enumerate(counts))


def jobs_in(state):
    return sum(sum(counts) for _, counts in state)


class NaiveProblem:
    """A scenario with one resource at the scale r, whose states hold up to ``cut_off`` jobs.

    A job that arrives at the cut-off gets a server of its own, and is paid for at once.
    """

    def __init__(self, scenario, r, cut_off):
        self.scenario, self.r, self.cut_off = scenario, r, cut_off
        self.demands = scenario.demands[:, 0]
        self.nothing = (0,) * len(scenario.phases)

    def fits(self, kind, counts):
        server = self.scenario.servers[kind]
        peaks = [self.demands[ahead].max() for ahead in self.scenario.reachable]
        is_safe = np.dot(counts, peaks) <= server.capacity["cpu"]
        return sum(counts) <= server.max_jobs and (is_safe or self.scenario.cost != "forbidden")

    def accrues(self, kind, counts):
        """One server's count, price and overspend, per unit time."""
        server, cost = self.scenario.servers[kind], self.scenario.cost
        excess = max(np.dot(counts, self.demands) / server.capacity["cpu"] - 1, 0)
        named = {"overrun": excess, "overload": float(excess > 0), "forbidden": 0}
        contention = cost(counts) if callable(cost) else named[cost]
        overspend = contention - (self.scenario.budget or 0)
        return np.array([1, server.price, server.price * overspend])

    def accrues_alone(self, kind, phase):
        """The same for a job that arrives in this phase, over its life on a server of its own."""
        moving = self.scenario.transition_rates
        leaving = np.diag(self.scenario.departure_rates + moving.sum(axis=1))
        times = np.linalg.inv(leaving - moving)[phase]
        alone = [self.accrues(kind, changed(self.nothing, one, 1)) for one in range(len(times))]
        return times @ alone

    def events(self, state):
        """Yield (next state, rate) for each job's departure, and each change of phase."""
        for position, (kind, counts) in enumerate(state):
            rest = state[:position] + state[position + 1 :]
            for phase in np.flatnonzero(counts):
                without = changed(counts, phase, -1)
                outcomes = [(without, self.scenario.departure_rates[phase])]
                for to, rate in enumerate(self.scenario.transition_rates[phase]):
                    outcomes.append((changed(without, to, 1), rate))
                for after, rate in outcomes:
                    if rate:
                        server = [(kind, after)] if any(after) else []
                        yield tuple(sorted([*rest, *server])), counts[phase] * rate

    def placements(self, state, phase):
        """Yield (next state, what is paid at once) for each server that a job could join."""
        empty = [(kind, self.nothing) for kind in self.scenario.servers]
        is_full = jobs_in(state) == self.cut_off
        for kind, counts in empty if is_full else [*sorted(set(state)), *empty]:
            if self.fits(kind, after := changed(counts, phase, 1)):
                if is_full:
                    yield state, self.accrues_alone(kind, phase)
                    continue
                servers = [*state, (kind, after)]
                if any(counts):
                    servers.remove((kind, counts))
                yield tuple(sorted(servers)), np.zeros(3)

    def solve(self):
        """Return the servers, the price, the price of contention and the number of states.

        The variables are the share of time in each state, and the rate of each placement in it. If
        no policy keeps the budget, return None.
        """
        states, amounts, rows = [()], [], defaultdict(lambda: defaultdict(float))
        seen = {()}

        def flow(source, target, rate):
            rows["balance", source][len(amounts)] -= rate
            rows["balance", target][len(amounts)] += rate
            if target not in seen:
                seen.add(target)
                states.append(target)

        arriving = np.flatnonzero(self.scenario.arrival_rates)
        for state in states:
            rows["all time"][len(amounts)] = 1
            for target, rate in self.events(state):
                flow(state, target, rate)
            for phase in arriving:
                rows["placed", state, phase][len(amounts)] = (
                    -self.r * self.scenario.arrival_rates[phase]
                )
            amounts.append(sum((self.accrues(*server) for server in state), np.zeros(3)))
            for phase in arriving:
                for target, paid in self.placements(state, phase):
                    flow(state, target, 1)
                    rows["placed", state, phase][len(amounts)] = 1
                    amounts.append(paid)

        entries = [
            (value, row, column)
            for row, values in enumerate(rows.values())
            for column, value in values.items()
        ]
        values, *where = zip(*entries, strict=True)
        servers, price, overspend = np.array(amounts).T
        # HiGHS's tolerances are absolute, so the rarest states need the time to be scaled up.
        time = 1e4
        solved = linprog(
            price,
            A_ub=overspend[None],
            b_ub=[0],
            A_eq=sparse.csr_array((values, where)),
            b_eq=[time * (name == "all time") for name in rows],
        )
        if solved.status == INFEASIBLE:
            return None
        assert solved.success, solved.message
        return (
            servers @ solved.x / time,
            solved.fun / time,
            -solved.ineqlin.marginals[0],
            len(states),
        )
