"""noise="auto": right errors are left alone, wrong ones are learned, and misfits still show."""

from functools import cache

import astropy.units as u
import numpy as np
import pytest
from astropy.nddata import StdDevUncertainty
from scipy.ndimage import gaussian_filter1d
from scipy.stats import multivariate_normal
from specutils import Spectrum

import astro_amlc as am

C, PIXEL, SIGMA = 299792.458, 5.0, 0.02
LSF = am.GaussianLSF(15 * u.km / u.s)
CENTER = am.VoigtLine("Mg II 2796").transitions[0].wavelength_aa * 2
REGION = CENTER * np.exp(np.array([-60.5, 60.5]) * PIXEL / C) * u.AA
MISFIT = {"poor_fit", "structured_residuals"}


def line(velocity=0.0, b=20.0, logN=12.7):
    return am.VoigtLine("Mg II 2796", z=2 * np.exp(velocity / C) - 1, b=b, logN=logN)


def white(rng, n):
    return rng.standard_normal(n)


def resampled(rng, n):
    """Twice the stated noise, with neighbours correlated by 0.5."""
    return np.sqrt(2) * np.convolve(rng.standard_normal(n + 1), [1, 1], "valid")


def smoothed(rng, n):
    """As from a user who smooths the flux and leaves the errors."""
    return gaussian_filter1d(rng.standard_normal(n), 1.2, mode="wrap")


def rippled(rng, n):
    return white(rng, n) + 2.5 * gaussian_filter1d(rng.standard_normal(n), 5, mode="wrap")


@cache
def blurred(truth, half):
    fine = CENTER * np.exp(np.arange(-half * 5, half * 5 + 1) * PIXEL / 5 / C)
    return fine[::5], gaussian_filter1d((truth or line())(fine), 15 / 2.3548 / (PIXEL / 5))[::5]


def observe(noise, seed=0, truth=None, half=800, masked=0.0):
    wavelength, passed = blurred(truth, half)
    rng = np.random.default_rng(seed)
    flux = passed * (1 + 2e-4 * np.arange(-half, half + 1)) + SIGMA * noise(rng, passed.size)
    flux[rng.random(flux.size) < masked] = np.nan
    return wavelength, flux, np.full(flux.size, SIGMA)


def segment(*arguments, options=None, **keywords):
    return am.Segment.from_arrays(
        *observe(*arguments, **keywords), REGION, lsf=LSF, **options or {}
    )


def pulls(results):
    return np.array([(each.model.logN.value - 12.7) / each.model.logN.std for each in results])


@pytest.fixture(scope="module")
def learned():
    return am.fit(line(), segment(lambda rng, n: resampled(rng, n) + 2 * rippled(rng, n)))


@pytest.mark.parametrize("half", [60, 800])
def test_right_errors_mostly_give_the_numbers_of_given(half):
    segments = [segment(white, seed, half=half) for seed in range(60)]
    results = [am.fit(line(), each) for each in segments]
    kept = [k for k, each in enumerate(results) if not each.segments[0].noise.learned]
    assert len(kept) >= 54
    given = am.fit(line(), segments[kept[0]], noise="given")
    assert np.array_equal(results[kept[0]].covariance, given.covariance)
    assert results[kept[0]].log_likelihood == given.log_likelihood


@pytest.mark.parametrize("half", [60, 800])
def test_a_spectrum_without_noise_keeps_its_errors(half):
    result = am.fit(line(), segment(lambda rng, n: np.zeros(n), half=half))
    assert not result.segments[0].noise.learned
    assert "too large" in result.notes[0]
    assert "add components" not in str(result).lower()


def test_a_curve_without_noise_keeps_its_errors_and_tiny_noise_does_not():
    wing = segment(lambda rng, n: 25 / (1 + (np.linspace(-1, 1, n) - 1.2) ** 2 / 0.3), half=60)
    assert not am.fit(line(), wing).segments[0].noise.learned
    faint = am.fit(line(), segment(lambda rng, n: 0.02 * white(rng, n)))
    assert faint.segments[0].noise.scale == pytest.approx(0.02, rel=0.25)


@pytest.mark.parametrize(
    ("noise", "half", "masked"),
    [(resampled, 800, 0), (resampled, 60, 0), (resampled, 800, 0.2), (rippled, 800, 0)]
    + [(smoothed, 800, 0), (lambda rng, n: 0.4 * white(rng, n), 60, 0)],
)
def test_errors_match_the_scatter_whatever_was_stated(noise, half, masked):
    results = [am.fit(line(), segment(noise, seed, half=half, masked=masked)) for seed in range(50)]
    # Fifty fits give a scatter to 10%.
    assert 0.72 < pulls(results).std() < 1.35
    assert np.mean([bool(each.flags & MISFIT) for each in results]) <= 0.1


