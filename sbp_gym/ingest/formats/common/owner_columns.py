"""Finding what a table says of its jobs' owners, and whether its jobs are Kubernetes pods."""

from collections.abc import Collection

import polars as pl

from sbp_gym.ingest.formats.common import headers
from sbp_gym.ingest.formats.common.rows import OWNER, OWNER_KIND, OWNER_SCOPE, SCOPE
from sbp_gym.ingest.sources import Table, key_of, words_of

_HEADERS = {OWNER: ("owner", "owner name"), OWNER_KIND: ("owner kind",)}
_BEFORE_LAST_SLASH = "^(.*)/"
_MACHINE_WORDS = {"node", "host", "hostname", "server", "instance", "vm", "domain"}


def owner_columns(table: Table, job: str | None, taken: Collection[str]) -> dict[str, pl.Expr]:
    """Expressions for OWNER, OWNER_KIND and OWNER_SCOPE, or none if the table gives no owners.

    ``job`` is the column of the jobs' names, if any, and ``taken`` has all that have other roles.
    SCOPE is given too if the jobs need it, and only their owners have it.
    """

    def find(names: tuple[str, ...]) -> list[str]:
        columns = (one for name in names for one, key in table.keys.items() if key == key_of(name))
        return [one for one in columns if not table.frame.schema[one].is_nested()]

    found = {
        role: [one for one in find(names) if one not in taken] for role, names in _HEADERS.items()
    }
    if not any(found.values()):
        return {}
    # The scopes are in the table's order, as they are in the jobs' names.
    scopes = sorted((one for one in find(headers.SCOPE) if one not in taken), key=int)
    blank = pl.lit(None, pl.String)
    has_names = job is not None and table.frame.schema[job] == pl.String
    within_name = table.text(job).str.extract(_BEFORE_LAST_SLASH) if job and has_names else blank
    scope = pl.concat_str(*map(table.text, scopes), within_name, separator="/", ignore_nulls=True)
    columns = {role: table.text(own[0]) if own else blank for role, own in found.items()}
    if job and not scopes and _has_namesakes(table, job, columns[OWNER]):
        columns[SCOPE] = columns[OWNER].str.extract(_BEFORE_LAST_SLASH)
    return columns | {OWNER_SCOPE: scope}


def _has_namesakes(table: Table, job: str, owner: pl.Expr) -> bool:
    """Whether only their owners' namespaces tell some jobs apart, as with shop/db and pay/db."""
    if table.frame.schema[job].is_nested():
        return False
    pairs = table.frame.select(job=table.text(job), owner=owner).unique()
    namespaces = pairs.select("job", pl.col("owner").str.extract(_BEFORE_LAST_SLASH)).drop_nulls()
    names = namespaces.unique()["job"]
    return names.is_duplicated().any() and not names.str.contains("/").any()


def names_pods(header: str) -> bool | None:
    """Whether the header or label of the jobs' names says that they are pods, or are machines.

    The result is None if it says neither, as "job" and "name" do.
    """
    words = set(words_of(header))
    if words & {"pod", "podname"}:
        return True
    return False if words & _MACHINE_WORDS else None
