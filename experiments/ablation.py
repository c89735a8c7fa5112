"""What each part of the default recipe buys: python -m experiments.ablation [--quick]"""

import sys
import tempfile
from pathlib import Path

import sbp_gym

QUICK = "--quick" in sys.argv
VARIANTS = {
    "default": "",
    "plain Lagrangian reward": 'reward = "lagrangian"',
    "no masks": "masks = false",
    "nothing from the LP": 'reward = "servers"\nlp_features = false',
    "plain 64×64 network": 'network = "mlp"',
}


def main() -> None:
    print("| recipe | score (cost / budget), by seed |\n|---|---|")
    for name, settings in VARIANTS.items():
        cells = []
        for seed in range(1 if QUICK else 3):
            with tempfile.TemporaryDirectory() as folder:
                recipe = Path(folder, "recipe.toml")
                recipe.write_text(
                    f"{settings}\nsteps = {8192 if QUICK else 300_000}\ncheckpoints = 5"
                )
                agent = sbp_gym.train_agent(
                    "bursty", Path(folder, "run"), seed=seed, recipe=recipe, progress=False
                )
            result = sbp_gym.evaluate(agent, horizon=50 if QUICK else 2000, progress=False)
            cells.append(f"{result.score:.3f} ({result.cost / (result.budget or 1):.2f})")
        print(f"| {name} | {', '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
