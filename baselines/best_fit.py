"""Best-fit in plain Python: sbp-gym compare --policy baselines.best_fit:BestFit"""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass
class BestFit:
    """Join the fullest server that the job fits, or else open one."""

    limit: float = 1.0
    """A job fits if it leaves each resource's load within this share of capacity."""

    def __call__(self, observation: object, info: dict[str, Any]) -> int:
        table = info["cluster"].configurations
        candidates = np.flatnonzero(info["action_mask"])[1:]
        load_after = table.load[table.add[candidates, info["phase"]]]
        fitting = candidates[load_after.max(axis=1) <= self.limit * (1 + 1e-9)]
        if len(fitting) == 0:
            return 0
        return int(fitting[table.load[fitting].mean(axis=1).round(9).argmax()])
