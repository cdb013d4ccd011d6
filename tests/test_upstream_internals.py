"""What we rely on that other packages do not promise, and where.

A failure here after an upgrade names the module of ours that must follow the change.
"""

import argparse
import concurrent.futures
import inspect
from collections import defaultdict
from copy import deepcopy

import astropy.units as u
import ipywidgets
import numba
import numpy as np
import pytest
from astropy.modeling import Parameter, models
from astropy.modeling.fitting import Covariance, StandardDeviations
from scipy import stats

import astro_amlc as am
from astro_amlc.core.kernels import allocation, linalg, simd
from astro_amlc.core.kernels.compilers import IS_REWIRED
from astro_amlc.widgets.canvas import PanelCanvas


def test_numba_keeps_a_stamp_that_we_can_replace():
    """core/kernels/disk_cache.py. Otherwise the cache misses edits in other files."""
    assert linalg.invert_gram(np.eye(2), np.zeros((2, 2)), np.zeros((2, 2)), 2)[0]
    cache = linalg.invert_gram._cache
    assert linalg.invert_gram.stats.cache_path == cache.cache_path
    assert isinstance(cache._cache_file._source_stamp, str)
    theirs = inspect.getsource(type(cache._cache_file).__base__)
    assert all(f"self.{name}" in theirs for name in ("_source_stamp", "_load_data", "_save_data"))


def test_numba_builds_our_vectors_and_tells_what_it_compiles():
    """core/kernels/simd.py uses numba.core.cgutils, and compiled.py an event's dispatcher."""

    @numba.njit
    def doubled(values):
        return (simd.load(values, 0, 3) * 2.0)[3]

    with numba.core.event.install_recorder("numba:compile") as recorder:
        assert doubled(np.arange(4.0)) == 4
    assert recorder.buffer[0][1].data["dispatcher"].py_func is doubled.py_func


@pytest.mark.skipif(not IS_REWIRED, reason="this release of numba compiles in its own way")
def test_numba_links_a_part_that_has_no_machine_code_of_its_own():
    """core/kernels/parts.py overrides a library's methods, and allocation.py calls a helper."""

    @simd.inner
    def part(n):
        return allocation.zeros((2, n))

    assert numba.njit(lambda n: part(n))(3).tolist() == [[0.0] * 3] * 2
    (compiled,) = part.overloads.values()
    assert not list(compiled.library.get_defined_functions())
    assert "_optimize_final_module()" in inspect.getsource(numba.core.codegen.CPUCodeLibrary)


def test_astropy_keeps_a_model_in_the_tables_that_we_copy():
    """lines/copying.py. A table that is renamed goes through deepcopy, which is only slower."""
    model = models.Gaussian1D() * models.Const1D()
    assert model.parameters.size == len(model.fixed) == 4
    state = vars(model)
    assert type(state["_param_metrics"]) is defaultdict
    for row in state["_param_metrics"].values():
        assert all(isinstance(each, int | tuple | slice) for each in row.values())
    for table in state["_param_map"], state["_param_map_inverse"]:
        assert all(isinstance(each, str | tuple) for each in table.values())
    for kind in type(model), Parameter:
        assert not any(hasattr(kind, name) for name in ("__slots__", "__setstate__")), kind

    # We empty this cache in a copy, unless the model has stopped refilling it.
    single = models.Const1D(fixed={"amplitude": True})
    assert vars(single).get("_sync_constraints", True) and "_constraints_cache" in vars(single)
    single._constraints_cache = {}
    assert single.fixed == {"amplitude": True}
    single.sync_constraints = False
    assert vars(single)["_sync_constraints"] is False


