"""Measure what averaging costs, and how a fit grows with its data.

    python benchmarks/fit_scaling.py [--quick] [--forest]

Times are CPU times on one thread, of the whole fit with building its segments. Each size runs in a
process of its own, so that its peak memory is its own. "Peak MB" is what the fit allocates, and
"process MB" the larger run in all. The forests take turns in this process instead.
The real cases need ASTRO_AMLC_DATA.
"""

import os

for variable in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
    os.environ[f"{variable}_NUM_THREADS"] = "1"

# ruff: noqa: E402
import argparse
import json
import resource
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import astropy.units as u
import numpy as np
from core_timing import best_times
from scipy import stats
from scipy.ndimage import gaussian_filter1d

import astro_amlc as am
from astro_amlc.lines.leaves import leaves
from astro_amlc.lines.products import product

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from real_cases import load_case

C = 299792.458
PIXEL, FWHM = 1.0, 3.0  # km/s
FOREST_SIZES = [(10, 100), (30, 300), (300, 1000)]


def simulate(n_segments: int, n_pixels: int, own_lines: bool) -> tuple:
    """Give a start, and the arrays of segments 6000 km/s apart that each hold one transition.

    The transitions belong to one cloud or, with ``own_lines``, each to its own.
    """
    rng = np.random.default_rng(0)
    centers = 3000 * np.exp(np.arange(n_segments) * 6000 / C)
    transitions = [am.Transition(center, 0.5, 2e8, ion="Mg II") for center in centers]
    arrays = []
    for transition in transitions:
        x = np.linspace(-1, 1, n_pixels)
        wavelength = transition.wavelength_aa * np.exp(0.5 * n_pixels * PIXEL * x / C)
        passed = np.asarray(am.VoigtLine(transition, z=0, b=10, logN=12.6)(wavelength * u.AA))
        flux = gaussian_filter1d((1 + 0.1 * x - 0.1 * x * x) * passed, FWHM / 2.3548 / PIXEL)
        arrays.append((wavelength, rng.normal(flux, 0.03), np.full(n_pixels, 0.03)))
    groups = transitions if own_lines else [transitions]
    lines = [am.VoigtLine(group, z=5e-6, b=12, logN=12.5) for group in groups]
    while len(lines) > 1:
        lines = [*lines[2:], lines[0] * lines[1]]
    return lines[0], arrays


def fit_arrays(model: am.VoigtLine, arrays: list) -> am.FitResult:
    lsf = am.GaussianLSF(fwhm=FWHM * u.km / u.s)
    result = am.fit(model, [am.Segment.from_arrays(*each, lsf=lsf) for each in arrays])
    pulls = (result.table["logN"] - 12.6) / result.table["logN_std"]
    if not (result.converged and np.all(np.abs(pulls) < 5)):
        raise SystemExit(f"The fit missed the simulated truth:\n{result}")
    return result


def measure_here(n_segments: int, n_pixels: int, own_lines: bool, repeats: int) -> dict:
    fit_arrays(*simulate(1, 200, False))
    problem, times = simulate(n_segments, n_pixels, own_lines), []
    for _ in range(repeats):
        start = time.process_time()
        fit_arrays(*problem)
        times.append(time.process_time() - start)
    peak = peak_megabytes()
    tracemalloc.start()
    first = fit_arrays(*problem).table[0]
    return {
        "seconds": min(times),
        "allocated": tracemalloc.get_traced_memory()[1] / 1e6,
        "process": peak,
        "logN": first["logN"],
        "logN_std": first["logN_std"],
    }


def measure(*size: int) -> dict:
    command = [sys.executable, __file__, "--worker", *map(str, size)]
    run = subprocess.run(command, capture_output=True, text=True)
    if run.returncode:
        raise SystemExit(run.stderr)
    return json.loads(run.stdout)


def print_growth(label: str, small: tuple, large: tuple) -> tuple[dict, dict]:
    a, b = measure(*small), measure(*large)
    print(
        f"| {label} | {a['seconds']:.3f}, {b['seconds']:.3f} | {b['seconds'] / a['seconds']:.1f} "
        f"| {a['allocated']:.1f}, {b['allocated']:.1f} | {b['allocated'] / a['allocated']:.1f} "
        f"| {b['process']:.0f} |",
        flush=True,
    )
    return a, b


def forest(n_lines: int, structure: float = 0.0) -> tuple:
    """Give a start, a spectrum with a Lyα line every 150 km/s, and the true log columns.

    ``structure`` is the height of a ripple in the continuum, which makes the fit learn the noise.
    """
    rng = np.random.default_rng(0)
    velocity = np.arange(-150, 150 * n_lines, 2.5)
    wavelength = 3 * 1215.6701 * np.exp(velocity / C) * u.AA
    redshifts = 3 * np.exp(150 * np.arange(n_lines) / C) - 1
    widths, columns = rng.uniform(15, 30, n_lines), rng.uniform(12.8, 13.8, n_lines)
    x = np.interp(wavelength, wavelength[[0, -1]], [-1, 1])
    flux = 1 + 0.1 * x - 0.1 * x * x + structure * np.sin(velocity / 500)
    for truth in zip(redshifts, widths, columns, strict=True):
        flux *= np.asarray(am.VoigtLine("H I 1215", *truth)(wavelength))
    flux = rng.normal(gaussian_filter1d(flux, 7 / 2.3548 / 2.5), 0.03)
    lines = [am.VoigtLine("H I 1215", z, 22, 13.3) for z in rng.normal(redshifts, 9 / C)]
    return product(lines), wavelength, flux, columns


