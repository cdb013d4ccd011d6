"""Average the marginal likelihood over candidate bases and priors.

Every candidate draws its columns from one stacked basis, so all share one Gram matrix. Candidates
that are nested share one Cholesky factor too: its leading blocks are their factors.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .compiled import kernel

__all__ = ["Average", "Mixture", "Term"]

_LOG_2PI = float(np.log(2 * np.pi))


@dataclass(frozen=True)
class Term:
    """One normal or flat prior over some columns of the stacked basis.

    Attributes
    ----------
    candidate : int
        The candidate that the term belongs to. A candidate may have several terms.
    columns : numpy.ndarray
        Indices of the columns in use. The other coefficients are zero.
    mean, precision : numpy.ndarray
        The prior's mean and inverse covariance. A flat prior has zero precision.
    log_weight : float
        Log of the term's prior probability times its density at the mean.
    """

    candidate: int
    columns: np.ndarray
    mean: np.ndarray
    precision: np.ndarray
    log_weight: float

    def leads(self, other: "Term") -> bool:
        """Tell whether this term is a leading block of another."""
        size = len(self.columns)
        return (
            self.precision.tolist() == other.precision[:size, :size].tolist()
            and self.columns.tolist() == other.columns[:size].tolist()
            and self.mean.tolist() == other.mean[:size].tolist()
            and not other.precision[:size, size:].any()
        )


class Average(NamedTuple):
    """The likelihood, and the distribution of the coefficients, over all terms.

    Attributes
    ----------
    logp : float
        Log density of the whitened data; ``-inf`` if a term's integral diverges.
    weights : numpy.ndarray
        Posterior probability of each term.
    mean : numpy.ndarray
        Mean of the coefficients.
    within, between : numpy.ndarray
        Their covariance within terms, and that of the terms' means. The total is the sum.
    misfit : numpy.ndarray
        The whitened data minus the mean model.
    """

    logp: float
    weights: np.ndarray
    mean: np.ndarray
    within: np.ndarray
    between: np.ndarray
    misfit: np.ndarray


class Mixture:
    """A weighted sum of priors over the coefficients of one stacked basis.

    Parameters
    ----------
    terms : sequence of Term
        The priors. Those with zero probability are dropped.
    """

    def __init__(self, terms: Sequence[Term]) -> None:
        self.terms = [term for term in terms if term.log_weight > -np.inf]
        self._sizes = np.array([len(term.columns) for term in self.terms])
        self._log_weights = np.array([term.log_weight for term in self.terms], dtype=float)
        self._chains = np.empty(len(self.terms), dtype=np.int64)
        longest: list[Term] = []
        for index in np.argsort(-self._sizes, kind="stable"):
            term = self.terms[index]
            chain = next((i for i, head in enumerate(longest) if term.leads(head)), len(longest))
            if chain == len(longest):
                longest.append(term)
            self._chains[index] = chain

        shape = (len(longest), self._sizes.max())
        self._lengths = np.array([len(head.columns) for head in longest])
        self._columns = np.zeros(shape, dtype=np.int64)
        self._means = np.zeros(shape)
        self._precisions = np.zeros((*shape, shape[1]))
        for i, (head, length) in enumerate(zip(longest, self._lengths, strict=True)):
            self._columns[i, :length] = head.columns
            self._means[i, :length] = head.mean
            self._precisions[i, :length, :length] = head.precision

    def average(self, design: np.ndarray, data: np.ndarray) -> Average:
        """Integrate out the coefficients of ``data = coefficients @ design + unit noise``.

        Parameters
        ----------
        design : numpy.ndarray
            The whitened basis, a row a coefficient.
        data : numpy.ndarray
            The whitened data, less any part of the model that has no coefficient.

        Returns
        -------
        Average
        """
        gram = design @ design.T
        solutions, inverse_factors, offsets, rough = _solve_terms(
            gram,
            design @ data,
            self._lengths,
            self._columns,
            self._means,
            self._precisions,
            self._chains,
            self._sizes,
        )
        if not np.isfinite(rough).all():
            blank = np.full_like(gram, np.nan)
            return Average(-np.inf, rough * np.nan, blank[0], blank, blank, data * np.nan)

        # Measuring chi-square from the best term's residual avoids cancellation at high S/N.
        reference = solutions[np.argmax(rough + self._log_weights)]
        misfit = data - reference @ design
        logp, weights, shift, within, between = _combine_terms(
            gram,
            design @ misfit,
            solutions - reference,
            offsets + self._log_weights,
            inverse_factors,
            self._columns,
            self._chains,
            self._sizes,
        )
        logp -= 0.5 * (misfit @ misfit + data.size * _LOG_2PI)
        return Average(logp, weights, reference + shift, within, between, misfit - shift @ design)

    def draw(
        self, design: np.ndarray, data: np.ndarray, n: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw ``n`` rows of coefficients: a term by its weight, then values given the term."""
        chosen = rng.choice(len(self.terms), size=n, p=self.average(design, data).weights)
        draws = np.zeros((n, len(design)))
        for index in np.unique(chosen):
            term = self.terms[index]
            alone = Mixture([term]).average(design, data)
            factor = np.linalg.cholesky(alone.within[np.ix_(term.columns, term.columns)])
            rows = np.flatnonzero(chosen == index)
            deviates = rng.standard_normal((rows.size, len(factor)))
            draws[np.ix_(rows, term.columns)] = alone.mean[term.columns] + deviates @ factor.T
        return draws


