import pickle

import astropy.units as u
import measurement_coverage
import numpy as np
import pytest
from measure_spectra import (
    NAME,
    VELOCITY,
    absorbed,
    curved,
    line,
    observe,
    segment,
    tau,
    wavelength,
    width,
)
from scipy import stats
from scipy.special import logsumexp

import astro_amlc as am

QUADRATIC = am.Legendre(2, prior=am.FlatPrior())


def linear_error(signal, sigma):
    """Give the error of a signal's amplitude, fitted with a quadratic."""
    design = np.column_stack([signal, np.vander(VELOCITY / 200, 3)]) / sigma
    return np.sqrt(np.linalg.inv(design.T @ design)[0, 0])


@pytest.mark.parametrize("sigmas", [-2, 0, 2.5])
def test_a_thin_line_gives_a_truncated_normal(sigmas):
    error = 1e10 * linear_error(observe(lambda v: curved(v) * tau(v, logN=10)), 1e-3)
    data = segment(lambda v: 1 - sigmas * error * tau(v, logN=0), 1e-3, continuum=QUADRATIC)
    limit = am.upper_limit(line(), data)
    posterior = stats.truncnorm(-sigmas, np.inf, sigmas * error, error)
    assert limit.value == pytest.approx(np.log10(posterior.ppf(0.95)), abs=1e-3)
    assert limit.interval() == (-np.inf, limit.value)
    assert limit.interval(0.997)[1] == pytest.approx(np.log10(posterior.ppf(0.997)), abs=2e-3)
    assert limit.significance == pytest.approx(max(sigmas, 0), abs=0.01)
    assert (limit.limit, limit.detected, limit.saturated) == ("upper", False, False)
    # Data without noise are far better than their errors say.
    assert str(limit) == f"< {limit.value:.2f} (95% upper limit; b = 15 km/s; flags: poor_fit)"

    expected = width(lambda v: np.exp(-tau(v, logN=limit.value)))
    found = limit.equivalent_width
    assert found.value.to_value(u.AA) == pytest.approx(expected, rel=1e-4)
    assert float(found.std / found.value) == pytest.approx(
        posterior.std() / posterior.ppf(0.95), rel=0.01
    )
    assert pickle.loads(pickle.dumps(limit)).interval(0.5) == limit.interval(0.5)


def test_averaged_orders_match_a_dense_integration():
    orders = [
        am.Legendre(n, prior=am.NormalPrior([3, 0, 0][: n + 1], np.eye(n + 1))) for n in (1, 2)
    ]
    data = segment(np.ones_like, 0.2, seed=0, continuum=orders)
    edges, evidence = np.linspace(0, 6e12, 61), []
    terms = [np.polynomial.Legendre.basis(n, domain=[-200, 200]) for n in range(3)]
    noise = 0.2**2 * np.eye(VELOCITY.size)
    for logN in np.log10((edges[1:] + edges[:-1]) / 2):
        design = observe(lambda v, n=logN: [term(v) for term in terms] * np.exp(-tau(v, logN=n)))
        normals = [
            stats.multivariate_normal(3 * design[0], noise + part.T @ part)
            for part in (design[:2], design)
        ]
        evidence.append(logsumexp([each.logpdf(data.pixels.flux) for each in normals]))
    running = np.cumsum(np.exp(np.array(evidence) - max(evidence)))
    expected = np.log10(np.interp(0.9, running / running[-1], edges[1:]))
    assert am.upper_limit(line(), data, level=0.9).value == pytest.approx(expected, abs=2e-3)


def test_a_blended_neighbour_is_refitted():
    def neighbour(v):
        return np.exp(-tau(v, 15, 13.0, 12))

    signals = [
        observe(lambda v, c=center: curved(v) * neighbour(v) * tau(v, logN=10, center=c))
        for center in (0, 12)
    ]
    other = line(12, logN=12.8, fixed={"z": True, "b": True})
    data = segment(neighbour, 1e-3, continuum=QUADRATIC)
    limit = am.upper_limit(other * line(name="faint"), data, name="faint")
    design = [observe(lambda v, n=n: neighbour(v) * (v / 200) ** n) for n in range(3)]
    design = np.column_stack([*signals, *design]) / 1e-3
    error = 1e10 * np.sqrt(np.linalg.inv(design.T @ design)[0, 0])
    assert limit.value == pytest.approx(np.log10(1.959964 * error), abs=2e-3)


