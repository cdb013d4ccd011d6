"""sample() and its Posterior, against closed forms and against what the fit says."""

import sys
import warnings

import astropy.units as u
import numpy as np
import pytest
from scipy import stats

import astro_amlc as am
from astro_amlc.sampling.labels import exchangeable_components, relabel
from astro_amlc.sampling.sampler import build_target
from astro_amlc.sampling.target import Target

C = 299792.458
KMS = u.km / u.s
VELOCITY = np.arange(-120.0, 121.0, 4.0)
REST = am.VoigtLine("Mg II 2796").transitions[0].wavelength_aa
WAVE = REST * (1 + VELOCITY / C)
QUICK = {"progress": False, "ess": 500, "r_hat": 1.03}


def line(velocity=0.0, b=12.0, logN=12.7, **options):
    return am.VoigtLine("Mg II 2796", velocity=velocity, b=b, logN=logN, **options)


def segment(model, snr=40.0, **options):
    flux = np.random.default_rng(0).normal(np.asarray(model(WAVE)), 1 / snr)
    return am.Segment.from_arrays(WAVE, flux, np.full(WAVE.size, 1 / snr), **options)


def assert_follows(posterior, name, cdf):
    """Check quantiles of the draws, to four Monte Carlo errors."""
    shares = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    ess = posterior.table["ess"][posterior.parameter_names.index(name)]
    found = cdf(np.quantile(np.asarray(posterior.draws[name]), shares))
    assert np.all(np.abs(found - shares) < 4 * np.sqrt(shares * (1 - shares) / ess))


@pytest.fixture(scope="module")
def result():
    model = am.cloud({"Mg II 2796": 12.7, "Fe II 2600": 13.0}, z=0.0, b=12.0, name="cloud")
    model.logN_1.fixed = True
    return am.fit(model, segment(model))


@pytest.fixture(scope="module")
def posterior(result):
    return result.sample(rng=0, progress=False)


def test_a_strong_line_has_the_errors_of_the_curvature(result, posterior):
    table, std = posterior.table, np.sqrt(np.diag(result.covariance))
    best = [getattr(result.model, name).value for name in result.parameter_names]
    assert posterior.converged
    assert not posterior.flags
    assert list(table["parameter"]) == posterior.parameter_names == result.parameter_names
    assert table["ess"].min() >= 2000
    assert table["r_hat"].max() <= 1.01
    np.testing.assert_allclose((table["median"] - best) / std, 0, atol=0.2)
    for width in (table["std"], (table["upper"] - table["lower"]) / 2):
        np.testing.assert_allclose(width, std, rtol=0.1)
    np.testing.assert_allclose(table["upper95"] - table["lower95"], 3.92 * std, rtol=0.1)
    fitted, drawn = (each.equivalent_width("Mg II 2796") for each in (result, posterior))
    assert u.allclose(drawn.std, fitted.std, rtol=0.1)


def test_draws_have_names_units_and_ties(posterior):
    draws = posterior.draws
    assert draws["b_0"].unit == KMS
    np.testing.assert_array_equal(draws["b_1"], draws["b_0"])
    assert "logN_1" not in draws.colnames
    assert (posterior["logN_1"].value, posterior["logN_1"].std) == (13.0, 0.0)
    assert posterior["cloud Mg II.b"].value == np.median(draws["b_0"])
    assert u.allclose(posterior["b_0"].interval(0.95)[1], posterior.table["upper95"][1] * KMS)
    with pytest.raises(am.AmlcError, match="logN_0"):
        posterior["logn"]


def test_summary_shows_parameters_and_weights(posterior):
    for text in (repr(posterior), posterior._repr_html_()):
        assert "Converged" in text
        assert f"{posterior['logN_0'].value:.3f} +" in text
        assert f"order 0: {posterior.segments[0].weights[0]:.2f}" in text


