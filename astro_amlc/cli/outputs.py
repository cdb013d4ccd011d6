"""Name the files that a job writes, and check beforehand that each can be written."""

import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from .. import AmlcError
from .job_file import Job, entries

TABLE_SUFFIXES = (".ecsv", ".fits", ".csv", ".tex")
_FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
_SUFFIXES = {
    "output.figure": _FIGURE_SUFFIXES,
    "--figure": _FIGURE_SUFFIXES,
    "output.stack": _FIGURE_SUFFIXES,
    "output.corner": _FIGURE_SUFFIXES,
    "output.result": (".asdf",),
    "output.posterior_file": (".asdf",),
    "output.vpfit": (),
}
# Each output's default ending, and the table of the job without which there is nothing to write.
_DEFAULTS = {
    "result": ("_result.asdf", "spectrum"),
    "table": ("_lines.ecsv", "spectrum"),
    "figure": ("_fit.png", "spectrum"),
    "stack": ("_stack.pdf", "stack"),
    "measurements": ("_measurements.ecsv", "measure"),
    "counts": ("_counts.ecsv", "find"),
    "posterior": ("_posterior.ecsv", "sample"),
    "draws": ("_draws.fits", "sample"),
    "posterior_file": (None, "sample"),
    "corner": (None, "sample"),
    "vpfit": (None, "spectrum"),
    "interlopers": (None, "spectrum"),
}


def name_outputs(job: Job, path: Path) -> dict[str, Path]:
    """Give the files that ``fit`` writes, by their keys."""
    outputs = {}
    for key, (ending, source) in _DEFAULTS.items():
        given = job.get("output", {}).get(key)
        # A stack can do without options.
        if given and source not in {*job, "stack"}:
            raise AmlcError(f"output.{key} needs a [{source}] table. Add one, or remove the key.")
        if given:
            outputs[f"output.{key}"] = given
        elif given is None and ending and source in job:
            outputs[f"output.{key}"] = path.with_name(path.stem + ending)
    for key, entry in entries(job, "measure"):
        if "file" in entry:
            outputs[f"{key}.file"] = entry["file"]
    return outputs


def check_outputs(outputs: Mapping[str, Path], inputs: Iterable[Path], overwrite: bool) -> None:
    """Refuse outputs that cannot be written, or that would replace an input or one another."""
    read = {_identity(each) for each in inputs}
    written: dict[object, str] = {}
    for key, path in outputs.items():
        suffixes = _SUFFIXES.get(key, TABLE_SUFFIXES)
        identity = _identity(path)
        if identity in read:
            raise AmlcError(f"{key} is {path}, which the job reads. Choose another name.")
        if suffixes and path.suffix.lower() not in suffixes:
            raise AmlcError(f"{key} is {path}. End its name in {' or '.join(suffixes)}.")
        if written.setdefault(identity, key) != key:
            raise AmlcError(f"{written[identity]} and {key} are both {path}. Rename one.")
        _check_writable(key, path)
    existing = [str(path) for path in outputs.values() if path.exists()]
    if existing and not overwrite:
        verb = "exists" if len(existing) == 1 else "exist"
        place = "" if all(key.startswith("--") for key in outputs) else " in [output]"
        raise AmlcError(
            f"{', '.join(existing)} already {verb}. Add --overwrite, or choose other names{place}."
        )


def _identity(path: Path) -> object:
    """Give what two names of one file share, through links and whatever their letter case."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path).casefold()
    return status.st_dev, status.st_ino


def _check_writable(key: str, path: Path) -> None:
    target = Path(os.path.realpath(path))
    try:
        if not target.parent.is_dir():
            raise AmlcError(f"{key}: there is no folder {target.parent}. Create it.")
        if target.exists() and not target.is_file():
            raise AmlcError(f"{key}: {path} is a folder or a device. Give a file's name.")
        if target.exists() and not os.access(target, os.W_OK):
            raise AmlcError(f"{key}: {path} is read-only. Choose another name.")
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise AmlcError(
            f"{key}: {path} cannot be written ({error.strerror}). Choose another place."
        ) from None
