"""``astro-amlc survey``: run a job on each spectrum of a catalogue."""

from collections import Counter
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table

import astro_amlc as am

from ..lines.products import product
from .catalogue import Catalogue, read_catalogue
from .job_data import reader_options, segment_options
from .job_file import Job, input_files, read_job
from .job_model import build_lines
from .outputs import check_outputs
from .terminal import DOUBTFUL, about, is_watched, reword, tell

_ERRORS_SHOWN = 3
_GUESSES_SHOWN = 8
# Any other table of a job is refused.
_USED = "version transitions spectrum line cloud gaussian_line vpfit fit output survey".split()


def run_survey(
    path: Path, catalogue: Path, scheduler: str | None, workers: int | None, overwrite: bool
) -> int:
    """Fit every row, or those that an earlier run left, and write their table."""
    job = read_job(path)
    settings = job.get("survey", {})
    output = job.get("output", {}).get("table", path.with_name(f"{path.stem}_survey.ecsv"))
    folder = settings.get("folder", path.with_name(f"{path.stem}_survey"))
    with about(path):
        _refuse_the_unused(job)
        lines = build_lines(job, needs_z=settings.get("z_column") is False)
        if not lines.fitted:
            raise am.AmlcError("there is nothing to fit. Add [[line]], [[cloud]] or [vpfit].")
        with about("spectrum[1]"):
            options = _spectrum_options(job["spectrum"][0])
    rows = read_catalogue(catalogue, settings)
    if output:
        # An output that does not exist yet cannot be one of a million spectra.
        spectra = [Path(each) for each in rows.paths if each] if output.exists() else []
        check_outputs(
            {"output.table": output}, [path, catalogue, *input_files(job), *spectra], overwrite
        )
    if rows.targets is not None:
        options["catalogue"] = Table({"target": rows.targets})
        options["read_options"] = partial(_with_target, options["read_options"])

    with connect(scheduler) as executor:
        table = am.fit_many(
            product(lines.fitted),
            rows.paths,
            redshifts=rows.redshifts,
            executor=executor,
            workers=workers,
            output=folder,
            progress=is_watched(),
            priors=lines.priors or None,
            **options,
            **job.get("fit", {}),
        )
    for name in {"error", "warnings", "guesses"} & set(table.colnames):
        distinct, positions = np.unique(table[name], return_inverse=True)
        table[name] = np.array([reword(cell) for cell in distinct.tolist()])[positions]
    _add_catalogue(table, rows)
    if output:
        am.write_table(table, output, overwrite=overwrite)
    return _summarize(table, output, folder)


def _refuse_the_unused(job: Job) -> None:
    """Refuse what a survey would otherwise pass over in silence."""
    if not job["spectrum"]:
        raise am.AmlcError("a survey needs a [[spectrum]] table, for every row. Add one.")
    if len(job["spectrum"]) > 1:
        raise am.AmlcError("a survey has one [[spectrum]] table, for every row. Remove the others.")
    (spectrum,) = job["spectrum"]
    unused: list[str] = [key for key in job if key not in _USED]
    unused += [
        f"output.{key}" for key, on in job.get("output", {}).items() if on and key != "table"
    ]
    unused += [f"spectrum[1].{key}" for key in ("file", "error", "name") if spectrum.get(key)]
    if "target" in spectrum and "target_column" in job.get("survey", {}):
        unused.append("spectrum[1].target")
    for i, region in enumerate(spectrum.get("regions", []), start=1):
        unused += [f"spectrum[1].regions[{i}].{key}" for key in region if key != "range"]
    if unused:
        raise am.AmlcError(
            f"a survey cannot use {', '.join(unused)}. Remove what is named: the catalogue lists "
            "the files, and every row gets its totals and equivalent widths."
        )


def _spectrum_options(entry: Job) -> dict[str, Any]:
    options = segment_options(entry) | {"read_options": reader_options(entry)}
    if "regions" in entry:
        options["regions"] = [u.Quantity(each["range"]) for each in entry["regions"]]
    return options | {"half_width": entry.get("half_width")}


def _with_target(options: dict[str, Any], row: dict[str, Any]) -> dict[str, Any]:
    return options | {"target": np.asarray(row["target"]).item()}


def connect(address: str | None) -> AbstractContextManager[Any]:
    """Give a client of the Dask scheduler at an address, if there is an address."""
    if address is None:
        return nullcontext()
    if not address.strip():
        # As from a shell variable that is not set. Dask would choose a cluster of its own.
        raise am.AmlcError("--scheduler is empty. Give the address that the scheduler printed.")
    try:
        from distributed import Client
    except ImportError:
        raise am.AmlcError('--scheduler needs Dask: pip install "dask[distributed]".') from None
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise am.AmlcError(
            f"no Dask scheduler answers at {address} ({error}). Check the address."
        ) from error


def _add_catalogue(table: Table, rows: Catalogue) -> None:
    """Put the paths as they were written, and the columns to keep, after the index."""
    if "path" in table.colnames:
        table.remove_column("path")
    table.add_column(rows.names, name="path", index=1)
    for position, name in enumerate(rows.kept.colnames, start=2):
        unique = f"catalogue_{name}" if name.lower() in map(str.lower, table.colnames) else name
        table.add_column(rows.kept[name], name=unique, index=position)


def _summarize(table: Table, output: Path | None, folder: Path) -> int:
    failed = np.flatnonzero(table["error"] != "")
    n_converged = np.count_nonzero(table["converged"])
    print(
        f"Of {len(table)} rows, {n_converged} converged, "
        f"{len(table) - n_converged - failed.size} did not, and {failed.size} failed."
    )
    flags = Counter(flag for cell in table["flags"] for flag in cell.replace(",", " ").split())
    if flags:
        print("Flags:", ", ".join(f"{flag} {count}" for flag, count in flags.most_common()))
    print(f"Wrote {output}" if output else f"The rows are in {folder}", flush=True)
    tell_of_rows(table)
    return 0 if n_converged == len(table) else DOUBTFUL


def tell_of_rows(table: Table) -> None:
    """Pass on the commonest guesses of a survey's rows, a warning, and the first errors."""
    cells = table["guesses"].tolist() if "guesses" in table.colnames else []
    guesses = Counter(guess for cell in cells if cell for guess in cell.split(" | "))
    for guess, count in guesses.most_common(_GUESSES_SHOWN):
        tell(f"note: in {count} of the rows: {guess}")
    warned = np.flatnonzero(table["warnings"] != "")
    if warned.size:
        tell(f"warning: in {warned.size} of the rows, such as: {table['warnings'][warned[0]]}")
    for row in table[table["error"] != ""][:_ERRORS_SHOWN]:
        tell(f"astro-amlc: index {row['index']}: {row['error']}")
