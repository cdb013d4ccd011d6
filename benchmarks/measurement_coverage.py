"""How often the intervals and limits of measurements hold the truth, in simulated spectra.

Every spectrum has its own curved continuum, signal-to-noise and line. They are made here with
SciPy's Faddeeva function and a plain convolution, so the truth owes nothing to the package.

    python benchmarks/measurement_coverage.py [--quick] [--spectra N] [--seed N]
"""

import argparse
import time
import warnings

import astropy.units as u
import numpy as np
from scipy import sparse
from scipy.special import wofz
from simulation import CROSS_SECTION, C

import astro_amlc as am

NAME, Z = "Fe II 2600", 1.0
ATOM = am.VoigtLine(NAME).transitions[0]
PIXEL, FWHM, N_PIXELS, OVERSAMPLING = 5.0, 15.0, 81, 11
LSF = am.GaussianLSF(FWHM * u.km / u.s)
# It ends on the edges of pixels.
RANGE = (-62.5, 62.5)

REACH = 8 * OVERSAMPLING
FINE = PIXEL / OVERSAMPLING * np.arange(-REACH, (N_PIXELS - 1) * OVERSAMPLING + REACH + 1)
FINE -= FINE.mean()
VELOCITY = FINE[REACH:-REACH:OVERSAMPLING]
WAVELENGTH = ATOM.wavelength_aa * (1 + Z) * (1 + VELOCITY / C)
KERNEL = np.exp(-4 * np.log(2) * (PIXEL / OVERSAMPLING * np.arange(-REACH, REACH + 1) / FWHM) ** 2)
INSIDE = (VELOCITY > RANGE[0]) & (VELOCITY < RANGE[1])

CASES = ("plain", "correlated noise", "masked pixels", "zero level", "fitted noise scale")
LIMIT_SIGMAS = (0.0, 1.0, 2.0, 3.0)


def optical_depth(velocity, b, logN, center=0.0):
    doppler = b * 1e13 / ATOM.wavelength_aa
    detuning = C * 1e13 / ATOM.wavelength_aa * ((C + center) / (C + velocity) - 1)
    profile = wofz((detuning + 1j * ATOM.gamma_hz / (4 * np.pi)) / doppler).real
    return CROSS_SECTION * ATOM.f * 10**logN * profile / (np.sqrt(np.pi) * doppler)


def observe(curve):
    return np.convolve(curve, KERNEL / KERNEL.sum(), "valid")[::OVERSAMPLING]


def whole_width(b, logN):
    velocity = np.arange(-2000.0, 2001)
    return np.sum(-np.expm1(-optical_depth(velocity, b, logN))) * ATOM.wavelength_aa / C


def curved_continuum(rng):
    """Draw a quadratic or a cubic, with terms of 5-10%, from another prior than the fit uses."""
    terms = rng.normal(0, [0.1, 0.1, 0.05])[: rng.integers(2, 4)]
    return np.polynomial.legendre.legval(FINE / VELOCITY[-1], [1, *terms])


def make_segment(rng, flux, sigma, case="plain"):
    options, errors = {}, np.full(N_PIXELS, sigma)
    noise = rng.standard_normal(N_PIXELS + 1)
    if case == "correlated noise":
        noise = (2 * noise[1:] + noise[:-1]) / np.sqrt(5)
        bands = sigma**2 * np.array([0.4, 1, 0.4])
        options["covariance"] = sparse.diags_array(bands, offsets=[-1, 0, 1], shape=(N_PIXELS,) * 2)
    flux = flux + sigma * noise[:N_PIXELS]
    if case == "masked pixels":
        flux[rng.choice(np.flatnonzero(INSIDE), 5, replace=False)] = np.nan
    elif case == "zero level":
        flux += rng.normal(0, 0.03)
        prior = am.NormalPrior([0.0], [[0.03**2]])
        options["foreground"] = am.Legendre(0, prior=prior)
    elif case == "fitted noise scale":
        errors /= 1.5
        options["noise_scale"] = "fit"
    return am.Segment.from_arrays(WAVELENGTH, flux, errors, lsf=LSF, **options)


