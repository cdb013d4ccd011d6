"""Images whose rows and extensions have a fixed meaning: SDSS, DESI, LAMOST and UVES_popler."""

import re

import astropy.units as u
import numpy as np
from astropy.io import fits

from ....observation.lsf.gaussian import FWHM_PER_SIGMA
from ..request import Label, Request, choose_targets
from ..stored import StoredSpectrum, as_floats, check_pixels, check_spectra
from .axis import read_axis
from .cards import number, text
from .header import fill_gaps, fwhm_from_wdisp, read_headers
from .images import image_hdus

_POPLER = re.compile("UVES_popler|UVES POst Pipeline")


def read_survey(hdus: fits.HDUList, request: Request) -> list[StoredSpectrum] | None:
    """Read one of these layouts, or give None. ``columns=`` asks for the general readers."""
    header, shape = hdus[0].header, hdus[0].shape
    telescope = text(header, "TELESCOP").upper()
    check_pixels(np.prod(shape, dtype=float))
    if request.columns is not None or (not shape and telescope.startswith("SDSS")):
        return None
    if not shape:
        spectra = _desi(hdus, request)
    elif len(shape) == 2 and ("UP_WLSRT" in header or _POPLER.search(text(header, "HISTORY"))):
        spectra = _popler(hdus[0], request)
    elif telescope.startswith("LAMOST") and shape[0] in (5, 6) and len(shape) == 2:
        spectra = _lamost(hdus[0], request)
    elif telescope.startswith("SDSS") and "COEFF0" in header:
        spectra = _sdss(image_hdus(hdus), request)
    else:
        return None
    for stored in spectra or ():
        read_headers(stored, [header], request)
    return spectra


def _on_axis(
    layout: str, hdu: fits.PrimaryHDU, flux: np.ndarray, request: Request
) -> StoredSpectrum:
    axis = read_axis(hdu.header, 1, (1, flux.size), request)
    stored = StoredSpectrum(layout, axis.row(0), as_floats(flux))
    axis.describe(stored)
    stored.wavelength_unit = stored.wavelength_unit or "Angstrom"
    return stored


def _popler(hdu: fits.PrimaryHDU, request: Request) -> list[StoredSpectrum]:
    choose_targets([None], request)
    stored = _on_axis("UVES_popler", hdu, hdu.data[0], request)
    stored.error, stored.flux_unit, stored.medium = as_floats(hdu.data[1]), "", "vacuum"
    if len(hdu.data) > 4:
        # The status is 1 for a valid pixel, and negative for a clipped one.
        stored.flagged = ~(hdu.data[4] > 0)
    return [stored]


def _lamost(hdu: fits.PrimaryHDU, request: Request) -> list[StoredSpectrum]:
    choose_targets([None], request)
    flux, ivar, wavelength, and_mask = as_floats(hdu.data[:4])
    # The pilot survey has a continuum-subtracted flux in the third row.
    if not (np.median(wavelength) > 3000 and np.mean(np.diff(wavelength) > 0) > 0.75):
        stored = _on_axis("LAMOST", hdu, flux, request)
        stored.error, stored.error_kind, stored.flagged = ivar, "ivar", and_mask != 0
        return [stored]
    return [
        StoredSpectrum(
            "LAMOST",
            wavelength,
            flux,
            ivar,
            "ivar",
            flagged=and_mask != 0,
            wavelength_unit="Angstrom",
        )
    ]


def _sdss(images: list[fits.ImageHDU], request: Request) -> list[StoredSpectrum] | None:
    """As in spec files, the masks are left alone: unusable pixels have no error."""
    first = images[0]
    alike = [hdu for hdu in images if hdu.shape == first.shape]
    spectra = []
    if len(first.shape) == 2 and len(alike) == 1 and first.shape[0] in (4, 5):
        choose_targets([None], request)
        spectra = [_on_axis("SDSS spSpec", first, first.data[0], request)]
        spectra[0].error = as_floats(first.data[2])
    elif len(first.shape) == 2 and len(alike) >= 5:
        check_spectra(first.shape[0])
        for row in choose_targets(range(1, first.shape[0] + 1), request):
            stored = _on_axis("SDSS spPlate", first, first.data[row], request)
            stored.error, stored.error_kind = as_floats(alike[1].data[row]), "ivar"
            step = number(first.header, "COEFF1") or 1e-4
            stored.lsf_fwhm = fwhm_from_wdisp(as_floats(alike[4].data[row]), step)
            stored.target = row + 1
            spectra.append(stored)
    for stored in spectra:
        stored.flux_unit = text(first.header, "BUNIT") or None
    return spectra or None


def _desi(hdus: fits.HDUList, request: Request) -> list[StoredSpectrum] | None:
    named = {hdu.name.upper(): hdu for hdu in hdus}
    arms = [name.removesuffix("_WAVELENGTH") for name in named if name.endswith("_WAVELENGTH")]
    arms = [arm for arm in arms if {f"{arm}_FLUX", f"{arm}_IVAR"} <= named.keys()]
    if not arms:
        return None
    for arm in arms:
        check_pixels(np.prod(named[f"{arm}_FLUX"].shape, dtype=float))
    n_rows = len(np.atleast_2d(named[f"{arms[0]}_FLUX"].data))
    check_spectra(n_rows)
    targets: list[Label] = list(range(n_rows))
    if "FIBERMAP" in named and len(named["FIBERMAP"].data) == n_rows:
        targets = named["FIBERMAP"].data["TARGETID"].tolist()
    spectra = []
    for row in choose_targets(targets, request):
        for arm in arms:
            stored = _desi_arm(named, arm, row)
            stored.target, stored.order = targets[row], arm
            # A file that is not coadded has a row for each exposure.
            if targets.count(targets[row]) > 1:
                stored.order = f"{arm}/{targets[:row].count(targets[row]) + 1}"
            spectra.append(stored)
    return spectra


def _desi_arm(named: dict[str, fits.ImageHDU], arm: str, row: int) -> StoredSpectrum:
    def pixels(name: str) -> np.ndarray:
        values = as_floats(np.atleast_2d(named[f"{arm}_{name}"].data)[row])
        # Raises if the extensions differ in length.
        return values.reshape(wavelength.size)

    def unit(name: str) -> str | None:
        return text(named[f"{arm}_{name}"].header, "BUNIT") or None

    wavelength = as_floats(named[f"{arm}_WAVELENGTH"].data).ravel()
    stored = StoredSpectrum(
        "DESI",
        wavelength,
        pixels("FLUX"),
        pixels("IVAR"),
        "ivar",
        flagged=pixels("MASK") != 0 if f"{arm}_MASK" in named else None,
        wavelength_unit=unit("WAVELENGTH") or "Angstrom",
        flux_unit=unit("FLUX"),
        error_unit=unit("IVAR"),
        medium="vacuum",
    )
    resolution = named.get(f"{arm}_RESOLUTION")
    if resolution is not None and resolution.shape[2:] == wavelength.shape:
        diagonals = as_floats(resolution.data[row])
        # The logarithm of a Gaussian is a parabola, so three points give its width.
        before, centre, after = np.log(diagonals[len(diagonals) // 2 - 1 :][:3])
        sigma = fill_gaps((2 * centre - before - after) ** -0.5)
        if sigma is not None:
            stored.lsf_fwhm = FWHM_PER_SIGMA * sigma * np.abs(np.gradient(wavelength)) * u.AA
            stored.guesses.append("lsf_fwhm is a Gaussian through the resolution matrix's core.")
    return stored
