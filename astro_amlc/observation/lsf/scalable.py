"""Line-spread functions whose width is fitted, as a factor on the stated one.

The function is laid over one grid at a few widths, and each weight becomes a Chebyshev series in
the logarithm of the factor. Any width then costs one sum, and has an exact derivative.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from numpy.polynomial import chebyshev

from ..._utils.declared import attribute_arguments
from ..._utils.errors import AmlcError
from ..._utils.limits import MAX_BASIS_ENTRIES, check_limit
from ..._utils.warning import warn_caller
from ...core.operators import Operator
from .base import LSF, Band, ComputedBand

# The factor stays within this many errors of 1, and above the least: a narrower function would
# need a far finer grid.
_SIGMAS, _LEAST_SCALE = 5.0, 0.25
_LEAST_ERROR, LARGEST_WIDTH_ERROR = 1e-6, 0.5
# Lengths of series to try, and the errors in the image of a sharp edge that are aimed at and borne.
_LENGTHS, _AIM, _BORNE = (8, 12, 18, 27, 40), 1e-5, 1e-3


class ScalableLSF(LSF):
    """A line-spread function that takes ``width_error``."""

    width_error = 0.0

    def declared_arguments(self) -> dict[str, Any]:
        """Give the keywords that rebuild it."""
        return attribute_arguments(self, [] if self.width_error else ["width_error"])

    def _describe_error(self) -> str:
        return f", width_error={self.width_error:g}" if self.width_error else ""


def read_width_error(given: Any) -> float:
    """Check a ``width_error``."""
    try:
        error = float(u.Quantity(given, u.one).value)
    except (TypeError, ValueError):
        error = math.nan
    if not (error == 0 or _LEAST_ERROR <= error <= LARGEST_WIDTH_ERROR):
        raise AmlcError(
            f"width_error is {given!r}. Give a fraction of the LSF's width up to "
            f"{LARGEST_WIDTH_ERROR}, such as 0.1 for 10%, or 0 to hold the width."
        )
    return error


def scale_limits(width_error: float) -> tuple[float, float]:
    """Give the least and the greatest factor on the width."""
    return max(1 - _SIGMAS * width_error, _LEAST_SCALE), 1 + _SIGMAS * width_error


def lay_band(
    band_at: Callable[[float], ComputedBand], limits: tuple[float, float], name: str
) -> "ComputedBand | ScalableBand":
    """Give the band of the stated width, which can be scaled if the limits allow that."""
    return band_at(1.0) if limits[0] == limits[1] else ScalableBand(_Series(band_at, limits, name))


@dataclass(frozen=True, eq=False)
class _Series:
    """The bands of one segment and grid, at any factor within the limits."""

    band_at: Callable[[float], ComputedBand]
    limits: tuple[float, float]
    name: str

    def band(self, scale: float, is_slope: bool) -> Band:
        """Give the weights at a factor, or their derivative by it."""
        band, coefficients = self._expansion
        low, high = np.log(self.limits)
        t = (2 * math.log(scale) - low - high) / (high - low)
        terms, slopes = [1.0, t], [0.0, 1.0]
        for _ in coefficients[2:]:
            slopes.append(2 * terms[-1] + 2 * t * slopes[-1] - slopes[-2])
            terms.append(2 * t * terms[-1] - terms[-2])
        shares = np.array(slopes) * 2 / (scale * (high - low)) if is_slope else np.array(terms)
        return Band(band.starts, (shares @ coefficients).reshape(-1, band.width), band.n_columns)

    def terms(self) -> list[Band]:
        """Give the coefficient of each Chebyshev polynomial, all with zeros in the same places."""
        band, coefficients = self._expansion
        filled = np.where(coefficients == 0, 1e-200 * coefficients.any(axis=0), coefficients)
        return [Band(band.starts, each.reshape(-1, band.width), band.n_columns) for each in filled]

    @cached_property
    def _expansion(self) -> tuple[ComputedBand, np.ndarray]:
        """One of the bands, and a row of coefficients for each term."""
        low, high = np.log(self.limits)
        for length in _LENGTHS:
            nodes = chebyshev.chebpts1(length)
            bands = [self.band_at(math.exp((low + high + t * (high - low)) / 2)) for t in nodes]
            transform = np.linalg.inv(chebyshev.chebvander(nodes, length - 1))
            n_pixels, width = bands[0].starts.size, bands[0].width
            probes = np.linspace(0, n_pixels - 1, 5).astype(int)
            edges = np.array([each.compute(probes).cumsum(axis=1).ravel() for each in bands])
            if (error := np.abs(transform[-2:] @ edges).max()) < _AIM:
                break
        if error > _BORNE:
            warn_caller(
                f"Segment '{self.name}': the LSF has edges too sharp to follow over so wide a "
                f"range of widths, so the model may be off by {error:.0e}. Lower its width_error."
            )
        what = f"Segment '{self.name}': an LSF with a width_error would need {{}} numbers"
        cure = "Use shorter regions, or a smaller width_error."
        check_limit(length * n_pixels * width, MAX_BASIS_ENTRIES, what, cure)
        coefficients = np.empty((length, n_pixels * width))
        for chunk in np.array_split(np.arange(n_pixels), math.ceil(n_pixels / 256)):
            weights = np.array([each.compute(chunk).ravel() for each in bands])
            coefficients[:, chunk[0] * width : (chunk[-1] + 1) * width] = transform @ weights
        return bands[0], coefficients


class ScalableBand(NamedTuple):
    """A band at some factor on its width, or its derivative by that. None is the stated width."""

    series: _Series
    scale: float | None = None
    is_slope: bool = False

    def select(self, chosen: np.ndarray) -> Operator:
        """Give the operator made of the rows marked True."""
        if self.scale is None:
            return self.series.band_at(1.0).select(chosen)
        return self.series.band(self.scale, self.is_slope).select(chosen)
