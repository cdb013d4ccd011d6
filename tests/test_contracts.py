"""What every line, basis, prior and LSF must do, be it the package's or a user's."""

import copy
import importlib
import inspect
import pkgutil

import astropy.units as u
import numpy as np
import pytest
from astropy.nddata import StdDevUncertainty
from specutils import Spectrum

import astro_amlc as am
from astro_amlc._utils import declared
from astro_amlc.core.voigt import C_KMS
from astro_amlc.fitting.interlopers.lines import Veil
from astro_amlc.io.script.literals import CodeWriter
from astro_amlc.io.script.model_code import write_model
from astro_amlc.io.script.segment_code import write_segment
from astro_amlc.lines.base import LineModel
from astro_amlc.lines.parameter import LineParameter
from astro_amlc.observation.continuum.bases import Basis, BoundBasis
from astro_amlc.observation.continuum.priors import Candidate, Prior
from astro_amlc.observation.lsf.base import LSF, Band, ModelGrid
from astro_amlc.observation.options import OPTIONS, Option
from astro_amlc.survey.fingerprint import fingerprint, fingerprints

KMS = u.km / u.s
X = np.linspace(5588, 5598, 90)
V = np.linspace(-60, 60, 31)
FLUX = np.random.default_rng(0).normal(10 * am.VoigtLine("Mg II", z=1.0, b=25)(X), 0.2)
SPECTRUM = Spectrum(FLUX * u.Jy, X * u.AA, uncertainty=StdDevUncertainty(np.full(X.size, 0.2)))


@am.register
class PeakedLine(LineModel):
    center = LineParameter(unit=u.AA)
    width = LineParameter(unit=u.AA, bounds=(1e-3, None))
    depth = LineParameter(bounds=(0.0, None))

    def __init__(self, center, width, depth, power=1, **kwargs):
        self.power = power
        super().__init__({"center": center, "width": width, "depth": depth}, **kwargs)

    def evaluate(self, x, center, width, depth):
        center, width, depth = self._floats(center, width, depth)
        return np.exp(-depth / (1 + ((self._wavelength(x) - center) / width) ** 2) ** self.power)


@am.register
class Waves(Basis):
    def __init__(self, top, *, prior=None, weights=None, mean=None):
        self.top = top
        super().__init__(1, prior, weights, mean)

    def bind(self, pixels, layout):
        k = np.arange(self.top + 1)
        candidate = Candidate("waves", k, 1.0 * (k == 0), 1.0 * (k > 0))
        return BoundBasis(lambda x: np.cos(np.outer(k, x - X[0]) / 3), k.size, [candidate])


@am.register
class NearlyFlat(am.ScaledPrior):
    def __init__(self, percent):
        self.percent = percent
        super().__init__(percent / 100)


@am.register
class TopHatLSF(LSF):
    def __init__(self, width):
        self.width = width

    def bind(self, pixels, layout, name):
        bound = copy.copy(self)
        bound.centers = pixels.wavelength
        return bound

    def model_grid(self, step):
        offsets = np.linspace(-0.5, 0.5, 5) * self.width.to_value(KMS)
        grid = np.outer(self.centers, 1 + offsets / C_KMS).ravel()
        band = Band(np.arange(0, grid.size, 5), np.full((self.centers.size, 5), 0.2), grid.size)
        return ModelGrid(grid, band, offsets[1] - offsets[0], False)


def star(change):
    return Spectrum((1 + 0.01 * change * np.sin(X)) * u.Jy, X * u.AA)


