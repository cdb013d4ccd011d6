"""A tie between parameters that refers to its target by name."""

from dataclasses import dataclass

from astropy.modeling.core import Model
from astropy.modeling.parameters import Parameter

from astro_amlc.core.errors import AmlcError
from astro_amlc.lines.leaves import leaves

__all__ = ["Tie"]


@dataclass(frozen=True)
class Tie:
    """Make a parameter follow a parameter of the line with a given name.

    Unlike a lambda, a Tie can be pickled, and keeps its meaning when factors are added to the
    model. Like every Astropy tie it acts during a fit, not when the model is called.

    Parameters
    ----------
    name : str
        The ``name`` of the line to follow. Exactly one factor of the fitted model must have it.
    parameter : str
        The parameter of that line, such as ``"b"``.

    Examples
    --------
    >>> from astro_amlc.lines import VoigtLine
    >>> iron, zinc = VoigtLine("Fe II", b=7, name="fe1"), VoigtLine("Zn II")
    >>> zinc.b.tied = Tie("fe1", "b")
    >>> zinc.b.tied(zinc * iron)
    7.0
    """

    name: str
    parameter: str

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and isinstance(self.parameter, str)):
            raise AmlcError("Tie takes the names of a line and a parameter, as in Tie('fe1', 'b').")

    def __call__(self, model: Model) -> float:
        """Return the value that the tied parameter should take within `model`."""
        # Astropy applies ties in one pass, which leaves a chain stale, so follow it to its end.
        chain = [self]
        target = self._target(model)
        while isinstance(target.tied, Tie):
            if target.tied in chain:
                path = " -> ".join(f"{tie.name}.{tie.parameter}" for tie in [*chain, target.tied])
                raise AmlcError(f"The ties {path} form a cycle. Leave one of them untied.")
            chain.append(target.tied)
            target = target.tied._target(model)
        value = target.tied(model) if target.tied else target
        return float(getattr(value, "value", value))

    def _target(self, model: Model) -> Parameter:
        parts = leaves(model)
        matches = [leaf for leaf in parts if leaf.name == self.name]
        if not matches:
            names = ", ".join(repr(leaf.name) for leaf in parts if leaf.name) or "none"
            raise AmlcError(
                f"{self}: no line is named {self.name!r} (names in the model: {names}). "
                "Give the line to follow that name=, and include it in the model."
            )
        if len(matches) > 1:
            raise AmlcError(
                f"{self}: {len(matches)} lines are named {self.name!r}. Give each its own name."
            )
        if self.parameter not in matches[0].param_names:
            raise AmlcError(
                f"{self}: the line has no parameter {self.parameter!r}. "
                f"Choose from {', '.join(matches[0].param_names)}."
            )
        return getattr(matches[0], self.parameter)
