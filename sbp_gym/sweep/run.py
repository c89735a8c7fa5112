"""Running a sweep: finding the cells with no stored result, running them, and writing the table."""

import os
import warnings
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import polars as pl

from sbp_gym import __version__
from sbp_gym.score.on_scenarios.result import flat_row
from sbp_gym.support.errors import InputError, check_integer
from sbp_gym.support.files import (
    Document,
    PathLike,
    blame,
    check_not_an_input,
    check_path,
    parse_document,
    read_text,
    write_json,
    writing,
)
from sbp_gym.support.progress import progress_bar
from sbp_gym.support.tables import write_table
from sbp_gym.support.wording import counted, option
from sbp_gym.sweep.cells import Cell
from sbp_gym.sweep.engines import Outcome, on_dask, on_processes
from sbp_gym.sweep.grid import FORMAT_VERSION, Grid, read_grid
from sbp_gym.sweep.worker import labels_of

_TABLES = "results.parquet", "results.csv"
_ESTIMATES = "servers", "gap", "cost", "regret", "score"
_DETAILS = "tokens", "virtual_jobs", "backup_jobs", "invalid_actions"
_COLUMNS = {
    "scenario": pl.String,
    "policy": pl.String,
    "r": pl.Float64,
    "budget": pl.Float64,
    "seed": pl.Int64,
    "lower_bound": pl.Float64,
    **{name + edge: pl.Float64 for name in _ESTIMATES for edge in ("", "_low", "_high")},
    "within_budget": pl.Boolean,
    "settled": pl.Boolean,
    **dict.fromkeys(("warmup", "horizon", *_DETAILS), pl.Float64),
    "events": pl.Int64,
    "seconds": pl.Float64,
    "error": pl.String,
    "cell": pl.String,
    "format_version": pl.Int64,
    "version": pl.String,
    "move_budget": pl.Float64,
    "moves": pl.Float64,
    **dict.fromkeys(("price", "price_low", "price_high"), pl.Float64),
    "fleet": pl.String,
}
_TRACE_COLUMNS = {
    **dict.fromkeys(("trace", "policy", "capacity"), pl.String),
    **dict.fromkeys(("lifetime", "budget", "move_budget"), pl.Float64),
    "seed": pl.Int64,
    **dict.fromkeys(("load", "load_bound", "servers", "cost", "moves"), pl.Float64),
    **dict.fromkeys(("peak_servers", "jobs"), pl.Int64),
    **dict.fromkeys(("within_budget", "oracle"), pl.Boolean),
    **{name: _COLUMNS[name] for name in ("error", "cell", "format_version", "version")},
}
_MOST_CELL_BYTES = 10**8
"""The largest file that is read as a finished cell. No real one comes near it."""


class Engine(NamedTuple):
    """Where a sweep's cells run.

    Attributes:
        workers: the number of local processes.
        scheduler: the address of a Dask scheduler to use in their place, or None.
    """

    workers: int
    scheduler: str | None

    @classmethod
    def checked(cls, workers: int | None, scheduler: str | None) -> "Engine":
        """Make an Engine from a user's options. By default it has one process for each core."""
        if workers is None:
            return cls(os.cpu_count() or 1, scheduler)
        if scheduler:
            raise InputError("give workers or a scheduler, not both")
        return cls(check_integer("workers", workers, least=1), None)


def run_sweep(
    file: PathLike,
    out: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    allow_code: bool = False,
    rerun_old: bool = False,
    progress: bool = True,
) -> pl.DataFrame:
    r"""Run the cells of a sweep file that ``out`` lacks, and return the whole table.

    A cell that fails has its reason in the ``error`` column, and is tried again next time.

    Args:
        file: the grid, in TOML.
        out: the results' folder.
        workers: local processes; by default one per core.
        scheduler: the address of a Dask scheduler to use in their place.
        allow_code: let the file name policies as ``module:attribute``.
        rerun_old: run again the cells that another version of sbp-gym ran. Otherwise they are
            kept, with a warning if the table then mixes versions.
        progress: show a bar on stderr.

    Examples:
        >>> import pathlib, sbp_gym
        >>> grid = pathlib.Path("grid.toml")
        >>> _ = grid.write_text('scenarios = "bursty"\npolicies = "jrs"\nr = [10, 30]\nhorizon = 5')
        >>> sbp_gym.run_sweep(grid, "results", workers=1)["r"].to_list()
        [10.0, 30.0]
    """
    engine = Engine.checked(workers, scheduler)
    grid, folder = read_grid(check_path("file", file), allow_code), check_path("out", out)
    for name in _TABLES:
        check_not_an_input(folder / name, [file, *grid.inputs])
    return run_grid(grid, folder, engine, rerun_old=rerun_old, progress=progress)


