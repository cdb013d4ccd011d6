"""Inject lines into line-free stretches of real spectra, and measure how well they are recovered.

    python benchmarks/injection.py

It takes the spectra that come with linetools, and those in the folder that ASTRO_AMLC_DATA names,
if that is set. docs/evidence/validation.md gives their sources.

Each spectrum is cut into windows of 121 pixels. A window is line-free if it has no gap, its S/N is
5 or more, and its residuals about a quartic, smoothed over 7 pixels, stay within 3.5 times their
usual scatter in that spectrum. In a forest that scatter is itself lines, so it is taken as at most
twice what the differences between nearby pixels imply. The window's flux and errors are multiplied
by a narrow, a wide or a blended line, seen through an LSF of 3 pixels. The spectrum around it stays
as it is. Each is fitted with no option set, and with noise="given".
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# ruff: noqa: E402
import argparse
import sys
import time
import warnings
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.stats import mad_std
from scipy.interpolate import CubicSpline
from scipy.ndimage import uniform_filter1d
from simulation import BLENDED, NARROW, WIDE, C, Scene, print_row

import astro_amlc as am

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from real_cases import comes_with_linetools, find_file

WINDOW = 121
AROUND = 4000  # more pixels than the noise is learned from
SCENES = {"narrow": NARROW, "wide": WIDE, "blended": BLENDED}
SPECTRA = {
    "SDSS": ["formats/sdss_spec_lite.fits", "SDSSJ220248.31+123656.3.fits"],
    "X-shooter UVB": ["formats/1313_UVB_1d.spec"],
    "X-shooter VIS": ["cases/xshooter_metals/1313_VIS_1d.spec"],
    "X-shooter NIR": ["XShooter_XQ100.fits.gz"],
    "ESI": ["PH957_f.fits"],
    "UM 184": ["UM184.dat.gz"],
    "UVES": ["q0002m422.txt.gz"],
    "HIRES": [f"q1009/data/q1011p2941_{each}.dat.gz" for each in ("C1x1", "C1x2", "C5x1", "C5x2")],
    "STIS": ["formats/odbue5030_x1d.fits"],
    "COS": ["formats/xspectrum1d_cos.fits", "formats/ld9m10ujq_x1d.fits.gz"],
    "DESI": ["formats/desi_coadd_1target.fits"],
}


def quartic(flux: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    x = np.linspace(-1, 1, WINDOW)
    return np.polynomial.Legendre.fit(x, flux, 4, w=1 / sigma)(x)


def line_free(spectra: list) -> list[tuple[np.ndarray, int]]:
    """Give each quiet window: its spectrum's wavelength, flux and error, and its first pixel."""
    windows, residuals = [], []
    for spectrum in spectra:
        flux = np.where(spectrum.mask, np.nan, spectrum.flux.value)
        rows = np.array([spectrum.spectral_axis.to_value(u.AA), flux, spectrum.uncertainty.array])
        for start in range(0, flux.size - WINDOW + 1, WINDOW):
            x, y, sigma = window = rows[:, start : start + WINDOW]
            has_gap = np.ptp(np.diff(x)) > np.abs(np.diff(x)).min()
            if np.isfinite(window).all() and not has_gap and np.median(y / sigma) >= 5:
                windows.append((rows, start))
                residuals.append((y - quartic(y, sigma)) / sigma)
    if not windows:
        return []
    residuals = np.array(residuals)
    smooth = uniform_filter1d(residuals, 7, mode="constant")
    fine = mad_std(residuals[:, 4:] - 2 * residuals[:, 2:-2] + residuals[:, :-4]) / np.sqrt(6)
    # Windows full of lines inflate the scatter, so take it from the quieter ones.
    usual = min(np.percentile(mad_std(smooth, axis=1), 35), 2 * fine / np.sqrt(7))
    return [windows[i] for i in np.flatnonzero(np.abs(smooth).max(axis=1) < 3.5 * usual)]


