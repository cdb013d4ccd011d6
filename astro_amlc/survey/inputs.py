"""Stream the caller's spectra, redshifts and catalogue as one item for each row."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sized
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table

from .._utils.errors import AmlcError
from ..io.local_file import local_path
from ..observation import Source
from ..observation.several_spectra import list_members
from .faults import collect_warnings, describe_error
from .sources import PreparedSource, is_stack, prepare_sources, unstack

_PATH = str | bytes | os.PathLike


class Item(NamedTuple):
    """All that a worker needs for one row, besides the settings."""

    number: int
    z: float | None
    row: dict[str, Any] | None = None
    path: str = ""
    files: tuple[str, ...] = ()
    sources: tuple[PreparedSource, ...] = ()
    warnings: tuple[str, ...] = ()
    error: str = ""
    digest: str = ""
    failed_before: bool = False


class Inputs:
    """The arguments of `fit_many` that have an entry for each row, checked against one another.

    Attributes
    ----------
    count : int or None
        The number of rows, if any argument tells.
    redshifts : numpy.ndarray or None
        One for all rows, or one for each.
    """

    def __init__(self, spectra: Any, redshifts: Any, catalogue: Any) -> None:
        if _is_table(spectra):
            if catalogue is not None:
                raise AmlcError("spectra is a table, and so the catalogue. Leave out catalogue=.")
            catalogue, spectra = spectra, None
        elif spectra is None:
            raise AmlcError("spectra is None. Give spectra, paths, or a table with a path column.")
        self._catalogue = table = None if catalogue is None else _read_catalogue(catalogue)
        if table is not None and spectra is None:
            if (spectra := _column(table, "path")) is None:
                raise AmlcError(
                    f"The table has no 'path' column, only {table.colnames}. Rename one, or give "
                    "the spectra and pass the table as catalogue=."
                )
        if redshifts is None and table is not None:
            redshifts = _column(table, "z")
        self.redshifts = None if redshifts is None else _read_redshifts(redshifts)

        lengths = {}
        self._is_stack = is_stack(spectra)
        if self._is_stack:
            lengths["spectra"], spectra = unstack(spectra)
        elif isinstance(spectra, _PATH | Mapping) or not _is_iterable(spectra):
            raise AmlcError(
                f"spectra is one {type(spectra).__name__}. Give a list or an iterator of spectra "
                "or paths, a SpectrumCollection, a 2-D Spectrum, or a table with a path column."
            )
        elif isinstance(spectra, set | frozenset):
            raise AmlcError("spectra is a set, which has no order. Give sorted(spectra).")
        elif isinstance(spectra, Sized):
            lengths["spectra"] = len(spectra)
        if self.redshifts is not None and self.redshifts.ndim:
            lengths["redshifts"] = len(self.redshifts)
        if table is not None:
            lengths["catalogue rows"] = len(table)
        self._spectra, self._lengths = spectra, lengths
        self.count = next(iter(lengths.values()), None)
        if len(set(lengths.values())) > 1:
            raise self._mismatch()

    def items(self, options: Mapping[str, Any], takes_rows: bool) -> Iterator[Item]:
        """Give the rows one by one. A spectrum that cannot be used gives one with its error.

        ``options`` are for `prepare_sources`. With ``takes_rows``, each has its catalogue's row.
        """
        columns = {} if self._catalogue is None else dict(self._catalogue.columns)
        seen = 0
        for number, entry in enumerate(self._spectra):
            if number == self.count:
                raise self._mismatch(f"more than {number}")
            z = None
            if self.redshifts is not None:
                z = float(self.redshifts[number] if self.redshifts.ndim else self.redshifts)
            item = _with_data(Item(number, z), entry, options, self._is_stack)
            if takes_rows:
                row = {"index": number, "path": item.path or None}
                row.update((name, column[number]) for name, column in columns.items())
                item = item._replace(row=row | {"z": z})
            seen += 1
            yield item
        if self.count not in (None, seen):
            raise self._mismatch(str(seen))

    def _mismatch(self, spectra: str | None = None) -> AmlcError:
        lengths: dict[str, Any] = {**self._lengths, **({"spectra": spectra} if spectra else {})}
        listed = " and ".join(f"{length} {name}" for name, length in lengths.items())
        return AmlcError(f"There are {listed}. Give one of each for every row.")


def _with_data(item: Item, entry: Any, options: Mapping[str, Any], in_stack: bool) -> Item:
    """Attach the files to read, or the arrays of spectra that are in memory."""
    messages: list[str] = []
    try:
        if in_stack:
            entry = entry(needs_errors=options.get("covariance") is None)
        parts = list(entry) if isinstance(entry, list | tuple) else [entry]
        if parts and all(isinstance(part, _PATH) for part in parts):
            names = [str(os.fsdecode(part)) for part in parts]
            item = item._replace(path=", ".join(names))
            # Workers need not share this process's working directory.
            return item._replace(files=tuple(str(local_path(name).absolute()) for name in names))
        if not parts or not all(isinstance(part, Source) or is_stack(part) for part in parts):
            kind = "masked" if entry is np.ma.masked else f"a {type(entry).__name__}"
            raise AmlcError(f"The entry is {kind}. Give a Spectrum, a path, or a list of either.")
        with collect_warnings(messages):
            sources = prepare_sources(list_members(entry), options)
        return item._replace(sources=tuple(sources), warnings=tuple(messages))
    except Exception as error:
        return item._replace(error=describe_error(error), warnings=tuple(messages))


def _is_iterable(value: Any) -> bool:
    return isinstance(value, Iterable) or hasattr(type(value), "__getitem__")


def _is_table(value: Any) -> bool:
    is_records = isinstance(value, np.ndarray) and value.dtype.names is not None
    return isinstance(value, Table) or is_records or _is_data_frame(value)


def _is_data_frame(value: Any) -> bool:
    return hasattr(type(value), "iloc") and hasattr(type(value), "columns")


def _read_catalogue(catalogue: Any) -> QTable:
    refusal = f"catalogue is a {type(catalogue).__name__}. Give a table, as from Table.read."
    if isinstance(catalogue, _PATH):
        raise AmlcError(refusal)
    try:
        if _is_data_frame(catalogue):
            return QTable.from_pandas(catalogue)
        return QTable(catalogue, copy=False)
    except (TypeError, ValueError) as error:
        raise AmlcError(refusal) from error


def _column(table: Table, name: str) -> Any:
    """Give a column under its name, or in the capitals of a FITS catalogue; else None."""
    return next((table[each] for each in (name, name.upper()) if each in table.colnames), None)


def _read_redshifts(redshifts: Any) -> np.ndarray:
    """Give floats, with NaN for those that are masked."""
    refusal = "redshifts must be plain numbers: one for each spectrum, or one for all."
    if getattr(redshifts, "unit", None) not in (None, u.one) and str(redshifts.unit) != "redshift":
        raise AmlcError(f"{refusal} These are in '{redshifts.unit}'.")
    if isinstance(redshifts, Iterator):
        redshifts = list(redshifts)
    try:
        values = np.array(getattr(redshifts, "unmasked", redshifts), dtype=float)
    except (TypeError, ValueError):
        raise AmlcError(refusal) from None
    if values.ndim > 1:
        raise AmlcError(f"{refusal} These have the shape {values.shape}.")
    mask = getattr(redshifts, "mask", False)
    return values if callable(mask) else np.where(mask, np.nan, values)
