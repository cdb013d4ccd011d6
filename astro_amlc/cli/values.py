"""Check the values of a TOML file, and say where one is wrong.

A check takes a value and its place, and gives the value as the package wants it.
"""

import difflib
import json
import math
import os
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import astropy.units as u

from .. import AmlcError
from .._utils.numbers import MANTISSA
from ..lines.units import ANGSTROM_SPELLINGS

_QUANTITY = re.compile(rf"({MANTISSA}(?:[eE][-+]?\d+)?)\s*([^\d.,].*)?", re.ASCII)
_LONGEST_QUANTITY = 80


class Place(NamedTuple):
    """A value's key, as in ``line[2].b``, and the folder that its paths start from."""

    key: str
    folder: Path

    def child(self, key: str | int) -> "Place":
        """Give the place of a table's key, or of a list's entry counted from 1."""
        if isinstance(key, int):
            return self._replace(key=f"{self.key}[{key}]")
        key = key if re.fullmatch(r"[\w-]{1,60}", key) else _show(key)
        return self._replace(key=f"{self.key}.{key}" if self.key else key)

    def refuse(self, value: Any, wanted: str) -> AmlcError:
        """Make the error for a value that is not what is wanted."""
        return AmlcError(f"{self.key} is {_show(value)}. Give {wanted}.")


Check = Callable[[Any, Place], Any]


def _show(value: Any) -> str:
    if isinstance(value, dict):
        return "a table"
    shown = json.dumps(value, ensure_ascii=False, default=str)
    return shown if len(shown) < 70 else f"{shown[:66]}..."


def nearest(word: str, known: Iterable[str]) -> str:
    """Give a sentence with the known word that is most like this one, or with them all."""
    by_lower = {each.lower(): each for each in known}
    word = word[:100].lower()
    close = difflib.get_close_matches(word, by_lower, n=1)
    close = close or [each for each in by_lower if len(word) > 2 and word in each]
    if close:
        return f'Did you mean "{by_lower[close[0]]}"?'
    return f"Choose from {', '.join(by_lower.values())}."


def text(value: Any, place: Place) -> str:
    """Check for text that is not blank."""
    if not isinstance(value, str) or not value.strip():
        raise place.refuse(value, "text in quotes")
    return value


def boolean(value: Any, place: Place) -> bool:
    """Check for true or false."""
    if not isinstance(value, bool):
        raise place.refuse(value, "true or false, without quotes")
    return value


def number(value: Any, place: Place) -> float:
    """Check for a finite number."""
    if type(value) not in (int, float) or not abs(value) < 1e300:
        raise place.refuse(value, "a finite number, without quotes")
    return float(value)


def positive(value: Any, place: Place) -> float:
    """Check for a number above zero."""
    if number(value, place) < 1e-300:
        raise place.refuse(value, "a number above 0")
    return float(value)


def integer(least: int) -> Check:
    """Make a check for a whole number."""

    def check(value: Any, place: Place) -> int:
        if type(value) not in (int, float) or not least <= value < 2**63 or value % 1:
            raise place.refuse(value, f"a whole number of at least {least}, without quotes")
        return int(value)

    return check


def choice(*words: str) -> Check:
    """Make a check for one of some words, in any letter case."""

    def check(value: Any, place: Place) -> str:
        for word in words:
            if isinstance(value, str) and value.strip().lower() == word.lower():
                return word
        raise AmlcError(f"{place.key} cannot be {_show(value)}. {nearest(str(value), words)}")

    return check


def path(value: Any, place: Place) -> Path:
    """Check for a file's name, and start it from the place's folder."""
    if re.search(r"[\x00-\x1f]", text(value, place)):
        raise place.refuse(value, "a path with / between folders, since \\ starts an escape")
    if re.match(r"\s*[A-Za-z][\w+.-]+://", value):
        raise place.refuse(value, "a local file, since nothing is downloaded")
    return place.folder / os.path.expanduser(value)


