"""The child of an IsolatedProcess: it reads calls from stdin, and writes messages to stdout.

The first request is a function that makes the *host*, the callable that serves all later requests.
Each of those is the arguments of one call. A message is a pair of a Message and its content.
"""

import os
import pickle
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import Enum, auto
from typing import Any, BinaryIO

from sbp_gym.support.errors import InputError, what_was_raised
from sbp_gym.support.isolation.packing import Packed
from sbp_gym.support.jit.compiling import compile_within

_STDIN, _STDOUT, _STDERR = range(3)


class Message(Enum):
    """What the child tells its parent. The clock of a call stands still until the first RESUME."""

    PAUSE = auto()
    RESUME = auto()
    RETURNED = auto()
    """Its content is the call's result."""
    RAISED = auto()
    """Its content is the error in words, its traceback, and the error pickled if it can be."""


def serve() -> None:
    """Answer the parent's requests, until it closes the pipe or kills this process."""
    requests, replies = _take_pipes()

    def send(message: Message, content: object = None) -> None:
        replies.write(pickle.dumps((message, content), pickle.HIGHEST_PROTOCOL))
        replies.flush()

    @contextmanager
    def paused() -> Iterator[None]:
        send(Message.PAUSE)
        try:
            yield
        finally:
            send(Message.RESUME)

    compile_within(paused)
    host: Callable[..., object] = pickle.loads(pickle.load(requests))()
    send(Message.RETURNED)
    while requests.peek(1):
        # A request is pickled twice, so that one which cannot be loaded leaves the pipe in order.
        request = pickle.load(requests)
        try:
            arguments = pickle.loads(request)
            send(Message.RESUME)
            send(Message.RETURNED, host(*arguments))
        except BaseException as error:  # Even sys.exit only fails the call.
            send(Message.RAISED, _described(error))


def _take_pipes() -> tuple[Any, BinaryIO]:
    """Return the pipes from and to the parent, and move stdin and stdout out of their way.

    The user's code then reads nothing from stdin, and whatever it prints goes to stderr.
    """
    requests, replies = os.fdopen(os.dup(_STDIN), "rb"), os.fdopen(os.dup(_STDOUT), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), _STDIN)
    os.dup2(_STDERR, _STDOUT)
    return requests, replies


def _described(error: BaseException) -> tuple[str, str, bytes | None]:
    """The content of the message RAISED."""
    pickled = None
    with suppress(Exception):
        pickled = pickle.dumps(Packed(error))
    is_worded = isinstance(error, InputError) and str(error)
    reason = str(error) if is_worded else what_was_raised(error)
    return reason, "".join(traceback.format_exception(error)), pickled
