"""A cache of what has been worked out from an object, which lasts as long as that object does."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


def kept_with_argument(function: Callable[[_Key], _Value]) -> Callable[[_Key], _Value]:
    """Cache a function of one hashable argument. A result must not refer to its argument."""
    results: WeakKeyDictionary[_Key, _Value] = WeakKeyDictionary()

    @wraps(function)
    def cached(key: _Key) -> _Value:
        result = results.get(key)
        if result is None:
            result = results[key] = function(key)
        return result

    return cached
