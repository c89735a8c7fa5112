"""A policy class for MaskablePPO that scores every candidate server with one shared network."""

from collections.abc import Sequence
from typing import Any, NoReturn

import torch
from gymnasium.spaces import Space
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from sbp_gym.agent.spaces import measured_spaces_with
from sbp_gym.env.measured import candidates
from sbp_gym.support.errors import InputError, check_integer

_LAST_LAYER_GAIN = 0.01
"""The scale of the last layers' first weights. It is small, so that all actions start out about
equally likely, as in Stable-Baselines3's own policies."""
_NEEDS_MASKABLE_PPO = (
    "SB3CandidatePolicy needs the mask of actions, so use it with MaskablePPO: "
    "from sb3_contrib import MaskablePPO"
)


def _slots_of_candidate(slots: Sequence[str], action: int) -> list[int]:
    """The indices in an observation of the slots that describe this action's candidate server."""
    return [place for place, name in enumerate(slots) if name.startswith(f"candidate{action}.")]


class _SharedScorer(nn.Module):
    """The network that maps observations to each action's logit, and to the critic's features."""

    def __init__(self, slots: Sequence[str], width: int) -> None:
        super().__init__()
        self.shared_slots = torch.tensor(
            [place for place, name in enumerate(slots) if not name.startswith("candidate")]
        )
        self.own_slots = torch.tensor(
            [_slots_of_candidate(slots, action) for action in range(1, candidates.ACTIONS)]
        )
        shared, own = len(self.shared_slots), self.own_slots.shape[1]
        self.from_shared = nn.Linear(shared, width)
        self.from_own = nn.Linear(own, width, bias=False)
        self.hidden = nn.Sequential(nn.ReLU(), nn.Linear(width, width), nn.ReLU())
        self.score = nn.Linear(width, 1)
        self.opening = nn.Sequential(nn.Linear(shared, width), nn.ReLU(), nn.Linear(width, 1))
        self.value = nn.Sequential(
            nn.Linear(len(slots), width), nn.Tanh(), nn.Linear(width, width), nn.Tanh()
        )
        self.latent_dim_pi, self.latent_dim_vf = candidates.ACTIONS, width

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)

    def forward_actor(self, observations: Tensor) -> Tensor:
        shared, own = observations[:, self.shared_slots], observations[:, self.own_slots]
        joined = self.from_own(own) + self.from_shared(shared)[:, None]
        joining = self.score(self.hidden(joined))[..., 0]
        return torch.cat([self.opening(shared), joining], dim=1)

    def forward_critic(self, observations: Tensor) -> Tensor:
        features: Tensor = self.value(observations)
        return features


class SB3CandidatePolicy(MaskableActorCriticPolicy):
    """A policy class for MaskablePPO on either measured env, which treats all candidates alike.

    One network scores each candidate, from its own slots and those of the job and the cluster.
    So what it learns of one candidate holds for all. Another network scores opening a server.
    It is for the envs' default actions. With ``actions="candidates"``, use "MlpPolicy".

    Args:
        width: the number of units in each hidden layer. Give it in ``policy_kwargs``.

    The other arguments are those that MaskablePPO gives any policy class.

    Examples:
        >>> import sbp_gym
        >>> from sb3_contrib import MaskablePPO
        >>> envs = sbp_gym.SB3MeasuredVecEnv(2, version=1, horizon=5)
        >>> model = MaskablePPO(sbp_gym.SB3CandidatePolicy, envs, n_steps=32).learn(64)
    """

    def __init__(
        self, observation_space: Space[Any], *arguments: Any, width: int = 32, **options: Any
    ) -> None:
        if "use_sde" in options:  # PPO, A2C and RecurrentPPO pass this, and MaskablePPO does not.
            raise InputError(_NEEDS_MASKABLE_PPO)
        spaces = measured_spaces_with(observation_space.shape)
        if spaces is None:
            raise InputError(
                "SB3CandidatePolicy needs the plain observations of a measured env, with no "
                f"mask_in_observation and no stacking, not {observation_space}. With "
                'actions="candidates", use "MlpPolicy"'
            )
        self._slots = spaces.slot_names
        self._width = check_integer("width", width, least=1)
        super().__init__(observation_space, *arguments, **options)

    @property
    def q_net(self) -> NoReturn:
        """Raises InputError. DQN asks a policy for this, and cannot train one of this class."""
        raise InputError(_NEEDS_MASKABLE_PPO)

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = _SharedScorer(self._slots, self._width)  # type: ignore[assignment]

    def _build(self, lr_schedule: Schedule) -> None:
        """Build SB3's layers, and then drop its action layer, since the scorer gives the logits.

        The optimiser keeps that unused layer's weights.
        """
        super()._build(lr_schedule)
        self.action_net = nn.Identity()
        scorer: Any = self.mlp_extractor
        for layer in (scorer.score, scorer.opening[-1]):
            self.init_weights(layer, _LAST_LAYER_GAIN)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return {**super()._get_constructor_parameters(), "width": self._width}
