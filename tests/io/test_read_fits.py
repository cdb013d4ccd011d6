"""FITS files made here, and real files against values read independently."""

import csv

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose
from real_cases import CASES, load_case

from astro_amlc import AmlcError, AmlcWarning
from astro_amlc.io import read_spectrum

LINEAR = {"CTYPE1": "AWAV", "CRVAL1": 5000.0, "CRPIX1": 2.0, "CDELT1": 0.5}


def image(folder, cards, *extensions):
    header = fits.Header({key: value for key, value in cards.items() if value is not None})
    fits.HDUList([fits.PrimaryHDU(np.arange(3.0), header), *extensions]).writeto(folder / "image")
    return folder / "image"


def table(folder, columns, **cards):
    hdus = [fits.PrimaryHDU(header=fits.Header(cards)), fits.table_to_hdu(Table(columns))]
    fits.HDUList(hdus).writeto(folder / "table")
    return folder / "table"


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        ({}, [4999.5, 5000, 5000.5]),
        ({"CD1_1": -0.25}, [5000.25, 5000, 4999.75]),
        ({"PC1_1": 2.0}, [4999, 5000, 5001]),
        ({"CUNIT1": "nm"}, [49995, 50000, 50005]),
        ({"DC-FLAG": 1, "CRVAL1": 3.5}, [1e3, 10**3.5, 1e4]),
    ],
)
def test_image_wavelengths(tmp_path, cards, expected):
    spectrum = read_spectrum(image(tmp_path, LINEAR | cards))
    assert_allclose(spectrum.spectral_axis.to_value(u.AA), expected)
    assert spectrum.meta["medium"] == "air"


def test_an_image_of_unknown_medium_warns(tmp_path):
    path = image(tmp_path, LINEAR | {"CTYPE1": "LINEAR", "BUNIT": "erg/cm2/s/A"})
    with pytest.warns(AmlcWarning, match="air or vacuum"):
        read_spectrum(path)
    assert read_spectrum(path, medium="air").unit == u.erg / u.cm**2 / u.s / u.AA


@pytest.mark.parametrize(
    "cards",
    [{"CTYPE1": "WAVE-LOG"}, {"DC-FLAG": 2}, {"DC-FLAG": 1}, {"CDELT1": None}, {"CRPIX1": None}],
)
def test_other_wavelength_solutions_are_refused(tmp_path, cards):
    with pytest.raises(AmlcError, match=next(iter(cards))):
        read_spectrum(image(tmp_path, LINEAR | cards))


def test_an_error_extension_is_not_dropped(tmp_path):
    with pytest.raises(AmlcError, match="not known"):
        read_spectrum(image(tmp_path, LINEAR, fits.ImageHDU(np.ones(3), name="ERR")))


def test_a_truncated_file_is_refused(tmp_path):
    path = image(tmp_path, LINEAR)
    path.write_bytes(path.read_bytes()[:2890])
    with pytest.raises(AmlcError, match="cut short"):
        read_spectrum(path)


def test_sdss_mask_is_from_ivar_alone(tmp_path):
    columns = {"flux": [1.0, 2, 3], "loglam": [3.0, 3.5, 4], "ivar": [4.0, 0, 16]}
    path = table(tmp_path, columns | {"and_mask": [1, 0, 0]}, BUNIT="1E-17 erg/cm^2/s/Ang")
    spectrum = read_spectrum(path)
    assert spectrum.mask.tolist() == [False, True, False]
    assert_allclose(spectrum.uncertainty.array[[0, 2]], [0.5, 0.25])
    assert spectrum.unit == u.Unit("1e-17 erg / (s cm2 Angstrom)")


def test_stis_orders_are_kept_apart(tmp_path):
    columns = {
        "SPORDER": [90, 91],
        "NELEM": [3, 2],
        "WAVELENGTH": [[2002.0, 2003, 2004], [2001.0, 2002, 0]] * u.AA,
        "FLUX": [[1.0, 2, 3], [4.0, 5, 0]],
        "ERROR": np.ones((2, 3)),
        "DQ": [[0, 0, 0], [0, 64, 0]],
    }
    path = table(tmp_path, columns)
    spectrum = read_spectrum(path, order=91)
    assert (spectrum.flux.value.tolist(), spectrum.mask.tolist()) == ([4, 5], [False, True])
    for order in (None, 7):
        with pytest.raises(AmlcError, match=r"order=: 90 \(2002-2004 Å\), 91"):
            read_spectrum(path, order=order)


def test_real_files_are_read_rightly_or_refused(data_dir):
    with open(data_dir / "formats" / "formats.tsv") as file:
        answers = list(csv.DictReader(file, delimiter="\t"))
    read = set()
    for answer in answers:
        try:
            spectrum = read_spectrum(data_dir / "formats" / answer["file"], medium="vacuum")
        except AmlcError:
            continue
        read.add(answer["file"])
        assert spectrum.flux.size == int(answer["n_pixels"])
        ends = [float(answer["first_wave_A"]), float(answer["last_wave_A"])]
        assert_allclose(spectrum.spectral_axis.to_value(u.AA)[[0, -1]], ends, atol=1e-4, rtol=0)
        # This file's errors, which decide its good pixels, are in another file.
        if answer["file"] == "PH957_f.fits":
            continue
        good = ~spectrum.mask
        assert spectrum.mask.sum() == int(answer["n_bad"])
        assert_allclose(
            np.median(spectrum.flux.value[good]), float(answer["median_flux_good"]), rtol=1e-5
        )
        if answer["median_sigma_good"]:
            sigma = np.median(spectrum.uncertainty.array[good])
            assert_allclose(sigma, float(answer["median_sigma_good"]), rtol=1e-5)
    assert read >= {"sdss_spec_lite.fits", "UVES.fits", "1313_UVB_1d.spec", "q0002m422_head.txt"}


@pytest.mark.parametrize("name", CASES)
def test_each_real_case_is_read_in_its_medium(data_dir, name):
    _, segments, case = load_case(data_dir, name)
    path = data_dir / "cases" / name / case["spectrum"]
    spectrum = read_spectrum(path, order=case["windows"][0].get("data"))
    assert spectrum.meta["medium"] == case["medium"]
    assert len(segments) == len(case["windows"])
