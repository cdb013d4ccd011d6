"""Stack a segment's bases, and list the priors over which its likelihood is averaged."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..core.averaging import Term
from ..core.errors import AmlcError
from .bases import Basis
from .pixels import Layout, Pixels
from .priors import Component, FlatPrior, Prior, Scale, ScaledPrior

__all__ = ["Stack", "combine"]


class _Option(NamedTuple):
    """One candidate of a stack, with its prior."""

    label: str
    columns: np.ndarray
    probability: float
    prior: Prior
    components: list[Component]


class Stack:
    """The bases of the continuum, or those of the foreground, one after another.

    Parameters
    ----------
    bases : Basis, list of Basis or None
    role : {"continuum", "foreground"}
    pixels, layout, level
        Those of the segment.
    """

    def __init__(self, bases: Any, role: str, pixels: Pixels, layout: Layout, level: float) -> None:
        if not isinstance(bases, list | tuple):
            bases = [] if bases is None else [bases]
        if not all(isinstance(basis, Basis) for basis in bases) or (
            role == "continuum" and not bases
        ):
            raise AmlcError(
                f"The {role} is not a basis. Give Legendre, Spline, Templates or LinearBasis, or a "
                "list of those; an Astropy model goes in as Legendre(0, mean=model)."
            )
        self.mean = bases[0].mean if bases else None
        if any(basis.mean is not self.mean for basis in bases):
            raise AmlcError(f"The {role}'s bases differ in mean=. Give all the same model object.")
        total = sum(basis.weights.sum() for basis in bases)
        if bases and total == 0:
            raise AmlcError(f"The {role}'s weights are all zero. Give at least one positive.")

        scale = Scale(level, pixels.flux_unit, float(role == "continuum" and self.mean is None))
        self._bound = [basis.bind(pixels, layout) for basis in bases]
        self.step = min((bound.step for bound in self._bound), default=np.inf)
        self.options: list[_Option] = []
        self.n_columns = 0
        for basis, bound in zip(bases, self._bound, strict=True):
            for candidate, weight in zip(bound.candidates, basis.weights, strict=True):
                components = basis.prior.components(candidate, bound.n_columns, scale)
                columns = candidate.columns + self.n_columns
                self.options.append(
                    _Option(candidate.label, columns, weight / total, basis.prior, components)
                )
            self.n_columns += bound.n_columns
        if len(self.options) > 1 and any(
            isinstance(basis.prior, FlatPrior) and basis.prior.width is None for basis in bases
        ):
            raise AmlcError(
                f"The {role}'s candidates cannot be averaged under a FlatPrior without a width: "
                "their weights would depend on the flux unit. Give FlatPrior(width=...), use the "
                "default ScaledPrior, or choose one candidate."
            )

    def __call__(self, wavelength: np.ndarray) -> np.ndarray:
        """Evaluate every function, as rows, at vacuum wavelengths."""
        if not self._bound or wavelength.size == 0:
            return np.zeros((self.n_columns, wavelength.size))
        rows = [bound.functions(wavelength) for bound in self._bound]
        return np.ascontiguousarray(np.concatenate(rows))

    def check_constrained(self, wavelength: np.ndarray) -> None:
        """Refuse a flat prior over functions that the pixels in use cannot tell apart."""
        for option in self.options:
            if isinstance(option.prior, FlatPrior):
                rows = self(wavelength)[option.columns]
                norms = np.linalg.norm(rows, axis=1, keepdims=True)
                if not norms.all() or np.linalg.matrix_rank(rows / norms, tol=1e-7) < len(rows):
                    raise AmlcError(
                        f"The pixels do not fix every coefficient of '{option.label}', as a "
                        "FlatPrior needs. Remove redundant functions, or use ScaledPrior."
                    )


def combine(continuum: Stack, foreground: Stack) -> tuple[list[str], list[Term]]:
    """Pair every continuum with every foreground; give the pairs' labels and their terms."""
    labels: list[str] = []
    terms: list[Term] = []
    seconds: list[_Option | None] = [*foreground.options] or [None]
    for first, second in product(continuum.options, seconds):
        label, columns, probability = first.label, first.columns, first.probability
        components = first.components
        if second is not None:
            if len(foreground.options) > 1:
                label += f" + foreground {second.label}"
            columns = np.concatenate([columns, second.columns + continuum.n_columns])
            probability *= second.probability
            components = _join(first, second)
        log_probability = float(np.log(probability)) if probability > 0 else -np.inf
        terms += [
            Term(len(labels), columns, mean, precision, log_weight + log_probability)
            for mean, precision, log_weight in components
        ]
        labels.append(label if label not in labels else f"{label} ({len(labels)})")
    return labels, terms


def _join(first: _Option, second: _Option) -> list[Component]:
    """Give the joint prior of a continuum and a foreground."""
    pairs, shared = list(product(first.components, second.components)), 0.0
    if (
        isinstance(first.prior, ScaledPrior)
        and isinstance(second.prior, ScaledPrior)
        and first.prior.scales == second.prior.scales
    ):
        # One scale serves both, so its probability counts once.
        pairs = list(zip(first.components, second.components, strict=True))
        shared = float(np.log(len(pairs)))
    joined = []
    for a, b in pairs:
        mean, split = np.concatenate([a.mean, b.mean]), a.mean.size
        precision = np.zeros((mean.size, mean.size))
        precision[:split, :split], precision[split:, split:] = a.precision, b.precision
        joined.append(Component(mean, precision, a.log_weight + b.log_weight + shared))
    return joined
