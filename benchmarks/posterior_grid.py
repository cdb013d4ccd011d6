"""Compare the intervals of sample() with a brute-force integration over z, b and log N.

The integration shares no code with the package: its profiles come from scipy.special.wofz, and
its continua are integrated out with dense algebra. It covers the whole range of the priors.

    python benchmarks/posterior_grid.py [--quick]
"""

import argparse
import time

import astropy.units as u
import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import logsumexp, wofz
from simulation import CROSS_SECTION, C

import astro_amlc as am

REST, STRENGTH, GAMMA = 2796.352, 0.6155, 2.625e8
FWHM, SNR = 15.0, 20.0
# Velocities in km/s from z = 1.
PIXELS = np.arange(-120.0, 121.0, 5.0)
FINE = np.arange(-150.0, 150.1, 1.0)
PRIOR_MEAN, PRIOR_VARIANCE = np.array([1.0, 0, 0]), np.array([1.0, 0.01, 0.01])
BOUNDS = {"z": (1 - 2 * 100 / C, 1 + 2 * 100 / C), "b": (2.0, 60.0), "logN": (5.0, 18.0)}
# b and log N. The weak line is one that the data allow to be absent.
CASES = {"unsaturated": (10.0, 12.6), "saturated": (8.0, 14.5), "weak": (10.0, 11.95)}
# The nodes in z, b and log N of the quick grid. The full one has twice as many.
NODES = {"unsaturated": (15, 25, 30), "saturated": (13, 50, 100), "weak": (55, 22, 45)}
PROBABILITIES = np.array([0.025, 0.15865, 0.5, 0.84135, 0.975])


def wavelength(velocity):
    return 2 * REST * (1 + velocity / C)


def depth_per_column(z, b):
    """Give the optical depth of unit column density on the fine grid, for each b."""
    doppler = np.reshape(b, (-1, 1)) * 1e13 / REST
    detuning = C * 1e13 * ((1 + z) / wavelength(FINE) - 1 / REST)
    profile = wofz((detuning + 1j * GAMMA / (4 * np.pi)) / doppler).real
    return CROSS_SECTION * STRENGTH * profile / (np.sqrt(np.pi) * doppler)


def blurred_basis():
    """Give the map from transmittance to the pixels, for each Legendre term: (3, pixels, fine)."""
    kernel = np.exp(-4 * np.log(2) * ((PIXELS[:, None] - FINE) / FWHM) ** 2)
    terms = np.polynomial.legendre.legvander(FINE / PIXELS[-1], 2).T
    return kernel / kernel.sum(axis=1, keepdims=True) * terms[:, None]


def simulate(case, seed):
    b, logN = CASES[case]
    flux = [1.0, 0.03, 0.0] @ (blurred_basis() @ np.exp(-depth_per_column(1.0, b)[0] * 10**logN))
    return np.random.default_rng(seed).normal(flux, 1 / SNR)


def fit(case, flux):
    b, logN = CASES[case]
    line = am.VoigtLine(am.Transition(REST, STRENGTH, GAMMA), z=1.0, b=b, logN=logN, bounds=BOUNDS)
    segment = am.Segment.from_arrays(
        wavelength(PIXELS),
        flux,
        np.full(flux.size, 1 / SNR),
        continuum=am.Legendre(range(3), prior=am.NormalPrior(PRIOR_MEAN, PRIOR_VARIANCE)),
        lsf=am.GaussianLSF(FWHM * u.km / u.s),
    )
    return am.fit(line, segment)


def log_evidences(flux, z, b, logN):
    """Give log p(flux | z, b, log N, order) less a constant, as (b, log N, order)."""
    transmittance = np.exp(-depth_per_column(z, b)[:, None] * 10 ** logN[:, None])
    design = SNR * transmittance.reshape(-1, FINE.size) @ blurred_basis().reshape(-1, FINE.size).T
    design = design.reshape(len(b), len(logN), 3, -1)
    residual = SNR * flux - design[..., 0, :] * PRIOR_MEAN[0]
    design *= np.sqrt(PRIOR_VARIANCE)[:, None]
    factor = np.linalg.cholesky(design @ design.mT + np.eye(3))
    pull = np.linalg.solve(factor, design @ residual[..., None])[..., 0]
    gains = np.cumsum(0.5 * pull**2 - np.log(factor.diagonal(0, -2, -1)), axis=-1)
    return gains - 0.5 * np.sum(residual**2, axis=-1, keepdims=True)


