"""Scenario files, the built-in ones included."""

import json
import os
import re
from dataclasses import asdict, fields, replace
from pathlib import Path

from sbp_gym.errors import InputError, suggest
from sbp_gym.files import Document, PathLike, blame, check_table, parse_document, read_text
from sbp_gym.scenario.generated import random_scenario
from sbp_gym.scenario.model import Phase, Scenario

ScenarioLike = Scenario | PathLike

FORMAT_VERSION = 2
"""Version 2 adds the tables below. A file without them is written as version 1."""
_OPTIONAL_TABLES = "cycle", "migration"
_BUILT_IN = Path(__file__).parent / "builtin"


def list_scenarios() -> list[str]:
    """The names of the built-in scenarios.

    Examples:
        >>> import sbp_gym
        >>> "bursty" in sbp_gym.list_scenarios()
        True
    """
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def load_scenario(scenario: ScenarioLike) -> Scenario:
    """A scenario, from wherever it is kept.

    Args:
        scenario: a built-in name, "random-SEED" or a TOML file. A Scenario passes through.

    Examples:
        >>> import sbp_gym
        >>> list(sbp_gym.load_scenario("bursty").phases)
        ['low', 'high']
    """
    if isinstance(scenario, Scenario):
        return scenario
    return _parsed(scenario_text(scenario), scenario)


def scenario_named_in(folder: Path, name: str) -> Scenario:
    """One that a file in this folder names, so that a path is relative to the folder."""
    return _parsed(scenario_text(name, folder), name)


def _parsed(text: str, source: PathLike) -> Scenario:
    with blame(source):
        return _build(parse_document(text, "TOML", FORMAT_VERSION), os.fspath(source))


def scenario_text(source: PathLike, folder: Path | None = None) -> str:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a built-in name, a path or a Scenario, not {source!r}")
    path = source if folder is None else folder / source
    with blame(path):
        if source in list_scenarios():
            return read_text(_BUILT_IN / f"{source}.toml")
        if not os.path.lexists(os.path.expanduser(path)):  # noqa: PTH111 (Path's can raise)
            if seed := re.fullmatch(r"random-([0-9]{1,9})", os.fspath(source)):
                return to_toml(random_scenario(int(seed[1])), ["Generated from its seed."])
            raise InputError(
                f"no such file or built-in scenario; {suggest(source, list_scenarios())}"
            )
        return read_text(path)


def to_document(scenario: Scenario) -> Document:
    """The file's tables, with the name; and a custom cost as a list over the configurations."""
    custom = callable(scenario.cost)
    document = {
        "name": scenario.name,
        "server": {"capacity": dict(scenario.capacity), "max_jobs": scenario.max_jobs}
        | ({"nominal_max_jobs": True} if scenario.nominal_max_jobs else {}),
        "contention": {"cost": "overrun" if custom else scenario.cost, "budget": scenario.budget},
        "phases": {name: _given(asdict(phase)) for name, phase in scenario.phases.items()},
        "costs": scenario.configurations.cost.tolist() if custom else None,
    }
    if scenario.period is not None:
        document["cycle"] = _given({"period": scenario.period, "factors": scenario.factors})
    if scenario.move_budget is not None:
        document["migration"] = {"budget": scenario.move_budget}
    return document


def _given(table: Document) -> Document:
    return {key: value for key, value in table.items() if value is not None}


def from_document(document: object) -> Scenario:
    known = "server", "contention", "phases", *_OPTIONAL_TABLES
    tables = dict(check_table("scenario", document, ["name", "costs"], known))
    name, costs = str(tables.pop("name")), tables.pop("costs")
    scenario = _build(tables, name)
    if costs is None:
        return scenario
    rows = list(map(tuple, scenario.configurations.counts.tolist()))
    if not isinstance(costs, list) or len(costs) != len(rows):
        raise InputError(f"scenario.costs must list {len(rows)} numbers")
    return replace(scenario, cost=dict(zip(rows, costs, strict=True)).__getitem__)


def _build(document: Document, name: str) -> Scenario:
    check_table(
        "", document, ["server", "contention", "phases"], ["format_version", *_OPTIONAL_TABLES]
    )
    server = check_table(
        "server", document["server"], ["capacity", "max_jobs"], ["nominal_max_jobs"]
    )
    contention = check_table("contention", document["contention"], ["cost"], ["budget"])
    if not isinstance(document["phases"], dict):
        raise InputError("phases must be tables of the form [phases.NAME]")
    optional = [item.name for item in fields(Phase) if item.kw_only]
    phases = {
        phase: Phase(**check_table(f"phases.{phase}", keys, ["demand"], optional))
        for phase, keys in document["phases"].items()
    }
    options: Document = {}
    if "cycle" in document:
        options |= check_table("cycle", document["cycle"], ["period"], ["factors"])
    if "migration" in document:
        options["move_budget"] = check_table("migration", document["migration"], ["budget"])[
            "budget"
        ]
    return Scenario(**server, **contention, **options, phases=phases, name=name)


def to_toml(scenario: Scenario, comments: list[str]) -> str:
    """The text of a scenario file, with numbers to six digits."""

    def key(name: str) -> str:
        return (
            name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
        )

    def value(item: object) -> str:
        if isinstance(item, dict):
            return (
                "{ " + ", ".join(f"{key(name)} = {value(one)}" for name, one in item.items()) + " }"
            )
        if isinstance(item, tuple):
            return f"[{', '.join(map(value, item))}]"
        return repr(float(f"{item:.6g}")) if isinstance(item, float) else json.dumps(item)

    document = to_document(scenario)
    optional = [name for name in _OPTIONAL_TABLES if name in document]
    tables = {name: document[name] for name in ("server", "contention", *optional)}
    tables |= {f"phases.{key(name)}": phase for name, phase in document["phases"].items()}
    lines = ["# " + "".join(filter(str.isprintable, comment)) for comment in comments]
    lines.append(f"format_version = {FORMAT_VERSION if optional else 1}")
    for name, table in tables.items():
        lines += ["", f"[{name}]"]
        lines += [
            f"{entry} = {value(item)}" for entry, item in table.items() if item not in (None, {})
        ]
    return "\n".join(lines) + "\n"
