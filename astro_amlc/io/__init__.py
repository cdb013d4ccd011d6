"""Read spectra from files."""

from .reader import read_spectrum

__all__ = ["read_spectrum"]
