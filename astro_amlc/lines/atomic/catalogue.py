"""The bundled table of transitions, and looking lines up by name."""

from __future__ import annotations

import csv
import difflib
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from functools import cache
from importlib import resources
from typing import Any, TypeAlias

from astropy.table import QTable, Row, Table

from ..._utils.errors import AmlcError
from ..._utils.warning import warn_caller
from .species import molecule_of, split_line_name
from .transition import (
    SAME_LINE,
    Transition,
    by_species,
    label_lines,
    refuse_repeats,
    select_lines,
    to_table,
)
from .user_table import from_table, read_transitions

_BySpecies: TypeAlias = Mapping[str, Sequence[Transition]]
_ABSENT = (
    "The bundled table has no X-ray lines (below 228 Å), no isotopes but D, few metastable levels, "
    "only ground levels past Ga, and no molecules but H2 (J <= 7), HD (J <= 1) and CO (J <= 5)."
)


@cache
def _bundled_rows() -> dict[str, list[dict[str, str]]]:
    # Read as plain CSV: Astropy's ECSV reader would slow the first VoigtLine noticeably.
    path = resources.files("astro_amlc.lines.atomic") / "data" / "transitions.ecsv"
    text = path.read_text(encoding="utf-8").splitlines()
    rows: dict[str, list[dict[str, str]]] = {}
    for row in csv.DictReader(line for line in text if not line.startswith("#")):
        rows.setdefault(row["ion"], []).append(row)
    return rows


@cache
def _bundled_lines(ion: str) -> tuple[Transition, ...]:
    lines = tuple(
        Transition(row["wavelength"], float(row["f"]), row["gamma"], row["mass"], ion)
        for row in _bundled_rows()[ion]
    )
    label_lines(lines)
    label_lines(_first_edition(lines))
    return lines


def _first_edition(lines: Sequence[Transition]) -> list[Transition]:
    """Choose, of some bundled lines of one species, those that version 0.1 had."""
    rows = _bundled_rows()[lines[0].ion or ""] if lines else []
    wavelengths = {float(row["wavelength"]) for row in rows if row["edition"] == "1"}
    return [each for each in lines if each.wavelength_aa in wavelengths]


def is_whole_species(lines: Sequence[Transition]) -> bool:
    """Tell whether some lines are just what the name of their species gives."""
    ion = lines[0].ion
    return ion in _bundled_rows() and tuple(lines) == _bundled_lines(ion)


def _unknown_species(name: str, ion: str, known: Sequence[str], is_bundled: bool) -> AmlcError:
    def squeezed(text: str) -> str:
        return text.replace(" ", "").lower()

    def likeness(other: str) -> float:
        same_element = other.split()[0].lower() == ion.lower().partition(" ")[0]
        return difflib.SequenceMatcher(None, squeezed(ion), squeezed(other)).ratio() + same_element

    if levels := [each for each in known if molecule_of(each) == ion.upper()]:
        return AmlcError(
            f"Unknown species {name!r}: each rotational level has its own column density. Give a "
            f"line for each of {', '.join(map(repr, levels))}; total_logN({ion!r}) sums them."
        )
    nearest = ", ".join(repr(k) for k in sorted(known, key=likeness, reverse=True)[:5])
    return AmlcError(
        f"Unknown species {name!r}. Nearest matches: {nearest or 'none, as no row names an ion'}. "
        "For one that is not in the table, pass a Transition or use read_transitions(path)."
        + (f" {_ABSENT}" if is_bundled else "")
    )


def _look_up(name: str, user_lines: _BySpecies | None) -> Sequence[Transition]:
    """Return the lines a name means, from a user's lines by species or else the bundled ones."""
    known = _bundled_rows() if user_lines is None else user_lines
    ion, label = (name.strip(), None) if name.strip() in known else split_line_name(name)
    if ion not in known:
        raise _unknown_species(name, ion, list(known), user_lines is None)
    lines = _bundled_lines(ion) if user_lines is None else user_lines[ion]
    if label is None:
        return lines
    found = select_lines(lines, label)
    if len(found) > 1 and user_lines is None:
        found = _first_edition(found) or found  # a name never changes its meaning
    if len(found) == 1:
        return found
    choices = found or sorted(lines, key=lambda t: abs(t.wavelength_aa - float(label)))[:4]
    listing = ", ".join(f"{t.name!r} ({t.wavelength_aa:.4f} Å, f = {t.f:.3g})" for t in choices)
    if found:
        raise AmlcError(f"{name!r} is ambiguous. Name one or a list of these: {listing}.")
    raise AmlcError(
        f"{ion} has no line at {label} Å (names use vacuum wavelengths). "
        f"Nearest matches: {listing}."
    )


def _warn_of_near_repeats(lines: Sequence[Transition]) -> None:
    """Warn of what looks like one line taken from two compilations."""
    ordered = sorted(lines, key=lambda t: t.wavelength_aa)
    for index, first in enumerate(ordered):
        for second in ordered[index + 1 :]:
            if second.wavelength_aa / first.wavelength_aa - 1 > SAME_LINE:
                break
            # The components of a real doublet differ in f by a factor of 2.
            alike = 2 / 3 < first.f / second.f < 3 / 2
            same_ion = first.ion == second.ion or None in (first.ion, second.ion)
            if alike and same_ion and not (_is_bundled(first) and _is_bundled(second)):
                warn_caller(
                    f"{first!r} and {second!r} look like the same line. Both are counted, which "
                    "lowers the column density: remove one unless they are distinct components."
                )


