"""Read the keyword ``interlopers``."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import astropy.units as u
import numpy as np
from astropy.table import Table

from ..._utils.errors import AmlcError
from ..._utils.types import Callback
from ...lines.units import KMS
from ..best_fit import best_fit
from ..problem import Problem
from ..solution import Optimum
from ..thorough import Thoroughness
from .best_fit import fit_given_interlopers, fit_with_interlopers
from .lines import rows_of

BestFit: TypeAlias = Callable[[Problem, int, Callback | None, Thoroughness], Optimum]
_COLUMNS = {"wavelength": u.AA, "b": KMS, "optical_depth": u.one}


def read_interlopers(given: Any) -> BestFit:
    """Give the function that fits a problem as the keyword asks."""
    if given is None:
        return best_fit
    if isinstance(given, str) and given == "fit":
        return fit_with_interlopers
    if not isinstance(given, Table):
        raise AmlcError(
            f"interlopers is {given!r}. Give 'fit', or the table of an earlier result, or leave it "
            "out. To mask a line, use exclude=."
        )
    return partial(fit_given_interlopers, _read_rows(given), tuple(given.meta.get("spikes", ())))


def _read_rows(table: Table) -> np.ndarray:
    try:
        columns = np.array([u.Quantity(table[name], unit).value for name, unit in _COLUMNS.items()])
        is_sound = bool(np.all((columns > 0) & (columns < np.inf)))
    except (KeyError, TypeError, ValueError):
        is_sound = False
    if not is_sound:
        raise AmlcError(
            "A table of interlopers needs positive numbers in the columns wavelength (Å, vacuum), "
            "b (km/s) and optical_depth. Start from result.interlopers."
        )
    return rows_of(*columns)
