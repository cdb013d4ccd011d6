"""Finished rows, held by column, and the table that they add up to."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import QTable

# A name and a unit.
Column = tuple[str, str]
TEXTS = ("path", "flags", "error", "warnings", "digest", "measurement_flags", "guesses", "systems")
_STATISTICS = ("n_interlopers", "n_spikes", "chi2", "n_pixels", "log_likelihood")


class SurveyRow(NamedTuple):
    """The outcome for one spectrum."""

    number: int
    z_input: float
    converged: bool
    numbers: dict[Column, float]
    path: str
    flags: str
    error: str
    warnings: str
    digest: str
    #: Empty, or JSON that maps the columns of measurements to their flags.
    measurement_flags: str
    guesses: str
    #: After a search, JSON that lists the rows of `find_systems`.
    systems: str = ""


@dataclass(frozen=True)
class SurveyRows:
    """Some rows. ``values`` has a column for each of ``columns``, and NaN for what a row lacks."""

    index: np.ndarray
    z_input: np.ndarray
    converged: np.ndarray
    columns: list[Column]
    values: np.ndarray
    texts: dict[str, list[str]]

    @classmethod
    def of(cls, rows: Sequence[SurveyRow]) -> "SurveyRows":
        """Gather single rows."""
        columns = list(dict.fromkeys(column for row in rows for column in row.numbers))
        values = [[row.numbers.get(column, np.nan) for column in columns] for row in rows]
        return cls(
            np.array([row.number for row in rows], dtype=np.int64),
            np.array([row.z_input for row in rows], dtype=float),
            np.array([row.converged for row in rows], dtype=bool),
            columns,
            np.array(values, dtype=float).reshape(len(rows), len(columns)),
            {name: [getattr(row, name) for row in rows] for name in TEXTS},
        )

    def __len__(self) -> int:
        return self.index.size

    @property
    def n_failed(self) -> int:
        """The number of rows that have an error."""
        return sum(map(bool, self.texts["error"]))

    def select(self, kept: Sequence[int]) -> "SurveyRows":
        """Give the rows at some positions, which ascend."""
        if len(kept) == len(self):
            return self
        at = np.array(kept, dtype=int)
        texts = {name: [texts[i] for i in kept] for name, texts in self.texts.items()}
        return SurveyRows(
            self.index[at],
            self.z_input[at],
            self.converged[at],
            self.columns,
            self.values[at],
            texts,
        )


def make_table(batches: Sequence[SurveyRows], expected: Sequence[Column] = ()) -> QTable:
    """Put rows in the order of the input. The table does not depend on how they were batched."""
    index = np.sort(np.concatenate([np.empty(0, np.int64), *(rows.index for rows in batches)]))
    z_input, converged = np.full(index.size, np.nan), np.zeros(index.size, dtype=bool)
    numbers = {column: np.full(index.size, np.nan) for column in expected}
    texts = {}
    for name in ("path", "flags", "error", "warnings", "guesses"):
        width = max((len(text) for rows in batches for text in rows.texts[name]), default=0)
        texts[name] = np.zeros(index.size, dtype=f"U{max(width, 1)}")
    for rows in sorted((rows for rows in batches if len(rows)), key=lambda rows: rows.index[0]):
        at = index.searchsorted(rows.index)
        z_input[at], converged[at] = rows.z_input, rows.converged
        for column, values in zip(rows.columns, rows.values.T, strict=True):
            if column not in numbers:
                numbers[column] = np.full(index.size, np.nan)
            numbers[column][at] = values
        for name, cells in texts.items():
            # Pages of zeros take no memory until they are written to.
            for position, text in zip(at.tolist(), rows.texts[name], strict=True):
                if text:
                    cells[position] = text

    table: dict[str, np.ndarray] = {"index": index}
    if np.any(texts["path"] != ""):
        table["path"] = texts["path"]
    if not np.isnan(z_input).all():
        table["z_input"] = z_input
    for name, unit in sorted(numbers, key=lambda column: _rank(column, numbers)):
        _add_column(table, name, unit, numbers[name, unit])
    table["converged"] = converged
    table.update((name, texts[name]) for name in ("flags", "error", "warnings"))
    if np.any(texts["guesses"] != ""):
        table["guesses"] = texts["guesses"]
    table.update(_flag_columns(batches, index, [name for name in table if is_measurement(name)]))
    return QTable(table, copy=False)


def is_measurement(name: str) -> bool:
    """Tell whether a column holds a total or an equivalent width, which has flags of its own."""
    return name.startswith(("total_logN_", "equivalent_width_")) and not name.endswith("_std")


def _flag_columns(
    batches: Sequence[SurveyRows], index: np.ndarray, names: list[str]
) -> dict[str, np.ndarray]:
    """Give a column such as ``flags_total_logN_FeII`` for each measurement."""
    cells: dict[str, dict[int, str]] = {name: {} for name in names}
    for rows in batches:
        positions = index.searchsorted(rows.index).tolist()
        for position, text in zip(positions, rows.texts["measurement_flags"], strict=True):
            for name, flags in json.loads(text).items() if text else ():
                cells[name][position] = flags
    columns = {}
    for name, found in cells.items():
        column = np.zeros(index.size, dtype=f"U{max(map(len, found.values()), default=1)}")
        column[list(found)] = list(found.values())
        columns[f"flags_{name}"] = column
    return columns


def _rank(column: Column, numbers: dict[Column, np.ndarray]) -> tuple[int, int, int]:
    """Order the columns by kind, and then by the first row that has them."""
    name, unit = column
    if name in _STATISTICS:
        return 4, 0, _STATISTICS.index(name)
    segment = re.match(r"segment(\d+)\.", name)
    kind = 3 if segment else name.startswith("total_logN_") + 2 * name.startswith("equivalent_")
    present = ~np.isnan(numbers.get((name.removesuffix("_std"), unit), numbers[column]))
    return kind, int(segment[1]) if segment else 0, int(present.argmax()) if present.any() else 0


def _add_column(table: dict[str, np.ndarray], name: str, unit: str, values: np.ndarray) -> None:
    """Add a column. Models that differ may give one name several units."""
    parsed = u.Unit(unit, parse_strict="silent")
    if name not in table:
        table[name] = u.Quantity(values, parsed, copy=False) if unit else values
        return
    first = getattr(table[name], "unit", u.one)
    if parsed.is_equivalent(first):
        np.copyto(np.asarray(table[name]), parsed.to(first, values), where=~np.isnan(values))
    else:
        _add_column(table, f"{name} [{unit}]", unit, values)
