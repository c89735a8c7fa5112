"""Adapts our native vector envs to Stable-Baselines3's ``VecEnv`` interface."""

import inspect
import warnings
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from sbp_gym.agent.spaces import MEASURED_VERSIONS
from sbp_gym.env import SBPEnv, SBPVectorEnv
from sbp_gym.env.actions import ALL
from sbp_gym.env.measured.v1 import SBPMeasuredEnvV1
from sbp_gym.env.move_proposals import PhaseOffer
from sbp_gym.env.settings import setting_names, takes_config
from sbp_gym.env.single import Info, Observation, warn_of_options
from sbp_gym.env.time_varying.envs import USUAL_REWARD, USUAL_START, settings_for
from sbp_gym.env.vector import NativeVectorEnv
from sbp_gym.scenario import ScenarioLike
from sbp_gym.support.arrays import Array
from sbp_gym.support.errors import InputError, check_integer, suggest
from sbp_gym.support.files import Document
from sbp_gym.world import EpisodeSettings

_FIXED = "num_envs", "autoreset_mode"
"""The settings that ``set_attr`` may never change."""
_ANY_ENVS_SETTINGS = {
    "seed",
    *setting_names(SBPEnv.__init__),
    "version",
    *setting_names(SBPMeasuredEnvV1.__init__),
}
"""The names that are a setting of any of our envs. ``set_attr`` refuses one that this env lacks,
since merely storing it would mislead."""


class Groups(VecEnv):
    """An SB3 ``VecEnv`` whose members are those of one or more native vector envs, in order.

    Subclasses define how they are reset and stepped.
    """

    def __init__(self, *groups: NativeVectorEnv) -> None:
        self._groups = groups
        spaces = groups[0].single_observation_space, groups[0].single_action_space
        super().__init__(sum(envs.num_envs for envs in groups), *spaces)

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def close(self) -> None:
        for envs in self._groups:
            envs.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        homes = [envs for envs in self._groups for _ in range(envs.num_envs)]
        return [getattr(homes[member], attr_name) for member in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        raise InputError(f"{attr_name} cannot be set on these envs")

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **options: Any
    ) -> list[Any]:
        """Answer ``action_masks``, or get, test or set an attribute, for some members.

        Members are not objects of their own, so no other method can be called on them.
        """
        members = list(self._get_indices(indices))
        if method_name == "action_masks":
            masks = [mask for envs in self._groups for mask in envs.action_masks()]
            return [masks[member] for member in members]
        if method_name == "get_wrapper_attr":
            return self.get_attr(*arguments, indices=members)  # type: ignore[misc]
        if method_name == "has_wrapper_attr":
            return [self.has_attr(*arguments) for _ in members]
        if method_name == "set_wrapper_attr":
            self.set_attr(*arguments, indices=members)  # type: ignore[misc]
            return [True for _ in members]
        raise InputError(
            f"the members of a native vector env have no method {method_name} of their own; "
            "env_method takes action_masks, get_wrapper_attr, has_wrapper_attr and set_wrapper_attr"
        )

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


class _SameStep(Groups):
    """An SB3 ``VecEnv`` over one native vector env, whose members reset in the step
    that ends them."""

    def __init__(self, kind: type[NativeVectorEnv], settings: Document, seed: int | None) -> None:
        self._kind, self._settings = kind, settings
        self._successor: NativeVectorEnv | None = None
        """The env with changed settings, until it takes over."""
        self._own_attributes: dict[str, dict[int, object]] = {}
        super().__init__(self._made_with(settings))
        if seed is not None:
            self.seed(check_integer("seed", seed, least=0))
        self._returns, self._lengths = np.zeros(self.num_envs), np.zeros(self.num_envs, int)
        self._has_started = False

    def _made_with(self, settings: Document) -> NativeVectorEnv:
        return self._kind(**settings, autoreset_mode=AutoresetMode.SAME_STEP)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        members = self._get_indices(indices)
        if attr_name in self._own_attributes:
            return [self._own_attributes[attr_name].get(member) for member in members]
        newest = self._successor or self._groups[0]
        if attr_name in setting_names(self._kind.__init__) and not hasattr(newest, attr_name):
            usual = inspect.signature(self._kind).parameters[attr_name].default
            return [self._settings.get(attr_name, usual) for _ in members]
        return [getattr(newest, attr_name) for _ in members]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        """Change a setting of all members. The next step or reset ends the present episodes."""
        members = {range(self.num_envs)[member] for member in self._get_indices(indices)}
        settings = [name for name in setting_names(self._kind.__init__) if name not in _FIXED]
        if attr_name in settings:
            if len(members) < self.num_envs:
                raise InputError(f"all members share {attr_name}, so leave out indices")
            self._change(attr_name, value)
            return
        choices = suggest(attr_name, settings)
        if attr_name in _ANY_ENVS_SETTINGS or hasattr(self._groups[0], attr_name):
            raise InputError(f"{attr_name} cannot be set on this env; {choices}")
        warnings.warn(f"{attr_name} is no setting, so it is only stored; {choices}", stacklevel=2)
        self._own_attributes.setdefault(attr_name, {}).update(dict.fromkeys(members, value))

    def _change(self, name: str, value: object) -> None:
        """Build an env with one setting changed, which takes over at the next step or reset."""
        is_plain = isinstance(value, int | float | str)
        if is_plain and name in self._settings and self._settings[name] == value:
            return  # A callback may set the same value at every step.
        settings = self._settings | {name: value}
        successor = self._made_with(settings)
        spaces = successor.single_observation_space, successor.single_action_space
        if spaces != (self.observation_space, self.action_space):
            raise InputError(f"that {name} would change the env's spaces, so make a new env")
        self._settings, self._successor = settings, successor

    def reset(self) -> VecEnvObs:
        warn_of_options({name: None for options in self._options for name in options})
        seeds = list(self._seeds)
        self._reset_seeds()
        self._reset_options()
        return self._begin_episodes(seeds)

    def _begin_episodes(self, seeds: Sequence[int | None]) -> VecEnvObs:
        if self._successor:
            if self._has_started and seeds[0] is None:  # A seeded run stays reproducible.
                seeds = self._groups[0].np_random.integers(2**63, size=self.num_envs).tolist()
            self._groups, self._successor = (self._successor,), None
        observations, info = self._groups[0].reset(seed=seeds)
        self.reset_infos = _by_member(info)
        self._returns[:], self._lengths[:] = 0, 0
        self._has_started = True
        return cast(VecEnvObs, observations)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, truncated, info = self._groups[0].step(self._actions)
        self._returns += rewards
        self._lengths += 1
        infos = _by_member(info)
        if truncated.any():
            final_infos = _by_member(info["final_info"])
            for member in np.flatnonzero(truncated).tolist():
                self.reset_infos[member], infos[member] = infos[member], final_infos[member]
                self._end_episode(member, infos[member], info["final_obs"][member])
        if self._successor:
            for member in np.flatnonzero(~truncated).tolist():
                self._end_episode(member, infos[member], _row(observations, member))
            truncated[:] = True
            observations = self._begin_episodes([None] * self.num_envs)
        for details, is_truncated in zip(infos, truncated.tolist(), strict=True):
            details["TimeLimit.truncated"] = is_truncated
        return observations, rewards.astype(np.float32), truncated, infos

    def _end_episode(self, member: int, info: Info, last_observation: Observation) -> None:
        """Add to a member's info what SB3 expects at an episode's end, and restart its counts."""
        info["terminal_observation"] = last_observation
        info["episode"] = {"r": self._returns[member], "l": self._lengths[member]}
        self._returns[member] = self._lengths[member] = 0


