"""Parameters that belong to a segment and not to the lines: its noise scale and velocity shift."""

import astropy.units as u
from astropy.modeling.core import Model
from astropy.modeling.parameters import Parameter

from ..core.voigt import C_KMS
from ..observation import Segment

__all__ = ["SegmentParameter", "free_parameters"]

# How far a fitted noise scale may go from its first estimate, either way.
_NOISE_RANGE = 1e4


class SegmentParameter(Model):
    """A holder of one parameter, so that it is flattened, bounded and reported like any other."""

    n_inputs = n_outputs = 1

    def evaluate(self, x: float, value: float) -> float:
        return value


class _NoiseScale(SegmentParameter):
    noise_scale = Parameter(default=1.0)


class _VelocityShift(SegmentParameter):
    velocity_shift = Parameter(default=0.0, unit=u.km / u.s, bounds=(-0.1 * C_KMS, 0.1 * C_KMS))


def free_parameters(segment: Segment) -> dict[str, SegmentParameter]:
    """Give a holder, by the parameter's name, for each thing that a segment leaves to the fit."""
    found: dict[str, SegmentParameter] = {}
    if segment.noise_scale == "fit":
        first = segment.sigma_factor
        bounds = {"noise_scale": (first / _NOISE_RANGE, first * _NOISE_RANGE)}
        found["noise_scale"] = _NoiseScale(first, bounds=bounds, name=segment.name)
    if segment.velocity_shift == "fit":
        found["velocity_shift"] = _VelocityShift(name=segment.name)
    return found
