"""Fixtures for all tests, and the rules for the marks that choose which cases run."""

import gc
import os
import shutil
from types import SimpleNamespace

import pytest

from sbp_gym.cli import main


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Give each case of a test with ``long_except`` or ``thorough_except`` its marks."""
    for item in items:
        if _is_not_excepted(item, "thorough_except"):
            item.add_marker("thorough")
        if _is_not_excepted(item, "long_except") or item.get_closest_marker("thorough"):
            item.add_marker("long")


def _is_not_excepted(item, name):
    """Whether a test has the mark of this name, and the mark does not list this case's id."""
    mark = item.get_closest_marker(name)
    return mark is not None and item.callspec.id not in mark.args


@pytest.fixture(autouse=True, scope="module")
def _spare_the_garbage_collector():
    """Stop the collector from going through every import and compiled kernel again and again."""
    gc.collect()
    gc.freeze()


@pytest.fixture
def cli(capsys):
    """A function that runs the command in this process, and returns its code, out and err."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return run


@pytest.fixture
def browser():
    """A headless Chromium. Without one the test skips, unless SBP_GYM_NEEDS_EVERYTHING is set."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None and not os.environ.get("SBP_GYM_NEEDS_EVERYTHING"):
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium)
