"""Telling a user's own code from that of Python, of installed libraries and of this package."""

import os
import site
import sysconfig
from functools import cache
from pathlib import Path


def is_users_file(path: str) -> bool:
    """Whether a source file is the user's own: a script, a notebook's cell or a local module."""
    return not path.startswith(_others_folders())


@cache
def _others_folders() -> tuple[str, ...]:
    """How the paths begin of the files that belong to Python, to libraries and to this package."""
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    folders.append(str(Path(__file__).parents[1]))
    return ("<frozen ", *(folder + os.sep for folder in folders))
