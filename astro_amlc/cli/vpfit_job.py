"""Run a VPFIT file as a job, with its own spectra and regions."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from astropy.modeling.core import Model

import astro_amlc as am

from .._utils.text import decode_text
from .job_file import Job, read_job
from .job_format import check_job
from .terminal import about
from .values import Place

# A region of a fort.26, or the star before those of a fort.13. No line of TOML starts so.
_VPFIT_START = re.compile(r"(\s*[!#].*\n)*\s*(%%|\*\s)")
_HEAD_BYTES = 1 << 16
#: The advice of flags names keys of [[spectrum]], which a whole VPFIT fit does not have.
NO_SPECTRUM_TABLE = (
    "The spectra came from the VPFIT file, so set noise with --noise, or in a job's [vpfit]. For "
    "the other keys of [[spectrum]], write a job that has both tables."
)


def read_any_job(path: Path, **vpfit_keys: str | None) -> Job:
    """Read a TOML job, or make the one that runs a VPFIT file with some keys of ``[vpfit]``."""
    keys = {key: value for key, value in vpfit_keys.items() if value is not None}
    if not _is_vpfit(path):
        if keys:
            raise am.AmlcError(
                f"--{next(iter(keys))} is for a VPFIT file, which {path} is not. Set it in the job."
            )
        return read_job(path)
    with about(path):
        return check_job({"vpfit": {"file": str(path), **keys}}, Place("", Path()))


def read_vpfit_table(job: Job, atomic: Any) -> tuple[Model, list[am.Segment]]:
    """Give the lines of a job's ``[vpfit]``, and its segments if the job has no spectrum."""
    keys = dict(job["vpfit"])
    file = keys.pop("file")
    if job["spectrum"]:
        return am.read_vpfit(file, transitions=atomic, **keys), []
    return am.read_vpfit_job(file, **{"atoms": job.get("transitions")} | keys)


def _is_vpfit(path: Path) -> bool:
    with suppress(OSError, am.AmlcError):
        if path.is_file():
            with path.open("rb") as file:
                return bool(_VPFIT_START.match(decode_text(file.read(_HEAD_BYTES))))
    return False
