"""Calling users' code in another process, so that it can be stopped and may crash.

Nothing within a process can stop compiled code that never returns, so the code runs in a *child*,
which is killed when its time is up. The child is a new interpreter and not a fork. Polars, torch
and ONNX Runtime all keep threads that a fork loses, and would then wait for them for ever.

This guards against mistakes, and is no sandbox: the code has all the rights of the user.

Start with ``IsolatedProcess`` in ``parent``. ``child`` is the other side, and ``packing`` turns
functions, lambdas included, into bytes that the child can load.
"""

from sbp_gym.support.isolation.packing import Packed
from sbp_gym.support.isolation.parent import CallError, IsolatedProcess

__all__ = ["CallError", "IsolatedProcess", "Packed"]
