"""The evidence of the component search, against brute-force integration that shares no code."""

import math

import astropy.units as u
import numpy as np
import pytest
from scipy.special import logsumexp
from simulation import C, quoted_depth

import astro_amlc as am

REST, F, GAMMA = 2796.352, 0.6155, 2.6e8
LINE = am.Transition(REST, F, GAMMA, ion="Mg II")
OTHER = am.Transition(REST * math.exp(900 / C), F, GAMMA, ion="Fe II")
FWHM, SIGMA = 14.0, 0.05
PIXELS = np.arange(-120.0, 121.0, 6.0)
FINE = np.arange(-150.0, 151.0, 2.0)
KERNEL = np.exp(-4 * np.log(2) * ((FINE[:, None] - PIXELS) / FWHM) ** 2)
KERNEL /= KERNEL.sum(axis=0)
PRIORS = {"velocity_range": (-60, 60), "b_bounds": (4, 30), "logN_bounds": (11.5, 14.0)}
# The continuum is 1 + c, with c normal.
SPREAD = 0.2


def depth(velocity, b):
    """Give the optical depth of a unit column on the fine grid."""
    return quoted_depth(LINE, FINE - velocity, b, 0)


def observe(lines, seed):
    tau = sum((10**logN * depth(v, b) for v, b, logN in lines), np.zeros(FINE.size))
    return np.random.default_rng(seed).normal(1.05 * np.exp(-tau) @ KERNEL, SIGMA)


def log_likelihoods(models, fluxes):
    """Give log N(flux; model, sigma^2 + spread^2 model model^T), for models (rows) and fluxes."""
    norm, cross = np.sum(models**2, axis=1)[:, None] / SIGMA**2, models @ fluxes.T / SIGMA**2
    chi2 = np.sum(fluxes**2, axis=1) / SIGMA**2 - 2 * cross + norm
    chi2 -= (cross - norm) ** 2 / (norm + SPREAD**-2)
    return -0.5 * (chi2 + np.log1p(SPREAD**2 * norm) + PIXELS.size * np.log(2 * np.pi * SIGMA**2))


def midpoints(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def over_columns(fluxes, velocities, widths, columns):
    """Give the log likelihood by velocity, width, column and flux."""
    return np.array(
        [
            [
                log_likelihoods(np.exp(-np.outer(10**columns, depth(v, b))) @ KERNEL, fluxes)
                for b in widths
            ]
            for v in velocities
        ]
    )


def segment(flux, line=LINE):
    continuum = am.Legendre(0, prior=am.NormalPrior([1.0], [[SPREAD**2]]))
    wavelength = line.wavelength_aa * np.exp(PIXELS / C)
    lsf = am.GaussianLSF(FWHM * u.km / u.s)
    return am.Segment.from_arrays(
        wavelength, flux, np.full(flux.size, SIGMA), continuum=continuum, lsf=lsf
    )


VELOCITIES = midpoints(-60, 60, 200)
WIDTHS = np.exp(midpoints(np.log(4), np.log(30), 36))
# Each with the error in log evidence that is allowed.
CASES = {
    "blank": ([], 0.25),
    "marginal": ([(10, 10, 11.9)], 0.4),
    "clear": ([(-20, 12, 12.5)], 0.25),
    "narrower than allowed": ([(5, 2, 12.4)], 0.5),
    "broad": ([(0, 28, 12.6)], 0.5),
    "saturated": ([(0, 8, 13.3)], 0.5),
    "beyond the range": ([(63, 12, 12.6)], 0.5),
}
SEEDS = range(3)


@pytest.fixture(scope="module")
def one_line():
    """Each case's fluxes, and their evidence for one line."""
    fluxes = np.array([observe(lines, seed) for lines, _ in CASES.values() for seed in SEEDS])
    columns = midpoints(11.5, 14, 90)
    slices = [
        logsumexp(over_columns(fluxes, [v], WIDTHS, columns), axis=(0, 1, 2)) for v in VELOCITIES
    ]
    evidence = logsumexp(slices, axis=0) - np.log(VELOCITIES.size * WIDTHS.size * columns.size)
    shape = len(CASES), len(SEEDS)
    pairs = zip(fluxes.reshape(*shape, -1), evidence.reshape(shape), strict=True)
    return dict(zip(CASES, pairs, strict=True))


@pytest.mark.parametrize("case", CASES)
def test_evidence_of_none_and_of_one(case, one_line):
    fluxes, expected = one_line[case]
    found = [
        am.find_components(LINE, segment(flux), z=0, **PRIORS).search.log_evidence[:2]
        for flux in fluxes
    ]
    none, one = np.transpose(found)
    np.testing.assert_allclose(none, log_likelihoods(np.ones((1, PIXELS.size)), fluxes)[0])
    np.testing.assert_allclose(one, expected, rtol=0, atol=CASES[case][1])


def test_evidence_of_two_counts_both_labellings():
    """Importance sampling of one labelling, doubled; the tolerance is well below log 2."""
    flux = observe([(-35, 10, 12.7), (35, 12, 12.7)], 0)
    result = am.find_components(LINE, segment(flux), z=0, **PRIORS)
    table = result.table
    center = np.transpose([C * table["z"], np.log(table["b"].value), table["logN"]]).ravel()
    width = np.transpose([C * table["z_std"], table["b_std"] / table["b"], table["logN_std"]])
    width = 1.4 * width.ravel()
    deviates = np.random.default_rng(0).standard_normal((6000, 6))
    draws = (center + width * deviates).T[:, :, None]
    tau = sum(10 ** draws[i + 2] * depth(draws[i], np.exp(draws[i + 1])) for i in (0, 3))
    log_proposal = -0.5 * np.sum(deviates**2 + np.log(2 * np.pi * width**2), axis=1)
    log_weights = log_likelihoods(np.exp(-tau) @ KERNEL, flux[None])[:, 0] - log_proposal
    volume = 120 * np.log(30 / 4) * 2.5
    expected = logsumexp(log_weights) + np.log(2 / len(deviates) / volume**2)
    assert result.search.log_evidence[2] == pytest.approx(expected, abs=0.25)


@pytest.mark.parametrize("columns", [(12.5, None), (12.5, 11.7), (12.4, 12.6), (None, None)])
def test_evidence_of_two_ions_of_which_one_may_be_unseen(columns):
    """The default prior: a box less the corner where both ions are below their thresholds."""
    fluxes = np.array([observe([(10, 12, n)] if n else [], seed) for seed, n in enumerate(columns)])
    segments = [segment(fluxes[0]), segment(fluxes[1], OTHER)]
    ranges = {key: PRIORS[key] for key in ("velocity_range", "b_bounds")}
    search = am.find_components([LINE, OTHER], segments, z=0, **ranges).search

    box, corner, box_volume, corner_volume = 0, 0, 1, 1
    for flux, (low, high), threshold in zip(
        fluxes, search.priors["logN_bounds"], search.priors["logN_threshold"], strict=True
    ):
        # Above 14, a line would be black.
        grid = low + 0.04 * (np.arange((14 - low) // 0.04) + 0.5)
        logp = over_columns(flux[None], VELOCITIES[1::3], WIDTHS[1::3], grid)[..., 0]
        box = box + logsumexp(logp, axis=2, b=0.04)
        corner = corner + logsumexp(logp[..., grid < threshold], axis=2, b=0.04)
        box_volume, corner_volume = box_volume * (high - low), corner_volume * (threshold - low)
    expected = logsumexp(box, b=-np.expm1(corner - box) / box.size / (box_volume - corner_volume))
    assert search.log_evidence[1] == pytest.approx(expected, abs=0.4)
