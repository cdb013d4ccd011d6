"""Evaluate a product of Voigt lines, and its derivatives, in one compiled call."""

from collections.abc import Sequence

import numpy as np

from ..core.compiled import kernel
from ..core.errors import AmlcError
from ..core.voigt import (
    AMPLITUDE_CONSTANT,
    C_KMS,
    DAMPING_CONSTANT,
    THERMAL_CONSTANT,
    optical_depth_derivatives,
)
from ..lines import VoigtLine
from .parameters import Parameters

__all__ = ["VoigtLines"]

_LN10 = float(np.log(10))


class VoigtLines:
    """The transitions of some Voigt lines, as flat arrays.

    Attributes
    ----------
    indices : numpy.ndarray
        For each line, where z, b, logN, temperature and covering are in the vector of values.
    owner : numpy.ndarray
        For each transition, the line that it belongs to.
    """

    def __init__(self, lines: Sequence[VoigtLine], parameters: Parameters) -> None:
        self.lines = list(lines)
        self.indices = np.array([parameters.indices(line) for line in lines], int).reshape(-1, 5)
        self._slots = parameters.slots[self.indices]
        counts = [len(line.transitions) for line in lines]
        self.owner = np.repeat(np.arange(len(lines)), counts)
        self._offsets = np.cumsum([0, *counts])
        self._atomic = np.array(
            [
                (t.wavelength_aa, t.f, t.gamma_hz, THERMAL_CONSTANT / (t.mass_u or np.inf))
                for line in lines
                for t in line.transitions
            ],
            dtype=float,
        ).reshape(-1, 4)

        temperatures = self.indices[:, 3]
        is_warm = (parameters.slots[temperatures] >= 0) | (
            parameters.values(parameters.x_start)[temperatures] != 0
        )
        for line in self.owner[(self._atomic[:, 3] == 0) & is_warm[self.owner]]:
            raise AmlcError(
                f"{parameters.labels[temperatures[line]]} needs the absorber's mass. "
                "Give each Transition a mass=, or fix the temperature at 0."
            )

    def profiles(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Give each transition's centre (Å), total b (km/s), amplitude and damping parameter."""
        z, b, log_column, temperature, _ = values[self.indices[self.owner]].T
        rest, strength, gamma, thermal = self._atomic.T
        width = np.sqrt(b**2 + thermal * temperature)
        if not np.all(width > 0):
            line = self.lines[self.owner[np.argmin(width)]]
            raise AmlcError(
                f"The line {line.name or line.ion!r} has no width. Give b a positive value "
                "and a positive lower bound."
            )
        amplitude = AMPLITUDE_CONSTANT * 10**log_column * strength * rest / width
        return rest * (1 + z), width, amplitude, DAMPING_CONSTANT * gamma * rest / width

    def evaluate(
        self, grid: np.ndarray, values: np.ndarray, n_slots: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the transmittance, and its derivative by each slot (none if ``n_slots`` is 0)."""
        depth, rows = np.zeros(grid.size), np.zeros((n_slots, grid.size))
        slots = self._slots if n_slots else np.full_like(self._slots, -1)
        _add_lines(grid, values[self.indices], slots, self._offsets, self._atomic, depth, rows)
        transmittance = np.exp(-depth)
        rows *= -transmittance
        return transmittance, rows


@kernel
def _add_scaled(target: np.ndarray, source: np.ndarray, factor: float) -> None:
    for i in range(target.size):
        target[i] += factor * source[i]


@kernel
def _add_transitions(
    grid: np.ndarray,
    line: np.ndarray,
    slots: np.ndarray,
    atomic: np.ndarray,
    scratch: np.ndarray,
    depth: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Add one line's optical depth, and its derivatives by z, b, logN and temperature."""
    z, b, column, temperature = line[0], line[1], 10.0 ** line[2], line[3]
    for t in range(len(atomic)):
        rest, thermal = atomic[t, 0], atomic[t, 3]
        width = np.sqrt(b * b + thermal * temperature)
        amplitude = AMPLITUDE_CONSTANT * column * atomic[t, 1] * rest / width
        if not (width > 0 and abs(amplitude + z) < np.inf):
            depth[0] = np.nan
            return
        damping = DAMPING_CONSTANT * atomic[t, 2] * rest / width
        start, stop = optical_depth_derivatives(
            grid, rest * (1 + z), width / C_KMS, amplitude, damping, scratch
        )
        _add_scaled(depth[start:stop], scratch[0, start:stop], 1.0)
        factors = (1 / (1 + z), b / width**2, _LN10, 0.5 * thermal / width**2)
        sources = (1, 2, 0, 2)
        for k in range(4):
            if slots[k] >= 0:
                _add_scaled(rows[slots[k], start:stop], scratch[sources[k], start:stop], factors[k])


@kernel
def _add_lines(
    grid: np.ndarray,
    lines: np.ndarray,
    slots: np.ndarray,
    offsets: np.ndarray,
    atomic: np.ndarray,
    depth: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Add up minus the log of the transmittance, and its derivatives."""
    scratch = np.empty((3, grid.size))
    own_slots = np.arange(4)
    for i in range(len(lines)):
        transitions = atomic[offsets[i] : offsets[i + 1]]
        covering = lines[i, 4]
        if covering == 1.0 and slots[i, 4] < 0:
            _add_transitions(grid, lines[i], slots[i], transitions, scratch, depth, rows)
            continue
        own_depth, own_rows = np.zeros(grid.size), np.zeros((4, grid.size))
        _add_transitions(grid, lines[i], own_slots, transitions, scratch, own_depth, own_rows)
        for j in range(grid.size):
            passed = np.exp(-own_depth[j])
            transmittance = passed if covering == 1.0 else 1.0 - covering + covering * passed
            # The floor keeps the derivative by the covering finite in a black core.
            if 0.0 <= transmittance < 1e-100:
                transmittance = 1e-100
            depth[j] -= np.log(transmittance)
            for k in range(4):
                if slots[i, k] >= 0:
                    rows[slots[i, k], j] += own_rows[k, j] * covering * passed / transmittance
            if slots[i, 4] >= 0:
                rows[slots[i, 4], j] += (1.0 - passed) / transmittance
