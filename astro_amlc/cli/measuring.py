"""Make the measurements of a job, and tabulate them."""

import math
from typing import Any, NamedTuple

import astropy.units as u
from astropy.table import Table

import astro_amlc as am

from ..lines.products import product
from .job_file import Job
from .job_model import Lines
from .terminal import is_watched

_SUBJECTS = ("ion", "numerator", "denominator", "transition")
_ONE_SIGMA = 0.6827


class JobMeasurement(NamedTuple):
    """A measurement, or in ``error`` why there is none."""

    name: str
    quantity: str
    subject: str
    source: str
    found: Any = None
    error: str = ""


def measure(entry: Job, result: Any) -> JobMeasurement:
    """Call the method of a fit or a posterior that an entry names."""
    options = {key: entry[key] for key in entry.keys() - {"quantity", "name", "file"}}
    subject = " / ".join(_join(entry[key]) for key in _SUBJECTS if key in entry)
    source = "fit" if isinstance(result, am.FitResult) else "posterior"
    if entry.get("method") == "pixels":
        source += ", pixels"
    row = JobMeasurement(entry.get("name", ""), entry["quantity"], subject, source)
    try:
        return row._replace(found=getattr(result, entry["quantity"])(**options))
    except am.AmlcError as error:
        return row._replace(error=str(error))


def measure_limit(
    entry: Job, line: Any, result: Any, segments: list[Any], lines: Lines
) -> list[JobMeasurement]:
    """Limit the column and the equivalent width of a line, beside the fitted ones."""
    row = JobMeasurement(
        entry.get("name", ""), "upper_limit", _join(entry["species"]), "likelihood"
    )
    options: dict[str, Any] = {key: entry[key] for key in ("level", "transition") if key in entry}
    if len(result.interlopers):
        options["interlopers"] = result.interlopers
    try:
        model = product([*result.lines, line])
        limit = am.upper_limit(
            model, segments, name=line.name, priors=lines.priors, progress=is_watched(), **options
        )
    except am.AmlcError as error:
        return [row._replace(error=str(error))]
    width = row._replace(quantity="equivalent_width", subject=limit.transition)
    return [row._replace(found=limit), width._replace(found=limit.equivalent_width)]


def tabulate(rows: list[JobMeasurement], flags: set[str]) -> Table:
    """Give a row for each measurement. ``lower`` to ``upper`` has the probability ``level``."""
    names = "name quantity subject value std unit lower upper level limit source notes flags"
    kinds = [str, str, str, float, float, str, float, float, float, str, str, str, str]
    cells = []
    for row in rows:
        found = row.found
        if row.error:
            numbers = (math.nan, math.nan, "", math.nan, math.nan, math.nan, "")
        else:
            level = getattr(found, "level", _ONE_SIGMA)
            # The scatter behind an upper limit is no error on it.
            std = math.nan if hasattr(found, "level") else found.std
            value, std, low, high = (
                float(each.value if isinstance(each, u.Quantity) else each)
                for each in (found.value, std, *found.interval(level))
            )
            numbers = (value, std, str(found.unit or ""), low, high, level, found.limit or "")
        notes = f"failed: {row.error}" if row.error else "; ".join(found.notes)
        own = "" if row.error else " ".join(sorted(found.flags))
        cells.append((row.name, row.quantity, row.subject, *numbers, row.source, notes, own))
    return Table(
        rows=cells or None, names=names.split(), dtype=kinds, meta={"flags": sorted(flags)}
    )


def _join(names: str | list[str]) -> str:
    return names if isinstance(names, str) else " + ".join(names)
