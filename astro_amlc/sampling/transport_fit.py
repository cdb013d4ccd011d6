"""Fit a `Transport` to draws, with as many terms as their effective number supports."""

import math
from typing import Any

import numpy as np
from scipy.special import logit, ndtr

from .transport import LARGEST_SCORE, N_FEATURES, SCORES, Transport

# A term must explain this much chi-square, among independent draws, to be kept.
_SIGNIFICANT = 12.0
_MOST_TERMS, _MOST_PRODUCTS, _LEADING = 16, 400, 12
# One that is linear is there unless it explains less than this.
_NEGLIGIBLE = 3.0
# A logarithm with more scatter than this bends the coordinates that depend on it.
_LOOSE = 0.1
_POLISHES = 2
# Draws tell least about the tails, where too narrow a proposal costs most.
_TAIL_STRETCH = 1.2


def fit_transport(
    points: np.ndarray,
    heights: np.ndarray,
    n_effective: float,
    bounds: np.ndarray,
    rates: np.ndarray,
) -> Transport:
    """Fit rows of coordinates.

    Parameters
    ----------
    points : numpy.ndarray
    heights : numpy.ndarray
        The log density at each, up to a constant.
    n_effective : float
        The number of independent draws that they are worth.
    bounds : numpy.ndarray
        The least and the greatest value (two rows) of each coordinate.
    rates : numpy.ndarray
        For a coordinate that is a logarithm, the natural logarithm of its base; otherwise 0.
    """
    # Loose columns and widths come first, and then what is least normal. The rest can follow them.
    quantiles = np.quantile(points, ndtr(SCORES[1:-1]), axis=0)
    spread = points.std(axis=0) + 1e-14 * np.abs(points[0]) + 1e-100
    oddness = ((quantiles - points.mean(axis=0)) / spread - SCORES[1:-1, None]) ** 2
    order = np.lexsort([-oddness.sum(axis=0), -np.maximum(rates * spread, _LOOSE)])
    values, spread, rates = points.T[order], spread[order], rates[order]

    least, most = values.min(axis=1), values.max(axis=1)
    limits = np.clip([least - 300 * spread, most + 300 * spread], *bounds[:, order]).T.copy()
    amounts = np.column_stack([least, most, np.maximum(rates, 0.1 / spread)])
    linear = np.exp(amounts[:, 2:] * (values - most[:, None]))
    knots, scores = _fit_bends(values, linear, limits, n_effective)

    clipped = np.clip(scores, -LARGEST_SCORE, LARGEST_SCORE)
    features = np.stack([scores, clipped, np.abs(clipped), linear], axis=1)
    features = np.vstack([np.ones(len(points)), features.reshape(-1, len(points))])
    terms = _Terms(features)
    weights = terms.match_moments(n_effective)

    def build(weights: np.ndarray) -> Transport:
        coordinate, term = np.nonzero(weights.any(axis=2))
        starts = np.searchsorted(coordinate, np.arange(order.size + 1))
        pairs = terms.pairs[term].astype(np.uint64)
        return Transport(order, limits, knots, amounts, starts, pairs, weights[coordinate, term])

    # A rejected step repeats a draw, and tells nothing new of the density.
    distinct = np.unique(heights, return_index=True)[1]
    # A few that are far out would rule the fit, and are left to the mixture.
    distinct = distinct[np.abs(build(weights).to_normal(points[distinct])[0]).max(axis=1) < 5]

    def misfit(weights: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        images, log_volumes = build(weights).to_normal(points[distinct])
        errors = heights[distinct] + log_volumes + 0.5 * np.sum(images**2, axis=1)
        return errors.std(), images.T[order], errors

    if distinct.size < 10 * order.size:
        return build(weights)
    scatter, images, errors = misfit(weights)
    for _ in range(_POLISHES):
        step = terms.density_step(weights, distinct, images, errors)
        for share in (1.0, 0.5, 0.25):
            if (trial := misfit(weights + share * step))[0] < scatter:
                weights, (scatter, images, errors) = weights + share * step, trial
                break
        else:
            break
    return build(weights)


def _fit_bends(
    values: np.ndarray, linear: np.ndarray, limits: np.ndarray, n_effective: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give each coordinate's knots and scores. It is bent only as much as helps, given the rest."""
    low, high = limits.T[:, :, None]
    logits = logit(np.clip((values - low) / (high - low), 1e-12, 1 - 1e-12))
    earlier = np.stack([logits, linear], axis=1).reshape(-1, values.shape[1])
    basis = np.linalg.qr((earlier - earlier.mean(axis=1, keepdims=True)).T)[0].T
    knots, scores = np.empty((len(values), SCORES.size)), np.empty_like(values)
    for i, row in enumerate(logits):
        straight = row.mean() + (row.std() + 1e-12) * SCORES
        # Repeated draws must not make two knots one.
        full = 0.98 * np.quantile(row, ndtr(SCORES)) + 0.02 * straight
        for side in (full[::-1], full):
            # Towards each end, the knots only get further apart.
            gaps = np.diff(side[-4:])
            gaps = np.sign(gaps) * np.maximum.accumulate(np.abs(gaps)) * [1, 1, _TAIL_STRETCH]
            side[-3:] = side[-4] + np.cumsum(gaps)
        coarse = _extend(SCORES, SCORES[1::3], full[1::3])[0]
        options = (full, SCORES.size), (coarse, 5), (straight, 2)
        best = -math.inf
        for option, size in options:
            bent, slopes = _extend(row, option, SCORES)
            left = bent.var() - np.sum((basis[: 2 * i] @ bent) ** 2) / row.size
            gain = (
                np.log(slopes).mean() - 0.5 * math.log(max(left, 1e-30)) - 1.5 * size / n_effective
            )
            if gain > best:
                best, knots[i], scores[i] = gain, option, bent
    return knots, scores


def _extend(x: np.ndarray, xs: np.ndarray, ys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Interpolate linearly, and go straight on past the ends. Give the slopes too."""
    k = np.searchsorted(xs[1:-1], x)
    slopes = (np.diff(ys) / np.diff(xs))[k]
    return ys[k] + slopes * (x - xs[k]), slopes


class _Terms:
    """All the terms that a transport could have, at each draw.

    Weights have a row for each coordinate and a column for each term, and in each cell the weight
    in the centre and that in the logarithm of the width. Most are zero.
    """

    def __init__(self, features: np.ndarray) -> None:
        self._n = n = len(features) // N_FEATURES
        self.pairs, n_plain = _candidates(n)
        self._values = values = features[self.pairs[:, 0]] * features[self.pairs[:, 1]]
        self._gram = values @ values.T / values.shape[1]
        self._gram[np.diag_indices_from(self._gram)] *= 1 + 1e-8
        self._is_open = (self.pairs.max(axis=1) - 1) // N_FEATURES < np.arange(n)[:, None]
        # A width follows single coordinates, within the range of the draws.
        self._shapes = self._is_open.copy()
        self._shapes[:, : n + 1] = self._shapes[:, n_plain:] = False

    def match_moments(self, n_effective: float) -> np.ndarray:
        """Give the weights under which the draws are most likely."""
        values, gram = self._values, self._gram
        weights, squares = np.zeros((self._n, len(gram), 2)), np.empty_like(values[: self._n])
        for i, is_open in enumerate(self._is_open):
            # Term i + 1 is this coordinate's score, and those before it are tried first.
            first = list(range(i + 1))
            chosen = _select(gram, gram[i + 1], gram[i + 1, i + 1], first, is_open, n_effective)
            chosen, center = _prune(gram, i + 1, chosen, n_effective)
            weights[i, chosen, 0] = center
            squares[i] = (values[i + 1] - center @ values[chosen]) ** 2 + 1e-20
        sizes = np.log(squares / squares.mean(axis=1, keepdims=True) + 0.2)
        for i, overlap in enumerate(sizes @ values.T / values.shape[1]):
            square = np.mean(sizes[i] ** 2)
            chosen = _select(gram, overlap, square, [0], self._shapes[i], n_effective)
            weights[i, chosen, 1] = _fit_width(values[chosen], squares[i])
        return weights

    def density_step(
        self, weights: np.ndarray, rows: np.ndarray, images: np.ndarray, errors: np.ndarray
    ) -> np.ndarray:
        """Give a Gauss-Newton step against the errors in log density at some rows of the draws.

        The density is known exactly at every draw, however slowly the walkers move. So this finds
        terms that are too faint for the moments to show.
        """
        values, errors = self._values[:, rows], errors - errors.mean()
        errors = np.clip(errors, -4 * errors.std(), 4 * errors.std())
        # The derivatives of the log density by a centre, in widths, and by a log width.
        slopes = np.stack([images, (images**2 - 1) / math.sqrt(2)], axis=1)
        overlaps = ((slopes * errors).reshape(-1, rows.size) @ values.T).reshape(self._n, 2, -1)
        cells, design = [], [np.ones((1, rows.size))]
        for i in range(self._n):
            factors = np.exp(-weights[i, :, 1] @ values), math.sqrt(2)
            for kind, is_open in enumerate((self._is_open[i], self._shapes[i])):
                used, overlap = np.flatnonzero(weights[i, :, kind]).tolist(), overlaps[i, kind]
                chosen = _select(
                    self._gram, overlap / rows.size, errors.var(), used, is_open, rows.size / 2
                )
                cells += [(i, term, kind) for term in chosen]
                design.append(values[chosen] * (slopes[i, kind] * factors[kind]))
        step = np.zeros_like(weights)
        if rows.size < 3 * len(cells):
            return step
        matrix = np.vstack(design)
        normal = matrix @ matrix.T
        normal[np.diag_indices_from(normal)] *= 1 + 1e-4
        step[tuple(np.transpose(cells))] = np.linalg.solve(normal, matrix @ errors)[1:]
        return step


def _candidates(n: int) -> tuple[np.ndarray, int]:
    """List the pairs of features to choose from, and count those that involve one coordinate."""
    score, clipped, size, amount = 1 + np.arange(n * N_FEATURES).reshape(n, -1).T
    plain: list[Any] = [(0, 0), *((0, each) for each in (*score, *clipped, *size, *amount))]
    plain += [*zip(clipped, clipped, strict=True), *zip(clipped, size, strict=True)]
    products = [(amount[j], clipped[k]) for k in range(min(n, _LEADING)) for j in range(k)]
    products += [(clipped[j], clipped[k]) for j in range(min(n, _LEADING)) for k in range(j + 1, n)]
    return np.array(plain + products[:_MOST_PRODUCTS]), len(plain)


def _select(
    gram: np.ndarray,
    overlap: np.ndarray,
    square: float,
    first: list[int],
    is_open: np.ndarray,
    n_effective: float,
) -> list[int]:
    """Choose terms for a regression: the ``first``, and then greedily while they are significant.

    ``overlap`` holds the response's mean product with each term, and ``square`` its mean square.
    """
    n_forced, chosen = len(first), list(first)
    factor = np.empty((n_forced + _MOST_TERMS, len(gram)))
    forced = np.linalg.inv(np.linalg.cholesky(gram[np.ix_(first, first)]))
    factor[:n_forced], along = forced @ gram[first], forced @ overlap[first]
    overlap, square = overlap - along @ factor[:n_forced], square - along @ along
    norms = gram.diagonal() - np.sum(factor[:n_forced] ** 2, axis=0)
    for k in range(n_forced, len(factor)):
        # A term that the others nearly make up would get a wild weight.
        is_new = is_open & (norms > 1e-4 * gram.diagonal())
        gains = np.where(is_new, overlap**2 / np.maximum(norms, 1e-300), 0.0)
        best = int(gains.argmax())
        if not gains[best] * (n_effective - k) > _SIGNIFICANT * square > 0:
            break
        factor[k] = (gram[best] - factor[:k, best] @ factor[:k]) / math.sqrt(norms[best])
        overlap = overlap - factor[k] * overlap[best] / math.sqrt(norms[best])
        square, norms = square - gains[best], norms - factor[k] ** 2
        chosen.append(best)
    return chosen


def _prune(
    gram: np.ndarray, response: int, chosen: list[int], n_effective: float
) -> tuple[list[int], np.ndarray]:
    """Drop, one by one, the terms of a regression that are only noise. Give the others' weights."""
    inverse, overlap = np.linalg.inv(gram[np.ix_(chosen, chosen)]), gram[response, chosen]
    is_kept = np.ones(len(chosen), bool)
    while True:
        weights = inverse @ overlap
        losses = np.where(is_kept, weights**2 / np.maximum(inverse.diagonal(), 1e-300), np.inf)
        losses[0], left = np.inf, gram[response, response] - weights @ overlap
        worst = losses.argmin()
        if not losses[worst] * n_effective < _NEGLIGIBLE * left:
            return np.array(chosen)[is_kept].tolist(), weights[is_kept]
        inverse = inverse - np.outer(inverse[worst], inverse[worst]) / inverse[worst, worst]
        is_kept[worst] = False


def _fit_width(terms: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Give the weights of a normal's log width, by Fisher scoring. The first term is 1."""
    weights = np.zeros(len(terms))
    weights[0] = 0.5 * math.log(squares.mean())
    projector = np.linalg.solve(terms @ terms.T, terms)
    for _ in range(6 if len(terms) > 1 else 0):
        ratios = squares * np.exp(-2 * weights @ terms)
        weights += 0.4 * projector @ (np.minimum(ratios, 25.0) - 1)
    return weights
