"""Checks the arrays that ``train`` saves, and converts them to a compiled policy, without torch.

The arrays are named as in the ``state_dict`` of the torch policies in ``network``.
"""

from collections.abc import Mapping

import numpy as np

from sbp_gym.agent.compiled import NetworkPolicy, head_of
from sbp_gym.agent.features import CONTENTION, REGRET
from sbp_gym.agent.recipe import Recipe
from sbp_gym.env.time_varying.occupancy import share_slots, slot_count, time_slots
from sbp_gym.scenario import Scenario
from sbp_gym.support.arrays import Array, Floats
from sbp_gym.support.layers import Layer

Weights = Mapping[str, Array]

WIDTH, SUMMARY = 32, 8
"""The number of units in each of the scorer's hidden layers, and in its summary of the cluster."""
PLAIN_WIDTH = 64
"""The number of units in each hidden layer of the critic, and of the "mlp" actor."""
LOGIT_SCALE = 3.0
"""The factor from the scorer's learned outputs to logits."""
FEEDBACK = 1.0, 20.0, 200.0
"""How far a placement's logit falls for each unit of its feature CONTENTION, times each of three
signals: the present overspend, the debt, and the cube of the debt.

Training may adjust the first two. It seldom sees a large debt, so the last is fixed. It applies to
positive debts only: exploration keeps the debt negative, and it would then force overfilling."""
STAYING = 6.0, 60.0
"""The fixed part of the bonus on the logit that declines a proposed move: a constant, and a weight
on the debt of the moves. Training adds to the constant."""
GAINS = "large_cluster_gains"
"""The name of an optional array of three weights, whose effect on a scorer grows with the cluster.
They penalise a placement's regret, its contention times the present overspend, and its contention
times the debt."""
_LARGEST = 1e9
"""The size from which a saved weight is refused, so that float32 sums cannot overflow."""


def check_weights(weights: Weights, shapes: Mapping[str, tuple[int, ...]]) -> None:
    """Raise ValueError unless the arrays have just these names and shapes, and a usable type."""
    for name, array in weights.items():
        if array.dtype != np.float32 or not array.size or not np.abs(array).max() < _LARGEST:
            raise ValueError(f"{name} must hold float32 numbers below 1e9")
    for name in shapes.keys() | weights.keys():
        if name not in weights or name not in shapes:
            raise ValueError(f"{name} is {'missing' if name in shapes else 'unknown'}")
        if weights[name].shape != shapes[name]:
            raise ValueError(f"{name} has the shape {weights[name].shape}, not {shapes[name]}")


def shapes_for(weights: Weights, recipe: Recipe, scenario: Scenario) -> dict[str, tuple[int, ...]]:
    """The shape that each saved array must have, by name, for this recipe and scenario."""
    phases, actions = len(scenario.phases), len(scenario.configurations)
    slots = slot_count(scenario)
    shapes: dict[str, tuple[int, ...]] = {}

    def add(name: str, inputs: int, outputs: int) -> None:
        shapes[f"{name}.weight"], shapes[f"{name}.bias"] = (outputs, inputs), (outputs,)

    for part in ("value_net", "policy_net") if recipe.network == "mlp" else ("value_net",):
        add(f"mlp_extractor.{part}.0", slots, PLAIN_WIDTH)
        add(f"mlp_extractor.{part}.2", PLAIN_WIDTH, PLAIN_WIDTH)
    add("value_net", PLAIN_WIDTH, 1)
    if recipe.network == "mlp":
        add("action_net", PLAIN_WIDTH, actions)
        return shapes
    given = weights.get("action_net.features", np.zeros(0))
    # The number of features is taken from the file. There must be enough to index REGRET.
    features = max(given.shape[-1] if given.ndim else 0, -REGRET)
    shapes["action_net.features"] = phases, actions, features
    add("action_net.placement.0", features, WIDTH)
    add("action_net.placement.2", WIDTH, WIDTH)
    add("action_net.placement.4", WIDTH, SUMMARY + len(FEEDBACK))
    add("action_net.pooled.0", features, WIDTH)
    add("action_net.summary.0", WIDTH, SUMMARY)
    if scenario.period:
        add("action_net.time", 2, SUMMARY)
    if scenario.move_budget:
        add("action_net.staying.0", features, WIDTH)
        add("action_net.staying.2", WIDTH, 1)
    if GAINS in weights and recipe.lp_features:
        shapes[GAINS] = (3,)
    return shapes


def policy_of(name: str, weights: Weights, recipe: Recipe, scenario: Scenario) -> NetworkPolicy:
    """Build a compiled policy from the arrays of a network that was trained with this recipe."""
    staying = None
    if recipe.network == "scorer":
        layers, head = scorer_layers(weights, slot_count(scenario))
        staying = _staying(weights) if scenario.move_budget else None
    else:
        layers = [_layer(weights, f"mlp_extractor.policy_net.{number}") for number in (0, 2)]
        head = head_of(_layer(weights, "action_net", "Identity"))
    return NetworkPolicy(name, layers, head, recipe.masks, scenario, staying=staying)


def scorer_layers(weights: Weights, slots: int) -> tuple[list[Layer], Floats]:
    """Reduce the scorer to one layer on the observation, and a head for each phase.

    The placements' features never change, so all that depends only on them is computed here, once.
    The head has the shape (phases, actions, features), as in ``compiled.Network``.
    """
    features = weights["action_net.features"]
    learned = features
    for number, activation in ((0, "Tanh"), (2, "Tanh"), (4, "Identity")):
        learned = _layer(weights, f"action_net.placement.{number}", activation)(learned)
    contention = features[..., CONTENTION, None]
    prior = np.array([0.0] * (SUMMARY + 1) + list(FEEDBACK), np.float32)
    head = LOGIT_SCALE * np.pad(learned, ((0, 0), (0, 0), (0, 1))) - contention * prior
    on_size = np.concatenate([features[..., REGRET, None], contention, contention], axis=-1)
    head = np.concatenate([head, -on_size * weights.get(GAINS, 0.0)], axis=-1)

    summary = _layer(weights, "action_net.summary.0")
    pooled = _layer(weights, "action_net.pooled.0")(features).mean(axis=0)
    # Pooling is linear in the shares of the servers, so it folds into the summary's layer.
    on_slots = np.zeros((slots, SUMMARY), np.float32)
    on_slots[share_slots(*features.shape[:2])] = pooled @ summary.weights
    if "action_net.time.weight" in weights:
        time = _layer(weights, "action_net.time")
        on_slots[time_slots(*features.shape[:2])] = time.weights
        summary = summary._replace(bias=summary.bias + time.bias)
    return [summary._replace(weights=on_slots)], head


def _staying(weights: Weights) -> Floats:
    """(phases, actions, 2) the weights on 1 and on the debt of moves, for declining a move."""
    hidden = _layer(weights, "action_net.staying.0")(weights["action_net.features"])
    learned = LOGIT_SCALE * _layer(weights, "action_net.staying.2", "Identity")(hidden)
    return np.pad(learned, ((0, 0), (0, 0), (0, 1))) + np.array(STAYING, np.float32)


def _layer(weights: Weights, name: str, activation: str = "Tanh") -> Layer:
    """The Layer that is saved under this name. Torch stores weights as (outputs, inputs)."""
    return Layer(weights[f"{name}.weight"].T, weights[f"{name}.bias"], activation)