# Each class, with a function that makes a different one for each whole number from 1.
SAMPLES = {
    am.VoigtLine: lambda n: am.VoigtLine("Mg II", z=1.0, b=20, temperature=1e4 * n, name="a"),
    am.GaussianLine: lambda n: am.GaussianLine(5592.7, 0.3 * n, 0.5),
    PeakedLine: lambda n: PeakedLine(5592.7, 0.5, 0.5, power=n + 1, name="a"),
    am.Legendre: lambda n: am.Legendre([0, 2], weights=[1, n + 1]),
    am.Smooth: lambda n: am.Smooth(weights=n),
    am.KnownContinuum: lambda n: am.KnownContinuum(
        star(n / 10).with_flux_unit(u.mJy) * 10, error=[0.02, 0.01]
    ),
    am.Spline: lambda n: am.Spline([300 * n, 900] * KMS),
    am.Templates: lambda n: am.Templates(star(n), orders=[0, 1]),
    am.LinearBasis: lambda n: am.LinearBasis(np.vander(X - 5593, n + 1)),
    Waves: lambda n: Waves(n + 1, prior=am.FlatPrior()),
    am.ScaledPrior: lambda n: am.ScaledPrior(decays=[0.2 * n, 0.5]),
    am.NormalPrior: lambda n: am.NormalPrior([10, 0, 0] * u.Jy, n * np.eye(3)),
    am.FlatPrior: lambda n: am.FlatPrior(20 * n),
    NearlyFlat: lambda n: NearlyFlat(5 * n),
    am.GaussianLSF: lambda n: am.GaussianLSF(resolution=2e4 * n, includes_pixel=False),
    am.TabulatedLSF: lambda n: am.TabulatedLSF(V * KMS, np.exp(-((V / (9 + n)) ** 2))),
    TopHatLSF: lambda n: TopHatLSF((6 - n) * KMS),
}
ROLES = {
    LineModel: lambda line: (line, {}),
    Basis: lambda basis: (None, {"continuum": basis}),
    Prior: lambda prior: (None, {"continuum": am.Legendre(2, prior=prior)}),
    LSF: lambda lsf: (None, {"lsf": lsf}),
}
each_class = pytest.mark.parametrize("kind", SAMPLES, ids=lambda kind: kind.__name__)


def problem(item):
    """Give a model and two segments that use an object."""
    line, options = next(use(item) for base, use in ROLES.items() if isinstance(item, base))
    model = am.VoigtLine("Mg II", z=1.0, b=20) if line is None else line
    return model, am.make_segments(SPECTRUM, [(5588, 5594) * u.AA, (5594, 5598) * u.AA], **options)


def assert_same(found, expected):
    assert found.log_likelihood == expected.log_likelihood
    np.testing.assert_array_equal(found.model.parameters, expected.model.parameters)
    for ours, theirs in zip(found.segments, expected.segments, strict=True):
        np.testing.assert_allclose(ours.flux_model, theirs.flux_model, rtol=1e-10)
    first, second = (each.segment for each in found.segments)
    assert first.lsf is second.lsf


def run_as_code(model, segments, data=None):
    writer = CodeWriter()
    calls = [write_segment(each, writer, data) for each in segments]
    last = f"result = am.fit({write_model(model, writer, 'line')}, [{''.join(calls)}])"
    assert not writer.missing and not writer.classes
    names = {"am": am, "spectrum": SPECTRUM}
    exec("\n".join([*writer.imports, *writer.definitions, last]), names)
    return names["result"]


def descendants(kind):
    return {each for child in kind.__subclasses__() for each in (child, *descendants(child))}


def test_every_class_of_the_package_has_a_sample_and_a_public_name():
    for package in (am.lines, am.observation):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
    ours = [k for base in ROLES for k in descendants(base) if k.__module__.startswith("astro_amlc")]
    # No user's model holds a veil: it is saved with a fit's interlopers.
    ours = [kind for kind in ours if kind is not Veil]
    assert len(ours) >= 11
    for kind in ours:
        assert inspect.isabstract(kind) or (kind in SAMPLES and getattr(am, kind.__name__) is kind)


@each_class
def test_it_fits_and_is_rebuilt_saved_and_written_with_the_same_numbers(kind, tmp_path):
    item = SAMPLES[kind](1)
    result = am.fit(*problem(item))
    assert result.converged and sum(each.chi2 for each in result.segments) < 1.5 * X.size
    assert_same(am.fit(*problem(kind(**declared.arguments_of(item)))), result)
    result.write(tmp_path / "fit.asdf")
    assert_same(am.FitResult.read(tmp_path / "fit.asdf"), result)
    assert_same(run_as_code(*problem(item)), result)
    assert_same(run_as_code(*problem(item), "spectrum"), result)


