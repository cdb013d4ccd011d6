"""Voigt optical depth and its derivatives, compiled.

The optical depth is ``amplitude * H(damping, x)``, where ``H = Re w(x + i damping)``, ``w`` is the
Faddeeva function, ``x = (center / wavelength - 1) / width`` and ``width = b / c``. In the core,
``w`` is a Taylor series about the nearest node of a table; in the wings it is its asymptotic
series. Neither mixes the large imaginary part of ``w`` into the small real part, so ``H`` keeps
its relative accuracy however weak the damping.
"""

import math

import numpy as np
from scipy.special import wofz

from astro_amlc.core.compiled import kernel

__all__ = [
    "AMPLITUDE_CONSTANT",
    "C_KMS",
    "DAMPING_CONSTANT",
    "THERMAL_CONSTANT",
    "add_optical_depth",
    "optical_depth_derivatives",
]

_SQRT_PI = math.sqrt(math.pi)

# CODATA 2022.
_ELECTRON_RADIUS_CM = 2.8179403205e-13
_BOLTZMANN_SI = 1.380649e-23
_ATOMIC_MASS_KG = 1.66053906892e-27

#: The speed of light in km/s.
C_KMS = 299792.458
#: amplitude = AMPLITUDE_CONSTANT * N [cm^-2] * f * rest wavelength [Angstrom] / b [km/s].
AMPLITUDE_CONSTANT = _SQRT_PI * _ELECTRON_RADIUS_CM * C_KMS * 1e-8
#: damping = DAMPING_CONSTANT * gamma [1/s] * rest wavelength [Angstrom] / b [km/s].
DAMPING_CONSTANT = 1e-13 / (4 * math.pi)
#: (thermal b [km/s])^2 = THERMAL_CONSTANT * T [K] / mass [u].
THERMAL_CONSTANT = 2e-6 * _BOLTZMANN_SI / _ATOMIC_MASS_KG

_SMALLEST_DEPTH = 1e-7
_CORE_RADIUS = 7.0  # |x + i damping| at which the near wing takes over
_FAR_RADIUS = 40.0  # and the far wing
_TINY_DAMPING = 1e-11  # below this the Gaussian still counts outside the core

_X_STEP = 0.125
_DAMPING_STEP = 0.25
_TAYLOR_TERMS = 11

_Series = tuple[float, ...]


def _taylor_table() -> np.ndarray:
    """Taylor coefficients of w, indexed by damping node, x node, power and (real, imaginary)."""
    x = np.arange(0, _CORE_RADIUS + _X_STEP, _X_STEP)
    damping = np.arange(0, _CORE_RADIUS + _DAMPING_STEP, _DAMPING_STEP)
    z = x + 1j * damping[:, None]
    w = wofz(z)
    terms = [w, 2j / _SQRT_PI - 2 * z * w]
    for n in range(2, _TAYLOR_TERMS):
        terms.append(-2 * (z * terms[-1] + terms[-2]) / n)
    table = np.stack(terms, axis=-1)
    return np.stack([table.real, table.imag], axis=-1)


def _asymptotic_series(n_terms: int, derivative: int) -> _Series:
    """Coefficients of P, highest first, in d^n w / dz^n = i z^-(n + 1) P(z^-2)."""
    return tuple(
        (-1) ** derivative
        * math.factorial(2 * k + derivative)
        / (4**k * math.factorial(k))
        / _SQRT_PI
        for k in reversed(range(n_terms))
    )


_TABLE = _taylor_table()
_LAST_NODE = _TABLE.shape[1] - 1
_NEAR_0, _NEAR_1, _NEAR_2 = (_asymptotic_series(9, n) for n in range(3))
_FAR_0, _FAR_1, _FAR_2 = (_asymptotic_series(3, n) for n in range(3))


@kernel
def _core(x: float, damping: float) -> tuple[float, float]:
    """Real and imaginary parts of w(|x| + i damping), within the core."""
    row = int(damping / _DAMPING_STEP + 0.5)
    node = max(0, min(int(abs(x) / _X_STEP + 0.5), _LAST_NODE))
    dx = abs(x) - node * _X_STEP
    dy = damping - row * _DAMPING_STEP
    real = imag = 0.0
    for n in range(_TAYLOR_TERMS - 1, -1, -1):
        real, imag = (
            real * dx - imag * dy + _TABLE[row, node, n, 0],
            real * dy + imag * dx + _TABLE[row, node, n, 1],
        )
    return real, imag


