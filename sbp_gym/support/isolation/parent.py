"""Starting a child process, timing the calls that it serves, and killing it."""

import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, Self

from sbp_gym.support.isolation.child import Message

_POLL_SECONDS = 0.2
"""The longest single wait. Once Polars is imported, Ctrl-C does not end a wait early."""
_EXIT_SECONDS = 2.0
"""How long a child whose pipe has closed is given to exit, so that its own status can be told."""
_LOADING_SECONDS = 120.0
"""How long loading a call's arguments may take, unless the timeout is longer. It is ample for
importing torch, and stops the user's code that hangs as it is unpickled."""
_SERVE = "from sbp_gym.support.isolation.child import serve; serve()"
_GUARD = "import os, signal, sys; sys.stdin.read(); os.killpg(0, signal.SIGKILL)"
"""The program of the *guard*, a tiny process that kills its whole group when its stdin closes.

That happens when the parent dies, however it dies. The child could not notice that itself while it
is stuck in compiled code.
"""
_Received = tuple[Message | None, Any]
"""A message from the child and its content. None in place of a message means that the pipe closed.
"""


class CallError(Exception):
    """A call in an IsolatedProcess ran out of time, raised an error or crashed.

    Attributes:
        reason: what happened, in words such as "timed out after 5 seconds".
        kind: the built-in error that stands for it, where there is no ``raised``.
        raised: a copy of the error that the call raised, if it raised one that can be copied.
    """

    def __init__(
        self, reason: str, kind: type[Exception] = RuntimeError, raised: Exception | None = None
    ) -> None:
        super().__init__(reason)
        self.reason, self.kind, self.raised = reason, kind, raised


class IsolatedProcess:
    """Makes calls in a child process, each within a time limit. Use it in a ``with`` block.

    The child starts at the first call. It is killed when a call runs out of time and at the end of
    the block, together with any processes that it started. A later call starts a new one.

    Args:
        make_host: a picklable function. Each child calls it once, for the callable that then serves
            every call.
        timeout: the seconds of wall-clock time that a call may take. Starting the child, loading
            the arguments and compiling our own kernels do not count. Loading has a generous limit
            of its own.

    Attributes:
        spent: the seconds that had been counted when the last call returned.
    """

    def __init__(self, make_host: Callable[[], Callable[..., object]], timeout: float) -> None:
        self._make_host = make_host
        self._timeout = timeout
        self._child: _Child | None = None
        self.spent = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self._stop()

    @property
    def is_running(self) -> bool:
        """Whether there is a child, whose host may remember something of the earlier calls."""
        return self._child is not None

    def call(
        self, *arguments: object, spent: float = 0.0, waiting: Callable[[], None] = lambda: None
    ) -> Any:
        """Return the host's result for these arguments, or raise a CallError.

        ``spent`` is the part of the time limit that is used already. ``waiting`` is called several
        times a second, so that the caller can show progress.
        """
        if self._child is None:
            self._child = _Child()
            try:
                self._ask(self._child, self._make_host, -math.inf, waiting)
            except CallError as error:  # That is no fault of the code that was to be called.
                raise RuntimeError(
                    f"the process for a timeout could not start: it {error}"
                ) from None
        return self._ask(self._child, arguments, spent, waiting)

    def _ask(
        self, child: "_Child", request: object, spent: float, waiting: Callable[[], None]
    ) -> Any:
        """Send one request, and keep its clock until the answer comes or the time is up."""
        child.send(request)
        pauses, last_time = 1, time.monotonic()
        most_loading = max(_LOADING_SECONDS, self._timeout)
        loaded_by = last_time + most_loading
        while True:
            left = math.inf if pauses else max(self._timeout - spent, 0.0)
            received = child.receive(min(left, _POLL_SECONDS))
            now = time.monotonic()
            spent += 0.0 if pauses else now - last_time
            last_time = now
            match received:
                case (Message.RETURNED, result):
                    self.spent = spent
                    return result
                case (Message.RAISED, (reason, traceback, pickled)):
                    raise CallError(reason, raised=_loaded(pickled, traceback))
                case (Message.PAUSE, _):
                    pauses += 1
                case (Message.RESUME, _):
                    pauses -= 1
                    loaded_by = loaded_by if pauses else math.inf
                case (None, _):
                    reason = child.how_it_ended()
                    self._stop()
                    raise CallError(reason)
            if spent >= self._timeout:
                self._stop()
                unit = "second" if self._timeout == 1 else "seconds"
                raise CallError(f"timed out after {self._timeout:g} {unit}", TimeoutError)
            if now >= loaded_by:
                self._stop()
                raise CallError(f"was still loading after {most_loading:g} seconds", TimeoutError)
            waiting()

    def _stop(self) -> None:
        if self._child:
            self._child.kill()
            self._child = None


