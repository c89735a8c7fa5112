"""Suite 2: scoring an entry on a track, and the standings among the stored references."""

import glob
import itertools
import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sbp_gym.agent import SHIPPED_NAMES
from sbp_gym.bound import lower_bound
from sbp_gym.cluster import BUDGET_SLACK
from sbp_gym.leaderboard.picked import EXACT
from sbp_gym.leaderboard.ranking import ranked
from sbp_gym.leaderboard.tracks import TRACKS
from sbp_gym.policies import BY_NAME
from sbp_gym.score.resolve import for_scenario
from sbp_gym.support.errors import InputError
from sbp_gym.support.files import Document
from sbp_gym.sweep.cells import Cell, Traces, policy_part
from sbp_gym.sweep.grid import Grid
from sbp_gym.sweep.run import Engine, run_grid

REFERENCE = Path(__file__).parent / "suite-2.json"
ORACLE = "the future"
GIVEN = {"nothing": "nothing", "rates": "the rates", "lp": "the LP", "future": ORACLE}
"""What an entry may have been told beforehand: each choice of --given, and how it is shown."""
_BUILT_IN_GIVEN = {
    "index": "lp",
    "jrs": "lp",
    "ppo": "lp",
    "generalist": "lp",
    "myopic": "rates",
    "clairvoyant": "future",
}
"""What each built-in policy is told beforehand, as a key of GIVEN. The others are told nothing."""
_DIGITS = 5


class Entry(NamedTuple):
    """A policy's results on a track.

    Attributes:
        given: what the policy was told beforehand, such as "the LP" or "nothing".
        scores: (training runs, runs) the share by which each run's servers exceeded the bound.
        over_budget: the number of those runs that were over budget.
    """

    given: str
    scores: list[list[float]]
    over_budget: int


def score_track(
    policy: str,
    track: str,
    folder: Path,
    engine: Engine,
    given: str | None = None,
    *,
    quick: bool = False,
) -> Entry:
    """Play a policy on all the runs of a track, as a sweep that can resume from ``folder``.

    With ``quick``, only a few of the runs are played.

    The policy's name may hold ``{scenario}``, and a ``*`` that matches its training runs.
    """
    traces: Traces = {}
    runs = list(TRACKS[track].runs(traces))
    if quick:
        runs = [runs[position] for position in TRACKS[track].quick]
    if TRACKS[track].is_unseen and "{scenario}" in policy:
        raise InputError("one policy must play all the unseen scenarios, so it takes no {scenario}")

    @cache
    def parts(name: str) -> list[Cell]:
        own = for_scenario(policy, name)
        paths = sorted(glob.glob(own)) if "*" in own else [own]  # noqa: PTH207 (may be absolute)
        if not paths:
            raise InputError(f"nothing matches {own}")
        return [policy_part(path, name, Path(), allow_code=True) for path in paths]

    trainings = {len(parts(run.name)) for run in runs}
    if len(trainings) > 1:
        raise InputError(f"{policy} must match equally many agents for each scenario")
    cells = [run.cell_for(parts(run.name)[n]) for n in range(trainings.pop()) for run in runs]
    own_folder = folder / _folder_name(track, quick)
    table = run_grid(Grid(cells, traces), own_folder, engine, rerun_old=True, progress=True)
    rows = table.to_dicts()
    if failed := [row for row in rows if row["error"]]:
        first = failed[0]
        raise InputError(
            f"{len(failed)} of {len(rows)} runs failed, as on "
            f"{first.get('scenario') or first['trace']}: {first['error']}"
        )
    score = distance_from_optimum if TRACKS[track].is_solved else score_of
    scores = np.reshape([score(row) for row in rows], (-1, len(runs))).round(_DIGITS)
    over = sum(not row["within_budget"] for row in rows)
    return Entry(GIVEN[given] if given else _known_given(policy, rows), scores.tolist(), over)


def _folder_name(track: str, quick: bool) -> str:
    """The name of the folder for a track's runs. Each version has its own, as does a quick look."""
    version = TRACKS[track].version
    return track + (f"-v{version}" if version > 1 else "") + ("-quick" if quick else "")


def score_of(row: Document) -> float:
    """Score one row of a sweep: the share by which its servers exceed the bound, so 0.1 is 10%.

    A run that overspends a budget has its servers multiplied by the overspend. On a scenario, the
    servers' price is used, and is taken as the bound plus score × √r, which has less noise.
    """
    if "trace" in row:
        share = row["servers"] / row["load_bound"]
    else:
        share = 1 + row["score"] * row["r"] ** 0.5 / row["lower_bound"]
    budgets = ("cost", "budget"), ("moves", "move_budget")
    spending = [
        row[spent] / row[allowed] / BUDGET_SLACK for spent, allowed in budgets if row[allowed]
    ]
    return float(share * max([1.0, *spending]) - 1)


