"""The option ``actions``, which chooses between two forms of an environment.

With "all", an action names any placement that the env can show, and a mask says which are possible.
With "candidates", the env estimates what each placement would cost, and lists the few cheapest in
order. An action picks one of those *candidates*. Every action is then valid, and the spaces are
small and the same for every workload.

This module holds what that form means in every environment.
"""

from difflib import get_close_matches

import numpy as np

from sbp_gym.support.arrays import Floats
from sbp_gym.support.errors import check_choice
from sbp_gym.support.jit import inlined

ALL, CANDIDATES = "all", "candidates"
"""The values of the option ``actions``. The first is the default."""
CANDIDATE_COUNT = 6
"""The number of actions with "candidates". Where there are fewer placements to list, the actions
that are left over repeat the first."""
ESTIMATE = "estimate"
"""The name of the reward that ``candidate_reward`` gives, which is the default with "candidates".
"""
_MOSTLY = 0.5
"""The share of masked actions above which a policy seems to know nothing of masks."""
_LARGEST_REWARD = 10.0
"""The limit on a reward's size. One rare, huge cost would otherwise swamp a batch of training."""


def check_actions(actions: object) -> str:
    """Return the value of the option ``actions``, or raise InputError if it is not one of ours."""
    return check_choice("actions", actions, [ALL, CANDIDATES])


def actions_named_by(policy: object) -> str:
    """The form of env that a Python policy asks for by its attribute ``actions``; by default ALL.

    A policy may use that name for something else, such as a log of the actions that it has taken.
    So only the word CANDIDATES counts, and a misspelling of it is an error.
    """
    actions = getattr(policy, "actions", ALL)
    is_meant = isinstance(actions, str) and get_close_matches(actions.lower(), [CANDIDATES])
    return check_actions(actions) if is_meant else ALL


@inlined
def candidate_reward(cost: Floats | float, centre: Floats | float, unit: float) -> Floats:
    """The rewards for choosing candidates with these estimated costs. Each is paid at once.

    RL libraries' default settings expect rewards near zero, and of order 0.1 to 1. So a cost of
    ``centre`` earns 0, and each ``unit`` of cost above that earns −1.
    """
    return np.minimum(np.maximum((centre - cost) / unit, -_LARGEST_REWARD), _LARGEST_REWARD)


def advice_on_masks(masked: float) -> str:
    """A sentence, after a space, for a policy that had this share of its actions masked.

    It is empty unless that is most of them.
    """
    if masked <= _MOSTLY:
        return ""
    return (
        f' For an algorithm that takes no masks, give actions="{CANDIDATES}" to SBPTimeVarying-v0 '
        "or SBPMeasured-v1. Every action is then valid. Or use an algorithm that takes masks, "
        "such as MaskablePPO."
    )
