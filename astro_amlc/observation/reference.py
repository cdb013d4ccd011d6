"""What a spectrum's wavelengths refer to: their medium, their frame, and any redshift taken out."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from .._utils.errors import AmlcError
from .sharing import same_bits

# Each frame, with its name in the FITS keyword SPECSYS.
FRAMES = {
    "topocentric": "TOPOCENT",
    "geocentric": "GEOCENTR",
    "barycentric": "BARYCENT",
    "heliocentric": "HELIOCEN",
    "LSRK": "LSRK",
    "LSRD": "LSRD",
    "galactocentric": "GALACTOC",
    "Local Group": "LOCALGRP",
    "CMB": "CMBDIPOL",
    "rest": "SOURCE",
}
# A smaller redshift changes the conversion from air by under 0.03 km/s.
SMALL_REDSHIFT = 0.002
# Shorter wavelengths than this, in Å, are never quoted in air.
ALWAYS_VACUUM_BELOW = 2000.0
# Where a spectrum's WCS keeps its meta, which specutils' excisers drop.
_ON_WCS = "astro_amlc_meta"
_ROUNDING = 1e-11
_NUMBER = (int, float, np.integer, np.floating)


class Reference(NamedTuple):
    """What is known of wavelengths beside their medium.

    Attributes
    ----------
    medium_assumed : bool
        Whether nothing stated the medium.
    frame : str or None
        One of ``FRAMES``, "shifted" if the axis was moved to some other, or None if not stated.
    removed_redshift : float
        The wavelengths are the measured ones over 1 plus this. NaN if it is not known.
    """

    medium_assumed: bool = False
    frame: str | None = None
    removed_redshift: float = 0.0

    def as_meta(self, medium: str) -> dict[str, Any]:
        """Give the entries of a spectrum's ``meta`` from which `read_reference` rebuilds this."""
        known = {
            "assumed": ["medium"] * self.medium_assumed,
            "frame": self.frame,
            "removed_redshift": np.isfinite(self.removed_redshift) and self.removed_redshift,
        }
        return {"medium": medium} | {key: value for key, value in known.items() if value}


class AsRead(NamedTuple):
    """``meta["as_read"]``, by which a later shift of the axis is found."""

    axis: u.Quantity
    reference: Reference

    def is_of(self, axis: u.Quantity) -> bool:
        """Tell whether an axis is still the very one that was read."""
        return axis.unit == self.axis.unit and same_bits(np.asarray(axis), np.asarray(self.axis))


def keep_meta_on_wcs(spectrum: Any) -> None:
    """Let ``meta`` follow the WCS, which some of specutils' functions pass on alone."""
    setattr(spectrum.wcs, _ON_WCS, spectrum.meta)


def _labels(spectrum: Any) -> Mapping[str, Any]:
    meta = spectrum.meta or {}
    # Slicing a spectrum moves its WCS into meta.
    kept = getattr(spectrum.wcs, _ON_WCS, None) or getattr(meta.get("original_wcs"), _ON_WCS, None)
    return meta if kept is None or "medium" in meta else {**kept, **meta}


def _stated_medium(spectrum: Any, labels: Mapping[str, Any]) -> str | None:
    if labels.get("medium") is not None:
        return labels["medium"]
    for wcs in (spectrum.wcs, labels.get("original_wcs")):
        types = getattr(getattr(wcs, "wcs", None), "ctype", ())
        if any(name.startswith("AWAV") for name in types):
            return "air"
    return None


def read_medium(spectrum: Any) -> str:
    """Tell whether a spectrum's wavelengths are in air, from its ``meta`` or else its WCS."""
    medium = _stated_medium(spectrum, _labels(spectrum))
    return "vacuum" if medium is None else medium


def is_assumed(meta: Mapping[str, Any]) -> bool:
    """Tell whether ``meta["medium"]`` is still the default that a reader took."""
    defaults = meta.get("assumed")
    return isinstance(defaults, list) and "medium" in defaults and meta.get("medium") == "vacuum"


def name_frame(word: Any) -> str | None:
    """Give the frame that a word such as "BARYCENT", "helio" or "LSR" names, if any."""
    word = word.strip().lower() if isinstance(word, str) else ""
    for frame, fits_name in FRAMES.items():
        names = frame.lower(), fits_name.lower()
        if len(word) > 2 and (word.startswith(names[1]) or names[0].startswith(word)):
            return frame
    return None


