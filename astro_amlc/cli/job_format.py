"""Every key of a job file.

Users keep their jobs. Keys may be added, but none may go or change its meaning or its default.
"""

from collections.abc import Mapping
from typing import Any

import astropy.units as u

from .. import AmlcError
from ..io.spectra.request import READ_ROLES
from ..lines.units import KMS
from ..observation.options import OPTIONS, Option
from .values import (
    Check,
    Place,
    boolean,
    by_type,
    choice,
    integer,
    list_of,
    mapping_of,
    number,
    one_or_more,
    pair,
    path,
    positive,
    quantity,
    table,
    text,
)

VERSION = 1

_wavelength = quantity(u.AA, example="5588 Angstrom")
_width = quantity(KMS, u.AA, example="12 km/s")
_velocity = quantity(KMS, example="12 km/s", bare=True)
_temperature = quantity(u.K, example="1e4 K", bare=True)
_velocities = pair(_velocity, '["-100 km/s", "100 km/s"]')
_range = pair(_wavelength, '["5588 Angstrom", "5598 Angstrom"]')
_label = by_type({str: text}, integer(0))
_names = one_or_more(text)


def _variant(key: str, variants: Mapping[str, Mapping[str, Check]], needs: Mapping) -> Check:
    """Make a check for a table whose ``key`` decides which others it has."""

    def check(value: Any, place: Place) -> dict[str, Any]:
        if not isinstance(value, dict) or key not in value:
            every = {name: None for keys in variants.values() for name in keys}
            return table(dict.fromkeys([key, *every], lambda *_: None), [key])(value, place)
        kind = choice(*variants)(value[key], place.child(key))
        keys = {key: choice(kind), **variants[kind]}
        return table(keys, needs[kind], ["z velocity"])(value, place)

    return check


def _or_false(check: Check) -> Check:
    return lambda value, place: False if value is False else check(value, place)


def _plain(option: Option) -> Check:
    """Make a check for an option of a segment that is a word, or perhaps a number."""

    def check(value: Any, place: Place) -> Any:
        is_word = isinstance(value, str) and value.strip().isalpha()
        if option.unit is None or (is_word and option.words):
            return choice(*option.words)(value, place)
        if option.unit == u.one:
            return positive(value, place)
        example = f"12 {option.unit}".replace(" / ", "/")
        return quantity(option.unit, example=example, bare=True)(value, place)

    return check


def _ranges(entry: Check) -> Check:
    """Make a check for a list of ranges, or for one on its own."""

    def check(value: Any, place: Place) -> list[Any]:
        if isinstance(value, list) and all(isinstance(each, list | dict) for each in value):
            return list_of(entry, empty=entry is _range)(value, place)
        return [entry(value, place)]

    return check


# Spectra

READER: dict[str, Check] = {
    "order": _label,
    "target": _label,
    "medium": choice("air", "vacuum"),
    "wavelength_unit": text,
    "flux_unit": text,
    "sigma": positive,
    "error": _or_false(path),
    "error_kind": choice("sigma", "variance", "ivar"),
    "columns": by_type(
        {list: list_of(_or_false(choice(*READ_ROLES)))},
        table(dict.fromkeys(READ_ROLES, _or_false(_label))),
    ),
    "header": mapping_of(by_type({str: text, bool: boolean, int: lambda value, _: value}, number)),
    "decimal": choice(".", ","),
}
LSF: dict[str, Check] = {
    "fwhm": _width,
    "resolution": positive,
    "from_spectrum": boolean,
    "table": one_or_more(path),
    "pixel_size": _width,
    "aperture": text,
    "includes_pixel": boolean,
    "width_error": number,
}
_template = table({"file": path, **READER}, ["file"])
BASIS: dict[str, Check] = {
    "orders": one_or_more(integer(0)),
    "knot_spacing": one_or_more(_width),
    "templates": one_or_more(_template),
    "smooth": boolean,
    "known": by_type({dict: _template}, positive),
    "known_error": one_or_more(number),
    "weights": list_of(number),
    "prior_scales": one_or_more(positive),
    "prior_decays": one_or_more(positive),
}


def _lsf(value: Any, place: Place) -> dict[str, Any] | None:
    if isinstance(value, str) and value.strip().lower() == "none":
        return None
    if not isinstance(value, dict):
        raise place.refuse(
            value,
            '{ fwhm = "12 km/s" }, { resolution = 45000 }, { from_spectrum = true }, '
            '{ table = "lsf.dat", pixel_size = "0.01 Angstrom" } or "none"',
        )
    kinds = ["fwhm resolution from_spectrum table"]
    lsf = table(LSF, kinds, kinds)(value, place)
    if lsf.get("from_spectrum") is False:
        raise place.child("from_spectrum").refuse(False, 'true, another kind of LSF, or "none"')
    if "table" in lsf:
        return table(LSF, ["pixel_size"])(value, place)
    if "pixel_size" in lsf or "aperture" in lsf:
        raise AmlcError(f"{place.key} has no table, so remove its pixel_size and aperture.")
    return lsf


