"""``astro-amlc fit``: run a job."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.constants import c

import astro_amlc as am

from ..io.atomic_write import write_figure
from ..lines.products import product
from .job_data import cut_segments, read_members, segment_options
from .job_file import Job, entries, input_files
from .job_model import Lines, build_lines, resolve
from .measuring import JobMeasurement, measure, measure_limit, tabulate
from .outputs import check_outputs, name_outputs
from .terminal import DOUBTFUL, about, is_watched, print_rows, reword, tell
from .vpfit_job import NO_SPECTRUM_TABLE, read_any_job


@dataclass
class _Writer:
    """Writes a job's outputs, so that one that fails does not cost the others."""

    paths: dict[str, Path]
    overwrite: bool
    written: list[Path] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    def file(self, key: str, write: Callable[..., Any]) -> None:
        if key in self.paths:
            try:
                write(self.paths[key], overwrite=self.overwrite)
                self.written.append(self.paths[key])
            except (am.AmlcError, OSError) as error:
                self.failures.append(f"{key} was not written: {error}")

    def table(self, key: str, table: Any) -> None:
        self.file(key, partial(am.write_table, table))

    def figure(self, key: str, draw: Callable[[], Any]) -> None:
        self.file(key, lambda path, overwrite: write_figure(draw(), path, overwrite, dpi=200))


def run_fit(path: Path, overwrite: bool, **vpfit_keys: str | None) -> int:
    """Check a job, fit it, write its outputs, print its summary, and give the exit status."""
    job = read_any_job(path, **vpfit_keys)
    with about(path):
        if "survey" in job:
            raise am.AmlcError('it has a [survey] table. Run it with "astro-amlc survey".')
        writer = _Writer(name_outputs(job, path), overwrite)
        inputs = [path, *input_files(job)]
        check_outputs(writer.paths, inputs, overwrite)
        lines = build_lines(job)
        if not (lines.fitted or lines.unseen or "find" in job):
            raise am.AmlcError(
                "there is nothing to fit. Add [[line]], [[cloud]], [vpfit] or [find]."
            )
        spectra = []
        for key, entry in entries(job, "spectrum"):
            with about(key):
                spectra.append(read_members(entry))
        # Only now is it known which files of errors were found beside the spectra.
        metas = [member.meta for members in spectra for member in members]
        inputs += [Path(meta["error_file"]) for meta in metas if meta.get("error_file")]
        inputs += map(Path, lines.inputs)
        check_outputs(writer.paths, inputs, overwrite)
        result = _fit(job, lines, spectra)

    # Nothing is printed until all is written, since a closed pipe would end the run.
    writer.file("output.result", result.write)
    writer.file("output.table", result.write_table)
    writer.figure("output.figure", partial(result.plot, **job.get("figure", {})))
    writer.file("output.vpfit", partial(am.write_vpfit, result))
    writer.table("output.interlopers", result.interlopers)
    if result.search is not None:
        writer.table("output.counts", result.search.table)
    if not result.converged:
        writer.failures.append("the fit did not converge, so its numbers are not to be used.")
    posterior = _sample(job["sample"], result, writer) if "sample" in job else None
    drawn = result if posterior is None else posterior
    writer.figure("output.stack", partial(drawn.plot_stack, **job.get("stack", {})))
    rows = _measure(job, lines, result, posterior, writer)

    print(report := reword(result))
    if lines.segments and "[[spectrum]]" in report:
        print(f"\n{textwrap.fill(NO_SPECTRUM_TABLE, 100)}")
    if posterior is not None:
        print(f"\nPosterior\n{reword(posterior)}")
    if found := [row for row in rows if not row.error]:
        print()
        cells = [
            [f"{r.name} {r.quantity}".strip(), r.subject, r.source, str(r.found)] for r in found
        ]
        print_rows([["measurement", "of", "from", "value"], *cells])
    print("", *(f"Wrote {each}" for each in writer.written), sep="\n", flush=True)
    for failure in writer.failures:
        tell(f"astro-amlc: {failure}")
    return DOUBTFUL if writer.failures else 0


def _fit(job: Job, lines: Lines, spectra: list[list[Any]]) -> Any:
    search = dict(job.get("find", {}))
    placed = [*lines.fitted, *lines.unseen.values()]
    if search:
        search["progress"] = is_watched()
        with about("find"):
            species = list(resolve(search.pop("species"), lines.atomic))
            middle = np.mean(u.Quantity(search.get("velocity_range", 0), u.km / u.s)) / c
            z = (1 + search["z"]) * float(np.exp(middle.decompose())) - 1
            placed = [*(am.VoigtLine(each, z=z) for each in species), *placed]
    segments = list(lines.segments)
    for (key, entry), members in zip(entries(job, "spectrum"), spectra, strict=True):
        with about(key):
            if search and not {"regions", "half_width"} & set(entry):
                if len(spectra) > 1:
                    raise am.AmlcError("a search in several files needs regions or half_width.")
                return am.find_components(species, members, **search, **segment_options(entry))
            label = entry["file"].name if len(spectra) > 1 else None
            segments += cut_segments(entry, members, product(placed), label)
    if search:
        with about("find"):
            return am.find_components(species, segments, **search)
    return am.fit(
        product(lines.fitted),
        segments,
        priors=lines.priors,
        progress=is_watched(),
        **job.get("fit", {}),
    )


def _sample(entry: Job, result: Any, writer: _Writer) -> Any:
    options = dict(entry)
    try:
        posterior = result.sample(options.pop("seed", 0), progress=is_watched(), **options)
    except am.AmlcError as error:
        writer.failures.append(f"sample: {error}")
        return None
    writer.table("output.posterior", posterior.table)
    writer.table("output.draws", posterior.draws)
    writer.file("output.posterior_file", posterior.write)
    writer.figure("output.corner", posterior.corner)
    if not posterior.converged:
        writer.failures.append("the sampling did not converge. Raise sample.max_steps.")
    return posterior


def _measure(
    job: Job, lines: Lines, result: Any, posterior: Any, writer: _Writer
) -> list[JobMeasurement]:
    rows = []
    for key, entry in entries(job, "measure"):
        if key in lines.unseen:
            segments = [each.segment for each in result.segments]
            found = measure_limit(entry, lines.unseen[key], result, segments, lines)
        else:
            found = [measure(entry, result if posterior is None else posterior)]
        if found[0].error:
            writer.failures.append(f"{key}: {found[0].error}")
        if "file" not in entry:
            rows += found
        elif not found[0].error:
            writer.table(f"{key}.file", found[0].found.table)
    flags = result.flags | (set() if posterior is None else posterior.flags)
    writer.table("output.measurements", tabulate(rows, flags))
    return rows
