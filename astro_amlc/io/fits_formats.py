"""FITS spectra: SDSS coadds, STIS x1d tables and one-dimensional images."""

import io
import re
import warnings

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyUserWarning

from ..core.errors import AmlcError
from .contents import Contents, sigma_from_variance

__all__ = ["read_fits"]

_BUILD_IT = "Read it with astropy.io.fits and build a specutils.Spectrum from the arrays."


def read_fits(data: bytes, order: int | None) -> Contents:
    """Recognize a FITS file by its contents and read it."""
    with warnings.catch_warnings():
        # Old headers break the standard harmlessly; data that are cut short raise below.
        warnings.simplefilter("ignore", AstropyUserWarning)
        try:
            with fits.open(io.BytesIO(data)) as hdus:
                return _dispatch(hdus, order)
        except AmlcError:
            raise
        except (OSError, TypeError, ValueError, KeyError, fits.VerifyError) as error:
            raise AmlcError(
                f"the FITS file is damaged or cut short ({error}). Fetch it again."
            ) from error


def _dispatch(hdus: fits.HDUList, order: int | None) -> Contents:
    header = hdus[0].header
    tables = [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU)]
    if coadds := _with_columns(tables, {"loglam", "flux", "ivar"}):
        # Any later ones are the single exposures.
        return _read_sdss(header, coadds[0])
    exposures = _with_columns(tables, {"sporder", "nelem", "wavelength", "flux", "error", "dq"})
    if len(exposures) > 1:
        raise AmlcError(f"the file holds {len(exposures)} STIS exposures, not one. {_BUILD_IT}")
    if exposures:
        return _read_stis(header, exposures[0], order)
    # Further extensions may hold errors or flags, which must not be dropped unnoticed.
    if len(hdus) == 1 and header["NAXIS"] == 1:
        return _read_image(hdus[0])
    raise AmlcError(
        "this kind of FITS file is not known. The known ones are SDSS spec files, STIS x1d "
        f"tables and lone 1-D images. {_BUILD_IT}"
    )


def _with_columns(tables: list[fits.BinTableHDU], names: set[str]) -> list[fits.BinTableHDU]:
    return [table for table in tables if names <= {name.lower() for name in table.columns.names}]


def _read_sdss(header: fits.Header, table: fits.BinTableHDU) -> Contents:
    # and_mask is left alone: it marks many usable pixels, and the unusable ones have ivar = 0.
    return Contents(
        "SDSS",
        wavelength=10 ** np.array(table.data["loglam"], float),
        flux=np.array(table.data["flux"], float),
        sigma=sigma_from_variance(table.data["ivar"], inverse=True),
        wavelength_unit="Angstrom",
        flux_unit=table.columns["flux"].unit or header.get("BUNIT"),
        medium="vacuum" if header.get("VACUUM", True) else "air",
        meta={"header": header},
    )


def _read_stis(header: fits.Header, table: fits.BinTableHDU, order: int | None) -> Contents:
    rows = table.data
    matches = [row for row in rows if order is None or row["SPORDER"] == order]
    if len(matches) != 1:
        spans = {row["SPORDER"]: row["WAVELENGTH"][: row["NELEM"]] for row in rows}
        listing = ", ".join(f"{n} ({w.min():.0f}-{w.max():.0f} Å)" for n, w in spans.items())
        cause = "the file holds several orders" if order is None else f"no order is {order!r}"
        raise AmlcError(f"{cause}. Choose one with order=: {listing}.")
    row = matches[0]
    wavelength, flux, sigma, quality = (
        np.array(row[name][: row["NELEM"]], float) for name in ("WAVELENGTH", "FLUX", "ERROR", "DQ")
    )
    return Contents(
        "STIS x1d",
        wavelength,
        flux,
        sigma,
        flagged=quality != 0,
        wavelength_unit=table.columns["WAVELENGTH"].unit,
        flux_unit=table.columns["FLUX"].unit,
        sigma_unit=table.columns["ERROR"].unit,
        medium="vacuum",
        meta={"header": header, "order": int(row["SPORDER"])},
    )


def _read_image(hdu: fits.PrimaryHDU) -> Contents:
    header = hdu.header
    kind = str(header.get("CTYPE1", "LINEAR")).strip().upper()
    iraf = str(header.get("WAT1_001", ""))
    if (
        not re.fullmatch(r"LINEAR|AWAV|WAVE|LAMBDA|WAVELENGTH( *\[.*\])?", kind)
        or re.search(r"wtype=(?!linear)", iraf)
        or header.get("DC-FLAG", 0) not in (0, 1)
    ):
        raise AmlcError(
            f"the wavelength solution (CTYPE1 = {kind!r}, DC-FLAG = {header.get('DC-FLAG')}) is "
            f"neither linear nor IRAF's log-linear. {_BUILD_IT}"
        )
    step = header.get("CD1_1", header.get("CDELT1", 0) * header.get("PC1_1", 1))
    if "CRVAL1" not in header or not step:
        raise AmlcError(f"the header has no wavelengths (CRVAL1, and CD1_1 or CDELT1). {_BUILD_IT}")
    if "CRPIX1" not in header:
        raise AmlcError(
            "the header has no CRPIX1, and programs disagree by a pixel on what that means. "
            "Add it: CRPIX1 = 1 if CRVAL1 belongs to the first pixel."
        )
    wavelength = header["CRVAL1"] + step * (np.arange(1.0, hdu.data.size + 1) - header["CRPIX1"])
    if header.get("DC-FLAG") == 1:
        if wavelength.max() > 10:
            raise AmlcError("DC-FLAG = 1 means log wavelengths, but CRVAL1 is not one. Correct it.")
        wavelength = 10**wavelength
    named = re.search(r"units=(\S+)", iraf) or re.search(r"\[(.+)\]", header.get("CTYPE1", ""))
    return Contents(
        "FITS image",
        wavelength,
        np.array(hdu.data, float),
        wavelength_unit=header.get("CUNIT1") or (named[1] if named else None),
        flux_unit=header.get("BUNIT"),
        medium=_image_medium(header, kind),
        meta={"header": header},
    )


def _image_medium(header: fits.Header, kind: str) -> str | None:
    if kind == "AWAV":
        return "air"
    if isinstance(header.get("VACUUM"), bool):
        return "vacuum" if header["VACUUM"] else "air"
    if str(header.get("AIRORVAC")).lower() in ("air", "vac", "vacuum"):
        return "air" if header["AIRORVAC"].lower() == "air" else "vacuum"
    # ESO's UVES pipeline calibrates in air, and its headers do not say so.
    if header.get("INSTRUME") == "UVES" and "ESO PRO CATG" in header:
        return None if kind == "WAVE" else "air"
    return "vacuum" if kind == "WAVE" else None
