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
    blank = pl.lit(None, pl.String)
    columns = {
        role: pl.col(own[0]).cast(pl.String) if own else blank for role, own in found.items()
    }
    scopes = [table.text(one) for one in find(headers.SCOPE) if one not in taken]
    if job is None or table.keys.get(job) == "jobid":  # Its name may have a folder or a task.
        scope = pl.concat_str(*scopes, blank, separator="/", ignore_nulls=True)
        return columns | {OWNER_SCOPE: scope}
    if not scopes and _has_namesakes(table, job, columns[OWNER]):
        columns[SCOPE] = columns[OWNER].str.strip_chars().str.extract(_BEFORE_LAST_SLASH)
    return columns | {OWNER_SCOPE: blank}


def _has_namesakes(table: Table, job: str, owner: pl.Expr) -> bool:
    """Whether only their owners' namespaces tell some jobs apart, as with shop/db and pay/db."""
    if table.frame.schema[job].is_nested() or any("/" in name for name in table.sample(job)):
        return False
    pairs = table.frame.lazy().select(job=job, owner=owner).unique().collect(engine="streaming")
    namespaces = pl.col("owner").str.strip_chars().str.extract(_BEFORE_LAST_SLASH)
    return pairs.select("job", namespaces).drop_nulls().unique()["job"].is_duplicated().any()


def names_pods(header: str) -> bool | None:
    """Whether the header or label of the jobs' names says that they are pods, or are machines.

    The result is None if it says neither, as "job" and "name" do.
    """
    words = set(words_of(header))
    if words & {"pod", "podname"}:
        return True
    return False if words & _MACHINE_WORDS else None
