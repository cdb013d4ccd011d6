"""The folder in which a run keeps its finished rows. The manual describes the format."""

import json
import os
import secrets
import zlib
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from astropy.table import QTable

from .._utils.errors import AmlcError
from ..io.atomic_write import replace_atomically
from .found_systems import make_systems_table
from .rows import TEXTS, Column, SurveyRows, is_measurement, make_table

MANIFEST = "survey.json"
#: The formats of the folders of `fit_many` and of `find_systems_many`.
FITS, SEARCHES = "astro_amlc survey", "astro_amlc search"
_VERSION = 1


def read_output(output: str | os.PathLike[str]) -> QTable:
    """Read the rows that a survey has finished, during its run or at any time after.

    Parameters
    ----------
    output : str or path
        The folder that was given to `fit_many` or `find_systems_many`.

    Returns
    -------
    astropy.table.QTable
        As from that call. The ``index`` column shows which rows an unfinished run has.

    Examples
    --------
    >>> import tempfile
    >>> import astro_amlc as am
    >>> from astro_amlc.survey import read_output
    >>> line, spectra = am.VoigtLine("Mg II", z=1.0), [am.example_spectrum()]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = am.fit_many(line, spectra, output=folder, progress=False)
    ...     len(read_output(folder))
    1
    """
    folder = folder_of(output)
    manifest, batches = read_manifest(folder), read_batches(folder)[0]
    if manifest["format"] == SEARCHES:
        return make_systems_table(batches)
    return make_table(batches, manifest["columns"])


def folder_of(output: Any) -> Path:
    """Give the absolute path that ``output`` names."""
    if not isinstance(output, str | os.PathLike):
        raise AmlcError(f"output is {output!r}. Give the path of a folder.")
    return Path(os.path.expanduser(output)).absolute()


def write_manifest(
    folder: Path, kind: str, settings: dict[str, str], columns: list[Column]
) -> None:
    """Record the settings of a new run."""
    manifest = {"format": kind, "version": _VERSION, "settings": settings, "columns": columns}
    with replace_atomically(folder / MANIFEST) as temporary:
        temporary.write_text(json.dumps(manifest, indent=1) + "\n", encoding="utf-8")


def read_manifest(folder: Path) -> dict[str, Any]:
    """Read and check what `write_manifest` wrote."""
    refusal = f"{folder} is not the output of fit_many, or its {MANIFEST} is damaged"
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        is_ours, is_newer = manifest["format"] in (FITS, SEARCHES), manifest["version"] > _VERSION
        if is_ours and not is_newer:
            manifest["settings"] = dict(manifest["settings"])
            manifest["columns"] = [(str(name), str(unit)) for name, unit in manifest["columns"]]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise AmlcError(f"{refusal} ({error}). Check the path.") from error
    if not is_ours:
        raise AmlcError(f"{refusal}. Check the path.")
    if is_newer:
        raise AmlcError(
            f"{folder} has the format version {manifest['version']}, and this astro_amlc reads up "
            f"to {_VERSION}. Upgrade it."
        )
    return manifest


def write_batch(folder: Path, serial: int, rows: SurveyRows) -> None:
    """Add a file of rows. Its name is unique even where a file system ignores locks."""
    arrays: dict[str, Any] = {name: np.array(rows.texts[name], dtype=str) for name in TEXTS}
    arrays["names"] = np.array([name for name, _ in rows.columns], dtype=str)
    arrays["units"] = np.array([unit for _, unit in rows.columns], dtype=str)
    arrays.update(
        index=rows.index, z_input=rows.z_input, converged=rows.converged, values=rows.values
    )
    with replace_atomically(folder / f"rows-{serial:09d}-{secrets.token_hex(4)}.npz") as temporary:
        with temporary.open("wb") as file:
            np.savez_compressed(file, **arrays)


def read_batches(folder: Path) -> tuple[list[SurveyRows], int]:
    """Give each stored row once, and the next serial number.

    A fitted row replaces a failed one, and a later failure an earlier one.
    """
    files = sorted(folder.glob(f"rows-{'[0-9]' * 9}-*.npz"))
    batches = [_read_batch(file) for file in files]
    chosen: dict[int, tuple[int, int]] = {}
    for number, rows in enumerate(batches):
        for position, index in enumerate(rows.index.tolist()):
            if index in chosen:
                other, at = chosen[index]
                earlier = batches[other].texts
                if not earlier["error"][at]:
                    is_same = earlier["digest"][at] == rows.texts["digest"][position]
                    if not (is_same or rows.texts["error"][position]):
                        raise AmlcError(
                            f"{files[other]} and {files[number].name} have row {index} from "
                            "different inputs. Delete those that are not of this run."
                        )
                    continue
            chosen[index] = number, position
    kept: list[list[int]] = [[] for _ in batches]
    for number, position in chosen.values():
        kept[number].append(position)
    serial = int(files[-1].name.split("-")[1]) + 1 if files else 0
    return [rows.select(sorted(at)) for rows, at in zip(batches, kept, strict=True) if at], serial


def _flags_on_everything(flags: list[str], columns: list[Column], values: np.ndarray) -> list[str]:
    """Give each measurement all its row's flags, since version 0.1 did not tell them apart."""
    measured = [(at, name) for at, (name, _) in enumerate(columns) if is_measurement(name)]
    return [
        cell and json.dumps({name: cell for at, name in measured if not np.isnan(row[at])})
        for cell, row in zip(flags, values, strict=True)
    ]


def _read_batch(path: Path) -> SurveyRows:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            columns = list(zip(arrays["names"].tolist(), arrays["units"].tolist(), strict=True))
            texts = {name: arrays[name].tolist() for name in TEXTS if name in arrays}
            index, values = arrays["index"], arrays["values"]
            for name in "guesses", "systems":  # Version 0.1 had neither.
                texts.setdefault(name, [""] * len(index))
            if "measurement_flags" not in texts:
                texts["measurement_flags"] = _flags_on_everything(texts["flags"], columns, values)
            rows = SurveyRows(index, arrays["z_input"], arrays["converged"], columns, values, texts)
        lengths = {*map(len, [rows.z_input, rows.converged, *(texts[name] for name in TEXTS)])}
        if values.shape != (index.size, len(columns)) or lengths != {index.size}:
            raise ValueError("its arrays differ in length")
    except (OSError, ValueError, LookupError, TypeError, EOFError, BadZipFile, zlib.error) as error:
        raise AmlcError(
            f"{path} is damaged ({error}). Delete it, and a rerun fits its rows again."
        ) from error
    return rows
