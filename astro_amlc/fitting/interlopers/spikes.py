"""Find the pixels that no line can explain: cosmic rays, and dead or hot pixels."""

import astropy.units as u
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...observation import Segment
from ...observation.noise.misfit import robust_scale
from ..curves import fitted_curves
from ..segment_likelihood import SegmentLikelihood
from .scan import lsf_width

_SIGMAS = 5.0
_LONGEST = 3
# The steepest that a Gaussian's side is, in its height over its b.
_STEEPEST = 0.86


def find_spikes(likelihood: SegmentLikelihood, values: np.ndarray, is_settled: bool) -> np.ndarray:
    """Give the positions, among all of a segment's pixels, of short runs that stand out.

    Their sides are steeper than the LSF allows. Once the lines have raised the continuum to its
    place, it is enough that they rise far above it.
    """
    pixels = likelihood.segment.pixels
    (used,) = pixels.used.nonzero()
    if used.size < 4 * _LONGEST + 8:
        return used[:0]
    curves = fitted_curves(likelihood, values, likelihood.state(values))
    residual = (pixels.flux - curves.flux_model)[used]
    sigma = curves.sigma[used] * max(robust_scale(residual[None] / curves.sigma[used])[0], 1.0)
    above = (pixels.flux - curves.continuum - curves.foreground)[used] > _SIGMAS * sigma
    # Without an LSF, nothing says how sharp a line may be.
    steepest = 1.0 if likelihood.segment.lsf is None else _STEEPEST
    steepest = min(steepest * likelihood.pixel_width / lsf_width(likelihood), 1.0)
    is_spike = np.zeros(used.size, bool)
    for length in range(1, _LONGEST + 1):
        noise = sliding_window_view(sigma, length).max(axis=1)
        for sign in (-1, 1):
            # A wrong model has sharp edges of its own, so the data must show the spike too.
            found = np.all(
                [
                    _sharpness(sign * each, length, steepest) > (_SIGMAS - 1) * noise
                    for each in (residual, pixels.flux[used])
                ],
                axis=0,
            )
            if sign > 0 and (is_settled or likelihood.segment.lsf is None):
                stands_out = _sharpness(residual, length, 0.0) > 0.5 * _SIGMAS * noise
                found |= stands_out & sliding_window_view(above, length).all(axis=1)
            is_spike |= np.convolve(found, np.ones(length)) > 0
    return used[is_spike]


def without_pixels(segment: Segment, positions: np.ndarray) -> Segment:
    """Exclude some pixels of a segment, which keeps any noise that was learned."""
    if not positions.size:
        return segment
    native = segment.source.frame(segment.medium).from_vacuum(segment.pixels.wavelength)
    half = 0.25 * np.abs(np.gradient(native))
    regions = [(native[i] - half[i], native[i] + half[i]) * u.AA for i in positions]
    given = segment.as_given
    return given.replace(exclude=[*given.options["exclude"], *regions]).with_noise(
        segment.noise_model
    )


def _sharpness(values: np.ndarray, length: int, steepest: float) -> np.ndarray:
    """Give, for each run, how far it rises over both its neighbours beyond what a line could."""
    windows = sliding_window_view(np.pad(values, 2, mode="reflect"), length + 4)
    inside, beside = windows[:, 2:-2], windows[:, [1, -2]].max(axis=1)
    height = inside.max(axis=1) - windows[:, [0, 1, -2, -1]].min(axis=1)
    return inside.min(axis=1) - beside - steepest * np.maximum(height, 0.0)
