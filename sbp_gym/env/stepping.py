"""The compiled step of a batch of episodes."""

from typing import Any, NamedTuple

import numpy as np

from sbp_gym.cluster import (
    Log,
    Simulation,
    Totals,
    place,
    run_to_decision,
    waiting_job,
)
from sbp_gym.cluster.decisions import NOBODY
from sbp_gym.cluster.groups import head
from sbp_gym.cluster.simulate import PREFETCH_STAGE
from sbp_gym.cluster.state import settle
from sbp_gym.env.move_proposals import NoProposals
from sbp_gym.env.observer import MASKED, Observer, decode, fallback, reward_of, stay_action, write
from sbp_gym.support.arrays import Floats, Ints, Record, Records, copy_at
from sbp_gym.support.jit import inlined, kernel, prefetch
from sbp_gym.workload.events import events_in_hand

ANY_SERVER = -1
"""The value of ``Episode.server`` when no particular server has been selected."""
_MOST_EVENTS = 2**22
"""The most events of one episode in one call of the kernel, so that Ctrl-C gets through."""
_BUSY_SERVERS, _NODES_IN_A_LINE = 40, 5
"""How many of an episode's servers are prefetched, and how many of their nodes share a cache line.
Server numbers are reused, so a small cluster keeps to its lowest-numbered servers."""


class Episode(Record):
    """The state of one episode between steps.

    Attributes:
        has_job: whether a job is waiting. It is false in the middle of a step.
        server: the server that the next action must land on, or ANY_SERVER.
        end: the time on the cluster's clock at which the episode is truncated.
        lifetime: a job's mean lifetime, which is the unit of time of the rewards.
        charge: an amount to subtract from the reward of the step that is under way.
        last_time: the cluster's clock when the last step ended.
        last_rent_time: the cluster's total ``rent_time`` when the last step ended.
        last_cost_time: its total ``cost_time`` then.
        last_regret: its total ``regret`` then.
        last_placed: its total ``placed`` then.
        last_moves: its total ``moves`` then.
    """

    has_job: bool
    server: int
    end: float
    lifetime: float
    charge: float
    last_time: float
    last_rent_time: float
    last_cost_time: float
    last_regret: float
    last_placed: int
    last_moves: int


class Outcome(Record):
    """One episode's last reward, truncation flag and info. SBPEnv's docstring defines the info."""

    reward: float
    cost: float
    elapsed: float
    servers: int
    price: float
    phase: int
    invalid_action: bool
    truncated: bool
    moved: bool
    is_move: bool
    stay_action: int


class Reward(NamedTuple):
    """A reward, given as a weight on each of the cluster's ``Totals`` of the same name.

    A step earns the weighted sum of their increases, divided by a job's mean lifetime. It also
    earns ``estimate`` times the reward that the observer gives for its action.
    """

    time: float = 0.0
    rent_time: float = 0.0
    cost_time: float = 0.0
    regret: float = 0.0
    placed: float = 0.0
    moves: float = 0.0
    estimate: float = 0.0


class Batch(NamedTuple):
    """The arrays of a batch of independent episodes, as the kernels take them.

    Attributes:
        simulations: each episode's workload and cluster.
        observers: each episode's observer.
        episodes: (episodes,) the state of each between steps.
        outcomes: (episodes,) the result of each one's last step.
        reward: the weights of the reward, which all episodes share.
        log: the events of the last step. Only a batch of one has a log with any room.
        movers: each episode's rule for proposing running jobs for moves.
    """

    simulations: Simulation[Any]
    observers: Observer
    episodes: Records[Episode]
    outcomes: Records[Outcome]
    reward: Reward
    log: Log
    movers: Any = NoProposals()


