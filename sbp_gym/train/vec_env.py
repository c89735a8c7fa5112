"""The native vector envs under Stable-Baselines3's contract."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from sbp_gym.arrays import Array
from sbp_gym.env import SBPMeasuredVectorEnv, SBPVectorEnv
from sbp_gym.env.offers import PhaseOffer
from sbp_gym.env.vector import NativeVectorEnv
from sbp_gym.errors import check_integer
from sbp_gym.scenario import ScenarioLike


class Groups(VecEnv):
    """Native vector envs laid end to end. Subclasses reset and step them."""

    def __init__(self, *groups: NativeVectorEnv) -> None:
        self._groups = groups
        self._homes = [envs for envs in groups for _ in range(envs.num_envs)]
        spaces = groups[0].single_observation_space, groups[0].single_action_space
        super().__init__(len(self._homes), *spaces)

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def close(self) -> None:
        for envs in self._groups:
            envs.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._homes[member], attr_name) for member in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        """Members share their attributes, so this sets it for all."""
        for envs in self._groups:
            setattr(envs, attr_name, value)

    def env_method(
        self, method_name: str, *arguments: object, indices: VecEnvIndices = None, **options: object
    ) -> list[Any]:
        """Call a method of the native env that has one result for each member."""
        calls = (getattr(envs, method_name)(*arguments, **options) for envs in self._groups)
        results = [result for call in calls for result in call]
        return [results[member] for member in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


class _SameStep(Groups):
    """One native vector env, whose members reset in the step that truncates them."""

    def __init__(self, envs: NativeVectorEnv, seed: int | None) -> None:
        super().__init__(envs)
        if seed is not None:
            self.seed(check_integer("seed", seed, least=0))
        self._returns, self._lengths = np.zeros(envs.num_envs), np.zeros(envs.num_envs, int)

    def reset(self) -> Array:
        observations, _ = self._groups[0].reset(seed=self._seeds)
        self._reset_seeds()
        self._returns[:], self._lengths[:] = 0, 0
        return np.asarray(observations)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, truncated, info = self._groups[0].step(self._actions)
        self._returns += rewards
        self._lengths += 1
        keys = "cost", "elapsed", "servers", "invalid_action"
        columns = (
            np.where(truncated, info.get("final_info", info)[key], info[key]).tolist()
            for key in keys
        )
        infos = [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]
        for member, details in enumerate(infos):
            details["TimeLimit.truncated"] = bool(truncated[member])
            if truncated[member]:
                details["terminal_observation"] = info["final_obs"][member]
                details["episode"] = {"r": self._returns[member], "l": self._lengths[member]}
                self._returns[member] = self._lengths[member] = 0
        return observations, rewards.astype(np.float32), truncated, infos


class SB3VecEnv(_SameStep):
    """SBPVectorEnv for Stable-Baselines3. Members reset in the step that truncates them.

    Args:
        num_envs: how many members it has.
        scenario: as in SBPEnv.
        r: as in SBPEnv.
        reward: as in SBPEnv.
        horizon: as in SBPEnv.
        start: as in SBPEnv.
        offer: as in SBPEnv.
        threads: as in SBPVectorEnv.
        seed: for the first reset. A model that is given a seed replaces it with its own.

    Examples:
        >>> import sbp_gym
        >>> sbp_gym.SB3VecEnv(8, "bursty", seed=0).reset().shape
        (8, 137)
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "bursty",
        r: float = 100,
        *,
        reward: str = "regret",
        horizon: float | None = 50,
        start: str = "warm",
        offer: PhaseOffer | None = None,
        threads: int = 1,
        seed: int | None = None,
    ) -> None:
        envs = SBPVectorEnv(
            num_envs,
            scenario,
            r,
            reward=reward,
            horizon=horizon,
            start=start,
            offer=offer,
            autoreset_mode=AutoresetMode.SAME_STEP,
            threads=threads,
        )
        super().__init__(envs, seed)


class SB3MeasuredVecEnv(_SameStep):
    """SBPMeasuredVectorEnv for Stable-Baselines3.

    Args:
        num_envs: how many members it has.
        seed: as in SB3VecEnv.
        options: the other arguments of SBPMeasuredVectorEnv.

    Examples:
        >>> import sbp_gym
        >>> sbp_gym.SB3MeasuredVecEnv(2, horizon=5, seed=0).reset().shape
        (2, 207)
    """

    def __init__(self, num_envs: int = 1, *, seed: int | None = None, **options: Any) -> None:
        envs = SBPMeasuredVectorEnv(num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **options)
        super().__init__(envs, seed)
