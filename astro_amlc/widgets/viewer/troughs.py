"""Rough measures of absorption, from which a line is named and its fit is started."""

import math
from typing import NamedTuple

import numpy as np

import astro_amlc as am

from ...core.voigt import C_KMS
from ...lines.atomic.common import COMMON_IONS, common_lines
from .traces import Trace, Traces

LYMAN_ALPHA = common_lines("H I")[0]
# Km/s: the dark core of Lyman alpha at log N = 19.6, and a reach that is past any line's wings.
_DAMPED_HALF_WIDTH, _BEYOND_WINGS = 300.0, 15000.0
_DARK = 0.15
# What an unknown line most often is.
_LIKELIEST = ("H I 1215", "C IV 1548", "Mg II 2796")


class Trough(NamedTuple):
    """The bottom of an absorption feature.

    Attributes
    ----------
    center : float
        On the viewer's axis.
    half_width : float
        In km/s, out to where the flux is back at ``rim``.
    floor, rim : float
        Fluxes, over that of the continuum.
    """

    center: float
    half_width: float
    floor: float
    rim: float

    @property
    def is_damped(self) -> bool:
        """Whether it is as dark and wide as damped Lyman alpha."""
        return bool(self.floor < _DARK and self.half_width > _DAMPED_HALF_WIDTH)

    def damped_column(self) -> float:
        """Give the log N at which the wings of Lyman alpha are as wide."""
        line = am.VoigtLine(LYMAN_ALPHA, logN=21)
        reach = line.features(line.parameters)[0][3]  # where the optical depth is 0.01
        depth = -math.log(self.rim)
        return min(21 + math.log10(depth / 0.01 * (self.half_width / reach) ** 2), 23.0)


def continuum_level(trace: Trace) -> float:
    """Guess the height of the continuum in a stretch that is not all line."""
    return max(float(np.quantile(trace.flux, 0.75)), float(np.median(trace.sigma)))


def level_near(traces: Traces, wavelength: float) -> float:
    """Guess the height of the continuum beside a narrow line."""
    reach = max(1500.0, 30 * traces.pixel_width(wavelength))
    return continuum_level(traces.around(wavelength, reach))


def find_trough(traces: Traces, wavelength: float, reach: float = 0.0) -> Trough:
    """Measure the deepest feature within ``reach`` Angstrom, or else at the nearest pixels."""
    pixel = traces.pixel_width(wavelength)
    wide = traces.around(wavelength, max(_BEYOND_WINGS, 2 * C_KMS * reach / wavelength))
    x, flux, sigma = wide.smoothed(3)
    distance = np.abs(x - wavelength)
    near = np.flatnonzero(distance <= max(reach, distance.min() + wavelength * pixel / C_KMS))
    # Adding the error keeps a noisy pixel from passing for the deepest.
    index = near[np.argmin((flux + sigma)[near])]
    # The second pass starts from the bottom, if the first began on a wing.
    for _ in range(2):
        level = continuum_level(wide)
        if flux[index] > _DARK * level:
            level = level_near(traces, x[index])
        floor = float(np.clip(flux[index] / level, 0, 0.99))
        rim = floor + np.clip(3 * sigma[index] / level, 0.3 * (1 - floor), 0.7 * (1 - floor))
        above = np.r_[-1, np.flatnonzero(flux > max(rim * level, flux[index])), x.size]
        after = above.searchsorted(index)
        first, last = above[after - 1] + 1, above[after] - 1
        index = first + np.argmin(flux[first : last + 1])
    center = float(x[first] + x[last]) / 2
    return Trough(center, (C_KMS * (x[last] - x[first]) / center + pixel) / 2, floor, float(rim))


def optical_depth(traces: Traces, wavelength: float) -> float:
    """Give the apparent optical depth at a wavelength, kept to what a fit can start from."""
    flux = traces.around(wavelength, traces.pixel_width(wavelength)).flux.mean()
    return -math.log(np.clip(flux / level_near(traces, wavelength), 0.05, 0.98))


def information(traces: Traces, wavelength: float, velocity: float) -> float:
    """Give the Fisher information on ln N in the pixels within some km/s of a line.

    Those that are neither clear nor black hold the most.
    """
    trace, level = traces.around(wavelength, velocity), level_near(traces, wavelength)
    share = np.clip(trace.flux / level, 1e-6, 1)
    return float(np.sum((share * np.log(share) * level / trace.sigma) ** 2))


def significance(traces: Traces, wavelength: float) -> float:
    """Give by how many times their error the pixels at a wavelength lie below those around."""
    pixel = traces.pixel_width(wavelength)
    core = traces.around(wavelength, max(20.0, pixel))
    around = traces.around(wavelength, max(600.0, 15 * pixel)).flux
    middle = np.median(around)
    # The scatter above the median holds the noise and a crowded forest, but not the line.
    scatter = max(np.quantile(around, 0.84) - middle, np.median(core.sigma))
    return float((middle - core.flux.mean()) / scatter * math.sqrt(min(core.flux.size, 3)))


def suggest_names(traces: Traces, trough: Trough, count: int) -> list[am.Transition]:
    """Rank the common lines by how well others at the redshift that each implies echo a trough."""
    lines = common_lines()
    rest = np.array([line.wavelength_aa for line in lines])
    z = traces.redshift(trough.center, rest)
    # A row for each name, and a column for each line that would then be expected.
    places = traces.place(rest, z[:, None])
    reach = max(3 * trough.half_width, 4 * traces.pixel_width(trough.center), 100.0)
    grid = places[..., None] * (1 + np.linspace(-reach, reach, 31) / C_KMS)
    shapes = np.interp(grid, traces.joined.wavelength, traces.joined.flux)
    shapes -= shapes.mean(axis=-1, keepdims=True)
    shapes /= np.maximum(np.linalg.norm(shapes, axis=-1, keepdims=True), np.finfo(float).tiny)
    expected = traces.covers(places) & ~np.eye(rest.size, dtype=bool)
    echo = expected * np.clip((shapes @ shapes[0, 0] - 0.6) / 0.3, 0, 1)

    ions = np.array([line.ion for line in lines])
    strength = rest * [line.f for line in lines]
    same_ion = ions == ions[:, None]
    missing = expected & same_ion & (strength > 0.4 * strength[:, None]) & (echo == 0)
    score = (echo * (1 + 2 * same_ion) - 2 * missing).sum(axis=1)
    score += [0.3 * any(line is common_lines(ion)[0] for ion in COMMON_IONS) for line in lines]
    score += [1.0 * (line.name in _LIKELIEST) for line in lines]
    score[lines.index(LYMAN_ALPHA)] += 100 * trough.is_damped
    # Gas may approach us, but not fast.
    return [lines[i] for i in np.argsort(-score, kind="stable") if z[i] > -0.002][:count]
