"""Servers at equal contention on real traces: python -m experiments.real_traces FOLDER [--refit]

FOLDER holds the traces under the names below. Each is fitted on its first half and replayed on its
second. With --refit, the built-in scenarios are written afresh.
"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import sbp_gym


class Source(NamedTuple):
    capacity: dict[str, float]
    lifetime: float | None
    credit: str


HOURS = 3600
SOURCES = {
    "surf-week": Source({"cpu": 4 * 33_600}, None, "SURF, published by AtLarge"),
    "bitbrains": Source({"cpu": 46_800, "memory": 64 * 2**20}, 24 * HOURS, "Bitbrains, GWA-T-12"),
    "google-2011": Source({"cpu": 200, "memory": 200}, 4 * HOURS, "Google, summed by HiPro-IT"),
    "planetlab": Source({"cpu": 200}, 4 * HOURS, "PlanetLab CoMon, from Beloglazov and Buyya"),
}
WARMUPS, PAIRS = (0, 4, 24), ((50, 1), (95, 2))
# Each family gets the best of its variants, every one calibrated to the budget.
FAMILIES = {
    "index": ["index"],
    "best-fit-tuned": ["best-fit-tuned"],
    "first-fit": ["first-fit"],
    "grand": ["grand:c=1", "grand:c=0"],
    "sum-of-squares": ["sum-of-squares"],
    "limit-fraction": ["limit-fraction"],
    "percentile": [f"percentile:p={p},warmup={w}" for p in (50, 75, 95) for w in WARMUPS],
    "n-sigma": [f"n-sigma:n={n},warmup={w}" for n in (0, 1, 2, 3) for w in WARMUPS],
    "max-predictor": [f"max-predictor:p={p},n={n},warmup={w}" for p, n in PAIRS for w in WARMUPS],
    "reserve": ["reserve"],
    "jrs": ["jrs"],
}


def halves(folder: Path, name: str) -> tuple[sbp_gym.Trace, sbp_gym.Trace]:
    trace = replace(sbp_gym.read_trace(folder / name, list(SOURCES[name].capacity)), name=name)
    return trace.window(0, 0.5), trace.window(0.5, 1)


def main() -> None:
    columns: dict[str, dict[str, str]] = {}
    for name, source in SOURCES.items():
        first, second = halves(Path(sys.argv[1]), name)
        fit = sbp_gym.fit_trace(first, source.capacity, 3, lifetime=source.lifetime)
        if "--refit" in sys.argv:
            path = Path(sbp_gym.__file__).parent / "scenario" / "builtin" / f"{name}.toml"
            fit.save(path)
            path.write_text(f"# Fitted to a trace by {source.credit}.\n{path.read_text()}")
        column = columns[name] = {}
        for family, variants in FAMILIES.items():
            best = sbp_gym.replay(
                second, fit.scenario, variants, calibrate=True, lifetime=source.lifetime, seed=1
            )[0]
            spent = best.cost / (best.budget or 1)
            column[family] = (
                f"{best.servers:.2f}"
                + " (oracle)" * best.oracle
                + f" ({spent:.2f})" * (abs(spent - 1) > 0.05)
            )
        column["load bound"] = f"{best.load_bound:.2f}"
        column["LP prediction"] = f"{best.predicted_servers:.2f}"
    print("| servers |", " | ".join(columns), "|\n|---|" + "--:|" * len(columns))
    for row in column:
        print(f"| {row} |", " | ".join(one[row] for one in columns.values()), "|")


if __name__ == "__main__":
    main()