def run_grid(
    grid: Grid, folder: Path, engine: Engine, *, rerun_old: bool, progress: bool
) -> pl.DataFrame:
    """Run the cells that have no result in ``folder``, then write and return the whole table.

    The table has a row for each cell, in the grid's order.
    """
    cells = grid.cells
    probe = folder / "cells" / ".writable"
    with writing(probe) as partial:  # Find out before the work is done.
        partial.touch()
    probe.unlink(missing_ok=True)
    rows = {cell.key: _stored(folder, cell) for cell in cells}

    def is_wanted(row: Document | None) -> bool:
        return row is None or (rerun_old and row["version"] != __version__)

    missing = [cell for cell in cells if is_wanted(rows[cell.key])]
    if missing:
        outcomes = (
            on_dask(missing, grid.traces, engine.scheduler)
            if engine.scheduler
            else on_processes(missing, grid.traces, min(engine.workers, len(missing)))
        )
        with progress_bar(progress) as report, closing(outcomes):
            for done, (cell, outcome) in enumerate(outcomes, 1):
                rows[cell.key] = _store(folder, cell, outcome)
                report(f"{done:,} of {len(missing):,} cells", done / len(missing))
    table = pl.DataFrame(
        [
            {**(row or {}), "cell": key, "format_version": FORMAT_VERSION}
            for key, row in rows.items()
        ],
        _TRACE_COLUMNS if "trace" in cells[0].spec else _COLUMNS,
    )
    for name in _TABLES:
        write_table(table, folder / name)
    if table["version"].drop_nulls().n_unique() > 1:
        warnings.warn(
            f"this sweep mixes the results of {versions_in(table)}, which may differ; "
            f"run the old cells again with {option('rerun_old', True, typed='')}".strip(),
            MixedVersionsWarning,
            stacklevel=3,
        )
    return table


class MixedVersionsWarning(UserWarning):
    """Warns that a sweep's table mixes results from several versions of sbp-gym."""


def versions_in(table: pl.DataFrame) -> str:
    """Name a sweep's versions, as in "version 0.1.0 (3 cells) and version 0.2.0 (1 cell)"."""
    counts = table["version"].drop_nulls().value_counts().sort("version").iter_rows()
    return " and ".join(f"version {name} ({counted(cells, 'cell')})" for name, cells in counts)


def _stored(folder: Path, cell: Cell) -> Document | None:
    """Read a cell's stored result as a row of the table, or return None if there is none."""
    path = folder / "cells" / f"{cell.key}.json"
    if not path.exists():
        return None
    with blame(f"{path} (delete it to run that cell again)"):
        try:
            stored = parse_document(read_text(path, _MOST_CELL_BYTES), "JSON", FORMAT_VERSION)
            return _row(stored["result"]) | {"version": str(stored.get("sbp_gym", "unknown"))}
        except (KeyError, TypeError, AttributeError):
            raise InputError("it is not a cell's result") from None


def _store(folder: Path, cell: Cell, outcome: Outcome) -> Document:
    """Save a cell's result and any agent's files, and return its row of the table.

    A failure is not saved, so that the cell is tried again next time.
    """
    spec = cell.spec
    if isinstance(outcome, BaseException):
        return {**labels_of(spec), "error": str(outcome)}
    result, files = outcome
    version = result.pop("version", "unknown")  # A Dask worker's may not be ours.
    for name, data in files.items():
        with writing(folder / "agents" / spec.get("agent", cell.key) / name) as partial:
            partial.write_bytes(data)
    stored = {
        "format_version": FORMAT_VERSION,
        "sbp_gym": version,
        "cell": spec,
        "result": result,
    }
    write_json(folder / "cells" / f"{cell.key}.json", stored)
    return _row(result) | {"version": version}


def _row(result: Document) -> Document:
    """Flatten a cell's result, and keep only the table's columns."""
    if "trace" in result:
        return {key: value for key, value in flat_row(result).items() if key in _TRACE_COLUMNS}
    row = flat_row(result)
    for edge in ("", "_low", "_high"):  # Before 0.3.0, every server's price was 1.
        row.setdefault(f"price{edge}", row[f"servers{edge}"])
    fleet = row.get("fleet", {})
    counts = ",".join(f"{name}={count:.6g}" for name, count in fleet.items())
    row["fleet"] = counts if len(fleet) > 1 else None
    return {key: value for key, value in row.items() if key in _COLUMNS}