def test_a_seed_reproduces_it_and_nothing_else_changes(result):
    before = np.random.get_state()[1].copy(), np.random.get_state()[2], repr(result)
    parameters, grid = (
        result.model.parameters.copy(),
        result.solution.problem.likelihoods[0].discretization,
    )
    first, other = result.sample(3, **QUICK), result.sample(4, **QUICK)
    repr(first)
    np.testing.assert_array_equal(np.random.get_state()[1], before[0])
    assert (np.random.get_state()[2], repr(result)) == before[1:]
    np.testing.assert_array_equal(result.model.parameters, parameters)
    assert result.solution.problem.likelihoods[0].discretization is grid
    np.random.random()
    again = result.sample(np.random.default_rng(3), **QUICK)
    np.testing.assert_array_equal(again.draws["b_0"], first.draws["b_0"])
    assert other["b_0"].value != first["b_0"].value


def test_without_information_the_draws_follow_the_priors():
    # The second line is far too weak to see, and starts on a bound.
    ghost = line(50, 20, 5.0, name="ghost", bounds={"b": (5, 40), "logN": (5, 7)})
    seen = line(fixed={"z": True, "b": True, "logN": True})
    result = am.fit(seen * ghost, segment(seen))
    posterior = result.sample(0, progress=False)
    assert_follows(posterior, "b_1", stats.uniform(5, 35).cdf)
    assert_follows(posterior, "logN_1", stats.uniform(5, 2).cdf)
    low, high = posterior.bounds["z_1"]
    assert_follows(posterior, "z_1", stats.uniform(low, high - low).cdf)
    assert low * C == pytest.approx(-120, abs=0.1)
    assert 119.9 < high * C < 240
    assert posterior.flags == {"prior_limited", "no_lsf"}
    assert "z_1 reaches" in " ".join(repr(posterior).split())


def test_a_five_sigma_line_is_weighed_against_its_absence():
    model = line(b=10, logN=11.72, bounds={"logN": (5, 13)})
    flux, sigma = np.asarray(model(WAVE)), np.full(WAVE.size, 0.043)
    data = am.Segment.from_arrays(WAVE, flux, sigma, continuum=am.Legendre(0))
    posterior = am.fit(model, data).sample(0, progress=False)

    # The evidence by importance sampling: from the prior for the rest, and a box about the line.
    log_p, rng = am.log_probability(model, data), np.random.default_rng(0)
    box = np.array([[-10 / C, 2.0, 11.2], [10 / C, 30.0, 12.1]])
    near, anywhere = rng.uniform(*box, (3000, 3)), log_p.prior_transform(rng.random((3000, 3)))

    def in_box(points):
        return np.all((points > box[0]) & (points < box[1]), axis=1)

    share = np.prod(np.ptp(box, axis=0) / np.ptp(log_p.bounds, axis=1))
    seen = share * np.exp(log_p.log_likelihood(near)).mean()
    unseen = np.mean(np.exp(log_p.log_likelihood(anywhere)) * ~in_box(anywhere))
    drawn = np.column_stack([np.asarray(posterior.draws[name]) for name in ("z", "b", "logN")])
    assert 0.1 < seen / (seen + unseen) < 0.9
    assert in_box(drawn).mean() == pytest.approx(seen / (seen + unseen), abs=0.06)
    assert "prior_limited" in posterior.flags


def test_priors_carry_over_and_can_be_replaced():
    ghost = line(50, 20, 6.0, name="ghost", fixed={"z": True}, bounds={"logN": (5, 7)})
    seen = line(fixed={"z": True, "b": True, "logN": True})
    width, column = stats.lognorm(0.4, scale=15), stats.uniform(5.0, 0.5)
    result = am.fit(
        seen * ghost, segment(seen), priors={"b_1": width, "logN_1": stats.norm(6, 0.1)}
    )
    posterior = result.sample(0, priors={"ghost.logN": column}, **QUICK)
    assert_follows(posterior, "b_1", width.cdf)
    assert_follows(posterior, "logN_1", column.cdf)
    assert result.priors["logN_1"] is not column


