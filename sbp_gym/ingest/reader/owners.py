"""Finding each job's owner, from the rows that state one or else from the job's name.

The owners' columns are taken off the rows before jobs are assembled, and matched to the jobs
afterwards, by name and time. So they never change the load.
"""

from collections import defaultdict
from collections.abc import Sequence

import polars as pl

from sbp_gym.ingest.formats.common.rows import (
    NO_OWNER,
    OF_OWNERS,
    OWNER,
    OWNER_KIND,
    OWNER_SCOPE,
    POD_SPEC,
)
from sbp_gym.ingest.formats.common.samples import is_present
from sbp_gym.ingest.reader.account import Account
from sbp_gym.ingest.reader.parse import Parsed
from sbp_gym.support.files import blame
from sbp_gym.trace import pod_names, pods
from sbp_gym.trace.pod_names import UNKNOWN, Owner
from sbp_gym.trace.workloads import KINDS

_SPELLINGS = {kind.casefold(): kind for kind in KINDS}
_STATED = OWNER, OWNER_KIND, OWNER_SCOPE
_ROUNDING = 1e-3
"""The seconds by which a job's start may differ from the time of its first row, by rounding."""


class StatedOwners:
    """What a trace's rows say of their jobs' owners and containers."""

    def __init__(self, batches: list[Parsed]) -> None:
        """Take the columns OF_OWNERS off these clean batches, in place."""
        # Most names have one owner throughout, and only the others need a look at the times.
        claims = _rows_of(batches, *_STATED)
        distinct = _tidied(claims.drop("time").unique().collect(engine="streaming")).unique()
        self._constant = distinct.filter(pl.col("job").is_unique())
        changing = distinct.filter(pl.col("job").is_duplicated())["job"].implode()
        self._changing = _tidied(claims.filter(pl.col("job").is_in(changing)).collect())
        self._has_claims = not distinct.is_empty()
        specs = _rows_of(batches, POD_SPEC).drop_nulls(POD_SPEC).collect()
        self._specs = specs.filter(is_present(POD_SPEC))
        signs = {batch.rows.are_pods for batch in batches} - {None}
        self._are_pods = signs.pop() if len(signs) == 1 else None
        for batch in batches:
            batch.frame = batch.frame.drop(OF_OWNERS, strict=False)

    def owners(self, jobs: pl.DataFrame, account: Account, *, are_final: bool) -> list[Owner]:
        """Each job's owner. ``jobs`` has each one's name as ``job``, and its start as ``time``.

        Unless the stated owners ``are_final``, a ReplicaSet or a Job gives way to the Deployment or
        the CronJob that it is named after.
        """
        stated = self._stated(jobs, account)
        if self._has_claims and not are_final:
            followed = [owner and pod_names.parent_by_name(owner) for owner in stated]
            account.tally(
                sum(new != old for new, old in zip(followed, stated, strict=True)),
                "[job is|jobs are] owned by a ReplicaSet or a Job, whose Deployment or CronJob was "
                "inferred from its name",
            )
            stated = followed
        has_kinds = any(owner and owner[1] in KINDS for owner in set(stated))
        are_pods = True if has_kinds else self._are_pods
        owners, notes = pod_names.completed(jobs["job"].to_list(), stated, are_pods=are_pods)
        for note in notes:
            account.remark(note)
        return owners

    def _stated(self, jobs: pl.DataFrame, account: Account) -> Sequence[Owner | None]:
        """The owner that each job's rows state first; or None if they state that it has none."""
        if not self._has_claims:
            return [UNKNOWN] * jobs.height
        constant = self._constant.join(jobs.with_row_index("number"), on="job")
        parts = constant, _with_their_jobs(self._changing, jobs)
        claims = pl.concat(part.select("number", *_STATED) for part in parts)
        by_job: dict[int, Owner | None] = {}
        disputed = set()
        for number, name, kind, scope in claims.unique(maintain_order=True).iter_rows():
            owner = _owner_of(name or "", kind or "", scope or "")
            first = by_job.setdefault(number, owner)
            if first and owner and (both := pod_names.combined(first, owner)):
                by_job[number] = both
            elif first != owner:
                disputed.add(number)
        account.tally(
            len(disputed),
            "[job has|jobs have] rows with different owners, and the first was kept. Different "
            "jobs of one name need a column that tells them apart, such as namespace",
            warn=True,
        )
        return [by_job.get(number, UNKNOWN) for number in range(jobs.height)]

    def specs(self, jobs: pl.DataFrame) -> list[pods.PodSpec | None] | None:
        """Each job's containers and autoscalers, or None if no row gives any.

        ``jobs`` is as for ``owners``. A job has a spec from each file that it is in.
        """
        if self._specs.is_empty():
            return None
        rows = _with_their_jobs(self._specs.unique(maintain_order=True), jobs)
        by_job = defaultdict(list)
        for number, name, text in rows.select("number", "job", POD_SPEC).iter_rows():
            with blame(f"the pod_spec of {name}"):
                by_job[number].append(pods.from_json(text))
        return [pods.merged(by_job[job]) if by_job[job] else None for job in range(jobs.height)]


def _rows_of(batches: list[Parsed], *columns: str) -> pl.LazyFrame:
    """The job, the time and these columns of text, from all the batches that have them."""
    schema = {"job": pl.String, "time": pl.Float64} | dict.fromkeys(columns, pl.String)
    frames = [
        batch.frame.lazy().select(pl.col(name).cast(kind) for name, kind in schema.items())
        for batch in batches
        if columns[0] in batch.frame.columns
    ]
    return pl.concat(frames) if frames else pl.LazyFrame(schema=schema)


def _tidied(claims: pl.DataFrame) -> pl.DataFrame:
    """The rows that state an owner or a kind, each with its scope. Cells such as n/a state none."""
    claims = claims.with_columns(
        *(pl.when(is_present(one)).then(pl.col(one).str.strip_chars()) for one in _STATED[:2]),
        pl.col(OWNER_SCOPE).fill_null(pl.col("job").str.extract("(?s)^(.*)/")),
    )
    return claims.filter(pl.col(OWNER).is_not_null() | pl.col(OWNER_KIND).is_not_null())


def _with_their_jobs(rows: pl.DataFrame, jobs: pl.DataFrame) -> pl.DataFrame:
    """Sort rows by time, and add the ``number`` of the latest job of each one's name by then."""
    starts = jobs.with_row_index("number").with_columns(pl.col("time") - _ROUNDING).sort("time")
    rows = rows.sort("time", maintain_order=True)
    return rows.join_asof(starts, on="time", by="job", check_sortedness=False).drop_nulls("number")


def _owner_of(name: str, kind: str, scope: str) -> Owner | None:
    """The owner that a row's cells state, with the job's scope in front; or None for NO_OWNER.

    The name may already have the end of that scope, as in shop/web. Or it may have its kind, as in
    deployment/web, which is how kubectl writes it.
    """
    if NO_OWNER in (name, kind):
        return None
    prefix, _, bare = name.rpartition("/")
    if prefix and f"/{scope}".endswith(f"/{prefix}"):
        name = bare
    elif prefix and (named_kind := _SPELLINGS.get(prefix.partition(".")[0].casefold())):
        name, kind = bare, kind or named_kind
    if name and scope and not name.startswith(f"{scope}/"):
        name = f"{scope}/{name}"
    return name, _SPELLINGS.get(kind.casefold(), kind)
