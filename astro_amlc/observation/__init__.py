"""Segments, bases, priors, line-spread functions and noise: where a spectrum loses its units."""

from .bases import Basis, Legendre, LinearBasis, Spline, Templates
from .correlated import banded_covariance
from .cutting import make_segments
from .gaussian_lsf import GaussianLSF
from .pixels import Pixels
from .priors import FlatPrior, NormalPrior, ScaledPrior
from .regions import parse_regions
from .segment import Discretization, Segment
from .source import Source
from .tabulated_lsf import TabulatedLSF
from .windows import velocity_windows

__all__ = [
    "Basis",
    "Discretization",
    "FlatPrior",
    "GaussianLSF",
    "Legendre",
    "LinearBasis",
    "NormalPrior",
    "Pixels",
    "ScaledPrior",
    "Segment",
    "Source",
    "Spline",
    "TabulatedLSF",
    "Templates",
    "banded_covariance",
    "make_segments",
    "parse_regions",
    "velocity_windows",
]