def _basis(value: Any, place: Place) -> dict[str, Any]:
    others = "orders knot_spacing templates prior_scales prior_decays".split()
    apart = ["orders knot_spacing", "knot_spacing templates"]
    apart += [f"smooth known {key}" for key in others]
    basis = table(BASIS, ["orders knot_spacing templates smooth known"], apart)(value, place)
    if basis.get("smooth") is False:
        raise place.child("smooth").refuse(False, "true, or another kind of continuum")
    if "known_error" in basis and "known" not in basis:
        raise AmlcError(f"{place.key} has known_error without known. Add the level, as known = 1.")
    return basis


_bases = one_or_more(_basis)
SEGMENT: dict[str, Check] = {
    "name": text,
    "lsf": _lsf,
    "exclude": _ranges(_range),
    "continuum": _bases,
    "foreground": _bases,
    **{name: _plain(each) for name, each in OPTIONS.items() if each.words or each.unit is not None},
}
REGION: dict[str, Check] = {"range": _range, **SEGMENT}
SPECTRUM: dict[str, Check] = {
    "file": path,
    "regions": _ranges(
        by_type({dict: table(REGION, ["range"])}, lambda *each: {"range": _range(*each)})
    ),
    "half_width": _velocity,
    "correlations": one_or_more(number),
    **SEGMENT,
    **READER,
}

# Lines

PRIORS = {
    "normal": ("mean", "std"),
    "log_normal": ("median", "std_dex"),
    "uniform": ("min", "max"),
    "log_uniform": ("min", "max"),
}
_UNTIED = ("value", "min", "max", "fixed", "prior")
_LINEAR = ("offset", "scale", "like")
PARAMETER = (*_UNTIED, "tie", *_LINEAR)


def _parameter(size: Check, **extras: Check) -> Check:
    """Make a check for a starting value, or for a table of that and its constraints."""
    priors = {
        kind: {key: positive if key == "std_dex" else size for key in keys}
        for kind, keys in PRIORS.items()
    }
    checks = size, size, size, boolean, _variant("distribution", priors, PRIORS)
    of_ties = text, size, number, list_of(text)
    keys = dict(zip(PARAMETER, (*checks, *of_ties), strict=True)) | extras
    apart = [*(f"tie {key}" for key in _UNTIED), *(f"value {key}" for key in _LINEAR)]
    full = table(keys, ["value tie"], apart)
    return by_type({dict: full}, lambda value, place: {"value": size(value, place)})


GAS: dict[str, Check] = {
    "name": text,
    "z": _parameter(number),
    "velocity": _parameter(_velocity),
    "b": _parameter(_velocity),
    "temperature": _parameter(_temperature),
    "covering": _parameter(number),
}
_ABSORBER: dict[str, Check] = {**GAS, "series_limit": boolean}
LINE: dict[str, Check] = {"species": _names, "logN": _parameter(number), **_ABSORBER}
CLOUD: dict[str, Check] = {"logN": mapping_of(_parameter(number, transitions=_names)), **_ABSORBER}
GAUSSIAN_LINE: dict[str, Check] = {
    "name": text,
    "center": _parameter(_wavelength),
    "width": _parameter(_wavelength),
    "optical_depth": _parameter(number),
}
# For a job that takes its spectra from the VPFIT file too.
_WHOLE_FIT: dict[str, Check] = {
    "data": path,
    "atoms": path,
    "setup": path,
    "noise": SEGMENT["noise"],
}
VPFIT: dict[str, Check] = {"file": path, "lastchtied": text, **_WHOLE_FIT}

# What to do with them

_columns = pair(number, "[11, 16]")
FIND: dict[str, Check] = {
    "species": _names,
    "z": number,
    "max_components": integer(1),
    "velocity_range": _velocities,
    "b_bounds": pair(_velocity, '["3 km/s", "60 km/s"]'),
    "logN_bounds": by_type({dict: mapping_of(_columns)}, _columns),
    "mean_count": positive,
    "interlopers": choice("fit"),
}
FIT: dict[str, Check] = {
    "interlopers": choice("fit"),
    "maxiter": integer(1),
    "thorough": by_type({bool: boolean}, integer(0)),
    "seed": integer(0),
}


