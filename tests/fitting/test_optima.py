"""The best optimum from a rough start, the thorough search, and the optima that rival a fit."""

import numpy as np
import pytest
import rough_starts as study
from numpy.testing import assert_allclose
from scipy import stats

import astro_amlc as am
from astro_amlc.fitting import solver
from astro_amlc.fitting.best_fit import best_fit
from astro_amlc.fitting.problem import Problem
from astro_amlc.fitting.thorough import Thoroughness

C = 299792.458


@pytest.fixture
def scene():
    """Simulate rows of (velocity, b, log N) in Mg II 2796, independently of the package."""

    def make(truth, fwhm=7.0, snr=30, n_transitions=1, **options):
        transitions, rng = study.DOUBLET[:n_transitions], np.random.default_rng(0)
        segment = study.observe(rng, transitions, truth, fwhm, snr, noise="given", **options)
        return study.Case(transitions, segment, np.array(truth, float), None)

    return make


@pytest.fixture
def no_repair(monkeypatch):
    """Leave the nearest optimum, so that what comes later has one to improve."""
    monkeypatch.setattr(solver, "repair", lambda descents, start, first: first)


def velocities(result):
    return C * np.log((1 + np.array(result.table["z"])) / 2)


def test_rough_starts_end_as_well_as_the_truth():
    # Without restarts about 12 of these fail; at the rate that is promised, 1.5 would.
    n_worse = 0
    for seed in range(30):
        case = study.draw(seed, noise="given")
        good, rough = (am.fit(case.model(rows), case.segment) for rows in (case.truth, case.start))
        n_worse += rough.log_likelihood < good.log_likelihood - study.WORSE
    assert n_worse <= 1


def test_a_good_start_takes_no_further_step(scene, monkeypatch):
    case = scene([(-30, 10, 13.0), (25, 7, 13.2)], n_transitions=2)
    model = case.model(case.truth + [3, 2, -0.2])
    result = am.fit(model, case.segment)
    monkeypatch.setattr(solver, "repair", lambda descents, start, first: first)
    plain = am.fit(model, case.segment)
    assert result.fit_info["nfev"] == plain.fit_info["nfev"]
    assert np.array_equal(result.model.parameters, plain.model.parameters)


def test_a_resolved_line_leaves_the_damped_branch(scene):
    case = scene([(0, 14, 14.2)], fwhm=20.0, snr=50, n_transitions=2)
    result = am.fit(case.model([(0, 5, 16.3)]), case.segment)
    assert result.model.logN.value == pytest.approx(14.2, abs=0.2)


def test_a_narrow_line_within_a_wide_one_is_parted(scene):
    case = scene([(-60, 19, 12.6), (6, 15, 12.8), (54, 24, 13.2)], snr=10, n_transitions=2)
    rough = am.fit(case.model([(-107, 10, 11.4), (49, 41, 13.3), (33, 22, 12.6)]), case.segment)
    assert_allclose(np.sort(velocities(rough)), case.truth[:, 0], atol=5)


def test_a_fit_of_many_lines_goes_on_while_restarts_help(scene):
    case = scene([(velocity, 7, 12.7) for velocity in np.linspace(-420, 420, 12)])
    start = case.truth.copy()
    # Four lines start on their neighbours' features, and each needs a restart of its own.
    start[1::3] = case.truth[::3] + [3, 0, -0.5]
    result = am.fit(case.model(start), case.segment)
    assert_allclose(np.sort(velocities(result)), case.truth[:, 0], atol=2)


def test_lines_keep_the_order_of_their_starts(scene):
    case = scene([(-40, 6, 13.0), (0, 8, 12.7), (50, 5, 13.1)])
    result = am.fit(case.model([(130, 5, 13), (-120, 5, 13), (90, 5, 13)]), case.segment)
    assert_allclose(velocities(result), [50, -40, 0], atol=2)


