"""A user's own priority function, which rates the servers that a job fits."""

import inspect
import reprlib
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from sbp_gym.cluster import Dispatcher
from sbp_gym.cluster.python_runner import PythonChooser
from sbp_gym.policies.heuristics.feasible_servers.protocol import FeasibleServers
from sbp_gym.policies.heuristics.fitting import FittingPolicy
from sbp_gym.policies.heuristics.selectors.offer import (
    OfferByConfiguration,
    OfferByLoad,
    ServerOffer,
)
from sbp_gym.support.arrays import Array, Floats
from sbp_gym.support.errors import InputError, what_was_raised
from sbp_gym.world import MeasuredStart, Start

_NUMBERS = "biuf"
"""numpy's codes for the kinds of value that a priority may be: booleans, integers and floats."""
_MOST_SHOWN = 8
"""The most numbers of an argument that an error message shows in full."""


class PriorityPolicy(FittingPolicy):
    """A policy made from one function of a job's demand and the servers' free capacity.

    It plays every scenario and every trace, and makes no moves. For each arriving job it calls
    ``priority(demand, free)``, which returns a number for each server in ``free``. The first of the
    highest gets the job.

    ``free`` holds the unused capacity of each active server that the job fits, in the order in
    which they were opened. One empty server comes last, or one of each type that the job fits.

    Both arguments are floats in the scenario's or the trace's own units, and whole numbers are
    exact. With one resource, ``demand`` is a number and ``free`` has the shape (servers,). With
    several, their shapes are (resources,) and (servers, resources).

    Args:
        priority: the function of (demand, free).
        limit: decides which servers the job fits: how full a server may get, as a share of its
            capacity, or "tuned" to set that by feedback on the budget. ``free`` is always measured
            from the true capacity, so under a limit above 1 it can be less than ``demand``.
        name: the label in results. By default, the function's name.

    Examples:
        >>> import sbp_gym
        >>> def best_fit(demand, free):  # With several resources, it adds up what is left of each.
        ...     return -(free - demand).reshape(len(free), -1).sum(axis=1)
        >>> policy = sbp_gym.PriorityPolicy(best_fit, limit="tuned")
        >>> sbp_gym.evaluate(policy, "bursty", horizon=200).within_budget
        True
    """

    calls_python = True

    def __init__(
        self,
        priority: Callable[[Any, Any], ArrayLike],
        *,
        limit: float | str = 1.0,
        name: str | None = None,
    ) -> None:
        super().__init__(limit)
        self._priority = priority
        self.name = str(name or getattr(priority, "__name__", "priority"))
        if not callable(priority):
            raise InputError(
                f"priority must be a function of (demand, free), not {reprlib.repr(priority)}"
            )
        try:
            inspect.signature(priority).bind("demand", "free")
        except TypeError:
            raise InputError(f"{self.name} must take the two arguments (demand, free)") from None
        except ValueError:  # Some compiled functions have no signature to check.
            pass

    def selector(
        self, feasible: FeasibleServers, start: Start | MeasuredStart
    ) -> OfferByConfiguration | OfferByLoad:
        return OfferByConfiguration.of(start) if isinstance(start, Start) else OfferByLoad.of(start)

    def python_chooser(self, dispatcher: Dispatcher) -> PythonChooser:
        offer: ServerOffer = cast(Any, dispatcher).selector.offer
        priority, demand = self._priority, offer.demand
        is_plain = len(demand) == 1
        free = offer.free[:, 0] if is_plain else offer.free
        # This runs for every job, and ``item`` is the quickest way to read one number.
        length_at, server_at = offer.length.item, offer.servers.item

        def choose() -> int:
            length = length_at(0)
            try:
                # The function gets copies, since it may keep or change them.
                given = priority(demand[0] if is_plain else demand.copy(), free[:length].copy())
            except Exception as error:
                raise self._error(_what_went_wrong(error), offer) from error
            priorities = given if type(given) is np.ndarray else _as_array(given)
            if priorities.shape != (length,) or priorities.dtype.kind not in _NUMBERS:
                raise self._error(_wrong_form(given, offer), offer)
            best = priorities.argmax()
            highest = priorities.item(best)
            if highest != highest:  # If any priority is NaN, argmax picks it.
                raise self._error(_not_a_number(offer, int(best)), offer)
            return server_at(best)

        return choose

    def _error(self, problem: str, offer: ServerOffer) -> InputError:
        """The error for a call of the function that went wrong, with that call's arguments."""
        demand, free = offer.demand, offer.free[: offer.length[0]]
        if len(demand) == 1:
            demand, free = demand[0], free[:, 0]
        arguments = f"demand = {_shown(demand)} and free = {_shown(free)}"
        return InputError(f"{self.name} {problem}. It was given {arguments}")


def _what_went_wrong(error: Exception) -> str:
    """Say what a priority function raised, with advice if it took its arguments for integers."""
    needs_integers = isinstance(error, TypeError | IndexError) and any(
        words in str(error) for words in ("integer", "dtype('float64') to dtype('int")
    )
    advice = ". The arguments are floats, so to count or index with them, use .astype(int)"
    return what_was_raised(error) + advice * needs_integers


def _as_array(given: object) -> Array:
    """What a priority function returned, as an array. If it is ragged, that holds no numbers."""
    try:
        return np.asanyarray(given)
    except (ValueError, TypeError, RuntimeError):
        return np.array(None)


def _wrong_form(given: object, offer: ServerOffer) -> str:
    """Say how a function's result differs from one number for each server on offer."""
    array, length, resources = _as_array(given), int(offer.length[0]), len(offer.demand)
    wanted = f"must return one number for each server in free, in the shape ({length},)"
    if array.dtype.kind not in _NUMBERS or not array.ndim:
        return f"{wanted}, but returned {reprlib.repr(given)}"
    problem = f"{wanted}, but returned the shape {array.shape}"
    if resources > 1 and array.shape == (length, resources):
        problem += f". There are {resources} resources, so combine them, as with "
        problem += ".reshape(len(free), -1).sum(axis=1), which also works with one"
    return problem


def _not_a_number(offer: ServerOffer, place: int) -> str:
    """Say which server of the offer a function rated as NaN, and any likely reason."""
    problem = f"returned NaN for free[{place}], which is {_shown(offer.free[place].squeeze())}"
    if (offer.free[place] < offer.demand).any():
        problem += (
            ". That is less than the demand, as it can be for a job that is larger than a server, "
            "and under a limit above 1, which tuning and calibration may try"
        )
    return problem


def _shown(amounts: Floats) -> str:
    """An amount or an array of them on one line, with the middle of a long one left out."""
    text = np.array2string(
        np.asarray(amounts),
        separator=", ",
        threshold=_MOST_SHOWN,
        formatter={"float_kind": "{:.12g}".format},
    )
    return " ".join(text.split())
