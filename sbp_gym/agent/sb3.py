"""Stable-Baselines3 models as policies. A model is scored as its own ``predict`` would act."""

import inspect
import math
from typing import TYPE_CHECKING, cast

import numpy as np

from sbp_gym.agent.compiled import Network, NetworkPolicy, check_spaces, torch_policy
from sbp_gym.arrays import Floats
from sbp_gym.env import SBPEnv
from sbp_gym.env.observers.occupancy import Occupancy
from sbp_gym.errors import InputError
from sbp_gym.scenario import Scenario

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

_LIBRARIES = "stable_baselines3", "sb3_contrib", "torch", "sbp_gym"
_CHECKED_STEPS = 150
_CHECKED_JOBS = 30, 300
"""The sizes of the clusters whose observations the compiled form is checked on."""
_TIE = 1e-4
"""Logits this close can change places by rounding alone."""


class Predicting:
    """A callable on (observation, info) that asks the model, and carries any recurrent state."""

    def __init__(self, model: "BaseAlgorithm") -> None:
        self.name, self._model = type(model).__name__, model
        parameters = inspect.signature(model.predict).parameters
        takes_anything = any(one.kind == one.VAR_KEYWORD for one in parameters.values())
        self._takes_state = takes_anything or "state" in parameters
        self.masked = "action_masks" in parameters or (takes_anything and _is_maskable(model))
        self.reset()

    def reset(self, env: object = None) -> None:
        self._state: tuple[Floats, ...] | None = None

    def __call__(self, observation: Floats, info: dict[str, Floats]) -> int:
        normaliser = self._model.get_vec_normalize_env()
        seen = normaliser.normalize_obs(observation) if normaliser else observation
        options: dict[str, object] = {"deterministic": True}
        if self.masked:
            options["action_masks"] = info["action_mask"].astype(bool)
        if self._takes_state:
            options |= {"state": self._state, "episode_start": np.array([self._state is None])}
        action, self._state = self._model.predict(seen, **options)  # type: ignore[arg-type]
        return int(np.asarray(action).item())


def model_policy(model: "BaseAlgorithm", scenario: Scenario) -> NetworkPolicy | Predicting:
    """The model compiled, if that is shown to act as it does; or else the model itself."""
    predicting = Predicting(model)
    inputs = math.prod(model.observation_space.shape or [0])
    check_spaces(predicting.name, inputs, getattr(model.action_space, "n", 0), scenario)
    _check_observations(model, scenario)
    normaliser = model.get_vec_normalize_env()
    if (normaliser and normaliser.norm_obs) or _is_customised(model):
        return predicting
    compiled = torch_policy(predicting.name, model.policy, predicting.masked)
    if compiled is not None and _agree(compiled, predicting, scenario):
        return compiled
    return predicting


def _is_maskable(model: "BaseAlgorithm") -> bool:
    return any(base.__name__ == "MaskableActorCriticPolicy" for base in type(model.policy).__mro__)


def _check_observations(model: "BaseAlgorithm", scenario: Scenario) -> None:
    """Refuse a model that is known to have seen other observations than it would be given."""
    ours, name = Occupancy().space(scenario), type(model).__name__
    fix = (
        "Load it with its VecNormalize as env=, or score a function of (observation, info) that "
        "transforms and then predicts"
    )
    # SB3 saves the last observation with a model, and forgets it if that is loaded with an env.
    last, last_raw = (getattr(model, key, None) for key in ("_last_obs", "_last_original_obs"))
    is_foreign = last is not None and ((last < ours.low) | (last > ours.high)).any()
    has_normaliser = model.get_vec_normalize_env() is not None
    if model.observation_space != ours or (is_foreign and not has_normaliser):
        raise InputError(f"{name} was trained on transformed observations. {fix}")
    # Off-policy models keep a raw observation in any case; the others only under VecNormalize.
    had_normaliser = last_raw is not None and not hasattr(model, "replay_buffer")
    if had_normaliser and not has_normaliser and last is None:
        raise InputError(
            f"{name} was trained under VecNormalize, so perhaps on transformed observations, and "
            f"was loaded without it. {fix}. If only rewards were normalised, load it with no env"
        )


def _is_customised(model: "BaseAlgorithm") -> bool:
    """Whether any code but the libraries' runs in ``predict``. It may act only in rare states."""

    def is_foreign(owner: object, method: str) -> bool:
        module = getattr(getattr(owner, method), "__module__", None) or ""
        return method in vars(owner) or module.partition(".")[0] not in _LIBRARIES

    if is_foreign(model, "predict"):
        return True
    for part in model.policy.modules():
        is_ours = type(part).__module__.partition(".")[0] in _LIBRARIES
        is_patched = any(callable(getattr(type(part), name, None)) for name in vars(part))
        has_hooks = any(vars(part)[kind] for kind in ("_forward_hooks", "_forward_pre_hooks"))
        if not is_ours or is_patched or has_hooks:
            return True
    return False


def _agree(compiled: NetworkPolicy, predicting: Predicting, scenario: Scenario) -> bool:
    """Compare the two on real observations, reached by the model's actions and by random ones."""
    rng = np.random.default_rng(0)
    for jobs in _CHECKED_JOBS:
        env = SBPEnv(scenario, jobs / scenario.mean_jobs.sum(), reward="servers", horizon=None)
        observation, info = env.reset(seed=0)
        network = cast(Network, env.driver_for(compiled).dispatcher)
        for step in range(_CHECKED_STEPS):
            action = predicting(observation, info)
            if network.shortfall(observation, info["action_mask"], action) > _TIE:
                return False
            if step % 2:
                action = int(rng.choice(np.flatnonzero(info["action_mask"])))
            observation, _, _, _, info = env.step(action)
    return True
