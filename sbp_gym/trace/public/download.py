"""Fetching a public trace from its pinned source."""

import logging
import tarfile
from collections import defaultdict
from http.client import IncompleteRead
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import pooch

from sbp_gym.errors import InputError, check_choice
from sbp_gym.files import writing
from sbp_gym.progress import Report
from sbp_gym.trace.public import CREDITS, PublishedFile, data_folder, files_of

GITHUB = "https://raw.githubusercontent.com"
_CONVERSIONS = "azure-2017", "planetlab-day"
_ARCHIVES = "archives"
_PATIENCE_SECONDS = 30


class DownloadError(InputError):
    """A source could not be reached, or did not give the pinned bytes."""


class Downloaded(NamedTuple):
    """Where a trace is, and how many of its downloads were fetched now and were there already."""

    folder: Path
    fetched: int
    kept: int


def check_name(name: str) -> str:
    if name in _CONVERSIONS:
        raise InputError(f"{name} is a conversion with no pinned source, so it needs a local copy")
    return check_choice("trace", name, CREDITS)


def download(name: str, base_url: str, report: Report) -> Downloaded:
    """A file is only ever in place whole, with the right digest. So a rerun goes on from there."""
    by_source: dict[str, list[PublishedFile]] = defaultdict(list)
    for one in files_of(check_name(name)):
        path = quote(one.path.partition("!")[0])
        by_source[f"{base_url.rstrip('/')}/{one.repository}/{one.commit}/{path}"].append(one)
    fetched = 0
    for number, (url, files) in enumerate(by_source.items()):
        report(f"downloading {name}", number / len(by_source))
        first = files[0]
        is_archive = "!" in first.path
        target = data_folder() / (f"{_ARCHIVES}/{first.sha256}" if is_archive else first.file)
        fetched += _fetch(url, first.sha256, target)
        if is_archive:
            _extract(target, files)
    return Downloaded(data_folder() / name, fetched, len(by_source) - fetched)


def _fetch(url: str, sha256: str, target: Path) -> bool:
    """Return whether it had to be fetched."""
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        if target.is_file() and pooch.file_hash(str(target)) == sha256:
            return False
        downloader = pooch.HTTPDownloader(timeout=_PATIENCE_SECONDS)
        pooch.retrieve(url, f"sha256:{sha256}", target.name, target.parent, downloader=downloader)
    except OSError as error:  # The errors of requests are of this kind too.
        raise DownloadError(
            f"cannot download {url} to {target.parent}: {_cause(error)}. What was finished is "
            "kept, so run this again to go on"
        ) from None
    except ValueError as error:
        is_wrong = "hash" in str(error)
        cause = (
            "it is cut short or corrupt: its SHA-256 is not the pinned one" if is_wrong else error
        )
        raise DownloadError(f"cannot download {url}: {cause}. It was not kept") from None
    finally:
        logger.setLevel(level)
    return True


def _cause(error: BaseException) -> str:
    """The innermost error, which the network's libraries wrap in several of their own."""
    while inner := error.__cause__ or error.__context__:
        error = inner
    if isinstance(error, IncompleteRead):
        return "the connection closed before the end of the file"
    return getattr(error, "strerror", None) or str(error).partition(" for url")[0]


def _extract(archive: Path, files: list[PublishedFile]) -> None:
    """Only the listed members, to names of our own."""
    targets = {one.path.partition("!")[2]: data_folder() / one.file for one in files}
    with tarfile.open(archive) as members:
        for member in members:
            if member.name in targets and (content := members.extractfile(member)):
                target, data = targets.pop(member.name), content.read()
                if not target.is_file() or target.read_bytes() != data:
                    with writing(target) as partial:
                        partial.write_bytes(data)
    if targets:
        raise DownloadError(f"{archive} has no {next(iter(targets))}")
