"""Every released name, argument and flag still exists, and calls of it still mean the same."""

import json
from pathlib import Path

import pytest

from tests.released.surface import surface

RELEASES = sorted(Path(__file__).parent.glob("*.json"))
NEVER_BUILT_BY_USERS = {"ClusterView"}
CORRECTED_DEFAULTS = {("JRS", "start_up")}


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_the_released_surface_is_still_there(release):
    then, now = json.loads(release.read_text()), surface()
    assert sorted(then.keys() - now.keys()) == []
    for name, old in then.items():
        if old is None or name in NEVER_BUILT_BY_USERS:
            continue
        new = {parameter: (kind, default) for parameter, kind, default in now[name]}
        for position, (parameter, kind, default) in enumerate(old):
            assert new.pop(parameter)[0] == kind, (name, parameter)
            if kind == "POSITIONAL_OR_KEYWORD":
                assert now[name][position][0] == parameter, name
            if default is not None and (name, parameter) not in CORRECTED_DEFAULTS:
                assert [parameter, kind, default] in now[name], (name, parameter)
        required = [
            key for key, (kind, default) in new.items() if not default and "VAR" not in kind
        ]
        assert required == [], name