def _loaded(pickled: bytes | None, traceback: str) -> Exception | None:
    """The error that a call raised, with its traceback as a note; None if it cannot be loaded.

    SystemExit and its like are left out too, since raising one would end the caller's program.
    """
    with suppress(Exception):
        error = pickle.loads(pickled or b"")
        if isinstance(error, Exception):
            error.add_note(f"It was raised in another process:\n{traceback.rstrip()}")
            return error
    return None


class _Child:
    """One child process, with the pipes to it and, where there are process groups, its guard."""

    def __init__(self) -> None:
        self._guard = None
        if sys.platform != "win32":
            command = [sys.executable, "-I", "-S", "-c", _GUARD]
            self._guard = subprocess.Popen(command, stdin=subprocess.PIPE, process_group=0)
        self._process = subprocess.Popen(
            # -P keeps the current folder off the path, and -u lets no print be lost in a kill.
            [sys.executable, "-P", "-u", "-c", _SERVE],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            process_group=self._guard.pid if self._guard else None,
        )
        self._messages: queue.SimpleQueue[_Received] = queue.SimpleQueue()
        # On Windows a pipe cannot be read with a time limit, but a thread's queue can.
        self._reader = threading.Thread(target=self._read, args=[self._process.stdout], daemon=True)
        self._reader.start()

    def _read(self, pipe: IO[bytes]) -> None:
        with pipe, suppress(Exception):  # The pipe has closed, perhaps within a message.
            while True:
                self._messages.put(pickle.load(pipe))
        self._messages.put((None, None))

    def send(self, request: object) -> None:
        assert self._process.stdin
        data = pickle.dumps(request, pickle.HIGHEST_PROTOCOL)
        with suppress(OSError):  # The child has died, as ``receive`` will tell.
            pickle.dump(data, self._process.stdin, pickle.HIGHEST_PROTOCOL)
            self._process.stdin.flush()

    def receive(self, seconds: float) -> _Received | None:
        """The child's next message, or None if none comes within this time."""
        try:
            return self._messages.get(timeout=seconds)
        except queue.Empty:
            # A process that the child forked can keep the pipe open after the child has died.
            return None if self._process.poll() is None else (None, None)

    def how_it_ended(self) -> str:
        """Say how the child crashed, as in "crashed with SIGSEGV"."""
        try:
            status = self._process.wait(_EXIT_SECONDS)
        except subprocess.TimeoutExpired:
            return "closed the pipe on which its result was to come"
        if status < 0 and -status in set(signal.Signals):
            return f"crashed with {signal.Signals(-status).name}"
        return f"ended its process, with the status {status}"

    def kill(self) -> None:
        """Kill the child and all that it started, and wait until it is gone."""
        if sys.platform != "win32" and self._guard:
            with suppress(OSError):  # The group may be empty by now.
                os.killpg(self._guard.pid, signal.SIGKILL)
        for process in filter(None, (self._process, self._guard)):
            process.kill()
            process.wait()
            assert process.stdin
            with suppress(OSError):
                process.stdin.close()
        self._reader.join(_EXIT_SECONDS)
