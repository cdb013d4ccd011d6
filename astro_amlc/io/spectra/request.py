"""What the caller has said about a file."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from ..._utils.errors import AmlcError

ERROR_ROLES = ("sigma", "variance", "ivar")
READ_ROLES = ("wavelength", "flux", *ERROR_ROLES, "mask", "good", "order")
ROLES = (*READ_ROLES, "continuum")

Label = int | str


@dataclass(frozen=True)
class Request:
    """The keywords of `read_spectra`, checked. None leaves the matter to the file."""

    order: Label | None = None
    target: Label | None = None
    medium: str | None = None
    wavelength_unit: u.UnitBase | u.FunctionUnitBase | str | None = None
    flux_unit: u.UnitBase | str | None = None
    sigma: float | np.ndarray | u.Quantity | None = None
    error: str | os.PathLike[str] | bool | None = None
    error_kind: str | None = None
    columns: Sequence[str | None] | Mapping[str, Label | None] | None = None
    header: Mapping[str, Any] | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        options = {"medium": ("air", "vacuum"), "error_kind": ERROR_ROLES, "decimal": (".", ",")}
        for name, allowed in options.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, str) and value in allowed):
                raise AmlcError(f"{name} must be one of {allowed}, not {value!r}.")
        for name in ("order", "target"):
            if not isinstance(getattr(self, name), int | np.integer | str | None):
                raise AmlcError(f"{name} must be one integer or name, not {getattr(self, name)!r}.")
        if not isinstance(self.header, Mapping | None):
            raise AmlcError('header must be a dict, as in header={"CRPIX1": 1}.')
        if self.error is not False and not isinstance(self.error, str | os.PathLike | None):
            raise AmlcError("error must be a file's path, or False. Give numbers as sigma=.")
        if self.error and self.sigma is not None:
            raise AmlcError("error= and sigma= both give the errors. Leave one out.")
        if self.columns is not None:
            listed = isinstance(self.columns, Sequence | Mapping)
            keys = self.columns.values() if isinstance(self.columns, Mapping) else ()
            listed &= all(isinstance(key, int | str | None) for key in keys)
            if not listed or not all(role is None or role in ROLES for role in self.columns):
                raise AmlcError(
                    f"columns= must be a list of the roles {ROLES} and None, or a dict from role "
                    f"to column; got {self.columns!r}."
                )

    @property
    def gives_errors(self) -> bool:
        """Whether the errors come from outside the file."""
        return bool(self.error) or self.sigma is not None


def listing(items: Sequence[Any], most: int = 60) -> str:
    """Join items for a message, leaving out the middle of a long list."""
    if len(items) > most:
        items = [*items[: most - 1], "...", items[-1]]
    return ", ".join(map(str, items))


def example_columns(count: int, *roles: str | None) -> str:
    """Write a ``columns=`` for ``count`` columns, of which the first have these roles."""
    entries = [*roles, *[None] * min(count, 12)][:count]
    if count > 12:
        return f"columns={json.dumps({role: i for i, role in enumerate(roles) if role})}"
    return f"columns={json.dumps(entries).replace('null', 'None')}"


def find_label(labels: Sequence[Label | None], wanted: Label) -> list[int]:
    """Give the positions of a label. Names may also be counted, from 0."""
    key = str(wanted).strip().lower()
    found = [i for i, label in enumerate(labels) if label is not None and str(label).lower() == key]
    names = [label for label in dict.fromkeys(labels) if isinstance(label, str)]
    if not found and not isinstance(wanted, str) and 0 <= wanted < len(names):
        return [i for i, label in enumerate(labels) if label == names[wanted]]
    return found


def choose_targets(labels: Sequence[Label | None], request: Request, hint: str = "") -> list[int]:
    """Give the positions of the wanted object's spectra. Objects are never mixed unasked."""
    distinct = [label for label in dict.fromkeys(labels) if label is not None]
    if request.target == "all" or (request.target is None and len(distinct) < 2):
        return list(range(len(labels)))
    if not distinct:
        raise AmlcError("the file holds one object and does not name it. Leave out target=.")
    found = [] if request.target is None else find_label(labels, request.target)
    if not found:
        cause = f"no target is {request.target!r}"
        if request.target is None:
            cause = f"the file holds {len(distinct)} rows or objects"
        raise AmlcError(f'{cause}. Choose with target=: {listing(distinct, 12)}, or "all".{hint}')
    return found
