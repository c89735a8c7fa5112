"""Stable-Baselines3 models as policies. A model is scored as its own ``predict`` would act."""

import inspect
import math
from typing import TYPE_CHECKING, cast

import numpy as np
from gymnasium.spaces import Dict, Space

from sbp_gym.agent.compiled import Network, NetworkPolicy
from sbp_gym.agent.spaces import MeasuredSpaces, Spaces, attributes_hint, spaces_for
from sbp_gym.agent.torch_layers import has_hooks, sb3_layers
from sbp_gym.env import SBPEnv, SBPMeasuredEnv
from sbp_gym.env.single import Info, Observation, with_mask
from sbp_gym.scenario import Scenario
from sbp_gym.support.arrays import Floats
from sbp_gym.support.errors import InputError

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

_LIBRARIES = "stable_baselines3", "sb3_contrib", "torch", "sbp_gym"
"""The packages whose code in a model's ``predict`` is known, and so can safely be compiled."""
_CHECKED_STEPS = 150
"""For how many steps of each env a compiled network is compared with its model."""
_CHECKED_JOBS, _CHECKED_SCALES = (30, 300), (1, 3)
"""The sizes of the clusters on which a compiled network is compared with its model: mean numbers of
jobs for a scenario, and values of ``scale`` for measured load."""
_TIE = 1e-4
"""The gap within which two logits count as tied, since rounding alone can swap them."""


class Predicting:
    """A Python policy that calls an SB3 model's ``predict``, and carries any recurrent state."""

    def __init__(self, model: "BaseAlgorithm", spaces: Spaces) -> None:
        self.name = type(model).__name__
        self.env_id = spaces.env_id
        self.actions = spaces.form
        self.steady = spaces.steady
        self.moves = True
        self._model = model
        parameters = inspect.signature(model.predict).parameters
        takes_anything = any(one.kind == one.VAR_KEYWORD for one in parameters.values())
        self._takes_state = takes_anything or "state" in parameters
        self.masked = "action_masks" in parameters or (takes_anything and _is_maskable(model))
        self.reset()

    def reset(self, env: object = None) -> None:
        self._state: tuple[Floats, ...] | None = None

    def __call__(self, observation: Observation, info: Info) -> int:
        if isinstance(self._model.observation_space, Dict):
            observation = with_mask(observation, info["action_mask"])
        normaliser = self._model.get_vec_normalize_env()
        seen = normaliser.normalize_obs(observation) if normaliser else observation
        options: dict[str, object] = {"deterministic": True}
        if self.masked:
            options["action_masks"] = info["action_mask"].astype(bool)
        if self._takes_state:
            options |= {"state": self._state, "episode_start": np.array([self._state is None])}
        action, self._state = self._model.predict(seen, **options)  # type: ignore[arg-type]
        return int(np.asarray(action).item())


def model_policy(model: "BaseAlgorithm", scenario: Scenario | None) -> NetworkPolicy | Predicting:
    """Turn a Stable-Baselines3 model into a policy.

    The model's network is compiled if a check shows that it then takes the same actions. Otherwise
    the policy calls the model's ``predict`` for each decision.
    """
    name, actions = type(model).__name__, getattr(model.action_space, "n", 0)
    spaces = spaces_for(name, math.prod(_slots_space(model).shape or [0]), actions, scenario)
    _check_observations(model, spaces)
    predicting = Predicting(model, spaces)
    normaliser = model.get_vec_normalize_env()
    if (normaliser and normaliser.norm_obs) or _is_customised(model):
        return predicting
    if parts := sb3_layers(model.policy):
        compiled = NetworkPolicy(name, *parts, predicting.masked, measured=spaces.is_measured)
        if all(_agree(compiled, predicting, env) for env in _envs(spaces, scenario)):
            return compiled
    return predicting


