"""Drivers, which let a compiled policy choose the actions of a single env."""

from collections.abc import Callable
from typing import Any

from sbp_gym.cluster import (
    Accounting,
    Change,
    Dispatcher,
    LoggedChange,
    Simulation,
    observe,
)
from sbp_gym.cluster.decisions import NOBODY
from sbp_gym.cluster.python_runner import IN_PYTHON
from sbp_gym.cluster.simulate import server_for_job
from sbp_gym.cluster.view import check_server
from sbp_gym.env.measured.v0_episodes import MeasuredEpisodes
from sbp_gym.env.stepping import ANY_SERVER
from sbp_gym.env.time_varying.episodes import TabulatedEpisodes
from sbp_gym.policies import Policy
from sbp_gym.policies.base import NOT_RESET
from sbp_gym.support.arrays import Ints, Records
from sbp_gym.support.errors import InputError
from sbp_gym.support.jit import bind, inlined, kernel


class DriverLink:
    """The state that SBPEnv shares with its driver, so that a step can land on one exact server.

    An action names only a configuration, which many servers may be in.

    Attributes:
        episodes: the env's batch of one episode.
        selected: the server that the next step is to land on, if one has been named.
    """

    def __init__(self, episodes: TabulatedEpisodes) -> None:
        self.episodes = episodes
        self.selected: int | None = None

    def select(self, server: object) -> int:
        """Name a server for the next step, and return the action that goes with it."""
        cluster = self.episodes.simulation(0).cluster
        number = check_server(server, len(cluster.accounting.groups.by_server) - 1)
        configuration = int(cluster.accounting.groups.nodes["group"][number])
        phase = self.episodes.batch.outcomes["phase"][0]
        if not cluster.accounting.tables.has_room[phase, configuration]:
            raise InputError(f"server {number} has no room for the waiting job")
        action = self.episodes.action_for(configuration)
        self.selected = number
        return action

    def use_selection(self, action: int) -> None:
        """Pass the selected server to the next step, unless ``action`` does not go with it."""
        nodes = self.episodes.simulation(0).cluster.accounting.groups.nodes
        matches = self.episodes.action_for(nodes["group"][self.selected]) == action
        self.episodes.batch.episodes["server"][0] = self.selected if matches else ANY_SERVER
        self.selected = None


class PolicyDriver:
    """Runs a compiled policy on SBPEnv's cluster. Calling it returns the action for the waiting
    job.

    ``must_see_all`` is for a policy that keeps records of its own, and so must hear of every event.
    It is then an error to step the env with an action that the policy did not choose.

    Attributes:
        dispatcher: the policy's state, started on the cluster as it was when this was made.
    """

    def __init__(self, link: DriverLink, policy: Policy, *, must_see_all: bool) -> None:
        cluster = link.episodes.simulation(0).cluster
        if must_see_all and cluster.totals[0].is_moving:
            raise InputError(f"{policy.name} cannot take over while a running job is offered")
        self.dispatcher = link.episodes.world.dispatcher(policy, cluster, link.episodes.seed)
        self._link = link
        self._policy = policy
        self._must_see_all = must_see_all
        self._episode = link.episodes.resets
        self._events_seen = int(cluster.totals[0].events)
        self._chosen: int | None = None
        self._has_declined = False
        self._decide: Callable[..., int] | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_decide": None}

    def __call__(self) -> int:
        if self._link.episodes.resets != self._episode:
            raise InputError(NOT_RESET)
        simulation = self._link.episodes.simulation(0)
        events = int(simulation.cluster.totals["events"][0])
        if self._chosen is None or events != self._events_seen:
            self._chosen = self._choose(simulation, self._changes_since(events))
            self._events_seen = events
        return self._link.select(self._chosen)

    def _changes_since(self, events: int) -> Records[LoggedChange]:
        """The last step's logged events, or none if the policy has already seen ``events`` many."""
        changes = self._link.episodes.batch.log.written
        if events == self._events_seen:
            return changes[:0]
        if self._must_see_all:
            is_next_step = events == self._events_seen + len(changes)
            if not is_next_step or changes["server"][0] != self._chosen:
                name = self._policy.name
                raise InputError(f"{name} must choose every action after policy.reset(env)")
        return changes

    def _choose(self, simulation: Simulation[Accounting], changes: Records[LoggedChange]) -> int:
        """Tell the policy of these events, and return the server that it picks for the job."""
        totals = simulation.cluster.totals[0]
        # A policy with no rule for moves declines each, and is told of neither half of it.
        declines = bool(totals.is_moving) and not self._policy.moves
        changes = changes[int(self._has_declined) : len(changes) - declines]
        self._has_declined = declines
        # Some policies revise themselves in Python from time to time, which gives a new dispatcher.
        if totals.time > self._policy.due and not totals.is_moving:
            _pass_on(self.dispatcher, changes)
            self.dispatcher = self._policy.review(self.dispatcher, simulation.cluster)
            self._decide = None
            changes = changes[:0]
        if self._decide is None:
            self._decide = bind(_decide, self.dispatcher, simulation, changes)
        server = self._decide(changes)
        return _chosen_in_python(self._policy, self.dispatcher) if server == IN_PYTHON else server


