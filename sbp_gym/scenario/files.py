"""Reading and writing scenarios: as TOML files, as built-in names, and as plain dicts for JSON."""

import json
import os
import re
from dataclasses import asdict, fields, replace
from pathlib import Path

from sbp_gym.scenario.costs import ListedCost
from sbp_gym.scenario.generated import RANDOM, random_fleet, random_scenario, random_small
from sbp_gym.scenario.model import Phase, Scenario
from sbp_gym.scenario.servers import is_plain
from sbp_gym.support.errors import InputError, suggest
from sbp_gym.support.files import Document, PathLike, blame, check_table, parse_document, read_text

ScenarioLike = Scenario | PathLike

FORMAT_VERSION = 3
_VERSION_OF_TABLE = {"cycle": 2, "migration": 2, "servers": 3}
"""The format version that introduced each TOML table that version 1 lacks.

A file is written in the earliest version that has all of its tables.
"""
_OPTIONAL_TABLES = "server", *_VERSION_OF_TABLE
_GENERATORS = {
    "random": random_scenario,
    "random-fleet": random_fleet,
    "random-small": random_small,
}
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
    """Load and check a scenario, given its name or its file.

    Args:
        scenario: a built-in name, "random-SEED", "random-fleet-SEED", "random-small-SEED" or a TOML
            file. A Scenario passes through.

    Examples:
        >>> import sbp_gym
        >>> list(sbp_gym.load_scenario("bursty").phases)
        ['low', 'high']
    """
    if isinstance(scenario, Scenario):
        return scenario
    return _parsed(scenario_text(scenario), scenario)


def scenario_named_in(folder: Path, name: str) -> Scenario:
    """Load a scenario that a file in ``folder`` refers to. A path is relative to that folder."""
    return _parsed(scenario_text(name, folder), name)


def _parsed(text: str, source: PathLike) -> Scenario:
    with blame(source):
        return _build(parse_document(text, "TOML", FORMAT_VERSION), os.fspath(source))


def scenario_text(source: PathLike, folder: Path | None = None) -> str:
    """The TOML text of a built-in scenario, a generated one or a file, without checking it.

    A path is relative to ``folder``, if that is given.
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a built-in name, a path or a Scenario, not {source!r}")
    path = source if folder is None else folder / source
    with blame(path):
        if source in list_scenarios():
            return read_text(_BUILT_IN / f"{source}.toml")
        if not os.path.lexists(os.path.expanduser(path)):  # noqa: PTH111 (Path's can raise)
            generator, _, seed = os.fspath(source).rpartition("-")
            if generator in _GENERATORS and re.fullmatch("[0-9]{1,9}", seed):
                return to_toml(_GENERATORS[generator](int(seed)), ["Generated from its seed."])
            if source == RANDOM:
                raise InputError(
                    "that word is only for an env and for `sbp-gym train`; name one generated "
                    "scenario, such as random-1, or use the leaderboard's track unseen"
                )
            raise InputError(
                f"no such file or built-in scenario; {suggest(source, list_scenarios())}"
            )
        return read_text(path)


def to_document(scenario: Scenario) -> Document:
    """A scenario as a dict that JSON can hold, which ``from_document`` reads back.

    It has the tables of a scenario file, and also "name" and "costs". The latter lists a custom
    cost's value for each configuration, and is None for a named cost.
    """
    custom = callable(scenario.cost)
    document = {
        "name": scenario.name,
        **_server_tables(scenario),
        "contention": {"cost": "overrun" if custom else scenario.cost, "budget": scenario.budget},
        "phases": {name: _given(asdict(phase)) for name, phase in scenario.phases.items()},
        "costs": scenario.configurations.cost.tolist() if custom else None,
    }
    if scenario.period is not None:
        document["cycle"] = _given({"period": scenario.period, "factors": scenario.factors})
    if scenario.move_budget is not None:
        document["migration"] = {"budget": scenario.move_budget}
    return document


def _server_tables(scenario: Scenario) -> Document:
    nominal = {"nominal_max_jobs": True} if scenario.nominal_max_jobs else {}
    if is_plain(scenario.servers):
        only = {"capacity": dict(scenario.capacity), "max_jobs": scenario.max_jobs}
        return {"server": only | nominal}
    return {
        "servers": {
            name: {**vars(server), "capacity": dict(server.capacity), **nominal}
            for name, server in scenario.servers.items()
        }
    }


def _given(table: Document) -> Document:
    """A copy of the table without the entries that are None."""
    return {key: value for key, value in table.items() if value is not None}


def from_document(document: object) -> Scenario:
    """Rebuild and check a scenario from the dict that ``to_document`` made."""
    known = "contention", "phases", *_OPTIONAL_TABLES
    tables = dict(check_table("scenario", document, ["name", "costs"], known))
    name, costs = str(tables.pop("name")), tables.pop("costs")
    scenario = _build(tables, name)
    if costs is None:
        return scenario
    table = scenario.configurations
    if not isinstance(costs, list) or len(costs) != len(table):
        raise InputError(f"scenario.costs must list {len(table)} numbers")
    return replace(scenario, cost=ListedCost(table, costs))


def _server_arguments(document: Document) -> Document:
    """Scenario's keyword arguments about servers, from a file's [server] or [servers.NAME]."""
    if "server" in document and "servers" in document:
        raise InputError("give [server] or [servers.NAME] tables, not both")
    if "servers" not in document:
        if "server" not in document:
            raise InputError("server is missing; give [server], or [servers.NAME] for each type")
        only = document["server"]
        if isinstance(only, dict) and ("price" in only or _holds_types(only)):
            raise InputError("[server] has no name and no price; for those, write [servers.NAME]")
        return check_table("server", only, ["capacity", "max_jobs"], ["nominal_max_jobs"])
    if not _holds_types(document["servers"]):
        raise InputError(
            "servers must be tables of the form [servers.NAME], each with capacity, price and "
            "max_jobs"
        )
    servers = {name: dict(table) for name, table in document["servers"].items()}
    nominal = [table.pop("nominal_max_jobs", False) for table in servers.values()]
    return {"servers": servers, "nominal_max_jobs": next(filter(None, nominal), nominal[0])}


def _holds_types(table: object) -> bool:
    """Whether a TOML value is a table of server types, and not the keys of a single type."""
    if not isinstance(table, dict) or not table or "capacity" in table:
        return False
    return all(isinstance(one, dict) for one in table.values())


def _build(document: Document, name: str) -> Scenario:
    check_table("", document, ["contention", "phases"], ["format_version", *_OPTIONAL_TABLES])
    servers = _server_arguments(document)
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
    return Scenario(**servers, **contention, **options, phases=phases, name=name)


def to_toml(scenario: Scenario, comments: list[str]) -> str:
    """The text of a scenario's TOML file, headed by ``comments``, with numbers to six digits."""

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
    tables = {f"servers.{key(name)}": one for name, one in document.get("servers", {}).items()}
    unnamed = "server", "contention", "cycle", "migration"
    tables |= {name: document[name] for name in unnamed if name in document}
    tables |= {f"phases.{key(name)}": phase for name, phase in document["phases"].items()}
    lines = ["# " + "".join(filter(str.isprintable, comment)) for comment in comments]
    version = max(_VERSION_OF_TABLE.get(name, 1) for name in document)
    lines.append(f"format_version = {version}")
    for name, table in tables.items():
        lines += ["", f"[{name}]"]
        lines += [
            f"{entry} = {value(item)}" for entry, item in table.items() if item not in (None, {})
        ]
    return "\n".join(lines) + "\n"