def read_reference(spectrum: Any, axis: u.Quantity) -> Reference:
    """Find a spectrum's `Reference` in its ``meta``, its WCS and what became of its ``axis``."""
    labels = _labels(spectrum)
    in_wcs = getattr(getattr(spectrum.wcs, "wcs", None), "specsys", None)
    stated, redshift = labels.get("frame"), labels.get("removed_redshift")
    frame = "shifted" if str(stated) == "shifted" else name_frame(stated) or name_frame(in_wcs)
    redshift = redshift.to_value(u.one) if isinstance(redshift, u.Quantity) else redshift
    if redshift is not None and not (isinstance(redshift, _NUMBER) and -1 < redshift < np.inf):
        raise AmlcError(f'meta["removed_redshift"] is {redshift!r}. Give one number above -1.')
    as_read = labels.get("as_read")
    as_read = as_read if isinstance(as_read, AsRead) else None
    read = Reference() if as_read is None else as_read.reference
    factor = _find_shift(spectrum, as_read, axis)

    # What the user has changed in meta stands. The rest follows the axis.
    if redshift is None and frame == "rest" and factor == 1:
        redshift = np.nan
    elif factor != 1 and (redshift is None or redshift == read.removed_redshift != 0):
        redshift = (1 + float(redshift or 0)) * factor - 1
    if factor != 1 and frame == read.frame:
        frame = "shifted"
    assumed = _stated_medium(spectrum, labels) is None or is_assumed(labels)
    return Reference(assumed, frame, float(redshift or 0))


def _angstrom(axis: u.Quantity) -> np.ndarray:
    return np.sort(axis.unit.to(u.AA, np.ravel(axis.value), u.spectral()))


def _find_shift(spectrum: Any, as_read: AsRead | None, axis: u.Quantity) -> float:
    """Give what the wavelengths have been divided by: 1 if by nothing known, NaN if unclear."""
    # Spectrum.shift_spectrum_to leaves this behind, and no other trace.
    unshifted = getattr(spectrum, "_original_wcs", None)
    if (as_read is None and unshifted is None) or axis.size < 3:
        return 1.0
    if unshifted is None and as_read is not None and as_read.is_of(axis):
        return 1.0
    if not axis.unit.is_equivalent(u.AA, u.spectral()):
        return 1.0
    now, factor = _angstrom(axis), 1.0
    if unshifted is not None and unshifted.pixel_n_dim == 1:
        factor = float(_angstrom(unshifted.pixel_to_world([0, axis.size - 1]))[0] / now[0])
    if as_read is not None:
        sliced = (spectrum.meta or {}).get("original_wcs")
        factor = _compare(now, _angstrom(as_read.axis), factor, sliced)
    # A power of ten corrects a unit.
    return 1.0 if abs(factor / 10 ** np.round(np.log10(factor)) - 1) < _ROUNDING else factor


def _compare(now: np.ndarray, read: np.ndarray, last_factor: float, sliced: Any) -> float:
    """Find the factor that puts pixels back on those that were read."""
    probes = now[np.linspace(0, now.size - 1, 9).astype(int)]

    def fits(factor: float) -> bool:
        above = read.searchsorted(probes * factor * (1 - _ROUNDING)).clip(max=read.size - 1)
        return bool(np.all(np.abs(read[above] / (probes * factor) - 1) < _ROUNDING))

    if now.size == read.size and fits(read[0] / now[0]):
        return float(read[0] / now[0])
    if fits(last_factor):
        return last_factor
    # A part of the spectrum has been moved, or the spectrum has been resampled.
    spans = read[now.size - 1 :] / read[: max(read.size - now.size + 1, 0)]
    starts = read[: spans.size][np.abs(spans * now[0] / now[-1] - 1) < _ROUNDING]
    if starts.size > 1 and getattr(sliced, "pixel_n_dim", 0) == 1:
        # On a logarithmic grid every start suits, but the WCS from before a slice has the ends.
        whole = read[0] / _angstrom(sliced.pixel_to_world([0, read.size - 1]))[0]
        if np.isfinite(whole) and fits(whole * last_factor):
            return float(whole * last_factor)
    if starts.size and fits(starts[starts.size // 2] / now[0]):
        return float(starts[0] / now[0]) if starts.size == 1 else np.nan
    return (
        np.nan
        if now[0] * last_factor > read[-1] or now[-1] * last_factor < read[0]
        else last_factor
    )
