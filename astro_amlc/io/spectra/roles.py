"""Decide which column is the wavelength, which the flux, and which are errors and flags."""

import difflib
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..._utils.errors import AmlcError
from .names import FLUX_WORDS, Column, describe, is_wavelength
from .request import ERROR_ROLES, READ_ROLES, Label, Request, example_columns, listing

# Words that do not make an error some other quantity.
_PLAIN = {"norm", "normalized", "normalised", "n", "total", "tot", "statistical", "pixel", "1"}


class Choice(NamedTuple):
    """The positions of the columns to use, and the roles of those that the caller named.

    ``errors`` and ``flags`` hold (role, position). Several errors must agree.
    """

    columns: Sequence[Column]
    wavelength: int | None
    flux: int
    errors: list[tuple[str, int]]
    flags: list[tuple[str, int]]
    order: int | None
    named: set[str]
    guesses: list[str]

    def unknown(self) -> list[str]:
        """Give the labels that might be errors under another name, if no errors were found."""
        if self.errors or self.named & set(ERROR_ROLES):
            return []
        return self.left_over("wavelength", "flux")

    def left_over(self, *also: str) -> list[str]:
        """Give the labels of the columns that are neither used nor known to be of no use."""
        used = {self.wavelength, self.flux, self.order, *(i for _, i in self.errors + self.flags)}
        return [
            column.label
            for i, column in enumerate(self.columns)
            if i not in used and column.role in (None, *ERROR_ROLES, *also)
        ]


def holds_spectrum(columns: Sequence[Column], request: Request) -> bool:
    """Tell whether a table has a wavelength and a flux, by their names or the caller's word."""
    if isinstance(request.columns, Sequence):
        return len(request.columns) == len(columns)
    labels = [column.label.lower() for column in columns]
    given = request.columns or {}
    for role in ("wavelength", "flux"):
        wanted = given.get(role)
        if isinstance(wanted, str) and wanted.lower() not in labels:
            return False
        if wanted is None and not any(column.role == role for column in columns):
            return False
    return True


def choose_columns(
    columns: Sequence[Column],
    request: Request,
    *,
    preset: Mapping[str, Label | None] | None = None,
    need_wavelength: bool = True,
) -> Choice:
    """Assign roles. The caller's ``columns=`` beats a layout's ``preset``, which beats names."""
    given = _given(columns, request, preset or {})
    taken = {i for positions in given.values() for i in positions}
    guesses: list[str] = []

    def free(*roles: str) -> list[int]:
        return [i for i, column in enumerate(columns) if column.role in roles and i not in taken]

    def pick(role: str, candidates: list[int]) -> int:
        found = given[role] if role in given else _best(columns, candidates, request)
        if len(found) != 1:
            labels = listing([repr(columns[i].label) for i in found or range(len(columns))])
            cause = f"any of {labels} may be" if found else f"none of {labels} is clearly"
            raise AmlcError(
                f"{cause} the {role}. Say which, as in {_example(columns, role, found)}."
            )
        if role not in given and (len(candidates) > 1 or columns[found[0]].rest):
            others = listing([columns[i].label for i in candidates if i != found[0]], 8)
            guesses.append(
                f"The {role} was taken from {columns[found[0]].label}"
                f"{others and ', not from ' + others}; columns= chooses."
            )
        return found[0]

    wavelength = None
    if need_wavelength or given.get("wavelength", free("wavelength")):
        wavelength = pick("wavelength", free("wavelength"))
        axis = columns[wavelength]
        if not (is_wavelength(axis) or axis.unit or request.wavelength_unit is not None):
            raise AmlcError(f"{axis.label} has no unit, and is not in Å. Give wavelength_unit=.")
    flux = pick("flux", free("flux"))

    errors = [(role, i) for role in ERROR_ROLES for i in given.get(role, [])]
    if not given.keys() & set(ERROR_ROLES) and not request.gives_errors:
        paired = _errors_of(columns, flux, free(*ERROR_ROLES), guesses)
        errors = [(str(columns[i].role), i) for i in paired]
    flags = [(role, i) for role in ("mask", "good") for i in given.get(role, [])]
    if not given.keys() & {"mask", "good"}:
        masks = free("mask", "good")
        of_flux = [i for i in masks if columns[i].rest <= columns[flux].rest | {"pix", "pixel"}]
        flags = [(str(columns[i].role), i) for i in of_flux or (masks if len(masks) == 1 else [])]
        if masks and not flags:
            labels = listing([columns[i].label for i in masks])
            raise AmlcError(
                f"any of {labels} may be the mask. Say which, as in "
                f'columns={{"{columns[masks[0]].role}": "{columns[masks[0]].label}"}}.'
            )
    orders = given.get("order", [i for i in free("order") if not columns[i].rest])
    order = orders[0] if orders else None
    return Choice(columns, wavelength, flux, errors, flags, order, set(given), guesses)


