"""Where pixels and components fall on a panel's horizontal axis."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import astropy.units as u
import numpy as np

from ..core.voigt import C_KMS
from ..lines import VoigtLine

if TYPE_CHECKING:
    from ..observation import Segment

__all__ = [
    "Abscissa",
    "Tick",
    "find_ticks",
    "shift_of",
    "spectral_abscissa",
    "stretch_by",
    "velocity_abscissa",
]


class Tick(NamedTuple):
    """One transition of one component. A line without atomic data has no rest wavelength.

    ``wavelength`` includes the segment's velocity shift, and ``z`` does not.
    """

    wavelength: float
    group: str
    name: str
    rest: float | None
    strength: float
    z: float = 0.0


class Abscissa(NamedTuple):
    """An axis label, and the map from vacuum wavelengths in Å to that axis."""

    label: str
    convert: Callable[[np.ndarray], np.ndarray]


def shift_of(segment: Any) -> float:
    """Give the velocity shift in km/s of a fitted segment, or of one that is yet to be fitted."""
    shift = segment.velocity_shift
    return 0.0 if isinstance(shift, str) else float(u.Quantity(shift, u.km / u.s).value)


def stretch_by(shift: float) -> float:
    """Give the factor on wavelengths of a velocity shift in km/s."""
    return 1 + shift / C_KMS


def find_ticks(
    lines: Sequence[Any], segment: "Segment", shift: float = 0.0, margin: float = 0.0
) -> list[Tick]:
    """List the line centres within ``margin`` of a segment whose lines are redder by ``shift``.

    Both are in km/s.
    """
    ticks, stretch = [], stretch_by(shift)
    low, high = segment.pixels.wavelength[[0, -1]] * [stretch_by(-margin), stretch_by(margin)]
    for line in lines:
        if isinstance(line, VoigtLine):
            z, column = float(line.z.value), 10**line.logN.value
            for each in line.transitions:
                rest, group = each.wavelength_aa, each.ion or line.name or "line"
                if low <= (center := rest * (1 + z) * stretch) <= high:
                    ticks.append(Tick(center, group, each.name, rest, column * each.f * rest, z))
        else:
            name = line.name or "Gaussian"
            ticks.append(Tick(float(line.center.value) * stretch, name, name, None, 0.0))
    return [tick for tick in ticks if low <= tick.wavelength <= high]


def spectral_abscissa(segment: "Segment") -> Abscissa:
    """The spectrum's own axis, in its own unit and medium."""
    unit = segment.pixels.axis.unit
    if unit.is_equivalent(u.AA):
        name = f"{segment.medium.capitalize()} wavelength"
    else:
        name = str(unit.physical_type).split("/")[0].capitalize()
    symbol = "Å" if unit == u.AA else unit.to_string("latex_inline")
    return Abscissa(f"{name} ({symbol})", lambda wavelength: segment.from_vacuum(wavelength).value)


def velocity_abscissa(
    segment: "Segment", ticks: Sequence[Tick], z: float | None, shift: float = 0.0
) -> Abscissa:
    """Velocity from the segment's strongest transition at ``z``, or else from its own centre.

    The segment's velocity shift is taken off, so that a component lines up in all segments.
    """
    low, high = segment.pixels.wavelength[[0, -1]]
    atomic = [(tick, tick.rest) for tick in ticks if tick.rest is not None]
    if atomic:
        # Prefer a transition of the system at z to an interloper's.
        near = [pair for pair in atomic if z is not None and low <= pair[1] * (1 + z) <= high]
        tick, rest = max(near or atomic, key=lambda pair: pair[0].strength)
        z = tick.z if z is None else z
        zero, origin = rest * (1 + z) * stretch_by(shift), f"{tick.name}, $z = {z:.6f}$"
        if shift:
            origin += f",\nless a shift of {shift:.3g} km s$^{{-1}}$"
    else:
        zero = ticks[0].wavelength if ticks else (low + high) / 2
        origin = f"{zero:.2f} Å (vacuum)"
    return Abscissa(
        f"Velocity (km s$^{{-1}}$) from {origin}",
        lambda wavelength: C_KMS * (wavelength / zero - 1),
    )