class CandidateDriver:
    """Runs a compiled policy on SBPMeasuredEnv's cluster. Calling it returns the next action.

    The policy sees every server, but is told that only the env's candidates have room.
    """

    def __init__(self, episodes: MeasuredEpisodes, policy: Policy) -> None:
        if not policy.measured:
            raise InputError(f"{policy.name} works on a scenario's phases, not on measured load")
        world = episodes.windows[0].world
        self.dispatcher = world.dispatcher(policy, episodes.held_cluster(0), episodes.seed)
        self._policy = policy
        self._episodes = episodes
        self._episode = episodes.resets
        self._events_seen = -1
        self._action = 0
        self._decide: Callable[[], int] | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_decide": None}

    def __call__(self) -> int:
        episodes = self._episodes
        if episodes.resets != self._episode:
            raise InputError(NOT_RESET)
        simulation = episodes.simulation(0)
        events = int(simulation.cluster.totals["events"][0])
        if events != self._events_seen and not episodes.has_run_out(0):
            if self._decide is None:
                held = simulation._replace(cluster=episodes.held_cluster(0))
                self._decide = bind(_place_chosen, self.dispatcher, held)
            place = self._decide()
            if place == IN_PYTHON:
                candidates = episodes.held_cluster(0).accounting.candidates
                place = _place_of(candidates, _chosen_in_python(self._policy, self.dispatcher))
            self._action = episodes.action_for(0, place)
            self._events_seen = events
        return self._action


def _chosen_in_python(policy: Policy, dispatcher: Dispatcher) -> int:
    """The waiting job's server, for a policy whose dispatcher has just returned IN_PYTHON."""
    chooser = policy.python_chooser(dispatcher)
    assert chooser
    return chooser()


@kernel
def _place_chosen(dispatcher: Dispatcher, simulation: Simulation[Any]) -> int:
    """Ask the policy for a server, and return ``_place_of`` that server, or else IN_PYTHON."""
    server = server_for_job(dispatcher, simulation)
    if server == IN_PYTHON:
        return IN_PYTHON
    return _place_of(simulation.cluster.accounting.candidates, server)


@inlined
def _place_of(candidates: Ints, server: int) -> int:
    """A server's place among the candidates, or NOBODY if it is not one of them."""
    for place, candidate in enumerate(candidates):
        if candidate == server:
            return place
    return NOBODY


@kernel
def _pass_on(dispatcher: Dispatcher, changes: Records[LoggedChange]) -> None:
    """Tell a policy of each logged event, in order."""
    for row in changes:
        change = Change(
            row.time, row.job, row.old_phase, row.new_phase, row.server, row.configuration
        )
        observe(dispatcher, change)


@kernel
def _decide(
    dispatcher: Dispatcher,
    simulation: Simulation[Accounting],
    changes: Records[LoggedChange],
) -> int:
    """Tell a policy of the logged events, and return its server for the waiting job."""
    _pass_on(dispatcher, changes)
    return server_for_job(dispatcher, simulation)
