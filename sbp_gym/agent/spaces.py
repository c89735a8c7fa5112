"""Works out which environment an agent is for.

A network shows that by the sizes of its input and its output, and a Python policy by its attribute
``env_id``, with ``actions`` if it is for that form of the env. Either way the answer is a
``Spaces``. For the measured env it is a ``MeasuredSpaces``, which also holds all that differs
between the versions and the forms. So no other module needs to ask which of them it has.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from gymnasium.spaces import Box

from sbp_gym.env.actions import ALL, CANDIDATE_COUNT, CANDIDATES, actions_named_by
from sbp_gym.env.measured import candidates, cheapest_observer, ranked, v0, v1
from sbp_gym.env.measured.cheapest_episodes import CheapestEpisodes
from sbp_gym.env.measured.prices import PriceFeedback, PriceOptions
from sbp_gym.env.measured.v0_episodes import MeasuredEpisodes
from sbp_gym.env.measured.v1_episodes import HindsightEpisodes
from sbp_gym.env.observer import Observer
from sbp_gym.env.time_varying import candidates as scenario_candidates
from sbp_gym.env.time_varying import occupancy
from sbp_gym.scenario import Scenario
from sbp_gym.support.errors import InputError
from sbp_gym.world import MeasuredStart

_SCENARIO_HINT = "; if it was made for a scenario, give that"


class MisfitError(InputError):
    """Raised when an agent was made for another scenario, or for none of our environments."""


@dataclass(frozen=True)
class Spaces:
    """The observation space and the number of actions of one environment.

    Attributes:
        env_id: the environment's Gymnasium id.
        label: its name in messages: the scenario's name, or else the id.
        observation: the space of its observations.
        actions: how many actions it has.
        steady: true if the scenario has a cycle or moves, and these spaces leave their slots out.
        form: the value of the env's option ``actions``.
    """

    env_id: str
    label: str
    observation: Box
    actions: int
    steady: bool = False
    form: str = ALL

    @classmethod
    def of(cls, scenario: Scenario) -> "Spaces":
        actions = len(scenario.configurations)
        return cls("SBPTimeVarying-v0", scenario.name, occupancy.space(scenario), actions)

    @property
    def slots(self) -> int:
        """The length of an observation."""
        return self.observation.shape[0]

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that give the environment this form. The default form needs none."""
        return {} if self.form == ALL else {"actions": self.form}

    @property
    def is_measured(self) -> bool:
        return isinstance(self, MeasuredSpaces)


@dataclass(frozen=True, kw_only=True)
class MeasuredSpaces(Spaces):
    """The spaces of one version of the measured env, with the parts that play an agent made for it.

    Attributes:
        slot_names: the name of each slot of an observation.
        env: the class of the single env.
        vector_env: the class of the native vector env.
        episodes: the class of the envs' episodes, through which a Python policy plays a trace.
        observer: makes the observer that writes these observations for a compiled network.
    """

    slot_names: tuple[str, ...]
    env: type[v0.SBPMeasuredEnv]
    vector_env: type[v0.SBPMeasuredVectorEnv]
    episodes: type[MeasuredEpisodes]
    observer: Callable[[MeasuredStart], Observer]


def _v0_observer(start: MeasuredStart) -> candidates.Candidates:
    return candidates.Candidates.of(start.cluster.accounting.usage, start)


def _v1_observer(start: MeasuredStart) -> ranked.RankedCandidates:
    """The observer of ``SBPMeasured-v1``, with that env's default feedback on its prices."""
    prices = PriceFeedback.of(PriceOptions(), start.budget, start.moves, start.cluster.totals[0])
    return ranked.RankedCandidates.of(_v0_observer(start), prices, start.cluster.accounting.usage)


