"""The CPU time of a first run, against another revision's: python -m experiments.first_run REVISION

Each command starts with an empty cache of kernels. The two revisions run in alternation, and the
median ratio is reported, since machines are noisy. It needs git, and a checkout with its history.
"""

import argparse
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
RECORD = "record generated --out usage.csv --horizon 30"
COMMANDS = "compare", "replay usage.csv --capacity cpu=32"


def cpu_seconds(source: Path, command: str, folder: Path) -> float:
    """Run the package that lies in ``source``, in ``folder``."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as cache:
        subprocess.run(
            [sys.executable, "-m", "sbp_gym", *command.split()],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": cache},
            capture_output=True,
            check=True,
        )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def check_out(revision: str, folder: Path) -> Path:
    archive = folder / "peer.tar"
    subprocess.run(["git", "archive", "-o", archive, revision, "sbp_gym"], cwd=ROOT, check=True)
    shutil.unpack_archive(archive, folder / "peer")
    return folder / "peer"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print(f"| command | CPU seconds | at {options.revision} | ratio |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        peer = check_out(options.revision, folder)
        cpu_seconds(ROOT, RECORD, folder)
        for command in COMMANDS:
            pairs = [
                (cpu_seconds(ROOT, command, folder), cpu_seconds(peer, command, folder))
                for _ in range(options.repeats)
            ]
            ours, theirs = map(statistics.median, zip(*pairs, strict=True))
            ratio = statistics.median(first / second for first, second in pairs)
            print(f"| `{command}` | {ours:.0f} | {theirs:.0f} | {ratio:.2f} |", flush=True)


if __name__ == "__main__":
    main()
