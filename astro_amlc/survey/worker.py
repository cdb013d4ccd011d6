"""Work through a batch of rows. This is what runs on a worker."""

import json
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from .._utils.errors import AmlcError
from ..io.spectra.sources import read_sources
from ..observation import Source
from ..observation.regions import parse_regions, region_limits
from ..observation.several_spectra import is_function, one_per_spectrum
from ..results.fit import fit
from ..results.fit_result import FitResult
from .columns import measure
from .faults import PROCESS_STATE, collect_warnings, describe_error, one_line
from .inputs import Item
from .job import Job
from .redshifting import MovableModel, windows_for
from .rows import SurveyRow, SurveyRows
from .sources import PreparedSource, prepare_sources

#: Gives the fields of an item's `SurveyRow`, and adds to a list of notes and one of guesses.
Outcome = Callable[[Item, list[str], list[str]], dict[str, Any]]


def fit_batch(job: Job, items: Sequence[Item]) -> SurveyRows:
    """Fit each row."""
    with PROCESS_STATE:
        movable = None if is_function(job.model) else MovableModel(job.model)
        return each_row(partial(_fit_row, job, movable), items)


def each_row(outcome: Outcome, items: Sequence[Item]) -> SurveyRows:
    """Do rows one after another, on one thread. Each keeps its own warnings and error."""
    with PROCESS_STATE, _thread_pools().limit(limits=1):
        return SurveyRows.of([_guarded(outcome, item) for item in items])


def failed_row(
    item: Item, error: str, messages: Sequence[str] = (), guesses: Sequence[str] = ()
) -> SurveyRow:
    """Give the row of a spectrum that could not be fitted."""
    return SurveyRow(
        number=item.number,
        z_input=np.nan if item.z is None else item.z,
        converged=False,
        numbers={},
        path=item.path,
        flags="",
        measurement_flags="",
        error=error and one_line(error),
        warnings=one_line(" | ".join(dict.fromkeys([*item.warnings, *messages]))),
        digest=item.digest,
        guesses=one_line(" | ".join(dict.fromkeys(guesses))),
    )


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _guarded(outcome: Outcome, item: Item) -> SurveyRow:
    if item.error:
        return failed_row(item, item.error)
    messages: list[str] = []
    guesses: list[str] = []
    try:
        with collect_warnings(messages):
            found = outcome(item, messages, guesses)
    except Exception as error:
        return failed_row(item, describe_error(error), messages, guesses)
    return failed_row(item, "", messages, guesses)._replace(**found)


def _fit_row(
    job: Job, movable: MovableModel | None, item: Item, notes: list[str], guesses: list[str]
) -> dict[str, Any]:
    result = _fit(job, movable, item, guesses)
    numbers, flags = measure(result, notes)
    return {
        "converged": result.converged,
        "numbers": numbers,
        "flags": ",".join(sorted(result.flags)),
        "measurement_flags": json.dumps(flags) if flags else "",
    }


def load_sources(
    item: Item, read_options: Any, options: Mapping[str, Any], guesses: list[str]
) -> list[PreparedSource]:
    """Give a row's spectra, and add to ``guesses`` what the reader guessed about its files."""
    if not item.files:
        return list(item.sources)
    reading = read_options(item.row) if is_function(read_options) else read_options
    spectra = [spectrum for file in item.files for spectrum in read_sources(file, **reading)]
    guesses += [guess for each in spectra for guess in (each.meta or {})["guesses"]]
    return prepare_sources(spectra, options)


def _fit(job: Job, movable: MovableModel | None, item: Item, guesses: list[str]) -> FitResult:
    if movable is None:
        model = job.model(item.row)
    elif item.z is None:
        model = job.model
    elif -1 < item.z < np.inf:
        model = movable.at(item.z)
    else:
        raise AmlcError(f"The redshift is {item.z}. Give a finite one, above -1.")

    options = job.options_for(item.row)
    prepared = load_sources(item, job.read_options, options, guesses)
    sources = [each.source for each in prepared]
    if job.uses_windows:
        options["regions"] = windows_for(model, sources, job.half_width, options.get("medium"))
    used = _covering(sources, options)
    for number in used:
        if prepared[number].error:
            raise AmlcError(prepared[number].error)
    for key in ("lsf", "covariance"):
        if key in options:
            options[key] = shares(prepared, used, key, options[key])
    return fit(model, [sources[number] for number in used], **options)


def _covering(sources: list[Source], options: dict[str, Any]) -> list[int]:
    """Give the positions of the spectra that reach a region; all, if that is for `fit` to tell."""
    every = list(range(len(sources)))
    if len(sources) == 1 or options.get("regions") is None:
        return every
    regions = parse_regions(options["regions"])

    def reaches(source: Source) -> bool:
        frame = source.frame(options.get("medium"))
        return any(source.select(region_limits(region, frame)).size for region in regions)

    return [number for number in every if reaches(sources[number])] or every


def shares(prepared: list[PreparedSource], used: list[int], key: str, given: Any) -> Any:
    """Give ``lsf`` or ``covariance`` for the spectra in use, with functions' results in place."""
    per_spectrum = one_per_spectrum(given, key, len(prepared))
    own = [prepared[number].options.get(key, per_spectrum[number]) for number in used]
    return own[0] if len(own) == 1 else own
