"""What an unidentified line is, and its prior.

Each has the profile of H I Lyman α, and three coordinates: c ln(wavelength / 1215.67 Å), ln b, and
the log N that it would have as that line. They are the last coordinates of a problem.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from ..._utils.limits import MAX_COMPONENTS
from ...core.optimizer import Local
from ...core.voigt import AMPLITUDE_CONSTANT, C_KMS, DAMPING_CONSTANT
from ...lines import Transition, VoigtLine
from ...observation import Segment
from ...observation.pixels import pixel_width

PROFILE = Transition(1215.67, 0.4164, 6.265e8)
#: The central optical depth, times b in km/s, of a unit column.
DEPTH = AMPLITUDE_CONSTANT * PROFILE.f * PROFILE.wavelength_aa
#: The damping parameter, times b in km/s.
DAMPING = DAMPING_CONSTANT * PROFILE.gamma_hz * PROFILE.wavelength_aa
_N_VALUES = len(VoigtLine.param_names)

# The prior is normal in ln b and log N. A damped line is then 5 sigma out, and so needs a cause.
_USUAL_B, _SPREAD_LOG_B = 24.0, 0.7
_USUAL_COLUMN, _SPREAD_COLUMN = 13.0, 1.3
_COLUMNS = (9.0, 22.0)
# Narrower lines than this many pixels look alike, and would only need finer grids.
_NARROWEST_PIXELS, _BROADEST_PIXELS = 0.4, 3.0
_B_BOUNDS = (1.0, 150.0)


@dataclass(frozen=True, eq=False)
class Interlopers:
    """Some unidentified lines.

    Attributes
    ----------
    b_bounds : tuple of float
        In km/s.
    rows : numpy.ndarray
        The coordinates of each line.
    spikes : tuple of float
        The vacuum wavelengths (Å) of the pixels that were left out as no line's.
    were_sought : bool
        False in a fit that was not asked for any.
    """

    b_bounds: tuple[float, float]
    rows: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    spikes: tuple[float, ...] = ()
    were_sought: bool = True

    @classmethod
    def none_in(cls, segments: Sequence[Segment]) -> Self:
        """Give no lines yet, with bounds that suit some segments."""
        pixel = min(pixel_width(each.pixels.wavelength) for each in segments)
        return cls(
            (
                max(_B_BOUNDS[0], _NARROWEST_PIXELS * pixel),
                max(_B_BOUNDS[1], _BROADEST_PIXELS * pixel),
            )
        )

    @property
    def count(self) -> int:
        """The number of lines."""
        return len(self.rows)

    @property
    def n_values(self) -> int:
        """How many of a problem's values, the last ones, are theirs."""
        return _N_VALUES * self.count

    def with_rows(self, rows: np.ndarray) -> Self:
        """Give other lines, moved within the bounds."""
        lower, upper = np.transpose([(-np.inf, np.inf), np.log(self.b_bounds), _COLUMNS])
        return replace(self, rows=np.clip(rows, lower, upper).reshape(-1, 3))

    def rows_in(self, x: np.ndarray) -> np.ndarray:
        """Give their part of a problem's coordinates, or of anything in that order."""
        return x[..., x.shape[-1] - self.rows.size :].reshape(*x.shape[:-1], self.count, 3)

    def values(self) -> np.ndarray:
        """Give the values of each line's parameters."""
        velocity, log_b, column = self.rows.T
        b = np.clip(np.exp(log_b), *self.b_bounds)
        return np.column_stack([np.expm1(velocity / C_KMS), b, column, 0 * b, b**0])

    def emptied(self, values: np.ndarray) -> np.ndarray:
        """Give a problem's values with no absorption in these lines."""
        values = values.copy()
        values[values.size - self.n_values + VoigtLine.param_names.index("logN") :: _N_VALUES] = 0.0
        return values

    def models(self) -> list[VoigtLine]:
        """Give the lines' models, which hold their bounds but not their `values`."""
        return [_model(number, self.b_bounds) for number in range(self.count)]

    @property
    def wavelengths(self) -> np.ndarray:
        """The lines' centres, in Å in vacuum."""
        return PROFILE.wavelength_aa * np.exp(self.rows[:, 0] / C_KMS)

    def state(self) -> dict[str, Any] | None:
        """Give plain data, for saving."""
        found = {"b_bounds": self.b_bounds, "rows": self.rows.tolist(), "spikes": self.spikes}
        return {key: list(each) for key, each in found.items()} if self.were_sought else None

    @staticmethod
    def from_state(state: Mapping[str, Any] | None) -> "Interlopers":
        """Undo `state`."""
        if state is None:
            return NOT_SOUGHT
        (low, high), rows = state["b_bounds"], np.array(state["rows"], float).reshape(-1, 3)
        return Interlopers((float(low), float(high)), rows, tuple(map(float, state["spikes"])))

    def log_density(self, rows: np.ndarray) -> np.ndarray:
        """Give each line's prior density in ln b and log N."""
        offsets = (rows - self._center)[..., 1:] / [_SPREAD_LOG_B, _SPREAD_COLUMN]
        return -0.5 * (offsets**2).sum(axis=-1) - math.log(
            2 * math.pi * _SPREAD_LOG_B * _SPREAD_COLUMN
        )

    def log_prior(self, xs: np.ndarray) -> np.ndarray:
        """Give the log density of all lines, in b and log N, at rows of a problem's coordinates."""
        rows = self.rows_in(xs)
        return np.sum(self.log_density(rows) - rows[..., 1], axis=-1)

    def with_prior(self, x: np.ndarray, local: Local) -> Local:
        """Take `log_prior` off an objective, whose arrays are changed."""
        own = np.arange(x.size - self.rows.size, x.size)
        slopes = (self.rows_in(x) - self._center) * self.precision + [0.0, 1.0, 0.0]
        local.gradient[own] += slopes.ravel()
        if local.curvature.size:
            local.curvature[own, own] += np.tile(self.precision, self.count)
        return local._replace(value=local.value - float(self.log_prior(x)))

    #: The prior's curvature in each coordinate.
    precision = np.array([0.0, _SPREAD_LOG_B**-2, _SPREAD_COLUMN**-2])

    @property
    def _center(self) -> np.ndarray:
        return np.array([0.0, math.log(max(_USUAL_B, 2.5 * self.b_bounds[0])), _USUAL_COLUMN])


# Making these would take most of the time of a search, which sets up many problems.
@lru_cache(maxsize=MAX_COMPONENTS)
def _model(number: int, b_bounds: tuple[float, float]) -> VoigtLine:
    bounds = {"b": b_bounds, "logN": _COLUMNS}
    return VoigtLine(PROFILE, b=b_bounds[1], bounds=bounds, name=f"interloper{number}")


def velocity_of(wavelength: np.ndarray) -> np.ndarray:
    """Give the first coordinate of lines at some vacuum wavelengths in Å."""
    return C_KMS * np.log(wavelength / PROFILE.wavelength_aa)


#: What a problem has whose interlopers were not sought.
NOT_SOUGHT = Interlopers(_B_BOUNDS, were_sought=False)
