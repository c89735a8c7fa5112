from types import SimpleNamespace

import pytest

from sbp_gym.cli import main


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        quick = item.get_closest_marker("long_except")
        if quick and item.callspec.id not in quick.args:
            item.add_marker("long")


@pytest.fixture
def cli(capsys):
    """Run the command in this process, and return its exit code and output."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return run