@pytest.mark.parametrize("thorough", [False, 24])
def test_an_absent_line_does_not_take_a_distant_feature(scene, thorough):
    case = scene([(0, 8, 13.0), (-300, 8, 13.0)])
    model = case.model([(0, 8, 13.0), (200, 8, 12.5)])
    result = am.fit(model, case.segment, thorough=thorough, progress=False)
    assert abs(velocities(result)[1] - 200) < 130
    assert result.table["logN"][0] == pytest.approx(13.0, abs=0.05)
    assert result.table["logN"][1] < 12


def test_a_detected_line_stays_beside_a_stronger_feature_and_says_so(scene):
    case = scene([(0, 6, 12.3), (90, 6, 13.2)])
    model = case.model([(0, 6, 12.3)])
    result = am.fit(model, case.segment, thorough=24, progress=False)
    assert velocities(result) == pytest.approx([0], abs=3)
    assert "other_optimum" in result.flags
    assert "higher in log likelihood has z" in str(result)
    assert velocities(am.fit(model, case.segment)) == pytest.approx([0], abs=3)


def test_restarts_keep_bounds_priors_and_ties(scene):
    case = scene([(0, 8, 13.0), (60, 8, 12.8)])
    model = case.model([(-90, 8, 13.0), (140, 8, 12.8)])
    model[0].name = "first"
    model[1].b.tied = am.Tie("first", "b")
    assert_allclose(velocities(am.fit(model, case.segment)), [0, 60], atol=1)

    held = am.fit(model, case.segment, priors={"z_1": stats.norm(model.z_1.value, 1e-7)})
    assert_allclose(velocities(held), [0, 140], atol=2)
    model[1].z.min = 2 * np.exp(110 / C) - 1
    bounded = am.fit(model, case.segment, thorough=16, progress=False)
    assert velocities(bounded)[1] >= 110 - 1e-6
    assert bounded.model.b_0.value == bounded.model.b_1.value


@pytest.mark.parametrize("factor", [0.25, 4.0])
def test_misstated_errors_do_not_hide_a_missed_line(scene, factor):
    case = scene([(0, 8, 12.8)], noise_scale=factor)
    result = am.fit(case.model([(95, 4, 12.0)]), case.segment)
    assert velocities(result) == pytest.approx([0], abs=2)


def test_the_errors_lead_off_a_saddle(scene, no_repair):
    case = scene([(-10, 7, 12.8), (10, 7, 12.8)])
    best = am.fit(case.model(case.truth), case.segment)
    # Twins have the same gradient, so no descent can part them.
    problem = Problem(case.model([(0, 14, 12.8)] * 2), [case.segment])
    problem.parameters.x_start[3:] = problem.parameters.x_start[:3]
    found = best_fit(problem, 1000, None, Thoroughness())
    assert found.log_likelihood == pytest.approx(best.log_likelihood, abs=0.01)


def test_the_thorough_search_is_seeded(scene, no_repair):
    case = scene([(-40, 6, 13.0), (30, 8, 12.7)])
    model = case.model([(-40, 6, 13.0), (120, 3, 12.0)])
    best = am.fit(case.model(case.truth), case.segment).log_likelihood
    assert am.fit(model, case.segment).log_likelihood < best - 100
    one = am.fit(model, case.segment, thorough=24, rng=5, progress=False)
    assert one.log_likelihood == pytest.approx(best, abs=0.01)
    fitter = am.MarginalizedFitter(thorough=24, rng=5, progress=False)
    assert np.array_equal(fitter(model, case.segment).parameters, one.model.parameters)
    assert "other_optimum" not in one.flags  # The same lines under each other's names are not one.


@pytest.mark.parametrize(
    ("options", "message"),
    [({"thorough": "yes"}, "thorough is"), ({"thorough": -1}, "thorough is"),
     ({"thorough": True, "rng": "a"}, "rng is")],
)  # fmt: skip
def test_bad_options(scene, options, message):
    case = scene([(0, 8, 13.0)])
    with pytest.raises(am.AmlcError, match=message):
        am.fit(case.model(case.truth), case.segment, **options)
    with pytest.raises(am.AmlcError, match=message):
        am.fit_many(case.model(case.truth), [am.example_spectrum()], **options)


