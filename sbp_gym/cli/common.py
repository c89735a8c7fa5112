"""Arguments and output that the commands share."""

import json
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from sbp_gym.support.errors import InputError

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A built-in name or a TOML file.")
]
Scale = Annotated[float, typer.Option("--r", "-r", help="The scale: multiplies the arrival rates.")]
Seed = Annotated[int, typer.Option(help="Decides the jobs, and the built-in policies' draws.")]
Json = Annotated[bool, typer.Option("--json", help="Write only JSON to stdout.")]
Tight = Annotated[
    bool,
    typer.Option(
        "--tight",
        help="Add a bound that is tighter at this r: the exact optimum if that is quick, or else "
        "the path bound. It takes about a minute.",
    ),
]
_RESEND_SECONDS = 0.05
"""The wait before a lost Ctrl-C is sent again, so that the compiler's callback can return first."""


def _check_plot(path: Path | None) -> Path | None:
    if path:
        from sbp_gym.support.plots import check_figure_path

        check_figure_path(path)
    return path


def check_report(path: Path | None) -> None:
    """Refuse a path for --report that does not end in .html or .htm."""
    if path and path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report's name must end in .html")


Plot = Annotated[
    Path | None,
    typer.Option(help="Draw the result in this .png, .svg or .pdf.", callback=_check_plot),
]
POLICY_HELP = (
    "A name with options after a colon (grand:a=0.1), module:attribute for your own, "
    "a trained agent's folder, or an .onnx file. Repeat for several."
)
Policies = Annotated[
    list[str] | None,
    typer.Option("--policy", "-p", help=f"{POLICY_HELP} By default, the reference policies."),
]
Timeout = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS",
        help="The time allowed for each policy, apart from compiling. One that takes longer, "
        "raises an error or crashes gets a failed row.",
    ),
]
Capacity = Annotated[
    list[str] | None, typer.Option(help="A server's size, as cpu=64 or memory=64Gi. Repeatable.")
]
Budget = Annotated[
    float | None, typer.Option(help="The mean contention allowed for each server. By default 0.01.")
]
Workers = Annotated[int | None, typer.Option(help="Local processes; one per core by default.")]
Scheduler = Annotated[str | None, typer.Option(help="A Dask scheduler's address.")]
Cost = Annotated[
    str | None, typer.Option(help="The cost of contention: overrun, overload or forbidden.")
]
Lifetime = Annotated[
    str | None,
    typer.Option(help="Make up arrivals of this mean life, as 6h. Not for sizing a real fleet."),
]


@contextmanager
def working(*, resumable: bool = False) -> Iterator[None]:
    """The context in which a command does its work, before it prints the result.

    Anything printed inside goes to stderr, which keeps stdout for the result. Users' modules can be
    imported from the current folder, and Ctrl-C works even while compiling. With ``resumable``, an
    interrupted command says that it can be run again.
    """

    usual_hook = sys.unraisablehook

    def keep_ctrl_c(lost: "sys.UnraisableHookArgs") -> None:
        """Ctrl-C inside one of the compiler's callbacks is dropped, so send it again."""
        if lost.exc_type is KeyboardInterrupt:
            threading.Timer(_RESEND_SECONDS, signal.raise_signal, [signal.SIGINT]).start()
        else:
            usual_hook(lost)

    sys.unraisablehook = keep_ctrl_c
    usual_path = list(sys.path)
    sys.path.append(str(Path.cwd()))
    try:
        with redirect_stdout(sys.stderr):
            yield
    except KeyboardInterrupt:
        if resumable:
            print("Stopped. The same command goes on from what was saved.", file=sys.stderr)
        raise
    finally:
        sys.unraisablehook = usual_hook
        sys.path[:] = usual_path


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def show(*renderables: object) -> None:
    """Print each text or Rich table to stdout."""
    from sbp_gym.support.terminal import console

    for renderable in renderables:
        console().print(renderable)
