"""The record of all that was skipped, merged or assumed, which becomes a trace's notes."""

from collections import Counter
from collections.abc import Sequence

import polars as pl

from sbp_gym.ingest.formats.common.rows import Finding
from sbp_gym.support.wording import LEAST_SHOWN_SHARE, agreeing, percent

WARNING = "WARNING: "
WORRYING_SHARE = 0.05
"""The share of the load, rows or jobs above which a loss or a guess gets a warning.

A larger one may change the answer noticeably.
"""


class Account:
    """Collects the notes for the user on what was skipped, merged or assumed in making a trace.

    A *remark* is a whole sentence. A *tally* begins with a count, which is added up over the files.

    Attributes:
        findings: what became of each column and series, in order and once each.
    """

    def __init__(self) -> None:
        self.findings: dict[Finding, None] = {}
        self._tallies = Counter[str]()
        self._remarks: dict[str, None] = {}

    def tally(self, count: int, what: str, *, warn: bool = False) -> None:
        """Add ``count`` to the note whose words after the number are ``what``.

        Brackets offer the forms for one and for many, as in "[row has|rows have] no job". A note
        whose count stays at zero is not shown.
        """
        self._tallies[WARNING + what if warn else what] += count

    def remark(self, text: str, *, warn: bool = False) -> None:
        """Add a note, as a warning if ``warn``. The same note is shown only once."""
        self._remarks[WARNING + text if warn else text] = None

    def notes(self) -> list[str]:
        """All the notes as sentences: remarks and then tallies, with the warnings moved last."""
        notes = list(self._remarks)
        for what, count in self._tallies.items():
            if count:
                warning = WARNING * what.startswith(WARNING)
                text = agreeing(what.removeprefix(WARNING), count)
                notes.append(f"{warning}{count:,} {text}.")
        return sorted(notes, key=lambda note: note.startswith(WARNING))


def share_of_load(frame: pl.DataFrame, chosen: pl.Expr, resources: Sequence[str]) -> float:
    """Estimate the share of a frame's load, from 0 to 1, that is in the ``chosen`` rows.

    Of several resources, the largest share is returned.

    A row weighs as long as it says that it lasts. Without ends, rows are samples, and weigh alike.
    """
    weight = pl.lit(1.0)
    if "end" in frame.columns:
        start = pl.col("time").fill_null(pl.min("time"))
        latest = pl.max_horizontal(pl.max("time"), pl.max("end"))
        weight = (pl.col("end").fill_null(latest) - start).clip(lower_bound=0)
    shares = []
    for resource in resources:
        load = weight * pl.col(resource).abs()
        load = pl.when(load.is_finite()).then(load)
        part, whole = frame.select(part=load.filter(chosen).sum(), whole=load.sum()).row(0)
        shares.append(part / whole if whole else 0.0)
    return max(shares)


def of_the_load(share: float) -> str:
    """Put a share from 0 to 1 into words for a note, such as "about 3% of the load"."""
    if not share:
        return "none of the load"
    return f"{'about ' * (share >= LEAST_SHOWN_SHARE)}{percent(share)} of the load"
