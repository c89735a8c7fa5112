"""One policy's run on a scenario, read at the edges of its blocks and turned into a Result."""

import math
import time
from typing import cast

import numpy as np

from sbp_gym.bound import Bound
from sbp_gym.cluster import Cluster, ConfigurationAccounting
from sbp_gym.scenario import Scenario
from sbp_gym.score.on_scenarios.result import Result
from sbp_gym.score.runs import Run
from sbp_gym.score.statistics import Blocks, MoveBlocks, Summary
from sbp_gym.support.arrays import Floats

_TIMES_OF_DAY = 24
"""The number of equal parts of a cycle's period for which the mean servers are reported."""
_MOST_DAYS = 128
"""The most periods of a cycle over which the servers at each time of day are averaged."""
_TIME_DECIMALS = 9
"""The decimals to which a result's warm-up and horizon are rounded, so that 400 is not 399.99…."""


class Trial:
    """One policy's run on a scenario, with the readings from which its Result is computed.

    A *reading* is a copy of the cluster's running totals. One is taken at the end of each measured
    block, so the difference of two neighbours is one block's integrals.
    """

    def __init__(self, run: Run, scenario: Scenario, bound: Bound, tolerance: float) -> None:
        self.run = run
        self._cluster = cast(Cluster[ConfigurationAccounting], run.cluster)
        self._scenario = scenario
        self._bound = bound
        self._tolerance = tolerance
        run.advance(math.ulp(0.0))  # Compile before the clock starts.
        self._seconds = self._now = 0.0
        self.forget()

    def forget(self) -> None:
        """Discard the readings, so that the whole run so far counts as warm-up."""
        cluster = self._cluster
        self._readings = [cluster.totals.copy()]
        self._server_time = cluster.accounting.server_time(cluster.totals[0].time)
        self._holding_regret = cluster.accounting.holding_regret(cluster.totals[0].time)
        self._placement_regret = cluster.accounting.ledger["placement_regret"].copy()
        self._counters = self.run.counters()
        self._began = self._now
        self._through_days = [cluster.totals.copy()]

    def advance(self, until: float, *, measure: bool) -> None:
        """Run on to a time. With ``measure`` that stretch is one block, and otherwise warm-up."""
        started = time.perf_counter()
        if measure and self._scenario.period:
            self._read_through_days(until, self._scenario.period / _TIMES_OF_DAY)
        self.run.advance(until)
        self._now = until
        self._seconds += time.perf_counter() - started
        if measure:
            self._readings.append(self.run.cluster.totals.copy())
        else:
            self.forget()

    def _read_through_days(self, until: float, part: float) -> None:
        """Run towards ``until``, and take a reading at the end of each ``part`` of time."""
        while len(self._through_days) <= _TIMES_OF_DAY * _MOST_DAYS:
            edge = self._began + part * len(self._through_days)
            if edge > until and not math.isclose(edge, until):
                break
            self.run.advance(min(edge, until))
            self._through_days.append(self._cluster.totals.copy())

    def _through_cycle(self, integral: str) -> Floats | None:
        """(24,) the mean rate at which the named total grows in each part of the period.

        It is None if the scenario has no cycle.
        """
        if not self._scenario.period:
            return None
        read, part = np.concatenate(self._through_days), self._scenario.period / _TIMES_OF_DAY
        # A Python policy runs on to the next arrival, so its readings come after their edges.
        edges = self._began + part * np.arange(len(read))
        rates = np.diff(np.interp(edges, read["time"], read[integral])) / part
        return np.asarray(rates.reshape(-1, _TIMES_OF_DAY).mean(axis=0))

    def merge_blocks(self) -> None:
        """Join the blocks in pairs, so that a run of twice the length has as many as before."""
        self._readings = self._readings[::2]

    def summary(self) -> Summary:
        """Estimate the long-run averages and their intervals from the blocks measured so far."""
        readings, scenario = np.concatenate(self._readings), self._scenario
        moves, placed = np.diff(readings["moves"]), np.diff(readings["placed"])
        return Summary(
            Blocks(*(np.diff(readings[name]) for name in Blocks._fields)),
            r=self._bound.r,
            budget=self._scenario.budget or 0.0,
            budget_price=self._bound.budget_price,
            span=scenario.span,
            periods=round((self._now - self._began) / (scenario.period or math.inf)),
            moving=MoveBlocks(moves, placed, scenario.move_budget or 0.0, self._bound.move_price),
            price_unit=scenario.price_unit,
            tolerance=self._tolerance,
        )

    def result(self, seed: int, warmup: float, horizon: float) -> Result:
        """Make the run's Result. ``warmup`` and ``horizon`` are in mean job lifetimes."""
        summary, bound, cluster = self.summary(), self._bound, self._cluster
        duration = float(cluster.totals[0].time - self._readings[0][0].time) or math.inf
        occupancy = (
            cluster.accounting.server_time(cluster.totals[0].time) - self._server_time
        ).clip(min=0) / duration
        sums = {name: total - self._counters[name] for name, total in self.run.counters().items()}
        decisions = sums.pop("decisions", 0) or 1
        low, high = summary.price.interval()
        table = self._scenario.configurations
        placing = cluster.accounting.ledger["placement_regret"] - self._placement_regret
        holding = occupancy * bound.holding_regret
        if bound.cycle:
            held = cluster.accounting.holding_regret(cluster.totals[0].time) - self._holding_regret
            holding = held.clip(min=0) / duration
        return Result(
            policy=self.run.name,
            scenario=self._scenario.name,
            r=bound.r,
            seed=seed,
            servers=summary.servers.value,
            price=summary.price.value,
            fleet=dict(zip(table.servers, table.by_type(occupancy).tolist(), strict=True)),
            lower_bound=bound.price,
            gap=summary.price.value - bound.price,
            cost=summary.cost.value,
            budget=self._scenario.budget,
            within_budget=summary.within_budget,
            regret=summary.regret.value,
            score=summary.score.value,
            intervals={
                "servers": summary.servers.interval(),
                "price": (low, high),
                "gap": (low - bound.price, high - bound.price),
                "cost": summary.cost.interval(),
                "regret": summary.regret.interval(),
                "score": summary.score.interval(),
            },
            settled=bool(summary.settled),
            warmup=round(float(warmup), _TIME_DECIMALS),
            horizon=round(float(horizon), _TIME_DECIMALS),
            events=int(cluster.totals[0].events),
            seconds=self._seconds,
            details={name: total / decisions for name, total in sums.items()},
            occupancy=occupancy,
            regret_from_holding=holding,
            regret_from_placing=placing / duration,
            moves=summary.moves.value,
            move_budget=self._scenario.move_budget,
            servers_through_cycle=self._through_cycle("server_time"),
            price_through_cycle=self._through_cycle("rent_time"),
            tolerance=self._tolerance,
        )
