"""Results written as ASDF and read back."""

import io
import os
import random
import re
import sys
from pathlib import Path

import asdf
import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import BlackBody, Const1D, Polynomial1D, Tabular1D, custom_model
from astropy.nddata import Covariance, StdDevUncertainty
from make_version1_fixture import FLUX_UNIT, KMS, make_result
from scipy import sparse, stats
from scipy.sparse.linalg import aslinearoperator
from specutils import Spectrum

import astro_amlc as am
from astro_amlc.io.saving import container
from astro_amlc.io.saving.models import encode_model
from astro_amlc.io.saving.values import TreeWriter
from astro_amlc.lines.atomic import catalogue as atomic
from astro_amlc.lines.leaves import leaves

VERSION1 = Path(__file__).with_name("result_version1.asdf")
X = np.linspace(5588, 5598, 90)
BAND = sparse.diags_array([0.2, 1.0, 0.2], offsets=[-1, 0, 1], shape=(90, 90))


def line():
    return am.VoigtLine("Mg II", z=1.0, b=25, logN=13, name="mg")


def spectrum(unit=FLUX_UNIT):
    flux = np.random.default_rng(0).normal(10 * line()(X), 0.2)
    return Spectrum(flux * unit, X * u.AA, uncertainty=StdDevUncertainty(np.full(X.size, 0.2)))


@pytest.fixture(scope="module")
def rich():
    return make_result()


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    path = tmp_path_factory.mktemp("saving") / "small.asdf"
    am.fit(line(), spectrum(), lsf=am.GaussianLSF(resolution=2e4)).write(path)
    return path.read_bytes()


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "given.asdf").write_bytes(data)
        return am.FitResult.read(tmp_path / "given.asdf")

    return read


@pytest.fixture
def round_trip(tmp_path):
    def round_trip(result):
        result.write(tmp_path / "fit.asdf", overwrite=True)
        back = am.FitResult.read(tmp_path / "fit.asdf")
        assert_same(back, result)
        return back

    return round_trip


def assert_same(back, result):
    assert repr(back) == repr(result)
    assert back.flags == result.flags and back.log_likelihood == result.log_likelihood
    assert back.table.colnames == result.table.colnames
    for name in result.table.colnames:
        np.testing.assert_array_equal(back.table[name], result.table[name])
    np.testing.assert_array_equal(back.covariance, result.covariance)
    for ours, theirs in zip(back.segments, result.segments, strict=True):
        np.testing.assert_array_equal(ours.spectral_axis, theirs.spectral_axis, strict=True)
        assert str(ours.flux_model.unit) == str(theirs.flux_model.unit)
        for name in ("flux_model", "continuum", "continuum_std"):
            np.testing.assert_allclose(
                getattr(ours, name).value, getattr(theirs, name).value, 1e-10
            )


def constraints(model):
    return [(part.name, dict(part.fixed), dict(part.bounds), dict(part.tied)) for part in model]


def pixels(result):
    buffer, figure = io.BytesIO(), result.plot()
    figure.set_layout_engine("none")  # which would take twice as long as the drawing
    figure.savefig(buffer, format="rgba", dpi=40)
    return buffer.getvalue()


def test_a_result_prints_plots_measures_and_refits_as_before(rich, round_trip):
    back = round_trip(rich)
    assert back._repr_html_() == rich._repr_html_()
    assert pixels(back) == pixels(rich)
    assert back.total_logN("Mg II") == rich.total_logN("Mg II")
    assert constraints(leaves(back.model)) == constraints(leaves(rich.model))
    assert [t.name for t in back.lines[0].transitions] == ["Mg II 2796", "Mg II 2803"]
    for name, prior in rich.priors.items():
        assert back.priors[name].logpdf(13.5) == prior.logpdf(13.5)

    blue, red, *_ = segments = [each.segment for each in back.segments]
    assert blue.source is red.source and blue.continuum_mean is red.continuum_mean
    assert blue.continuum_mean.amplitude.bounds == (0, None)
    again = am.fit(back.model, segments, priors=back.priors)
    assert again.log_likelihood == pytest.approx(rich.log_likelihood, abs=1e-3)
    round_trip(back)


