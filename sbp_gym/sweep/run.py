"""Running what is missing, storing each cell, and making the table."""

import os
import warnings
from contextlib import closing
from pathlib import Path

import polars as pl

from sbp_gym import __version__
from sbp_gym.errors import InputError, check_integer
from sbp_gym.files import (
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
from sbp_gym.progress import progress_bar
from sbp_gym.score.result import flat_row
from sbp_gym.sweep.engines import Outcome, on_dask, on_processes
from sbp_gym.sweep.grid import FORMAT_VERSION, Cell, read_grid
from sbp_gym.tables import write_table
from sbp_gym.wording import counted, option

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
}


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

    Example:
        >>> import pathlib, sbp_gym
        >>> grid = pathlib.Path("grid.toml")
        >>> _ = grid.write_text('scenarios = "bursty"\npolicies = "jrs"\nr = [10, 30]\nhorizon = 5')
        >>> sbp_gym.run_sweep(grid, "results", workers=1)["r"].to_list()
        [10.0, 30.0]
    """
    if workers is not None and scheduler:
        raise InputError("give workers or a scheduler, not both")
    workers = (
        (os.cpu_count() or 1) if workers is None else check_integer("workers", workers, least=1)
    )
    cells, folder = read_grid(check_path("file", file), allow_code), check_path("out", out)
    for name in _TABLES:
        check_not_an_input(folder / name, [file])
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
            on_dask(missing, scheduler)
            if scheduler
            else on_processes(missing, min(workers, len(missing)))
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
        _COLUMNS,
    )
    for name in _TABLES:
        write_table(table, folder / name)
    if table["version"].drop_nulls().n_unique() > 1:
        warnings.warn(
            f"this sweep mixes the results of {versions_in(table)}, which may differ; "
            f"run the old cells again with {option('rerun_old', True, typed='')}".strip(),
            MixedVersionsWarning,
            stacklevel=2,
        )
    return table


class MixedVersionsWarning(UserWarning):
    """A sweep's cells were run by several versions."""


def versions_in(table: pl.DataFrame) -> str:
    """Such as "version 0.1.0 (3 cells) and version 0.2.0 (1 cell)"."""
    counts = table["version"].drop_nulls().value_counts().sort("version").iter_rows()
    return " and ".join(f"version {name} ({counted(cells, 'cell')})" for name, cells in counts)


def _stored(folder: Path, cell: Cell) -> Document | None:
    path = folder / "cells" / f"{cell.key}.json"
    if not path.exists():
        return None
    with blame(f"{path} (delete it to run that cell again)"):
        try:
            stored = parse_document(read_text(path, 10**8), "JSON", FORMAT_VERSION)
            return _row(stored["result"]) | {"version": str(stored.get("sbp_gym", "unknown"))}
        except (KeyError, TypeError, AttributeError):
            raise InputError("it is not a cell's result") from None


def _store(folder: Path, cell: Cell, outcome: Outcome) -> Document:
    spec = cell.spec
    if isinstance(outcome, BaseException):
        labels = {
            "scenario": spec["scenario"]["name"],
            "budget": spec["scenario"]["contention"]["budget"],
        }
        return {
            **labels,
            **{key: spec[key] for key in ("policy", "r", "seed")},
            "error": str(outcome),
        }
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
    return {key: value for key, value in flat_row(result).items() if key in _COLUMNS}
