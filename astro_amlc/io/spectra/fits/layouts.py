"""Open a FITS file, and find the reader for its layout."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from astropy.io import fits

from ...._utils.errors import AmlcError
from ..request import Request, listing
from ..stored import StoredSpectrum, as_floats, check_pixels
from .axis import has_any_axis
from .cards import text
from .images import image_hdus, read_images
from .stellar_surveys import read_stellar_survey
from .structure import check_structure, damaged
from .surveys import read_survey
from .tables import read_tables, table_names


@contextmanager
def _opened(data: bytes) -> Iterator[fits.HDUList]:
    length = check_structure(data)
    with warnings.catch_warnings():
        # Old headers break the standard harmlessly, and the structure has been checked.
        warnings.simplefilter("ignore")
        try:
            with fits.open(io.BytesIO(data[:length].ljust(length, b"\0"))) as hdus:
                yield hdus
        except AmlcError:
            raise
        # Astropy parses lazily, and a damaged card can make it raise nearly anything.
        except Exception as error:
            raise damaged(f"{type(error).__name__}: {error}") from error


def read_fits(data: bytes, request: Request) -> list[StoredSpectrum]:
    """Recognize a FITS file by its contents and read it."""
    with _opened(data) as hdus:
        if request.header:
            _correct(hdus, request)
        spectra = read_stellar_survey(hdus, request) or read_survey(hdus, request)
        if spectra := spectra or read_tables(hdus, data, request) or read_images(hdus, request):
            return spectra
        names = [name for hdu in hdus for name in table_names(hdu)]
        raise AmlcError(
            f"no spectrum was found{' among the columns ' + listing(names, 30) if names else ''}. "
            'Name its columns, as in columns={"wavelength": "W", "flux": "F", "sigma": "E"}.'
        )


def _correct(hdus: fits.HDUList, request: Request) -> None:
    for key, value in (request.header or {}).items():
        for hdu in hdus:
            try:
                hdu.header.remove(key, ignore_missing=True, remove_all=True)
                if value is not None:
                    hdu.header[key] = value
            except (ValueError, TypeError, KeyError) as error:
                raise AmlcError(f"header= cannot set {key!r} to {value!r}. Correct it.") from error


def read_bare_image(data: bytes) -> tuple[np.ndarray, str | None] | None:
    """Give the rows and unit of a lone image without wavelengths, or None for any other file."""
    with _opened(data) as hdus:
        images = image_hdus(hdus)
        if len(images) != 1 or has_any_axis(images[0].header):
            return None
        check_pixels(np.prod(images[0].shape, dtype=float))
        values = np.atleast_2d(as_floats(images[0].data).squeeze())
        return values, text(images[0].header, "BUNIT") or None
