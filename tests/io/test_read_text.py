"""Text tables, as people and programs write them."""

import gzip

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from astro_amlc import AmlcError
from astro_amlc.io import read_spectrum

WAVE, FLUX, SIGMA = [4000.5, 4001.0, 4001.5], [1.5, -0.25, 2.0], [0.5, 0.25, 0.125]


def rows(*columns, separator=" "):
    table = zip(*(columns or (WAVE, FLUX, SIGMA)), strict=True)
    return "".join(separator.join(map(str, row)) + "\n" for row in table)


@pytest.fixture
def read(tmp_path):
    def read(content, **keywords):
        # The name is misleading on purpose: only the contents count.
        path = tmp_path / "spectrum.fits"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_spectrum(path, **keywords)

    return read


SAME = {
    "plain": rows(),
    "commas": rows(separator=", "),
    "semicolons": "wave;flux;err\n" + rows(separator=";"),
    "tabs": rows(separator="\t"),
    "windows": rows().replace("\n", "\r\n").encode("utf-8-sig"),
    "utf16": rows().encode("utf-16"),
    "latin1": ("# wave [Å] flux err\n" + rows()).encode("latin-1"),
    "gzip": gzip.compress(rows().encode()),
    "title": "A bright star\n\nwavelength,flux,flux_err\n" + rows(separator=",") + ",,\n",
    "numeric title": "3C 273\nwave flux err\n" + rows(),
    "remarks": "# air mass 1.2, AIRMASS\n" + rows().replace("\n", " # fine\n"),
    "fortran": rows(["4.0005D3", "4.001D+03", "4001.5"], FLUX, SIGMA),
    "continuum": rows(WAVE, FLUX, SIGMA, [1.1, 1.2, 1.3]),
    "reordered": "# sigma lambda flux\n" + rows(SIGMA, WAVE, FLUX),
    "index": ",wave,flux,error\n" + rows(range(3), WAVE, FLUX, SIGMA, separator=","),
    "ivar": "wave flux ivar\n" + rows(WAVE, FLUX, [4, 16, 64]),
    "variance": "# wave flux var\n" + rows(WAVE, FLUX, np.square(SIGMA)),
    "f_lambda": "lambda f_lambda err\n" + rows(),
}


@pytest.mark.parametrize("name", SAME)
def test_spellings_of_one_spectrum(read, name):
    spectrum = read(SAME[name])
    assert_array_equal(spectrum.spectral_axis.to_value(u.AA), WAVE)
    assert_array_equal(spectrum.flux.value, FLUX)
    assert_allclose(spectrum.uncertainty.array, SIGMA)
    assert spectrum.meta["medium"] == "vacuum"
    assert not spectrum.mask.any()


@pytest.mark.parametrize(
    "header",
    [
        "# 1: wavelength, air, unit: nm\n# 2: flux\n# 3: flux uncertainty\n",
        "wave_air_nm flux err\n",
        "# wavelength (air, nm) flux error\n",
        "# Wavelengths in nm, in air\n",
        "# medium = air\nwave flux err\nnm Jy Jy\n",
    ],
)
def test_unit_and_medium_come_from_the_header(read, header):
    spectrum = read(header + rows())
    assert spectrum.spectral_axis.unit == u.nm
    assert spectrum.meta["medium"] == "air"


def test_errors_are_converted_to_the_flux_unit(read):
    spectrum = read("wave[A] flux[Jy] err[mJy]\n" + rows())
    assert spectrum.unit == u.Jy
    assert_allclose(spectrum.uncertainty.array, np.array(SIGMA) / 1000)
    spectrum = read("wave[A] flux[Jy] var[mJy2]\n" + rows())
    assert_allclose(spectrum.uncertainty.array, np.sqrt(SIGMA) / 1000)


def test_bad_pixels_are_masked(read):
    spectrum = read(
        "wave,flux,err,dq\n4000,1,1,0\n4001,,1,0\n4002,1,0,0\n4003,1,-1,0\n4004,1,1,8\n"
    )
    assert spectrum.mask.tolist() == [False, True, True, True, True]


def test_keywords_fill_in_and_defaults_are_recorded(read):
    assert read(rows()).meta["assumed"] == ["medium", "wavelength_unit", "flux_unit"]
    assert read(rows(WAVE, FLUX)).uncertainty is None
    spectrum = read(
        rows(FLUX, SIGMA, WAVE),
        columns=["flux", None, "wavelength"],
        medium="air",
        wavelength_unit=u.nm,
        flux_unit="Jy",
        sigma=20 * u.mJy,
    )
    assert_array_equal(spectrum.spectral_axis.to_value(u.nm), WAVE)
    assert_allclose(spectrum.uncertainty.array, 0.02)
    assert (spectrum.meta["medium"], spectrum.meta["assumed"]) == ("air", [])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no table"),
        (b"\x89PNG\0\0", "neither FITS nor"),
        (gzip.compress(rows().encode())[:-9], "damaged"),
        (rows(separator=",").replace(".", ","), "line 1"),
        (rows() + "4002 1\n", "line 4 has 2 columns"),
        (rows() + "4002 1 x\n", "line 4"),
        ("# a remark\nabout 4000 1 1\n" + rows(), "line 2"),
        ("wave,flux,err\n#VALUE!,1,1\n" + rows(separator=","), "line 2"),
        ("nan 1 1\n" + rows(), "pixel 1 has no"),
        (rows() + rows(), "turn back at pixel 4"),
        (rows([400.1, 400.2, 400.3], FLUX, SIGMA), "wavelength_unit="),
        (rows(WAVE, FLUX, SIGMA, [0, 1, 0]), "may be a mask"),
        (rows(WAVE, FLUX, SIGMA, FLUX, FLUX), "columns="),
        (rows(range(3), WAVE, FLUX), "counts rows"),
        ("wave flux snr\n" + rows(), "columns="),
        ("wave flux wave_err\n" + rows(), "columns="),
        ("log_wave flux err\n" + rows(), "columns="),
        ("wave flux err good_flag\n" + rows(WAVE, FLUX, SIGMA, [1, 1, 0]), "which value"),
        ("wave flux[Jy] err[km]\n" + rows(), "does not convert"),
        ("wave[km/s] flux err\n" + rows(), "not a unit of wavelength"),
        ("# converted from air to vacuum\n" + rows(), "medium="),
        ("# VACUUM = F\n" + rows(), "medium="),
        ("# %ECSV 1.0\n" + rows(), "ECSV"),
    ],
)
def test_what_is_unclear_is_refused(read, content, message):
    with pytest.raises(AmlcError, match=message):
        read(content)


@pytest.mark.parametrize(
    "keywords",
    [{"medium": "vac"}, {"order": 3}, {"sigma": -1}, {"sigma": [1, 2]}, {"columns": ["flux"]}],
)
def test_bad_keywords_are_named(read, keywords):
    with pytest.raises(AmlcError, match=next(iter(keywords))):
        read(rows(), **keywords)
