"""Text tables with a row for each pixel."""

import codecs
import re
from collections.abc import Sequence

import numpy as np

from ..core.errors import AmlcError
from .contents import Contents, sigma_from_variance
from .text_header import ERROR_ROLES, Column, describe, find_labels, find_medium, find_unit
from .units import parse_unit

__all__ = ["read_text"]

_ROLES = ("wavelength", "flux", *ERROR_ROLES, "continuum", "mask")
_NAME_THEM = 'Name them all, as in columns=["wavelength", "flux", "sigma", None].'
_MISSING = {"", "--", "na", "n/a", "#n/a", "null", "none", "indef"}


def read_text(
    data: bytes, columns: Sequence[str | None] | None, *, need_medium: bool, need_unit: bool
) -> Contents:
    """Read a table. What the caller has supplied is not looked for in the header."""
    header, table, delimiter = _parse(_decode(data))
    remarks = [text for text, _ in header]
    if remarks and remarks[0].lstrip("%").startswith("ECSV"):
        raise AmlcError("ECSV is not known. Read it with astropy.table.QTable.read.")
    if columns is None:
        described = find_labels(header, delimiter, len(table)) or _by_position(table)
    else:
        described = _as_given(columns, header, delimiter, len(table), need_unit)

    roles = [column.role for column in described]
    errors = [role for role in roles if role in ERROR_ROLES]
    unclear = roles.count("wavelength") != 1 or roles.count("flux") != 1 or len(errors) > 1
    if unclear or roles.count("mask") > 1 or (columns is None and not errors and None in roles):
        raise AmlcError(
            f"the columns {[column.label for column in described]} are not clearly one "
            f"wavelength, one flux and at most one error. {_NAME_THEM}"
        )
    values = dict(zip(roles, table, strict=True))
    units = {column.role: column.unit for column in described}
    contents = Contents(
        "text",
        values["wavelength"],
        values["flux"],
        sigma=values.get("sigma"),
        wavelength_unit=units["wavelength"] or (find_unit(remarks) if need_unit else None),
        flux_unit=units["flux"],
        sigma_unit=units.get("sigma"),
        medium=find_medium(remarks) if need_medium else None,
        meta={"header": remarks, "columns": roles},
    )
    if errors and errors[0] != "sigma":
        contents.sigma = sigma_from_variance(values[errors[0]], inverse=errors[0] == "ivar")
        if stated := units[errors[0]]:
            unit = parse_unit(stated)
            power = -0.5 if errors[0] == "ivar" else 0.5
            contents.sigma_unit = stated if unit is None else (unit**power).to_string()
    if "mask" in values:
        contents.flagged = values["mask"] != 0
        # Some programs write 1 for a good pixel.
        if columns is None and contents.flagged.mean() > 0.5:
            raise AmlcError(
                "most of the mask column is not 0, so it is unclear which value means bad. "
                'In columns=, call it "mask" if 0 means good, or None to ignore it.'
            )
    return contents


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if b"\0" in data:
        raise AmlcError("the file is neither FITS nor plain text. Save it as FITS or UTF-8 text.")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Numbers are the same in every code page.
        return data.decode("latin-1")


def _number(field: str) -> float:
    text = field.strip().strip("\"'").strip().lower().replace("\N{MINUS SIGN}", "-")
    if text in _MISSING:
        return np.nan
    # Fortran writes 1.0D-17.
    return float(re.sub(r"(?<=[\d.])d", "e", text))


def _starts_table(line: str) -> bool:
    """Tell a first row, even one whose first value is damaged, from a title or heading."""
    fields = re.split(r"[\s,;|]+", line.strip("| "))
    numeric = [re.fullmatch(r"[\"']?[-+−]?\.?\d[\d.eEdD+-]*[\"']?", f) is not None for f in fields]
    if numeric[0]:
        return not re.search(r"[^\W\d]{4}", line.split("#")[0]) or sum(numeric) > 1
    return len(fields) > 2 and all(numeric[-2:]) and not re.search("[:=]", line)


def _parse(text: str) -> tuple[list[tuple[str, bool]], np.ndarray, str | None]:
    """Split into header lines (text, is a comment), an array of columns, and the delimiter."""
    header: list[tuple[str, bool]] = []
    rows: list[list[float]] = []
    delimiter = None
    for number, raw in enumerate(text.rstrip("\x1a").splitlines(), start=1):
        line = raw.strip()
        if not line.strip(',;|\t"-=+ '):
            continue
        is_comment = re.match(r'"?(#(?!N/A|[A-Z/0]+[!?])|[%!])', line) is not None
        if is_comment or not (rows or _starts_table(line)):
            if not rows:
                header.append((re.sub(r'^"?[#%!]+\s*', "", line), is_comment))
            continue
        line = re.split(r"\s#(?!N/A)", raw)[0].strip(" |")
        if not rows:
            delimiter = next((mark for mark in ";|\t," if mark in line.strip()), None)
            # Tabs that only pad columns are ordinary white space.
            if delimiter == "\t" and re.search(r"\S +\S|^\t|\t\t", line):
                delimiter = None
        try:
            row = [_number(field) for field in line.split(delimiter)]
        except ValueError:
            raise AmlcError(
                f"line {number} ({line[:60]!r}) is not a row of numbers. Write decimals with a "
                "point and no thousands separator, and start remarks with #."
            ) from None
        if rows and len(row) != len(rows[0]):
            raise AmlcError(
                f"line {number} has {len(row)} columns, but the first row has {len(rows[0])}. "
                "Write nan for a missing value, and start remarks with #."
            )
        rows.append(row)
    if len(rows) < 2 or len(rows[0]) < 2:
        raise AmlcError(
            "no table of numbers was found. A text spectrum needs a row for each pixel, with "
            "wavelength, flux and error."
        )
    table = np.array(rows).T
    # A delimiter at the end of each line leaves an empty column.
    while len(table) > 3 and np.isnan(table[-1]).all():
        table = table[:-1]
    return header, table, delimiter


def _by_position(table: np.ndarray) -> list[Column]:
    if len(table) > 4:
        raise AmlcError(f"the {len(table)} columns have no names. {_NAME_THEM}")
    if len(table) == 4 and np.all(table[3] == np.round(table[3])):
        raise AmlcError(f"the fourth column has no name and may be a mask. {_NAME_THEM}")
    if np.all(np.diff(table[0]) == 1) and table[0, 0] in (0, 1):
        raise AmlcError(f"the first column counts rows, and no column has a name. {_NAME_THEM}")
    return [describe(name) for name in ("wavelength", "flux", "sigma", "continuum")[: len(table)]]


def _as_given(
    columns: Sequence[str | None],
    header: list[tuple[str, bool]],
    delimiter: str | None,
    n_columns: int,
    need_unit: bool,
) -> list[Column]:
    if len(columns) != n_columns or not set(columns) <= {*_ROLES, None}:
        raise AmlcError(
            f"columns= needs {n_columns} entries, each None or one of {_ROLES}; got {columns!r}."
        )
    try:
        labels = find_labels(header, delimiter, n_columns)
    except AmlcError:
        # A heading that cannot be matched to the columns may still have named their unit.
        if need_unit:
            raise AmlcError("the heading is not understood. Give wavelength_unit= too.") from None
        labels = None
    units = [label.unit for label in labels] if labels else [None] * n_columns
    return [Column(str(role), role, unit) for role, unit in zip(columns, units, strict=True)]
