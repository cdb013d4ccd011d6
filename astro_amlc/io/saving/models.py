"""Models, their ties and the priors on their parameters, as nodes of the saved tree."""

import warnings
from importlib import import_module
from typing import Any

import numpy as np
from astropy.modeling.core import CompoundModel, Model
from astropy.modeling.parameters import Parameter

from ..._utils.declared import arguments_of, class_named, required_arguments, stored_name
from ..._utils.errors import AmlcWarning
from ..._utils.warning import warn_caller
from ...fitting.distributions import Recipe, recipe_of
from ...lines import Tie, Transition, VoigtLine
from ...lines.atomic.transition import set_label
from .container import pack, unpack
from .values import REGISTER_IT, Node, TreeReader, TreeWriter, UnstorableError

_OPERATORS = ("*", "+", "-", "/", "**", "|", "&")


def encode_model(model: Model, writer: TreeWriter) -> Node:
    """List a model's parts, and how they combine in postfix order, which needs no nesting."""
    parts: list[Model] = []
    steps: list[Any] = []
    pending = [model]
    while pending:
        node = pending.pop()
        if isinstance(node, CompoundModel):
            if node.op not in _OPERATORS:
                raise UnstorableError(f"the operator {node.op}. Use a one-dimensional model.")
            steps.append({"operator": node.op, **_encode_labels(node, writer)})
            pending += [node.left, node.right]
        else:
            steps.append(node)
    steps.reverse()
    positions: dict[int, int] = {}
    for index, step in enumerate(steps):
        if isinstance(step, Model):
            if id(step) not in positions:
                positions[id(step)] = len(parts)
                parts.append(step)
            steps[index] = positions[id(step)]
    nodes = []
    for number, part in enumerate(parts):
        kind = getattr(part, "ion", None) or type(part).__name__
        with writer.part(repr(part.name) if part.name else f"part {number} ({kind})"):
            nodes.append(_encode_part(part, writer))
    return {"parts": nodes, "expression": steps}


def decode_model(node: Node, reader: TreeReader) -> Model:
    """Undo `encode_model`."""
    parts = [_decode_part(each, reader) for each in node["parts"]]
    stack = []
    for step in node["expression"]:
        if isinstance(step, int):
            stack.append(parts[step])
            continue
        right, left = stack.pop(), stack.pop()
        operator = _OPERATORS[_OPERATORS.index(step["operator"])]
        stack.append(_label(CompoundModel(operator, left, right), step, reader))
    (model,) = stack
    return model


def _encode_labels(model: Model, writer: TreeWriter) -> Node:
    node: Node = {} if model.name is None else {"name": str(model.name)}
    meta = {}
    for key, value in model.meta.items():
        try:
            writer.plain({key: value})
            meta[key] = value
        except UnstorableError as error:
            # No number depends on it, so it does not stop the writing.
            warn_caller(f"A model's meta[{key!r}] is not saved, since {error}")
    return node | ({"meta": writer.plain(meta)} if meta else {})


def _label(model: Model, node: Node, reader: TreeReader) -> Model:
    model.name = node.get("name")
    model.meta = reader.plain(node["meta"]) if "meta" in node else {}
    return model


def _encode_part(part: Model, writer: TreeWriter) -> Node:
    node = _encode_labels(part, writer) | {"parameters": {}}
    for name in part.param_names:
        with writer.part(name):
            node["parameters"][name] = _encode_parameter(getattr(part, name), writer)
    if stored_name(part) is None:
        return node | {"type": "astropy", "model": _checked_astropy_model(part)}

    def encode_species(species: Any) -> Any:
        if isinstance(species, tuple) and all(type(each) is Transition for each in species):
            return writer.share("species", writer.canonical(species), _encode_transitions)
        return writer.plain(species)

    return writer.declared(part, part.param_names, species=encode_species) | node


def _checked_astropy_model(part: Model) -> Model:
    stock = import_module("astropy.modeling.models")
    is_astropy = getattr(stock, type(part).__name__, None) is type(part)
    refusal = UnstorableError(
        f"{'asdf-astropy cannot store this' if is_astropy else 'it is a custom model,'} "
        f"{type(part).__name__}. Build it from Astropy's common models, or use Tabular1D for a "
        f"fixed curve. {'' if is_astropy else REGISTER_IT}".strip()
    )
    try:
        with warnings.catch_warnings(action="ignore"):
            model = _with_plain_arrays(part.copy())
            back = unpack(pack({"model": model}))["model"]
    except Exception as error:  # each converter fails in its own way
        raise refusal from error
    # A BlackBody for each unit of wavelength comes back as one for each unit of frequency.
    loses_unit = getattr(back, "_output_units", None) != getattr(part, "_output_units", None)
    if type(back) is not type(part) or back.param_names != part.param_names or loses_unit:
        raise refusal
    return model