def _by_member(info: Info) -> list[Info]:
    """Split a vector env's info, a dict of arrays, into one dict for each member."""
    keys = [key for key in info if not key.startswith(("_", "final_"))]
    columns = (info[key] if info[key].ndim > 1 else info[key].tolist() for key in keys)
    return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]


def _row(observations: Observation, member: int) -> Observation:
    if isinstance(observations, dict):
        return {key: rows[member] for key, rows in observations.items()}
    return observations[member]


class SB3VecEnv(_SameStep):
    """SBPVectorEnv for Stable-Baselines3. Members reset in the step that truncates them.

    ``set_attr("r", 1000)`` changes a setting of all members, as for a curriculum, if the spaces
    stay the same. The next step then truncates every episode. ``env_method`` takes
    ``action_masks``, ``get_wrapper_attr``, ``has_wrapper_attr`` and ``set_wrapper_attr``.

    Args:
        num_envs: how many members it has.
        scenario: as in SBPEnv.
        r: as in SBPEnv.
        actions: as in SBPEnv.
        reward: as in SBPEnv.
        horizon: as in SBPEnv.
        start: as in SBPEnv.
        mask_in_observation: as in SBPEnv.
        offer: as in SBPEnv.
        threads: as in SBPVectorEnv.
        seed: for the first reset. A model that is given a seed replaces it with its own.

    Examples:
        >>> import sbp_gym
        >>> sbp_gym.SB3VecEnv(8, "bursty", seed=0).reset().shape
        (8, 137)
    """

    @takes_config
    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "bursty",
        r: float = 100,
        *,
        actions: str = ALL,
        reward: str = USUAL_REWARD,
        horizon: float | None = 50,
        start: str = USUAL_START,
        mask_in_observation: bool = False,
        offer: PhaseOffer | None = None,
        threads: int = 1,
        seed: int | None = None,
    ) -> None:
        in_effect = settings_for(actions, EpisodeSettings(reward, horizon, start))
        settings = {
            "num_envs": num_envs,
            "scenario": scenario,
            "r": r,
            "actions": actions,
            "reward": in_effect.reward,
            "horizon": horizon,
            "start": in_effect.start,
            "mask_in_observation": mask_in_observation,
            "offer": offer,
            "threads": threads,
        }
        super().__init__(SBPVectorEnv, settings, seed)


class SB3MeasuredVecEnv(_SameStep):
    """SBPMeasuredVectorEnv for Stable-Baselines3.

    Args:
        num_envs: how many members it has.
        seed: as in SB3VecEnv.
        version: 0 for ``SBPMeasured-v0``, or 1 for ``SBPMeasured-v1``.
        options: the other arguments of that vector env, such as version 1's
            ``actions="candidates"``.

    Examples:
        >>> import sbp_gym
        >>> sbp_gym.SB3MeasuredVecEnv(2, horizon=5, seed=0).reset().shape
        (2, 207)
    """

    @takes_config
    def __init__(
        self, num_envs: int = 1, *, seed: int | None = None, version: int = 0, **options: Any
    ) -> None:
        if check_integer("version", version, least=0) >= len(MEASURED_VERSIONS):
            raise InputError(f"version must be 0 or 1, not {version}")
        if "actions" in options and version == 0:
            raise InputError("actions is an option of SBPMeasured-v1, so give version=1")
        kind = MEASURED_VERSIONS[version].vector_env
        super().__init__(kind, {"num_envs": num_envs, **options}, seed)