def detection(rng, case):
    """Fit one detected line, and tell which of its 68% intervals hold the truth."""
    b, logN, center = rng.uniform(10, 30), rng.uniform(12.9, 13.5), rng.uniform(-5, 5)
    transmittance = np.exp(-optical_depth(FINE, b, logN, center))
    flux, sigma = observe(curved_continuum(rng) * transmittance), 1 / rng.uniform(15, 60)
    start = am.VoigtLine(NAME, z=Z, b=15, logN=13)
    result = am.fit(start, make_segment(rng, flux, sigma, case))

    seen = observe(transmittance)[INSIDE]
    apparent = np.sum(-np.log(seen)) * PIXEL * 1e13 / (CROSS_SECTION * ATOM.f * ATOM.wavelength_aa)
    pixels = result.equivalent_width(NAME, RANGE, z=Z, method="pixels")
    whole = whole_width(b, logN) * u.AA
    pairs = {
        "W, model": (result.equivalent_width(NAME), whole),
        "W, pixels": (pixels, np.sum(1 - seen) * PIXEL * ATOM.wavelength_aa / C * u.AA),
        "W, pixels, default range": (result.equivalent_width(NAME, method="pixels"), whole),
        "apparent log N": (result.apparent_logN(NAME, RANGE, z=Z), np.log10(apparent)),
        "Δv90, model": (result.delta_v90(NAME), 2.32617 * b * u.km / u.s),
    }
    held = {name: abs(found.value - truth) < found.std for name, (found, truth) in pairs.items()}
    try:
        found = result.delta_v90(NAME, RANGE, z=Z, method="pixels")
        held["Δv90, pixels"] = abs(found.value.value - apparent_delta_v90(seen)) < found.std.value
    except am.AmlcError:
        held["Δv90, pixels"] = False  # Refused for a line under 3σ, which counts as a miss.
    return held


def apparent_delta_v90(flux):
    running = np.append(0, np.cumsum(-np.log(flux)))
    return PIXEL * np.ptp(np.interp([0.05, 0.95], running / running[-1], np.arange(running.size)))


def limit_holds(rng, sigmas):
    """Limit a line whose column is ``sigmas`` times its error on a known continuum."""
    b, sigma = rng.uniform(10, 20), 1 / rng.uniform(15, 60)
    error = 1e10 * sigma / np.linalg.norm(observe(optical_depth(FINE, b, 10)))
    logN = np.log10(max(sigmas * error, 1.0))
    flux = observe(curved_continuum(rng) * np.exp(-optical_depth(FINE, b, logN)))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The upper limit", am.AmlcWarning)
        limit = am.upper_limit(am.VoigtLine(NAME, z=Z, b=b), make_segment(rng, flux, sigma))
    return {
        "log N": limit.value > logN,
        "W": limit.equivalent_width.value.value > whole_width(b, logN),
        "called detected": limit.detected,
    }


def tabulate(title, trial, settings, n, seed):
    """Print, a row a setting, the share of ``n`` trials in which each statement was true."""
    table = {}
    for number, (label, setting) in enumerate(settings.items()):
        rng = np.random.default_rng([seed, number])
        trials = [trial(rng, setting) for _ in range(n)]
        row = table[label] = {name: np.mean([each[name] for each in trials]) for name in trials[0]}
        if number == 0:
            print(f"\n| {title} | {' | '.join(row)} |\n" + "| --- " * (len(row) + 1) + "|")
        print(f"| {label} | {' | '.join(f'{share:.1%}' for share in row.values())} |", flush=True)
    return table


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="a few spectra, to check that it runs")
    parser.add_argument("--spectra", type=int, default=1000, help="for each row of the tables")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    n, started = 8 if options.quick else options.spectra, time.process_time()

    print(f"{n} spectra a row: a share near 68% is good to {np.sqrt(0.68 * 0.32 / n):.1%}.")
    columns = {f"{sigmas:g}σ": sigmas for sigmas in LIMIT_SIGMAS}
    limits = tabulate("true column", limit_holds, columns, n, options.seed)
    intervals = tabulate("data", detection, {case: case for case in CASES}, n, options.seed)
    print(f"\n{time.process_time() - started:.0f} s of CPU")
    return intervals, limits


if __name__ == "__main__":
    main()