@kernel
def step_range(
    batch: Batch, first: int, end: int, actions: Ints, observations: Floats, masks: Ints
) -> int:
    """Step the episodes from ``first`` up to ``end``: place each one's job, and run to its next.

    It fills in their rows of ``observations``, ``masks`` and ``batch.outcomes``, and returns
    ``end``. It returns an episode's index early if that one needs Python: its log is full, its
    events have run out or reached _MOST_EVENTS, or the user's rule for moves must be asked. Call it
    again from that index.
    """
    log = batch.log
    for index in range(first, end):
        _prefetch_next_episodes(batch.simulations, index, actions)
        simulation = copy_at(batch.simulations, index)
        observer = copy_at(batch.observers, index)
        episode, outcome = batch.episodes[index], batch.outcomes[index]
        cluster, totals = simulation.cluster, simulation.cluster.totals[0]
        mover = copy_at(batch.movers, index)
        # No job waits after a reset, or when an interrupted step is resumed.
        if episode.has_job:
            job = waiting_job(simulation)
            server = decode(observer, cluster, job, actions[index])
            outcome.invalid_action = server == MASKED
            episode.charge -= batch.reward.estimate * reward_of(observer, actions[index])
            if episode.server != ANY_SERVER:
                server = episode.server
                episode.server = ANY_SERVER
            elif server == MASKED:
                server = fallback(observer, cluster, job)
            if len(log.changes):
                log.length[0] = 0
            place(simulation, log, server)

        room = len(log.changes) - log.length[0] if len(log.changes) else _MOST_EVENTS
        room = min(room, events_in_hand(simulation.workload))
        last_event = totals.events + room
        episode.has_job = run_to_decision(simulation, log, mover, np.inf, last_event)
        if not episode.has_job:
            return index

        job = waiting_job(simulation)
        outcome.phase = job.phase
        settle(cluster.accounting, totals)
        _write_outcome(totals, episode, batch.reward, outcome)
        write(observer, cluster, job, observations[index], masks[index])
        outcome.is_move = totals.is_moving
        outcome.stay_action = stay_action(observer, cluster) if totals.is_moving else NOBODY
    return end


class Buffers(NamedTuple):
    """The arrays that ``step_range`` reads and fills, for a batch of one."""

    actions: Ints
    observations: Floats
    masks: Ints


@kernel
def step_alone(batch: Batch, buffers: Buffers, action: int) -> tuple[Any, ...] | None:
    """Step a batch of one. Return its Outcome's fields, or None if the step must be resumed.

    Passing arrays to a kernel, and reading a record from Python, each cost more than the step.
    """
    buffers.actions[0] = action
    if not step_range(batch, 0, 1, buffers.actions, buffers.observations, buffers.masks):
        return None
    outcome = batch.outcomes[0]
    return (
        outcome.reward,
        outcome.cost,
        outcome.elapsed,
        outcome.servers,
        outcome.price,
        outcome.phase,
        outcome.invalid_action,
        outcome.truncated,
        outcome.moved,
        outcome.is_move,
        outcome.stay_action,
    )


@kernel
def observe_all(batch: Batch, observations: Floats, masks: Ints) -> None:
    """Write each episode's present observation and mask, without stepping it."""
    for index in range(len(batch.episodes)):
        simulation = copy_at(batch.simulations, index)
        observer = copy_at(batch.observers, index)
        job = waiting_job(simulation)
        write(observer, simulation.cluster, job, observations[index], masks[index])


@inlined
def _write_outcome(totals: Totals, episode: Episode, weights: Reward, outcome: Outcome) -> None:
    """Fill in a step's reward and info, from how the totals have grown since the last step."""
    time = totals.time - episode.last_time
    rent_time = totals.rent_time - episode.last_rent_time
    cost_time = totals.cost_time - episode.last_cost_time
    regret = totals.regret - episode.last_regret
    placed, moves = totals.placed - episode.last_placed, totals.moves - episode.last_moves
    episode.last_placed = totals.placed
    episode.last_moves = totals.moves
    episode.last_time = totals.time
    episode.last_rent_time = totals.rent_time
    episode.last_cost_time = totals.cost_time
    episode.last_regret = totals.regret

    reward = weights.time * time + weights.rent_time * rent_time
    reward += weights.cost_time * cost_time + weights.regret * regret
    reward += weights.placed * placed + weights.moves * moves
    per_lifetime = 1 / episode.lifetime
    outcome.reward = reward * per_lifetime - episode.charge
    episode.charge = 0.0
    outcome.cost = cost_time * per_lifetime
    outcome.elapsed = time * per_lifetime
    outcome.servers = int(totals.servers)
    outcome.price = totals.rent
    outcome.moved = moves > 0
    outcome.truncated = totals.time >= episode.end


@inlined
def _prefetch_next_episodes(copies: Simulation[Any], index: int, actions: Ints) -> None:
    """While one episode is stepped, load into the processor's cache what the next two will touch.

    The next episode's jobs are found through its events, so events are fetched one episode earlier.
    """
    if index + 2 >= len(actions):
        return
    later = copy_at(copies.workload, index + 2)
    prefetch(later.events, later.cursor[0])
    prefetch(later.events, later.cursor[0] + PREFETCH_STAGE)

    following = copy_at(copies, index + 1)
    workload, cluster = following.workload, following.cluster
    groups = cluster.accounting.groups
    prefetch(groups.nodes, head(groups, actions[index + 1]))
    for ahead in range(PREFETCH_STAGE):
        position: int = min(workload.cursor[0] + ahead, len(workload.events) - 1)
        prefetch(cluster.jobs, workload.events[position].job)
    for server in range(0, _BUSY_SERVERS, _NODES_IN_A_LINE):
        prefetch(groups.nodes, server)
