"""The scorer: one small network, shared by all configurations, as a MaskablePPO policy."""

from typing import Any

import numpy as np
import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from torch import Tensor, nn

from sbp_gym.agent.compiled import Layer, plain_layers
from sbp_gym.arrays import Floats
from sbp_gym.env.observers.occupancy import DEBT, RATE, share_slots, slot_count

_WIDTH, _SUMMARY = 32, 8
_LOGIT_SCALE = 3.0
_FEEDBACK = 1.0, 20.0, 200.0
"""Logits per unit of added contention, on the present overspend, the debt, and its cube.

Training may adjust the first two. It seldom sees a large debt, so the last is fixed. It applies to
positive debts only: exploration keeps the debt negative, and it would then force overfilling.
"""


class Scorer(nn.Module):
    """Scores each placement from its own features, weighed by a summary of the cluster.

    The summary pools the configurations' features by their shares of the servers, so it means the
    same at any r. The debt also acts directly on the placements that add contention, so that the
    budget is held at scales that training never saw.
    """

    features: Tensor

    def __init__(self, features: Floats) -> None:
        super().__init__()
        self.register_buffer("features", torch.tensor(features))
        inputs = features.shape[-1]
        last = nn.Linear(_WIDTH, _SUMMARY + 3)
        with torch.no_grad():
            for parameter in last.parameters():
                parameter.mul_(0.05)
        self.placement = nn.Sequential(
            nn.Linear(inputs, _WIDTH), nn.Tanh(), nn.Linear(_WIDTH, _WIDTH), nn.Tanh(), last
        )
        self.pooled = nn.Sequential(nn.Linear(inputs, _WIDTH), nn.Tanh())
        self.summary = nn.Sequential(nn.Linear(_WIDTH, _SUMMARY), nn.Tanh())

    def _head(self) -> Tensor:
        """(phases, configurations, weights on the summary, on 1, and on the feedback signals)."""
        prior = torch.tensor([0.0] * (_SUMMARY + 1) + list(_FEEDBACK))
        learned = nn.functional.pad(self.placement(self.features), (0, 1))
        return _LOGIT_SCALE * learned - self.features[..., :1] * prior

    def forward(self, observations: Tensor) -> Tensor:
        phases, size = self.features.shape[:2]
        shares = observations[:, share_slots(phases, size)]
        summary = self.summary(shares @ self.pooled(self.features).mean(dim=0))
        rate, debt = observations[:, RATE, None], observations[:, DEBT, None]
        signals = torch.cat([summary, torch.ones_like(debt), rate, debt, debt.relu() ** 3], dim=1)
        by_phase = (observations[:, :phases, None] * signals[:, None]).flatten(1)
        return by_phase @ self._head().transpose(1, 2).flatten(0, 1)

    @torch.no_grad()
    def export(self) -> tuple[list[Layer], Floats]:
        """The same function, as a layer on the observation and a head for each phase."""
        phases, size = self.features.shape[:2]
        (summary,) = plain_layers(self.summary) or []
        weights = np.zeros((slot_count(phases, size), _SUMMARY), np.float32)
        pooled = self.pooled(self.features).mean(dim=0).numpy()
        weights[share_slots(phases, size)] = pooled @ summary.weights
        return [summary._replace(weights=weights)], self._head().numpy()


class ScorerPolicy(MaskableActorCriticPolicy):
    """The scorer as the actor, beside an ordinary critic."""

    def __init__(self, *arguments: Any, features: Floats, **options: Any) -> None:
        options["net_arch"] = {"pi": [], "vf": [64, 64]}
        super().__init__(*arguments, **options)
        self.action_net = Scorer(features)
        self.optimizer = torch.optim.Adam(self.parameters(), **self.optimizer_kwargs)


def policy_class(network: str, features: Floats | None) -> tuple[Any, dict[str, Any]]:
    """The class for a recipe's network, and its arguments."""
    return (
        (MaskableActorCriticPolicy, {})
        if network == "mlp"
        else (ScorerPolicy, {"features": features})
    )