def _with_plain_arrays(model: Model) -> Model:
    """Strip a table of classes that no file may hold, such as a spectrum's ``SpectralAxis``."""

    def plain(values: Any) -> Any:
        array = np.array(values, dtype=float)
        return array << values.unit if hasattr(values, "unit") else array

    if hasattr(model, "lookup_table"):
        model.points, model.lookup_table = (
            tuple(map(plain, model.points)),
            plain(model.lookup_table),
        )
    return model


def _decode_part(node: Node, reader: TreeReader) -> Model:
    parameters = node["parameters"]
    part = node["model"] if node["type"] == "astropy" else _decode_declared(node, reader)
    for name in part.param_names:
        _restore_parameter(getattr(part, name), parameters[name], reader)
    return _label(part, node, reader)


def _decode_declared(node: Node, reader: TreeReader) -> Model:
    def decode_species(species: Any) -> Any:
        if type(species) is int:
            return reader.shared("species", species, _decode_transitions)
        return reader.plain(species)

    settings = {key: node[key] for key in node.keys() - {"name", "meta", "parameters"}}
    # Version 1 had no series limit, which the whole of H I now gets unless told otherwise.
    if class_named(node["type"]).__init__ is VoigtLine.__init__:  # type: ignore[misc]
        settings.setdefault("series_limit", False)
    # The constructor gets only the values that it needs, since a fit may leave its checks behind.
    for name in node["parameters"].keys() & required_arguments(class_named(node["type"])):
        stored = node["parameters"][name]
        bare = stored["unit"] is None
        settings[name] = stored["value"] if bare else {k: stored[k] for k in ("value", "unit")}
    with warnings.catch_warnings(action="ignore", category=AmlcWarning):
        return reader.declared(settings, species=decode_species)


def _encode_parameter(parameter: Parameter, writer: TreeWriter) -> Node:
    tie = parameter.tied
    if tie and type(tie) is not Tie:
        raise UnstorableError("it is tied by a function. Use Tie(name, parameter).")
    return {
        "value": float(writer.fitted[id(parameter)]),
        "unit": writer.unit(parameter.unit),
        "fixed": bool(parameter.fixed),
        "bounds": [None if end is None else float(end) for end in parameter.bounds],
        "tie": {k: writer.plain(v) for k, v in arguments_of(tie).items()} if tie else None,
    }


def _restore_parameter(parameter: Parameter, node: Node, reader: TreeReader) -> None:
    # Also for Astropy's models: asdf-astropy drops ties and bounds of 0, and rounds units' scales.
    value, unit, tie = node["value"], reader.unit(node["unit"]), node["tie"]
    if unit is None:
        parameter.value = value
    else:
        parameter.quantity = value << unit
    parameter.fixed = node["fixed"]
    parameter.bounds = tuple(node["bounds"])
    parameter.tied = Tie(**reader.plain(tie)) if tie else False


def _encode_transitions(transitions: tuple[Transition, ...], writer: TreeWriter) -> Node:
    return {
        "ion": [each.ion for each in transitions],
        "name": [each.name for each in transitions],
        "wavelength": [each.wavelength_aa for each in transitions],
        "f": [each.f for each in transitions],
        "gamma": [each.gamma_hz for each in transitions],
        "mass": [each.mass_u for each in transitions],
    }


def _decode_transitions(node: Node, reader: TreeReader) -> list[Transition]:
    columns = (node[name] for name in ("wavelength", "f", "gamma", "mass", "ion"))
    transitions = [Transition(*row) for row in zip(*columns, strict=True)]
    for transition, name in zip(transitions, node["name"], strict=True):
        set_label(transition, name.rpartition(" ")[2])
    return transitions


def encode_distribution(prior: Any, writer: TreeWriter) -> Node:
    """Encode a distribution of scipy.stats by its name and its arguments."""

    def encode(recipe: Recipe) -> Node:
        arguments = {name: writer.numbers(value) for name, value in recipe.arguments.items()}
        node: Node = {"distribution": recipe.name, "arguments": arguments}
        if recipe.of:
            node["of"] = [encode(each) for each in recipe.of]
        return node | ({"make_distribution": True} if recipe.is_made else {})

    if (recipe := recipe_of(prior)) is None:
        raise UnstorableError(
            "it is not a named distribution of scipy.stats, nor a shifted, scaled, truncated or "
            "mixed one. Use one such as norm(13, 0.5)."
        )
    return encode(recipe)


def decode_distribution(node: Node, reader: TreeReader) -> Any:
    """Undo `encode_distribution`."""

    def decode(node: Node) -> Recipe:
        arguments = {name: reader.numbers(value) for name, value in node["arguments"].items()}
        of = tuple(decode(each) for each in node.get("of", ()))
        return Recipe(node["distribution"], arguments, of, node.get("make_distribution", False))

    return decode(node).build()