def test_what_is_learned_is_reported():
    result = am.fit(line(), segment(resampled))
    noise = result.segments[0].noise
    assert (noise.scale, noise.correlation) == pytest.approx((2, 0.5), rel=0.15)
    given = am.fit(line(), result.segments[0].segment, noise="given")
    assert noise.error_ratio == pytest.approx(result.model.logN.std / given.model.logN.std, rel=0.2)
    assert result.parameter_names == given.parameter_names
    (note,) = result.notes
    assert note.startswith("Noise learned: errors × ")
    assert f"{noise.error_ratio:.2f} times" in note


def test_the_likelihood_is_the_dense_normal_of_the_reported_noise():
    continuum = am.Legendre(0, prior=am.NormalPrior(1.0, 0.25))
    data = observe(lambda rng, n: resampled(rng, n) + 4 * rippled(rng, n))
    result = am.fit(line(), am.Segment.from_arrays(*data, REGION, continuum=continuum))
    wavelength, flux = result.segments[0].segment.pixels.wavelength, data[1][740:861]
    noise, passed = result.segments[0].noise, result.model(wavelength)
    assert noise.structure > 0
    distance = np.abs(np.subtract.outer(*2 * [np.arange(flux.size)]))
    x = np.sqrt(3) * distance / noise.length
    dense = noise.scale**2 * np.r_[1, noise.correlations, np.zeros(flux.size)][distance]
    dense = SIGMA**2 * (dense + noise.structure**2 * (1 + x) * np.exp(-x))
    exact = multivariate_normal(passed, dense + 0.25 * np.outer(passed, passed)).logpdf(flux)
    assert result.log_likelihood == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("half", [60, 800])
@pytest.mark.parametrize("noise", [white, resampled])
@pytest.mark.parametrize("missing", [(45, 12, 12.7), (150, 15, 12.5), (-70, 40, 13.0)])
def test_a_missing_component_is_not_taken_for_noise(missing, noise, half):
    for seed in range(3):
        data = segment(noise, seed, line(b=10, logN=13) * line(*missing), half=half)
        assert am.fit(line(b=10, logN=13), data).flags & MISFIT


def test_a_missing_component_shows_in_a_short_region_too():
    region = CENTER * np.exp(np.array([-20, 20]) * PIXEL / C) * u.AA
    truth = line(b=10, logN=13) * line(32, 12, 12.25)
    segments = [segment(white, seed, truth).replace(region) for seed in range(10)]
    poor = [s for s in segments if "poor_fit" in am.fit(line(), s, noise="given").flags]
    assert len(poor) >= 5
    assert all(am.fit(line(), each).flags & MISFIT for each in poor)


def test_strongly_smoothed_noise_is_a_correlation_and_no_structure():
    def noise(rng, n):
        return gaussian_filter1d(rng.standard_normal(n), 2, mode="wrap")

    found = am.fit(line(), segment(noise)).segments[0].noise
    # A Gaussian of 2 pixels leaves a variance of 1 / (4 sqrt(pi)).
    assert found.scale == pytest.approx((4 * np.sqrt(np.pi)) ** -0.5, rel=0.25)
    assert found.correlation > 0.7


def test_linear_interpolation_is_no_misfit():
    def noise(rng, n):
        return np.interp(np.arange(n) / 3, np.arange(n), rng.standard_normal(n))

    results = [am.fit(line(), segment(noise, seed)) for seed in range(30)]
    assert np.mean([bool(each.flags & MISFIT) for each in results]) <= 0.1


@pytest.mark.parametrize("half", [60, 800])
def test_a_limit_does_not_learn_the_line_that_it_seeks(half):
    with pytest.warns(am.AmlcWarning, match="detected"):
        limit = am.upper_limit(line(b=10), segment(white, 0, line(b=30, logN=12.5), half=half))
    assert limit.detected


def test_the_search_mends_the_scale_despite_a_spike():
    def noise(rng, n):
        return 3 * white(rng, n) + 40 * (np.arange(n) == 5)

    data = segment(noise, truth=line(-40, logN=13) * line(40, logN=13), half=60)
    result = am.find_components("Mg II 2796", data, z=1.0, velocity_range=(-200, 200))
    assert len(result.lines) == 2
    assert result.flags & MISFIT


