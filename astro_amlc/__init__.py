"""Fit absorption lines with the continuum integrated out."""

# Astropy loads this package's fitter through an entry point, so it must be imported first.
import astropy.modeling  # noqa: F401

from .core.errors import AmlcError, AmlcWarning

__all__ = ["AmlcError", "AmlcWarning"]
