"""JRS while it runs: normal servers, their tokens and timers, and virtual jobs."""

from typing import NamedTuple

import numpy as np

from sbp_gym.arrays import Floats, Ints, Records, record_type
from sbp_gym.cluster import Change, Cluster, Shelves, any_server, move
from sbp_gym.jit import inlined, kernel, prefetch
from sbp_gym.policies.knob import turn
from sbp_gym.policies.ranked import Ranking, best_ranked
from sbp_gym.rng import below, exponential, pick, uniform
from sbp_gym.workload import OUTSIDE

NONE = -1

# A normal server borrows a server of the cluster, its ``machine``, only while it has real jobs.
NORMAL = record_type(
    pool=np.uint32,
    observed=np.uint32,
    tokens=np.int32,
    machine=np.int32,
    timer_group=np.int32,
    timer_slot=np.uint32,
)
# By pool and observed configuration: the two ranges of request options, and the timers' total rate.
RULE = record_type(
    reactive_start=np.uint32,
    reactive_end=np.uint32,
    proactive_start=np.uint32,
    proactive_end=np.uint32,
    timer_group=np.int32,
    timer_rate=np.float64,
)
OPTION = record_type(cumulative=np.float64, target=np.uint32)
# By pool and phase.
TOKEN_QUEUE = record_type(size=np.uint32, limit=np.uint32)
# Clocks that tick at up to ``rate`` each. The first groups are the virtual jobs in each phase; the
# rest are timers, grouped so that their true rates are at least half of the group's.
CLOCK_GROUP = record_type(rate=np.float64, size=np.uint32)
# ``hazard`` is how much rate × time must pass before the next tick. ``chosen`` is the normal server
# that the waiting job was sent to.
STATUS = record_type(
    time=np.float64,
    hazard=np.float64,
    total_rate=np.float64,
    chosen=np.int64,
    tokens=np.int64,
    virtual_jobs=np.int64,
    backup_jobs=np.int64,
)
# Poisson arrivals see time averages, so the reported figures are summed at decisions.
SUMS = record_type(decisions=float, tokens=float, virtual_jobs=float, backup_jobs=float)


class Model(NamedTuple):
    """What never changes. ``routing`` and ``next_phase`` hold cumulative odds by phase."""

    rules: Records
    options: Records
    routing: Floats
    next_phase: Floats
    counts: Ints
    add: Ints
    remove: Ints


class State(NamedTuple):
    """``owners`` gives each machine's normal server. ``backups`` is used only if packed."""

    model: Model
    normals: Records
    owners: Ints
    token_queues: Records
    tokens: Ints
    clock_groups: Records
    clocks: Ints
    backups: Shelves
    packing: Ranking
    status: Records
    sums: Records
    rng: Records

    def choose(self, cluster: Cluster, phase: int) -> int:
        status, sums = self.status[0], self.sums[0]
        _run_clocks(self, cluster.totals[0]["time"])
        sums["decisions"] += 1
        sums["tokens"] += status["tokens"]
        sums["virtual_jobs"] += status["virtual_jobs"]
        sums["backup_jobs"] += status["backup_jobs"]
        routing = self.model.routing[phase]
        pool = pick(self.rng, routing) if len(routing) > 1 else 0
        status["chosen"] = NONE
        if self.token_queues[pool, phase]["size"]:
            status["chosen"] = _fill_token(self, pool, phase)
            machine = self.normals[status["chosen"]]["machine"]
            if machine != NONE:
                return int(machine)
        elif len(self.backups.count):
            limit = turn(self.packing.limit, cluster.totals)
            config = best_ranked(self.packing, self.backups.count, phase, limit)
            if config:
                return any_server(self.backups, config)
        return any_server(cluster.shelves, 0)

    def observe(self, change: Change) -> None:
        status, machine = self.status[0], np.uint32(change.server)
        arrived = change.old_phase == OUTSIDE
        if arrived:
            self.owners[machine] = status["chosen"]
        owner = self.owners[machine]
        if owner == NONE:
            status["backup_jobs"] += int(arrived) - int(change.new_phase == OUTSIDE)
            if len(self.backups.count):
                move(self.backups, change.server, change.configuration)
            return
        self.normals[np.uint32(owner)]["machine"] = change.server if change.configuration else NONE
        if not arrived:
            _run_clocks(self, change.time)
            _job_moved(self, owner, change.old_phase, change.new_phase)

    def anticipate(self, soon: int, later: int) -> None:
        prefetch(self.owners, later)
        prefetch(self.normals, self.owners[soon])


@kernel
def adopt(state: State, servers: Ints, machines: Ints, configs: Ints) -> None:
    """Turn backup machines into these normal servers, which must be empty."""
    for index in range(len(servers)):
        normal = state.normals[servers[index]]
        normal["machine"], normal["observed"] = machines[index], configs[index]
        state.owners[machines[index]] = servers[index]
        for jobs in state.model.counts[configs[index]]:
            state.status[0]["backup_jobs"] -= jobs
        if len(state.backups.count):
            move(state.backups, machines[index], 0)
        _job_moved(state, servers[index], OUTSIDE, OUTSIDE)