@kernel
def _invert_cholesky_factor(matrix: np.ndarray, size: int, inverse: np.ndarray) -> None:
    """Overwrite matrix with its lower factor, and fill in that factor's inverse (NaN if none)."""
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = total / matrix[j, j]
            else:
                matrix[i, i] = np.sqrt(total) if total > 1e-14 * matrix[i, i] else np.nan
        inverse[i, i] = 1.0 / matrix[i, i]
        for j in range(i):
            total = 0.0
            for k in range(j, i):
                total -= matrix[i, k] * inverse[k, j]
            inverse[i, j] = total * inverse[i, i]


@kernel
def _solve_terms(
    gram: np.ndarray,
    projection: np.ndarray,
    lengths: np.ndarray,
    columns: np.ndarray,
    means: np.ndarray,
    precisions: np.ndarray,
    chains: np.ndarray,
    sizes: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Give each term's best coefficients, its log p less the chi-square, and a rough log p."""
    width = columns.shape[1]
    inverses = np.zeros((len(lengths), width, width))
    rotated = np.zeros((len(lengths), width))
    matrix = np.zeros((width, width))
    for chain in range(len(lengths)):
        length = lengths[chain]
        for i in range(length):
            for j in range(i + 1):
                matrix[i, j] = gram[columns[chain, i], columns[chain, j]] + precisions[chain, i, j]
        _invert_cholesky_factor(matrix, length, inverses[chain])
        for j in range(length):
            target = projection[columns[chain, j]]
            for k in range(length):
                target += precisions[chain, j, k] * means[chain, k]
            for i in range(j, length):
                rotated[chain, i] += inverses[chain, i, j] * target

    solutions = np.zeros((len(chains), len(projection)))
    offsets = np.zeros(len(chains))
    rough = np.zeros(len(chains))
    for term in range(len(chains)):
        chain, size = chains[term], sizes[term]
        for i in range(size):
            offsets[term] += 0.5 * _LOG_2PI + np.log(inverses[chain, i, i])
            for j in range(i + 1):
                solutions[term, columns[chain, j]] += inverses[chain, i, j] * rotated[chain, i]
        for i in range(size):
            row = columns[chain, i]
            rough[term] += solutions[term, row] * projection[row]
            for j in range(size):
                column = columns[chain, j]
                rough[term] -= (
                    0.5 * solutions[term, row] * gram[row, column] * solutions[term, column]
                )
                offsets[term] -= (
                    0.5
                    * (solutions[term, row] - means[chain, i])
                    * precisions[chain, i, j]
                    * (solutions[term, column] - means[chain, j])
                )
        rough[term] += offsets[term]
    return solutions, inverses, offsets, rough


@kernel
def _combine_terms(
    gram: np.ndarray,
    projection: np.ndarray,
    shifts: np.ndarray,
    offsets: np.ndarray,
    inverses: np.ndarray,
    columns: np.ndarray,
    chains: np.ndarray,
    sizes: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Sum the terms, given each one's shift from a reference solution."""
    n_terms, n = shifts.shape
    weights = np.zeros(n_terms)
    peak = -np.inf
    for term in range(n_terms):
        logp = offsets[term]
        for i in range(n):
            logp += shifts[term, i] * projection[i]
            for j in range(n):
                logp -= 0.5 * shifts[term, i] * gram[i, j] * shifts[term, j]
        weights[term] = logp
        peak = max(peak, logp)
    total = 0.0
    for term in range(n_terms):
        weights[term] = np.exp(weights[term] - peak)
        total += weights[term]

    shift = np.zeros(n)
    for term in range(n_terms):
        weights[term] /= total
        for i in range(n):
            shift[i] += weights[term] * shifts[term, i]

    within = np.zeros((n, n))
    between = np.zeros((n, n))
    for term in range(n_terms):
        chain, weight = chains[term], weights[term]
        if weight == 0.0:
            continue
        for k in range(sizes[term]):
            for i in range(k + 1):
                for j in range(k + 1):
                    within[columns[chain, i], columns[chain, j]] += (
                        weight * inverses[chain, k, i] * inverses[chain, k, j]
                    )
        for i in range(n):
            for j in range(n):
                between[i, j] += (
                    weight * (shifts[term, i] - shift[i]) * (shifts[term, j] - shift[j])
                )
    return peak + np.log(total), weights, shift, within, between
