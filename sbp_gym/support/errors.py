"""The errors that we raise, and the checks on users' values that raise them."""

import math
import reprlib
import traceback
from collections.abc import Iterable
from difflib import get_close_matches
from importlib.util import find_spec
from numbers import Integral, Real
from pathlib import Path

from sbp_gym.support.users_code import is_users_file

_LEAST_SCALE, _MOST_SCALE = 1e-100, 1e100
"""The range of the scale r. Within it, products of r with rates and times stay finite."""
_LONGEST_MESSAGE = 300
"""The most characters of a user's own error that a message of ours repeats."""


class InputError(ValueError):
    """A mistake in a scenario, an option or an action. The message names the cause."""


class SolverError(RuntimeError):
    """The lower bound's linear program could not be solved to the accuracy that we certify."""


def what_was_raised(error: BaseException) -> str:
    """Describe an error from a user's code, as in "raised KeyError: 3 (mine.py, line 9)".

    The place is the last one in the traceback that is in the user's own code, if any is.
    """
    text = " ".join(str(traceback.TracebackException.from_exception(error)).split())
    text = text if len(text) <= _LONGEST_MESSAGE else f"{text[:_LONGEST_MESSAGE]}..."
    message = f"{type(error).__name__}: {text}".removesuffix(": ")
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if is_users_file(frame.filename):
            return f"raised {message} ({Path(frame.filename).name}, line {frame.lineno})"
    return f"raised {message}"


def check_number(
    name: str, value: object, *, positive: bool = False, most: float = math.inf
) -> float:
    """Return ``value`` as a finite float from 0 to ``most``, or raise an InputError about ``name``.

    With ``positive``, zero is refused too.
    """
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {reprlib.repr(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{name} must be finite, not {number}")
    if number < 0 or (positive and number == 0):
        wanted = "be positive" if positive else "not be negative"
        raise InputError(f"{name} must {wanted}, but is {number:g}")
    if number > most:
        raise InputError(f"{name} must be at most {most:g}, but is {number:g}")
    return number


def check_integer(name: str, value: object, *, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {reprlib.repr(value)}")
    if int(value) < least:
        raise InputError(f"{name} must be at least {least}, but is {value}")
    return int(value)


def check_choice(name: str, value: object, choices: Iterable[str]) -> str:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {name} {value!r}; {suggest(value, choices)}")
    return value


def suggest(word: object, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: its likely spelling, or the choices."""
    choices = list(choices)
    close = get_close_matches(str(word).lower(), choices, n=1)
    listing = f"choose from {', '.join(choices)}" if choices else "there are none"
    return f"did you mean {close[0]!r}? ({listing})" if close else listing


def check_scale(r: object) -> float:
    """Return the scale r, which multiplies arrival rates, as a float; or raise an InputError."""
    scale = check_number("r", r, positive=True)
    if not _LEAST_SCALE <= scale <= _MOST_SCALE:
        raise InputError(f"r is {scale:g}, outside the range {_LEAST_SCALE:g} to {_MOST_SCALE:g}")
    return scale


_EXTRAS = {
    "rl": ("torch", "stable_baselines3", "sb3_contrib", "tensorboard"),
    "dask": ("distributed",),
    "onnx": ("onnx", "onnxruntime"),
}
"""The modules that each optional extra of the package installs, as in ``sbp-gym[rl]``."""


def has_extra(extra: str) -> bool:
    """Whether every module of an optional extra, such as "rl", is installed."""
    return all(map(find_spec, _EXTRAS[extra]))


def require_extra(extra: str) -> None:
    """Raise an InputError that says how to install an optional extra, if it is missing."""
    missing = [module for module in _EXTRAS[extra] if find_spec(module) is None]
    if missing:
        raise InputError(
            f"this needs {', '.join(missing)}: install sbp-gym[{extra}], "
            f'with pip install ".[{extra}]" in a checkout; '
            "or else from the wheel or the URL that you used"
        )
