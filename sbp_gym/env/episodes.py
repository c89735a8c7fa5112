"""A batch of episodes on the compiled cluster. The single env is a batch of one."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Discrete

from sbp_gym.arrays import Floats, Ints, Records, record_type
from sbp_gym.bound import lower_bound
from sbp_gym.cluster import (
    Dispatcher,
    Log,
    Simulation,
    any_server,
    copy_at,
    look_across,
    new_overspend,
    place,
    restart_overspend,
    run,
    run_to_arrival,
)
from sbp_gym.env.observation import observation_space, write_budget, write_occupancy
from sbp_gym.errors import InputError, check_choice, check_number, check_scale
from sbp_gym.jit import inlined, kernel, specialise
from sbp_gym.policies import BestFit, Start
from sbp_gym.scenario import ScenarioLike, load_scenario
from sbp_gym.trace.playback import Playback
from sbp_gym.workload import OUTSIDE, draw_seed, job_slots

ANY_SERVER = -1
_MAX_BYTES = 4e9
_WARM_UP_LIFETIMES = 3
_STINT = 2**22
"""Events in one call of the kernel, at most, so that Ctrl-C gets through."""

# ``phase`` is the waiting job's, or OUTSIDE in the middle of a step. ``server`` is the one that the
# next action must land on. The ``last_`` fields are the cluster's totals when the last step ended.
_EPISODE = record_type(
    phase=np.int64,
    server=np.int64,
    end=float,
    debt=float,
    last_time=float,
    last_server_time=float,
    last_cost_time=float,
    last_regret=float,
)
OUTCOME = record_type(
    reward=float,
    cost=float,
    elapsed=float,
    servers=np.int64,
    phase=np.int64,
    invalid_action=np.bool_,
    truncated=np.bool_,
)


class _Reward(NamedTuple):
    """The weight on each of a step's integrals, whose time is counted in ``lifetime``."""

    lifetime: float
    time: float = 0.0
    server_time: float = 0.0
    cost_time: float = 0.0
    regret: float = 0.0


class _Batch(NamedTuple):
    simulations: Simulation
    episodes: Records
    meters: Records
    outcomes: Records
    reward: _Reward
    log: Log


class Episodes:
    """Checks the environment's arguments, owns the arrays, and calls the kernel."""

    def __init__(
        self,
        count: int,
        scenario: ScenarioLike,
        r: float,
        reward: str,
        horizon: float | None,
        start: str,
        logged: bool = False,
        playback: Playback | None = None,
    ) -> None:
        self.scenario, self.r = load_scenario(scenario), check_scale(r)
        self._warm = check_choice("start", start, ["warm", "empty"]) == "warm"
        self._warm_jobs = (self.r * self.scenario.mean_jobs).tolist()
        check_choice("reward", reward, ["regret", "lagrangian", "servers"])
        lifetime, size = self.scenario.mean_lifetime, len(self.scenario.configurations)
        lifetimes = np.inf if horizon is None else check_number("horizon", horizon, positive=True)
        self._duration = lifetimes * lifetime
        memory = count * (32 * job_slots(self.scenario, self.r) + 48 * size + 1000)
        if memory > _MAX_BYTES:
            raise InputError(
                f"num_envs = {count} at r = {self.r:g} needs about {memory / 1e9:.3g} GB, "
                f"and the limit is {_MAX_BYTES / 1e9:g} GB"
            )
        bound = None if reward == "servers" else lower_bound(self.scenario, self.r)
        if bound is None:
            weights = _Reward(lifetime, server_time=-1.0)
        elif reward == "regret":
            weights = _Reward(lifetime, regret=-1.0)
        else:
            rent = 1 - bound.budget_price * (self.scenario.budget or 0.0)
            weights = _Reward(lifetime, bound.servers, -rent, -bound.budget_price)
        simulations = (
            playback.simulation()
            if playback
            else Simulation.allocate(self.scenario, self.r, bound, count)
        )
        self.end = playback.trace.duration if playback else np.inf
        meter = new_overspend(self.scenario, simulations.cluster.totals[0])
        self.batch = _Batch(
            simulations,
            np.zeros(count, _EPISODE),
            np.tile(meter, (count, 1)),
            np.zeros(count, OUTCOME),
            weights,
            Log.allocate(64 if logged else 0),
        )
        self.observation_space = observation_space(self.scenario)
        self.action_space: Discrete[Any] = Discrete(size)
        self._shapes = (count, *self.observation_space.shape), (count, size)
        self._no_actions = np.zeros(count, np.int64)
        self._step: Any = None
        self._best_fit: Dispatcher | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_step": None}

    def outputs(self) -> tuple[Floats, Ints]:
        """Fresh arrays for every episode's observation and mask."""
        return np.empty(self._shapes[0], np.float32), np.empty(self._shapes[1], np.int8)

    def reset(self, index: int, rng: np.random.Generator, observations: Floats, masks: Ints) -> int:
        """Start one episode afresh, fill in its row of the outputs, and return its seed."""
        scenario, simulation = self.scenario, self.batch.simulations.copy_at(index)
        seed, cluster = draw_seed(rng), simulation.cluster
        # Starting with the steady-state number of jobs keeps the warm-up short, even if some are
        # very long-lived.
        simulation.restart(
            seed, [rng.poisson(mean) for mean in self._warm_jobs] if self._warm else []
        )
        if self._warm:
            self._best_fit = self._best_fit or BestFit()._start(
                Start(scenario, self.r, cluster, seed)
            )
            run(simulation, self._best_fit, _WARM_UP_LIFETIMES * scenario.mean_lifetime)
        episode, totals = self.batch.episodes[index], cluster.totals[0]
        episode["phase"], episode["server"], episode["debt"] = OUTSIDE, ANY_SERVER, 0.0
        episode["end"] = min(totals["time"] + self._duration, self.end)
        restart_overspend(self.batch.meters[index, 0], totals)
        self.step(index, index + 1, self._no_actions, observations, masks)
        self.batch.outcomes[index] = (0, 0, 0, totals["servers"], episode["phase"], 0, 0)
        return seed

    def step(self, first: int, end: int, actions: Ints, observations: Floats, masks: Ints) -> None:
        """Step a range of episodes. The int64 actions must be within the action space."""
        if self._step is None:
            self._step = specialise(_step, self.batch, first, end, actions, observations, masks)
        while (first := self._step(self.batch, first, end, actions, observations, masks)) < end:
            changes, length = self.batch.log
            if 0 < len(changes) == length[0]:
                self.batch = self.batch._replace(log=Log(np.tile(changes, 2), length))

    def observe(self, observations: Floats, masks: Ints) -> None:
        """Fill in the outputs again, without stepping."""
        for index, episode in enumerate(self.batch.episodes):
            cluster = self.batch.simulations.cluster.copy_at(index)
            write_occupancy(cluster, episode["phase"], observations[index], masks[index])
            write_budget(cluster, self.batch.meters[index], episode["debt"], observations[index])


