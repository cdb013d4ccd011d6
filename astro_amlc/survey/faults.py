"""Turn the warnings and errors of one row into text."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._utils.errors import AmlcError
from .._utils.text import in_ascii

# Warning filters and BLAS's thread count belong to the process, so its threads take turns.
PROCESS_STATE = threading.RLock()

# These depend on what the process did before, and say nothing about a spectrum.
_IGNORED = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)
_LONGEST = 1000


@contextmanager
def collect_warnings(messages: list[str]) -> Iterator[None]:
    """Append this thread's warnings to a list, whatever filters the process has."""
    thread = threading.get_ident()
    numpy_defaults = np.errstate(all="warn", under="ignore")
    with PROCESS_STATE, warnings.catch_warnings(action="always"), numpy_defaults:
        show = warnings.showwarning

        def collect(message: Any, category: type[Warning], *where: Any) -> None:
            if issubclass(category, _IGNORED):
                return
            if threading.get_ident() == thread:
                messages.append(str(message))
            else:
                show(message, category, *where)

        warnings.showwarning = collect  # type: ignore[assignment]
        yield


def describe_error(error: BaseException) -> str:
    """Give an exception's message, after its type unless it is the package's own."""
    is_explained = isinstance(error, AmlcError) and str(error)
    return str(error) if is_explained else f"{type(error).__name__}: {error}"


def one_line(text: str) -> str:
    """Make text fit a cell of any table: FITS takes only ASCII, and pads to the longest."""
    text = in_ascii(" ".join(text.split()))
    return text if len(text) <= _LONGEST else text[: _LONGEST - 3] + "..."
