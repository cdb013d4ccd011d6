"""Stack a segment's bases, and list the priors over which its likelihood is averaged."""

from collections.abc import Hashable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ..._utils.errors import AmlcError
from ..._utils.limits import MAX_BASIS_ENTRIES, MAX_CANDIDATES, check_limit
from ...core.averaging import Term
from ...core.implicit import DiagonalLess
from ...core.local_rows import LocalRows
from ..options import as_list
from ..pixels import Layout, Pixels
from .bases import Basis, Legendre, Smooth, check_coefficients
from .functions import Splines
from .priors import FlatPrior, Prior, PriorTerm, Scale, ScaledPrior

_MOST_SHARED = 64
# From this many spline coefficients, banded matrices are quicker than dense ones.
_MANY_KNOTS = 64


class Candidates(NamedTuple):
    """The labels of a segment's candidates, their priors, and the prior with most coefficients."""

    labels: tuple[str, ...]
    terms: tuple[Term, ...]
    widest: Term


# Priors in units of the level are the same for every segment with the same polynomials.
_SHARED: dict[Hashable, Candidates] = {}


class _Option(NamedTuple):
    """One candidate of a stack, with its prior."""

    label: str
    columns: np.ndarray
    probability: float
    prior: Prior
    components: list[PriorTerm]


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
        bases = as_list(bases)
        if not all(isinstance(basis, Basis) for basis in bases) or (
            role == "continuum" and not bases
        ):
            raise AmlcError(
                f"The {role} is not a basis. Give Legendre, Smooth, Spline, Templates, "
                "LinearBasis or KnownContinuum, or a list of those; an Astropy model goes in as "
                "Legendre(0, mean=model)."
            )
        self.mean = bases[0].mean if bases else None
        if any(basis.mean is not self.mean for basis in bases):
            raise AmlcError(f"The {role}'s bases differ in mean=. Give all the same model object.")
        self._bases = bases
        self._scale = Scale(
            level, pixels.flux_unit, float(role == "continuum" and self.mean is None)
        )
        if bases and not any(basis.weights.any() for basis in bases):
            raise AmlcError(f"The {role}'s weights are all zero. Give at least one positive.")
        self.n_candidates = sum(basis.weights.size for basis in bases)
        _check_candidates(self.n_candidates)
        self._bound = [basis.bind(pixels, layout) for basis in bases]
        self.step = min((bound.step for bound in self._bound), default=np.inf)
        self.n_columns = sum(bound.n_columns for bound in self._bound)
        if self.n_candidates > 1 and any(
            isinstance(basis.prior, FlatPrior) and basis.prior.width is None for basis in bases
        ):
            raise AmlcError(
                f"The {role}'s candidates cannot be averaged under a FlatPrior without a width: "
                "their weights would depend on the flux unit. Give FlatPrior(width=...), use the "
                "default ScaledPrior, or choose one candidate."
            )

    @property
    def key(self) -> Hashable | None:
        """All that `options` depends on, or None if that includes the segment's data."""
        for basis in self._bases:
            if type(basis) not in (Legendre, Smooth) or type(basis.prior) is not ScaledPrior:
                return None
        settings = ((b.orders, b.weights.tobytes(), b.prior.scale_decay_pairs) for b in self._bases)
        return self._scale.expected, *settings

    @property
    def has_many_knots(self) -> bool:
        """Whether fits take the functions from `local_rows`."""
        splines = (each for each in self._bound if isinstance(each.functions, Splines))
        return sum(each.n_columns for each in splines) >= _MANY_KNOTS

    @property
    def are_known(self) -> list[bool]:
        """For each candidate, whether it states the continuum."""
        return [basis.is_known for basis in self._bases for _ in basis.weights]

    @property
    def sizes(self) -> list[tuple[int, int]]:
        """For each candidate, how many coefficients it has and how many parts its prior has."""
        return [
            (candidate.columns.size, len(getattr(basis.prior, "scale_decay_pairs", [1])))
            for basis, bound in zip(self._bases, self._bound, strict=True)
            for candidate in bound.candidates
        ]

    def options(self) -> list[_Option]:
        """Give each candidate with its prior."""
        total = sum(basis.weights.sum() for basis in self._bases)
        options, start = [], 0
        for basis, bound in zip(self._bases, self._bound, strict=True):
            for candidate, weight in zip(bound.candidates, basis.weights, strict=True):
                components = basis.prior.components(candidate, bound.n_columns, self._scale)
                columns = candidate.columns + start
                options.append(
                    _Option(candidate.label, columns, weight / total, basis.prior, components)
                )
            start += bound.n_columns
        return options

    def __call__(self, wavelength: np.ndarray) -> np.ndarray:
        """Evaluate every function, as rows, at vacuum wavelengths."""
        if not self._bound or wavelength.size == 0:
            return np.zeros((self.n_columns, wavelength.size))
        rows = [bound.functions(wavelength) for bound in self._bound]
        return np.ascontiguousarray(rows[0] if len(rows) == 1 else np.concatenate(rows))

    def local_rows(self, wavelength: np.ndarray) -> LocalRows:
        """Evaluate every function at ascending wavelengths, and keep no spline's zeros."""
        functions = (bound.functions for bound in self._bound)
        rows = [getattr(each, "sparse_rows", each)(wavelength) for each in functions]
        return LocalRows.of(sparse.vstack([*map(sparse.coo_array, rows)]), wavelength)

    def check_constrained(self, wavelength: np.ndarray) -> None:
        """Refuse a flat prior over functions that the pixels in use cannot tell apart."""
        if not any(isinstance(basis.prior, FlatPrior) for basis in self._bases):
            return
        for option in self.options():
            if isinstance(option.prior, FlatPrior):
                rows = self(wavelength)[option.columns]
                norms = np.linalg.norm(rows, axis=1, keepdims=True)
                if not norms.all() or np.linalg.matrix_rank(rows / norms, tol=1e-7) < len(rows):
                    raise AmlcError(
                        f"The pixels do not fix every coefficient of '{option.label}', as a "
                        "FlatPrior needs. Remove redundant functions, or use ScaledPrior."
                    )


