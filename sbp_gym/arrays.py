"""Names for array types, and a guard for arrays that users can reach."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Records = NDArray[Any]

_Array = TypeVar("_Array", bound=NDArray[Any])


def read_only(array: _Array) -> _Array:
    """A view of ``array`` that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


def record_type(**fields: Any) -> np.dtype[Any]:
    """A structured dtype: kernels keep their scalars in these, by name."""
    return np.dtype(list(fields.items()), align=True)


def one_record(dtype: np.dtype[Any], **values: Any) -> Records:
    """An array of one record, zero but for ``values``."""
    record = np.zeros(1, dtype)
    for name, value in values.items():
        record[name] = value
    return record
