"""A spline of many knots is held as bands, and gives what dense matrices give."""

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.ndimage import gaussian_filter1d

import astro_amlc as am
from astro_amlc.core.implicit import Implicit
from astro_amlc.core.local_rows import LocalRows
from astro_amlc.fitting.line_directions import beside_the_lines
from astro_amlc.fitting.problem import Problem
from astro_amlc.observation.continuum import candidates
from astro_amlc.observation.noise.learned import Noise
from astro_amlc.observation.noise.power import orthonormal, residual_power

KMS = u.km / u.s
VELOCITY = 10.0 * np.arange(-700, 700)
WAVELENGTH = 3000 * np.exp(VELOCITY / 299792.458)
TRANSITION = am.Transition(3000, 0.5, 2e8, ion="Mg II")
LINE = am.VoigtLine(TRANSITION, z=5e-6, b=25, logN=12.9)
FOREST = LINE
for each in np.linspace(-0.02, 0.02, 16):
    FOREST = FOREST * am.VoigtLine(TRANSITION, z=each, b=25, logN=12.8)
LSF = am.GaussianLSF(23.5 * KMS)


def make_segment(model=LINE, shared=0.0, **options):
    white = np.random.default_rng(1).normal(0, 0.03, VELOCITY.size + 1)
    flux = (1 + 0.04 * np.sin(VELOCITY / 400)) * np.asarray(model(WAVELENGTH * u.AA))
    flux = gaussian_filter1d(flux, 1.0) + white[1:] + shared * white[:-1]
    options = {"continuum": am.Spline(200 * KMS), "lsf": LSF} | options
    return am.Segment.from_arrays(WAVELENGTH, flux, 0.03, **options)


def both_ways(call):
    banded = call()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(candidates, "_MANY_KNOTS", np.inf)
        return banded, call()


LAGS = np.abs(np.arange(73) - np.arange(73)[:, None])
CASES = {
    "plain": {},
    "no LSF": {"lsf": None},
    "a gap of many knots": {"exclude": (3010, 3030) * u.AA},
    "several candidates": {"continuum": [am.Spline([200, 450] * KMS), am.Legendre([0, 3])]},
    "a zero level": {"foreground": am.Legendre([0, 1])},
    "a spline in front": {"foreground": am.Spline(3000 * KMS, prior=am.ScaledPrior([0.01]))},
    "flat": {"continuum": am.Spline(200 * KMS, prior=am.FlatPrior())},
    "normal": {"continuum": am.Spline(200 * KMS, prior=am.NormalPrior(1, 0.01))},
    "full prior": {"continuum": am.Spline(200 * KMS, prior=am.NormalPrior(1, 0.01 * 0.7**LAGS))},
    "fitted width": {"lsf": am.GaussianLSF(23.5 * KMS, width_error=0.1), "noise_scale": "fit"},
    "banded noise": {
        "covariance": sparse.diags([4e-4, 9e-4, 4e-4], [-1, 0, 1], (VELOCITY.size,) * 2)
    },
    "noise of long reach": {"covariance": 9e-4 * np.eye(VELOCITY.size) + 1e-4},
    "a forest": {"model": FOREST, "foreground": am.Legendre(0)},
    "learned structure": {"learned": Noise(True, 1.1, structure=0.5, length=8.0)},
}


@pytest.mark.parametrize("case", CASES)
def test_the_likelihood_is_that_of_dense_matrices(case):
    def evaluate():
        options = dict(CASES[case])
        learned, segment = options.pop("learned", None), make_segment(**options)
        problem = Problem(options.get("model", LINE), [segment])
        problem = problem.with_noise([learned]) if learned else problem
        (likelihood,), x = problem.likelihoods, problem.parameters.x_start
        state = likelihood.state(problem.parameters.values(x))
        means = np.random.default_rng(0).normal(size=(2, len(state.design)))
        moments = likelihood.mixture.term_moments(state.design, state.data, means)
        found = *problem.local(x), *state.average, *moments, problem.log_likelihoods(x[None])
        return likelihood.discretization.A_m, *found, state.average.n_fitted(state.design)

    banded, dense = both_ways(evaluate)
    assert isinstance(banded[0], LocalRows) and isinstance(dense[0], np.ndarray)
    for ours, theirs in zip(banded, dense, strict=True):
        assert_allclose(np.asarray(ours), theirs, 1e-7, 1e-9 * np.abs(theirs).max())


@pytest.fixture(scope="module")
def fits():
    options = {**CASES["a gap of many knots"], **CASES["a zero level"], "noise": "given"}
    return both_ways(lambda: am.fit(LINE, make_segment(**options), progress=False))


def test_a_fit_and_what_follows_are_those_of_dense_matrices(fits):
    def describe(result):
        (segment,), width = result.segments, result.equivalent_width(TRANSITION)
        yield from (result.table[name] for name in ("logN", "logN_std", "b_std"))
        yield from (segment.n_coefficients, segment.weights, segment.candidate_continua)
        yield from (*segment.curves, width.value, width.std)

    for ours, theirs in zip(*map(describe, fits), strict=True):
        assert_allclose(u.Quantity(ours).value, u.Quantity(theirs).value, 1e-5, 1e-8)
    assert str(fits[0]) == str(fits[1])


def test_drawn_continua_fill_the_band(fits):
    (segment,) = fits[0].segments
    pulls = (segment.draw_continua(1000, rng=1) - segment.continuum) / segment.continuum_std
    assert np.abs(pulls.mean(axis=0)).max() < 0.15
    assert_allclose(pulls.std(axis=0), 1, atol=0.1)


@pytest.mark.parametrize("model", [LINE, FOREST], ids=["one line", "a forest"])
def test_the_noise_is_learned_from_the_same_residuals(model):
    def measure():
        problem = Problem(model, [make_segment(model, shared=0.5)])
        (likelihood,) = problem.likelihoods
        values = problem.parameters.values(problem.parameters.x_start)
        design, data, *gone = beside_the_lines(likelihood, likelihood.state(values), values)
        return residual_power(data, orthonormal(design), *gone)

    banded, dense = both_ways(measure)
    assert_allclose(banded.residuals, dense.residuals, atol=1e-5)
    # Sums with random signs stand for the knots' directions.
    assert_allclose(banded.freedom, dense.freedom, atol=0.5)


def test_no_dense_matrix_is_formed_on_the_way_to_a_plot(monkeypatch):
    def refuse(self, *_, **__):
        raise AssertionError(f"A {type(self).__name__} was written out.")

    for kind in (Implicit, *Implicit.__subclasses__()):
        monkeypatch.setattr(kind, "__array__", refuse)
    segment = make_segment(shared=0.5, continuum=am.Spline([200, 400] * KMS))
    result = am.fit(LINE, segment, progress=False)
    assert result.segments[0].noise.learned and "Converged" in str(result)
    assert result.plot().axes and result.plot_stack().axes


def test_knots_that_a_flat_prior_leaves_open_are_refused():
    dark = am.VoigtLine(TRANSITION, z=0, b=500, logN=19)
    with pytest.raises(am.AmlcError, match="do not determine every continuum coefficient"):
        am.fit(dark, make_segment(**CASES["flat"]))
