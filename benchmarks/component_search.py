"""How often find_components gets the number of components right, and what it finds in real data.

    python benchmarks/component_search.py [--quick] [--only counts blanks real]

The spectra are simulated here with scipy's Voigt profile, not by the package. The real cases are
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
from real_cases import load_case

KMS = u.km / u.s
Z, SNR, FWHM, PIXEL, OVERSAMPLING = 1.0, 30.0, 10.0, 4.0, 6
DOUBLET = am.VoigtLine(["Mg II 2796", "Mg II 2803"]).transitions
VELOCITY = np.arange(-500.0, 1270.0, PIXEL / OVERSAMPLING)
WAVELENGTH = DOUBLET[0].wavelength_aa * (1 + Z) * np.exp(VELOCITY / C)
ACROSS = np.linspace(-1, 1, VELOCITY.size)
REAL = {"xshooter_metals": ("FeII", 0.05, 1.794), "uves_civ": ("CIV", 0.1, 2.464)}


def draw_components(count, rng):
    """Draw velocity, b and log N, with neighbours at least their mean observed FWHM apart."""
    b = np.exp(rng.uniform(np.log(4), np.log(20), count))
    fwhm = np.hypot(1.665 * b, FWHM)
    gaps = 0.5 * (fwhm[1:] + fwhm[:-1]) * rng.uniform(1, 3, count - 1)
    velocity = np.cumsum([0.0, *gaps])
    velocity += rng.uniform(-100, 100) - velocity.mean()
    return np.column_stack([velocity, b, rng.uniform(12.0, 13.2, count)])


def draw_continuum(kind, rng):
    """Draw a curved continuum. Only the first kind is among those that the fit averages over."""
    if kind == "polynomial":
        return np.polynomial.legendre.legval(ACROSS, [1, *rng.normal(0, [0.1, 0.08, 0.04, 0.02])])
    if kind == "emission wing":
        offset = (ACROSS - rng.uniform(-1.5, 1.5)) / rng.uniform(0.8, 2)
        return 1 + rng.uniform(0.2, 1) * np.exp(-0.5 * offset**2)
    return 1 + rng.uniform(0.03, 0.15) * np.sin(rng.uniform(1, 3) * ACROSS + rng.uniform(0, 6.28))


def simulate(components, continuum, rng):
    depth = np.zeros(VELOCITY.size)
    for velocity, b, logN in components:
        for line in DOUBLET:
            offset = C * np.log(WAVELENGTH / (line.wavelength_aa * (1 + Z))) - velocity
            depth += quoted_depth(line, offset, b, logN)
    sigma = FWHM / 2.3548 / (PIXEL / OVERSAMPLING)
    flux = gaussian_filter1d(continuum * np.exp(-depth), sigma, mode="nearest", truncate=6)
    pixels = slice(None, None, OVERSAMPLING)
    error = continuum[pixels] / SNR
    return am.Segment.from_arrays(
        WAVELENGTH[pixels], rng.normal(flux[pixels], error), error, lsf=am.GaussianLSF(FWHM * KMS)
    )


def counts(n):
    """Give the counts found, and the pulls of the total log N, by true count and spectrum."""
    print(f"Resolved components at S/N {SNR:g}, {n} spectra each")
    print("true  right  fewer  more  mean P(found)  total within 1 sigma  CPU s each")
    outcomes = []
    for count in range(1, 5):
        found, probability, pulls, start = [], [], [], time.process_time()
        for number in range(n):
            rng = np.random.default_rng([count, number])
            truth = draw_components(count, rng)
            segment = simulate(truth, draw_continuum("polynomial", rng), rng)
            search = am.find_components(DOUBLET, segment, z=Z).search
            found.append(search.count)
            probability.append(search.probability.max())
            total = search.total_logN("Mg II") if search.count else None
            true_total = np.log10(np.sum(10 ** truth[:, 2]))
            pulls.append(np.inf if total is None else (total.value - true_total) / total.std)
        outcomes.append((found, pulls))
        sign = np.sign(np.array(found) - count)
        print(
            f"{count:4}  {np.sum(sign == 0):5}  {np.sum(sign < 0):5}  {np.sum(sign > 0):4}  "
            f"{np.mean(probability):13.3f}  {np.mean(np.abs(pulls) < 1):20.2f}  "
            f"{(time.process_time() - start) / n:10.2f}"
        )
    return np.swapaxes(outcomes, 0, 1)


def blanks(n):
    """Give the number of spectra with a false line, for each kind of continuum."""
    print(f"Blank spectra at S/N {SNR:g}, {n} of each kind")
    print("continuum      with a false line  CPU s each")
    outcomes = []
    for index, kind in enumerate(["polynomial", "emission wing", "ripple"]):
        false, start = 0, time.process_time()
        for number in range(n):
            rng = np.random.default_rng([0, index, number])
            segment = simulate([], draw_continuum(kind, rng), rng)
            false += len(am.find_components(DOUBLET, segment, z=Z).table) > 0
        print(f"{kind:13}  {false:17}  {(time.process_time() - start) / n:10.2f}")
        outcomes.append(false)
    return outcomes


def real(folder):
    for name, (ion, tolerance, z) in REAL.items():
        _, segments, case = load_case(folder, name, noise_scale="fit")
        species = [
            am.Transition(row["wavelength"], row["f"], row["gamma"], ion=row["ion"])
            for row in case["transitions"]
        ]
        b_bounds = (case["b_min"], 100) if "b_min" in case else None
        start = time.process_time()
        result = am.find_components(species, segments, z=z, b_bounds=b_bounds)
        seconds = time.process_time() - start
        expected = case["expected_total_logN"][ion]["value"]
        best, averaged = result.total_logN(ion), result.search.total_logN(ion)
        agrees = max(abs(best.value - expected), abs(averaged.value - expected)) < tolerance
        print(
            f"{name}: {result.search.count} components in {seconds:.1f} CPU s; "
            f"log N({ion}) {best}, averaged {averaged}; expected {expected} within {tolerance}: "
            f"{'agrees' if agrees else 'DISAGREES'}; flags {sorted(result.flags)}"
        )


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="a few spectra, and no real data")
    studies = ["counts", "blanks", "real"]
    parser.add_argument("--only", nargs="+", choices=studies, default=studies)
    options = parser.parse_args(arguments)
    # The first search loads the compiled kernels, which is no part of its time.
    rng = np.random.default_rng(0)
    am.find_components(DOUBLET, simulate([], np.ones(VELOCITY.size), rng), z=Z)
    outcomes = {}
    if "counts" in options.only:
        outcomes["counts"] = counts(1 if options.quick else 100)
    if "blanks" in options.only:
        outcomes["blanks"] = blanks(1 if options.quick else 200)
    if "real" in options.only and not options.quick:
        if "ASTRO_AMLC_DATA" in os.environ:
            real(Path(os.environ["ASTRO_AMLC_DATA"]))
        else:
            print("Real cases skipped: ASTRO_AMLC_DATA is not set.")
    return outcomes


if __name__ == "__main__":
    main()
