"""Every absorption line of a sight line, before any has a name.

A line is a Gaussian in apparent optical depth, and a row of three numbers: its centre in bins, the
log of its standard deviation in bins, and the log of its central optical depth.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg.lapack import dpotri

from ...core.kernels.apparent_lines import fit_apparent_lines
from .sight_line import SightLine

_WIDTH_STEP = 1.4
_BROADEST_KMS = 70.0
# The fall in chi-square that a line must bring: alone, and beside others.
_LEAST_GAIN, _LEAST_GAIN_IN_BLEND = 11.0, 16.0
_MOST_ROUNDS = 10
_MOST_NEIGHBOURS = 5
# A line that is fitted freely has a loose normal prior about its start, which keeps it in order.
_LOOSE = np.array([1.5, 0.5, 1.2])


class Prior(NamedTuple):
    """A normal distribution of some lines' numbers."""

    lines: np.ndarray
    covariance: np.ndarray


class LocalFit(NamedTuple):
    """Some lines, fitted in a window with the continuum's level and tilt integrated out.

    ``log_evidence`` takes the prior density of the free lines as 1, so add the true one.
    """

    lines: np.ndarray
    chi2: float
    log_evidence: float
    factor: np.ndarray

    def covariance(self) -> np.ndarray:
        """Give that of the lines' numbers."""
        lower = dpotri(self.factor, lower=True)[0][2:, 2:]
        return lower + lower.T - np.diag(lower.diagonal())

    def errors(self) -> np.ndarray:
        """Give those of the lines' numbers, a row a line."""
        return np.sqrt(dpotri(self.factor, lower=True)[0].diagonal()[2:]).reshape(-1, 3)


def usual_width(blur_kms: Any) -> Any:
    """Give a metal line's usual standard deviation (km/s) before the LSF.

    Where components are not resolved, a line is a whole complex of them.
    """
    return np.hypot(8.0, 0.6 * blur_kms)


def reaches(lines: np.ndarray) -> np.ndarray:
    """Give how far from their centres lines matter, in bins."""
    return np.exp(lines[:, 1]) * np.sqrt(2 * np.maximum(lines[:, 2] + 4.0, 2.5))


def areas(lines: np.ndarray) -> np.ndarray:
    """Give roughly the lines' equivalent widths, in bins."""
    return 2.5 * np.exp(lines[:, 1]) * np.log1p(np.exp(lines[:, 2]))