def test_a_search_that_learns_noise_is_not_told_to():
    data = segment(white, truth=line(-40, logN=13) * line(200, 10, 13.3))
    with pytest.warns(am.AmlcWarning, match="at the limit"):
        result = am.find_components(
            "Mg II 2796", data, z=1.0, velocity_range=(-60, 0), max_components=1
        )
    (note,) = (each for each in str(result).split("\n\n") if "residuals are correlated" in each)
    assert "covariance=" in note and "noise='auto'" not in note


def test_lines_around_a_segment_do_not_pass_for_its_noise():
    forest = line()
    for velocity in np.r_[-3800:-450:400, 500:3900:400]:
        forest *= line(velocity, 15, 13.0)
    results = [am.fit(line(), segment(white, seed, forest)) for seed in range(10)]
    assert max(each.segments[0].noise.error_ratio for each in results) < 1.5


@pytest.mark.parametrize(
    ("options", "learns"),
    [
        ({}, True),
        ({"noise": "given"}, False),
        ({"noise_scale": 1}, False),
        ({"noise_scale": "fit"}, False),
        ({"covariance": np.full(1601, SIGMA**2)}, False),
        ({"noise_scale": "fit", "noise": "auto"}, True),
    ],
)
def test_whoever_describes_the_noise_is_believed(options, learns):
    made = segment(resampled, options=options)
    assert am.fit(line(), made).segments[0].noise.learned == learns
    assert segment(resampled).replace(**options).learns_noise == learns
    assert made.replace(name="other").learns_noise == learns


def test_bad_options_name_their_cure():
    with pytest.raises(am.AmlcError, match="Give 'auto' or 'given'"):
        segment(white, options={"noise": "fit"})
    with pytest.raises(am.AmlcError, match="Pass noise='given'"):
        segment(white, options={"noise": "auto", "covariance": np.ones(1601)})


def test_a_spectrum_without_errors_gets_its_correlations():
    wavelength, flux, _ = observe(resampled)
    with pytest.warns(am.AmlcWarning, match="no uncertainty"):
        result = am.fit(line(), Spectrum(flux * u.one, wavelength * u.AA), REGION, lsf=LSF)
    assert result.segments[0].noise.correlation == pytest.approx(0.5, abs=0.1)
    assert result.segments[0].noise_scale == pytest.approx(2 * SIGMA, rel=0.25)


def test_it_is_saved(learned, tmp_path):
    learned.write(tmp_path / "fit.asdf")
    back = am.FitResult.read(tmp_path / "fit.asdf")
    assert back.segments[0].noise == learned.segments[0].noise
    assert str(back) == str(learned)


def test_posteriors_comparisons_and_pixel_sums_use_it(learned):
    assert learned.segments[0].noise.error_ratio > 2
    std = learned.model.logN.std
    assert learned.sample(rng=0, progress=False)["logN"].std == pytest.approx(std, rel=0.25)
    assert learned.compare()["logN_std"][-1] == pytest.approx(std, rel=0.15)
    model, pixels = (learned.equivalent_width("Mg II 2796", method=m) for m in ("model", "pixels"))
    assert 0.9 < pixels.std / model.std < 1.6
    log_p = am.log_probability(learned.model, learned.segments[0].segment)
    assert log_p.log_likelihood(log_p.start) == pytest.approx(learned.log_likelihood, abs=0.01)


def test_limits_and_surveys_use_it():
    wavelength, flux, sigma = observe(resampled, truth=line(logN=5))
    spectrum = Spectrum(flux * u.one, wavelength * u.AA, uncertainty=StdDevUncertainty(sigma))
    exact = am.banded_covariance(2 * sigma, [0.499])
    limits = [
        am.upper_limit(line(), spectrum, REGION, lsf=LSF, covariance=K) for K in (None, exact)
    ]
    assert limits[0].value == pytest.approx(limits[1].value, abs=0.15)

    wavelength, flux, sigma = observe(resampled)
    spectrum = Spectrum(flux * u.one, wavelength * u.AA, uncertainty=StdDevUncertainty(sigma))
    (row,) = am.fit_many(line(), [spectrum], regions=REGION, lsf=LSF, workers=1, progress=False)
    assert row["logN_std"] == pytest.approx(
        am.fit(line(), spectrum, REGION, lsf=LSF).model.logN.std
    )


@pytest.mark.parametrize("half", [60, 800])
def test_the_search_does_not_fit_the_noise(half):
    data = segment(resampled, truth=line(-40) * line(40), half=half)
    result = am.find_components("Mg II 2796", data, z=1.0, velocity_range=(-200, 200))
    assert len(result.lines) == 2
    assert result.segments[0].noise.learned
    assert not result.flags & MISFIT
