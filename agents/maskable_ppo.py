"""Plain MaskablePPO, to copy and change: python agents/maskable_ppo.py

Nothing here holds the agent to the budget. `sbp-gym train` does that.
"""

from dataclasses import dataclass

from sb3_contrib import MaskablePPO

import sbp_gym


@dataclass
class Settings:
    scenario: str = "bursty"
    r: float = 100
    steps: int = 300_000
    seed: int = 0


def main(settings: Settings) -> None:
    envs = sbp_gym.SB3VecEnv(64, settings.scenario, settings.r)
    # Large batches and few epochs train several times faster than SB3's defaults.
    model = MaskablePPO(
        "MlpPolicy", envs, 1e-3, n_steps=128, batch_size=1024, n_epochs=4, seed=settings.seed
    )
    model.learn(settings.steps)
    print(sbp_gym.compare([model, "best-fit-tuned", "index"], settings.scenario, settings.r))


if __name__ == "__main__":
    main(Settings())
