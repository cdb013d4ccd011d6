"""The settings that all rows share, checked before any is fitted."""

import inspect
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from difflib import get_close_matches
from numbers import Integral
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling.core import Model

from .._utils.errors import AmlcError
from ..fitting.interlopers.option import read_interlopers
from ..fitting.parameter_priors import ParameterPriors
from ..fitting.parameters import Parameters
from ..fitting.thorough import Thoroughness
from ..io.spectra.request import Request
from ..lines.base import absorbers
from ..lines.copying import copy_model
from ..observation import Segment
from ..observation.continuum.bases import Basis
from ..observation.options import OPTIONS, as_list, options_of_form
from ..observation.regions import parse_regions
from ..observation.several_spectra import is_function
from ..observation.windows import read_half_width
from ..results.fit import fit
from .faults import collect_warnings

# The options that may be functions of the row.
_BY_ROW = ("regions", "exclude", "priors")
_SURVEY_KEYWORDS = ("redshifts", "catalogue", "half_width", "read_options", "workers", "batch_size")
_POSITION = re.compile(r"(^|\.)(z|center)(_\d+)?$")


@dataclass(frozen=True)
class Job:
    """A model or a function that gives one, and how to read, cut and fit each spectrum."""

    model: Any
    options: dict[str, Any]
    read_options: Any
    half_width: float | None
    uses_windows: bool

    @property
    def takes_rows(self) -> bool:
        """Whether anything is a function of the catalogue's row."""
        settings = [self.model, self.read_options, *map(self.options.get, _BY_ROW)]
        return any(map(is_function, settings))

    def settings(self) -> dict[str, Any]:
        """Give what a folder compares. The model is first, since the rest may name its lines."""
        first = {"model": self.model, "read_options": self.read_options}
        return first | {"half_width": self.half_width} | dict(sorted(self.options.items()))

    def options_for(self, row: Any) -> dict[str, Any]:
        """Give the keywords of `fit` for one row."""
        # The survey counts its rows, so a row does not count its starts.
        return {"progress": False} | {
            key: value(row) if key in _BY_ROW and is_function(value) else value
            for key, value in self.options.items()
        }


def check_count(value: Any, name: str) -> None:
    """Refuse what is neither None nor a positive integer."""
    if value is not None and (
        isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1
    ):
        raise AmlcError(f"{name} is {value!r}. Give a positive integer.")


def make_job(
    model: Any, options: dict[str, Any], read_options: Any, half_width: Any, has_redshifts: bool
) -> Job:
    """Raise for any mistake that would spoil every row alike."""
    known = {*inspect.signature(fit).parameters, *OPTIONS}
    known -= {"model", "data", "options", "callback"}
    _check_keywords(options, known, "fit_many")
    options = {key: value for key, value in options.items() if value is not None}
    check_takes_row(model, "model")
    read_options = check_reading(read_options)
    for name in _BY_ROW:
        check_takes_row(options.get(name), name)
    check_options(options)

    if half_width is not None:
        if "regions" in options:
            raise AmlcError("regions= and half_width= both choose the pixels. Leave one out.")
        half_width = read_half_width(half_width)
    uses_windows = half_width is not None or (has_redshifts and "regions" not in options)
    if not is_function(model):
        _check_model(model, options.get("priors"), has_redshifts, uses_windows)
        model = copy_model(model)
    return Job(model, options, read_options, half_width, uses_windows)


def check_reading(read_options: Any) -> Any:
    """Check ``read_options``, and give it as a function or a dict."""
    read_options = {} if read_options is None else read_options
    check_takes_row(read_options, "read_options")
    if not is_function(read_options):
        if not isinstance(read_options, Mapping):
            raise AmlcError("read_options must be a dict of the keywords of read_spectra.")
        _check_keywords(read_options, {field.name for field in fields(Request)}, "read_options")
        Request(**read_options)
    return read_options


def _check_keywords(given: Mapping[str, Any], known: set[str], owner: str) -> None:
    for key in given:
        if key not in known:
            extra = _SURVEY_KEYWORDS if owner == "fit_many" else ()
            near = get_close_matches(str(key), [*known, *extra], 1)
            cure = f"Did you mean {near[0]}?" if near else f"It passes on {sorted(known)}."
            raise AmlcError(f"{owner} has no keyword {key!r}. {cure}")


def check_takes_row(function: Any, name: str) -> None:
    """Refuse a setting that is a function, but not one of the row."""
    if not is_function(function):
        return
    try:
        inspect.signature(function).bind({})
    except TypeError:
        raise AmlcError(f"The function given as {name} must take one argument: the row.") from None
    except ValueError:  # a built-in function without a signature
        pass


def check_options(options: dict[str, Any]) -> None:
    """Refuse keywords of `fit` that no spectrum could be fitted with."""
    check_count(options.get("maxiter"), "maxiter")
    if isinstance(options.get("rng"), np.random.Generator):
        raise AmlcError("rng is a Generator, so each row would depend on the rest. Give a seed.")
    read_interlopers(options.get("interlopers"))
    Thoroughness(options.get("thorough", False), options.get("rng", 0)).check()
    for key in ("regions", *options_of_form("regions")):
        if key in options and not is_function(options[key]):
            regions = parse_regions(options[key])
            if key == "regions" and not regions:
                raise AmlcError("regions is empty. Give at least one, or leave it out.")
            for region in regions:
                if not all(isinstance(end, u.Quantity) for end in region):
                    raise AmlcError(f"{key} has no unit. Give it one, as in (6600, 6760) * u.AA.")
    for key in options_of_form("bases"):
        if not all(isinstance(basis, Basis | None) for basis in as_list(options.get(key))):
            raise AmlcError(f"{key} is {options[key]!r}. Give a basis, such as Legendre(range(5)).")
    lsf = options.get("lsf")
    if isinstance(lsf, type) or np.isscalar(lsf) or (isinstance(lsf, u.Quantity) and lsf.isscalar):
        raise AmlcError(f"lsf is {lsf!r}. Give GaussianLSF(fwhm=...) or another LSF.")
    # These mean the same for any spectrum, so a flat one can try them.
    plain = {key: options[key] for key in options.keys() & options_of_form("plain")}
    with collect_warnings([]):
        Segment.from_arrays(np.arange(5e3, 5020), np.ones(20), 0.1, **plain)


def _check_model(model: Any, priors: Any, has_redshifts: bool, uses_windows: bool) -> None:
    if not (isinstance(model, Model) and model.n_inputs == model.n_outputs == len(model) == 1):
        raise AmlcError(
            "model must be one 1-D Astropy model, or a function of the row that returns one, not "
            f"{type(model).__name__}. Multiply several lines together: line1 * line2."
        )
    if (has_redshifts or uses_windows) and not absorbers(model):
        raise AmlcError(
            "The model has no VoigtLine or GaussianLine to move or to put windows on. Give "
            "regions=, and as the model a function of the row."
        )
    parameters = Parameters([("", copy_model(model))])
    if is_function(priors):
        return
    if isinstance(priors, Mapping):
        for name in priors:
            if has_redshifts and _POSITION.search(str(name)):
                raise AmlcError(
                    f"The prior of {name} would not move with the redshifts. Bound the parameter, "
                    "or give priors= a function of the row."
                )
        of_segment = re.compile(r"(segment|continuum|foreground)\d+\.")
        lines = {owner.name for owner in parameters.owners}
        # The rest may name a segment or a mean model, which only a row has.
        priors = {
            name: prior
            for name, prior in priors.items()
            if not of_segment.match(str(name)) and str(name).rpartition(".")[0] in {"", *lines}
        }
    ParameterPriors(priors, parameters)
