"""No change of structure may change a seeded result."""

import json

import pytest

from tests.seeded.runs import RECORDED, RUNS


@pytest.mark.parametrize("name", RUNS)
def test_a_seeded_run_gives_what_was_recorded(name):
    """The tolerance is for other machines' linear algebra. One other decision would exceed it."""
    result, recorded = RUNS[name](), json.loads(RECORDED.read_text())[name]
    if not isinstance(result, dict):
        result, recorded = {name: result}, {name: recorded}
    assert result == {key: pytest.approx(row, rel=1e-9) for key, row in recorded.items()}
