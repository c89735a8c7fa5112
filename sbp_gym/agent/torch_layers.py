"""Extracts plain layers (linear, tanh and ReLU) from torch modules and SB3 policies."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from sbp_gym.agent.compiled import head_of
from sbp_gym.agent.weights import scorer_layers
from sbp_gym.support.arrays import Floats
from sbp_gym.support.layers import ACTIVATIONS, Layer, activated

if TYPE_CHECKING:
    from torch import nn

_NO_EFFECT = "Identity", "Flatten", "Dropout"
"""The torch modules that leave a batch of flat observations as it is, outside training."""
_FUNCTIONS = {"tanh": "Tanh", "relu": "ReLU"}


def has_hooks(module: "nn.Module") -> bool:
    """Whether this module has forward hooks, which can change its input or its output."""
    return any(vars(module)[kind] for kind in ("_forward_hooks", "_forward_pre_hooks"))


def plain_layers(steps: Iterable["nn.Module | str"]) -> list[Layer] | None:
    """Convert a sequence of torch modules, or names of activations, to Layers.

    Return None if any step that has an effect is not Linear, Tanh or ReLU.
    """
    layers: list[Layer] | None = []
    for step in steps:
        kind = step if isinstance(step, str) else type(step).__name__
        if layers is None or kind in _NO_EFFECT:
            continue
        if kind == "Linear":
            linear = cast("nn.Linear", step)
            weights = linear.weight.detach().cpu().float().numpy().T.copy()
            bias = np.zeros(weights.shape[1], np.float32)
            if linear.bias is not None:
                bias[:] = linear.bias.detach().cpu().float().numpy()
            layers.append(Layer(weights, bias, "Identity"))
        else:
            layers = activated(layers, kind) if kind in ACTIVATIONS else None
    return layers


def traced_layers(module: "nn.Module") -> list[Layer] | None:
    """Trace a module's ``forward`` into Layers; or None unless it is a chain of plain ones."""
    from torch import fx, nn

    if any(map(has_hooks, module.modules())):
        return None
    try:
        traced = fx.symbolic_trace(nn.Sequential(module))
    except Exception:  # Code that branches on its input can raise anything here.
        return None
    steps: list[nn.Module | str] = []
    first, *inner, last = traced.graph.nodes
    for previous, node in zip([first, *inner], [*inner, last], strict=True):
        if node.args != (previous,) or any(node.kwargs.values()):
            return None
        if node.op == "call_module":
            steps.append(traced.get_submodule(node.target))
        elif node is not last:
            steps.append(_FUNCTIONS.get(getattr(node.target, "__name__", node.target), "unknown"))
    return plain_layers(steps)


def sb3_layers(network: Any) -> tuple[list[Layer], Floats] | None:
    """The hidden layers and the head of an SB3 policy's actor, or None if we cannot read it."""
    kind = type(network).__name__
    if kind == "ScorerPolicy":
        weights = {name: value.numpy() for name, value in network.state_dict().items()}
        return scorer_layers(weights, network.observation_space.shape[0])
    if kind == "DQNPolicy":
        extractor, modules = network.q_net.features_extractor, list(network.q_net.q_net)
    elif kind in ("ActorCriticPolicy", "MaskableActorCriticPolicy"):
        extractor = network.pi_features_extractor
        if not hasattr(network.mlp_extractor, "policy_net"):
            return None
        modules = [*network.mlp_extractor.policy_net, network.action_net]
    else:
        return None
    layers = plain_layers(modules)
    if type(extractor).__name__ != "FlattenExtractor" or not layers:
        return None
    return layers[:-1], head_of(layers[-1])
