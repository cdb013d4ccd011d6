"""A segment keeps its spectrum and its keywords, and can be rebuilt from them."""

import pickle
import tracemalloc

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Const1D
from astropy.nddata import Covariance, InverseVariance, StdDevUncertainty
from numpy.testing import assert_allclose, assert_array_equal
from specutils import Spectrum

import astro_amlc as am

KMS = u.km / u.s
WAVE = 5000 + 0.5 * np.arange(200)
REGION = (5010, 5040) * u.AA


def spectrum(**options):
    options.setdefault("uncertainty", StdDevUncertainty(np.full(200, 0.1)))
    options.setdefault("spectral_axis", WAVE * u.AA)
    return Spectrum(flux=np.random.default_rng(0).normal(5, 0.1, 200) * u.Jy, **options)


def assert_same(a, b):
    for name in ("name", "medium", "noise_scale", "sigma_factor", "velocity_shift", "candidates"):
        assert getattr(a, name) == getattr(b, name)
    for name in ("wavelength", "axis", "flux", "sigma", "used"):
        assert_array_equal(getattr(a.pixels, name), getattr(b.pixels, name))
    assert a.noise.logdet == b.noise.logdet
    assert_array_equal(a.discretize(10).grid, b.discretize(10).grid)


@pytest.mark.parametrize("region", [None, REGION, REGION.to(u.THz, u.spectral())])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"noise_scale": "fit", "velocity_shift": "fit", "medium": "air", "name": "red"},
        {"noise_scale": 2, "velocity_shift": 300 * u.m / u.s, "exclude": (502, 502.2) * u.nm},
        {"lsf": am.GaussianLSF(resolution=3000), "foreground": am.Legendre(0)},
        {"covariance": Covariance(1e4 * (np.eye(200) + 0.1), unit=u.mJy**2)},
        {"covariance": am.banded_covariance(np.full(200, 0.1), [0.3]), "noise_scale": "fit"},
    ],
)
def test_rebuilding_replacing_and_pickling_change_nothing(region, options):
    segment = am.Segment(spectrum(), region, **options)
    assert_same(am.Segment(segment.source, segment.region, **segment.options), segment)
    assert_same(segment.replace(), segment)
    assert_same(pickle.loads(pickle.dumps(segment)).replace(), segment)


def test_replace_equals_a_new_segment():
    other = (5050, 5090) * u.AA
    segment = am.Segment(spectrum(), REGION, noise_scale=2, velocity_shift=300 * u.m / u.s)
    assert segment.velocity_shift == pytest.approx(0.3)
    moved = segment.replace(region=other, noise_scale=3)
    assert_same(moved, am.Segment(spectrum(), other, noise_scale=3, velocity_shift=0.3))
    assert moved.name == "5050-5090 Å"
    assert segment.replace(name="red").replace(region=other).name == "red"
    assert segment.replace(region=None).y.size == 200


def test_input_for_one_region_is_not_moved_to_another_of_the_same_length():
    segment = am.Segment(spectrum(), REGION, covariance=np.linspace(0.01, 0.02, 61))
    with pytest.raises(am.AmlcError, match="old region"):
        segment.replace(region=REGION + 5 * u.AA)
    assert segment.replace(region=REGION + 5 * u.AA, covariance=np.ones(61)).y.size == 61
    assert segment.replace(noise_scale=2).sigma_factor == 2


def test_a_velocity_axis_is_rebuilt_and_leaves_astropy_as_it_was():
    before = len(u.spectral())
    data = spectrum(
        spectral_axis=np.arange(200.0) * KMS, rest_value=5000 * u.AA, velocity_convention="optical"
    )
    segment = am.Segment(data).replace(region=(10, 50) * KMS)
    assert_allclose(segment.pixels.wavelength, 5000 * (1 + np.arange(10, 51) / 299792.458))
    assert len(u.spectral()) == before


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.flux.value.__setitem__(30, 9.0),
        lambda data: data.uncertainty.array.__setitem__(30, 9.0),
        lambda data: data.mask.__setitem__(30, True),
        lambda data: data.meta.update(medium="air"),
        lambda data: data.shift_spectrum_to(redshift=1e-3),
    ],
)
def test_a_spectrum_is_shared_only_while_it_is_unchanged(change):
    def make():
        return spectrum(uncertainty=InverseVariance(np.full(200, 100.0)), mask=np.zeros(200, bool))

    data, fresh = make(), make()
    first = am.Segment(data, REGION)
    assert am.Segment(data).source is first.source
    change(data)
    change(fresh)
    assert_same(first.replace(), am.Segment(make(), REGION))
    assert am.Segment(data).source is not first.source
    assert_same(am.Segment(data, REGION), am.Segment(fresh, REGION))


def test_a_covariance_is_safe_from_later_changes():
    matrix = 0.01 * (np.eye(200) + 0.1)
    first = am.Segment(spectrum(), REGION, covariance=matrix)
    matrix *= 4
    assert_same(first.replace(), first)
    assert_allclose(first.replace(covariance=matrix).pixels.sigma, 2 * first.pixels.sigma)


def test_many_segments_hold_one_copy_of_a_long_spectrum():
    wave = np.linspace(4000, 9000, 400_000)
    data = Spectrum(np.ones(wave.size) * u.Jy, wave * u.AA, uncertainty=StdDevUncertainty(wave))
    regions = (np.arange(4100, 8100, 40)[:, None] + [0, 1]) * u.AA
    tracemalloc.start()
    segments = am.make_segments(data, regions) + [am.Segment(data, each) for each in regions[:10]]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(segments) == 110
    assert peak < 5 * wave.nbytes


def test_priors_are_shared_only_where_they_are_the_same():
    default = am.Segment(spectrum(), REGION)
    assert am.Segment.from_arrays(WAVE, 7 + np.sin(WAVE), 0.1).terms is default.terms
    with pytest.raises(ValueError, match="read-only"):
        default.terms[0].precision[0, 0] = 2

    for options in (
        {"continuum": am.Legendre(weights=[1, 1, 1, 1, 2])},
        {"continuum": am.Legendre(prior=am.ScaledPrior([0.1, 0.2, 0.3]))},
        {"continuum": am.Legendre(prior=am.ScaledPrior(decays=0.5))},
        {"continuum": am.Legendre(mean=Const1D(5))},
        {"continuum": am.Legendre([4, 3, 2, 1, 0])},
        {"foreground": am.Legendre(0)},
    ):
        ours, last = default.replace(**options).terms[-1], default.terms[-1]
        assert (ours.log_weight, ours.mean.tolist()) != (last.log_weight, last.mean.tolist())
