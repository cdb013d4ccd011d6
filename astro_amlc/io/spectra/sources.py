"""Finish what a file stores into a `Source` for each spectrum, with no need of specutils."""

import os
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from ..._utils.errors import AmlcError
from ..._utils.warning import warn_caller
from ...observation.reference import ALWAYS_VACUUM_BELOW, AsRead, Reference
from ...observation.source import Source
from ..local_file import local_path, read_bytes
from .error_file import attach_errors
from .flux_errors import standard_deviations
from .formats import read_stored
from .masked_junk import blank_junk
from .orders import in_sequence
from .request import Request, find_label, listing
from .spectral_axis import settle_axis
from .stored import StoredSpectrum, check_spectra
from .units import parse_unit
from .writable_headers import make_writable

if TYPE_CHECKING:
    from specutils import Spectrum


def read_sources(
    path: str | os.PathLike[str], *, one: bool = False, **keywords: Any
) -> list[Source]:
    """Do the work of `read_spectra`, or with ``one`` of `read_spectrum`, without specutils."""
    request = Request(**keywords)
    file = local_path(path)
    try:
        # Files hold NaN, infinities and sentinels such as 1e308, which end up masked.
        with np.errstate(all="ignore"):
            spectra = read_stored(read_bytes(file), request)
            is_fits = not isinstance(spectra[0].meta["header"], list)
            attach_errors(spectra, file, request)
            parts = _choose(spectra, request, one, is_fits)
            sources = [_finish(part, unit, request, is_fits) for part, unit in parts]
    except AmlcError as error:
        raise type(error)(f"Cannot read {file}: {error}") from error.__cause__
    for doubt in dict.fromkeys(doubt for part, _ in parts for doubt in part.doubts):
        warn_caller(f"{file}: {doubt}")
    return sources


def as_spectrum(source: Source) -> "Spectrum":
    """Hand over what was read, ready to be shifted or written by specutils."""
    assert source.meta is not None
    source.meta["as_read"] = AsRead(source.axis, source.reference)
    spectrum = source.to_spectrum()
    make_writable(spectrum.meta)
    return spectrum


def _choose(
    spectra: list[StoredSpectrum], request: Request, one: bool, is_fits: bool
) -> list[tuple[StoredSpectrum, u.UnitBase]]:
    """Give the wanted spectra, each in sequence, with the unit of its axis."""
    if request.order is not None:
        # A fault in another order must not stand in the way.
        found = find_label([stored.order for stored in spectra], request.order)
        spectra = [spectra[i] for i in found] or spectra
    parts = []
    for stored in spectra:
        if request.sigma is not None:
            _use_sigma(stored, request)
        blank_junk(stored)
        unit = settle_axis(stored, request)
        parts += [(part, unit) for part in in_sequence(stored, padded=is_fits)]
        check_spectra(len(parts))
    if not parts:
        raise AmlcError("it holds no spectrum of several pixels. Check that it is the right file.")
    labels = [part.order for part, _ in parts]
    found = list(range(len(parts))) if request.order is None else find_label(labels, request.order)
    if found and not (one and len(found) > 1):
        return [parts[i] for i in found]
    if request.target == "all" and len({part.target for part, _ in parts}) > 1 and found:
        raise AmlcError('target="all" gives several spectra. Use read_spectra.')
    if labels == [None]:
        raise AmlcError("the file has no orders. Leave out order=.")
    spans = [
        f"{part.order!r} ({_span(part.wavelength, unit)})".replace("'", '"') for part, unit in parts
    ]
    cause = f"the file holds {len(found)} spectra" if found else f"no order is {request.order!r}"
    split = "".join(f" {guess}" for guess in parts[0][0].guesses if "turn back" in guess)
    raise AmlcError(
        f"{cause}.{split} Read them all with read_spectra, or choose one with order=: "
        f"{listing(spans)}."
    )


def _span(values: np.ndarray, unit: u.UnitBase) -> str:
    angstrom = unit.to(u.AA, values[[0, -1]], u.spectral())
    return f"{angstrom.min():.0f}-{angstrom.max():.0f} Å"