def distance_from_optimum(row: Document) -> float:
    """Score one row of the track "exact": the share by which its servers exceed the optimum's.

    An overspend is charged at the optimum's own price of contention, which takes back at least what
    it saved. So only noise can make the result negative. As in ``score_of``, the servers come from
    the row's score, whose own charge for the overspend, at the LP's price, is first removed.
    """
    solved = EXACT[row["scenario"]]
    overspend = max(row["cost"] - row["budget"], 0.0) * row["servers"]
    lp_price = lower_bound(row["scenario"], solved.r, progress=False).budget_price
    servers = row["lower_bound"] + row["score"] * solved.r**0.5 - lp_price * overspend
    return float((servers + solved.budget_price * overspend) / solved.servers - 1)


def _known_given(policy: str, rows: list[Document]) -> str:
    """Say what a built-in policy was told beforehand. For any other, that is "not stated"."""
    family = policy.partition(":")[0]
    if family not in (*BY_NAME, *SHIPPED_NAMES):
        return "not stated"
    if family == "clairvoyant" or "trace" not in rows[0]:
        return GIVEN[_BUILT_IN_GIVEN.get(family, "nothing")]
    return "true peaks, if no requests" if any(row["oracle"] for row in rows) else "nothing"


def _stored(track: str) -> Document:
    tracks: dict[str, Document] = json.loads(REFERENCE.read_text("utf-8"))["tracks"]
    return tracks[track]


def stored_version(track: str) -> int:
    """The version of the track that the references were scored on."""
    return int(_stored(track)["version"])


def standings(track: str, entries: Mapping[str, Entry], *, quick: bool = False) -> list[Document]:
    """Rank these entries among a track's reference policies, and return a row for each, best first.

    An oracle has no rank. References from another version of the track are shown only by
    themselves. With ``quick``, all are scored on the quick runs alone, and none has a rank.
    """
    stored = _stored(track)
    version = TRACKS[track].version if entries else stored["version"]
    if version == stored["version"]:
        strata = stored["strata"]
        references = {name: Entry(**entry) for name, entry in stored["entries"].items()}
    else:
        strata, references = [run.stratum for run in TRACKS[track].runs({})], {}
    played = list(TRACKS[track].quick if quick else range(len(strata)))
    everyone = {**references, **entries}
    scores = {name: np.array(entry.scores)[:, played] for name, entry in references.items()}
    scores |= {name: np.array(entry.scores) for name, entry in entries.items()}
    unranked = [name for name, entry in everyone.items() if quick or entry.given == ORACLE]
    return [
        {
            "track": track,
            "version": version,
            "quick": quick,
            "rank": place.rank,
            "tied": place.is_tied,
            "tied_with": list(place.tied_with),
            "policy": name,
            "given": everyone[name].given,
            "score": place.score,
            "interval": [place.low, place.high],
            "worst": float(scores[name].max()),
            "training_runs": len(scores[name]),
            "runs": scores[name].size,
            # A reference's count is of the whole track.
            "over_budget": None if quick and name not in entries else everyone[name].over_budget,
        }
        for name, place in ranked(scores, [strata[run] for run in played], unranked).items()
    ]


def headers_of(track: str) -> list[str]:
    """The headers of a track's table of standings."""
    score = "over the optimum" if TRACKS[track].is_solved else "over the bound"
    return ["rank", "policy", "given", score, "95% interval", "worst run", "over budget"]


def cells_of(row: Document) -> list[str]:
    """Format one row of the standings as text, with a cell for each of its track's headers."""
    no_rank = "oracle" if row["given"] == ORACLE else "unranked"
    rank = no_rank if row["rank"] is None else f"{row['rank']}" + "=" * row["tied"]
    trainings = f", {row['training_runs']} seeds" if row["training_runs"] > 1 else ""
    most_places = 2 if TRACKS[row["track"]].is_solved else 1

    def percent(share: float, like: float) -> str:
        """A share as a percentage, with no decimals if ``like`` is 100% or more."""
        return f"{100 * share:z,.{most_places if like < 1 else 0}f}"

    score, low, high = (percent(one, row["score"]) for one in (row["score"], *row["interval"]))
    worst = percent(row["worst"], row["worst"])
    over = f"{row['over_budget']} of {row['runs']}" if row["over_budget"] else ""
    if row["over_budget"] is None:
        over = "not known"
    policy = row["policy"] + trainings
    return [rank, policy, row["given"], f"{score}%", f"{low} to {high}", f"{worst}%", over]


def ties_of(rows: list[Document]) -> str:
    """A sentence that names each tied pair in the standings; empty if there is none."""
    pairs = [
        f"{one['policy']} and {other['policy']}"
        for one, other in itertools.combinations(rows, 2)
        if other["policy"] in one["tied_with"]
    ]
    return f"Tied: {'; '.join(pairs)}." if pairs else ""
