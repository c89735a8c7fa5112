"""Notes that tell the user what the load was read from, where that is not plainly measured use."""

from collections.abc import Sequence

from sbp_gym.ingest.formats.common import Meaning, Request
from sbp_gym.ingest.formats.common.measures import ANY_METRIC
from sbp_gym.ingest.formats.common.rows import CAPACITY, LOAD, REQUESTS, Finding, Measure
from sbp_gym.ingest.formats.common.sense import ASKED_FOR
from sbp_gym.ingest.reader.account import Account
from sbp_gym.support.wording import listing, option


def report_meanings(account: Account, measures: Sequence[Measure], request: Request) -> None:
    """Note what was taken as each resource's load and requests, and what was left out.

    ``measures`` describes the monitor's series that were taken.
    """
    for resource in request.resources:
        own = [measure for measure in measures if measure.sense.resource == resource]
        if asked := _names(account, resource, LOAD, *ASKED_FOR):
            account.remark(f"Requests or allocations stand for the load of {resource}: {asked}.")
        if own:
            _report_series(account, own, resource)
    if measures:
        left_out = (f"{one.name} ({one.reason})" for one in account.findings if _is_news(one))
        if text := listing(dict.fromkeys(left_out)):
            account.remark(f"Left out {text}.")


def _is_news(finding: Finding) -> bool:
    """Whether a finding is of something that was left out, and that no other note covers.

    Skipped rows have notes of their own, and resources that were not asked for need none.
    """
    return finding.taken_as is None and finding.reason.startswith("it is")


def _names(account: Account, resource: str, taken_as: str, *meanings: Meaning) -> str:
    """List, for a note, the columns and series of a resource that were ``taken_as`` something.

    If ``meanings`` are given, only those with one of them are listed.
    """
    return listing(
        one.name
        for one in account.findings
        if (one.resource, one.taken_as) == (resource, taken_as)
        and one.meaning in (meanings or Meaning)
    )


def _report_series(account: Account, measures: list[Measure], resource: str) -> None:
    """Note each assumption that was made in reading one resource from a monitor's series."""
    if free := _names(account, resource, LOAD, Meaning.FREE):
        whole = _names(account, resource, CAPACITY) or "the whole"
        text = f"The load of {resource} is {whole}, less {free}"
        senses = [one.sense for one in measures if one.sense.meaning == Meaning.FREE]
        if resource == "memory" and all(one.is_state and not one.is_cache for one in senses):
            account.remark(f"{text}. That counts caches as use.", warn=True)
        else:
            account.remark(f"{text}.")
    if any(one.guessed for one in measures):
        fix = option("columns", {"RESOURCE": ANY_METRIC})
        account.remark(
            f"Nothing says what the values measure; they were read as {resource}. {fix} settles it."
        )
    elif unknown := _names(account, resource, LOAD, Meaning.UNKNOWN):
        metrics = [one.metric for one in measures if one.sense.meaning == Meaning.UNKNOWN]
        fix = option("columns", {resource: metrics[0] or ANY_METRIC})
        account.remark(f"Assumed that the use of {resource} is {unknown}. {fix} settles it.")
    for warning in filter(None, (one.warning for one in measures)):
        account.remark(warning, warn=True)
    if extremes := listing(dict.fromkeys(one.name for one in measures if one.sense.is_extreme)):
        account.remark(f"{extremes} is no average, so the mean load is not the true one.")
    if requests := _names(account, resource, REQUESTS):
        account.remark(f"The requests for {resource} were read from {requests}.")