def _slots_space(model: "BaseAlgorithm") -> Space[Observation]:
    """The space of a model's observation vector.

    A model that was trained with ``mask_in_observation`` has a dict of spaces, of which this is
    one.
    """
    space = model.observation_space
    return space.spaces.get("observation", space) if isinstance(space, Dict) else space


def _is_maskable(model: "BaseAlgorithm") -> bool:
    return any(base.__name__ == "MaskableActorCriticPolicy" for base in type(model.policy).__mro__)


def _check_observations(model: "BaseAlgorithm", spaces: Spaces) -> None:
    """Refuse a model that is known to have seen other observations than it would be given."""
    ours, name = spaces.observation, type(model).__name__
    fix = (
        "Load it with its VecNormalize as env=, or score a function of (observation, info) that "
        f"transforms and then predicts{attributes_hint(spaces)}"
    )
    # SB3 saves the last observation with a model, and forgets it if that is loaded with an env.
    last, last_raw = (getattr(model, key, None) for key in ("_last_obs", "_last_original_obs"))
    last = last.get("observation") if isinstance(last, dict) else last
    is_foreign = last is not None and ((last < ours.low) | (last > ours.high)).any()
    has_normaliser = model.get_vec_normalize_env() is not None
    if _slots_space(model) != ours or (is_foreign and not has_normaliser):
        raise InputError(f"{name} was trained on transformed observations. {fix}")
    # Off-policy models keep a raw observation in any case; the others only under VecNormalize.
    had_normaliser = last_raw is not None and not hasattr(model, "replay_buffer")
    if had_normaliser and not has_normaliser and last is None:
        raise InputError(
            f"{name} was trained under VecNormalize, so perhaps on transformed observations, and "
            f"was loaded without it. {fix}. If only rewards were normalised, load it with no env"
        )


def _is_customised(model: "BaseAlgorithm") -> bool:
    """Whether any code of the user's own, such as an override or a hook, runs in ``predict``.

    Such a model is never compiled. Its code may act only in rare states, which a check would miss.
    """

    def is_foreign(owner: object, method: str) -> bool:
        module = getattr(getattr(owner, method), "__module__", None) or ""
        return method in vars(owner) or module.partition(".")[0] not in _LIBRARIES

    if is_foreign(model, "predict"):
        return True
    for part in model.policy.modules():
        is_ours = type(part).__module__.partition(".")[0] in _LIBRARIES
        is_patched = any(callable(getattr(type(part), name, None)) for name in vars(part))
        if not is_ours or is_patched or has_hooks(part):
            return True
    return False


def _envs(spaces: Spaces, scenario: Scenario | None) -> list[SBPEnv | SBPMeasuredEnv]:
    """A small env and a larger one, on which to compare a compiled network with its model."""
    if isinstance(spaces, MeasuredSpaces):
        return [spaces.env(scale=scale, **spaces.options) for scale in _CHECKED_SCALES]
    assert scenario is not None  # Without one, only the measured envs' spaces are possible.
    scenario = scenario.steady if spaces.steady else scenario
    scales = [jobs / scenario.mean_jobs.sum() for jobs in _CHECKED_JOBS]
    return [SBPEnv(scenario, r, reward="servers", horizon=None, **spaces.options) for r in scales]


def _agree(compiled: NetworkPolicy, predicting: Predicting, env: SBPEnv | SBPMeasuredEnv) -> bool:
    """Whether the compiled network takes the model's actions, up to ties, over some steps of an
    env.

    The steps alternate between the model's actions and random ones, to reach varied observations.
    """
    rng = np.random.default_rng(0)
    observation, info = env.reset(seed=0)
    network = cast(Network, env.driver_for(compiled).dispatcher)
    for step in range(_CHECKED_STEPS):
        action = predicting(observation, info)
        if network.shortfall(observation, info["action_mask"], action) > _TIE:
            return False
        if step % 2:
            action = int(rng.choice(np.flatnonzero(info["action_mask"])))
        observation, _, _, truncated, info = env.step(action)
        if truncated:
            break
    return True