@pytest.mark.parametrize("kind", [am.GaussianLSF, am.TabulatedLSF])
def test_a_fitted_width_stays_shared_when_saved_and_written(kind, tmp_path):
    held = SAMPLES[kind](1)
    lsf = kind(**declared.arguments_of(held), width_error=0.05)
    assert "width_error" not in declared.arguments_of(held) and fingerprint(lsf) != fingerprint(
        held
    )
    result = am.fit(*problem(lsf))
    result.write(tmp_path / "fit.asdf")
    for each in am.FitResult.read(tmp_path / "fit.asdf"), run_as_code(*problem(lsf)):
        assert_same(each, result)
        assert each.parameter_names == ["z", "b", "logN", "segment0.lsf_scale"]
        assert each.segments[1].lsf_scale_std == result.segments[0].lsf_scale_std > 0


@each_class
def test_its_fingerprint_follows_its_arguments_alone(kind):
    item = SAMPLES[kind](1)
    before = fingerprint(item)
    am.fit(*problem(item))
    assert fingerprint(item) == before == fingerprint(SAMPLES[kind](1))
    assert fingerprint(copy.deepcopy(item)) == before != fingerprint(SAMPLES[kind](2))


def test_a_fingerprint_does_not_depend_on_the_packages_modules(monkeypatch):
    def everything():
        return fingerprint([*(make(1) for make in SAMPLES.values()), am.GaussianLSF.from_spectrum])

    before = everything()
    for moved in (am.VoigtLine, am.Legendre, am.ScaledPrior, am.GaussianLSF, LineModel, LSF):
        monkeypatch.setattr(moved, "__module__", "astro_amlc.elsewhere")
    assert everything() == before


def test_a_fingerprint_tells_what_is_shared():
    a, b, c = (am.GaussianLSF(9 * KMS) for _ in range(3))
    assert fingerprint([a, a]) == fingerprint([c, c]) != fingerprint([a, b])
    assert fingerprints({"x": a, "y": a})["y"] != fingerprints({"x": a, "y": b})["y"]


def test_a_fingerprint_does_not_depend_on_the_numbers_of_unnamed_clouds():
    def settings(chosen):
        first, second = (am.cloud({"Mg II": 13, "Mg I": 11}, z=1.0) for _ in range(2))
        model = first * second
        return fingerprints({"model": model, "priors": {f"{model[chosen].name}.b": 1}})

    found = [settings(0) for _ in range(6)]  # past cloud9, where the order of the names turns
    assert all(each == found[0] for each in found)
    assert settings(2)["priors"] != found[0]["priors"]


def test_a_survey_of_an_unnamed_cloud_resumes(tmp_path):
    for _ in range(2):
        model = am.cloud({"Mg II": 13, "Mg I": 11}, z=1.0, b=20)
        table = am.fit_many(model, [SPECTRUM], output=tmp_path, workers=1, progress=False)
    assert table["error"][0] == "" and len(list(tmp_path.glob("rows-*"))) == 1


def test_the_table_has_every_option_of_a_segment():
    assert list(OPTIONS) == list(inspect.signature(am.Segment).parameters)[2:]


def test_segments_that_share_a_shift_do_so_when_saved_written_and_fingerprinted(tmp_path):
    def segments(*shifts):
        limits = [(5588, 5592.7), (5592.71, 5598)] * u.AA
        pairs = zip(limits, shifts, strict=True)
        return [am.Segment(SPECTRUM, region, velocity_shift=shift) for region, shift in pairs]

    shift, held = am.FreeShift(), am.VoigtLine("Mg II", z=1.0 - 2 * 5 / C_KMS, fixed={"z": True})
    result = am.fit(held, segments(shift, shift))
    # One shift of every segment is a change of redshift.
    free = am.fit(am.VoigtLine("Mg II", z=1.0), segments(0, 0))
    expected = C_KMS * ((1 + free.model.z.value) / (1 + held.z.value) - 1)
    result.write(tmp_path / "fit.asdf")
    saved, written = (
        am.FitResult.read(tmp_path / "fit.asdf"),
        run_as_code(held, segments(*[shift] * 2)),
    )
    for each in (result, saved, written):
        assert_same(each, result)
        first, second = each.segments
        assert first.segment.velocity_shift is second.segment.velocity_shift
        assert first.velocity_shift == second.velocity_shift
        assert first.velocity_shift.value == pytest.approx(expected, abs=0.01)
    assert fingerprint([shift, shift]) != fingerprint([shift, am.FreeShift()])


