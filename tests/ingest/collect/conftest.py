from collections import defaultdict

import pytest

from tests.ingest.collect.invented import add_clusters
from tests.ingest.collect.server import serving
from tests.ingest.collect.situations import add_situations
from tests.ingest.collect.workloads import add_workloads

MOST_SAMPLES = 2000
"""The most samples that the server loads for a query: so few that most collections are split."""


@pytest.fixture(autouse=True)
def _in_an_empty_folder_with_no_token(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SBP_GYM_PROMETHEUS_TOKEN", raising=False)


@pytest.fixture(scope="session")
def prometheus(tmp_path_factory):
    """The address of a real server that holds the invented clusters, under a path prefix."""
    lines = defaultdict(list)
    add_clusters(lines)
    add_situations(lines)
    add_workloads(lines)
    folder = tmp_path_factory.mktemp("prometheus")
    with serving(lines, folder, f"--query.max-samples={MOST_SAMPLES}") as address:
        yield address
