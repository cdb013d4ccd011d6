"""Wavelengths from the keywords of a FITS image."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from astropy.io import fits

from ...._utils.errors import AmlcError
from ..request import Label, Request
from ..stored import StoredSpectrum
from ..units import is_spectral, parse_unit, split_logarithm
from .cards import number, text
from .linear_terms import physical_pixels, read_terms, world_axis
from .multispec import has_multispec, iraf_attributes, multispec_rows
from .order_polynomials import harps_prefix, harps_rows, has_makee_orders, makee_rows

_STANDARD = r"(WAVE|AWAV|FREQ|ENER|WAVN)(?:-+(\w{3}))?"
_LINEAR = r"|LINEAR|LAMBDA|WAVELENGTH|WAVELEN|PIXELS?|(AIR|VAC\w*)[ _-]*WAVE\w*"
_LOGARITHMIC = r"LOG-?LIN\w*|(LOG(10)?|LN)[ _(-]*(LAM|WAV)\w*\)?|LOG"
SPECTRAL_TYPE = re.compile(r"(?i)WAVE|AWAV|FREQ|ENER|WAVN|LAMB")
_SI = {"WAVE": "m", "AWAV": "m", "FREQ": "Hz", "ENER": "J", "WAVN": "1/m"}


class Axis(NamedTuple):
    """The coordinates of the rows of an image: one array for all, or one for each.

    Rows with solutions of their own have ``labels``, and may have ``redshifts`` taken out.
    """

    rows: list[np.ndarray]
    unit: str | None = None
    logarithm: str | None = None
    medium: str | None = None
    labels: list[Label] | None = None
    guesses: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    redshifts: Sequence[float] = ()
    frame: str | None = None

    def row(self, index: int) -> np.ndarray:
        """Give the coordinates of one row."""
        return self.rows[index if len(self.rows) > 1 else 0].copy()

    def describe(self, stored: StoredSpectrum, row: int = 0) -> None:
        """Tell the spectrum of a row what its coordinates mean."""
        stored.wavelength_unit, stored.logarithm = self.unit, self.logarithm
        stored.medium, stored.frame = self.medium, self.frame or stored.frame
        if self.redshifts:
            stored.removed_redshift = self.redshifts[min(row, len(self.redshifts) - 1)] or None
        stored.guesses += self.guesses
        stored.doubts += self.doubts


def has_axis(header: fits.Header, k: int = 1) -> bool:
    """Tell whether a header tries to give coordinates along the FITS axis ``k``."""
    if k == 1 and any(key in header for key in ("COEFF0", "WV_0_01", "CRVL1_01", "WPC")):
        return True
    if f"CRVAL{k}" in header or f"CRVAL{world_axis(header, k)}" in header:
        return True
    return k == 1 and (has_multispec(header) or harps_prefix(header) is not None)


def has_any_axis(header: fits.Header) -> bool:
    """Tell whether it does so along any axis that a spectrum may have."""
    return any(has_axis(header, k) for k in (1, 2, 3))


def read_axis(header: fits.Header, k: int, shape: tuple[int, ...], request: Request) -> Axis:
    """Work out the coordinates along the FITS axis ``k``, for (rows, pixels)."""
    n_rows, n_pixels = shape
    if has_multispec(header):
        labels, rows, redshifts = multispec_rows(header, n_rows, n_pixels)
        return Axis(rows, _unit(header, 1, request), labels=labels, redshifts=redshifts)
    if has_makee_orders(header, n_rows):
        orders = makee_rows(header, n_rows, n_pixels)
        return Axis(list(orders.values()), "Angstrom", labels=list(orders))
    if n_rows > 1 and harps_prefix(header):
        rows = harps_rows(header, n_rows, n_pixels)
        return Axis(rows, "Angstrom", None, "air", list(range(n_rows)), frame="topocentric")
    start, step = number(header, "COEFF0"), number(header, "COEFF1")
    if start and step and (f"CRVAL{k}" not in header or "SDSS" in text(header, "TELESCOP")):
        # A later program that cuts or rebins an SDSS spectrum leaves COEFF0 as it was.
        if f"CRPIX{k}" not in header or f"CRVAL{k}" not in header:
            pixels = physical_pixels(header, k, n_pixels)
            return Axis([start + step * (pixels - 1)], "Angstrom", "log10")

    pixels, redshift = np.arange(1.0, n_pixels + 1), 0.0
    if "CRVAL1" not in header and "W0" in header and "WPC" in header:
        # IRAF's oldest keywords count the original pixels.
        pixels, header = physical_pixels(header, 1, n_pixels), header.copy()
        header.update(CRVAL1=number(header, "W0"), CD1_1=number(header, "WPC"), CRPIX1=1)
    axis = wcs_axis(header, k, pixels, n_rows, request)
    # IRAF applies a lone DOPCOR as it reads a 1-D image that it has not yet converted.
    if n_rows == 1 and not re.search("equispec|multispec", text(header, "WAT0_001")):
        with suppress(ValueError):
            redshift = float(text(header, "DOPCOR"))
    if redshift:
        axis = _at_rest(axis, redshift)
    last = number(header, "NP2") if "equispec" in text(header, "WAT0_001") else None
    if last and 1 < last < n_pixels:
        is_padding = physical_pixels(header, 1, n_pixels) > last + 0.5
        axis = axis._replace(rows=[np.where(is_padding, np.nan, row) for row in axis.rows])
    return axis


def _at_rest(axis: Axis, redshift: float) -> Axis:
    if not -1 < redshift < 10 or axis.logarithm not in (None, "log10"):
        raise AmlcError(
            f"IRAF would take the redshift DOPCOR = {redshift:g} out of the wavelengths, which "
            'cannot be meant. Give header={"DOPCOR": None}.'
        )
    row = axis.rows[0] - np.log10(1 + redshift) if axis.logarithm else axis.rows[0] / (1 + redshift)
    doubt = (
        f"The redshift DOPCOR = {redshift:g} was taken out of the wavelengths, as IRAF does. If it "
        'is only a record, give header={"DOPCOR": None}.'
    )
    return axis._replace(rows=[row], redshifts=[redshift], doubts=(*axis.doubts, doubt))


def _unit(header: fits.Header, i: int, request: Request) -> str | None:
    standard = text(header, f"CUNIT{i}")
    iraf = re.search(r'\bunits\s*=\s*(?:"([^"]*)"|(\S+))', iraf_attributes(header, i))
    in_type = re.search(
        r"[\[(](.+)[\])]", re.sub(r"(?i)^(log\w*|ln)\(.*?\)", "", text(header, f"CTYPE{i}"))
    )
    other = (iraf[1] or iraf[2]) if iraf else in_type[1] if in_type else None
    units = [parse_unit(each) for each in (standard, other) if each]
    if request.wavelength_unit is None and len({*filter(is_spectral, units)}) > 1:
        if units[0] != units[1]:
            raise AmlcError(
                f"the header gives the wavelengths both in {standard} (CUNIT{i}) and in {other}. "
                "Give wavelength_unit=."
            )
    return standard or other


def wcs_axis(
    header: fits.Header, along: int, pixels: np.ndarray, n_rows: int, request: Request
) -> Axis:
    """Evaluate the standard's keywords at pixels, counted from 1, of the FITS axis ``along``."""
    k = world_axis(header, along)
    unit = _unit(header, k, request)
    written = text(header, f"CTYPE{k}")
    kind = re.sub(r"\s*\[.*", "", written).upper()
    flag = number(header, "DC-FLAG") or 0
    standard = re.fullmatch(_STANDARD, kind)
    code = standard[2] if standard else None
    if is_spectral(parse_unit(written)):
        kind, unit = "", unit or written
    logarithmic = re.fullmatch(_LOGARITHMIC, kind)
    known = standard or logarithmic or re.fullmatch(rf"({_LINEAR})( *\(.*\))?", kind)
    if not known or code == "TAB" or flag not in (0, 1):
        raise AmlcError(
            f"the wavelength solution (CTYPE{k} = {written!r}, DC-FLAG = {flag:g}) is not one that "
            "is known. Correct it with header=, or build a specutils.Spectrum from the arrays."
        )
    start, step, reference, of_rows, noted, doubts = read_terms(header, along, n_rows)
    offsets = step * (pixels - reference) + of_rows[:, None]
    values, logarithm, guesses = start + offsets, None, [*noted]
    parsed = parse_unit(unit) if unit else None
    # No spectrum in Å begins between 2.5 and 12 with steps this small; a logarithm does.
    small = 2.5 < start < 12.7 and abs(step) < 2e-3 and str(parsed) in ("None", "Angstrom", "")
    in_unit = unit is not None and split_logarithm(unit)[0]
    if flag == 1 and not (code == "LOG" and start > 20):
        if np.nanmax(np.abs(values)) > 20:
            raise AmlcError(
                f"DC-FLAG = 1 means log wavelengths, but CRVAL{k} is not one. Give "
                'header={"DC-FLAG": 0} if they are linear.'
            )
        # IRAF means base 10, but some programs set the flag over natural logarithms.
        logarithm = "log" if start > 6.5 else "log10"
    elif logarithmic or (code == "LOG" and (small or in_unit)):
        logarithm = "ln" if kind.startswith("LN") else "log10" if "10" in kind else "log"
    elif code == "LOG":
        if not abs(step) > 1e-7 * abs(start) > 0:
            raise AmlcError(
                f"CTYPE{k} = {written} needs a step in the unit of CRVAL{k}, but {step:g} looks "
                f"like one in the logarithm. If it is one in log10, give "
                f'header={{"CDELT{k}": {float(start * step * np.log(10))!r}, "CD{k}_{k}": None}}.'
            )
        values = start * np.exp(offsets / start)
    elif code:
        values = _from_wcslib(header, k, offsets, kind, unit, start)
        unit = _SI[kind[:4]]
    elif small and abs(step) < 2e-4 and parsed is not None and request.wavelength_unit is None:
        logarithm = "log"
        guesses.append(f"CRVAL{k} = {start:g} Å was taken as a logarithm, though no card says so.")
    # The standard's default unit, unless the numbers are plainly not in it.
    if (
        standard
        and not unit
        and not logarithm
        and (kind[:4] not in ("WAVE", "AWAV") or start < 1e-3)
    ):
        unit = _SI[kind[:4]]
    if kind.startswith("PIXEL") and not unit and request.wavelength_unit is None:
        guesses.append(f"CTYPE{k} says pixels, but its coordinates were taken as wavelengths.")
    medium = "air" if re.search(r"AWAV|\bAIR", written.upper()) else None
    medium = "vacuum" if "VAC" in written.upper() else medium
    return Axis(list(values), unit, logarithm, medium, guesses=tuple(guesses), doubts=doubts)


def _from_wcslib(
    header: fits.Header, k: int, offsets: np.ndarray, kind: str, unit: str | None, start: float
) -> np.ndarray:
    """Evaluate one of the standard's other algorithms, such as WAVE-F2W or a grism's, in SI."""
    from astropy.wcs import WCS

    wcs = WCS(naxis=1)
    wcs.wcs.ctype = [kind]
    wcs.wcs.crval, wcs.wcs.cdelt, wcs.wcs.crpix = [start], [1.0], [0.0]
    parameters = [(1, m, number(header, f"PV{k}_{m}")) for m in range(7)]
    try:
        wcs.wcs.cunit = [parse_unit(unit or _SI[kind[:4]])]
        wcs.wcs.set_pv([entry for entry in parameters if entry[2] is not None])
        return np.reshape(wcs.wcs_pix2world(offsets.ravel(), 1)[0], offsets.shape)
    except (ValueError, TypeError) as error:
        raise AmlcError(f"CTYPE{k} = {kind} is not valid here. Correct it with header=.") from error