@kernel
def _wing(series: _Series, s_re: float, s_im: float, f_re: float, f_im: float) -> float:
    """Re(i f P(s)) for complex f and s, by the real recurrence for real coefficients."""
    trace = 2.0 * s_re
    norm = s_re * s_re + s_im * s_im
    last = before = 0.0
    for coefficient in series:
        last, before = coefficient + trace * last - norm * before, last
    return -(f_re * s_im * before + f_im * (last - s_re * before))


@kernel
def _count_above(wavelength: np.ndarray, center: float, width: float, x: float) -> int:
    """The number of leading points whose offset from the centre exceeds x."""
    ratio = 1.0 + x * width
    low, high = 0, wavelength.size
    while low < high:
        middle = (low + high) // 2
        if wavelength[middle] * ratio < center:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _zones(
    wavelength: np.ndarray, center: float, width: float, amplitude: float, damping: float
) -> tuple[int, int, int, int, int, int]:
    """The indices that bound the far wing, near wing, core, near wing and far wing."""
    contrast = max(abs(amplitude) / _SMALLEST_DEPTH, 1.0)
    # The reaches of the Gaussian and the Lorentzian, in quadrature, lie beyond that of the profile.
    reach = math.sqrt(math.log(contrast) + contrast * damping / _SQRT_PI + 3.0)
    far = min(reach, math.sqrt(max(_FAR_RADIUS**2 - damping * damping, 0.0)))
    core = min(reach, math.sqrt(max(_CORE_RADIUS**2 - damping * damping, 0.0)))
    return (
        _count_above(wavelength, center, width, reach),
        _count_above(wavelength, center, width, far),
        _count_above(wavelength, center, width, core),
        _count_above(wavelength, center, width, -core),
        _count_above(wavelength, center, width, -far),
        _count_above(wavelength, center, width, -reach),
    )


@kernel
def _is_profile(center: float, width: float, amplitude: float, damping: float) -> bool:
    # Not math.isfinite: under the fast-math flags it can miss an infinite sum.
    finite = abs(center + width + amplitude + damping) < math.inf
    return finite and center > 0.0 and width > 0.0 and damping >= 0.0


@kernel
def _add_wing(
    series: _Series,
    wavelength: np.ndarray,
    center: float,
    width: float,
    amplitude: float,
    damping: float,
    tau: np.ndarray,
) -> None:
    for i in range(wavelength.size):
        # 1 / (x + i damping), scaled through by the Doppler width to save a division.
        doppler = wavelength[i] * width
        offset, lorentz = center - wavelength[i], damping * doppler
        scale = doppler / (offset * offset + lorentz * lorentz)
        re, im = offset * scale, -lorentz * scale
        tau[i] += amplitude * _wing(series, re * re - im * im, 2.0 * re * im, re, im)


@kernel
def _write_wing(
    series: tuple[_Series, _Series, _Series],
    wavelength: np.ndarray,
    center: float,
    width: float,
    amplitude: float,
    damping: float,
    tau: np.ndarray,
    by_center: np.ndarray,
    by_b: np.ndarray,
) -> None:
    # Each derivative has its own series: the differential equation would cancel to nothing here.
    for i in range(wavelength.size):
        x = (center - wavelength[i]) / (wavelength[i] * width)
        scale = 1.0 / (x * x + damping * damping)
        re, im = x * scale, -damping * scale
        s_re, s_im = re * re - im * im, 2.0 * re * im
        cube_re, cube_im = re * s_re - im * s_im, re * s_im + im * s_re
        tau[i] = amplitude * _wing(series[0], s_re, s_im, re, im)
        by_center[i] = amplitude * (x + 1.0 / width) * _wing(series[1], s_re, s_im, s_re, s_im)
        by_b[i] = 0.5 * amplitude * _wing(series[2], s_re, s_im, cube_re, cube_im)