def test_two_equal_optima_are_flagged_and_saved(tmp_path):
    # With a symmetric spectrum, one line fits either feature exactly as well.
    case, v = study.Case(study.DOUBLET[:1], None, None, None), np.arange(-300, 301, 3.0)
    wavelength = 2 * study.DOUBLET[0].wavelength_aa * np.exp(v / C)
    flux = 1 - 0.3 * (np.exp(-(((v - 60) / 8) ** 2)) + np.exp(-(((v + 60) / 8) ** 2)))
    segment = am.Segment.from_arrays(wavelength, flux, 0.03, continuum=am.Legendre(0))
    result = am.fit(case.model([(0, 6, 12.5)]), segment, thorough=24, progress=False)
    assert abs(velocities(result)[0]) == pytest.approx(60, abs=0.5)
    result.write(tmp_path / "fit.asdf")
    for each in (result, am.FitResult.read(tmp_path / "fit.asdf")):
        (other,) = each.other_optima
        assert velocities(other) == pytest.approx(-velocities(result), abs=0.5)
        assert other.log_likelihood == pytest.approx(result.log_likelihood, abs=0.1)
        flag = each.solution.flags["other_optimum"]
        assert flag.parameters == (0,)
        named = float(flag.cause.partition("z (Mg II) = ")[2])
        assert named == pytest.approx(other.model.z.value, abs=other.model.z.std)


@pytest.fixture
def poor(scene, monkeypatch):
    """A fit that was stopped at a poor optimum, from which any descent leads on."""
    case = scene([(0, 8, 13.0)])
    model = case.model([(0, 20, 13.0)])
    with monkeypatch.context() as patch:
        descend = solver.Descents.descend
        patch.setattr(solver, "_restart", lambda descents, start, first: first)
        patch.setattr(solver.Descents, "descend", lambda self, x, *_: descend(self, x, None, 1e9))
        patch.setattr("astro_amlc.fitting.best_fit._higher_ground", lambda fit: None)
        return am.fit(model, case.segment), case


def test_compare_and_sample_tell_of_a_better_optimum(poor):
    result, case = poor
    best = am.fit(case.model(case.truth), case.segment)
    gain = f"{best.log_likelihood - result.log_likelihood:.1f} higher"
    with pytest.warns(am.AmlcWarning, match=rf"compare\(\) met .* {gain}.* b \("):
        table = result.compare()
    assert table.meta["better_optimum"]["b"] == pytest.approx(best.model.b.value, abs=0.01)
    with pytest.warns(am.AmlcWarning, match=rf"sample\(\) met .* {gain}"):
        result.sample(rng=1, progress=False, ess=100, r_hat=1.2)
    assert "better_optimum" not in best.compare().meta


def test_the_panel_takes_the_optimum_that_its_comparison_meets(poor, monkeypatch):
    result, case = poor
    best, fit, results = am.fit(case.model(case.truth), case.segment), am.fit, [result]
    monkeypatch.setattr(am, "fit", lambda *a, **k: results.pop() if results else fit(*a, **k))
    with pytest.warns(am.AmlcWarning, match="compare"):
        panel = am.FitPanel(result.model, case.segment, thorough=8, rng=3)
        found = panel.wait()
    code = panel.to_code()
    panel.close()
    assert found.log_likelihood == pytest.approx(best.log_likelihood, abs=1e-3)
    assert "am.fit(model, segments, thorough=8, rng=3)" in code


def test_a_survey_searches_each_row_as_fit_does():
    spectrum = am.example_spectrum()
    model = am.VoigtLine("Mg II", z=1.0) * am.VoigtLine("Mg II", z=1.0004)
    options = {"lsf": am.GaussianLSF(spectrum.meta["fwhm"]), "thorough": 8, "progress": False}
    (row,) = am.fit_many(model, [spectrum], workers=1, rng=2, **options)
    assert row["logN_0"] == am.fit(model, spectrum, rng=2, **options).model.logN_0.value
    with pytest.raises(am.AmlcError, match="Give a seed"):
        am.fit_many(model, [spectrum], rng=np.random.default_rng(2), **options)
