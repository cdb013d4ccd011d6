"""What users hold survives pickle and copy, in another process too."""

import copy
import os
import pickle
import subprocess
import sys

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Const1D, Gaussian1D
from scipy import stats

import astro_amlc as am

SPECTRUM = am.example_spectrum()
LSF = am.GaussianLSF(SPECTRUM.meta["fwhm"])
REGIONS = [(5586, 5599) * u.AA, (5601, 5614) * u.AA]
COPIERS = {
    "pickle": lambda item: pickle.loads(pickle.dumps(item)),
    "deepcopy": copy.deepcopy,
    "copy": copy.copy,
}
copiers = pytest.mark.parametrize("duplicate", COPIERS.values(), ids=COPIERS)


def doublet():
    return am.VoigtLine("Mg II", z=1.0, name="blue") * am.VoigtLine("Mg II", z=1.0004, name="red")


@pytest.fixture(scope="module")
def result():
    """A fit with a tie, a prior, a stock factor, a mean model and parameters of its segments."""
    dip = Gaussian1D(0.01, 5610, 1, fixed={"mean": True, "stddev": True})
    model = doublet() * (Const1D(1, fixed={"amplitude": True}) - dip)
    model["red"].b.tied = am.Tie("blue", "b", scale=0.65)
    bump = Gaussian1D(0.1, 5590, 1, fixed={"mean": True, "stddev": True})
    lsf = am.GaussianLSF(SPECTRUM.meta["fwhm"], width_error=0.1)
    segments = [
        am.Segment(SPECTRUM, REGIONS[0], lsf=lsf, continuum=am.Legendre([1, 2], mean=bump)),
        am.Segment(SPECTRUM, REGIONS[1], lsf=lsf, velocity_shift="fit", noise_scale="fit"),
    ]
    return am.fit(model, segments, priors={"blue.b": stats.norm(15, 2)})


def sample(result):
    with pytest.warns(am.AmlcWarning, match="stopped short"):
        return result.sample(rng=1, progress=False, max_steps=20)


def uses(result):
    width = result.equivalent_width("Mg II 2796", method="pixels")
    return [repr(result), str(result.table), str(result.total_logN("Mg II")), str(width)]


@copiers
def test_a_result_is_as_before(result, duplicate, tmp_path):
    twin = duplicate(result)
    assert uses(twin) == uses(result)
    assert np.array_equal(twin.model.parameters, result.model.parameters)
    assert twin.segments[0].continuum_mean.amplitude == result.segments[0].continuum_mean.amplitude
    assert not twin.solution.values.flags.writeable
    twin.write(tmp_path / "fit.asdf")
    assert repr(am.FitResult.read(tmp_path / "fit.asdf")) == repr(result)


@pytest.mark.slow
def test_another_process_compares_samples_and_plots_it(result):
    code = """if True:
        import pickle, sys, warnings
        warnings.simplefilter("ignore")
        result = pickle.load(sys.stdin.buffer)
        posterior = result.sample(rng=1, progress=False, max_steps=20)
        pickle.dump((result.compare(), posterior, len(result.plot().axes)), sys.stdout.buffer)
    """
    run = subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps(result), capture_output=True, check=True
    )
    table, posterior, n_axes = pickle.loads(run.stdout)
    np.testing.assert_allclose(table["logN_0"], result.compare()["logN_0"], rtol=1e-9)
    assert repr(posterior) == repr(sample(result))
    assert n_axes == len(result.plot().axes)


def test_nothing_in_a_result_is_kept_under_an_id(result):
    """Such a key means nothing in a copy. Key by the object, or by its position."""
    numbers, objects = set(), {}

    class Spy(pickle.Pickler):
        def persistent_id(self, item):
            numbers.add(item) if type(item) is int else objects.setdefault(id(item), item)

    uses(result)
    with open(os.devnull, "wb") as nowhere:
        Spy(nowhere).dump([vars(result), vars(sample(result))])
    assert len(objects) > 1000
    assert not numbers & objects.keys()


@copiers
def test_the_parts_of_a_result(result, duplicate):
    fitted = result.segments[1]
    twin = duplicate(fitted)
    assert np.array_equal(twin.draw_continua(2, rng=1), fitted.draw_continua(2, rng=1))
    assert twin.velocity_shift == fitted.velocity_shift
    total = result.total_logN("Mg II")
    assert duplicate(total) == total
    assert str(duplicate(total)) == str(total)


def test_a_segments_result_with_a_table_of_fitted_width():
    offsets = np.linspace(-20, 20, 41)
    lsf = am.TabulatedLSF(offsets * u.km / u.s, np.exp(-0.5 * (offsets / 5) ** 2), width_error=0.1)
    (fitted,) = am.fit(doublet(), SPECTRUM, lsf=lsf).segments
    assert np.array_equal(COPIERS["pickle"](fitted).flux_model, fitted.flux_model)


@copiers
def test_segments_stay_tied_together(duplicate):
    model = doublet()
    model.z_0.fixed = True
    segments = am.make_segments(SPECTRUM, REGIONS, lsf=LSF, velocity_shift=am.FreeShift())
    assert repr(am.fit(model, duplicate(segments))) == repr(am.fit(model, segments))


@copiers
def test_a_fitter_with_functions_in_its_result(duplicate):
    model = doublet()
    model.b_1.tied = lambda model: 0.65 * model.b_0.value
    flat = am.LinearBasis(lambda x: np.vander(np.asarray(x) / 14 - 400, 3))
    fitter = am.MarginalizedFitter(lsf=LSF, continuum=flat)
    best = fitter(model, SPECTRUM)
    twin = duplicate(fitter)
    assert uses(twin.result) == uses(fitter.result)
    assert np.array_equal(twin(model, SPECTRUM).parameters, best.parameters)


def test_a_search():
    found = am.find_components("Mg II", SPECTRUM, z=1.0, lsf=LSF, max_components=3, progress=False)
    twin = COPIERS["pickle"](found)
    assert uses(twin) == uses(found)
    assert str(twin.search.table) == str(found.search.table)
