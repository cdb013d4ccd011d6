"""sample(counts="all"), against direct integration and on a hidden saturated component."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from simulation import quoted_depth

import astro_amlc as am

C, KMS = 299792.458, u.km / u.s
QUICK = {"progress": False, "ess": 600, "r_hat": 1.05, "counts": "all"}
TRANSITION = am.VoigtLine("Mg II 2796").transitions[0]
SIGMA = 0.015
VELOCITY = np.arange(-40.0, 41.0, 2.5)


def transmittance(components):
    """A row for each row of velocity, ln b and log N."""
    v, log_b, logN = components.T[:, :, None]
    return np.exp(-quoted_depth(TRANSITION, VELOCITY - v, np.exp(log_b), logN))


def test_one_against_two_components_by_direct_integration():
    box, sigma = np.array([[-8.0, np.log(5), 12.3], [8.0, np.log(15), 14.2]]), 0.18
    truth = transmittance(np.array([[0.0, np.log(10), 13.2]]))[0]
    flux = np.random.default_rng(0).normal(truth, sigma)
    wave = TRANSITION.wavelength_aa * np.exp(VELOCITY / C)
    data = am.Segment.from_arrays(
        wave, flux, np.full(flux.size, sigma), continuum=am.KnownContinuum(), noise="given"
    )
    ranges = {"velocity_range": box[:, 0], "b_bounds": (5, 15), "logN_bounds": box[:, 2]}
    result = am.find_components("Mg II 2796", data, z=0, max_components=2, **ranges)
    posterior = result.sample(0, **QUICK)

    # Every cell of a grid, and every pair of them, whose odds a Poisson prior of mean 1 halves.
    axes = [np.linspace(*ends, 2 * n + 1)[1::2] for ends, n in zip(box.T, (12, 8, 32), strict=True)]
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    passed, columns = transmittance(points), 10 ** points[:, 2]
    one = np.exp(-0.5 * (passed**2 - 2 * passed * flux).sum(axis=1) / sigma**2)
    two = np.exp(-0.5 * (passed**2 @ passed.T**2 - 2 * passed * flux @ passed.T) / sigma**2)
    weights = np.append(one, two / (2 * len(points)))
    totals = np.log10(np.append(columns, columns + columns[:, None]))
    mean = np.average(totals, weights=weights)
    std = np.sqrt(np.average((totals - mean) ** 2, weights=weights))
    of_two = 1 - one.sum() / weights.sum()
    assert 0.15 < of_two < 0.85
    assert posterior.table["count"].tolist() == [1, 2]
    assert posterior.table["probability"][1] == pytest.approx(of_two, abs=0.03)
    draws = posterior.total_logN("Mg II").draws
    assert draws.mean() == pytest.approx(mean, abs=0.12 * std)
    assert draws.std() == pytest.approx(std, rel=0.12)
    assert "prior_limited" in posterior.flags  # by max_components


@pytest.fixture(scope="module")
def hidden():
    """A doublet without noise, whose narrow component holds most of the column."""
    model = am.VoigtLine("Mg II", z=0, b=12, logN=13.0) * am.VoigtLine(
        "Mg II", z=0, b=2.5, logN=13.8
    )
    fine = np.arange(-200.0, 200.0, 0.25)
    kernel, segments = np.exp(-4 * np.log(2) * (np.arange(-200, 201) * 0.25 / 20) ** 2), []
    for transition in (
        am.VoigtLine("Mg II 2796").transitions + am.VoigtLine("Mg II 2803").transitions
    ):
        wave = transition.wavelength_aa * np.exp(fine / C)
        flux = np.convolve(np.asarray(model(wave)), kernel / kernel.sum(), "valid")[::32]
        options = {"lsf": am.GaussianLSF(20 * KMS), "continuum": am.Legendre(0), "noise": "given"}
        segments.append(
            am.Segment.from_arrays(wave[200:-200:32], flux, 0 * flux + SIGMA, **options)
        )
    result = am.find_components(
        "Mg II", segments, z=0, velocity_range=(-50, 50), b_bounds=(2, 40), max_components=2
    )
    return result, result.sample(0, **QUICK | {"ess": 250, "r_hat": 1.1})


def test_the_total_allows_for_a_hidden_component(hidden):
    result, posterior = hidden
    truth = np.log10(1e13 + 10**13.8)
    assert result.search.count == 1
    best = result.sample(0, progress=False, ess=300, r_hat=1.05).total_logN("Mg II")
    assert best.interval(0.997)[1] < truth - 0.3
    low, high = posterior.total_logN("Mg II").interval(0.95)
    assert low < truth < high
    assert posterior.converged


def test_measurements_take_each_draws_own_components(hidden):
    result, posterior = hidden
    width, fitted = (each.equivalent_width("Mg II 2796") for each in (posterior, result))
    assert abs(width.value - fitted.value) < fitted.std
    assert u.allclose(width.std, fitted.std, rtol=0.5)
    assert posterior.total_logN("Mg II", (-45, 45)).draws.min() > 13
    shares = [np.mean(posterior.draws["count"] == count) for count in posterior.table["count"]]
    np.testing.assert_allclose(shares, posterior.table["probability"], atol=1e-3)
    assert f"{posterior.table['probability'][1]:.3f}" in repr(posterior)


def test_the_stack_marks_the_components_of_the_best_fit(hidden):
    def ticks(source):
        first, _ = source.plot_stack(z=0).axes
        (found,) = (each for each in first.collections if each.get_gid() == "components")
        return [segment[0, 0] for segment in found.get_segments()]

    result, posterior = hidden
    assert posterior.draws["count"].max() > result.search.count
    assert ticks(posterior) == pytest.approx(ticks(result))


def test_it_is_saved_and_pickled(hidden, tmp_path):
    result, posterior = hidden
    posterior.write(tmp_path / "posterior.asdf")
    for back in (
        am.Posterior.read(tmp_path / "posterior.asdf"),
        pickle.loads(pickle.dumps(posterior)),
    ):
        np.testing.assert_array_equal(back.draws.as_array(), posterior.draws.as_array())
        np.testing.assert_array_equal(back.table.as_array(), posterior.table.as_array())
    result.write(tmp_path / "fit.asdf")
    saved = am.FitResult.read(tmp_path / "fit.asdf").search.components
    np.testing.assert_array_equal(np.vstack(saved), np.vstack(result.search.components))


def test_what_cannot_be_asked_is_refused(hidden):
    result, posterior = hidden
    for ask in (lambda: posterior["c1 Mg II.b"], posterior.corner, posterior.to_arviz):
        with pytest.raises(am.AmlcError, match="differ in their number of components"):
            ask()
    with pytest.raises(am.AmlcError, match="counts is 2"):
        result.sample(counts=2)
    with pytest.raises(am.AmlcError, match="search's own priors"):
        result.sample(counts="all", priors={"b": 1})
    with pytest.raises(am.AmlcError, match="find_components"):
        am.fit(result.model, [each.segment for each in result.segments]).sample(counts="all")


def test_an_interloper_adds_its_uncertainty_and_no_column():
    wave = TRANSITION.wavelength_aa * np.exp(np.arange(-250.0, 251.0, 5.0) / C)
    ours = am.VoigtLine("Mg II 2796", z=0, b=14, logN=12.7, fixed={"z": True, "b": True})
    other = am.VoigtLine("Mg II 2796", velocity=35, b=18, logN=12.8)
    flux = np.random.default_rng(0).normal(np.asarray((ours * other)(wave)), 0.02)
    options = {"continuum": am.Legendre(0), "noise": "given"}
    data = am.Segment.from_arrays(wave, flux, np.full(wave.size, 0.02), **options)
    result = am.fit(ours, data, interlopers="fit")
    total = result.sample(0, progress=False, ess=600, r_hat=1.05).total_logN("Mg II")
    assert len(result.interlopers) == 1
    assert total.value == pytest.approx(12.7, abs=3 * total.std)
    assert total.std == pytest.approx(am.fit(ours * other, data).table["logN_std"][0], rel=0.15)