def test_a_cloud_lends_its_shape_whichever_ion_leads():
    far = am.Segment.from_arrays(
        wavelength(VELOCITY, "Zn II 2026"), curved(VELOCITY), np.full(VELOCITY.size, 0.01)
    )
    expected = am.upper_limit(line(species="Zn II 2026"), far)
    for columns in ({NAME: 13, "Zn II": 12}, {"Zn II": 12, NAME: 13}):
        model = am.cloud(columns, z=1.00002, b=25)
        before = model.parameters.copy()
        limit = am.upper_limit(model, [segment(), far], name="ZnII")
        assert limit.value == pytest.approx(expected.value, abs=3e-3)
        assert limit.transition == "Zn II 2026"
        np.testing.assert_array_equal(model.parameters, before)


def test_another_transition_can_be_asked_for():
    limit = am.upper_limit(line(), segment(np.ones_like), transition="Fe II 2586")
    weaker = width(
        lambda v: np.exp(-tau(v, logN=limit.value, name="Fe II 2586")), name="Fe II 2586"
    )
    assert limit.equivalent_width.value.value == pytest.approx(weaker, rel=1e-4)


def test_a_detection_is_pointed_out_and_still_integrated_well():
    data = segment(absorbed, 1e-3)
    with pytest.warns(am.AmlcWarning, match="detected at"):
        limit = am.upper_limit(line(), data)
    fitted = am.fit(line(fixed={"z": True, "b": True}), data).total_logN("Fe II")
    assert limit.detected and "detected at" in str(limit)
    assert (limit.value - fitted.value) / fitted.std == pytest.approx(1.645, abs=0.02)


def test_saturation_and_bounds_are_pointed_out():
    data = segment(np.ones_like, 0.3, fwhm=60)
    with pytest.warns(am.AmlcWarning, match="saturated"):
        limit = am.upper_limit(line(b=1), data)
    assert limit.saturated and "hangs on b" in str(limit)
    with pytest.warns(am.AmlcWarning, match="upper bound"):
        am.upper_limit(line(logN=10, bounds={"logN": (9, 11)}), data)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (line(), {"level": 95}, "probability"),
        (NAME, {}, r"needs a VoigtLine.*as in upper_limit\(VoigtLine"),
        (line() * line(50), {}, "which line"),
        (line(), {"name": "zinc"}, "which line"),
        (line() * line(5000, name="a"), {"name": "a"}, "no limit"),
        (line(), {"exclude": wavelength(np.array([-60, 60])) * u.AA}, "no limit"),
        (line(), {"priors": {"logN": stats.norm(12, 1)}}, "flat in N"),
        (line(), {"transition": "Mg II 2796"}, "no line of"),
        (
            line(name="a") * line(50, name="b", tied={"logN": am.Tie("a", "logN")}),
            {"name": "b"},
            "tied",
        ),
    ],
)
def test_bad_requests_name_their_cure(model, options, message):
    data = segment(np.ones_like, exclude=options.pop("exclude", ()))
    with pytest.raises(am.AmlcError, match=message):
        am.upper_limit(model, data, **options)


@pytest.mark.slow
def test_the_coverage_study_runs(capsys):
    intervals, limits = measurement_coverage.main(["--quick"])
    # With 40 and 32 spectra, these are about three standard deviations from what is expected.
    assert 0.45 < np.mean([each["W, pixels"] for each in intervals.values()]) < 0.92
    assert np.mean([each["log N"] for each in limits.values()]) > 0.85
    assert "W, model" in capsys.readouterr().out


@pytest.mark.parametrize("seed", range(3))
def test_a_cloud_with_no_line_seen_does_not_set_the_shape(seed):
    data = segment(np.ones_like, seed=seed)
    partner = am.Transition(wavelength(100) / 2, 0.1, 1e8, ion="Cr II")
    model = am.cloud({NAME: 11, partner: 11}, z=1.0, b=15)
    with pytest.warns(am.AmlcWarning, match="pins down its z and b"):
        assert "pins down" in str(am.upper_limit(model, data, name="Fe II"))
    model.z_0.fixed = model.b_0.fixed = True
    assert am.upper_limit(model, data, name="Fe II").notes == ("b = 15 km/s",)