def _flux_unit(stored: StoredSpectrum, request: Request) -> u.UnitBase | None:
    given = request.flux_unit
    if given is None:
        return None if stored.flux_unit is None else parse_unit(stored.flux_unit)
    unit = given if isinstance(given, u.UnitBase) else parse_unit(str(given))
    if unit is None:
        raise AmlcError(f"the unit {given!r} is not understood. Give an Astropy one as flux_unit=.")
    return unit


def _use_sigma(stored: StoredSpectrum, request: Request) -> None:
    unit = _flux_unit(stored, request) or u.one
    try:
        values = np.broadcast_to(u.Quantity(request.sigma, unit).value, stored.flux.shape)
    except (ValueError, TypeError):
        values = np.zeros(1)
    if not np.any(np.isfinite(values) & (values > 0)):
        raise AmlcError(
            f"sigma= must be one positive value or {stored.flux.size} of them, bare or in "
            f"the flux unit ({unit.to_string() or 'none'})."
        )
    stored.error, stored.error_kind, stored.error_unit = values.astype(float), "sigma", None
    stored.error_kind_is_guess = False


def _finish(
    stored: StoredSpectrum, axis_unit: u.UnitBase, request: Request, is_fits: bool
) -> Source:
    axis = stored.wavelength << axis_unit
    assumed = stored.meta.get("assumed", [])
    medium = request.medium or stored.medium
    if stored.medium_guess:
        stored.guesses.append(stored.medium_guess)
    if medium is None:
        medium, assumed = "vacuum", ["medium", *assumed]
        if axis[[0, -1]].to_value(u.AA, u.spectral()).min() < ALWAYS_VACUUM_BELOW:
            stored.guesses.append("The wavelengths were taken as vacuum, being ultraviolet.")
        else:
            # Text files seldom say, so a warning for each would teach users to ignore them.
            (stored.doubts if is_fits else stored.guesses).append(
                "The file does not say whether its wavelengths are in air or vacuum, which differ "
                "by about 85 km/s. Taking vacuum; give medium= to choose."
            )
    if stored.frame == "rest" and medium == "air" and stored.removed_redshift is None:
        stored.removed_redshift = 0.0
        stored.doubts.append(
            "The air wavelengths are in a rest frame, and were taken as those of a source at rest. "
            "If they are measured ones over 1 + z, they are up to 5 km/s off: add the remark "
            "'removed_redshift = z', with its value, above the table."
        )
    if stored.frame == "topocentric":
        stored.guesses.append("The wavelengths are topocentric: they include the Earth's motion.")
    unit = _flux_unit(stored, request)
    if unit is None:
        unit, assumed = u.one, [*assumed, "flux_unit"]
        cause = f"{stored.flux_unit!r} is not understood" if stored.flux_unit else "is not given"
        if "mag" in (stored.flux_unit or "").lower():
            raise AmlcError(f"the flux is in {stored.flux_unit}. Convert it to a linear unit.")
        stored.guesses.append(f"The flux unit {cause}, so the flux was left dimensionless.")

    sigma = standard_deviations(stored, request)
    mask = ~np.isfinite(stored.flux)
    if sigma is not None:
        mask |= ~(np.isfinite(sigma) & (sigma > 0))
    if stored.flagged is not None:
        mask |= stored.flagged
    optional = {"order": stored.order, "target": stored.target, "lsf_fwhm": stored.lsf_fwhm}
    optional |= {"frame": stored.frame, "removed_redshift": stored.removed_redshift}
    meta = {
        **stored.meta,
        **{key: value for key, value in optional.items() if value is not None},
        "layout": stored.layout,
        "format": stored.layout,
        "medium": medium,
        "assumed": assumed,
        "guesses": stored.guesses + stored.doubts,
    }
    errors = None if sigma is None else sigma << unit
    for array in (axis, stored.flux, mask, *([] if errors is None else [errors])):
        array.flags.writeable = False
    reference = Reference("medium" in assumed, stored.frame, stored.removed_redshift or 0.0)
    return Source(axis, stored.flux, unit, errors, mask, medium, meta=meta, reference=reference)