def integrate(flux, counts):
    """Give each parameter's values and cumulative probability, and the weights of the orders.

    Each pass moves the grid's nodes towards where the last one found the probability.
    """
    axes = [np.linspace(*limits, 20001) for limits in BOUNDS.values()]
    nodes = [axes[0][::1000], np.geomspace(*BOUNDS["b"], 20), axes[2][::400]]
    for following in ((counts[0], 20, 30), (counts[0], 20, 40), counts, (2, 2, 2)):
        widths = [np.convolve(np.diff(each), [0.5, 0.5]) for each in nodes]
        mass = np.array([log_evidences(flux, z, *nodes[1:]) for z in nodes[0]])
        mass += np.log(np.einsum("i,j,k->ijk", *widths))[..., None]
        mass = np.exp(mass - logsumexp(mass))
        cumulative = []
        for i, (axis, count) in enumerate(zip(axes, following, strict=True)):
            marginal = np.einsum(f"ijkl->{'ijk'[i]}", mass) / widths[i]
            density = np.exp(PchipInterpolator(nodes[i], np.log(marginal + 1e-300))(axis))
            cumulative.append(np.cumsum(density) / density.sum())
            share = np.cumsum(density**0.2 / np.mean(density**0.2) + 0.1)
            nodes[i] = np.interp(np.linspace(share[0], share[-1], count), share, axis)
    return axes, cumulative, mass.sum(axis=(0, 1, 2))


def compare(case, seed, counts, ess):
    """Give the grid's and the sampler's quantiles, and the grid's probability below the latter."""
    flux = simulate(case, seed)
    axes, cumulative, weights = integrate(flux, counts)
    result = fit(case, flux)
    start = time.process_time()
    posterior = result.sample(rng=seed, progress=False, ess=ess)
    seconds = time.process_time() - start
    drawn = [np.quantile(np.asarray(posterior.draws[name]), PROBABILITIES) for name in BOUNDS]
    pairs = list(zip(axes, cumulative, drawn, strict=True))
    return {
        "grid": np.array([np.interp(PROBABILITIES, below, x) for x, below, _ in pairs]),
        "drawn": np.array(drawn),
        "below": np.array([np.interp(found, x, below) for x, below, found in pairs]),
        "ess": np.array(posterior.table["ess"]),
        "weights": np.array([weights, posterior.segments[0].weights]),
        "curvature": (result.model.logN.value, result.model.logN.std),
        "flags": posterior.flags,
        "seconds": seconds,
    }


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="one coarser grid for each line")
    quick = parser.parse_args(arguments).quick
    outcomes = {}
    for case in CASES:
        runs = [
            compare(case, seed, np.array(NODES[case]) * (1 if quick else 2), 2000)
            for seed in range(1 if quick else 3)
        ]
        outcomes[case] = first = runs[0]
        print(f"{case}, first spectrum: quantiles at {PROBABILITIES.round(3).tolist()}")
        for i, name in enumerate(BOUNDS):
            for source in ("grid", "drawn"):
                row = C * (first[source][i] - 1) / 2 if name == "z" else first[source][i]
                print(f"  {'v' if name == 'z' else name:5}{source:6}", *(f"{x:8.3f}" for x in row))
        print("  weights of the orders, grid and drawn:", *first["weights"].round(3))
        print("  log N from the curvature: {:.3f} ± {:.3f}".format(*first["curvature"]))
        misses = np.array([run["below"] - PROBABILITIES for run in runs])
        variance = PROBABILITIES * (1 - PROBABILITIES)
        errors = np.array([np.sqrt(variance / run["ess"][:, None]) for run in runs])
        print(
            f"  over {len(runs)} spectra: largest error in probability {np.abs(misses).max():.4f}, "
            f"rms {np.sqrt(np.mean((misses / errors) ** 2)):.2f} Monte Carlo errors, "
            f"largest error in a weight {max(np.ptp(r['weights'], axis=0).max() for r in runs):.3f}"
            f", median CPU time {np.median([run['seconds'] for run in runs]):.1f} s"
        )
    return outcomes


if __name__ == "__main__":
    main()
