"""Whatever the bytes, the readers give spectra or AmlcError, and touch nothing but the file."""

import gzip
import io
import random
import socket
import warnings

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st

from astro_amlc import AmlcError, AmlcWarning
from astro_amlc.io import local_file, read_spectra

WAVE = 5000 + np.arange(20.0)
TABLE = Table({"wave": WAVE, "flux": np.sin(WAVE), "err": WAVE / 1e4}, units={"wave": "nm"})
AXIS = {"CTYPE1": "WAVE-LOG", "CRVAL1": 5000.0, "CRPIX1": 1.0, "CDELT1": 0.5, "BUNIT": "Jy"}
MULTISPEC = {
    "WAT1_001": "wtype=multispec units=angstroms",
    "WAT2_001": 'wtype=multispec spec1 = "1 1 2 0 0 20 0 1 2 1 0 2 2 1 20 5000 9" spe',
    "WAT2_002": 'c2 = "2 2 0 6000 1 20 0 1 2"',
}
WORDS = [
    *b"nan inf -1 0 1e999 99999999999 1D3 , ; | # \" ' [ ] ( ) = - . < > T air log order".split(),
    *[b" ", b"\t", b"\n", b"\r", b"\0", b"\xff\xfe", b"\xc2\xb2", b"END     ", b"flux", b"mask"],
]


def fits_bytes(*hdus):
    stream = io.BytesIO()
    fits.HDUList(list(hdus)).writeto(stream)
    return stream.getvalue()


def written(form):
    stream = io.BytesIO() if form == "votable" else io.StringIO()
    TABLE.write(stream, format=form)
    return stream.getvalue() if form == "votable" else stream.getvalue().encode()


def samples():
    flux = fits.PrimaryHDU(WAVE, fits.Header(AXIS))
    echelle = {"SPORDER": [1, 2], "NELEM": [20, 9], "WAVELENGTH": [WAVE, WAVE + 9]}
    echelle |= {"FLUX": [WAVE] * 2, "ERROR": [WAVE] * 2, "DQ": np.zeros((2, 20), int)}
    return {
        "image": fits_bytes(flux, fits.ImageHDU(WAVE, name="ERR")),
        "table": fits_bytes(fits.PrimaryHDU(), fits.table_to_hdu(TABLE)),
        "echelle": fits_bytes(fits.PrimaryHDU(), fits.table_to_hdu(Table(echelle))),
        "multispec": fits_bytes(fits.PrimaryHDU(np.ones((2, 20)), fits.Header(MULTISPEC))),
        "gzip": gzip.compress(fits_bytes(flux), mtime=0),
        "text": b"# R = 3000\n# 1: wave, air [nm]\n# 2: flux\n# 3: ivar\n1 2 3\n3 4 5\n4 4 6\n",
        "commas": b'Title\nwave;flux [Jy];err;dq\n4000,5;"1,5";0,1;0\n4001,5;1,25;0,2;0\n',
        **{form: written(form) for form in ("ascii.csv", "ascii.ecsv", "ascii.ipac", "votable")},
    }


SAMPLES = samples()


def mutate(data, rng):
    data = bytearray(data)
    is_fits = data.startswith(b"SIMPLE")
    for _ in range(rng.choice([1, 1, 2, 5])):
        # Most of a small FITS file is padding, so aim at the rest.
        filled = np.flatnonzero(~np.isin(np.frombuffer(bytes(data), "u1"), (0, 32)))
        at = int(rng.choice(filled)) if filled.size else 0
        word, action = rng.choice(WORDS), rng.randrange(8)
        if action == 0:
            del data[at:]
        elif action < 3:
            data[at : at + 1] = rng.randbytes(1)
        elif is_fits and action < 6:
            data[at - at % 80 + 10 : at - at % 80 + 30] = word.rjust(20)
        else:
            data[at : at + (len(word) if is_fits else rng.randrange(6))] = word
    return bytes(data)


