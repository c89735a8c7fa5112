"""Pickling a user's object, with its code, for a new interpreter to load."""

import io
import marshal
import pickle
import sys
from contextlib import ExitStack
from types import CodeType, ModuleType

import cloudpickle

from sbp_gym.support.users_code import is_users_file


class Packed:
    """An object as it was when this was made. Unpickling a Packed gives a copy of that object.

    Lambdas and local functions are packed with their code. So is all that comes from the user's own
    modules, because importing one afresh would miss whatever has been set in it since, and might
    not be possible at all. Making a Packed raises whatever error pickling does.
    """

    def __init__(self, value: object) -> None:
        try:
            self._data = _with_users_modules(value)
        except Exception:  # One of them holds something like a lock, and so has to be imported.
            self._data = _pickled(value)

    def __reduce__(self) -> tuple[object, ...]:
        return pickle.loads, (self._data,)


class _CodePickler(cloudpickle.Pickler):  # type: ignore[misc]
    """cloudpickle's pickler, changed to keep the name of each function's file for tracebacks."""

    def reducer_override(self, value: object) -> object:
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def _pickled(value: object) -> bytes:
    file = io.BytesIO()
    _CodePickler(file).dump(value)
    return file.getvalue()


def _with_users_modules(value: object) -> bytes:
    """Pickle an object, with the code and the globals that it needs from the user's own modules."""
    registered = cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as undo:
        for name, module in list(sys.modules.items()):
            if name not in registered and _is_users_module(name, module):
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        return _pickled(value)


def _is_users_module(name: str, module: object) -> bool:
    """Whether an entry of ``sys.modules`` is a Python file of the user's, under its own name."""
    if type(module) is not ModuleType or vars(module).get("__name__") != name:
        return False
    path = vars(module).get("__file__")
    return isinstance(path, str) and path.endswith(".py") and is_users_file(path)