def test_a_result_samples_as_before(round_trip):
    result = am.fit(line(), spectrum(), priors={"b": stats.uniform(5, 50)})
    back = round_trip(result)
    first, second = (each.sample(rng=1, progress=False).draws for each in (result, back))
    np.testing.assert_allclose(first["logN"], second["logN"], rtol=1e-9)


def test_a_search_for_components_is_kept(round_trip):
    result = am.find_components("Mg II", spectrum(), z=1.0, max_components=2)
    assert round_trip(result).search.rows() == result.search.rows()


@pytest.mark.parametrize(
    "unit",
    [
        u.one,
        u.adu,
        u.Unit(1.23456789e-17 * u.erg / u.s / u.cm**2 / u.AA),
        u.def_unit("flam", FLUX_UNIT),
        u.def_unit("normalized") / u.s,
    ],
    ids=str,
)
def test_flux_units(unit, round_trip):
    continuum = am.Legendre(1, mean=Const1D(10 * unit, fixed={"amplitude": True}))
    back = round_trip(am.fit(line(), spectrum(unit), continuum=continuum))
    if "normalized" not in str(unit):
        assert back.segments[0].continuum.unit.to(unit) == 1


@pytest.mark.parametrize(
    "options",
    [
        {"lsf": am.GaussianLSF(np.linspace(0.2, 0.3, 90) * u.AA, includes_pixel=False)},
        {"lsf": am.TabulatedLSF(np.linspace(-0.4, 0.4, 7) * u.AA, [0, 1, 5, 9, 6, 2, 0])},
        {"lsf": BAND.toarray() / 1.4},
        {"covariance": 0.04 * BAND.toarray() * FLUX_UNIT**2},
        {"covariance": Covariance(0.04 * BAND.toarray())},
        {"covariance": np.full(90, 0.05), "medium": "air"},
        {"continuum": am.Legendre(1, prior=am.FlatPrior())},
        {"continuum": am.Legendre(6, prior=am.ScaledPrior(0.3, decays=[0.2, 0.5]))},
        {"continuum": am.Legendre(0, mean=Tabular1D([5500.0, 5700.0], [9.0, 11.0]))},
        {"continuum": am.Legendre(0, mean=Polynomial1D(1, (5588, 5598), fixed={"c0": True}))},
    ],
    ids=lambda options: next(iter(options)),
)
def test_segment_options(options, round_trip):
    round_trip(am.fit(line(), spectrum(), **options))


def test_spectra_with_a_velocity_axis_their_own_covariance_or_no_errors(round_trip):
    flux, rest = spectrum().flux, 5593 * u.AA
    axis = (X * u.AA).to(KMS, u.doppler_optical(rest))
    moving = Spectrum(flux, axis, rest_value=rest, velocity_convention="optical")
    round_trip(am.fit(line(), moving, noise_scale="fit"))
    correlated = Spectrum(flux, X * u.AA)
    correlated.uncertainty = Covariance(0.04 * BAND.toarray(), unit=FLUX_UNIT**2)
    round_trip(am.fit(line(), correlated))


def test_results_with_flags_or_without_lines(round_trip):
    absent = am.VoigtLine("Fe II", z=0.1)
    assert len(round_trip(am.fit(line() * absent, spectrum(), maxiter=1)).flags) > 1
    assert len(round_trip(am.fit(Const1D(1, fixed={"amplitude": True}), spectrum())).table) == 0


def test_a_products_name_and_meta(round_trip):
    model = line()
    for number in range(20):
        held = dict.fromkeys(("z", "b", "logN"), True)
        model = model * am.VoigtLine("Mg II", z=1 + 1e-5 * number, logN=9, fixed=held)
    model.name, model.meta = "all", {"regions": [[1, 2] * u.AA], "by": "me", "file": Path("a")}
    with pytest.warns(am.AmlcWarning, match=r"meta\['file'\] is not saved") as caught:
        back = round_trip(am.fit(model, spectrum()))
    assert caught[0].filename == __file__
    assert back.model.name == "all" and list(back.model.meta) == ["regions", "by"]
    assert back.model.meta["regions"][0].unit == u.AA


