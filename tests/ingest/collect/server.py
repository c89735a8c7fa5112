"""Starting a real Prometheus on 127.0.0.1, with invented samples in it."""

import os
import re
import shutil
import subprocess
from contextlib import contextmanager

import pytest


@contextmanager
def serving(lines, folder, *flags):
    """Yield the address, with a path prefix, of a server that holds what ``Samples`` put in lines.

    Its files go in ``folder``, and ``flags`` are more of its options.
    """
    is_installed = shutil.which("prometheus") and shutil.which("promtool")
    if not (is_installed or os.environ.get("SBP_GYM_NEEDS_EVERYTHING")):
        pytest.skip("Prometheus is not installed")
    text = "".join(f"{line}\n" for family in lines.values() for line in family) + "# EOF\n"
    (folder / "samples").write_text(text, encoding="utf-8")
    (folder / "nothing-to-scrape.yml").touch()
    load = ["promtool", "tsdb", "create-blocks-from", "openmetrics", "samples", "data"]
    subprocess.run([*load, "--max-block-duration=999h"], cwd=folder, check=True)
    command = [
        "prometheus",
        "--config.file=nothing-to-scrape.yml",
        "--storage.tsdb.path=data",
        "--storage.tsdb.retention.time=100y",
        "--web.listen-address=127.0.0.1:0",
        "--web.route-prefix=/monitor",
        *flags,
    ]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as server:
        try:
            yield f"http://{_address_once_ready(server.stderr)}/monitor"
        finally:
            server.kill()


def _address_once_ready(lines):
    log = ""
    for line in lines:
        log += line
        address = re.search(r'Listening on" .*address=(127\.0\.0\.1:\d+)', log)
        if address and "Server is ready" in log:
            return address[1]
    pytest.fail(f"Prometheus did not start:\n{log}")