def test_a_noise_scale_follows_its_closed_form():
    seen = line(fixed={"z": True, "b": True, "logN": True})
    options = {"continuum": am.Legendre(0, prior=am.FlatPrior()), "noise_scale": "fit"}
    # So few pixels that a flat prior on the scale would give a very different answer.
    shape, wave = np.asarray(seen(WAVE[27:33])), WAVE[27:33]
    flux = np.random.default_rng(0).normal(shape, 0.03)
    data = am.Segment.from_arrays(wave, flux, np.full(6, 0.01), **options)
    posterior = am.fit(seen, data).sample(0, progress=False)
    chi2 = (flux @ flux - (shape @ flux) ** 2 / (shape @ shape)) / 0.01**2
    assert_follows(posterior, "segment0.noise_scale", lambda s: stats.chi2(5).sf(chi2 / s**2))


def test_the_grid_is_refined_for_narrow_draws():
    # The fit's b is wide, but the data allow any b, and a narrow line falls between grid points.
    model = line(b=15, logN=12.3, fixed={"z": True, "logN": True}, bounds={"b": (0.5, 20)})
    blank = am.Segment.from_arrays(WAVE, np.ones(61), np.ones(61), lsf=am.GaussianLSF(40 * KMS))
    result = am.fit(model, blank, priors={"b": stats.norm(15, 0.1)})
    posterior = result.sample(0, priors={"b": stats.uniform(0.5, 19.5)}, **QUICK)
    narrow = np.quantile(posterior.draws["b"].value, 0.02)
    model.b = narrow
    exact = am.log_probability(model, blank).log_likelihood([narrow])
    point = np.log([[narrow]])
    assert posterior.solution.problem.log_likelihoods(point)[0] == pytest.approx(exact, abs=1e-4)
    assert abs(result.solution.problem.log_likelihoods(point)[0] - exact) > 1e-3


def test_continua_carry_the_error_of_the_lines():
    model = line(b=55, logN=13.0)
    result = am.fit(model, segment(model, snr=100.0, continuum=am.Legendre(range(2))))
    averaged = result.sample(0, **QUICK).segments[0]
    continua = averaged.draw_continua(600, rng=0)
    assert averaged.weights.sum() == pytest.approx(1)
    assert u.allclose(continua.std(axis=0), averaged.continuum_std, rtol=0.15)
    assert np.all(np.abs(continua.mean(axis=0) - averaged.continuum) < 0.2 * averaged.continuum_std)
    assert averaged.continuum_std[30] > 1.3 * result.segments[0].continuum_std[30]


def test_components_that_trade_places_get_their_names_back():
    model = line(-40, 10, 12.7) * line(40, 14, 12.4) * line(90, fixed={"b": True})
    target = build_target(am.fit(model, segment(model)))
    steps = np.random.default_rng(0).standard_normal((20, 4, 8))
    chain = target.start + 0.02 * steps
    sets = exchangeable_components(target, chain[0])
    assert [each.tolist() for each in sets] == [[[0, 1, 2], [3, 4, 5]]]
    traded = chain.copy()
    traded[5:, 1] = traded[5:, 1][:, [3, 4, 5, 0, 1, 2, 6, 7]]
    np.testing.assert_array_equal(relabel(target, traded, sets, chain), chain)

    distinct = build_target(am.fit(model, segment(model), priors={"b_0": stats.norm(10, 3)}))
    assert not exchangeable_components(distinct, chain[0])


def test_gaussian_lines_can_trade_places_too():
    left, right = (am.GaussianLine(REST + offset, 0.1, 0.6) for offset in (-0.5, 0.5))
    model = left * line() * right
    target = build_target(am.fit(model, segment(model)))
    points = target.start + 0.002 * np.random.default_rng(0).standard_normal((4, 9))
    sets = exchangeable_components(target, points)
    assert [each.tolist() for each in sets] == [[[0, 1, 2], [6, 7, 8]]]


def test_other_models_and_shifts_are_sampled():
    model = am.GaussianLine(REST, 0.1, 0.6)
    result = am.fit(model, [segment(model), segment(model, snr=30.0, velocity_shift="fit")])
    posterior = result.sample(0, progress=False, ess=200, r_hat=1.05)
    np.testing.assert_allclose(posterior.table["std"], np.diag(result.covariance) ** 0.5, rtol=0.2)
    assert np.isfinite(list(posterior.bounds.values())).all()
    assert np.ptp(posterior.bounds["segment1.velocity_shift"]) == pytest.approx(240, rel=1e-3)


