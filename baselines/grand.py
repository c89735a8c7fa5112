"""GRAND(aZ) in plain Python: sbp-gym compare --policy baselines.grand:Grand"""

import math
import random
from dataclasses import dataclass
from typing import Any


@dataclass
class Grand:
    """Choose uniformly among the servers that the job fits and a few empty ones."""

    a: float = 0.01
    """Empty servers on offer, per job present."""
    seed: int = 0

    def reset(self, env: object) -> None:
        self.rng = random.Random(self.seed)

    def __call__(self, observation: object, info: dict[str, Any]) -> int:
        cluster = info["cluster"]
        table = cluster.configurations
        fits = table.load[table.add[:, info["phase"]]].max(axis=1) <= 1 + 1e-9
        servers = cluster.counts * (fits & (info["action_mask"] == 1))
        servers[0] = math.ceil(self.a * cluster.num_jobs - 1e-9)
        if not servers.any():
            return 0
        return self.rng.choices(range(len(servers)), servers.tolist())[0]