def _fit_keywords(value: Any, place: Place) -> dict[str, Any]:
    """Check ``[fit]``, and name its keys as `fit` does."""
    given = table(FIT)(value, place)
    return {"rng" if key == "seed" else key: each for key, each in given.items()}


SAMPLE: dict[str, Check] = {
    "seed": integer(0),
    "ess": positive,
    "r_hat": positive,
    "max_steps": integer(1),
    "n_walkers": integer(1),
    "counts": choice("all"),
}
_WINDOW: dict[str, Check] = {"name": text, "velocity_range": _velocities, "z": number}
_PIXELS: dict[str, Check] = {"transition": text, "segment": _label, **_WINDOW}
_method = choice("model", "pixels")
MEASURE: dict[str, dict[str, Check]] = {
    "total_logN": {"ion": text, **_WINDOW},
    "log_ratio": {"numerator": text, "denominator": text, **_WINDOW},
    "equivalent_width": {
        **_PIXELS,
        "transition": by_type({list: _names}, text),
        "method": _method,
        "frame": choice("rest", "observed"),
    },
    "apparent_logN": _PIXELS,
    "apparent_profile": {**_PIXELS, "file": path},
    "delta_v90": {**_PIXELS, "method": _method},
    "upper_limit": {"species": _names, "level": positive, "transition": text, **GAS},
}
_MEASURE_NEEDS = dict.fromkeys(MEASURE, ["transition"]) | {
    "total_logN": ["ion"],
    "log_ratio": ["numerator", "denominator"],
    "apparent_profile": ["transition", "file"],
    "upper_limit": ["species", "z velocity", "b"],
}
FIGURE: dict[str, Check] = {
    **dict.fromkeys(["velocity", "normalized", "residuals", "weights", "flags"], boolean),
    "z": number,
    "ncols": integer(1),
}
STACK: dict[str, Check] = {
    "z": number,
    "velocity_range": _velocities,
    "transitions": _names,
    **dict.fromkeys(["ncols", "nrows"], integer(1)),
}
OUTPUT: dict[str, Check] = dict.fromkeys(
    "table figure stack result measurements counts posterior draws posterior_file corner "
    "vpfit interlopers".split(),
    _or_false(path),
)
SURVEY: dict[str, Check] = {
    "path_column": text,
    "z_column": _or_false(text),
    "target_column": text,
    "keep": _names,
    "folder": path,
}

JOB: dict[str, Check] = {
    "version": integer(1),
    "transitions": path,
    "spectrum": one_or_more(table(SPECTRUM, apart=["regions half_width"])),
    "line": one_or_more(table(LINE, ["species"], ["z velocity"])),
    "cloud": one_or_more(table(CLOUD, ["logN"], ["z velocity"])),
    "gaussian_line": one_or_more(table(GAUSSIAN_LINE, ["center", "width", "optical_depth"])),
    "vpfit": table(VPFIT, ["file"]),
    "find": table(FIND, ["species", "z"]),
    "fit": _fit_keywords,
    "sample": table(SAMPLE),
    "measure": one_or_more(_variant("quantity", MEASURE, _MEASURE_NEEDS)),
    "figure": table(FIGURE),
    "stack": table(STACK),
    "output": table(OUTPUT),
    "survey": table(SURVEY),
}


def check_job(job: dict[str, Any], place: Place) -> dict[str, Any]:
    """Check a parsed file, and give it with Quantities and whole paths."""
    # First, since a later version may have keys that this one lacks.
    if JOB["version"](job.get("version", 1), place.child("version")) > VERSION:
        raise AmlcError(f"version is {job['version']}, which needs a newer astro_amlc. Upgrade it.")
    apart = [f"find {key}" for key in ("line", "cloud", "gaussian_line", "vpfit", "fit")]
    job = {"spectrum": []} | table(JOB, ["spectrum vpfit"], apart)(job, place)
    for key in job.get("vpfit", {}):
        if job["spectrum"] and key in _WHOLE_FIT:
            raise AmlcError(f"vpfit.{key} is for a job without [[spectrum]]. Remove one of them.")
        if not job["spectrum"] and key == "lastchtied":
            raise AmlcError(
                "without [[spectrum]], lastchtied is set in vp_setup.dat. Move it there."
            )
    for i, spectrum in enumerate(job["spectrum"], start=1):
        # Without an LSF, b and saturated columns would be wrong with no sign of it.
        if not all("lsf" in spectrum | region for region in spectrum.get("regions", [{}])):
            raise AmlcError(
                f'spectrum[{i}] needs the key "lsf", such as lsf = {{ fwhm = "12 km/s" }}. For '
                'lines that are fully resolved, give lsf = "none".'
            )
    return job