def _is_bundled(line: Transition) -> bool:
    return line.ion in _bundled_rows() and line in _bundled_lines(line.ion)


def _gather(species: Any, user_lines: _BySpecies | None) -> list[Transition]:
    if isinstance(species, Transition):
        return [species]
    if isinstance(species, str):
        return list(_look_up(species, user_lines))
    if isinstance(species, Row):
        return from_table(Table(species))
    if isinstance(species, Table):
        return from_table(species)
    if isinstance(species, Iterable) and getattr(species, "ndim", 1) > 0:
        return [line for item in species for line in _gather(item, user_lines)]
    raise AmlcError(
        f"A species cannot be {species!r}. Give a name ('Mg II', 'Mg II 2796'), a Transition, "
        "a table of transitions, or a list of those."
    )


def _resolve(species: Any, user_lines: _BySpecies | None) -> tuple[Transition, ...]:
    lines = tuple(_gather(species, user_lines))
    if not lines:
        raise AmlcError("No transitions were given: the list or table is empty. Give at least one.")
    refuse_repeats(lines)
    _warn_of_near_repeats(lines)
    return lines


def resolve_species(species: Any) -> tuple[Transition, ...]:
    """Return the transitions that a ``species`` argument stands for.

    Parameters
    ----------
    species : str, Transition, Table, Row, or a list of those
        A name is a species (``"Mg II"``, all its bundled lines) or one line (``"Mg II 2796"``).

    Returns
    -------
    tuple of Transition
        In the order given; a species' bundled lines are in ascending wavelength.

    Raises
    ------
    AmlcError
        If a name is unknown or ambiguous, or a line is given twice.
    """
    return _resolve(species, None)


Species: TypeAlias = str | Transition | Table | Sequence[str | Transition]


class _Merged(Mapping[str, Sequence[Transition]]):
    """Each species' bundled lines, with a user's among them."""

    def __init__(self, extra: Sequence[Transition]) -> None:
        self._extra = by_species(extra)
        if "" in self._extra:
            raise AmlcError("Each row of extra= needs its species. Add a column ion, as 'Fe II'.")

    def __getitem__(self, ion: str) -> Sequence[Transition]:
        if ion not in self._extra:
            return _bundled_lines(ion)
        kept = list(_bundled_lines(ion)) if ion in _bundled_rows() else []
        for line in self._extra[ion]:
            offsets = [abs(each.wavelength_aa / line.wavelength_aa - 1) for each in kept]
            if min(offsets, default=1.0) < SAME_LINE:
                del kept[offsets.index(min(offsets))]
        # Copies, since the bundled lines keep their own names.
        lines = sorted(map(copy, kept + self._extra[ion]), key=lambda each: each.wavelength_aa)
        label_lines(lines)
        return lines

    def __iter__(self) -> Iterator[str]:
        return iter(_bundled_rows() | self._extra)

    def __len__(self) -> int:
        return len(_bundled_rows() | self._extra)


def transitions(
    species: Species | None = None,
    *,
    table: Table | Sequence[Transition] | None = None,
    extra: Table | str | os.PathLike[str] | None = None,
) -> QTable:
    """Return atomic data as a table, a row a line.

    The table, or any selection of its rows, can be the ``species`` of a ``VoigtLine``.

    Parameters
    ----------
    species : str or list of str, optional
        Species (``"Fe II"``) or single lines (``"Fe II 2600"``). The default is every line.
    table : Table or path, optional
        Your own table (see `read_transitions`), searched in place of the bundled one.
    extra : Table or path, optional
        Your own rows, each with its ``ion``, to add to the bundled ones. A row takes the place of
        the nearest bundled line of its species within 5 km/s.

    Returns
    -------
    QTable
        A new table with the columns ``name``, ``ion``, ``wavelength`` (vacuum), ``f``, ``gamma``
        and ``mass``. The bundled data add ``source``, ``gamma_source`` and ``f_cashman17``
        (the f-value of Cashman et al. 2017 for comparison, or NaN).

    Examples
    --------
    >>> from astro_amlc import transitions
    >>> transitions("CIV")["name"].tolist()
    ['C IV 1548', 'C IV 1550']
    """
    if table is not None and extra is not None:
        raise AmlcError("Give table= in place of the bundled lines, or extra= beside them.")
    if table is not None:
        given = read_transitions(table)
        if species is None:
            return given
        user_lines = from_table(given)
        row_of = {line: index for index, line in enumerate(user_lines)}
        groups = {ion: group for ion, group in by_species(user_lines).items() if ion}
        chosen = _resolve(species, groups)
        if any(line not in row_of for line in chosen):
            raise AmlcError("With table=, give species as names of lines in that table.")
        return given[[row_of[line] for line in chosen]]

    bundled = _bundled_rows()
    merged = None if extra is None else _Merged(from_table(read_transitions(extra)))
    lines = _resolve(list(merged or bundled) if species is None else species, merged)
    rows = {
        line: row
        for ion in {line.ion for line in lines}
        if ion in bundled
        for line, row in zip(_bundled_lines(ion), bundled[ion], strict=True)
    }
    result = to_table(lines)
    for name in ("source", "gamma_source"):
        result[name] = [rows[line][name] if line in rows else "user" for line in lines]
    result["f_cashman17"] = [float(rows.get(t, {}).get("f_cashman17") or "nan") for t in lines]
    return result
