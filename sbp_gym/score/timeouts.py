"""What ``evaluate``, ``compare`` and ``replay`` share when they are given a ``timeout``.

Policies are then played in another process, which ``sbp_gym.support.isolation`` can stop.
"""

from contextlib import suppress

from sbp_gym.policies import Policy
from sbp_gym.scenario import Scenario
from sbp_gym.score.resolve import PolicyLike, PythonPolicy, resolve
from sbp_gym.support.errors import InputError, check_number
from sbp_gym.support.isolation import CallError, Packed
from sbp_gym.support.wording import option

FAILED_MARK = "x"
"""What stands in place of the rank in the row of a policy that failed."""


def check_timeout(timeout: float | None) -> float | None:
    return None if timeout is None else check_number("timeout", timeout, positive=True)


class _ResolvedOnLoading:
    """A policy as the user gave it, such as a file's name. Unpickling it resolves the policy."""

    def __init__(self, given: PolicyLike, scenario: Scenario | None) -> None:
        self._arguments = given, scenario

    def __reduce__(self) -> tuple[object, ...]:
        return resolve, self._arguments


def packed_policy(
    label: str, given: PolicyLike, resolved: Policy | PythonPolicy, scenario: Scenario | None
) -> Packed:
    """Pack a policy for another process, or raise an InputError if it cannot be copied."""
    with suppress(Exception):
        return Packed(resolved)
    try:  # A network that ONNX Runtime plays cannot be pickled, but it can be loaded again.
        return Packed(_ResolvedOnLoading(given, scenario))
    except Exception as error:
        timeout = option("timeout").removesuffix("=")
        raise InputError(
            f"with {timeout}, policies run in another process, and {label} cannot be copied "
            f"there: {error}"
        ) from None


def reason_of(label: str, failure: CallError) -> str:
    """Why a policy failed, in words that do not repeat its label: the ``error`` of its row."""
    return failure.reason.removeprefix(f"{label} ").removeprefix(f"policy {label}: ")


def error_of(label: str, failure: CallError) -> Exception:
    """The error to raise for a policy that failed: its own if it raised one, or else a built-in."""
    return failure.raised or failure.kind(f"{label} {reason_of(label, failure)}")


def failure_note(label: str, reason: str) -> str:
    """The sentence under a table that explains the row of a policy that failed."""
    return f"{FAILED_MARK} {label} failed: {reason.rstrip('.')}."
