"""Tell a wrong line model from wrong errors. Noise is alike everywhere, and a misfit is not."""

import numpy as np
from scipy.special import chdtrc

from .power import Power, scatter
from .stated import NORMAL_MEDIAN


def is_off(chi2: float, freedom: float) -> bool:
    """Tell whether a chi-square is both significantly and materially off, either way."""
    if not freedom >= 1 or 0.8 < chi2 / freedom < 1.25:
        return False
    return not 1e-4 < chdtrc(freedom, chi2) < 1 - 1e-4


def robust_scale(residuals: np.ndarray) -> tuple[float, float]:
    """Give the factor on the errors that nearby pixels imply, with 2.5 times its relative error.

    It is exactly 1 unless it differs from that by more. Lines and spikes hardly move it.
    """
    scale = float(np.median(scatter(residuals, 2, 0.5))) / NORMAL_MEDIAN
    margin = max(3.3 / np.sqrt(residuals.size), 0.1)
    return (scale, margin) if scale > 0 and abs(np.log(scale)) > np.log1p(margin) else (1.0, 0.0)


def excess_variance(inside: Power, around: Power, fitted: tuple[float, float]) -> float:
    """Give the residuals' variance over the most that noise could give, or 0 if it is no more.

    That most is set by the stated errors, unless the scatter between nearby pixels, or the quieter
    stretches around, show them to be too small. ``fitted`` is the fit's own chi-square and degrees
    of freedom, which keep a misfit that a freer continuum could have taken up.
    """
    has_surroundings = len(around.sums) >= 3
    scale, margin = robust_scale((around if has_surroundings else inside).residuals)
    usual = max(scale * (1 + margin), 1.0) ** 2
    if has_surroundings:
        quiet = np.sort(around.sums.sum(axis=1))[len(around.sums) // 4] / around.freedom.sum()
        usual = max(usual, 1.5 * quiet if quiet > 1.2 else 0.0)
    pairs = (inside.sums.sum(), inside.freedom.sum()), fitted
    ratios = [chi2 / usual / n for chi2, n in pairs if chi2 > usual * n and is_off(chi2 / usual, n)]
    return float(max(ratios, default=0.0))


def strongest_feature(inside: Power, around: Power) -> tuple[float, int]:
    """Give the significance and the pixel of the residuals' strongest dip, bump or wiggle.

    Each filter's output is judged by its own usual size, in the segment and in all but the loudest
    quarter of the stretches around it.
    """
    quiet = around.residuals[
        np.argsort(around.sums.sum(axis=1))[: len(around.sums) - len(around.sums) // 4]
    ]
    n_pixels = inside.residuals.shape[1]
    sums = [np.cumsum(np.pad(each, [(0, 0), (1, 0)]), axis=1) for each in (inside.residuals, quiet)]
    peak, where, usual, width = 0.0, 0, np.zeros(3), 1
    while width <= min(n_pixels / 5, (n_pixels + quiet.size) / 12):
        (outputs, others) = (_filtered(each, width) for each in sums)
        for k, (here, there) in enumerate(zip(outputs, others, strict=True)):
            # The segment may be the noisier, but alone it is too uncertain to go lower.
            sizes = _deviation(here), _deviation(np.append(here, there))
            # Linear interpolation leaves most differences at zero.
            usual[k] = max(usual[k], max(sizes), 0.4 * usual[0])
            if here.max() > peak * usual[k] > 0 or peak == 0 < usual[k]:
                peak, where = here.max() / usual[k], int(here.argmax()) + (k + 1) * width // 2
        width *= 2
    return float(peak), where


def _filtered(sums: np.ndarray, width: int) -> list[np.ndarray]:
    """Give the sizes of running sums and of their first two differences, from cumulative sums."""
    found = []
    for variance in (1, 2, 6):
        sums = sums[:, width:] - sums[:, :-width]
        found.append(np.abs(sums).ravel() / np.sqrt(variance * width))
    return found


def _deviation(values: np.ndarray) -> float:
    """Give the size that 68% stay within, which for normal noise is its standard deviation."""
    rank = int(0.6827 * values.size)
    return float(np.partition(values, rank)[rank])
