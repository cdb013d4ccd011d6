"""A whole spectrum's continuum and noise, with no help from the user. Widths are in bins."""

import math

import numpy as np
from scipy.ndimage import (
    binary_dilation,
    gaussian_filter1d,
    label,
    percentile_filter,
    uniform_filter1d,
)

from ...observation.noise.stated import NORMAL_MEDIAN

# The standard deviations of the windows of the local quadratics.
_NARROWEST_KMS, _NARROWEST_BLURS, _WIDEST_KMS, _SCALE_STEP = 150.0, 8.0, 2500.0, 2.5
# A narrower window counts where it differs from the wider ones by this many variances.
_NOTABLE = 2.5
_LINE_SIGMAS, _SHALLOWEST = 2.8, 0.004
_PASSES = 4


def normalize(
    flux: np.ndarray, weight: np.ndarray, blur: float, step: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the continuum, its fractional variance, and the weights that the scatter bears out.

    ``blur`` is the LSF's standard deviation, and ``step`` a bin in km/s.
    """
    stated = weight
    weight = stated / _pixel_scatter(flux, stated, blur) ** 2
    cell = max(1, round(max(_NARROWEST_KMS / step, _NARROWEST_BLURS * blur) / 3))
    level = _running_median(flux, weight, cell, step)
    for _ in range(_PASSES):
        is_spike = (flux - level) * np.sqrt(weight) > 5 + 0.3 * np.abs(level) * np.sqrt(weight)
        weight = np.where(is_spike, 0, weight)
        is_clear = ~_in_lines(flux, weight, level, blur)
        level, variance = _local_quadratics(flux, weight, is_clear, cell, step)
    stated = np.where((flux - level) * np.sqrt(weight) > 5, 0, stated * (weight > 0))
    scatter = _line_scatter(flux - level, stated, is_clear, blur)
    variance *= _ratio(weight, stated / scatter**2, 1.0)
    # Among many lines, the clear pixels are themselves absorbed by an unknown amount.
    crowding = uniform_filter1d(1.0 - is_clear, 12 * cell)
    variance = _ratio(variance, level**2, 1.0) + 0.001**2 + (0.03 * crowding**2) ** 2
    return level, np.minimum(variance, 0.1), np.where(level > 0, stated / scatter**2, 0)


def _ratio(top: np.ndarray, bottom: np.ndarray, default: float = 0.0) -> np.ndarray:
    return np.divide(top, bottom, out=np.full(top.size, default), where=bottom > 0)


def significance(residual: np.ndarray, weight: np.ndarray, width: float) -> np.ndarray:
    """Give the signal to noise of a Gaussian of some standard deviation, at each place."""
    norm = gaussian_filter1d(weight, width / math.sqrt(2), mode="constant")
    signal = gaussian_filter1d(weight * residual, width, mode="constant")
    return _ratio(signal, np.sqrt(norm / (2 * math.sqrt(math.pi) * width)))


def _pixel_scatter(flux: np.ndarray, weight: np.ndarray, blur: float) -> np.ndarray:
    """Give the factor that the errors lack, from second differences, which need no continuum."""
    lag = max(2, round(2 * blur))
    variance = _ratio(np.ones(flux.size), weight, np.inf)
    offsets = np.abs(2 * flux - np.roll(flux, lag) - np.roll(flux, -lag))
    spread = np.sqrt(4 * variance + np.roll(variance, lag) + np.roll(variance, -lag))
    least = 1e-4 * np.abs(flux) * np.sqrt(weight)
    return _running_scale(np.maximum(offsets / spread, least), np.isfinite(spread), 1.0)


def _line_scatter(
    residual: np.ndarray, weight: np.ndarray, is_clear: np.ndarray, blur: float
) -> np.ndarray:
    """Give the factor that the errors lack on the scale of a line, where correlation counts."""
    width = max(1.3 * blur, 1.0)
    found = np.abs(significance(residual, weight * is_clear, width))
    return _running_scale(found, is_clear & (weight > 0), 2.5 * width)


def _running_scale(sizes: np.ndarray, valid: np.ndarray, length: float) -> np.ndarray:
    """Give the local standard deviation behind some absolute values, alike over ``length`` bins.

    It departs from the overall one, and that from 1, only as far as chance does not explain.
    """
    where = np.flatnonzero(valid & (sizes > 0))
    if where.size < 10:
        return np.ones(sizes.size)

    def beyond_chance(ratio: np.ndarray, count: int) -> np.ndarray:
        logs = np.log(ratio)
        return np.exp(logs * np.maximum(1 - 4 * length / count / (logs**2 + 1e-12), 0))

    block = min(round(80 * length) + 40, where.size)
    starts = np.linspace(0, where.size - block, 2 * where.size // block - 1).astype(int)
    blocks = where[starts[:, None] + np.arange(block)]
    overall = beyond_chance(np.median(sizes[where]) / NORMAL_MEDIAN, where.size)
    local = beyond_chance(np.median(sizes[blocks], axis=1) / NORMAL_MEDIAN / overall, block)
    return overall * np.interp(np.arange(sizes.size), blocks[:, block // 2], local)


def in_cells(values: np.ndarray, cell: int) -> np.ndarray:
    """Sum each run of ``cell`` bins."""
    return np.add.reduceat(values, np.arange(0, values.size, cell))


def _from_cells(values: np.ndarray, known: np.ndarray, cell: int, size: int) -> np.ndarray:
    return np.interp(np.arange(size), (np.flatnonzero(known) + 0.5) * cell - 0.5, values)


def _running_median(flux: np.ndarray, weight: np.ndarray, cell: int, step: float) -> np.ndarray:
    weights = in_cells(weight, cell)
    known = weights > 0
    means = in_cells(weight * flux, cell)[known] / weights[known]
    size = min(max(round(2500 / step / cell), 15) | 1, means.size)
    return _from_cells(percentile_filter(means, 55, size, mode="nearest"), known, cell, flux.size)


def _in_lines(flux: np.ndarray, weight: np.ndarray, level: np.ndarray, blur: float) -> np.ndarray:
    """Mark each significant dip, out to where the flux is back at the continuum."""
    found = np.zeros(flux.size, bool)
    deficit = level - flux - _SHALLOWEST * np.abs(level)
    for width, least in ((max(1.3 * blur, 1.0), 0.0), (max(3.5 * blur, 4.0), 0.7)):
        signal = significance(deficit, weight, width)
        dips, count = label(signal > 0.5 + 2 * least)
        is_line = np.bincount(dips, signal > _LINE_SIGMAS + least, count + 1) > 0
        found |= is_line[dips] & (deficit > -2 * _ratio(np.ones(flux.size), np.sqrt(weight)))
    found = binary_dilation(found, iterations=max(1, round(blur)))
    return found if np.count_nonzero(weight[~found]) > 10 else np.zeros_like(found)


def _local_quadratics(
    flux: np.ndarray, weight: np.ndarray, is_clear: np.ndarray, cell: int, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """Fit in ever narrower windows, and keep of each as much as the data ask for."""
    weights, sums = in_cells(weight * is_clear, cell), in_cells(weight * is_clear * flux, cell)
    every = in_cells(weight, cell)
    widths = [3.0]
    while widths[-1] * cell * step < _WIDEST_KMS and 6 * widths[-1] < weights.size:
        widths.append(_SCALE_STEP * widths[-1])
    index = np.arange(weights.size)
    level, variance, wider = np.zeros((3, weights.size))
    for width in reversed(widths):
        found, own = _local_quadratic(weights, sums, width)
        # Across a wide line the fit runs wild, so it is bridged from the line's two sides.
        is_held = (own * gaussian_filter1d(every, width) * width < 4) & (weights > 0)
        if width == widths[-1] and not is_held.any():
            is_held = weights > 0
        if not is_held.any():
            continue
        change, added = (found - level)[is_held], np.maximum(own - wider, 0.3 * own)[is_held]
        power = gaussian_filter1d(np.minimum(change**2 / added, 1e4), min(width, 8.0))
        share = 1.0 if width == widths[-1] else 1 - _NOTABLE / np.maximum(power, _NOTABLE)
        level += np.interp(index, index[is_held], share * change)
        variance += np.interp(index, index[is_held], share * added)
        wider = np.interp(index, index[is_held], own[is_held])
    known = np.ones(index.size, bool)
    return _from_cells(level, known, cell, flux.size), _from_cells(variance, known, cell, flux.size)


def _local_quadratic(
    weights: np.ndarray, sums: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give the value and the variance, at each cell, of a quadratic fitted in a Gaussian window."""
    reach = round(3 * width)
    x = np.arange(-reach, reach + 1) / width
    window = np.exp(-0.5 * x * x)

    def moment(values: np.ndarray, power: int) -> np.ndarray:
        return np.convolve(values, window * x**power)[reach : reach + values.size]

    s0, s1, s2, s3, s4 = (moment(weights, power) for power in range(5))
    s2, s4 = s2 + 1e-4 * s0, s4 + 1e-3 * s0
    minors = s2 * s4 - s3 * s3, s2 * s3 - s1 * s4, s1 * s3 - s2 * s2
    determinant = s0 * minors[0] + s1 * minors[1] + s2 * minors[2]
    value = sum(minor * moment(sums, power) for power, minor in enumerate(minors))
    return _ratio(value, determinant), _ratio(0.8 * minors[0], determinant, 1e30)
