"""Read the spectrum of a panel that is opened with no model."""

import os
from typing import Any

from astropy.modeling.core import Model

import astro_amlc as am


def open_data(data: Any, regions: Any) -> tuple[Any, str | None]:
    """Give the spectrum or the list of orders and, if they are in a file, the code to read it."""
    if data is None or isinstance(data, Model):
        raise am.AmlcError(
            "There is no spectrum. Call FitPanel(model, spectrum), or FitPanel(spectrum) to choose "
            "the lines in the panel."
        )
    if regions is not None:
        raise am.AmlcError("regions needs a model. Give one, or choose the lines in the panel.")
    if not isinstance(data, str | os.PathLike):
        return data, None
    path = os.fspath(data)
    spectra = am.read_spectra(path)
    if len(spectra) == 1:
        return spectra[0], f"am.read_spectrum({path!r})"
    return spectra, f"am.read_spectra({path!r})"
