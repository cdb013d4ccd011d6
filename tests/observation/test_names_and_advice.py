"""Names and messages speak of what the user gave."""

from pathlib import Path

import astropy.units as u
import pytest
from specutils import Spectrum

import astro_amlc as am

REGION = (5588, 5598) * u.AA
LINE = am.VoigtLine("Mg II", z=1.0)


@pytest.mark.parametrize(
    ("orders", "labels"),
    [
        ([88, 87], ["order 88", "order 87"]),
        (["87/1", "87/2"], ["order 87/1", "order 87/2"]),
        (["FUVA", "FUVB"], ["FUVA", "FUVB"]),
        ([87, 87], ["spectrum 0", "spectrum 1"]),
        ([87, None], ["spectrum 0", "spectrum 1"]),
    ],
)
def test_segments_are_named_after_distinct_orders(orders, labels):
    spectra = [am.example_spectrum(seed) for seed in (1, 2)]
    for spectrum, order in zip(spectra, orders, strict=True):
        spectrum.meta["order"] = order
    names = [segment.name for segment in am.make_segments(spectra, REGION)]
    assert names == [f"5588-5598 Å ({label})" for label in labels]


@pytest.mark.parametrize("call", [am.make_segments, lambda *given: am.fit(LINE, *given)])
def test_a_warning_points_at_the_callers_file(call):
    spectrum = am.example_spectrum()
    bare = Spectrum(flux=spectrum.flux, spectral_axis=spectrum.spectral_axis, meta=spectrum.meta)
    with pytest.warns(am.AmlcWarning, match="no uncertainty.*sigma=") as caught:
        call(bare, REGION)
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize("path", ["star.fits", Path("star.fits")])
def test_a_path_for_the_data_names_the_reader(path):
    with pytest.raises(am.AmlcError, match=r"read_spectra\('star.fits'\)"):
        am.fit(LINE, path)


def test_windows_say_what_their_arguments_are():
    with pytest.raises(am.AmlcError, match="model first"):
        am.velocity_windows(am.example_spectrum(), LINE, 200)
    with pytest.raises(am.AmlcError, match=r"VoigtLine\('Mg II'"):
        am.velocity_windows("Mg II", am.example_spectrum(), 200)