@pytest.mark.parametrize("max_steps", [20, 101, 170])
def test_stopping_short_warns(result, max_steps):
    counts = []
    with pytest.warns(am.AmlcWarning, match="stopped short") as caught:
        posterior = result.sample(0, ess=1e5, max_steps=max_steps, callback=counts.append)
    assert caught[0].filename == __file__
    assert counts == list(range(1, max_steps + 1))
    assert posterior.n_steps == max_steps
    assert not posterior.converged
    assert "NOT CONVERGED" in repr(posterior)


def test_a_callback_can_cancel(result):
    def cancel(n_steps):
        if n_steps == 7:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        result.sample(callback=cancel)


def test_ctrl_c_within_a_step_prints_nothing(result, monkeypatch, capsys):
    def interrupt(*_):
        raise KeyboardInterrupt

    def arm(n_steps):
        monkeypatch.setattr(Target, "__call__", interrupt)

    with pytest.raises(KeyboardInterrupt):
        result.sample(progress=False, callback=arm)
    assert capsys.readouterr() == ("", "")


def test_the_default_range_of_z_follows_a_segments_shift():
    shifted = segment(line(), velocity_shift=500)
    low, high = am.log_probability(line(velocity=-500), shifted).bounds[0]
    assert (C * low, C * high) == pytest.approx((-620, -380), abs=1.5)


@pytest.mark.parametrize(
    "options",
    [
        {"ess": 0},
        {"r_hat": 1.0},
        {"max_steps": 3},
        {"n_walkers": 4},
        {"rng": "seed"},
        {"callback": 3},
        {"priors": {"width": stats.norm()}},
    ],
    ids=lambda options: next(iter(options)),
)
def test_bad_options_are_named(result, options):
    with pytest.raises(am.AmlcError, match=next(iter(options)).removesuffix("s")):
        result.sample(**options)


def test_a_model_with_nothing_free_is_refused():
    held = line(fixed={"z": True, "b": True, "logN": True})
    with pytest.raises(am.AmlcError, match="no free parameter"):
        am.fit(held, segment(held)).sample()


def test_later_changes_to_the_fitted_model_do_not_reach_the_posterior():
    result = am.fit(line(), segment(line()))
    before = build_target(result).start
    result.model.logN, result.model.b.fixed = 15.0, True
    np.testing.assert_array_equal(build_target(result).start, before)


def test_arviz_gets_walkers_as_chains(posterior, monkeypatch):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        arviz = pytest.importorskip("arviz")
    data = posterior.to_arviz()
    assert data.posterior["b_1"].attrs["units"] == "km / s"
    assert data.posterior.sizes["chain"] == 32
    assert float(arviz.rhat(data)["logN_0"]) == pytest.approx(posterior.table["r_hat"][2])
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(am.AmlcError, match="pip install arviz"):
        posterior.to_arviz()


@pytest.mark.parametrize("options", [{}, {"velocity": True, "normalized": True}])
def test_plot_shows_the_mean_model_within_its_band(posterior, options):
    axes = posterior.plot(**options).axes[0]
    model = next(each for each in axes.lines if each.get_label() == "Model").get_ydata()
    curves = posterior.segments[0].curves
    np.testing.assert_allclose(model, curves.flux_model / (curves.continuum if options else 1))
    band = next(each for each in axes.collections if each.get_gid() == "band")
    heights = band.get_paths()[0].vertices[:, 1]
    assert model.min() - 3 / 40 < heights.min() < model.min()


def test_corner_labels_its_axes_and_leaves_pyplot_alone(posterior):
    from matplotlib import pyplot

    figures = pyplot.get_fignums()
    figure = posterior.corner(["cloud Mg II.b", "logN_0"], truths=[12.0, 12.7])
    assert pyplot.get_fignums() == figures
    assert figure.axes[2].get_xlabel().startswith("cloud Mg II: $b$ (")
    assert f"{posterior['logN_0'].value:.3f}" in figure.axes[3].get_title()
    assert len(posterior.corner("z_0").axes) == 1
    with pytest.raises(am.AmlcError, match="vary"):
        posterior.corner(["logN_1"])
