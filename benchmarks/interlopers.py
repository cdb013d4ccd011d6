"""Whether the errors hold when other absorbers' lines are fitted, and not masked.

    python benchmarks/interlopers.py [--quick] [--count N] [--only damped doublets real searches]

The spectra are simulated here with scipy's Voigt profile, not by the package. The real ones are
read from the folder that ASTRO_AMLC_DATA names.
"""

import argparse
import os
import sys
import time
from pathlib import Path

import astropy.units as u
import numpy as np
from scipy.ndimage import gaussian_filter1d
from simulation import C, quoted_depth

import astro_amlc as am

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from real_cases import find_file

KMS = u.km / u.s
(LYMAN_ALPHA,) = am.VoigtLine("H I 1215").transitions
DOUBLET = am.VoigtLine(["Mg II 2796", "Mg II 2803"]).transitions
# The forest at z = 2.5: lines over log N = 12 in each km/s, with a number that falls as N^-1.5.
FOREST_RATE = 0.011
# FWHM and pixel in km/s, as of X-shooter, ESI and SDSS.
INSTRUMENTS = [(40.0, 16.0), (60.0, 20.0), (150.0, 69.0)]
REAL = [
    ("formats/1313_UVB_1d.spec", None, 1.794, 37, [(3330, 3460), (3306, 3482), (3270, 3520)]),
    ("PH957_f.fits", "air", 2.309, 45, [(3950, 4100), (3930, 4130), (3930, 4200)]),
]


def depth(velocity, line, center, b, logN):
    """Give the optical depth of one transition, against c ln(wavelength)."""
    return quoted_depth(line, -C * np.expm1((center - velocity) / C), b, logN)


def observe(zero, velocity, tau, instrument, snr, rng):
    """Give a segment with a curved continuum. ``zero`` is the wavelength of zero velocity."""
    (fwhm, pixel), step = instrument, velocity[1] - velocity[0]
    across = np.linspace(-1, 1, velocity.size)
    continuum = np.polynomial.legendre.legval(across, [1, *rng.normal(0, [0.1, 0.05, 0.02])])
    flux = gaussian_filter1d(continuum * np.exp(-tau), fwhm / 2.3548 / step, truncate=6)
    pixels = slice(round(3 * fwhm / step), -round(3 * fwhm / step), round(pixel / step))
    # Half of the variance is the source's own, and half the sky's and the detector's.
    error = np.sqrt(0.5 + 0.5 * flux[pixels]) / snr
    wavelength, lsf = zero * np.exp(velocity[pixels] / C), am.GaussianLSF(fwhm * KMS)
    return am.Segment.from_arrays(wavelength, rng.normal(flux[pixels], error), error, lsf=lsf)


def damped_case(number):
    """Give a damped line in a forest, a rough start for it, and its true log N."""
    rng, instrument = np.random.default_rng([1, number]), INSTRUMENTS[number % len(INSTRUMENTS)]
    logN, snr = rng.uniform(20.3, 21.5), np.exp(rng.uniform(np.log(10), np.log(50)))
    half_width = 6000 * 10 ** (0.3 * (logN - 20.3))
    velocity = np.arange(-half_width, half_width, instrument[1] / np.ceil(instrument[1] / 4))
    tau = depth(velocity, LYMAN_ALPHA, 0.0, 30.0, logN)
    for _ in range(rng.poisson(FOREST_RATE * 2 * half_width)):
        center, b = rng.uniform(-half_width, half_width), 28 * np.exp(rng.normal(0, 0.35))
        column = 12 - 2 * np.log10(rng.uniform(10**-2.75, 1))
        near = np.abs(velocity - center) < 2000
        tau[near] += depth(velocity[near], LYMAN_ALPHA, center, b, column)
    segment = observe(3.5 * LYMAN_ALPHA.wavelength_aa, velocity, tau, instrument, snr, rng)
    z = 3.5 * np.exp(rng.normal(0, 100) / C) - 1
    start = am.VoigtLine(LYMAN_ALPHA, z, 30, logN + rng.uniform(-0.5, 0.5), fixed={"b": True})
    return start, segment, logN


def doublet_case(number, n_strays):
    """Give a Mg II doublet in two windows that hold other lines, a rough start, and its log N."""
    rng = np.random.default_rng([2, n_strays, number])
    b, logN = np.exp(rng.uniform(np.log(6), np.log(20))), rng.uniform(12.2, 13.1)
    snr, velocity = np.exp(rng.uniform(np.log(10), np.log(50))), np.arange(-330.0, 330.0)
    taus = [depth(velocity, line, 0.0, b, logN) for line in DOUBLET]
    for _ in range(n_strays):
        center, width, peak = (
            rng.uniform(-300, 300),
            *np.exp(rng.uniform(*np.log([(5, 0.1), (40, 3)]))),
        )
        taus[rng.integers(2)] += peak * np.exp(-(((velocity - center) / width) ** 2))
    segments = [
        observe(2 * line.wavelength_aa, velocity, tau, (10.0, 4.0), snr, rng)
        for line, tau in zip(DOUBLET, taus, strict=True)
    ]
    return am.VoigtLine(DOUBLET, 2 * np.exp(rng.normal(0, 5) / C) - 1, 10, 12.5), segments, logN


