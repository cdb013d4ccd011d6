"""What the lines above a text table say about its columns."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..core.errors import AmlcError
from .units import parse_unit

__all__ = ["ERROR_ROLES", "Column", "describe", "find_labels", "find_medium", "find_unit"]

ERROR_ROLES = ("sigma", "variance", "ivar")

# The first that matches wins, so that "flux error" is an error.
_ROLES = {
    "ivar": r"ivar|invvar|inv(erse)? var(iance)?",
    "variance": r"var|variance",
    "sigma": r"[fe]?err(ors?)?|fluxerr(or)?|[de] ?flux|sig(ma)?|std(dev)?|unc(ertainty)?|noise",
    "continuum": r"cont(inuum)?",
    "mask": r"mask|flags?|dq|qual(ity)?",
    "wavelength": r"wave(lengths?)?|wav|wl|lam(bda)?|λ",
    "flux": r"flux|flam|fnu|counts|intensity",
}
_OTHER_QUANTITIES = r"log\d*|ln|sky|background|model|rel(ative)? err\w*|percent|to noise"
_LENGTHS = r"(?i:[aå]ngstr(?:o|oe|ö)ms?|nm|nanomet\w+|microns?|micromet\w+|um|[µμ]m)|AA|Å"
_ABOUT_WAVELENGTH = r"(?i)wave|lambda|medium|units?\b"


class Column(NamedTuple):
    """A column's label, its meaning (None if unknown), and its unit as written."""

    label: str
    role: str | None
    unit: str | None


def _words(text: str) -> str:
    return re.sub(r"[\W_]+", " ", re.sub(r"([a-z])([A-Z][a-z])", r"\1 \2", text)).lower()


def describe(label: str) -> Column:
    """Interpret a label such as ``"flux_err"``, ``"wave [nm]"`` or ``"flux, unit: Jy"``."""
    name = _words(re.split(r"[\[(,]", label)[0])
    roles = [role for role, names in _ROLES.items() if re.search(rf"\b({names})\b", name)]
    if re.search(r"\b(f lam(bda)?|flux lam(bda)?)\b", name):
        roles = [role for role in roles if role != "wavelength"] + ["flux"]
    role = roles[0] if roles else None
    if re.search(rf"\b({_OTHER_QUANTITIES})\b", name) or "%" in label:
        role = None
    elif role in ERROR_ROLES and {"wavelength", "continuum"} & set(roles):
        role = None

    unit = None
    if stated := re.search(r"(?i)\bunits?\s*[:=]\s*([^,]+)", label):
        unit = stated[1]
    elif bracketed := re.search(r"\[(.+)\]|\((.+)\)", label):
        unit = bracketed[1] or bracketed[2]
        unit = re.sub(r"(?i)\b(air|vac(uum)?)\b", "", unit).strip(" ,") or None
    elif role == "wavelength":
        for word in re.split(r"[\W_]+", label)[1:]:
            parsed = parse_unit(word) if word else None
            if parsed is not None and parsed.physical_type in ("length", "frequency", "energy"):
                unit = word
    return Column(label, role, unit)


def find_labels(
    header: Sequence[tuple[str, bool]], delimiter: str | None, n_columns: int
) -> list[Column] | None:
    """Find the columns' labels among header lines, given as (text, is a comment)."""
    numbered = {}
    for text, _ in header:
        if match := re.match(r"(?i)(?:col(?:umn)?\s*)?(\d+)\s*[:.)=\s]\s*([^\W\d].*)", text):
            numbered[int(match[1])] = match[2]
    for first in (0, 1):
        if sorted(numbered) == list(range(first, first + n_columns)):
            return [describe(numbered[key]) for key in sorted(numbered)]

    units: list[str] = []
    for text, is_comment in reversed(header):
        labels = _split_labels(text, delimiter, n_columns)
        columns = [describe(label) for label in labels]
        known = sum(column.role is not None for column in columns)
        if len(labels) != n_columns:
            roles = {column.role for column in columns}
            if {"wavelength", "flux"} <= roles and known > len(labels) / 2:
                raise AmlcError(
                    f"the heading {text!r} has {len(labels)} names for {n_columns} columns. "
                    "Name the columns with columns=."
                )
            continue
        bare = [label.strip("[]()") for label in labels]
        first_unit = parse_unit(bare[0]) if bare[0] else None
        if first_unit is not None and first_unit.physical_type in ("length", "frequency"):
            units = bare
        elif known >= 2 or not is_comment:
            if units:
                columns = [c._replace(unit=v or None) for c, v in zip(columns, units, strict=True)]
            return columns
    if units:
        raise AmlcError("the columns have units but no names. Give columns= and wavelength_unit=.")
    return None


def _split_labels(text: str, delimiter: str | None, n_columns: int) -> list[str]:
    for separator in (delimiter, "\t", ",", ";", "|"):
        if separator and len(labels := text.strip(separator).split(separator)) == n_columns:
            return [label.strip().strip("\"'") for label in labels]
    if delimiter and delimiter in text:
        return [label.strip().strip("\"'") for label in text.split(delimiter)]
    # A unit in brackets belongs to the name before it.
    labels = re.findall(r'"[^"]*"|[^\s\[(]+(?:\s*(?:\[[^\]]*\]|\([^)]*\)))?', text)
    return [label.strip("\"'") for label in labels]


def find_medium(lines: Sequence[str]) -> str | None:
    """Return ``"air"`` or ``"vacuum"`` if the header names one of them."""
    text = " ".join(
        words for words in map(_words, lines) if re.search(r"\b(air(?! mass)|vac(uum)?)\b", words)
    )
    media = {"air" if word == "air" else "vacuum" for word in re.findall(r"\b(air\b|vac)", text)}
    if len(media) > 1 or re.search(r"\b(not?|false|f|temp\w*|pressure|(air|vac\w*) 0)\b", text):
        raise AmlcError(
            "the header is unclear on whether wavelengths are in air or vacuum. Give medium=."
        )
    return media.pop() if media else None


def find_unit(lines: Sequence[str]) -> str | None:
    """Return the unit in a remark such as "wavelengths in nm"."""
    found = {
        parse_unit(word): word
        for line in lines
        if re.search(_ABOUT_WAVELENGTH, line)
        # Not the unit of a number ("550 nm"), nor part of a flux unit ("erg/s/nm").
        for word in re.findall(rf"(?<![/\w])(?<!\d )(?<!per )({_LENGTHS})(?![\w^*-])", line)
    }
    if len(found) > 1:
        raise AmlcError(
            f"the header names several units ({', '.join(found.values())}). Give wavelength_unit=."
        )
    return next(iter(found.values()), None)