def read_or_refuse(path, data):
    """Give whether the bytes were read. Any other warning or exception fails the test."""
    path.write_bytes(data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AmlcWarning)
        try:
            spectra = read_spectra(path)
        except AmlcError:
            return False
    assert spectra
    for spectrum in spectra:
        axis = spectrum.spectral_axis.value
        assert np.all(np.isfinite(axis) & (axis > 0))
        assert abs(np.sign(np.diff(axis)).sum()) == axis.size - 1
        assert np.isfinite(spectrum.flux.value[~spectrum.mask]).all()
        if spectrum.uncertainty is not None:
            assert np.all(spectrum.uncertainty.array[~spectrum.mask] > 0)
    return True


@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_files(tmp_path, name):
    assert read_or_refuse(tmp_path / "file", SAMPLES[name])
    rng = random.Random(name)
    results = [read_or_refuse(tmp_path / "file", mutate(SAMPLES[name], rng)) for _ in range(80)]
    assert not all(results)


@settings(max_examples=200)
@given(st.binary() | st.lists(st.sampled_from([*WORDS, b"4000 1\n", b"4001 2\n"])).map(b"".join))
def test_any_bytes(tmp_path_factory, data):
    read_or_refuse(tmp_path_factory.getbasetemp() / "any_bytes", data)


@pytest.mark.parametrize("name", ["image", "table", "gzip"])
def test_a_file_cut_short_never_loses_its_errors_unnoticed(tmp_path, name):
    data = SAMPLES[name]
    end = len(data) if name == "gzip" else len(data) - 2880 + 160
    # A cut exactly between extensions leaves a valid file, which nothing can detect.
    for length in (n for n in [*range(1, end, 97), 5763] if n < end and not 3040 <= n <= 5760):
        assert not read_or_refuse(tmp_path / "file", data[:length]), length


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("image", "NAXIS1", 10**15),
        ("image", "NAXIS1", -2880),
        ("image", "NAXIS", 10**9),
        ("table", "TFIELDS", 10**9),
        ("table", "NAXIS2", 10**12),
        ("table", "PCOUNT", -5760),
    ],
)
def test_absurd_sizes_are_refused(tmp_path, name, key, value):
    data = bytearray(SAMPLES[name])
    at = data.index(f"{key:8}=".encode())
    data[at + 10 : at + 30] = f"{value:20}".encode()
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(AmlcError, match="damaged"):
        read_spectra(tmp_path / "file")


def test_unpacking_stops_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(local_file, "MAX_FILE_BYTES", 10_000)
    (tmp_path / "file").write_bytes(gzip.compress(bytes(100_000)))
    with pytest.raises(AmlcError, match="limit is 10,000"):
        read_spectra(tmp_path / "file")


def test_a_votable_cannot_state_more_than_it_holds(tmp_path):
    data = SAMPLES["votable"].replace(b"<TABLE>", b'<TABLE nrows="99999999999">')
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(AmlcError, match="more rows"):
        read_spectra(tmp_path / "file")


def test_nothing_is_downloaded(tmp_path, monkeypatch):
    attempts = []

    def refuse(*arguments, **keywords):
        attempts.append(arguments)
        raise OSError("no network")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    url = "https://spectra.invalid/a.fits"
    path = tmp_path / "file"
    with pytest.raises(AmlcError, match="only local files"):
        read_spectra(url)
    path.write_bytes(SAMPLES["image"])
    with pytest.raises(AmlcError, match="only local files"):
        read_spectra(path, error=url)
    assert not read_or_refuse(path, url.encode())
    head = SAMPLES["votable"].split(b"<DATA>")[0]
    tail = f'<DATA><BINARY><STREAM href="{url}"/></BINARY></DATA></TABLE></RESOURCE></VOTABLE>'
    path.write_bytes(head + tail.encode())
    with pytest.raises(AmlcError, match="elsewhere"):
        read_spectra(path)
    assert not attempts


def test_paths_that_are_not_files(tmp_path):
    for path in (tmp_path, tmp_path / "missing", "a\0b", "x" * 5000, 3, None):
        with pytest.raises(AmlcError, match="path"):
            read_spectra(path)
    with pytest.raises(FileNotFoundError):
        read_spectra(tmp_path / "missing")