def measure(model, data, truth, **options):
    """Give a fit's offset in log N, its error, its number of interlopers, and its CPU seconds."""
    start = time.process_time()
    result = am.fit(model, data, progress=False, **options)
    seconds, total = time.process_time() - start, result.total_logN(model.ion)
    return total.value - truth, total.std, len(result.interlopers), seconds


def report(label, rows):
    offset, error, count, seconds = np.transpose(rows)
    within = [np.mean(np.abs(offset) < sigmas * error) for sigmas in (1, 2)]
    print(
        f"| {label} | {len(rows)} | {offset.mean():+.3f} | {offset.std():.3f} | "
        f"{np.nanmedian(error):.3f} | {within[0]:.2f}, {within[1]:.2f} | "
        f"{np.mean(count > 0):.2f} | {count.mean():.1f} | "
        f"{seconds.mean():.2f}, {seconds.max():.1f} |",
        flush=True,
    )


def heading():
    print("| set | fits | bias | scatter | error | 1σ, 2σ | with any | interlopers | CPU s, most |")


def damped(n):
    heading()
    cases = [damped_case(number) for number in range(n)]
    rows = [measure(*case, interlopers="fit") for case in cases]
    for first, (fwhm, _) in enumerate(INSTRUMENTS[:n]):
        report(f"FWHM {fwhm:g} km/s", rows[first :: len(INSTRUMENTS)])
    report("all", rows)
    report("all, default fit", [measure(*case) for case in cases])
    return np.array(rows)


def doublets(n):
    heading()
    cases = [[doublet_case(number, n_strays) for number in range(n)] for n_strays in range(4)]
    rows = [[measure(*case, interlopers="fit") for case in some] for some in cases]
    for n_strays, some in enumerate(rows):
        report(f"{n_strays} other lines", some)
    report("all", sum(rows, []))
    report("all, default fit", [measure(*case) for case in sum(cases, [])])
    return np.array(rows)


def real(folder):
    for name, medium, z, fwhm, windows in REAL:
        spectrum = am.read_spectrum(find_file(folder, name), medium=medium)
        lsf = am.GaussianLSF(fwhm * KMS)
        line = am.VoigtLine(LYMAN_ALPHA, z, 20, 21.0, fixed={"b": True})
        for window in windows:
            options = {"regions": window * u.AA, "lsf": lsf}
            logN, error, count, seconds = measure(line, spectrum, 0, interlopers="fit", **options)
            default = measure(line, spectrum, 0, **options)
            print(
                f"| {Path(name).name} | {window[0]}-{window[1]} | {logN:.3f} ± {error:.3f} | "
                f"{count} | {seconds:.1f} | {default[0]:.2f} ± {default[1]:.2f} |"
            )


def searches(folder):
    spectrum = am.read_spectrum(folder / "q1009/data/q1011p2941_C1x1.dat.gz")
    forest = {"regions": (4110, 4160) * u.AA, "velocity_range": (-1850, 1850), "max_components": 80}
    for species, z, options in [
        ("C IV", 2.018, {}),
        ("C IV", 2.018, {"interlopers": "fit"}),
        (LYMAN_ALPHA, 2.4014, forest),
    ]:
        start, lsf = time.process_time(), am.GaussianLSF(6.3 * KMS)
        result = am.find_components(species, spectrum, z=z, lsf=lsf, progress=False, **options)
        print(
            f"z = {z}, {list(options)}: {result.search.count} components and "
            f"{len(result.interlopers)} interlopers in {time.process_time() - start:.1f} CPU s; "
            f"chi2/n {result.segments[0].chi2 / result.segments[0].n_pixels:.2f}; "
            f"flags {sorted(result.flags)}",
            flush=True,
        )


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="a few spectra, and no real data")
    parser.add_argument(
        "--count", type=int, default=120, help="damped lines; doublets of each kind"
    )
    studies = ["damped", "doublets", "real", "searches"]
    parser.add_argument("--only", nargs="+", choices=studies, default=studies)
    options = parser.parse_args(arguments)
    # The first fit loads the compiled kernels, which is no part of its time.
    measure(*doublet_case(0, 3), interlopers="fit")
    if "damped" in options.only:
        damped(1 if options.quick else options.count)
    if "doublets" in options.only:
        doublets(1 if options.quick else options.count)
    for name, study in {"real": real, "searches": searches}.items():
        if name in options.only and not options.quick:
            if "ASTRO_AMLC_DATA" in os.environ:
                study(Path(os.environ["ASTRO_AMLC_DATA"]))
            else:
                print(f"Skipped {name}: ASTRO_AMLC_DATA is not set.")


if __name__ == "__main__":
    main()
