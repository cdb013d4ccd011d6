"""Evaluate a product of Gaussian lines at once, each only where it absorbs."""

import copy
from collections.abc import Sequence

import numpy as np

from ..lines import GaussianLine
from ..lines.gaussian_line import gaussian_slopes
from .parameters import Parameters
from .voigt_lines import Derivatives, VoigtLines

# This many widths from its centre, a line's optical depth has fallen to 5e-32 of its peak.
_REACH = 12.0
_PIECE = 1024


class GaussianLines:
    """Some Gaussian lines as arrays, with the methods of `VoigtLines` that a product needs."""

    def __init__(self, lines: Sequence[GaussianLine], parameters: Parameters) -> None:
        self.lines = list(lines)
        self.indices = np.array([parameters.indices(line) for line in lines], int).reshape(-1, 3)
        self.slots = parameters.slots[self.indices]

    def untied(self) -> "GaussianLines":
        """Give the same lines, with three values and slots each that no other line shares."""
        other = copy.copy(self)
        other.indices = np.arange(self.indices.size).reshape(-1, 3)
        other.slots = np.where(self.slots >= 0, other.indices, -1)
        return other

    def difference_steps(self, values: np.ndarray) -> np.ndarray:
        """Give, for each line, a step in each parameter that barely changes it."""
        width = np.abs(values[self.indices[:, 1]])
        return 3e-4 * np.column_stack([width, width, np.ones(width.size)])

    def __call__(self, grid: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Give the transmittance."""
        depths = []
        for first in range(0, grid.size, _PIECE):
            near, _, profile = self._profiles(grid[first : first + _PIECE], values)
            depths.append(values[self.indices[near, 2]] @ profile)
        with np.errstate(over="ignore"):
            return np.exp(-np.concatenate(depths))

    def differentiate(self, grid: np.ndarray, values: np.ndarray) -> Derivatives:
        """Give the transmittance, with a row for each varied parameter that reaches the grid."""
        near, offset, profile = self._profiles(grid, values)
        _, width, depth = values[self.indices[near]].T
        slots = self.slots[near].T
        with np.errstate(all="ignore"):
            curve = np.exp(-depth @ profile)
            rows = np.array(gaussian_slopes(curve, offset, profile, (depth / width)[:, None]))
        return Derivatives(curve, slots[slots >= 0], rows[slots >= 0])

    def _profiles(self, grid: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, ...]:
        """Tell which lines reach a grid, and give their offsets in widths and their profiles."""
        center, width, _ = values[self.indices].T
        near = ~(np.maximum(grid[0] - center, center - grid[-1]) > _REACH * np.abs(width))
        with np.errstate(all="ignore"):
            offset = (grid - center[near, None]) / width[near, None]
        # Numbers near underflow would slow every product that they enter.
        distance = np.minimum(np.abs(offset), _REACH)
        return near, offset, np.exp(-0.5 * distance**2) * (distance < _REACH)


class MixedLines:
    """The product of some Voigt lines and some Gaussian ones."""

    def __init__(self, voigt: VoigtLines, gaussians: GaussianLines) -> None:
        self._voigt, self._gaussians = voigt, gaussians
        self.lines = [*voigt.lines, *gaussians.lines]

    def __call__(self, grid: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Give the transmittance."""
        return self._voigt(grid, values) * self._gaussians(grid, values)

    def stack(self, grid: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Give a row of transmittance for each row of values."""
        return self._voigt.stack(grid, values) * [self._gaussians(grid, row) for row in values]

    def differentiate(self, grid: np.ndarray, values: np.ndarray) -> Derivatives:
        """Give the transmittance, with one row for each slot that reaches the grid."""
        parts = self._voigt, self._gaussians
        curve, slots, rows = product_of([each.differentiate(grid, values) for each in parts])
        unique = np.unique(slots)
        if unique.size == slots.size:
            return Derivatives(curve, slots, rows)
        return Derivatives(curve, unique, (unique[:, None] == slots) @ rows)


def product_of(factors: Sequence[Derivatives]) -> Derivatives:
    """Multiply some curves, and each one's rows by all the other curves."""
    before = [np.ones(factors[0].curve.size)]
    for factor in factors:
        before.append(before[-1] * factor.curve)
    after, rows = before[0], []
    for factor, earlier in zip(factors[::-1], before[-2::-1], strict=True):
        rows.append(factor.rows * (earlier * after))
        after = after * factor.curve
    slots = np.concatenate([factor.slots for factor in factors])
    return Derivatives(before[-1], slots, np.concatenate(rows[::-1]))
