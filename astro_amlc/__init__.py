"""Fit absorption lines with the continuum integrated out."""

# Astropy loads this package's fitter through an entry point, so it must be imported first.
# For the same reason, modules here import from astropy.modeling.core, not astropy.modeling.
import astropy.modeling  # noqa: F401

from .core.errors import AmlcError, AmlcWarning
from .example import example_spectrum
from .fitting import FitResult, MarginalizedFitter, Measurement, SegmentResult, fit
from .io import read_spectrum
from .lines import GaussianLine, Tie, Transition, VoigtLine, cloud, transitions
from .lines.atomic import read_transitions
from .observation import (
    FlatPrior,
    GaussianLSF,
    Legendre,
    LinearBasis,
    NormalPrior,
    ScaledPrior,
    Segment,
    Spline,
    Templates,
    velocity_windows,
)

__all__ = [
    "AmlcError",
    "AmlcWarning",
    "FitResult",
    "FlatPrior",
    "GaussianLSF",
    "GaussianLine",
    "Legendre",
    "LinearBasis",
    "MarginalizedFitter",
    "Measurement",
    "NormalPrior",
    "ScaledPrior",
    "Segment",
    "SegmentResult",
    "Spline",
    "Templates",
    "Tie",
    "Transition",
    "VoigtLine",
    "cloud",
    "example_spectrum",
    "fit",
    "read_spectrum",
    "read_transitions",
    "transitions",
    "velocity_windows",
]
