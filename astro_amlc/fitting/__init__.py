"""Fit line models to segments, and report the result."""

from .fitter import MarginalizedFitter, fit
from .measurement import Measurement
from .result import FitResult
from .segment_result import SegmentResult

__all__ = ["FitResult", "MarginalizedFitter", "Measurement", "SegmentResult", "fit"]