def optical_depths(lines: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Give the sum of the lines' optical depths."""
    offsets = (positions - lines[:, :1]) * np.exp(-lines[:, 1:2])
    return np.exp(lines[:, 2:] - 0.5 * np.minimum(offsets * offsets, 100)).sum(axis=0)


class LineList:
    """The lines, found by a matched filter and fitted with their neighbours.

    Attributes
    ----------
    lines, errors : numpy.ndarray
        A row for each line, from blue to red.
    gain : numpy.ndarray
        The rise in log likelihood that each brought.
    depth : numpy.ndarray
        Their summed optical depth in each bin.
    blend : numpy.ndarray
        A number that lines share if they overlap.
    widths : numpy.ndarray
        The standard deviations of the filters, in bins.
    filtered_flux : pair of numpy.ndarray
        The depth of a weak line of each width in each bin, and its variance, which includes the
        continuum's.
    """

    def __init__(self, sight: SightLine, tick: Callable[[], object]) -> None:
        self.sight = sight
        self.depth = np.zeros(sight.grid.size)
        self.lines, self.errors, self.gain = np.empty((0, 3)), np.empty((0, 3)), np.empty(0)
        broadest = math.hypot(_BROADEST_KMS / sight.grid.step, 1.8 * sight.blur.max())
        narrowest = max(float(sight.blur.min()), 0.7)
        count = math.ceil(math.log(broadest / narrowest) / math.log(_WIDTH_STEP))
        self.widths = narrowest * _WIDTH_STEP ** np.arange(max(count, 2))
        self._log_broadest = math.log(max(broadest, self.widths[-1]))
        self.filtered_flux = self._filtered(np.ones(sight.grid.size))
        self._tried: set[tuple[int, int]] = set()
        for _ in range(_MOST_ROUNDS):
            if not self._add_round(tick):
                break
        order = np.argsort(self.lines[:, 0])
        self.lines, self.errors, self.gain = self.lines[order], self.errors[order], self.gain[order]
        self._reaches = reaches(self.lines)
        self.blend = _number_blends(self.lines[:, 0], 0.8 * self._reaches)

    def _filtered(self, passed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give `filtered_flux`, for one more line on top of a transmittance."""
        sight, size = self.sight, self.sight.grid.size
        length = fft.next_fast_len(size + round(8 * self.widths[-1]), real=True)
        weight = sight.weight * passed
        signal, norm = fft.rfft([weight * (passed - sight.flux), weight * passed], length)
        widths = self.widths[:, None]
        decay = np.exp(-np.minimum((np.pi * widths * fft.rfftfreq(length)) ** 2, 50))
        line = math.sqrt(2 * math.pi) * widths * decay * decay
        square = math.sqrt(math.pi) * widths * decay
        signal, norm = fft.irfft([signal * line, norm * square], length)[..., :size]
        norm = np.maximum(norm, 1e-3)
        return signal / norm, 1 / norm + 2 * sight.level_variance

    def window(self, lines: np.ndarray) -> slice:
        """Give the bins that hold some lines."""
        reach = 1.3 * reaches(lines) + 2
        low, high = (lines[:, 0] - reach).min(), (lines[:, 0] + reach).max()
        size = self.sight.grid.size
        return slice(min(max(int(low), 0), size - 1), min(max(int(high) + 2, 1), size))

    def overlapping(self, lines: np.ndarray) -> np.ndarray:
        """Give the indices of the listed lines that overlap any of some others."""
        reach = reaches(lines)
        low, high = (lines[:, 0] - reach).min(), (lines[:, 0] + reach).max()
        centers, margins = self.lines[:, 0], 0.5 * self._reaches
        return np.flatnonzero((centers + margins > low) & (centers - margins < high))

    def data(self, window: slice, without: np.ndarray) -> np.ndarray:
        """Give a window's flux and weight, and the transmittance of all the lines but some."""
        own = optical_depths(self.lines[without], np.arange(window.start, window.stop))
        passed = np.exp(np.minimum(own - self.depth[window], 0))
        return np.array([self.sight.flux[window], self.sight.weight[window], passed])

    def fit(
        self, window: slice, data: np.ndarray, free: np.ndarray, known: Prior | None = None
    ) -> LocalFit:
        """Fit free lines from their starts, after any lines that have a prior."""
        sight, middle = self.sight, (window.start + window.stop) // 2
        lines = free if known is None else np.concatenate([known.lines, free])
        values = np.zeros(2 + lines.size)
        values[2:] = lines.ravel()
        values[2::3] -= window.start
        spreads = np.ones((len(lines), 1)) * _LOOSE
        spreads[:, 0] *= np.exp(lines[:, 1])
        level = 1 / sight.level_variance[middle]
        precision = np.diag(np.concatenate([(level, 2 * level), spreads.ravel() ** -2]))
        log_peak = math.log(math.sqrt(2) * level) + 1.5 * len(free) * math.log(2 * math.pi)
        if known is not None:
            end = 2 + known.lines.size
            precision[2:end, 2:end] = np.linalg.inv(known.covariance)
            log_peak -= 0.5 * np.linalg.slogdet(known.covariance)[1]
        limits = np.array([math.log(max(0.9 * sight.blur[middle], 0.55)), self._log_broadest])
        factor = np.zeros_like(precision)
        chi2 = fit_apparent_lines(data, values, precision, limits, factor)
        values[2::3] += window.start
        log_evidence = log_peak - 0.5 * chi2 - float(np.log(factor.diagonal()).sum())
        if not math.isfinite(log_evidence):
            return LocalFit(lines, math.inf, -math.inf, np.eye(values.size))
        return LocalFit(values[2:].reshape(-1, 3), chi2, log_evidence, factor)

    def _add_round(self, tick: Callable[[], object]) -> bool:
        """Try a line at each peak of the filtered residuals, and tell whether any was kept."""
        passed = np.exp(-self.depth)
        depth, variance = self._filtered(passed) if self.gain.size else self.filtered_flux
        signal = np.pad(depth / np.sqrt(variance), 1)
        middle = signal[1:-1, 1:-1]
        is_peak = (middle > 3.2) & (middle > signal[1:-1, :-2]) & (middle >= signal[1:-1, 2:])
        is_peak &= (middle > signal[:-2, 1:-1]) & (middle >= signal[2:, 1:-1])
        levels, centers = np.nonzero(is_peak)
        is_changed = np.zeros(passed.size, bool)
        # Narrow lines go first, since a broad one can pass for several.
        for k in np.argsort(levels - np.log(middle[is_peak])):
            level, center, width = int(levels[k]), int(centers[k]), self.widths[levels[k]]
            core = slice(max(center - round(width), 0), center + round(width) + 1)
            if is_changed[core].any() or (level, center) in self._tried:
                continue
            tick()
            start = -math.log(1 - min(depth[level, center], 0.9))
            new = np.array([[center, math.log(width), math.log(start)]])
            # The width of a faint line is mostly noise, so it starts nearer to the usual one.
            step, blur = self.sight.grid.step, self.sight.blur[center]
            excess = math.log(width / math.hypot(blur, usual_width(blur * step) / step))
            pull = np.clip(excess, -0.7, 0.7) / (1 + (middle[level, center] / 7) ** 4)
            new[0, 1:] -= pull, -pull / 2
            if self._add(new):
                is_changed[max(center - round(2.5 * width), 0) : center + round(2.5 * width)] = True
            else:
                self._tried |= {(level, center + each) for each in (-1, 0, 1)}
        return bool(is_changed.any())

    def _add(self, new: np.ndarray) -> bool:
        """Fit a new line with its neighbours, and keep it if it is worth its place."""
        gaps = np.abs(self.lines[:, 0] - new[0, 0]) / (np.exp(self.lines[:, 1]) + np.exp(new[0, 1]))
        near = np.flatnonzero(gaps < 2.5)
        near = near[np.argsort(gaps[near])[:_MOST_NEIGHBOURS]]
        start = np.concatenate([self.lines[near], new])
        window = self.window(start)
        data = self.data(window, near)
        before, after = self.fit(window, data, start[:-1]), self.fit(window, data, start)
        gain = before.chi2 - after.chi2
        if not gain > (_LEAST_GAIN_IN_BLEND if near.size else _LEAST_GAIN):
            return False
        if gain > 100:  # far from its start, a line is held back by its loose prior
            after = self.fit(window, data, after.lines)
        gains = np.append(self.gain[near], gain / 2)
        errors = after.errors()
        if near.size and errors[:, 2].max() > 0.4:
            kept = np.arange(len(start)) != errors[:, 2].argmax()
            fewer = self.fit(window, data, after.lines[kept])
            if fewer.chi2 < min(after.chi2 + _LEAST_GAIN, before.chi2 - 1):
                after, gains = fewer, np.maximum(gains[kept], gain / 2)
                errors = after.errors()
        window = self.window(np.concatenate([start, after.lines]))
        bins = np.arange(window.start, window.stop)
        change = optical_depths(after.lines, bins) - optical_depths(start[:-1], bins)
        self.depth[window] = np.maximum(self.depth[window] + change, 0)
        others = np.ones(len(self.lines), bool)
        others[near] = False
        self.lines = np.concatenate([self.lines[others], after.lines])
        self.errors = np.concatenate([self.errors[others], errors])
        self.gain = np.concatenate([self.gain[others], gains])
        return True


def _number_blends(centers: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Number the runs of overlapping lines, whose centres ascend."""
    reddest = np.maximum.accumulate(centers + reach)
    bluest = np.minimum.accumulate((centers - reach)[::-1])[::-1]
    return np.cumsum(np.append(False, bluest[1:] > reddest[:-1]))[: centers.size]
