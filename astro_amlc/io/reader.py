"""Turn a file into a Spectrum."""

import gzip
import os
import warnings
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty

from ..core.errors import AmlcError, AmlcWarning
from .contents import Contents
from .fits_formats import read_fits
from .text_format import read_text
from .units import parse_unit

if TYPE_CHECKING:
    from specutils import Spectrum

__all__ = ["read_spectrum"]

# Unlabelled wavelengths outside this range are more likely nm, µm, Hz or logarithms than Å.
_PLAUSIBLE_ANGSTROM = (900.0, 3e5)


def read_spectrum(
    path: str | os.PathLike[str],
    *,
    order: int | None = None,
    medium: str | None = None,
    wavelength_unit: u.UnitBase | str | None = None,
    flux_unit: u.UnitBase | str | None = None,
    sigma: float | np.ndarray | u.Quantity | None = None,
    columns: Sequence[str | None] | None = None,
) -> "Spectrum":
    """Read an SDSS spec file, a STIS x1d table, a 1-D FITS image or a text table.

    The format is recognized from the contents, gzipped or not. A keyword overrides the file.

    Parameters
    ----------
    path : str or path-like
        A local file.
    order : int, optional
        The ``SPORDER`` to read from a STIS file that has several.
    medium : {"air", "vacuum"}, optional
        What the wavelengths are measured in. They are not converted.
    wavelength_unit, flux_unit : astropy.units.Unit or str, optional
        The units of the numbers in the file. If neither it nor you say: Å and dimensionless.
    sigma : float, array or Quantity, optional
        The flux's standard deviation, for a file without one. Bare numbers are in the flux unit.
    columns : list, optional
        The meaning of each column of a text table: ``"wavelength"``, ``"flux"``, ``"sigma"``,
        ``"variance"``, ``"ivar"``, ``"mask"`` (not 0 is bad), or None to skip it. Unnamed columns
        are otherwise wavelength, flux, sigma and an unused continuum.

    Returns
    -------
    specutils.Spectrum
        In the file's pixel order. The mask is True where a pixel is flagged, is not finite or has
        no positive error. ``meta`` has ``"medium"``, ``"format"``, ``"header"``, and
        ``"assumed"``: which of the keywords above took a default because the file was silent.

    Raises
    ------
    AmlcError
        If the file is of another kind, damaged or ambiguous.
    """
    if medium not in (None, "air", "vacuum"):
        raise AmlcError(f'medium must be "air" or "vacuum", not {medium!r}.')
    file = Path(path).expanduser()
    try:
        data = _unzip(file.read_bytes())
        if data.startswith(b"SIMPLE  ="):
            contents = read_fits(data, order)
        else:
            contents = read_text(
                data, columns, need_medium=medium is None, need_unit=wavelength_unit is None
            )
        if order is not None and "order" not in contents.meta:
            raise AmlcError(f"a {contents.format} file has no orders. Leave out order=.")
        if columns is not None and contents.format != "text":
            raise AmlcError("columns= is only for text tables. Leave it out.")
        spectrum = _build(contents, medium, wavelength_unit, flux_unit, sigma)
    except AmlcError as error:
        raise AmlcError(f"Cannot read {file}: {error}") from None
    if contents.format != "text" and "medium" in spectrum.meta["assumed"]:
        warnings.warn(
            f"{file} does not say whether its wavelengths are in air or vacuum, which differ by "
            "about 85 km/s. Taking vacuum; give medium= to choose.",
            AmlcWarning,
            stacklevel=2,
        )
    return spectrum


def _unzip(data: bytes) -> bytes:
    try:
        return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        raise AmlcError(f"the gzip file is damaged ({error}). Fetch it again.") from error


def _unit(given: u.UnitBase | str, keyword: str) -> u.UnitBase:
    unit = parse_unit(given) if isinstance(given, str) else u.Unit(given)
    if unit is None:
        raise AmlcError(f"the unit {given!r} is not understood. Give an Astropy one as {keyword}=.")
    return unit


