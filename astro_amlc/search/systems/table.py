"""The table that a search gives."""

from collections.abc import Sequence
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ...lines.units import KMS

_UNITS = {"equivalent_width": u.AA, "equivalent_width_std": u.AA, "v_min": KMS, "v_max": KMS}
_FORMATS = {"z": ".6f", "z_std": ".6f", "v_min": ".0f", "v_max": ".0f"}


class Row(NamedTuple):
    """A row of the table, without units. `find_systems` describes the columns."""

    ion: str
    z: float
    z_std: float
    probability: float
    logN: float
    logN_std: float
    transition: str
    equivalent_width: float
    equivalent_width_std: float
    n_components: int
    v_min: float
    v_max: float
    other_ions: str
    flags: str


def systems_table(rows: Sequence[Row]) -> QTable:
    """Make the table of some rows, which has its columns even if there are none."""
    table = QTable()
    for k, (name, kind) in enumerate(Row.__annotations__.items()):
        values = np.array([row[k] for row in rows], dtype=kind)
        table[name] = values << _UNITS[name] if name in _UNITS else values
        if kind is float:
            table[name].info.format = _FORMATS.get(name, ".4f" if name in _UNITS else ".3f")
    return table