def check_basis_size(stacks: tuple[Stack, Stack], n_points: int) -> None:
    """Refuse bases that would not fit in memory once evaluated at so many points."""
    n_columns = stacks[0].n_columns + stacks[1].n_columns
    check_coefficients(n_columns, "The segment", "Use fewer or simpler bases.")
    check_limit(
        n_columns * n_points,
        MAX_BASIS_ENTRIES,
        f"{n_columns} functions at {n_points:,} points make {{}} entries",
        "Use shorter regions, or a simpler continuum.",
    )


def _check_candidates(count: int) -> None:
    check_limit(count, MAX_CANDIDATES, "There are {} candidates", "Average over fewer.")


def combine(continuum: Stack, foreground: Stack) -> Candidates:
    """Pair every continuum with every foreground. The result is read-only, and may be shared."""
    key = continuum.key, foreground.key
    if (found := _SHARED.get(key)) is not None:
        return found
    _check_candidates(continuum.n_candidates * max(foreground.n_candidates, 1))
    pairs = product(continuum.sizes, foreground.sizes or [(0, 1)])
    entries = sum((a + b) ** 2 * max(m, n) for (a, m), (b, n) in pairs)
    check_limit(entries, MAX_BASIS_ENTRIES, "The priors have {} entries", "Average over fewer.")
    labels, terms = _pair(continuum, foreground)
    for term in terms:
        for array in (term.columns, term.mean, term.precision):
            if isinstance(array, np.ndarray):
                array.flags.writeable = False
    possible = [term for term in terms if term.log_weight > -np.inf]
    known = np.repeat(continuum.are_known, max(foreground.n_candidates, 1))
    widest = max(possible, key=lambda term: (not known[term.candidate], term.columns.size))
    found = Candidates(tuple(labels), tuple(terms), widest)
    if None not in key and entries < 1e6:
        if len(_SHARED) >= _MOST_SHARED:
            _SHARED.clear()
        found = _SHARED.setdefault(key, found)
    return found


def _pair(continuum: Stack, foreground: Stack) -> tuple[list[str], list[Term]]:
    labels: list[str] = []
    terms: list[Term] = []
    seconds: list[_Option | None] = [*foreground.options()] or [None]
    for first, second in product(continuum.options(), seconds):
        label, columns, probability = first.label, first.columns, first.probability
        components = first.components
        if second is not None:
            if foreground.n_candidates > 1:
                label += f" + foreground {second.label}"
            columns = np.concatenate([columns, second.columns + continuum.n_columns])
            probability *= second.probability
            components = _join(first, second)
        log_probability = float(np.log(probability)) if probability > 0 else -np.inf
        for mean, precision, log_weight in components:
            kept = precision if continuum.has_many_knots else np.asarray(precision)
            terms.append(Term(len(labels), columns, mean, kept, log_weight + log_probability))
        labels.append(label if label not in labels else f"{label} ({len(labels)})")
    return labels, terms


def _join(first: _Option, second: _Option) -> list[PriorTerm]:
    """Give the joint prior of a continuum and a foreground."""
    pairs, shared = list(product(first.components, second.components)), 0.0
    if (
        isinstance(first.prior, ScaledPrior)
        and isinstance(second.prior, ScaledPrior)
        and first.prior.scale_decay_pairs == second.prior.scale_decay_pairs
    ):
        # One scale serves both, so its probability counts once.
        pairs = list(zip(first.components, second.components, strict=True))
        shared = float(np.log(len(pairs)))
    joined = []
    for a, b in pairs:
        mean, precision = np.concatenate([a.mean, b.mean]), _side_by_side(a.precision, b.precision)
        joined.append(PriorTerm(mean, precision, a.log_weight + b.log_weight + shared))
    return joined


def _side_by_side(first: Any, second: Any) -> Any:
    """Give the precision of two sets of coefficients that are independent."""
    if isinstance(first, DiagonalLess) and isinstance(second, DiagonalLess):
        entries = np.concatenate([first.entries, second.entries])
        return DiagonalLess(entries, block_diag(first.less, second.less))
    return block_diag(np.asarray(first), np.asarray(second))
