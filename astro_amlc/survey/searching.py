"""Search many spectra for absorption systems."""

import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from astropy.table import QTable, Table

from .._utils.errors import AmlcError
from .._utils.types import Pair, Regions, Spectra
from ..lines.atomic.catalogue import Species, resolve_species
from ..observation import GaussianLSF
from ..observation.several_spectra import is_function
from ..search.systems.finder import check_probability, read_z_range, search
from ..search.systems.kinds import DEFAULT_SPECIES, read_species
from .driver import drive
from .found_systems import make_systems_table
from .inputs import Inputs, Item
from .job import check_options, check_reading, check_takes_row
from .output import SEARCHES
from .rows import SurveyRows
from .task import Task
from .worker import each_row, load_sources, shares

if TYPE_CHECKING:
    from distributed import Client

    from ..observation.segment import LineSpread


def find_systems_many(
    spectra: "Spectra | Iterable[Spectra | str | os.PathLike[str]] | Table",
    species: Species = DEFAULT_SPECIES,
    *,
    z_range: "Pair | Callable[..., Pair] | None" = None,
    lsf: "LineSpread | Sequence[LineSpread] | None" = None,
    min_probability: float = 0.5,
    exclude: "Regions | Callable[..., Regions]" = (),
    medium: str | None = None,
    executor: "Executor | Client | None" = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool = True,
    catalogue: "Table | None" = None,
    read_options: Mapping[str, Any] | Any = None,
    workers: int | None = None,
    batch_size: int | None = None,
) -> QTable:
    """Run `find_systems` on each of many spectra, in parallel, and give one table of the systems.

    Parameters
    ----------
    spectra : iterable, SpectrumCollection, 2-D Spectrum or table
        As for `fit_many`: each entry is one sight line.
    species, z_range, lsf, min_probability, exclude, medium : optional
        As for `find_systems`. ``z_range`` and ``exclude`` may be functions of the row, as in
        ``lambda row: (0, row["z"])`` for a catalogue of emission redshifts.
    executor, output, progress, catalogue, read_options, workers, batch_size : optional
        As for `fit_many`. A rerun with the same ``output`` searches only what is missing.

    Returns
    -------
    astropy.table.QTable
        The columns of `find_systems`, after the spectrum's ``index`` and ``path``, and before its
        ``error`` and ``warnings``. A spectrum with no system has no row. One that failed has one
        row, with its ``error`` and no ion. ``meta["n_spectra"]`` counts them all.

    See Also
    --------
    astro_amlc.survey.read_output

    Examples
    --------
    >>> import astro_amlc as am
    >>> spectra = [am.example_spectrum(seed) for seed in range(2)]
    >>> table = am.find_systems_many(spectra, "Mg II", workers=1, progress=False)
    >>> table["index"].tolist(), table["z"].round(3).tolist()
    ([0, 1], [1.0, 1.0])
    """
    read_species(species)
    check_probability(min_probability)
    by_row = {"z_range": z_range, "exclude": exclude, "read_options": check_reading(read_options)}
    for name, value in by_row.items():
        check_takes_row(value, name)
    if not is_function(z_range):
        by_row["z_range"] = read_z_range(z_range)
    check_options({"lsf": lsf, "medium": medium, "exclude": () if exclude is None else exclude})

    job = _Search(resolve_species(species), lsf, min_probability, medium, by_row)
    task = Task(partial(_search_batch, job), SEARCHES, job.settings(), [])
    inputs = Inputs(spectra, None, catalogue)
    items = inputs.items(job.options, any(map(is_function, by_row.values())))
    return make_systems_table(
        drive(task, items, inputs.count, executor, output, progress, workers, batch_size)
    )


@dataclass(frozen=True)
class _Search:
    """The settings of every row; those in ``by_row`` may be functions of it."""

    species: Species
    lsf: Any
    min_probability: float
    medium: str | None
    by_row: dict[str, Any]

    @property
    def options(self) -> dict[str, Any]:
        """Those that act while a spectrum's ``meta`` is still at hand."""
        return {"lsf": GaussianLSF.from_spectrum if self.lsf is None else self.lsf}

    def settings(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "by_row"} | self.by_row


def _search_batch(job: _Search, items: Sequence[Item]) -> SurveyRows:
    return each_row(partial(_search_row, job), items)


def _search_row(job: _Search, item: Item, notes: list[str], guesses: list[str]) -> dict[str, Any]:
    own = {key: each(item.row) if is_function(each) else each for key, each in job.by_row.items()}
    prepared = load_sources(item, own.pop("read_options"), job.options, guesses)
    # By default, a spectrum that states no resolution is no error.
    if job.lsf is not None and (error := next((e.error for e in prepared if e.error), "")):
        raise AmlcError(error)
    lsf = shares(prepared, list(range(len(prepared))), "lsf", job.lsf)
    sources = [each.source for each in prepared]
    rows = search(sources, job.species, lsf, job.min_probability, job.medium, **own)
    return {"converged": True, "systems": json.dumps([each._asdict() for each in rows])}
