from types import SimpleNamespace

import pytest

from sbp_gym.cli import main


@pytest.fixture
def cli(capsys):
    """Run the command in this process, and return its exit code and output."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return run