@kernel
def _step(
    batch: _Batch, first: int, end: int, actions: Ints, observations: Floats, masks: Ints
) -> int:
    """Return ``end``, or the episode to resume at if its log or its stint ran out."""
    for index in range(first, end):
        look_across(batch.simulations, index, actions)
        simulation, episode = copy_at(batch.simulations, index), batch.episodes[index]
        cluster, outcome, log = simulation.cluster, batch.outcomes[index], batch.log
        if episode["phase"] != OUTSIDE:
            config = actions[index]
            has_room = cluster.tables.has_room[episode["phase"], config]
            outcome["invalid_action"] = not (has_room and cluster.shelves.count[config])
            server, episode["server"] = episode["server"], ANY_SERVER
            if server == ANY_SERVER:
                server = any_server(cluster.shelves, 0 if outcome["invalid_action"] else config)
            if len(log.changes):
                log.length[0] = 0
            place(simulation, log, server)
        room = len(log.changes) - log.length[0] if len(log.changes) else _STINT
        phase = run_to_arrival(simulation, log, np.inf, cluster.totals[0]["events"] + room)
        episode["phase"] = outcome["phase"] = phase
        if phase == OUTSIDE:
            return index
        _settle(cluster.totals[0], episode, batch.reward, outcome)
        observation = observations[index]
        write_occupancy(cluster, phase, observation, masks[index])
        episode["debt"] = write_budget(cluster, batch.meters[index], episode["debt"], observation)
    return end


@inlined
def _settle(totals: Records, episode: Records, weights: _Reward, outcome: Records) -> None:
    """Work out what the step earned."""
    time = totals["time"] - episode["last_time"]
    server_time = totals["server_time"] - episode["last_server_time"]
    cost_time = totals["cost_time"] - episode["last_cost_time"]
    regret = totals["regret"] - episode["last_regret"]
    reward = weights.time * time + weights.server_time * server_time
    reward += weights.cost_time * cost_time + weights.regret * regret
    per_lifetime = 1 / weights.lifetime
    outcome["reward"], outcome["cost"] = reward * per_lifetime, cost_time * per_lifetime
    outcome["elapsed"], outcome["servers"] = time * per_lifetime, totals["servers"]
    outcome["truncated"] = totals["time"] >= episode["end"]
    episode["last_time"], episode["last_server_time"] = totals["time"], totals["server_time"]
    episode["last_cost_time"], episode["last_regret"] = totals["cost_time"], totals["regret"]
