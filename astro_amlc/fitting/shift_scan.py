"""Look for a segment's velocity shift beyond the reach of the gradient.

Lines that start a few widths from their features feel no gradient. A fitted noise scale can then
take up the misfit, and leave a wrong shift and a low column density without a flag.
"""

from collections.abc import Sequence

import numpy as np

from ..lines.roles import Redshift
from ..observation.fitted import FreeShift
from .problem import Problem
from .segment_likelihood import SegmentLikelihood

# Enough for air taken as vacuum, on top of two opposite barycentric corrections.
_REACH_KMS = 150.0
# A gain in log likelihood that noise does not give anywhere in that range.
_CLEAR_GAIN = 10.0


def scanned_shifts(problem: Problem, x: np.ndarray) -> np.ndarray | None:
    """Move the free shifts to where the segments fit far better, if there is such a place."""
    is_shift, is_z = problem.parameters.having(FreeShift), problem.parameters.having(Redshift)
    if not is_shift.any():
        return None
    shifted: dict[int, list[SegmentLikelihood]] = {}
    for each in problem.likelihoods:
        if FreeShift.name in each.fitted:
            shifted.setdefault(each.fitted[FreeShift.name].slot, []).append(each)
    start = x
    if is_z.any() and sum(map(len, shifted.values())) < len(problem.likelihoods):
        # The lines may lie on a shifted segment's features, and miss those that set the zero.
        start = _scan(problem, start, 1.0 * is_shift - is_z, problem.likelihoods)
    for slot, likelihoods in shifted.items():
        start = _scan(problem, start, np.arange(x.size) == slot, likelihoods)
    return None if start is x else start


def _scan(
    problem: Problem,
    x: np.ndarray,
    direction: np.ndarray,
    likelihoods: Sequence[SegmentLikelihood],
) -> np.ndarray:
    """Give the best point along a direction in velocity; ``x`` itself if none is clearly better."""
    parameters = problem.parameters
    count = int(np.ceil(_REACH_KMS / problem.scale[direction > 0].min()))
    offsets = np.linspace(-_REACH_KMS, _REACH_KMS, 2 * count + 1)
    points = (x + offsets[:, None] * direction).clip(parameters.lower, parameters.upper)

    def score(chosen: np.ndarray) -> np.ndarray:
        scores, values = problem.log_priors(chosen), parameters.stacked_values(chosen)
        for likelihood in likelihoods:
            likelihood.add_log_likelihoods(values, scores)
        return scores

    # No place can gain more than all of chi-square, so a few points settle most good fits.
    values = parameters.values(x)
    chi2 = sum(np.sum(each.state(values).average.misfit ** 2) for each in likelihoods)
    here, *elsewhere = score(points[[count, 0, count // 2, -1 - count // 2, -1]])
    if here - max(elsewhere) > chi2:
        return x
    scores = score(points)
    here = scores[count]
    # Lines that already lie on their own features are not drawn off by a somewhat deeper one.
    is_better = scores.max() - here > max(_CLEAR_GAIN, here - np.median(scores))
    return points[scores.argmax()] if is_better else x