def time_forest(
    model: am.VoigtLine, wavelength: u.Quantity, flux: np.ndarray, truth: np.ndarray
) -> float:
    start = time.process_time()
    lsf = am.GaussianLSF(fwhm=7 * u.km / u.s)
    result = am.fit(model, am.Segment.from_arrays(wavelength, flux, 0.03, lsf=lsf), progress=False)
    seconds = time.process_time() - start
    pulls = (result.table["logN"] - truth) / result.table["logN_std"]
    excess = np.sqrt(np.mean(pulls**2)) - 1
    # A ripple is no random structure, and the errors that are learned from it are too wide.
    is_calibrated = (
        excess if result.segments[0].noise.learned else abs(excess)
    ) < 3 / truth.size**0.5
    if not (result.converged and is_calibrated and np.all(np.abs(pulls) < 5)):
        raise SystemExit(f"The fit missed the simulated truth:\n{result}")
    return seconds


def print_forests(repeats: dict[int, int]) -> None:
    forests, seconds = {n: forest(n) for n in repeats}, dict.fromkeys(repeats, np.inf)
    time_forest(*forest(3))
    for turn in range(max(repeats.values())):
        for n in (n for n, count in repeats.items() if turn < count):
            seconds[n] = min(seconds[n], time_forest(*forests[n]))
    print("| lines | seconds | ratio |")
    print("| --- | --- | --- |")
    for small, large in FOREST_SIZES:
        if large in seconds and small in seconds:
            a, b = seconds[small], seconds[large]
            print(f"| {small} to {large} | {a:.3f}, {b:.3f} | {b / a:.1f} |")
    print(f"\nThe process has taken up to {peak_megabytes():.0f} MB.\n", flush=True)


def print_other_forests(n_lines: int) -> None:
    """Time a forest with other kinds of model, which must all find the same lines."""
    model, wavelength, flux, _ = forest(n_lines)
    segment = am.Segment.from_arrays(wavelength, flux, 0.03, lsf=am.GaussianLSF(7 * u.km / u.s))
    gaussians = [am.GaussianLine(1215.6701 * (1 + e.z.value), 0.2, 0.7) for e in leaves(model)]
    tied = model.copy()
    tied.z_1.tied = lambda model: (1 + model.z_0.value) * np.exp(150 / C) - 1
    priors = {f"b_{i}": stats.norm(22, 8) for i in range(n_lines)}
    print(f"| {n_lines} lines | seconds | chi-square |\n| --- | --- | --- |")
    found = []
    for label, each, options in [
        ("Voigt", model, {}),
        ("Gaussian", product(gaussians), {}),
        ("Voigt, one tied by a function", tied, {}),
        ("Voigt, a prior on every b", model, {"priors": priors}),
    ]:
        start = time.process_time()
        found.append(am.fit(each, segment, progress=False, **options).segments[0].chi2)
        print(f"| {label} | {time.process_time() - start:.2f} | {found[-1]:.1f} |", flush=True)
    if np.ptp(found) > 10:
        raise SystemExit("The fits disagree.")
    print()


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def print_averaging(folder: Path, seconds: float) -> None:
    print("\n| case | orders 0-4 (ms) | order 4 (ms) | ratio |")
    print("| --- | --- | --- | --- |")
    for name in ("sdss_mgii", "xshooter_metals", "uves_civ"):
        model, segments, _ = load_case(folder, name)

        def run(orders: object, model: am.VoigtLine = model, segments: list = segments) -> None:
            am.fit(model, [each.replace(continuum=am.Legendre(orders)) for each in segments])

        both, alone = 1e3 * best_times([lambda: run(range(5)), lambda: run(4)], seconds)
        print(f"| {name} | {both:.1f} | {alone:.1f} | {both / alone:.2f} |")


def main(arguments: list[str] | None = None) -> list[tuple[dict, dict]]:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="small sizes")
    parser.add_argument("--forest", action="store_true", help="only the forests of many lines")
    parser.add_argument("--worker", nargs=4, type=int, help=argparse.SUPPRESS)
    options = parser.parse_args(arguments)
    if options.worker:
        print(json.dumps(measure_here(*options.worker)))
        return []

    if options.quick:
        print_forests({10: 1})
    else:
        print_forests({10: 5, 30: 5, 100: 3, 300: 2, 1000: 1})
        rippled = forest(300, 0.02)
        seconds = min(time_forest(*rippled) for _ in range(2))
        print(f"Under learned noise, 300 lines take {seconds:.1f} s.\n")
        print_other_forests(100)
    if options.forest:
        return []
    print("| growth | seconds | ratio | peak MB | ratio | process MB |")
    print("| --- | --- | --- | --- | --- | --- |")
    if options.quick:
        pairs = [print_growth("1 to 10 segments", (1, 400, 0, 1), (10, 400, 0, 1))]
    else:
        pairs = [
            print_growth("10⁵ to 10⁶ pixels", (1, 10**5, 0, 7), (1, 10**6, 0, 3)),
            print_growth("10 to 100 segments, one cloud", (10, 400, 0, 30), (100, 400, 0, 9)),
            print_growth("10 to 100 segments, a line each", (10, 400, 1, 30), (100, 400, 1, 9)),
        ]
    if folder := os.environ.get("ASTRO_AMLC_DATA"):
        print_averaging(Path(folder), 0 if options.quick else 3)
    return pairs


if __name__ == "__main__":
    main()
