"""The numbers of the calibration and scaling studies, at their quick sizes."""

from concurrent.futures import ThreadPoolExecutor
from importlib import import_module

import numpy as np
import pytest

import astro_amlc as am


def test_simulated_lines_are_those_that_the_package_fits():
    simulation = import_module("simulation")
    for scene in (simulation.WIDE, simulation.SATURATED, simulation.BLENDED, simulation.DAMPED):
        flux = scene.observe(scene.transmittance)
        result = am.fit(scene.model(), scene.segment(flux, 1e-3))
        np.testing.assert_allclose(result.table["logN"], scene.truth[:, 2], atol=2e-3)
        for found, ending in zip(simulation.read_result(result), ("", "_std"), strict=True):
            columns = [np.array(result.table[name + ending]) for name in ("z", "b", "logN")]
            np.testing.assert_array_equal(found.T, columns)


def test_scores_of_known_pulls():
    truth = import_module("simulation").BLENDED.truth
    errors = np.full((4, 2, 3), 1e-5)
    values = truth + errors * np.array([0.5, -1.5, 2.5, 0.0])[:, None, None]
    values[0] = values[0, ::-1]  # The components have changed places.
    errors[3, :, 2], errors[..., 1] = np.inf, 0  # No information on log N, and b is fixed.
    kept = {"fit": np.stack([values, errors], axis=1), "flagged": np.array([0, 0, 0, 1])}
    score = import_module("calibration").Score.of(truth, kept)
    np.testing.assert_allclose([score.logN, score.z], [[1 / 4, 2 / 4, 0.5], [2 / 4, 3 / 4, 0.375]])
    assert np.isnan(score.b).all() and score.flagged == 0.25
    np.testing.assert_allclose(score.error, [0.233, 0.104, 0.5], atol=1e-3)


def test_runs_that_share_a_folder_are_made_once(tmp_path):
    calibration, made = import_module("calibration"), []

    def method(setting, trial):
        made.append((setting.snr, trial.number))
        return {"held": [trial.number < 1, trial.number < 3]}

    runs = dict.fromkeys(calibration.grid(method, (calibration.NARROW,), (5, 10, 30)), 4)
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(calibration.gather, [runs] * 3, [tmp_path] * 3))
    assert len(made) == len(set(made)) == 12
    shares = [
        list(each.logN[:2]) for fits in found for each in calibration.score_all(fits).values()
    ]
    assert shares == [[0.25, 0.75]] * 9


@pytest.mark.slow
def test_calibration(tmp_path):
    calibration = import_module("calibration")
    Run, Setting, nominal = calibration.Run, calibration.Setting, calibration.NOMINAL
    scores = calibration.main(["--quick", "--rows", "--figures", str(tmp_path)])
    for group in ("polynomial, S/N ≥ 10", "wing, `Smooth()`"):
        own = [scores[run] for run in calibration.TABLE[group]]
        pooled = np.mean([each.logN for each in own], axis=0)
        np.testing.assert_array_less(abs(pooled - nominal), 3 * own[0].error / np.sqrt(len(own)))
    assert np.mean([scores[run].flagged for run in calibration.TABLE["saturated"]]) > 0.8
    assert all(scores[run].learned == 1 for run in calibration.TABLE["default, wrong errors"])
    # A continuum that is placed in a damped line's wings hides part of it.
    damped = Setting(calibration.DAMPED, 30)
    assert scores[Run(calibration.normalized_first, damped)].logN[2] < -2
    # The methods are compared on the same spectra.
    ours = Run(calibration.stated_errors, damped, is_cut=True)
    assert scores[ours].count == scores[Run(calibration.voigtfit, damped)].count
    assert len(list(tmp_path.glob("*.png"))) == 2


@pytest.mark.slow
def test_the_other_methods_of_the_calibration():
    calibration = import_module("calibration")
    setting = calibration.Setting(calibration.WIDE, 30)
    *_, trial = setting.trials(4)  # of order 3, which the data show
    values, errors = calibration.stated_errors(setting, trial)["fit"]
    their_values, their_errors = calibration.voigtfit(setting, trial)["fit"]
    np.testing.assert_array_less(abs(their_values - values), 0.5 * errors)
    # VoigtFit scales its errors by a chi-square of 114 degrees of freedom.
    np.testing.assert_allclose(their_errors, errors, rtol=3 / np.sqrt(2 * 114))
    # Normalizing first takes the stated errors as they are, however wrong.
    right, halved = (
        calibration.normalized_first(setting, trial._replace(sigma=sigma))["fit"][1]
        for sigma in (1 / 30, 1 / 60)
    )
    np.testing.assert_allclose(halved, right / 2, rtol=0.01)


def test_injection(data_dir):
    fits = import_module("injection").main(["--most", "30", "--only", "X-shooter VIS"])
    default, given = np.mean(np.abs(fits[..., 0] / fits[..., 1]) < 1, axis=0)
    # Thirty windows give a coverage to about 0.07.
    assert 0.55 < default < 0.9
    assert given < 0.45


def test_lsf_width():
    lsf_width, scene = import_module("lsf_width"), import_module("simulation").NARROW
    offsets, errors, _ = lsf_width.measure(scene, 3, np.random.default_rng(0))
    assert np.abs(offsets / errors)[1].max() < 3
    # A weak line's b adds in quadrature to the LSF's, so b db is b_lsf² times the width's error.
    b = scene.truth[0, 1] + offsets[1, :, 0]
    expected = lsf_width.ERROR * scene.fwhm**2 / (4 * np.log(2)) / b
    np.testing.assert_allclose(np.diff(errors[..., 0] ** 2, axis=0)[0] ** 0.5, expected, rtol=0.15)


def test_many_knots():
    _, pull, continuum_pulls = import_module("many_knots").measure(70, "given", 0.0)
    assert abs(pull) < 3
    # The continuum's error has about one independent value a knot.
    assert continuum_pulls.std() == pytest.approx(1, abs=3 / np.sqrt(2 * 70))


@pytest.mark.slow
def test_fit_scaling():
    [(one, ten)] = import_module("fit_scaling").main(["--quick"])
    assert all(abs(each["logN"] - 12.6) < 3 * each["logN_std"] for each in (one, ten))
    # The other nine lines are a little stronger, being redder.
    assert one["logN_std"] / ten["logN_std"] == pytest.approx(np.sqrt(10), rel=0.1)


def test_blind_search():
    found = import_module("blind_search").main(["--only", "survey", "--count", "8"])["survey"]
    # The full study lists 95% of the doublets from 4σ up, and 96% of its Mg II rows are real.
    for outcomes in found["listed"], found["real"]:
        assert outcomes.mean() > 0.95 - 2 * np.sqrt(0.95 * 0.05 / outcomes.size)