MEASURED_VERSIONS = (
    MeasuredSpaces(
        env_id=v0.ENV_ID,
        label=v0.ENV_ID,
        observation=candidates.space(),
        actions=candidates.ACTIONS,
        slot_names=candidates.SLOTS,
        env=v0.SBPMeasuredEnv,
        vector_env=v0.SBPMeasuredVectorEnv,
        episodes=MeasuredEpisodes,
        observer=_v0_observer,
    ),
    MeasuredSpaces(
        env_id=v1.ENV_ID,
        label=v1.ENV_ID,
        observation=ranked.space(),
        actions=candidates.ACTIONS,
        slot_names=ranked.SLOTS,
        env=v1.SBPMeasuredEnvV1,
        vector_env=v1.SBPMeasuredVectorEnvV1,
        episodes=HindsightEpisodes,
        observer=_v1_observer,
    ),
)
"""The spaces of each version of the measured env, indexed by the version's number."""
_MEASURED_FORMS = (
    *MEASURED_VERSIONS,
    replace(
        MEASURED_VERSIONS[1],
        label=f'{v1.ENV_ID} with actions="{CANDIDATES}"',
        observation=cheapest_observer.space(),
        actions=CANDIDATE_COUNT,
        form=CANDIDATES,
        slot_names=cheapest_observer.SLOTS,
        episodes=CheapestEpisodes,
        observer=cheapest_observer.CheapestObserver.of,
    ),
)
"""The spaces of every form of every version of the measured env."""
_SCENARIO_CANDIDATES = Spaces(
    "SBPTimeVarying-v0",
    f'actions="{CANDIDATES}"',
    scenario_candidates.space(),
    CANDIDATE_COUNT,
    form=CANDIDATES,
)
"""The spaces of ``SBPTimeVarying-v0`` with candidates, which are the same for every scenario."""


def measured_spaces_named_by(policy: object) -> MeasuredSpaces | None:
    """The measured env that a Python policy's ``env_id`` and ``actions`` name, if they name one."""
    env_id = getattr(policy, "env_id", None)
    forms = {one.form: one for one in _MEASURED_FORMS if one.env_id == env_id}
    if not forms:
        return None
    form = actions_named_by(policy)
    if form not in forms:
        raise InputError(f'{env_id} has no actions="{form}"; set env_id to "{v1.ENV_ID}"')
    return forms[form]


def measured_spaces_with(shape: tuple[int, ...] | None) -> MeasuredSpaces | None:
    """The version of the measured env whose default form has observations of this shape, if any."""
    return next((one for one in MEASURED_VERSIONS if one.observation.shape == shape), None)


def possible_spaces(scenario: Scenario | None) -> list[Spaces]:
    """The spaces that a network may have, if it is to be scored with this scenario or with none.

    They are the scenario's own, the same without its cycle and moves, those of candidates, and
    those of the measured envs.
    """
    if scenario is None:
        return [*_MEASURED_FORMS]
    own, steady = Spaces.of(scenario), replace(Spaces.of(scenario.steady), steady=True)
    of_scenario = [own] if own.slots == steady.slots else [own, steady]
    return [*of_scenario, _SCENARIO_CANDIDATES, *_MEASURED_FORMS]


def spaces_for(name: str, slots: int, actions: int, scenario: Scenario | None) -> Spaces:
    """Find the environment with this many slots and actions, or raise MisfitError for ``name``."""
    possible = possible_spaces(scenario)
    for spaces in possible:
        if (slots, actions) == (spaces.slots, spaces.actions):
            return spaces
    needs = ", ".join(
        f"{one.label} needs {one.slots} and {one.actions}" for one in possible if not one.steady
    )
    raise MisfitError(
        f"{name} has {slots} observation slots and {actions} actions, but {needs}"
        + (_stacking_hint(slots, actions, possible) or _SCENARIO_HINT * (scenario is None))
    )


def _stacking_hint(slots: int, actions: int, possible: list[Spaces]) -> str:
    """Advice for a network whose input is as long as several observations, or else nothing."""
    for spaces in possible:
        if actions == spaces.actions and slots > spaces.slots and slots % spaces.slots == 0:
            return (
                f". That fits {slots // spaces.slots} stacked frames of {spaces.label}. To score "
                "it, give a function of (observation, info) that stacks them and then predicts"
                + attributes_hint(spaces)
            )
    return ""


def attributes_hint(spaces: Spaces) -> str:
    """The end of a sentence of advice, on the attributes that give a function these spaces."""
    settings = [f'its env_id to "{spaces.env_id}"'] * spaces.is_measured
    settings += [f'its actions to "{spaces.form}"'] * (spaces.form != ALL)
    return f", and set {' and '.join(settings)}" if settings else ""
