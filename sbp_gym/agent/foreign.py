"""Turns a network from any framework into a policy: a torch module, or an ONNX file.

The network maps an observation to a score for each action, and the policy takes the best action
that is possible. The length of the network's input says which environment it is for. A network of
plain layers (linear, tanh and ReLU) is compiled, once the compiled layers have been seen to give
its own scores. Any other is called from Python, one decision at a time.
"""

import copy
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sbp_gym.agent.compiled import NetworkPolicy, head_of
from sbp_gym.agent.spaces import MisfitError, Spaces, possible_spaces, spaces_for
from sbp_gym.agent.torch_layers import traced_layers
from sbp_gym.env.single import Info
from sbp_gym.scenario import Scenario
from sbp_gym.support.arrays import Floats
from sbp_gym.support.errors import InputError, has_extra, require_extra
from sbp_gym.support.files import PathLike, blame, check_path
from sbp_gym.support.layers import Layer, forward

if TYPE_CHECKING:
    from torch import nn

Scores = Callable[[Floats], Floats]
"""A function from one observation, (slots,), to the score of each action, (actions,)."""
_CHECKED_OBSERVATIONS = 20
"""On how many random observations two forms of a network are compared."""
_ROUNDING = 1e-3
"""How far two forms of a network may differ and still agree, as a share of the largest score."""


class Greedy:
    """A Python policy that takes the possible action to which a network gives the highest score."""

    def __init__(self, name: str, scores: Scores, spaces: Spaces) -> None:
        self.name = name
        self.env_id = spaces.env_id
        self.actions = spaces.form
        self.steady = spaces.steady
        self.moves = True
        self._scores = scores

    def __call__(self, observation: Floats, info: Info) -> int:
        (possible,) = info["action_mask"].nonzero()
        scores = self._scores(observation)[possible]
        best = scores.argmax()
        if np.isnan(scores[best]):  # If any score is NaN, argmax picks it.
            raise InputError(f"{self.name} gave a score that is not a number")
        return int(possible[best])


def is_onnx_file(policy: object) -> bool:
    return isinstance(policy, str | Path) and str(policy).lower().endswith(".onnx")


def onnx_policy(path: PathLike, scenario: Scenario | None) -> NetworkPolicy | Greedy:
    """Load an ONNX file as a policy, which is compiled if the network has only plain layers."""
    require_extra("onnx")
    from sbp_gym.agent import onnx_files

    with blame(path):
        model = onnx_files.read_model(check_path("a network", path))
        session = onnx_files.Session(model)
    name = str(path)
    spaces = _spaces_of(name, session, session.slots, scenario)
    compiled = _compiled(name, onnx_files.plain_layers(model), session, spaces)
    return compiled or Greedy(name, session, spaces)


def module_policy(module: "nn.Module", scenario: Scenario | None) -> NetworkPolicy | Greedy:
    """Turn a torch module into a policy, which is compiled if the module has only plain layers.

    The module itself is left as it is. A copy is run, on the CPU and in evaluation mode.
    """
    import torch

    name = type(module).__name__
    try:
        module = copy.deepcopy(module).cpu().float().eval()
    except Exception as error:  # Its attributes may be anything.
        raise MisfitError(f"{name} cannot be copied: {error!r}") from None

    def eager(observation: Floats) -> Floats:
        with torch.no_grad():
            output = module(torch.from_numpy(observation)[None])
        first = output[0] if isinstance(output, tuple | list) else output
        return np.asarray(first.numpy().ravel())

    layers = traced_layers(module)
    spaces = _spaces_of(name, eager, len(layers[0].weights) if layers else None, scenario)
    if compiled := _compiled(name, layers, eager, spaces):
        return compiled
    # An export may reveal plain layers that tracing missed. If not, ONNX Runtime runs it.
    if has_extra("onnx"):
        from sbp_gym.agent import onnx_files

        if model := onnx_files.exported(module, spaces.slots):
            session = onnx_files.Session(model)
            if _agree(session, eager, spaces):
                layers = onnx_files.plain_layers(model)
                return _compiled(name, layers, eager, spaces) or Greedy(name, session, spaces)
    return Greedy(name, eager, spaces)


def _spaces_of(name: str, scores: Scores, slots: int | None, scenario: Scenario | None) -> Spaces:
    """Find the environment that a network is for, by running it on an observation of zeros.

    ``slots`` is the length of its input. If that is None, each environment's length is tried.
    """
    lengths = [slots] if slots else [spaces.slots for spaces in possible_spaces(scenario)]
    failures = []
    for length in lengths:
        try:
            actions = len(scores(np.zeros(length, np.float32)))
        except Exception as error:  # The network's own code runs here.
            failures.append(" ".join(str(error).split())[:200])
        else:
            return spaces_for(name, length, actions, scenario)
    raise MisfitError(
        f"{name} must map a batch of observations to a score for each action, but on one of "
        f"{' or '.join(map(str, lengths))} slots it failed: {failures[0]}"
    )


def _compiled(
    name: str, layers: list[Layer] | None, scores: Scores, spaces: Spaces
) -> NetworkPolicy | None:
    """Build a compiled policy from ``layers``; or return None unless they reproduce ``scores``."""
    if not layers:
        return None
    widths = [spaces.slots, *(len(layer.bias) for layer in layers)]
    if [len(layer.weights) for layer in layers] + [spaces.actions] != widths:
        return None
    given = layers
    if not _agree(lambda observation: forward(given, observation)[-1], scores, spaces):
        return None
    # The head must be linear, so a final activation gets an identity layer after it.
    if layers[-1].activation != "Identity":
        layers = [*layers, Layer(np.eye(spaces.actions), np.zeros(spaces.actions), "Identity")]
    return NetworkPolicy(name, layers[:-1], head_of(layers[-1]), measured=spaces.is_measured)


def _agree(one: Scores, other: Scores, spaces: Spaces) -> bool:
    """Whether two networks give the same scores on some random observations, up to rounding."""
    rng = np.random.default_rng(0)
    for observation in rng.random((_CHECKED_OBSERVATIONS, spaces.slots), np.float32):
        ours, theirs = one(observation), other(observation)
        if not np.abs(ours - theirs).max() <= _ROUNDING * np.abs(theirs).max():
            return False
    return True