def name_the_errors(label: str) -> str:
    """Advise how to say that a column holds the errors, with the role that its name suggests."""
    role = describe(label).role
    role = (
        role if role in ERROR_ROLES else "ivar" if re.search("(?i)weight|wgt", label) else "sigma"
    )
    return (
        f'Name the errors, as in columns={{"{role}": "{label}"}}, with the role "sigma", '
        '"variance" or "ivar" that it has. {"sigma": None} says that there are none.'
    )


def _example(columns: Sequence[Column], role: str, rivals: list[int]) -> str:
    if rivals:
        return f'columns={{"{role}": "{columns[rivals[0]].label}"}}'
    return example_columns(len(columns), "wavelength", "flux", "sigma")


def _given(
    columns: Sequence[Column], request: Request, preset: Mapping[str, Label | None]
) -> dict[str, list[int]]:
    if isinstance(request.columns, Sequence):
        if len(request.columns) != len(columns):
            raise AmlcError(
                f"columns= needs {len(columns)} entries, one a column; got {request.columns!r}."
            )
        return {
            role: [i for i, r in enumerate(request.columns) if r == role] for role in READ_ROLES
        }
    wanted = dict(request.columns or {})
    replaced = set(wanted)
    # The preset's errors belong to the preset's flux.
    for group, triggers in ((ERROR_ROLES, (*ERROR_ROLES, "flux")), (("mask", "good"),) * 2):
        if wanted.keys() & set(triggers):
            replaced |= set(group)
    wanted |= {role: name for role, name in preset.items() if role not in replaced}
    return {role: [] if key is None else [_find(columns, key)] for role, key in wanted.items()}


def _find(columns: Sequence[Column], key: Label) -> int:
    labels = [column.label for column in columns]
    if isinstance(key, int) and -len(labels) <= key < len(labels):
        return key % len(labels)
    for i, label in enumerate(labels):
        if str(key).lower() in (label.lower(), label.lower().split("[")[0].split("(")[0].strip()):
            return i
    close = difflib.get_close_matches(str(key).upper(), [label.upper() for label in labels], 1)
    raise AmlcError(
        f"columns= names {key!r}{f' (did you mean {close[0]}?)' if close else ''}, but there are "
        f"only {listing(labels)}. Give one of those, or a position counted from 0."
    )


def _best(columns: Sequence[Column], candidates: list[int], request: Request) -> list[int]:
    """Narrow down rivals: plain names, the wanted medium, linear axes, calibrated fluxes."""
    wanted = request.medium or "vacuum"

    def rank(i: int) -> tuple[int, ...]:
        column = columns[i]
        if column.role == "flux":
            known = column.stem in FLUX_WORDS
            return bool(column.rest), FLUX_WORDS.index(str(column.stem)) if known else 99
        medium = 0 if column.medium == wanted else 1 if column.medium is None else 2
        frequency = not is_wavelength(column)
        return (
            bool(column.rest - {"bary"}),
            frequency,
            medium,
            bool(column.logarithm),
            not column.rest,
        )

    return [i for i in candidates if rank(i) == min(map(rank, candidates))]


def _errors_of(
    columns: Sequence[Column], flux: int, candidates: list[int], guesses: list[str]
) -> list[int]:
    """Find the errors that belong to this flux, and not to another in the same table."""
    ours = columns[flux]
    rivals = [c for i, c in enumerate(columns) if c.role == "flux" and i != flux]
    labels = {column.label.lower() for column in columns}
    candidates = [
        i
        for i in candidates
        if columns[i].stem in (None, ours.stem) or columns[i].stem not in {c.stem for c in rivals}
    ]
    if paired := [i for i in candidates if columns[i].rest == ours.rest]:
        return (
            [i for i in paired if columns[i].stem == ours.stem]
            or [i for i in paired if columns[i].stem is None]
            or paired
        )
    # NET_ERROR belongs to NET.
    candidates = [i for i in candidates if not columns[i].rest & labels]
    if len(candidates) == 1 and not rivals and columns[candidates[0]].rest <= ours.rest | _PLAIN:
        guesses.append(f"{columns[candidates[0]].label} was taken as the error of {ours.label}.")
        return candidates
    if candidates:
        raise AmlcError(
            f"it is unclear whether {listing([columns[i].label for i in candidates])} is the "
            f"error of {ours.label}. {name_the_errors(columns[candidates[0]].label)}"
        )
    return []