def test_a_shared_spectrum_is_stored_once(tmp_path):
    x = np.linspace(5000, 6000, 20000)
    flux = np.random.default_rng(0).normal(line()(x), 0.02) * u.one
    data = Spectrum(flux, x * u.AA, uncertainty=StdDevUncertainty(np.full(x.size, 0.02)))
    regions = [(5580 + 5 * i, 5584.9 + 5 * i) * u.AA for i in range(8)]
    am.fit(line(), data, regions).write(tmp_path / "fit.asdf")
    assert (tmp_path / "fit.asdf").stat().st_size < 1.1 * (3 * 8 + 1) * x.size


def test_the_bundled_table_plays_no_part_in_reading(small, read, monkeypatch):
    expected = am.VoigtLine("Mg II").transitions
    monkeypatch.setattr(atomic, "_bundled_rows", dict)
    transitions = read(small).model.transitions
    assert transitions == expected
    assert [each.name for each in transitions] == [each.name for each in expected]


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="needs /proc")
def test_the_file_is_neither_open_nor_mapped(small, read, tmp_path):
    result = read(small)
    held = [os.path.realpath(each) for each in Path("/proc/self/fd").iterdir()]
    assert "given.asdf" not in " ".join(held) + Path("/proc/self/maps").read_text()
    (tmp_path / "given.asdf").write_bytes(b"")
    assert np.isfinite(result.segments[0].flux_model).all()


def test_all_that_cannot_be_stored_is_named_at_once(tmp_path):
    @custom_model
    def Grey(x, level=1.0):
        return level + 0 * x

    class OwnPrior(am.ScaledPrior):
        pass

    twin = am.VoigtLine("Mg II", z=1.0005, logN=11, name="twin")
    twin.b.tied = lambda model: model.b_0.value
    result = am.fit(
        line() * twin * Grey(fixed={"level": True}),
        spectrum(),
        continuum=am.LinearBasis(lambda x: np.ones((x.size, 1))),
        foreground=am.Legendre(0, prior=OwnPrior()),
        lsf=aslinearoperator(BAND / 1.4),
        priors={"b_0": stats.rv_histogram(([1.0], [5.0, 50.0]))()},
    )
    path = tmp_path / "fit.asdf"
    path.write_text("old")
    with pytest.raises(am.AmlcError) as caught:
        result.write(path, overwrite=True)
    for cause in (
        "'twin': b: it is tied by a function",
        "custom model, Grey",
        "continuum: functions: it is a function",
        "foreground: prior: it is a OwnPrior",
        "LinearOperator",
        "prior on b_0",
    ):
        assert cause in str(caught.value)
    assert path.read_text() == "old" and os.listdir(tmp_path) == ["fit.asdf"]


def test_a_model_that_asdf_astropy_would_change_is_refused():
    star = BlackBody(5000 * u.K, 1e-23 * u.erg / (u.s * u.cm**2 * u.AA * u.sr))
    writer = TreeWriter({id(getattr(star, name)): 1.0 for name in star.param_names})
    encode_model(star, writer)
    assert "cannot store this BlackBody" in writer.problems[0]


def test_changes_after_the_fit_cannot_reach_the_file(tmp_path):
    basis = am.Legendre([0, 3])
    result = am.fit(line(), spectrum(), continuum=basis)
    fitted = result.model.b.value
    result.model.b, result.model.logN.fixed = 3, True
    result.write(tmp_path / "fit.asdf")
    assert am.FitResult.read(tmp_path / "fit.asdf").model.b.value == fitted
    with pytest.raises(am.AmlcError, match="overwrite=True"):
        result.write(tmp_path / "fit.asdf")
    basis.weights[0] = 0
    with pytest.raises(am.AmlcError, match="would not read back"):
        result.write(tmp_path / "other.asdf")
    assert os.listdir(tmp_path) == ["fit.asdf"]


