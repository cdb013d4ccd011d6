"""Fit absorption lines with the continuum integrated out."""

# Astropy loads this package's fitter through an entry point, so it must be imported first.
# For the same reason, modules here import from astropy.modeling.core, not astropy.modeling.
from importlib import import_module
from typing import Any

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

# Names whose modules are loaded on first use.
_LAZY = {
    "FitPanel": ".widgets",
    "Posterior": ".fitting.posterior",
    "TabulatedLSF": ".observation.tabulated_lsf",
    "banded_covariance": ".observation",
    "find_components": ".fitting.components",
    "fit_many": ".survey",
    "log_probability": ".fitting.probability",
    "make_segments": ".observation",
    "read_spectra": ".io",
    "read_vpfit": ".io.vpfit",
    "upper_limit": ".measure",
    "write_vpfit": ".io.vpfit",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name], __name__), name)
