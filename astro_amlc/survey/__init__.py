"""Fit many spectra, on local cores or a cluster, and resume where a run stopped."""

from .output import read_output
from .run import fit_many

__all__ = ["fit_many", "read_output"]