@pytest.mark.parametrize("name", ["lines.csv", "fit.FITS"])
def test_a_result_is_not_written_under_a_tables_name(rich, tmp_path, name):
    with pytest.raises(am.AmlcError, match="write_table"):
        rich.write(tmp_path / name)
    assert not os.listdir(tmp_path)


def test_foreign_and_newer_files(small, read, tmp_path):
    with pytest.raises(am.AmlcError, match="No such file"):
        am.FitResult.read(tmp_path / "missing.asdf")
    for data, cause in [
        (b"", "empty"),
        (b"SIMPLE  = T", "not an ASDF file"),
        (asdf.dumps({"data": np.arange(3)}), "holds no fit"),
        (small.replace(b"format_version: 2", b"format_version: 3"), "version 3.*Upgrade"),
        (small.replace(b"resolution: 20000.0", b"resolution: 30000.0"), "checksum"),
    ]:
        with pytest.raises(am.AmlcError, match=cause):
            read(data)


def test_a_copy_that_asdf_has_rewritten_is_read(small, read):
    buffer = io.BytesIO()
    with asdf.open(io.BytesIO(small), mode="r") as file:
        file["notes"] = "mine"
        file.write_to(buffer, all_array_compression="zlib")
    assert_same(read(buffer.getvalue()), read(small))


@pytest.mark.parametrize(
    "entry, cause",
    [
        ("{$ref: 'other.asdf#/data'}", "another file"),
        ("!core/ndarray-1.1.0 {source: other.asdf, shape: [1], datatype: int8}", "another file"),
        ("!core/externalarray-1.0.0 {fileuri: other.fits}", "externalarray"),
        ("!!python/module:this ''", "python/module"),
        ("!<tag:astropy.org:astropy/units/equivalency-1.0.0> [{name: other}]", "equivalency"),
        ("&loop [*loop]", "endless"),
    ],
)
def test_nothing_outside_the_file_is_loaded(small, read, entry, cause, monkeypatch):
    monkeypatch.setattr(container, "_MOST_NODES", 20000)
    with pytest.raises(am.AmlcError, match=cause):
        read(small.replace(b"\nastro_amlc:\n", f"\nextra: {entry}\nastro_amlc:\n".encode()))
    assert "this" not in sys.modules


def test_a_name_in_the_file_selects_only_from_a_fixed_list(small, read):
    tree = container.unpack(small)
    del tree["checksum"]
    tree["priors"] = [{"parameter": "b", "distribution": "describe", "arguments": {}}]
    with pytest.raises(am.AmlcError, match="describe"):
        read(container.pack(tree))


def test_curves_that_no_longer_match_the_saved_fit_give_a_warning(small, read):
    tree = container.unpack(small)
    del tree["checksum"]
    tree["chi2"][0] += 1
    with pytest.warns(am.AmlcWarning, match="differs by 1 in chi-square") as caught:
        read(container.pack(tree))
    assert caught[0].filename == __file__


def test_every_truncation_is_refused(small, read):
    blocks = [match.start() for match in re.finditer(b"\xd3BLK", small)]
    for size in {*range(5, len(small), 211), *blocks, blocks[-1] + 54, len(small) - 1}:
        with pytest.raises(am.AmlcError, match="truncated"):
            read(small[:size])


def test_fuzzed_files_give_the_same_result_or_the_packages_error(small, read):
    rng, original, refused = random.Random(1), read(small), 0
    for _ in range(100):
        data = bytearray(small)
        start = rng.randrange(len(data))
        data[start : start + rng.choice([1, 1, 1, 0, 9])] = [rng.choice(b"019.e-: \n[&*\0\xff")]
        try:
            assert_same(read(bytes(data)), original)
        except am.AmlcError:
            refused += 1
    assert refused > 60