def quantity(*units: u.UnitBase, example: str, bare: bool = False) -> Check:
    """Make a check for a number with a unit like one of ``units``, to which it is converted.

    With ``bare``, a number alone is in the first unit.
    """

    def check(value: Any, place: Place) -> u.Quantity:
        if bare and type(value) in (int, float):
            return number(value, place) * units[0]
        written = " ".join(value.replace("−", "-").split()) if isinstance(value, str) else ""
        written = unicodedata.normalize("NFC", written)
        match = _QUANTITY.fullmatch(written) if len(written) <= _LONGEST_QUANTITY else None
        if match is None or match[2] is None:
            raise place.refuse(value, f'a number with its unit, in quotes, such as "{example}"')
        try:
            with warnings.catch_warnings(action="ignore"):
                unit = u.AA if match[2].lower() in ANGSTROM_SPELLINGS else u.Unit(match[2])
            wanted = next(each for each in units if unit.is_equivalent(each))
            size = float(match[1]) * float(unit.to(wanted))
        except (ValueError, TypeError, ArithmeticError, StopIteration):
            raise place.refuse(value, f"a unit like {' or '.join(map(str, units))}") from None
        if not math.isfinite(size):
            raise place.refuse(value, "a finite number")
        return size * wanted

    return check


def pair(end: Check, example: str) -> Check:
    """Make a check for a lower and a higher value."""

    def check(value: Any, place: Place) -> tuple[Any, Any]:
        if not isinstance(value, list) or len(value) != 2:
            raise place.refuse(value, f"two limits, such as {example}")
        low, high = list_of(end)(value, place)
        if not low < high:
            raise place.refuse(value, "two different limits, the lower first")
        return low, high

    return check


def list_of(entry: Check, empty: bool = False) -> Check:
    """Make a check for a list."""

    def check(value: Any, place: Place) -> list[Any]:
        if not isinstance(value, list) or not (value or empty):
            raise place.refuse(value, "a list in [ ] with at least one entry")
        return [entry(each, place.child(i)) for i, each in enumerate(value, start=1)]

    return check


def one_or_more(entry: Check) -> Check:
    """Make a check for one value or a list of them. Either gives a list."""

    def check(value: Any, place: Place) -> list[Any]:
        return list_of(entry)(value, place) if isinstance(value, list) else [entry(value, place)]

    return check


def by_type(checks: Mapping[type, Check], otherwise: Check) -> Check:
    """Make a check that depends on the value's type."""
    return lambda value, place: checks.get(type(value), otherwise)(value, place)


def mapping_of(entry: Check) -> Check:
    """Make a check for a table whose keys the user chooses."""

    def check(value: Any, place: Place) -> dict[str, Any]:
        if not isinstance(value, dict) or not value:
            raise place.refuse(value, "a table, { key = value }, with at least one key")
        return {key: entry(each, place.child(key)) for key, each in value.items()}

    return check


def table(keys: Mapping[str, Check], needs: Sequence[str] = (), apart: Sequence[str] = ()) -> Check:
    """Make a check for a table with known keys.

    An entry of ``needs`` or ``apart`` is keys parted by spaces, of which the table must have at
    least one, or at most one.
    """

    def check(value: Any, place: Place) -> dict[str, Any]:
        subject = place.key or "the job"
        if not isinstance(value, dict):
            raise place.refuse(value, f"one table, with keys such as {', '.join([*keys][:4])}")
        for key in value:
            if key not in keys:
                raise AmlcError(f"{subject} has an unknown key {_show(key)}. {nearest(key, keys)}")
        checked = {key: keys[key](each, place.child(key)) for key, each in value.items()}
        for group in map(str.split, needs):
            if not any(key in value for key in group):
                raise AmlcError(f"{subject} needs the key {' or '.join(map(_show, group))}.")
        for group in map(str.split, apart):
            if len(given := [key for key in group if key in value]) > 1:
                raise AmlcError(f"{subject} has both {given[0]} and {given[1]}. Remove one.")
        return checked

    return check