def _spectral_axis(values: np.ndarray, stated: u.UnitBase | str | None) -> u.Quantity:
    if values.ndim != 1 or values.size < 2:
        raise AmlcError("it does not hold one spectrum of several pixels. Extract one first.")
    bad = ~(np.isfinite(values) & (values > 0))
    if bad.any():
        raise AmlcError(f"pixel {bad.argmax() + 1} has no positive wavelength. Remove that row.")
    turns = np.diff(values) * np.sign(np.median(np.diff(values))) <= 0
    if turns.any():
        raise AmlcError(
            f"the wavelengths repeat or turn back at pixel {turns.argmax() + 2} "
            f"({values[turns.argmax() + 1]:g}). Put each order in a file of its own, in sequence."
        )
    if stated is None:
        if not _PLAUSIBLE_ANGSTROM[0] < np.median(values) < _PLAUSIBLE_ANGSTROM[1]:
            raise AmlcError(
                f"the wavelengths ({values.min():g} to {values.max():g}) have no unit and do not "
                "look like Å. Give wavelength_unit=."
            )
        return values * u.AA
    unit = _unit(stated, "wavelength_unit")
    if not unit.is_equivalent(u.AA, u.spectral()):
        raise AmlcError(f"{stated!r} is not a unit of wavelength. Give wavelength_unit=.")
    return values * unit


def _sigma(
    contents: Contents, given: float | np.ndarray | u.Quantity | None, unit: u.UnitBase
) -> np.ndarray | None:
    """The errors as numbers in the flux unit."""
    if given is not None:
        try:
            values = np.broadcast_to(u.Quantity(given, unit).value, contents.flux.shape)
        except (ValueError, TypeError):
            values = np.zeros(1)
        if not np.any(values > 0):
            raise AmlcError(
                f"sigma= must be one positive value or {contents.flux.size} of them, bare or in "
                f"the flux unit ({unit.to_string() or 'none'})."
            )
        return values.copy()
    if contents.sigma is None or contents.sigma_unit in (None, contents.flux_unit):
        return contents.sigma
    ours, theirs = parse_unit(contents.sigma_unit or ""), parse_unit(contents.flux_unit or "")
    if ours is None or theirs is None or not ours.is_equivalent(theirs):
        raise AmlcError(
            f"the error's unit ({contents.sigma_unit}) does not convert to the flux's "
            f"({contents.flux_unit}). Correct the header, or give sigma=."
        )
    return ours.to(theirs, contents.sigma)


def _build(
    contents: Contents,
    medium: str | None,
    wavelength_unit: u.UnitBase | str | None,
    flux_unit: u.UnitBase | str | None,
    sigma: float | np.ndarray | u.Quantity | None,
) -> "Spectrum":
    # Importing specutils takes seconds, so it waits until a spectrum is needed.
    from specutils import Spectrum

    medium = medium or contents.medium
    wavelength_unit = contents.wavelength_unit if wavelength_unit is None else wavelength_unit
    flux_unit = contents.flux_unit if flux_unit is None else flux_unit
    stated = {"medium": medium, "wavelength_unit": wavelength_unit, "flux_unit": flux_unit}

    axis = _spectral_axis(contents.wavelength, wavelength_unit)
    unit = u.one if flux_unit is None else _unit(flux_unit, "flux_unit")
    errors = _sigma(contents, sigma, unit)
    mask = ~np.isfinite(contents.flux)
    if errors is not None:
        mask |= ~(np.isfinite(errors) & (errors > 0))
    if contents.flagged is not None:
        mask |= contents.flagged
    return Spectrum(
        flux=contents.flux * unit,
        spectral_axis=axis,
        uncertainty=None if errors is None else StdDevUncertainty(errors),
        mask=mask,
        meta={
            **contents.meta,
            "format": contents.format,
            "medium": medium or "vacuum",
            "assumed": [name for name, value in stated.items() if value is None],
        },
    )