def inject(rows: np.ndarray, start: int, scene: Scene, way: str) -> tuple[Scene, am.Segment]:
    """Put a scene, scaled to the pixels, into one window."""
    reach = 0 if way == "cut" else AROUND
    first = max(start - reach, 0)
    wavelength, flux, sigma = rows[:, first : start + WINDOW + reach].copy()
    inside = slice(start - first, start - first + WINDOW)
    middle = wavelength[inside][WINDOW // 2]
    velocity = C * np.log(wavelength[inside] / middle)
    pixel = np.ptp(velocity) / (WINDOW - 1)
    stretch = pixel / scene.pixel
    components = tuple(
        (v * stretch, b * stretch, N + np.log10(stretch)) for v, b, N in scene.components
    )
    z = middle / scene.transition.wavelength_aa - 1
    scene = Scene("", components, z=z, half_width=70 * pixel, pixel=pixel, fwhm=3 * pixel)
    passed = CubicSpline(scene.velocity, scene.observe(scene.transmittance))(velocity)
    if way == "added":
        flux[inside] -= (1 - passed) * quartic(flux[inside], sigma[inside])
    else:
        flux[inside] *= passed
        sigma[inside] *= passed
    region = wavelength[inside][[0, -1]] * u.AA
    return scene, am.Segment.from_arrays(wavelength, flux, sigma, region, lsf=scene.lsf)


def recover(scene: Scene, segment: am.Segment) -> list[list[float]]:
    """Give the total's offset and error, the time, and whether noise was learned or flagged."""
    truth, found = np.log10(np.sum(10 ** scene.truth[:, 2])), []
    for each in segment, segment.replace(noise="given"):
        model = scene.model()
        began = time.process_time()
        result = am.fit(model, each)
        seconds = time.process_time() - began
        total = result.total_logN("Mg II")
        is_flagged = bool(result.flags & {"poor_fit", "structured_residuals"})
        learned = result.segments[0].noise.learned
        found.append([total.value - truth, total.std, seconds, learned, is_flagged])
    return found


def print_scores(name: str, fits: np.ndarray, count: int) -> None:
    """``fits`` runs over fits, then the default and "given", then what `recover` gives."""
    offsets, errors, _, learned, flagged = fits.T
    pulls = np.abs(offsets / errors)
    covered = [f"{np.mean(each < 1):.2f}, {np.mean(each < 2):.2f}" for each in pulls]
    # In units of the stated errors, or the noisiest windows alone would set the scatter.
    scatter = np.nanstd(offsets / errors[1], axis=1)
    ratios = [scatter[0] / scatter[1], offsets[0].std() / offsets[1].std()]
    shares = learned[0].mean(), *flagged.mean(axis=1)
    cells = "{:.2f}, {:.2f}".format(*ratios), f"{shares[0]:.0%}"
    print_row(name, count, *covered, *cells, "{:.0%}, {:.0%}".format(*shares[1:]))


def main(arguments: list[str] | None = None) -> np.ndarray:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--most", type=int, default=200, help="windows of each instrument")
    parser.add_argument("--only", nargs="+", choices=SPECTRA, default=SPECTRA)
    parser.add_argument(
        "--way",
        choices=["multiplied", "added", "cut"],
        default="multiplied",
        help="added: the noise and the errors stay as they are; cut: nothing is left around",
    )
    options = parser.parse_args(arguments)
    folder = os.environ.get("ASTRO_AMLC_DATA")
    paths = {
        name: [find_file(folder, file) for file in files if folder or comes_with_linetools(file)]
        for name, files in SPECTRA.items()
        if name in options.only
    }
    if not folder:
        if not any(paths.values()):
            parser.error("linetools has none of these spectra: set ASTRO_AMLC_DATA")
        print("ASTRO_AMLC_DATA is not set, so these are linetools' spectra alone.\n")

    headings = "default: 1σ, 2σ", '`noise="given"`', "scatter over given: in σ, in dex"
    print_row(
        "spectrum", "windows", *headings, "learned", "misfit flag: default, given", header=True
    )
    every = []
    with warnings.catch_warnings(action="ignore", category=am.AmlcWarning):
        for name, files in paths.items():
            windows = [window for path in files for window in line_free(am.read_spectra(path))]
            chosen = np.unique(np.linspace(0, len(windows) - 1, options.most).astype(int))
            fits = [
                [recover(*inject(*windows[i], scene, options.way)) for scene in SCENES.values()]
                for i in (chosen if windows else ())
            ]
            if fits:
                print_scores(name, np.concatenate(fits), len(fits))
            every += fits
    every = np.array(every)
    for name, fits in zip(SCENES, every.swapaxes(0, 1), strict=True):
        print_scores(f"all, {name}", fits, len(every))
    fits = np.concatenate(every)
    print_scores("all", fits, len(every))
    for label, kept in ("learned", fits[:, 0, 3] == 1), ("not learned", fits[:, 0, 3] == 0):
        if kept.any():
            cost = np.divide(*fits[kept, :, 2].sum(axis=0))
            print(f'\nTime over noise="given" where the noise is {label}: {cost:.2f}')
    return fits


if __name__ == "__main__":
    main()
