"""Edits to a line model. Each gives a new model and leaves the old one as it was."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import count
from typing import Any

from astropy.modeling.core import CompoundModel, Model
from astropy.modeling.models import Const1D

import astro_amlc as am

from .._utils.numbers import typed_number
from ..lines.copying import copy_model
from ..lines.leaves import leaves, parameters_of
from ..lines.model_state import forget_errors
from ..lines.parameter import as_limits
from ..lines.products import product
from ..lines.tie import is_equality, named_lines


def parts(model: Model) -> list[Model]:
    """List the simple models of a model. The stand-in for "no lines" has none."""
    is_blank = type(model) is Const1D and model.amplitude.fixed and model.amplitude.value == 1
    return [] if is_blank else leaves(model)


def copy_of(model: Any) -> Model:
    """Copy a model to start a fit from, without the errors of an earlier one."""
    if not isinstance(model, Model):
        raise am.AmlcError(
            f"The model is a {type(model).__name__}. Give an Astropy model, such as a VoigtLine "
            "or a product of them."
        )
    model = copy_model(model)
    forget_errors(model)
    for parameter in parameters_of(parts(model)):
        parameter.std = None
    return model


def with_value(model: Model, index: int, name: str, text: str) -> Model:
    """Set a parameter of one part to a number that was typed."""
    value = _read_number(text, name)
    model = model.copy()
    part = parts(model)[index]
    parameter = getattr(part, name)
    low, high = as_limits(parameter.bounds)
    if not low <= value <= high:
        raise am.AmlcError(f"{name} cannot be {value:g}. Its bounds are {low:g} and {high:g}.")
    setattr(part, name, value if parameter.unit is None else value * parameter.unit)
    return apply_ties(model)


def read_bounds(text: str, name: str) -> tuple[float | None, float | None]:
    """Read two numbers with a comma between them. One that is left out is no bound."""
    ends = text.split(",") if "," in text else text.split() or ["", ""]
    if len(ends) == 2:
        low, high = (
            _read_number(end, f"A bound of {name}") if end.strip() else None for end in ends
        )
        if low is None or high is None or low < high:
            return low, high
    raise am.AmlcError(
        f"The bounds of {name} cannot be {text!r}. Type the lower and the upper one, as in 2, 50."
    )


def with_bounds(model: Model, indices: Iterable[int], name: str, bounds: Any) -> Model:
    """Bound a parameter of some parts, and move it within the bounds."""
    model, (low, high) = model.copy(), as_limits(bounds)
    for index in indices:
        part = parts(model)[index]
        parameter = getattr(part, name)
        value = min(max(parameter.value, low), high)
        parameter.bounds = bounds
        setattr(part, name, value if parameter.unit is None else value * parameter.unit)
    return apply_ties(model)


def _read_number(text: str, what: str) -> float:
    if math.isnan(value := typed_number(text)):
        raise am.AmlcError(f"{what} cannot be {text!r}. Type a number, such as 12.5.")
    return value


def apply_ties(model: Model) -> Model:
    """Give the parameters that follow a `Tie` their values, in place, as a fit would."""
    for parameter in parameters_of(parts(model)):
        if isinstance(parameter.tied, am.Tie):
            with suppress(am.AmlcError):  # A broken tie is for the fit to report.
                parameter.value = parameter.tied(model)
    return model


def all_fixed(model: Model) -> Model:
    """Hold every parameter that is not tied."""
    model = model.copy()
    for parameter in parameters_of(parts(model)):
        parameter.fixed = not parameter.tied
    return model


def unused_name(stem: str, lines: Sequence[Model]) -> str:
    """Give a name, of a word and a number, that none of some lines has."""
    taken = {line.name for line in lines}
    return next(name for number in count(1) if (name := f"{stem} {number}") not in taken)


def with_transitions(model: Model, changes: Mapping[int, Sequence[am.Transition]]) -> Model:
    """Give the Voigt lines at some positions other transitions, and keep all else of them."""
    factors = _factors(model)
    for index, transitions in changes.items():
        old = factors[index]
        if type(old) is not am.VoigtLine:
            raise am.AmlcError(
                f"A {type(old).__name__} is your own class. Give it its transitions in Python, and "
                "set panel.model."
            )
        ordered = sorted(transitions, key=lambda each: each.wavelength_aa)
        values = {name: getattr(old, name).value for name in old.param_names}
        labels = {"name": old.name, "meta": old.meta, "series_limit": old.series_limit}
        constraints: Any = {name: dict(getattr(old, name)) for name in ("fixed", "tied", "bounds")}
        factors[index] = am.VoigtLine(ordered, **values, **labels, **constraints)
    return product(factors)


def _factors(model: Model) -> list[Model]:
    factors = leaves(model.copy(), "*")
    if any(isinstance(factor, CompoundModel) for factor in factors):
        raise am.AmlcError(
            "The model is not a plain product of lines. Make this change in Python, and set "
            "panel.model."
        )
    return factors


def with_fixed(model: Model, index: int, name: str, fixed: bool) -> Model:
    """Fix or free a parameter of one part."""
    model = model.copy()
    getattr(parts(model)[index], name).fixed = fixed
    return model


def with_parts(model: Model, lines: Sequence[Model]) -> Model:
    """Multiply by more lines, on the right, so that the others keep their numbers."""
    return product([model.copy(), *lines] if parts(model) else lines)


def without_part(model: Model, index: int) -> Model:
    """Remove one factor. The first line that was tied to it takes its place in the ties."""
    factors = _factors(model)
    removed = factors.pop(index)
    parameters = [(part, name) for part in factors for name in part.param_names]
    ties = [getattr(part, name).tied for part, name in parameters]
    if index < len(factors) and any(tie and not isinstance(tie, am.Tie) for tie in ties):
        raise am.AmlcError(
            "A parameter is tied by a function, which could point to another line once this one "
            "is gone. Tie with Tie(name, parameter), or set panel.model to a new model."
        )
    followers = [
        (part, name, tie)
        for (part, name), tie in zip(parameters, ties, strict=True)
        if isinstance(tie, am.Tie) and removed.name in named_lines(tie)
    ]
    for part, name, tie in followers:
        if not (is_equality(tie) or _is_thermal(tie, removed)):
            raise am.AmlcError(
                f"The {name} of {part.name or 'another line'} is set by {tie}, which needs this "
                "line. Remove that line first, or set panel.model to a new model."
            )
    heirs: dict[str, tuple[str, str, float]] = {}
    for part, name, tie in followers:
        follower, leader = getattr(part, name), getattr(removed, tie.parameter)
        if tie.parameter in heirs:
            heir, parameter, scale = heirs[tie.parameter]
            follower.tied = am.Tie(heir, parameter, scale=tie.scale / scale)
            continue
        follower.value, follower.bounds = tie.scale * leader.value, leader.bounds
        follower.tied, follower.fixed = leader.tied, leader.fixed
        part.name = part.name or removed.name
        heirs[tie.parameter] = part.name, name, tie.scale
    return product(factors)


def _is_thermal(tie: am.Tie, leader: Model) -> bool:
    """Tell whether a tie only scales a width that follows no other."""
    return tie == am.Tie(tie.name, "b", scale=tie.scale) and not leader.b.tied
