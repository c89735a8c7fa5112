"""Scenario files, the built-in ones included."""

import codecs
import os
import tomllib
from collections.abc import Collection
from dataclasses import fields
from pathlib import Path
from typing import Any

from sbp_gym.errors import InputError, check_integer, suggest
from sbp_gym.scenario.model import Phase, Scenario

ScenarioLike = Scenario | str | os.PathLike[str]

FORMAT_VERSION = 1
_MAX_BYTES = 1_000_000
_BUILT_IN = Path(__file__).parent / "builtin"


def list_scenarios() -> list[str]:
    """The names of the built-in scenarios."""
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def load_scenario(scenario: ScenarioLike) -> Scenario:
    """The scenario with this built-in name, or in this TOML file. A Scenario passes through."""
    if isinstance(scenario, Scenario):
        return scenario
    text = scenario_text(scenario)
    try:
        return _parse(tomllib.loads(text), name=os.fspath(scenario))
    except InputError as error:
        raise InputError(f"{scenario}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{scenario}: not valid TOML: {error}") from None


def scenario_text(source: str | os.PathLike[str]) -> str:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a built-in name, a path or a Scenario, not {source!r}")
    try:
        path = _BUILT_IN / f"{source}.toml" if source in list_scenarios() else Path(source)
        with path.expanduser().open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except FileNotFoundError:
        hint = suggest(source, list_scenarios())
        raise InputError(f"{source}: no such file or built-in scenario; {hint}") from None
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{source}: cannot read the scenario: {reason}") from None
    if len(data) > _MAX_BYTES:
        raise InputError(f"{source}: a scenario file holds at most {_MAX_BYTES:,} bytes")
    return _decode(data)


def _decode(data: bytes) -> str:
    """Text as editors save it. A code page can only affect names and comments."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _parse(document: dict[str, Any], name: str) -> Scenario:
    version = check_integer("format_version", document.get("format_version", 1), least=1)
    if version > FORMAT_VERSION:
        raise InputError(f"format_version {version} needs a newer release of sbp-gym")
    _table("", document, ["server", "contention", "phases"], ["format_version"])
    server = _table("server", document["server"], ["capacity", "max_jobs"])
    contention = _table("contention", document["contention"], ["cost"], ["budget"])
    if not isinstance(document["phases"], dict):
        raise InputError("phases must be tables of the form [phases.NAME]")
    optional = [item.name for item in fields(Phase) if item.kw_only]
    phases = {
        phase: Phase(**_table(f"phases.{phase}", keys, ["demand"], optional))
        for phase, keys in document["phases"].items()
    }
    return Scenario(**server, **contention, phases=phases, name=name)


def _table(
    key: str, table: object, required: Collection[str], optional: Collection[str] = ()
) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"{key} must be a table, [{key}], not {table!r}")
    prefix, known = f"{key}." if key else "", [*required, *optional]
    for name in table:
        if name not in known:
            raise InputError(f"unknown key {prefix}{name}; {suggest(name, known)}")
    for name in required:
        if name not in table:
            raise InputError(f"{prefix}{name} is missing")
    return table
