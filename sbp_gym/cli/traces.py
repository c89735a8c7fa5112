"""``sbp-gym fit``, ``replay`` and ``record``."""

import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

import sbp_gym
from sbp_gym.cli.common import Json, Policies, Scale, ScenarioName, Seed, print_json, show, working
from sbp_gym.errors import InputError

TracePath = Annotated[Path, typer.Argument(metavar="TRACE", help="A table, or a folder of them.")]
Pairs = list[str] | None
Columns = Annotated[Pairs, typer.Option("--column", help="ROLE=HEADER, such as job=vm_id.")]
Units = Annotated[Pairs, typer.Option("--unit", help="RESOURCE=FACTOR to multiply it by.")]
TimeUnit = Annotated[str | None, typer.Option(help="Of numeric times: ns, us, ms, s, min, h or d.")]
Interval = Annotated[str | None, typer.Option(help="Between samples, such as 5min; 0 if exact.")]
DateOrder = Annotated[str | None, typer.Option(help="day or month: which comes first in a date.")]
Decimal = Annotated[str | None, typer.Option(help="The decimal mark: . or ,")]
Window = Annotated[str | None, typer.Option(help="Use only part, as shares of the time: 0:0.5.")]
Lifetime = Annotated[str | None, typer.Option(help="If nothing arrives: a job's mean life, as 6h.")]


def fit(
    context: typer.Context,
    trace: TracePath,
    capacity: Annotated[list[str], typer.Option(help="RESOURCE=AMOUNT of one server. Repeatable.")],
    out: Annotated[Path, typer.Option(help="The scenario file to write; its plot goes beside it.")],
    phases: Annotated[int, typer.Option(help="How many levels of demand to tell apart.")] = 3,
    cost: Annotated[str, typer.Option(help="overrun, overload or forbidden.")] = "overrun",
    budget: Annotated[float | None, typer.Option(help="By default 0.01.")] = None,
    max_jobs: Annotated[int | None, typer.Option(help="A real limit on jobs per server.")] = None,
    lifetime: Lifetime = None,
    window: Window = None,
    columns: Columns = None,
    units: Units = None,
    time_unit: TimeUnit = None,
    interval: Interval = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Write a scenario from a usage trace, and say how well it fits."""
    from sbp_gym.scenario import to_document
    from sbp_gym.terminal import add_row, new_table

    plot = out.parent / f"{out.stem}-fit.png"
    with working():
        sizes = _numbers("--capacity", capacity)
        if out.resolve() == trace.resolve():
            raise InputError(f"--out {out} would overwrite the trace")
        data, life = _read(trace, sizes, context.params), _seconds("--lifetime", lifetime)
        fitted = sbp_gym.fit_trace(
            data,
            sizes,
            phases,
            cost=cost,
            budget=budget,
            max_jobs=max_jobs,
            lifetime=life,
            seed=seed,
        )
        fitted.save(out)
        fitted.plot(plot)
    if as_json:
        checks = [check._asdict() for check in fitted.checks]
        print_json(
            {"scenario": to_document(fitted.scenario), "checks": checks, "notes": fitted.notes}
        )
        return
    table = new_table(["statistic"], ["trace", "model", ""])
    for name, real, model, poor in fitted.checks:
        add_row(
            table, name, f"{real:.4g}", f"{model:.4g}", "poor" * poor, style="red" if poor else None
        )
    show(*fitted.notes[:-1], "", table, "", fitted.notes[-1], f"Wrote {out} and {plot}")


def replay(
    context: typer.Context,
    trace: TracePath,
    scenario: Annotated[str, typer.Option(help="Gives the servers, the phases and the budget.")],
    policies: Policies = None,
    calibrate: Annotated[
        bool, typer.Option("--calibrate", help="Compare at equal contention, set in hindsight.")
    ] = False,
    scale: Annotated[float, typer.Option(help="Multiply the load by resampling jobs.")] = 1,
    lifetime: Lifetime = None,
    window: Window = None,
    columns: Columns = None,
    units: Units = None,
    time_unit: TimeUnit = None,
    interval: Interval = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Count the servers that each policy would have needed for a trace."""
    from sbp_gym.score.table import replay_table

    with working():
        model = sbp_gym.load_scenario(scenario)
        data, life = _read(trace, model.capacity, context.params), _seconds("--lifetime", lifetime)
        print(*data.notes, sep="\n", file=sys.stderr)
        results = sbp_gym.replay(
            data, model, policies, calibrate=calibrate, lifetime=life, scale=scale, seed=seed
        )
    if as_json:
        print_json([result.to_dict() for result in results])
    else:
        show(replay_table(results))


def record(
    out: Annotated[Path, typer.Option(help="The .csv or .parquet file to write.")],
    scenario: ScenarioName = "bursty",
    r: Scale = 100,
    horizon: Annotated[float, typer.Option(help="Mean job lifetimes to record.")] = 100,
    interval: Annotated[float, typer.Option(help="Time between samples; 0 for every change.")] = 0,
    seed: Seed = 0,
) -> None:
    """Write a trace of a scenario's jobs."""
    from sbp_gym.tables import write_table

    with working():
        trace = sbp_gym.record_trace(scenario, r, horizon=horizon, interval=interval, seed=seed)
        usage = dict(zip(trace.resources, trace.demand.T, strict=True))
        ends = {} if interval else {"end": trace.time + trace._held}
        write_table({"job": trace.job, "time": trace.time, **ends, **usage}, out)
    show(f"Wrote {len(trace.job):,} rows for {len(trace.ends):,} jobs to {out}")


def _read(path: Path, resources: Iterable[str], options: dict[str, Any]) -> Any:
    trace = sbp_gym.read_trace(
        path,
        tuple(resources),
        columns=_pairs("--column", options["columns"]),
        units=_numbers("--unit", options["units"]),
        interval=_seconds("--interval", options["interval"]),
        **{name: options[name] for name in ("time_unit", "date_order", "decimal")},
    )
    if options["window"] is None:
        return trace
    start, _, end = options["window"].partition(":")
    return trace.window(_number("--window", start), _number("--window", end))


def _pairs(option: str, items: Pairs) -> dict[str, str]:
    pairs = {}
    for item in (piece for text in items or [] for piece in re.split(r",(?=[^,=]+=)", text)):
        name, equals, value = map(str.strip, item.partition("="))
        if not equals or name in pairs:
            raise InputError(f"{option} takes NAME=VALUE, once for each name, not {item!r}")
        pairs[name] = value
    return pairs


def _numbers(option: str, items: Pairs) -> dict[str, float]:
    return {name: _number(option, value) for name, value in _pairs(option, items).items()}


def _number(option: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{option} needs a number, not {text!r}") from None


def _seconds(option: str, text: str | None) -> float | None:
    if text is None:
        return None
    for unit, seconds in {"ms": 1e-3, "s": 1, "min": 60, "m": 60, "h": 3600, "d": 86400}.items():
        if text.endswith(unit):
            return seconds * _number(option, text.removesuffix(unit))
    return _number(option, text)
