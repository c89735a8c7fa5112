"""``sbp-gym leaderboard``: ranking policies on a fixed suite."""

import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from sbp_gym.cli.common import Json, Scheduler, Workers, print_json, show, working
from sbp_gym.support.errors import InputError, check_choice
from sbp_gym.support.files import Document

_QUICK = (
    "Quick and unranked: every score is of a subset, {}. So intervals are wide. The references' "
    "runs over budget were counted only for the whole track."
)


def leaderboard(
    policies: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            "-p",
            help="A name, module:attribute, an agent's folder or an .onnx file. It may hold "
            "{scenario}; and in suite 2 a *, which matches its training runs. Repeatable.",
        ),
    ] = None,
    suite: Annotated[int, typer.Option(help="The suite to play: 1, or the harder 2.")] = 1,
    scenarios: Annotated[
        list[str] | None,
        typer.Option("--scenario", help="In suite 1, rank on these only. Repeatable."),
    ] = None,
    tracks: Annotated[
        list[str] | None,
        typer.Option(
            "--track",
            help="In suite 2: unseen, cycles, moves, fleets, exact, hard, measured or real.",
        ),
    ] = None,
    given: Annotated[
        str | None, typer.Option(help="What your entries were told: nothing, rates, lp or future.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder to keep suite 2's runs in, so that they resume.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    quick: Annotated[
        bool, typer.Option("--quick", help="Play only a few of the runs, and give no ranks.")
    ] = False,
) -> None:
    """Rank your policies among the references, on a fixed suite."""
    if check_choice("suite", str(suite), ["1", "2"]) == "1":
        flags = {
            "track": tracks,
            "given": given,
            "out": out,
            "workers": workers,
            "scheduler": scheduler,
        }
        for name, value in flags.items():
            if value is not None:
                raise InputError(f"--{name} needs --suite 2")
        _suite_1(policies or [], scenarios, as_json, quick)
        return
    if scenarios:
        raise InputError("--scenario is for suite 1; suite 2 has --track")
    with tempfile.TemporaryDirectory() as scratch, working(resumable=out is not None):
        folder = out or Path(scratch)
        boards = _suite_2(policies or [], tracks, given, folder, workers, scheduler, quick)
    if as_json:
        print_json([row for rows in boards.values() for row in rows])
    else:
        _show_tracks(boards)


def _suite_1(policies: list[str], scenarios: list[str] | None, as_json: bool, quick: bool) -> None:
    """Score the policies on suite 1, and print the standings."""
    from sbp_gym.leaderboard.suite_1 import (
        QUICK_SCALE,
        SCENARIOS,
        SUITE,
        scales_of,
        score_suite,
        standings,
    )
    from sbp_gym.support.terminal import add_row, new_table

    names = scenarios or list(SCENARIOS)
    with working():
        entries = {
            f"{policy} (yours)": score_suite(policy, names, quick=quick) for policy in policies
        }
    rows = standings(entries, names, quick=quick)
    if as_json:
        print_json(rows)
        return
    scales = (f"r = {r:,}" for r in scales_of(quick))
    table = new_table(["", "policy"], ["score", *scales, "over budget"])
    for row in rows:
        scores = (f"{score:.2f}" for score in (row["score"], *row["by_r"].values()))
        over = f"{row['over_budget']} of {len(row['cells'])}" * bool(row["over_budget"])
        add_row(
            table,
            row["rank"] or "unranked",
            row["policy"],
            *scores,
            over,
            style="bold green" if row["policy"] in entries else None,
        )
    show(
        f"Suite {SUITE} on {', '.join(names)}. Scores are geometric means; lower is better.\n",
        table,
    )
    if quick:
        show(_QUICK.format(f"r = {QUICK_SCALE}"))


def _suite_2(
    policies: list[str],
    tracks: list[str] | None,
    given: str | None,
    folder: Path,
    workers: int | None,
    scheduler: str | None,
    quick: bool,
) -> dict[str, list[Document]]:
    """Score the policies on suite 2, and return the standings of each track, by its name.

    With no tracks named, a policy enters those that it can, and must be able to enter at least one.
    """
    from sbp_gym.leaderboard.suite_2 import GIVEN, Entry, score_track, standings, stored_version
    from sbp_gym.leaderboard.tracks import TRACKS
    from sbp_gym.sweep.run import Engine

    engine = Engine.checked(workers, scheduler)
    given = None if given is None else check_choice("given", given, GIVEN)
    names = [check_choice("track", name, TRACKS) for name in tracks or TRACKS]
    entries: dict[str, dict[str, Entry]] = {name: {} for name in names}
    for policy in policies:
        refusals = {}
        for name, own in entries.items():
            try:
                entry = score_track(policy, name, folder, engine, given, quick=quick)
                own[f"{policy} (yours)"] = entry
            except InputError as error:
                refusals[name] = f"{policy} could not enter the track {name}: {error}"
                if tracks or len(refusals) == len(entries):
                    raise InputError(next(iter(refusals.values()))) from None
        for refusal in refusals.values():
            print(f"note: {refusal}", file=sys.stderr)
    shown = {name: own for name, own in entries.items() if own or not policies}
    for name in shown:
        if (old := stored_version(name)) != TRACKS[name].version:
            print(
                f"note: the references of the track {name} were scored on its version {old}, so "
                f"they are not compared with entries, which play version {TRACKS[name].version}",
                file=sys.stderr,
            )
    return {name: standings(name, own, quick=quick) for name, own in shown.items()}


def _show_tracks(boards: dict[str, list[Document]]) -> None:
    from sbp_gym.leaderboard.suite_2 import cells_of, headers_of, ties_of
    from sbp_gym.leaderboard.tracks import TRACKS
    from sbp_gym.support.terminal import add_row, new_table

    for name, rows in boards.items():
        track, headers = TRACKS[name], headers_of(name)
        table = new_table(headers[:3], headers[3:])
        for row in rows:
            is_yours = row["policy"].endswith(" (yours)")
            add_row(table, *cells_of(row), style="bold green" if is_yours else None)
        version, is_quick = rows[0]["version"], rows[0]["quick"]
        show(f"Track {name}, version {version}: {track.about}. 0% is {track.bound}.\n", table)
        if remark := _QUICK.format(track.about_quick) if is_quick else ties_of(rows):
            show(remark)
        show("")
    has_ties = any(row["tied"] for rows in boards.values() for row in rows)
    ties = "; = marks a tie" if has_ties else ""
    show(f"Scores are interquartile means, with overspend charged. Lower is better{ties}.")