@inlined
def _job_moved(state: State, server: int, old_phase: int, new_phase: int) -> None:
    """A real or virtual job changed phase or left: the only trigger of reactive requests."""
    model, normal = state.model, state.normals[np.uint32(server)]
    without = model.remove[normal["observed"], np.uint32(old_phase + 1)]
    normal["observed"] = model.add[without, np.uint32(new_phase + 1)]
    if normal["tokens"] == 0:
        rule = model.rules[normal["pool"], normal["observed"]]
        if rule["reactive_start"] == rule["reactive_end"]:
            _set_timer(state, server)
        else:
            _request(state, server, rule["reactive_start"], rule["reactive_end"])


@inlined
def _request(state: State, server: int, start: int, end: int) -> None:
    """Draw one of a range of options, make its tokens, and enforce the token limit."""
    model, normal = state.model, state.normals[np.uint32(server)]
    pool, observed, target = normal["pool"], normal["observed"], normal["observed"]
    draw = uniform(state.rng)
    for option in model.options[start:end]:
        if draw < option["cumulative"]:
            target = option["target"]
            break
    queues = state.token_queues[pool]
    for phase in range(len(queues)):
        for _ in range(model.counts[target, phase] - model.counts[observed, phase]):
            state.tokens[pool, phase, queues[phase]["size"]] = server
            queues[phase]["size"] += 1
            normal["tokens"] += 1
    state.status[0]["tokens"] += normal["tokens"]
    _set_timer(state, server)
    for phase in range(len(queues)):
        while queues[phase]["size"] > queues[phase]["limit"]:
            _add_clock(state, phase, _fill_token(state, pool, phase))
            state.status[0]["virtual_jobs"] += 1


@inlined
def _fill_token(state: State, pool: int, phase: int) -> int:
    """Give a real or virtual job to the holder of a random token, and return the holder."""
    queue, tokens = state.token_queues[pool, phase], state.tokens[pool, phase]
    slot = np.uint32(below(state.rng, queue["size"]))
    server: int = tokens[slot]
    queue["size"] -= 1
    tokens[slot] = tokens[queue["size"]]
    normal = state.normals[server]
    normal["observed"] = state.model.add[normal["observed"], np.uint32(phase + 1)]
    normal["tokens"] -= 1
    state.status[0]["tokens"] -= 1
    _set_timer(state, server)
    return server


@inlined
def _set_timer(state: State, server: int) -> None:
    """Run the timers of the observed configuration, or none while the server holds tokens."""
    normal = state.normals[np.uint32(server)]
    rule = state.model.rules[normal["pool"], normal["observed"]]
    group = NONE if normal["tokens"] else rule["timer_group"]
    if group != normal["timer_group"]:
        if normal["timer_group"] != NONE:
            moved = _remove_clock(state, normal["timer_group"], normal["timer_slot"])
            state.normals[moved]["timer_slot"] = normal["timer_slot"]
        if group != NONE:
            normal["timer_slot"] = _add_clock(state, group, server)
        normal["timer_group"] = group


@inlined
def _add_clock(state: State, index: int, server: int) -> int:
    group = state.clock_groups[index]
    slot: int = group["size"]
    state.clocks[index, slot] = server
    group["size"] += 1
    state.status[0]["total_rate"] += group["rate"]
    return slot


@inlined
def _remove_clock(state: State, index: int, slot: int) -> int:
    """Return the server whose clock took over the slot."""
    group = state.clock_groups[index]
    group["size"] -= 1
    moved: int = state.clocks[index, group["size"]]
    state.clocks[index, slot] = moved
    state.status[0]["total_rate"] -= group["rate"]
    return moved


@inlined
def _run_clocks(state: State, time: float) -> None:
    """Play the timers and virtual jobs up to a time."""
    status = state.status[0]
    while (time - status["time"]) * status["total_rate"] > status["hazard"]:
        status["time"] += status["hazard"] / status["total_rate"]
        status["hazard"] = exponential(state.rng)
        _tick(state)
    status["hazard"] -= (time - status["time"]) * status["total_rate"]
    status["time"] = time


@inlined
def _tick(state: State) -> None:
    groups, total = state.clock_groups, 0.0
    for group in groups:
        total += group["rate"] * group["size"]
    state.status[0]["total_rate"] = total  # Afresh, so that rounding does not build up.
    point, passed = uniform(state.rng) * total, 0.0
    for index in range(len(groups)):
        passed += groups[index]["rate"] * groups[index]["size"]
        if point < passed:
            _ring(state, index, below(state.rng, groups[index]["size"]))
            return


@inlined
def _ring(state: State, group: int, slot: int) -> None:
    server, phases = state.clocks[group, slot], len(state.model.next_phase)
    if group >= phases:
        normal = state.normals[server]
        rule = state.model.rules[normal["pool"], normal["observed"]]
        if uniform(state.rng) * state.clock_groups[group]["rate"] < rule["timer_rate"]:
            _request(state, server, rule["proactive_start"], rule["proactive_end"])
        return
    _remove_clock(state, group, slot)
    phase = pick(state.rng, state.model.next_phase[group])
    if phase == phases:
        phase = OUTSIDE
        state.status[0]["virtual_jobs"] -= 1
    else:
        _add_clock(state, phase, server)
    _job_moved(state, server, group, phase)
