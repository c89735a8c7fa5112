"""The native vector env under Stable-Baselines3's contract."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv

from sbp_gym.env import SBPVectorEnv


class SB3VecEnv(VecEnv):
    """Takes SBPVectorEnv's arguments. Members reset in the step that truncates them."""

    def __init__(self, num_envs: int = 1, *arguments: Any, **options: Any) -> None:
        self.envs = SBPVectorEnv(
            num_envs, *arguments, **options, autoreset_mode=AutoresetMode.SAME_STEP
        )
        super().__init__(
            num_envs, self.envs.single_observation_space, self.envs.single_action_space
        )
        self._returns, self._lengths = np.zeros(num_envs), np.zeros(num_envs, int)

    def reset(self) -> Any:
        observations, _ = self.envs.reset(seed=self._seeds)
        self._reset_seeds()
        self._returns[:], self._lengths[:] = 0, 0
        return observations

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        observations, rewards, _, truncated, info = self.envs.step(self._actions)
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

    def close(self) -> None:
        self.envs.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.envs, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Members share their attributes, so this sets it for all."""
        setattr(self.envs, attr_name, value)

    def env_method(
        self, method_name: str, *arguments: Any, indices: Any = None, **options: Any
    ) -> list[Any]:
        """Call a method of the native env that has one result for each member."""
        results = getattr(self.envs, method_name)(*arguments, **options)
        return [results[member] for member in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
