"""The commands and their options."""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from .demo import run_demo
from .finding import run_find
from .fit_job import run_fit
from .info import run_info
from .line_list import run_lines
from .starter import run_init
from .survey_job import run_survey
from .terminal import run_guarded
from .values import nearest

_READER_OPTIONS = {
    "order": "the order, arm or detector segment",
    "target": "the object, in a file with several",
    "medium": "air or vacuum",
    "wavelength_unit": "such as nm",
    "flux_unit": "such as Jy",
    "error": "a file of errors, or false to ignore one beside the spectrum",
    "error_kind": "sigma, variance or ivar",
    "sigma": "one error for every pixel",
    "columns": "as in a job: '{flux = \"FLUX_CORR\"}'",
    "header": "as in a job: '{CRPIX1 = 1}'",
    "decimal": "the decimal mark of a text table",
}


class _Parser(argparse.ArgumentParser):
    def _check_value(self, action: argparse.Action, value: Any) -> None:
        if action.dest == "command" and value not in (action.choices or ()):
            self.error(f"there is no command {value!r}. {nearest(value, action.choices or ())}")
        super()._check_value(action, value)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status.

    Parameters
    ----------
    arguments : list of str, optional
        The default is the command line.

    Examples
    --------
    >>> from astro_amlc.cli import main
    >>> main(["lines", "Mg II 2796"])  # doctest: +ELLIPSIS
    name...Mg II 2796...
    0
    """
    parser = _build_parser()
    options = vars(parser.parse_args(arguments))
    command, run, debug = options.pop("command"), options.pop("run"), options.pop("debug")
    if command == "demo":
        if options["seed"] < 0:
            parser.error("--seed must not be negative")
        if options["output"].suffix.lower() not in (".png", ".pdf", ".svg"):
            parser.error("--output must end in .png, .pdf or .svg")
        if not options["output"].parent.is_dir():
            parser.error(f"--output: there is no folder {options['output'].parent}")
    return run_guarded(lambda: run(**options), debug, has_options=command in ("info", "find"))


def _build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="astro-amlc", description="Fit absorption lines with the continuum marginalized."
    )
    with suppress(PackageNotFoundError):  # A source tree has no version.
        parser.add_argument("--version", action="version", version=version("astro_amlc"))
    commands = parser.add_subparsers(dest="command", required=True)

    def add(name: str, run: Any, purpose: str) -> argparse.ArgumentParser:
        # An abbreviation in a user's script would break when an option is added.
        command = commands.add_parser(
            name, help=purpose, description=purpose, allow_abbrev=name == "demo"
        )
        command.add_argument("--debug", action="store_true", help="show an error's traceback")
        command.set_defaults(run=run)
        return command

    init = add("init", run_init, "write a job to start from, with an example spectrum")
    init.add_argument("path", nargs="?", type=Path, default=Path("job.toml"), metavar="JOB")

    fit = add("fit", run_fit, "run a job, and write its table, figure and result")
    fit.add_argument("path", type=Path, metavar="JOB", help="a TOML file, or VPFIT's own")
    fit.add_argument("--overwrite", action="store_true", help="replace earlier outputs")
    fit.add_argument("--data", metavar="FOLDER", help="for a VPFIT file: where its spectra are")
    fit.add_argument("--atoms", metavar="FILE", help="for a VPFIT file: its atom.dat")
    fit.add_argument("--setup", metavar="FILE", help="for a VPFIT file: its vp_setup.dat")
    fit.add_argument("--noise", help='for a VPFIT file: "given" takes the errors as stated')

    survey = add("survey", run_survey, "run a job on each spectrum of a catalogue")
    survey.add_argument("path", type=Path, metavar="JOB", help="a TOML file")
    survey.add_argument("catalogue", type=Path, metavar="CATALOGUE", help="ECSV, FITS or CSV")
    _add_workers(survey)
    survey.add_argument("--overwrite", action="store_true", help="replace an earlier table")

    _add_search_options(add("find", run_find, "search spectra for absorption systems"))

    lines = add("lines", run_lines, "list the transitions of a species, or all the species")
    lines.add_argument("species", nargs="*", metavar="SPECIES", help='such as "Fe II"')
    lines.add_argument("--z", type=float, help="also give the wavelengths at this redshift")

    info = add("info", run_info, "say how a spectrum is read, or show a saved result")
    info.add_argument("path", type=Path, metavar="FILE")
    _add_reader_options(info)

    demo = add("demo", run_demo, "fit a simulated spectrum and draw the fit")
    demo.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("astro_amlc_demo.png"),
        help="the figure to write: PNG, PDF or SVG (default: %(default)s)",
    )
    demo.add_argument("--seed", type=int, default=0, help="seeds the noise (default: 0)")
    return parser


def _add_workers(command: argparse.ArgumentParser) -> None:
    where = command.add_mutually_exclusive_group()
    where.add_argument("--scheduler", metavar="ADDRESS", help="of a running Dask cluster")
    where.add_argument("--workers", type=int, metavar="N", help="default: one for each core")


def _add_reader_options(command: argparse.ArgumentParser) -> None:
    for name, purpose in _READER_OPTIONS.items():
        command.add_argument(f"--{name.replace('_', '-')}", help=purpose)


def _add_search_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    pair: dict[str, Any] = {"type": float, "nargs": 2, "metavar": ("LOW", "HIGH")}
    add("paths", nargs="*", type=Path, metavar="FILE", help="each is one sight line")
    add("--together", action="store_true", help="the files are arms or exposures of one")
    add("--catalogue", type=Path, help="in place of files: a table with a path column")
    add("--species", nargs="+", help='such as "Mg II" "C IV"; "H I" is damped lines')
    add("--z-range", **pair, help="list only the systems within it")
    add("--min-probability", type=float, default=0.5, metavar="P", help="default: %(default)s")
    width = command.add_mutually_exclusive_group()
    width.add_argument("--fwhm", type=float, metavar="KM/S", help="default: as the file says")
    width.add_argument("--resolution", type=float, metavar="R", help="in place of --fwhm")
    add("--exclude", **pair, action="append", help="wavelengths to leave out, in Angstrom")
    add("-o", "--output", type=Path, metavar="TABLE", help="ECSV, FITS, CSV or LaTeX")
    add("--figure", type=Path, help="for one sight line: PNG, PDF or SVG")
    add("--folder", type=Path, help="for several: keeps the finished ones, so a rerun resumes")
    _add_workers(command)
    add("--overwrite", action="store_true", help="replace earlier outputs")
    _add_reader_options(command)
