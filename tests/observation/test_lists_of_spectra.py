"""Echelle orders, arms and exposures: a segment of each spectrum that covers a region."""

import astropy.units as u
import numpy as np
import pytest
from astropy.nddata import StdDevUncertainty
from numpy.testing import assert_allclose, assert_array_equal
from specutils import Spectrum, SpectrumCollection, SpectrumList

import astro_amlc as am

REGIONS = [(5010, 5030), (5042, 5048), (5078, 5085)] * u.AA


def order(start, noise=0.1, **meta):
    """Give 100 pixels of a grid that all orders share."""
    flux = np.random.default_rng(start).normal(5, noise, 100) * u.Jy
    axis = (start + 0.5 * np.arange(100)) * u.AA
    meta = {"resolution": start / 2, **meta}
    errors = StdDevUncertainty(np.full(100, 0.1))
    return Spectrum(flux, axis, uncertainty=errors, mask=np.zeros(100, bool), meta=meta)


ORDERS = [order(5000), order(5040), order(5084)]


@pytest.mark.parametrize("kind", [list, tuple, SpectrumList, SpectrumCollection.from_spectra])
def test_each_order_that_covers_a_region_gives_a_segment(kind):
    def lsf(spectrum):
        return am.GaussianLSF(resolution=spectrum.meta["resolution"])

    segments = am.make_segments(kind(ORDERS), REGIONS, lsf=lsf)
    # The last order has three pixels in the last region.
    expected = [(0, 0), (1, 0), (1, 1), (2, 1)]
    assert len({segment.name for segment in segments}) == len(segments)
    for segment, (region, k) in zip(segments, expected, strict=True):
        assert_array_equal(segment.y, am.Segment(ORDERS[k], REGIONS[region]).y)
        assert segment.lsf.resolution == ORDERS[k].meta["resolution"]
    assert len(am.make_segments(kind(ORDERS))) == 3


def test_names_follow_a_replaced_region():
    segment = am.make_segments(ORDERS, REGIONS)[2]
    assert segment.name == segment.replace().name == "5042-5048 Å (spectrum 1)"
    assert segment.replace(region=(5050, 5060) * u.AA).name == "5050-5060 Å (spectrum 1)"
    assert am.make_segments(ORDERS, REGIONS, name="C IV")[2].name == "C IV 2 (spectrum 1)"


def test_keywords_for_each_spectrum():
    lsfs = [am.GaussianLSF(resolution=2000), None, am.GaussianLSF(resolution=3000)]
    segments = am.make_segments(ORDERS, lsf=lsfs, covariance=[np.ones(100), None, np.eye(100) * 4])
    assert [segment.lsf for segment in segments] == lsfs
    assert_allclose([segment.pixels.sigma[0] for segment in segments], [1, 0.1, 2])
    segments = am.make_segments(ORDERS, covariance=lambda each: am.banded_covariance(each, [0.3]))
    assert {type(segment.noise).__name__ for segment in segments} == {"BandedCovariance"}
    assert am.Segment(ORDERS[0], lsf=lambda spectrum: lsfs[0]).options["lsf"] is lsfs[0]


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (ORDERS, {"regions": (6000, 6100) * u.AA}, "None of the 3.*6000.*5000-5049.5"),
        (ORDERS, {"regions": (5133, 5140) * u.AA}, "None of the 3.*Too few pixels"),
        (ORDERS, {"regions": [(5000, 5020), (5010, 5030)] * u.AA}, "count twice"),
        (ORDERS, {"lsf": [None, None]}, "list of 2, for 3"),
        (ORDERS, {"lsf": lambda spectrum: None}, "returned None"),
        (ORDERS, {"covariance": np.ones(100)}, "One covariance"),
        ([], {}, "at least one"),
        ([ORDERS[0], am.Segment(ORDERS[1])], {}, "only spectra or only segments"),
        ([ORDERS[0], Spectrum(np.ones(9) * u.Jy, np.arange(9) * u.pix)], {}, "Spectrum 1: .*pix"),
    ],
)
def test_refusals(data, options, words):
    with pytest.raises(am.AmlcError, match=words):
        am.make_segments(data, **options)


def test_only_the_same_data_count_twice():
    for data in ([ORDERS[0], ORDERS[0]], [ORDERS[0][:60], ORDERS[0][40:]]):
        with pytest.warns(am.AmlcWarning, match="count twice"):
            am.make_segments(data)
    assert len(am.make_segments([order(5000, noise=0), order(5040, noise=0)])) == 2


def test_velocity_windows_over_several_spectra():
    line = am.VoigtLine("Mg II", z=0.803)
    centers = 1.803 * np.array([2796.3543, 2803.5315])
    expected = np.outer(centers, 1 + np.array([-100, 100]) / 299792.458)
    for data in (ORDERS, SpectrumCollection.from_spectra(ORDERS)):
        assert_allclose(u.Quantity(am.velocity_windows(line, data, 100)).value, expected)
    assert len(am.velocity_windows(line, ORDERS[::2], 100)) == 1
    # Only the first transition falls on both, and air is 1.406 Å shorter there.
    mixed = am.velocity_windows(line, [order(5000, medium="air"), ORDERS[1]], 100)
    assert_allclose(u.Quantity(mixed).value, expected - [[1.406, 0], [0, 0]], atol=2e-3)
    with pytest.raises(am.AmlcError, match=r"No transition.*5000-5133\.5"):
        am.velocity_windows(am.VoigtLine("Mg II"), ORDERS, 100)


def test_windows_on_a_spectrum_with_no_good_pixel_do_not_blame_the_redshift():
    spectrum = am.example_spectrum()
    spectrum.mask = np.ones(spectrum.flux.size, dtype=bool)
    with pytest.raises(am.AmlcError, match="Every pixel is masked"):
        am.velocity_windows(am.VoigtLine("Mg II", z=1), spectrum, 200)
    with pytest.raises(am.AmlcError, match=r"model \(Mg II\) falls"):
        am.velocity_windows(am.VoigtLine("Mg II", z=3), am.example_spectrum(), 200)
