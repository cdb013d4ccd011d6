"""Fits of many segments, whose restarts evaluate only the few that notice a move."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Const1D, Gaussian1D, Polynomial1D
from numpy.testing import assert_allclose

import astro_amlc as am
from astro_amlc.fitting.descents import Descents
from astro_amlc.fitting.near_segments import NearSegments, noticing
from astro_amlc.fitting.problem import Problem
from astro_amlc.lines.products import product

C = 299792.458
LINE = am.VoigtLine("Mg II 2796").transitions
REDSHIFTS = 1.0 + 0.02 * np.arange(12)
#: Each segment's lines, as velocity, b and log N.
PAIR = (-30.0, 8.0, 12.8), (30.0, 8.0, 12.6)


def model(fourth=PAIR):
    return product(
        [
            am.VoigtLine(LINE, z=(1 + z) * (1 + v / C) - 1, b=b, logN=logN)
            for number, z in enumerate(REDSHIFTS)
            for v, b, logN in (fourth if number == 3 else PAIR)
        ]
    )


@pytest.fixture(scope="module")
def segments():
    rng, truth, found = np.random.default_rng(0), model(), []
    for z in REDSHIFTS:
        wavelength = LINE[0].wavelength_aa * (1 + z) * (1 + np.arange(-200, 200, 3) / C)
        flux = truth(wavelength * u.AA) + rng.normal(0, 0.03, wavelength.size)
        options = {"noise": "given", "continuum": am.Legendre(1)}
        found.append(am.Segment.from_arrays(wavelength, flux, 0.03, **options))
    return found


@pytest.fixture(scope="module")
def best(segments):
    return am.fit(model(), segments)


def test_a_move_is_followed_in_the_segment_that_notices_it(best):
    problem, x = best.solution.problem, best.solution.minimum.x
    assert Descents(problem, 1, None).is_large
    start = x + problem.scale * (np.arange(x.size) // 3 == 6)
    chosen = noticing(problem, x, start)
    assert np.flatnonzero(chosen).tolist() == [3]
    near = NearSegments(problem, chosen, start, problem.local(start))
    for point in start, x:
        found, whole = near(point), problem.local(point)
        assert found.value == pytest.approx(whole.value, abs=1e-4)
        assert_allclose(found.gradient * problem.scale, whole.gradient * problem.scale, atol=1e-2)


def test_a_line_on_the_wrong_feature_is_moved(segments, best):
    result = am.fit(model([PAIR[0], (-60.0, 8.0, 12.6)]), segments)
    assert result.converged
    assert result.log_likelihood == pytest.approx(best.log_likelihood, abs=1e-4)
    assert_allclose(np.sort(result.table["z"]), np.sort(best.table["z"]), atol=1e-8)


@pytest.mark.parametrize("last", [Const1D(0.1), Gaussian1D(0.1, 5590.0, 3.0)])
def test_slopes_by_shifts_and_means_are_those_of_the_likelihood(last):
    """Linear means and shifts have exact slopes, also where z is fixed or tied."""
    lines = am.cloud({"Mg II": 13.0, "Mg I": 12.0}, z=1.0, b=8) * am.VoigtLine(LINE, z=1.0003)
    lines.z_2.fixed, lines.covering_2.value = True, 0.8
    wavelength = np.arange(5588, 5611, 0.05)
    mean = Polynomial1D(1, (5588, 5611), (-1, 1), c0=0.9, c1=0.1) + last
    segment = am.Segment.from_arrays(
        wavelength,
        np.random.default_rng(1).normal(1, 0.05, wavelength.size),
        0.05,
        continuum=am.Legendre(0, prior=am.NormalPrior(0.0, 1e-4), mean=mean),
        lsf=am.GaussianLSF(7 * u.km / u.s),
        velocity_shift="fit",
    )
    problem = Problem(lines, [segment])
    x = problem.parameters.x_start + 0.1 * problem.scale
    values = problem.parameters.values(x)
    grid, flat = problem.likelihoods[0].discretization.grid, problem.likelihoods[0].means[0]
    expected = flat.fitted_copy(values, 0 * values)(grid) / segment.level
    assert_allclose(flat(grid, values), expected, rtol=1e-12)
    steps = np.diag(1e-4 * problem.scale)
    rises = problem.log_likelihoods(x - steps) - problem.log_likelihoods(x + steps)
    assert_allclose(problem.local(x).gradient * problem.scale, rises / 2e-4, rtol=1e-4, atol=1e-3)
