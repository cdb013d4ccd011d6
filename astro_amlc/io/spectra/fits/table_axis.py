"""Wavelengths that a table gives by WCS keywords, for one of its columns or for the whole."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from astropy.io import fits

from ..names import Column
from ..request import Request
from ..stored import as_floats, check_pixels
from ..units import is_spectral, parse_unit
from .axis import SPECTRAL_TYPE, Axis, wcs_axis
from .cards import card, number, text

Field = Callable[[int], np.ndarray]

# An image's keyword, and the endings of those for a column.
_KEYWORDS = {
    "CTYPE1": "CTYP",
    "CUNIT1": "CUNI",
    "CRVAL1": "CRVL",
    "CDELT1": "CDLT",
    "CRPIX1": "CRPX",
}


class TableAxis(NamedTuple):
    """A table's WCS, as the header of an image.

    If ``is_listed``, the column at ``position`` holds pixel numbers, which it transforms. Otherwise
    that column is a flux, whose elements it counts.
    """

    header: fits.Header
    position: int
    is_listed: bool

    def add_to(self, columns: list[Column]) -> list[Column]:
        """Give the columns with one for the wavelengths, whose values `evaluate` gives."""
        if not self.is_listed:
            return [*columns, Column("WCS", "wavelength")]
        listed = columns[self.position]._replace(role="wavelength", rest=frozenset())
        return [listed if i == self.position else each for i, each in enumerate(columns)]

    def evaluate(self, field: Field, request: Request) -> tuple[np.ndarray, Axis]:
        """Give the column of wavelengths, and what they mean."""
        values = field(self.position)
        values = np.array(list(values)) if values.dtype == object else values
        check_pixels(values.size)
        shape = values.shape if values.ndim < 3 else (len(values), values[0].size)
        counted = np.arange(1.0, shape[-1] + 1)
        if not self.is_listed:
            axis = wcs_axis(self.header, 1, counted, 1, request)
            return np.broadcast_to(axis.rows[0], shape), axis
        values = as_floats(values)
        if "CRVAL1" not in self.header:
            kind, unit = text(self.header, "CTYPE1").upper(), text(self.header, "CUNIT1")
            return values, Axis([], unit or None, medium="air" if kind.startswith("AWAV") else None)
        # Some programs describe wavelengths that they have also written out.
        axis = wcs_axis(self.header, 1, counted, 1, request)
        if np.allclose(values.reshape(shape), axis.rows[0], rtol=1e-6, atol=0):
            return values, axis
        axis = wcs_axis(self.header, 1, values.ravel(), 1, request)
        return axis.rows[0].reshape(values.shape), axis


def find_table_axis(header: fits.Header, columns: list[Column]) -> TableAxis | None:
    """Find the keywords of a column of pixel numbers, of a column of arrays, or of an image."""
    for i, column in enumerate(columns):
        if f"TCTYP{i + 1}" in header or f"TCRVL{i + 1}" in header or f"TCUNI{i + 1}" in header:
            cards = _as_image(header, "T", i + 1)
            if column.role == "wavelength" or _is_spectral(cards):
                return TableAxis(_with_defaults(cards), i, True)
    fluxes = [i for i, column in enumerate(columns) if column.role == "flux"]
    if not fluxes or any(column.role == "wavelength" for column in columns):
        return None
    for i in fluxes:
        if f"1CRVL{i + 1}" in header:
            return TableAxis(_as_image(header, "1", i + 1), i, False)
    if "CRVAL1" in header and (_is_spectral(header) or "DC-FLAG" in header):
        cards = header.copy()
        for key in ("NAXIS1", "NAXIS2"):
            del cards[key]
        return TableAxis(cards, fluxes[0], False)
    return None


def _is_spectral(cards: fits.Header) -> bool:
    kind, unit = text(cards, "CTYPE1"), parse_unit(text(cards, "CUNIT1"))
    return bool(SPECTRAL_TYPE.match(kind)) or (kind.upper() in ("", "LINEAR") and is_spectral(unit))


def _as_image(header: fits.Header, prefix: str, n: int) -> fits.Header:
    keys = {key: f"{prefix}{ending}{n}" for key, ending in _KEYWORDS.items()}
    matrices = {"T": (f"TC{n}_{n}", f"TP{n}_{n}"), "1": (f"11CD{n}", f"11PC{n}")}[prefix]
    keys |= dict(zip(("CD1_1", "PC1_1"), matrices, strict=True))
    keys |= {f"PV1_{m}": f"{prefix}V{n}_{m}" for m in range(7)} | {"SPECSYS": f"SPEC{n}"}
    values = {key: card(header, own) for key, own in keys.items()}
    return fits.Header({key: value for key, value in values.items() if value is not None})


def _with_defaults(cards: fits.Header) -> fits.Header:
    """Fill in the standard's defaults, unless they and the rest leave the column as it is."""
    defaults = {"CRVAL1": 0.0, "CRPIX1": 0.0, "CDELT1": 1.0}
    start, reference, step = (
        default if (value := number(cards, key)) is None else value
        for key, default in defaults.items()
    )
    is_linear = "-" not in text(cards, "CTYPE1") and not {"CD1_1", "PC1_1"} & set(cards)
    if (start == reference and step == 1 and is_linear) or not (defaults.keys() & set(cards)):
        cards.remove("CRVAL1", ignore_missing=True)
    else:
        cards.update({"CRVAL1": start, "CRPIX1": reference, "CDELT1": step})
    return cards