def test_astropy_keeps_a_compound_models_settings_under_these_names():
    """lines/model_state.py names them, and clears `_cov_matrix`."""
    model = models.Const1D() * models.Const1D()
    model.name, model.meta, model.eqcons, model.bounding_box = "a", {"b": 1}, [len], (0, 1)
    model.cov_matrix = Covariance(np.eye(2), model.param_names)
    model.stds = StandardDeviations(np.eye(2), model.param_names)
    stored = [vars(model)[name] for name in ("_name", "_meta", "_eqcons", "_cov_matrix", "_stds")]
    assert stored == ["a", {"b": 1}, [len], model.cov_matrix, model.stds]
    assert vars(model)["_user_bounding_box"] is not None
    model._cov_matrix = None
    assert model.cov_matrix is None


def test_astropy_changes_a_parameters_unit_only_where_we_intercept_it():
    """lines/parameter.py overrides `_unit` and `_set_unit`. Otherwise m/s would act as km/s."""
    assert list(inspect.signature(Parameter._set_unit).parameters) == ["self", "unit", "force"]
    assert vars(Parameter(unit=u.m))["_unit"] == u.m
    product = deepcopy(am.VoigtLine("Mg II", z=1.0) * am.VoigtLine("Mg II", z=1.0))
    product.b_0 = 3000 * u.m / u.s
    product[1].b = 4000 * u.m / u.s
    assert [(b.value, b.unit) for b in (product.b_0, product.b_1)] == [
        (3, u.km / u.s),
        (4, u.km / u.s),
    ]


def test_astropy_formats_a_model_with_our_extra_arguments():
    """lines/voigt_line.py, in `__repr__` and `__str__`."""
    model = models.Const1D()
    assert "Const1D('Mg II'" in model._format_repr(args=["Mg II"])
    assert "Species: Mg II" in model._format_str(keywords=[("Species", "Mg II")])


def test_astropy_keeps_a_black_bodys_unit_apart_from_its_parameters():
    """io/saving/models.py refuses a model that would come back with other `_output_units`."""
    per_wavelength = u.erg / (u.cm**2 * u.AA * u.s * u.sr)
    assert models.BlackBody(5000 * u.K, scale=1 * per_wavelength)._output_units == per_wavelength


def test_astropy_caches_nothing_new_in_a_model_that_is_used():
    """survey/fingerprint.py skips these. One more would stop a survey from resuming."""
    model = models.Gaussian1D()
    before = set(vars(model))
    assert model(0.0) == 1 and model.parameters.size == len(model.fixed) == len(model.bounds)
    assert set(vars(model)) - before <= {"_constraints_cache", "_parameters_", "_param_metrics"}


def test_astropy_asks_a_model_for_its_units_by_this_name():
    """lines/base.py defines the method, so that Astropy's fitters take data with units."""
    hook = inspect.signature(models.Gaussian1D._parameter_units_for_data_units)
    assert list(hook.parameters) == ["self", "inputs_unit", "outputs_unit"]


def test_scipy_tells_how_a_distribution_was_made():
    """survey/fingerprint.py tells priors apart by it."""
    made = stats.rv_histogram(([1, 2], [0, 1, 2]))._updated_ctor_param()
    assert made["histogram"] == ([1, 2], [0, 1, 2])
    assert stats.norm().dist._updated_ctor_param()["name"] == "norm"


def test_ipywidgets_keeps_css_classes_in_one_tuple():
    """widgets/style.py sets several at once."""
    assert tuple(ipywidgets.HTML().add_class("a")._dom_classes) == ("a",)


def test_the_canvas_has_the_hooks_that_we_use():
    """widgets/canvas.py locks `_handle_message`, and asks for whole pictures by `_force_full`."""
    (parent,) = PanelCanvas.__bases__
    assert len(inspect.signature(parent._handle_message).parameters) == 4
    assert "_force_full" in inspect.getsource(parent.get_diff_image)


def test_the_standard_library_has_the_hooks_that_we_use():
    """survey/executors.py, else it counts cores; cli/commands.py, else it suggests no command."""
    with concurrent.futures.ThreadPoolExecutor(3) as executor:
        assert executor._max_workers == 3
    hook = inspect.signature(argparse.ArgumentParser._check_value)
    assert list(hook.parameters) == ["self", "action", "value"]