def test_a_new_option_needs_only_its_row_and_keeps_a_shared_object_shared(tmp_path, monkeypatch):
    @am.register
    class Offset:
        shared_as = "offset"

    def with_offset(self, *arguments, offset=None, **options):
        self.offset = offset
        original(self, *arguments, **options)

    model, segments = problem(am.Legendre(1))
    am.fit(model, segments).write(tmp_path / "older.asdf")
    original, shared = am.Segment.__init__, Offset()
    monkeypatch.setattr(am.Segment, "__init__", with_offset)
    monkeypatch.setitem(OPTIONS, "offset", Option(in_older_files="none"))
    assert am.FitResult.read(tmp_path / "older.asdf").segments[0].segment.offset == "none"

    limits = [(5588, 5593), (5593.1, 5595), (5595.1, 5598)] * u.AA
    offsets = shared, Offset(), shared
    segments = [am.Segment(SPECTRUM, r, offset=o) for r, o in zip(limits, offsets, strict=True)]
    am.fit(model, segments).write(tmp_path / "fit.asdf")
    a, b, c = (each.segment.offset for each in am.FitResult.read(tmp_path / "fit.asdf").segments)
    assert a is c is not b and type(b) is Offset
    writer = CodeWriter()
    code = "".join(write_segment(each, writer, "data") for each in segments)
    assert (code.count("offset=offset_0"), code.count("offset=offset_1")) == (2, 1)
    assert writer.classes == {"Offset"}


@pytest.mark.parametrize("kind", [PeakedLine, Waves, NearlyFlat, TopHatLSF])
def test_a_file_names_the_class_that_must_be_registered(kind, tmp_path, monkeypatch):
    am.fit(*problem(SAMPLES[kind](1))).write(tmp_path / "fit.asdf")
    monkeypatch.delitem(declared._CLASSES, f"custom:{kind.__name__}")
    with pytest.raises(am.AmlcError, match=f"'{kind.__name__}', which is not registered") as caught:
        am.FitResult.read(tmp_path / "fit.asdf")
    assert "corrupted" not in str(caught.value)
    am.register(kind)
    assert am.FitResult.read(tmp_path / "fit.asdf").converged


class Doubling(am.ScaledPrior):
    def __init__(self, scale):
        self.scale = 2 * scale
        super().__init__(self.scale)


class Forgetful(am.ScaledPrior):
    def __init__(self, scale):
        super().__init__(scale)


class PassingOn(am.ScaledPrior):
    def __init__(self, *arguments):
        super().__init__(*arguments)


@pytest.mark.parametrize("kind", [Doubling, Forgetful, PassingOn])
def test_a_class_that_its_attributes_do_not_rebuild_is_refused(kind, tmp_path):
    model, segments = problem(am.register(kind)(0.1))
    with pytest.raises(am.AmlcError, match=f"{kind.__name__} cannot be rebuilt"):
        am.fit(model, segments).write(tmp_path / "fit.asdf")
    with pytest.raises(am.AmlcError, match=f"{kind.__name__} cannot be rebuilt"):
        run_as_code(model, segments)


def test_a_name_is_given_to_one_class():
    with pytest.raises(am.AmlcError, match="already the name"):
        am.register(Doubling, "Waves")
    with pytest.raises(am.AmlcError, match="takes a class"):
        am.register(Waves(1))
    assert declared.stored_name(am.register(am.Legendre, "mine")()) == "legendre"


def test_templates_too_long_for_a_script_are_left_to_the_user():
    x = np.linspace(5000, 6000, 300_000)
    writer = CodeWriter()
    writer.value(am.Templates({"wavelength": x, "flux": np.ones(x.size) * u.Jy}), "it")
    assert writer.missing == {"your_object_0": "the Templates in it"}
