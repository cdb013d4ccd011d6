"""Inject lines into line-free stretches of real spectra, and measure how well they are recovered.

    ASTRO_AMLC_DATA=<folder with cases/ and formats/> python benchmarks/injection.py [--quick]

Each spectrum is cut into windows of 121 pixels. A window is line-free if its S/N is 10 or more and
its residuals about a quartic, smoothed over 7 pixels, stay within 3.5 times their usual scatter in
that spectrum. Its flux and errors are multiplied by a line of central optical depth 0.5 and
b = 4 pixels, seen through an LSF of 3 pixels. Each window is used once, and fitted in four ways:
by default, and then adding in turn noise_scale="fit", the correlation of neighbouring pixels that
the spectrum's residuals show, and the prior for smooth continua. As a control, each window's flux
is also replaced by its median plus Gaussian noise of that scale and correlation.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# ruff: noqa: E402
import argparse
import json
import warnings
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from astropy.stats import mad_std
from calibration import CHOICES, Scores, print_row, read_result
from scipy.interpolate import CubicSpline
from scipy.ndimage import uniform_filter1d
from simulation import NARROW, C, Scene

import astro_amlc as am

WINDOW = 121
SPECTRA = {
    "SDSS": "formats/sdss_spec_lite.fits",
    "X-shooter UVB": "formats/1313_UVB_1d.spec",
    "X-shooter VIS": "cases/xshooter_metals",
    "ESI": "formats/PH957_f.fits",
    "UM 184": "formats/UM184.dat.gz",
}


def read_windows(path: Path) -> np.ndarray:
    """Give wavelength, flux and error, each as a row a window, for the windows with S/N >= 10."""
    if path.is_dir():
        path /= json.loads((path / "case.json").read_text())["spectrum"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", am.AmlcWarning)  # The medium does not matter here.
        spectrum = am.read_spectrum(path)
    sigma = spectrum.uncertainty.represent_as(StdDevUncertainty).array
    flux = np.where(spectrum.mask, np.nan, spectrum.flux.value)
    rows = np.array([spectrum.spectral_axis.to_value(u.AA), flux, sigma])
    windows = rows[:, : flux.size // WINDOW * WINDOW].reshape(3, -1, WINDOW)
    windows = windows[:, np.isfinite(windows).all(axis=(0, 2))]
    return windows[:, np.median(windows[1] / windows[2], axis=1) >= 10]


def line_free(windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the line-free windows, and their residuals in units of the errors."""
    x = np.linspace(-1, 1, WINDOW)
    residuals = np.array(
        [
            (flux - np.polynomial.Legendre.fit(x, flux, 4, w=1 / sigma)(x)) / sigma
            for _, flux, sigma in windows.transpose(1, 0, 2)
        ]
    )
    smooth = uniform_filter1d(residuals, 7, mode="constant")
    # Windows full of lines inflate the scatter, so take it from the quieter ones.
    usual = np.percentile(mad_std(smooth, axis=1), 35)
    kept = np.abs(smooth).max(axis=1) < 3.5 * usual
    return windows[:, kept], residuals[kept]


def recover(window: np.ndarray, correlations: list[float]) -> list[np.ndarray]:
    """Give the offsets from the truth and the errors, for each way of fitting."""
    wavelength, flux, sigma = window
    velocity = C * np.log(wavelength / wavelength[WINDOW // 2])
    pixel = np.ptp(velocity) / (WINDOW - 1)
    _, b, logN = NARROW.components[0]
    stretch = pixel / NARROW.pixel
    z = wavelength[WINDOW // 2] / NARROW.transition.wavelength_aa - 1
    component = (0, b * stretch, logN + np.log10(stretch))
    scene = Scene("", (component,), z=z, half_width=70 * pixel, pixel=pixel, fwhm=3 * pixel)
    passed = CubicSpline(scene.velocity, scene.observe(scene.transmittance))(velocity)
    flux, sigma = flux * passed, sigma * passed
    covariance = am.banded_covariance(sigma, correlations)
    found, options = [], {}
    smooth = {"continuum": CHOICES["smooth prior"]}
    for added in ({}, {"noise_scale": "fit"}, {"covariance": covariance}, smooth):
        options |= added
        segment = am.Segment.from_arrays(wavelength, flux, sigma, lsf=scene.lsf, **options)
        values, errors = read_result(am.fit(scene.model(), segment))
        found.append(np.array([values - scene.truth, errors]))
    return found


def imitate(
    window: np.ndarray, variance: float, correlations: list[float], rng: np.random.Generator
) -> np.ndarray:
    """Give the window with a flat continuum, and noise that is exactly as described."""
    wavelength, flux, sigma = window
    factor = np.linalg.cholesky(variance * am.banded_covariance(sigma, correlations).toarray())
    return np.array([wavelength, np.median(flux) + factor @ rng.standard_normal(WINDOW), sigma])


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="five windows of each spectrum")
    limit = 5 if parser.parse_args(arguments).quick else None
    if not (folder := os.environ.get("ASTRO_AMLC_DATA")):
        parser.error("set ASTRO_AMLC_DATA to the folder that holds cases/ and formats/")

    def cells(fits: list) -> list[str]:
        return [Scores(*way).cell(2) for way in np.transpose(fits, (1, 2, 0, 3, 4))]

    print("log N: 1σ coverage, 2σ coverage, mean pull\n")
    ways = "default", '`noise_scale="fit"`', "and `banded_covariance`", "and smooth prior"
    print_row("spectrum", "windows", "chi²/n", "neighbours' correlation", *ways, header=True)
    every, controls, rng = [], [], np.random.default_rng(0)
    for name, path in SPECTRA.items():
        windows, residuals = line_free(read_windows(Path(folder) / path))
        variance = np.mean(residuals**2)
        correlations = [np.mean(residuals[:, k:] * residuals[:, :-k]) / variance for k in (1, 2)]
        windows = windows.transpose(1, 0, 2)[:limit]
        fits = [recover(window, correlations) for window in windows]
        for window in np.repeat(windows, 1 if limit else 5, axis=0):
            controls.append(recover(imitate(window, variance, correlations, rng), correlations))
        shown = ", ".join(f"{each:.2f}" for each in correlations)
        print_row(name, len(fits), f"{variance:.2f}", shown, *cells(fits))
        every += fits
    print_row("all", len(every), "", "", *cells(every))
    print_row("control", len(controls), "", "", *cells(controls))


if __name__ == "__main__":
    main()
