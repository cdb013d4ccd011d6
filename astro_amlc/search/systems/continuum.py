"""A whole spectrum's continuum and noise, with no help from the user. Widths are in bins."""

import math

import numpy as np
from scipy import fft
from scipy.ndimage import find_objects, label, maximum_filter1d, median_filter, uniform_filter1d

from ...observation.noise.stated import NORMAL_MEDIAN

# The standard deviations of the windows of the local quadratics.
_NARROWEST_KMS, _NARROWEST_BLURS, _WIDEST_KMS, _SCALE_STEP = 150.0, 8.0, 2500.0, 2.5
# A narrower window counts where it differs from the wider ones by this many variances.
_NOTABLE = 3.0
_LINE_SIGMAS, _SHALLOWEST = 2.8, 0.004
_PASSES, _CROWD_KMS = 3, 5000.0
# The cells in the standard deviation of the narrowest window.
_CELLS = 2.5


def normalize(
    flux: np.ndarray, weight: np.ndarray, blur: float, step: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the continuum, its fractional variance, and the weights that the scatter bears out.

    ``blur`` is the LSF's standard deviation, and ``step`` a bin in km/s.
    """
    stated = weight
    weight = stated / _pixel_scatter(flux, stated, blur) ** 2
    cell = max(1, round(max(_NARROWEST_KMS / step, _NARROWEST_BLURS * blur) / _CELLS))
    level = _running_median(flux, weight, cell, step)
    weight[(flux - level - 0.3 * np.abs(level)) * np.sqrt(weight) > 5] = 0
    if not weight.any():
        return level, weight, weight
    quadratics = _LocalQuadratics(weight, cell, step)
    dips = [_Filter(weight, width) for width in (max(1.3 * blur, 1.0), max(3.5 * blur, 4.0))]
    for _ in range(_PASSES):
        is_clear = ~_in_lines(flux, weight, level, dips, blur)
        level, variance = quadratics.average(flux, weight * is_clear)
    stated = np.where((flux - level) * np.sqrt(weight) > 5, 0, stated * (weight > 0))
    scatter = _line_scatter(flux - level, stated, is_clear, blur)
    variance *= _ratio(weight, stated / scatter**2, 1.0)
    # Among many lines, the clear pixels are themselves absorbed by an unknown amount.
    crowding = uniform_filter1d(1.0 - is_clear, max(12 * cell, round(_CROWD_KMS / step)))
    variance = _ratio(variance, level**2, 1.0) + 0.001**2 + (0.03 * crowding**2) ** 2
    return level, np.minimum(variance, 0.1), np.where(level > 0, stated / scatter**2, 0)


def _ratio(top: np.ndarray, bottom: np.ndarray, default: float = 0.0) -> np.ndarray:
    return np.divide(top, bottom, out=np.full(top.size, default), where=bottom > 0)


def _smoothed(values: np.ndarray, width: float) -> np.ndarray:
    """Convolve with a Gaussian of unit area, at a fraction of the cost of SciPy's call."""
    reach = round(3.5 * width)
    window = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return np.convolve(values, window / window.sum())[reach : reach + values.size]


class _Filter:
    """Gives the signal to noise of a Gaussian of some standard deviation, at each place."""

    def __init__(self, weight: np.ndarray, width: float) -> None:
        norm = _smoothed(weight, width / math.sqrt(2)) / (2 * math.sqrt(math.pi) * width)
        self._weight, self._width, self._scale = weight, width, (norm + 1e-100) ** -0.5

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        return _smoothed(self._weight * residual, self._width) * self._scale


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
    found = np.abs(_Filter(weight * is_clear, width)(residual))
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
        chance = 4 * length / count + 0.07**2
        return np.exp(logs * np.maximum(1 - (chance / (logs**2 + 1e-12)) ** 2, 0))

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
    return np.interp(np.arange(size), (known + 0.5) * cell - 0.5, values)


def _running_median(flux: np.ndarray, weight: np.ndarray, cell: int, step: float) -> np.ndarray:
    weights = in_cells(weight, cell)
    known = np.flatnonzero(weights)
    means = in_cells(weight * flux, cell)[known] / weights[known]
    size = min(max(round(2500 / step / cell), 15) | 1, means.size)
    return _from_cells(median_filter(means, size, mode="nearest"), known, cell, flux.size)


def _in_lines(
    flux: np.ndarray, weight: np.ndarray, level: np.ndarray, filters: list[_Filter], blur: float
) -> np.ndarray:
    """Mark each significant dip, out to where the flux is back at the continuum."""
    found = np.zeros(flux.size, bool)
    deficit = level - flux - _SHALLOWEST * np.abs(level)
    for each, least in zip(filters, (0.0, 0.7), strict=True):
        signal = each(deficit)
        dips, count = label(signal > 0.5 + 2 * least)
        is_line = np.bincount(dips, signal > _LINE_SIGMAS + least, count + 1) > 0
        found |= is_line[dips]
    # A wide stretch that is nowhere below its lower end is the flank of an emission line.
    for (run,) in find_objects(label(found)[0]):
        if run.stop - run.start > 2 * _NARROWEST_BLURS * blur:
            lower = min(level[run.start], level[run.stop - 1])
            depth = _smoothed((lower - flux[run]) * np.sqrt(weight[run]), 2 * blur)
            found[run] = depth.max() * math.sqrt(7 * blur) > _LINE_SIGMAS
    found &= deficit * np.sqrt(weight) > -2
    found = maximum_filter1d(found, 2 * max(1, round(blur)) + 1)
    return found if np.count_nonzero(weight[~found]) > 10 else np.zeros_like(found)


class _LocalQuadratics:
    """Quadratics fitted in Gaussian windows of several widths, centred on every cell."""

    def __init__(self, weight: np.ndarray, cell: int, step: float) -> None:
        self._cell, every = cell, in_cells(weight, cell)
        widths = [_CELLS]
        while widths[-1] * cell * step < _WIDEST_KMS and 6 * widths[-1] < every.size:
            widths.append(_SCALE_STEP * widths[-1])
        self._widths = np.array(widths[::-1])[:, None]
        self._length = length = fft.next_fast_len(every.size + round(3.5 * widths[-1]), real=True)
        x = fft.fftfreq(length, 1 / length) / self._widths
        windows = [np.exp(-0.5 * np.minimum(x * x, 50)) * (np.abs(x) < 3.5)]
        windows += [windows[0] * x, windows[0] * x * x]
        self._windows = fft.rfft([*windows, windows[2] * x, windows[2] * x * x])
        self._every = self._moments(every, 1)[0]

    def _moments(self, values: np.ndarray, count: int) -> np.ndarray:
        product = fft.rfft(values, self._length) * self._windows[:count]
        return fft.irfft(product, self._length)[..., : values.size]

    def average(self, flux: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Add to the widest fit what the data ask for of each narrower one; give variances too."""
        weights = in_cells(weight, self._cell)
        s0, s1, s2, s3, s4 = self._moments(weights, 5)
        t0, t1, t2 = self._moments(in_cells(weight * flux, self._cell), 3)
        s2, s4 = s2 + 1e-4 * s0, s4 + 1e-3 * s0
        m0, m1, m2 = s2 * s4 - s3 * s3, s2 * s3 - s1 * s4, s1 * s3 - s2 * s2
        determinant = np.maximum(s0 * m0 + s1 * m1 + s2 * m2, 1e-100)
        values, variances = (t0 * m0 + t1 * m1 + t2 * m2) / determinant, 0.8 * m0 / determinant
        # Across a wide line a fit runs wild, so it is bridged from the line's two sides.
        are_held = (variances > 0) & (variances * self._every < 10) & (weights > 1e-9 * s0.max())
        if not are_held[0].any():
            are_held[0], variances[0] = True, 1 / weights.sum()
            values[0] = weight @ flux / weight.sum()

        index = np.arange(weights.size)
        level, variance, wider = np.zeros((3, weights.size))
        for k in np.flatnonzero(are_held.any(axis=1)):
            held = np.flatnonzero(are_held[k])
            own, change = variances[k, held], values[k, held] - level[held]
            added, share = np.maximum(own - wider[held], 0.3 * own), 1.0
            if k:
                power = _smoothed(np.minimum(change**2 / added, 1e4), min(self._widths[k, 0], 8))
                share = 1 - _NOTABLE / np.maximum(power, _NOTABLE)
            level += np.interp(index, held, share * change)
            variance += np.interp(index, held, share * added)
            wider = np.interp(index, held, own)
        level, variance = (_from_cells(e, index, self._cell, flux.size) for e in (level, variance))
        return level, variance
