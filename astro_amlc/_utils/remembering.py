"""Spare a method the work that it has just done."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar

import numpy as np

Owner = TypeVar("Owner")
Arrays = TypeVar("Arrays", bound=tuple[np.ndarray, ...])


def remembering(
    method: Callable[[Owner, np.ndarray], Arrays],
) -> Callable[[Owner, np.ndarray], Arrays]:
    """Give a method's latest arrays again, read-only, for as long as it gets the same values."""
    name = f"_latest_{method.__name__}"

    @wraps(method)
    def remembered(self: Owner, values: np.ndarray) -> Arrays:
        key, latest = values.tobytes(), vars(self).get(name)
        if latest is None or latest[0] != key:
            latest = vars(self)[name] = key, method(self, values)
            for array in latest[1]:
                array.flags.writeable = False
        return latest[1]

    return remembered
