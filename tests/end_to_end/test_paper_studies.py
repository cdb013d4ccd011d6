"""The paper's two studies of accuracy: their quick sizes, and the estimators behind them."""

from importlib import import_module

import numpy as np
import paper_methods as paper
import pytest
from scipy.optimize import curve_fit


def run_quickly(name, tmp_path):
    errors = import_module(name).main(["--quick", "--figure", str(tmp_path / "figure.png")])
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
    return errors


def least_errors(snrs):
    """Give the Cramér-Rao bound of log N on a level continuum, by line, order and S/N."""
    bounds = []
    for scene in paper.SCENES.values():
        moved = scene.components[0] + 1e-4 * np.eye(3)
        lines = [paper.Scene("moved", (tuple(each),)).transmittance for each in moved]
        slopes = [(each - scene.transmittance) / 1e-4 for each in lines]
        terms = [scene.transmittance * scene.fine_x**k for k in paper.ORDERS]
        for order in paper.ORDERS:
            design = np.transpose([scene.observe(each) for each in slopes + terms[: order + 1]])
            bounds.append(np.linalg.inv(design.T @ design)[2, 2] ** 0.5)
    return np.reshape(bounds, (2, 3, 1, 1)) / np.array(snrs)[:, None]


def assert_unit_scatter(ratios):
    assert np.sqrt(np.mean(ratios**2)) == pytest.approx(1, abs=3 / np.sqrt(2 * ratios.size))


@pytest.mark.slow
def test_known_order(tmp_path):
    errors = run_quickly("paper_known_order", tmp_path)
    for method in ("joint fit", "marginalized"):
        assert_unit_scatter(errors[method][:, :, 2:] / least_errors((15, 25)))
    assert all(np.abs(each[:, :, -1]).max() < 0.15 for each in errors.values())
    # These share no optimizer, and differ only by the log-determinant, which fades at high S/N.
    joint, flat = errors["joint fit"], errors["marginalized, flat prior"]
    np.testing.assert_allclose(joint[:, :, -1], flat[:, :, -1], atol=1e-3)


@pytest.mark.slow
def test_unknown_order(tmp_path):
    errors = run_quickly("paper_unknown_order", tmp_path)
    for method in ("reference", "averaged", "averaged, orders 0-4"):
        assert_unit_scatter(errors[method] / least_errors((10, 30, 100)))
    np.testing.assert_array_equal(errors["highest order"][:, 2], errors["reference"][:, 2])
    assert np.abs(errors["averaged"][:, :, -1]).max() < 0.04


def test_least_squares_match_a_fit_of_the_simulator_itself():
    scene, rng = paper.SCENES["wide"], np.random.default_rng(0)
    continuum = scene.polynomial(2, rng)
    flux = scene.flux(continuum, 10, rng)

    def model(_, velocity, b, logN, *coefficients):
        line = paper.Scene("trial", ((velocity, b, logN),)).transmittance
        curve = np.polynomial.legendre.legval(scene.fine_x, coefficients) if coefficients else None
        return scene.observe(line * (continuum if curve is None else curve))

    bench = paper.Bench(scene)
    alone, _ = curve_fit(model, None, flux, [1, 50, 13.3])
    assert bench.given_continuum(flux, continuum)[2] == pytest.approx(alone[2], abs=1e-4)
    joint, _ = curve_fit(model, None, flux, [1, 50, 13.3, 1, 0.1, 0.1])
    squares = np.sum((model(None, *joint) - flux) ** 2)
    assert bench.joint(flux, 2) == pytest.approx((joint[2], squares), abs=1e-4)


def test_bootstrap_is_paired_and_has_the_error_of_a_normal_sample():
    errors = np.random.default_rng(0).normal(size=(1, 1, 1, 2000))
    rmse = paper.resampled_rmse({"one": errors, "twice": 2 * errors})
    np.testing.assert_allclose(rmse["twice"] / rmse["one"], 2)
    assert rmse["one"][0, 0, 0, 1:].std() == pytest.approx(1 / np.sqrt(2 * 2000), rel=0.15)
