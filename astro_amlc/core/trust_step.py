"""One step of a trust-region search: the minimum of a quadratic within a ball and a box."""

import numpy as np

from .cholesky import factorize, solve_lower
from .compiled import kernel

__all__ = ["bounded_step"]


@kernel
def bounded_step(
    gradient: np.ndarray, curvature: np.ndarray, radius: float, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """Descend the quadratic model, pinning each coordinate to the first bound that it meets."""
    n = gradient.size
    step, pinned_step, target, pull = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    free, count = np.zeros(n, np.int64), np.int64(0)
    for i in range(n):
        if not ((lower[i] >= 0 and gradient[i] > 0) or (upper[i] <= 0 and gradient[i] < 0)):
            free[count] = i
            count += 1
    while count:
        for k in range(count):
            pull[k] = gradient[free[k]]
            for j in range(n):
                pull[k] += curvature[free[k], j] * pinned_step[j]
        _ball_step(pull, curvature, free, count, radius, target)
        first, fraction, limit = -1, 1.0, 0.0
        for k in range(count):
            i = free[k]
            bound = min(max(target[k], lower[i]), upper[i])
            if bound != target[k]:
                reached = (bound - step[i]) / (target[k] - step[i])
                if first < 0 or reached < fraction:
                    first, fraction, limit = k, reached, bound
        for k in range(count):
            i = free[k]
            step[i] = min(max(step[i] + fraction * (target[k] - step[i]), lower[i]), upper[i])
        if first < 0:
            break
        step[free[first]] = pinned_step[free[first]] = limit
        count -= 1
        free[first] = free[count]
    return step


@kernel
def _ball_step(
    gradient: np.ndarray,
    curvature: np.ndarray,
    free: np.ndarray,
    n: int,
    radius: float,
    step: np.ndarray,
) -> None:
    """Minimize within a ball, by safeguarded Newton steps on the damping (Moré & Sorensen 1983)."""
    factor, work = np.zeros((n, n)), np.zeros(n)
    slope = norm = 0.0
    for i in range(n):
        slope += gradient[i] * gradient[i]
        step[i] = 0.0
        for j in range(n):
            entry = curvature[free[i], free[j]]
            norm += entry * entry
    floor = 1e-15 * np.sqrt(norm) + 1e-12
    low, high = floor, np.sqrt(slope) / radius + 1.01 * np.sqrt(norm) + 2 * floor
    damping = floor
    for _ in range(80):
        for i in range(n):
            for j in range(i + 1):
                factor[i, j] = curvature[free[i], free[j]]
            factor[i, i] += damping
        if not factorize(factor, n):
            low = damping
            damping = np.sqrt(low * high) if high > 1.001 * low else high
            continue
        for i in range(n):
            step[i] = -gradient[i]
        solve_lower(factor, step, n)
        squared = 0.0
        for i in range(n - 1, -1, -1):
            step[i] /= factor[i, i]
            work[i] = step[i]
            squared += step[i] * step[i]
            for k in range(i):
                step[k] -= factor[i, k] * step[i]
        length = np.sqrt(squared)
        if length > 1.05 * radius:
            low = damping
        elif length > 0.95 * radius or damping < 1.001 * low or length == 0:
            return
        else:
            high = damping
        solve_lower(factor, work, n)
        softness = 0.0
        for i in range(n):
            softness += work[i] * work[i]
        damping += (length / radius - 1) * squared / softness
        if not damping > low:
            damping = np.sqrt(low * high)
