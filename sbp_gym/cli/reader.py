"""The options of every command that reads a trace."""

import functools
import inspect
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import sbp_gym
from sbp_gym.errors import InputError

_SECONDS = {"ms": 1e-3, "s": 1, "min": 60, "m": 60, "h": 3600, "d": 86400}


@dataclass(frozen=True)
class Reader:
    trace: Annotated[Path, Argument(metavar="TRACE", help="A table, or a folder of them.")]
    window: Annotated[str | None, Option(help="Use only these shares of the time: 0:0.5.")] = None
    column: Annotated[list[str] | None, Option(help="ROLE=HEADER, such as job=vm_id.")] = None
    unit: Annotated[list[str] | None, Option(help="RESOURCE=FACTOR to multiply it by.")] = None
    time_unit: Annotated[str | None, Option(help="Of numeric times: ns to d, such as ms.")] = None
    interval: Annotated[str | None, Option(help="Between samples, as 5min; 0 if exact.")] = None
    max_gap: Annotated[str | None, Option(help="A longer silence ends a job, as 1h.")] = None
    date_order: Annotated[str | None, Option(help="day or month: which comes first.")] = None
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None

    def read(self, resources: Iterable[str]) -> "sbp_gym.Trace":
        trace = sbp_gym.read_trace(
            self.trace,
            tuple(resources),
            columns=_pairs("--column", self.column),
            units=numbers("--unit", self.unit),
            time_unit=self.time_unit,
            interval=seconds("--interval", self.interval),
            max_gap=seconds("--max-gap", self.max_gap),
            date_order=self.date_order,
            decimal=self.decimal,
        )
        if self.window is None:
            return trace
        start, _, end = self.window.partition(":")
        return trace.window(_number("--window", start), _number("--window", end))

    def arguments(self) -> list[str]:
        """What reads the whole trace in this way again."""
        words = [str(self.trace)]
        for name, value in vars(self).items():
            if value and name not in ("trace", "window"):
                for item in value if isinstance(value, list) else [value]:
                    words += "--" + name.replace("_", "-"), item
        return words


def reads_trace(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the Reader's fields in place of the command's first parameter, a Reader."""
    fields = inspect.signature(Reader).parameters
    _, *own = inspect.signature(command).parameters.values()
    parameters = [one.replace(kind=one.KEYWORD_ONLY) for one in (*own, *fields.values())]

    @functools.wraps(command)
    def wrapper(**options: Any) -> None:
        command(Reader(**{name: options.pop(name) for name in fields}), **options)

    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {one.name: one.annotation for one in parameters}
    return wrapper


def numbers(option: str, items: list[str] | None) -> dict[str, float]:
    return {name: _number(option, value) for name, value in _pairs(option, items).items()}


def seconds(option: str, text: str | None) -> float | None:
    if text is None:
        return None
    unit = next(filter(text.endswith, _SECONDS), "s")
    return _SECONDS[unit] * _number(option, text.removesuffix(unit))


def _pairs(option: str, items: list[str] | None) -> dict[str, str]:
    pairs = {}
    for item in (piece for text in items or [] for piece in re.split(r",(?=[^,=]+=)", text)):
        name, equals, value = map(str.strip, item.partition("="))
        if not equals or name in pairs:
            raise InputError(f"{option} takes NAME=VALUE, once for each name, not {item!r}")
        pairs[name] = value
    return pairs


def _number(option: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{option} needs a number, not {text!r}") from None
