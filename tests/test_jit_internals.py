"""Kernels under a numba whose private parts have changed, and with damaged files in their cache."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from sbp_gym.support.jit.internals import TESTED_RELEASES

RENAMING = r"""
import re, sys
from importlib.machinery import SourceFileLoader

def get_code(loader, module, unchanged=SourceFileLoader.get_code):
    if module.startswith(("numba", "llvmlite")):
        source, count = re.subn(rf"\b{NAME}\b", f"{NAME}2", loader.get_source(module))
        if count:
            RENAMED.append(module)
            return compile(source, loader.path, "exec")
    return unchanged(loader, module)

NAME, RENAMED = sys.argv[1], []
SourceFileLoader.get_code = get_code
import numba
assert RENAMED, "numba has no such name"
"""
"""Code that renames a part throughout numba on import, as a release might. numba still works."""
KERNELS = """
from typing import NamedTuple
import numpy as np
from sbp_gym.support.jit import by_class, inlined, kernel, prefetch

class Scaled(NamedTuple):
    values: np.ndarray
    factor: int

    def first(self):
        return self.factor * self.values[0]

@by_class
def first(owner):
    return 0

@kernel
def last(values):
    return values[-1]

@inlined
def ends(scaled):
    prefetch(scaled.values, 1)
    return first(scaled) + last(scaled.values)

@kernel
def total(scaled):
    return ends(scaled)

print(total(Scaled(np.arange(3, 6), 10)), total(Scaled(np.arange(0.5, 3), 2)))
print(sum(total.compiled.stats.cache_hits.values()))
"""
"""A script that prints two kernel results, and then how many came from the cache on disk."""
RESULTS = ["35", "3.5"]
OPTIONAL = """
    JITCodeLibrary _optimize_final_module _finalize_final_module _finalized _final_module _codegen
    _tm enable_object_caching Compiler compile_extra CompileResult entry_point fndesc no_compile
    insert_user_function targetctx create_pass_builder create_pipeline_tuning_options
    getModulePassManager _nrt no_cfunc_wrapper no_cpython_wrapper CPUTargetOptions _cache
    _cache_file save_overload Listener
""".split()  # noqa: SIM905
"""The private names in numba and llvmlite that kernels can do without."""
NEEDED = """
    AttributeTemplate infer_getattr alloca_once for_range get_or_insert_function int32_t
    make_anonymous_struct pack_array unpack_tuple voidptr_t get_abi_sizeof get_data_type make_array
    long_as_voidptr
""".split()  # noqa: SIM905
"""The private names in numba without which kernels cannot run."""


@pytest.fixture
def run(tmp_path):
    """A function that runs code in a new interpreter, with a cache of this test's own."""

    def run(code, *arguments):
        script = tmp_path / "script.py"
        if not script.exists():  # numba drops the machine code of a file that has changed.
            script.write_text(code)
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        # It is imported, since numba cannot find a class of __main__ again in a later process.
        command = [sys.executable, "-c", "import script", *arguments]
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    return run


@pytest.mark.long_except("JITCodeLibrary", "_tm")
@pytest.mark.parametrize("name", OPTIONAL)
@pytest.mark.thorough_except(
    "JITCodeLibrary", "_tm", "create_pass_builder", "_nrt", "save_overload", "Listener"
)
def test_kernels_give_the_same_results_without_a_part_that_only_saves_time(run, name):
    done = run(RENAMING + KERNELS, name)
    assert done.stdout.split()[:2] == RESULTS, done.stderr


@pytest.mark.long_except("infer_getattr")
@pytest.mark.parametrize("name", NEEDED)
@pytest.mark.thorough_except("infer_getattr", "make_array")
def test_a_command_gives_one_message_without_a_part_that_kernels_need(run, name):
    command = "from sbp_gym.cli import main\nsys.argv[1:] = ['bound', 'bursty']\nmain()"
    [message] = run(RENAMING + command, name).stderr.splitlines()
    assert message.startswith("error: sbp-gym cannot run with numba")
    assert name in message
    assert f"pip install '{TESTED_RELEASES}'" in message


def test_our_compiler_is_used_with_the_numba_that_is_installed(run):
    """The fallback is silent, so nothing else would show that it had taken over."""
    shown = "print({type(one.library).__name__ for one in total.compiled.overloads.values()})"
    assert run(KERNELS + shown).stdout.split()[-1] == "{'_OptimisedOnce'}"


def test_the_message_names_the_releases_that_the_package_requires():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    assert TESTED_RELEASES in project["project"]["dependencies"]


def with_wrong_machine_code(data):
    """Damage a cache file so that it still unpickles, but a symbol in its code is misnamed."""
    assert b"_ZN6script" in data
    start = data.index(b"\x7fELF") if b"\x7fELF" in data else 0
    return data[:start] + data[start:].replace(b"_ZN6script", b"_ZN6SCRIPT", 1)


DAMAGE = {
    "data cut short": ("*.nbc", lambda data: data[: len(data) // 2]),
    "index cut short": ("*.nbi", lambda data: data[: len(data) // 2]),
    "all empty": ("*.nb?", lambda data: b""),
    "all zeros": ("*.nb?", lambda data: bytes(len(data))),
    "wrong machine code": ("*.nbc", with_wrong_machine_code),
}


@pytest.mark.parametrize(("pattern", "damage"), DAMAGE.values(), ids=DAMAGE)
@pytest.mark.thorough_except("wrong machine code")
def test_a_damaged_file_is_compiled_again_and_then_kept(run, tmp_path, pattern, damage):
    assert run(KERNELS).stdout.split() == [*RESULTS, "0"]
    for path in (tmp_path / "cache").rglob(pattern):
        path.write_bytes(damage(path.read_bytes()))
    mended = run(KERNELS)
    assert mended.stdout.split()[:2] == RESULTS, mended.stderr
    assert int(mended.stdout.split()[2]) < len(RESULTS)
    assert run(KERNELS).stdout.split() == [*RESULTS, "2"]


@pytest.mark.thorough
def test_an_index_that_points_to_another_signatures_code_is_begun_again(run, tmp_path):
    run(KERNELS)
    for path in (tmp_path / "cache").rglob("*.nbi"):
        path.write_bytes(path.read_bytes().replace(b".2.nbc", b".1.nbc"))
    outputs = [run(KERNELS).stdout.split() for _ in range(3)]
    assert outputs == [[*RESULTS, hits] for hits in ("1", "1", "2")]
