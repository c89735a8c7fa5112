"""JRS's options, and the tables that it runs on."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from sbp_gym.arrays import Floats, Ints, Records, one_record
from sbp_gym.bound import lower_bound
from sbp_gym.cluster import Shelves
from sbp_gym.errors import InputError, check_choice, check_integer
from sbp_gym.policies.base import Policy, Start
from sbp_gym.policies.jrs import state as live
from sbp_gym.policies.jrs.single_opt import single_opt
from sbp_gym.policies.jrs.subroutine import Pool, Subroutine, pools_of
from sbp_gym.policies.jrs.threshold import threshold
from sbp_gym.policies.knob import TUNED
from sbp_gym.policies.ranked import Ranking, fullest_first
from sbp_gym.rng import new_rng
from sbp_gym.scenario import Scenario
from sbp_gym.workload import MAX_JOBS_PRESENT, next_phase_table


class JRS(Policy):
    """Join-Requesting-Server. The defaults are the published policy.

    Args:
        subroutine: "single-opt", "threshold", or your own Subroutine.
        jobs: how many jobs "threshold" keeps on a server. By default, the most within budget.
        token_limit: the most tokens of one phase in a pool: a number, "none", or "sqrt" for the
            root of the pool's number of normal servers.
        backups: "idle" gives each backup job a server; "packed" packs them by tuned best-fit.
        start_up: what an empty server requests: the likeliest "fillable" configuration of its
            class, which holds only phases that jobs arrive in; or the "likeliest" of all.
    """

    name = "jrs"
    _listens = True

    def __init__(
        self,
        subroutine: str | Subroutine = "single-opt",
        *,
        jobs: int | None = None,
        token_limit: int | str = "sqrt",
        backups: str = "idle",
        start_up: str = "fillable",
    ) -> None:
        if not isinstance(subroutine, Subroutine):
            check_choice("subroutine", subroutine, ["single-opt", "threshold"])
        if jobs is not None and subroutine != "threshold":
            raise InputError("jobs is an option of subroutine=threshold")
        if isinstance(token_limit, str):
            check_choice("token_limit", token_limit, ["sqrt", "none"])
        else:
            check_integer("token_limit", token_limit, least=0)
        self._subroutine, self._token_limit = subroutine, token_limit
        self._jobs = None if jobs is None else check_integer("jobs", jobs, least=1)
        self._packed = check_choice("backups", backups, ["idle", "packed"]) == "packed"
        self._fillable = check_choice("start_up", start_up, ["likeliest", "fillable"]) == "fillable"

    def _pools(self, scenario: Scenario) -> list[Pool]:
        if isinstance(self._subroutine, Subroutine):
            return pools_of(self._subroutine, scenario)
        if self._subroutine == "threshold":
            return threshold(scenario, self._jobs)
        return single_opt(scenario, lower_bound(scenario, 1))

    def _start(self, start: Start) -> live.State:
        scenario, cluster = start.scenario, start.cluster
        pools = [_with_start_up(pool, scenario, self._fillable) for pool in self._pools(scenario)]
        sizes = [math.ceil(start.r * pool.occupancy.sum() * (1 - 1e-9)) for pool in pools]
        if sum(sizes) > MAX_JOBS_PRESENT:
            raise InputError(f"the subroutine needs {sum(sizes):.3g} normal servers, too many")
        rules, options, timer_rates = _tabulate(pools)
        leaving, next_phase = next_phase_table(scenario)
        throughput = np.array([pool.throughput for pool in pools]).T.cumsum(axis=1)
        routing = throughput / throughput[:, -1:].clip(min=1e-300)
        counts, tables = np.array(scenario.configurations.counts), cluster.tables
        most_jobs = int(counts[-1].sum())

        queues = np.zeros((len(pools), len(leaving)), live.TOKEN_QUEUE)
        queues["limit"] = [[self._limit(size, most_jobs)] for size in sizes]
        groups = np.zeros(len(leaving) + len(timer_rates), live.CLOCK_GROUP)
        groups["rate"] = [*leaving, *timer_rates]
        clocks = np.zeros((len(groups), sum(sizes) * most_jobs), np.uint32)
        normals = _empty_normals(sizes, rules, groups, clocks)
        return live.State(
            model=live.Model(
                rules, options, routing, next_phase, counts, tables.add, tables.remove
            ),
            normals=normals,
            owners=np.full(len(cluster.shelves.configs), live.NONE, np.int32),
            token_queues=queues,
            tokens=np.zeros((*queues.shape, int(queues["limit"].max()) + most_jobs), np.uint32),
            clock_groups=groups,
            clocks=clocks,
            # Any servers that are active already are backups.
            backups=Shelves(*(array.copy() for array in cluster.shelves))
            if self._packed
            else Shelves.allocate(0, 0),
            packing=Ranking.of(start, fullest_first(scenario), TUNED),
            status=one_record(
                live.STATUS,
                time=cluster.totals["time"],
                hazard=np.random.default_rng(start.policy_seed).exponential(),
                total_rate=groups["rate"] @ groups["size"],
                backup_jobs=cluster.totals["jobs"],
            ),
            sums=one_record(live.SUMS),
            rng=new_rng(start.policy_seed),
        )

    def _take_over(self, start: Start, previous: object) -> live.State:
        """A state for new rates. Normal servers stay so, but their tokens and virtual jobs go."""
        state = self._start(start)
        configs, pools = start.cluster.shelves.configs, self._pools(start.scenario)
        kept = previous.owners != live.NONE if isinstance(previous, live.State) else True
        machines = np.flatnonzero((configs > 0) & kept)
        machines = machines[np.argsort(-configs[machines].astype(int), kind="stable")]
        homes = np.argmax([pool.occupancy[configs[machines]] for pool in pools], axis=0)
        for pool in range(len(pools)):
            servers = np.flatnonzero(state.normals["pool"] == pool)
            own = machines[homes == pool][: len(servers)]
            live.adopt(state, servers[: len(own)], own, configs[own])
        return state

    def _limit(self, servers: int, most_jobs: int) -> int:
        if self._token_limit == "sqrt":
            return math.ceil(math.sqrt(servers))
        unlimited = servers * most_jobs
        return unlimited if self._token_limit == "none" else min(int(self._token_limit), unlimited)

    def _counters(self, state: Any) -> dict[str, float]:
        return dict(zip(state.sums.dtype.names, state.sums[0].tolist(), strict=True))


def _with_start_up(pool: Pool, scenario: Scenario, fillable: bool) -> Pool:
    """An empty server with no timer requests the likeliest configuration, once per lifetime."""
    if pool.proactive[[0]].nnz:
        return pool
    counts = scenario.configurations.counts
    allowed = counts.any(axis=1) & ~counts[:, (scenario.arrival_rates == 0) & fillable].any(axis=1)
    odds = np.round(pool.occupancy / pool.occupancy.max(), 9) + (pool.occupancy > 0)
    likeliest = np.argmax(np.where(allowed, odds, -1.0))
    timer = sparse.csr_array(
        ([1 / scenario.mean_lifetime], ([0], [likeliest])), pool.proactive.shape
    )
    return pool._replace(proactive=pool.proactive + timer)


def _tabulate(pools: list[Pool]) -> tuple[Records, Records, Floats]:
    """The rules, their options, and the rate of each group of timers."""
    rules = np.zeros((len(pools), len(pools[0].occupancy)), live.RULE)
    options: list[tuple[float, int]] = []
    for pool, rule in zip(pools, rules, strict=True):
        rule["timer_rate"] = pool.proactive.sum(axis=1)
        for kind, matrix in (("reactive", pool.reactive), ("proactive", pool.proactive)):
            matrix.sort_indices()
            rule[f"{kind}_start"] = len(options) + matrix.indptr[:-1]
            rule[f"{kind}_end"] = len(options) + matrix.indptr[1:]
            for config in np.flatnonzero(np.diff(matrix.indptr)):
                row = slice(matrix.indptr[config], matrix.indptr[config + 1])
                scale = rule["timer_rate"][config] if kind == "proactive" else 1.0
                options += zip(matrix.data[row].cumsum() / scale, matrix.indices[row], strict=True)
    timed = rules["timer_rate"] > 0
    rates = rules["timer_rate"][timed]
    _, group = np.unique(np.floor(np.log2(rates / rates.max())), return_inverse=True)
    rules["timer_group"] = live.NONE
    rules["timer_group"][timed] = len(pools[0].throughput) + group
    group_rates = np.zeros(group.max() + 1)
    np.maximum.at(group_rates, group, rates)
    return rules, np.array(options, live.OPTION), group_rates


def _empty_normals(sizes: list[int], rules: Records, groups: Records, clocks: Ints) -> Records:
    """Make the normal servers, and start their timers."""
    normals = np.zeros(sum(sizes), live.NORMAL)
    normals["pool"], normals["machine"] = np.repeat(np.arange(len(sizes)), sizes), live.NONE
    normals["timer_group"] = rules["timer_group"][normals["pool"], 0]
    for group in np.unique(normals["timer_group"]):
        servers = np.flatnonzero(normals["timer_group"] == group)
        normals["timer_slot"][servers] = np.arange(len(servers))
        clocks[group, : len(servers)], groups["size"][group] = servers, len(servers)
    return normals