@kernel
def add_optical_depth(
    wavelength: np.ndarray,
    center: float,
    width: float,
    amplitude: float,
    damping: float,
    tau: np.ndarray,
) -> None:
    """Add the optical depth of one transition to ``tau``.

    The relative error is below 1e-6. Wings are cut off once they are shallower than 1e-7.
    Arguments that describe no profile (not finite, or of the wrong sign) give NaN everywhere.

    Parameters
    ----------
    wavelength : ndarray, shape (n,)
        Ascending, positive vacuum wavelengths.
    center : float
        The observed wavelength of the line, in the same unit.
    width : float
        The Doppler parameter over the speed of light.
    amplitude : float
        The central optical depth that the line would have without damping.
    damping : float
        The Lorentzian half width over the Doppler width.
    tau : ndarray, shape (n,)
        Changed in place.
    """
    if not _is_profile(center, width, amplitude, damping):
        for i in range(wavelength.size):
            tau[i] = math.nan
        return
    start, near, core, core_end, near_end, stop = _zones(
        wavelength, center, width, amplitude, damping
    )
    for lo, hi in ((start, near), (near_end, stop)):
        _add_wing(_FAR_0, wavelength[lo:hi], center, width, amplitude, damping, tau[lo:hi])
    for lo, hi in ((near, core), (core_end, near_end)):
        _add_wing(_NEAR_0, wavelength[lo:hi], center, width, amplitude, damping, tau[lo:hi])
        if damping < _TINY_DAMPING:
            for i in range(lo, hi):
                x = (center - wavelength[i]) / (wavelength[i] * width)
                tau[i] += amplitude * math.exp(-x * x)
    for i in range(core, core_end):
        x = (center - wavelength[i]) / (wavelength[i] * width)
        tau[i] += amplitude * _core(x, damping)[0]


@kernel
def optical_depth_derivatives(
    wavelength: np.ndarray,
    center: float,
    width: float,
    amplitude: float,
    damping: float,
    out: np.ndarray,
) -> tuple[int, int]:
    """Write the optical depth of one transition and its logarithmic derivatives.

    Parameters
    ----------
    wavelength, center, width, amplitude, damping
        As for `add_optical_depth`.
    out : ndarray, shape (3, n) or wider
        Receives tau (which is also dtau/dln N), dtau/dln center and dtau/dln b. In the last, the
        amplitude and the damping both go as 1 / b.

    Returns
    -------
    start, stop : int
        Only ``out[:, start:stop]`` is written. The line is negligible elsewhere.
    """
    tau, by_center, by_b = out[0], out[1], out[2]
    if not _is_profile(center, width, amplitude, damping):
        for i in range(wavelength.size):
            tau[i] = by_center[i] = by_b[i] = math.nan
        return 0, wavelength.size
    start, near, core, core_end, near_end, stop = _zones(
        wavelength, center, width, amplitude, damping
    )
    line = (center, width, amplitude, damping)
    for lo, hi in ((start, near), (near_end, stop)):
        rows = (tau[lo:hi], by_center[lo:hi], by_b[lo:hi])
        _write_wing((_FAR_0, _FAR_1, _FAR_2), wavelength[lo:hi], *(line + rows))
    for lo, hi in ((near, core), (core_end, near_end)):
        rows = (tau[lo:hi], by_center[lo:hi], by_b[lo:hi])
        _write_wing((_NEAR_0, _NEAR_1, _NEAR_2), wavelength[lo:hi], *(line + rows))
        if damping < _TINY_DAMPING:
            for i in range(lo, hi):
                x = (center - wavelength[i]) / (wavelength[i] * width)
                gaussian = amplitude * math.exp(-x * x)
                tau[i] += gaussian
                by_center[i] -= 2.0 * x * (x + 1.0 / width) * gaussian
                by_b[i] += (2.0 * x * x - 1.0) * gaussian
    for i in range(core, core_end):
        x = (center - wavelength[i]) / (wavelength[i] * width)
        real, imag = _core(x, damping)
        if x < 0.0:
            imag = -imag
        # w' = 2i / sqrt(pi) - 2 z w; a change of b scales z and the amplitude alike.
        slope_re = -2.0 * (x * real - damping * imag)
        slope_im = 2.0 / _SQRT_PI - 2.0 * (x * imag + damping * real)
        tau[i] = amplitude * real
        by_center[i] = amplitude * (x + 1.0 / width) * slope_re
        by_b[i] = -amplitude * (real + x * slope_re - damping * slope_im)
    return start, stop
