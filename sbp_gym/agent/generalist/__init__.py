"""The network of an agent that plays every scenario, and the shipped one, ``generalist``.

It plays ``SBPTimeVarying-v0`` with ``actions="candidates"``. One small network gives each candidate
a logit, from that candidate's own slots and those that all share. So it does not matter to the
agent where in the list a candidate stands. ``sbp_gym.training.evolution`` trains it.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

from sbp_gym.agent.compiled import NetworkPolicy, head_of
from sbp_gym.env.actions import CANDIDATE_COUNT
from sbp_gym.env.time_varying.candidates import CANDIDATE_SLOTS, SHARED_SLOTS
from sbp_gym.support.arrays import Floats
from sbp_gym.support.layers import Layer

NAME = "generalist"
SHIPPED = Path(__file__).parent
"""The folder of the agent that comes with the package."""
UNITS = 8
"""The number of hidden units. For all the candidates together, they fill one compiled block."""
SHAPES = {
    "on_shared": (len(SHARED_SLOTS), UNITS),
    "on_candidate": (len(CANDIDATE_SLOTS), UNITS),
    "bias": (UNITS,),
    "output": (UNITS,),
}
"""The name and the shape of each of the network's arrays."""


def generalist_policy(name: str, weights: Mapping[str, Floats]) -> NetworkPolicy:
    """Build a compiled policy from the network's arrays, with a copy of it for each candidate."""
    on_shared = np.tile(weights["on_shared"], CANDIDATE_COUNT)
    on_candidates = block_diag(*[weights["on_candidate"]] * CANDIDATE_COUNT)
    biases = np.tile(weights["bias"], CANDIDATE_COUNT)
    hidden = Layer(np.vstack([on_shared, on_candidates]), biases, "ReLU")
    outputs = block_diag(*[weights["output"][:, None]] * CANDIDATE_COUNT)
    last = Layer(outputs, np.zeros(CANDIDATE_COUNT), "Identity")
    return NetworkPolicy(name, [hidden], head_of(last))
