"""Read a job file."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .. import AmlcError
from .._utils.text import decode_text, find_encoding
from .._utils.warning import warn_caller
from .job_format import check_job
from .terminal import about
from .values import Place

Job = dict[str, Any]

_LARGEST_FILE = 10_000_000
_HINTS = {
    "^```": "Remove the lines of backticks.",
    "[“”‘’„]": "Use straight quotes.",
    "[\u00a0\u200b\u202f\u3000]": "It has an unusual space: type the spaces again.",
    r"\\": "Write paths with /, since \\ starts an escape.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true or false in lower case.",
    r"=\s*-?\d+,\d": "Write a decimal point, not a comma.",
    r"=\s*-?(\.\d|\d+\.(?!\d))": "A decimal point needs a digit on each side.",
    r"^\s*\[\w+\]": "A table that occurs more than once needs double brackets, as in [[line]].",
    r"=\s*([^\W\d]|[-\d.]+\s*[^\W\deE])": "Text, and a number with a unit, need quotes.",
}


def read_job(path: Path) -> Job:
    """Read and check a job. Its paths start from its own folder."""
    with about(path):
        try:
            with path.open("rb") as file:
                data = file.read(_LARGEST_FILE + 1)
        except FileNotFoundError:
            raise AmlcError('there is no such file. "astro-amlc init" writes a job.') from None
        except OSError as error:
            raise AmlcError(f"it cannot be read ({error.strerror}). Check the path.") from None
        if len(data) > _LARGEST_FILE or data.startswith((b"SIMPLE  =", b"#ASDF", b"# %ECSV")):
            raise AmlcError('it is not a job. "astro-amlc init" writes one.')
        return parse_job(data, path.parent)


def parse_job(data: bytes, folder: Path) -> Job:
    """Check the contents of a job file."""
    text = decode_text(data)
    try:
        parsed = tomllib.loads(text)
        job = check_job(parsed, Place("", folder))
    except AmlcError:
        raise
    except RecursionError:
        raise AmlcError("its brackets are nested too deeply. Check that it is a job.") from None
    except ValueError as error:
        raise AmlcError(_explain(error, text)) from None
    if find_encoding(data) == "cp1252" and not str(parsed).isascii():
        warn_caller(
            "The job is not UTF-8, and was read as Western European text. If names come out "
            "misspelt, save it as UTF-8."
        )
    return job


def _explain(error: ValueError, text: str) -> str:
    found = re.search(r"at line (\d+)", str(error))
    if found is None:
        return f"it is not valid TOML: {error}. Check that each quote and bracket is closed."
    line = text.split("\n")[int(found[1]) - 1][:200]
    hint = next((hint for sign, hint in _HINTS.items() if re.search(sign, line)), "")
    if "overwrite a value" in str(error) and "=" in line:
        hint = "The key is given twice in one table."
    return f"it is not valid TOML: {error}, in {line.strip()!r}. {hint}".rstrip()


def entries(job: Job, key: str) -> Iterator[tuple[str, Job]]:
    """Give each table of a repeated key, with its name in messages."""
    for number, entry in enumerate(job.get(key, []), start=1):
        yield f"{key}[{number}]", entry


def input_files(job: Job) -> list[Path]:
    """Give every file that a job names as one to read."""

    def paths(value: Any) -> list[Path]:
        if isinstance(value, dict):
            value = list(value.values())
        if isinstance(value, list):
            return [path for each in value for path in paths(each)]
        return [value] if isinstance(value, Path) else []

    return paths([job.get(key) for key in ("spectrum", "transitions", "vpfit")])
