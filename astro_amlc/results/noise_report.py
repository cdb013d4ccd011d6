"""What a result says of its residuals and its noise."""

import math
from collections.abc import Sequence

import numpy as np

from ..fitting.flag import Flag
from ..observation.noise.misfit import is_off
from .segment_result import SegmentResult

_TOO_HIGH = "add components or exclude other lines"
_TOO_LOW = "the stated errors are too large, or the spectrum has no noise"


def poor_fits(segments: Sequence[SegmentResult], n_free: int) -> list[Flag]:
    """List the chi-squares that are both significantly and materially off, either way."""
    share = n_free / sum(each.n_pixels for each in segments)
    rows = [
        (each.name, each.chi2, each.n_pixels * (1 - share) - each.n_coefficients, (number,))
        for number, each in enumerate(segments)
        if not each.noise.learned
    ]
    together = ("all segments", sum(row[1] for row in rows), sum(row[2] for row in rows), ())

    def describe(candidates: Sequence[tuple[str, float, float, tuple[int, ...]]]) -> list[Flag]:
        return [
            Flag(
                f"{name} (chi2/dof = {chi2 / dof:.2f}: {_TOO_HIGH if chi2 > dof else _TOO_LOW})",
                segments=numbers,
            )
            for name, chi2, dof, numbers in candidates
            if is_off(chi2, dof)
        ]

    return (describe(rows) or describe([together])) + [
        Flag(
            f"{each.name} (chi2/dof = {each.noise.excess:.2f} against the scatter of nearby "
            f"pixels: {_TOO_HIGH})",
            segments=(number,),
        )
        for number, each in enumerate(segments)
        if each.noise.excess
    ]


def hidden_misfits(segments: Sequence[SegmentResult]) -> list[Flag]:
    """List the features, and the excesses over the scatter of pixels, that pass for noise."""
    found = []
    for number, each in enumerate(segments):
        noise, ratio = each.noise, each.noise_scale / each.segment.sigma_factor
        if noise.has_feature:
            place = each.segment.from_vacuum(noise.peak_wavelength)
            cause = f"a {noise.peak:.0f}σ feature at {place:.6g}".replace("Angstrom", "Å")
        elif (
            each.segment.noise_scale == "fit"
            and math.log(ratio) > max(0.4, 5 / math.sqrt(each.n_pixels))
            and each.residual_correlation > 0.4
        ):
            cause = f"{ratio:.1f} times the scatter between neighbouring pixels"
        elif (
            each.segment.noise_scale == "fit" and noise.learned and each.residual_correlation > 0.3
        ):
            # A fitted scale shrinks to suit the empty fine bands of strongly smoothed noise.
            cause = "smoothed data need stated errors, however rough, in place of a fitted scale"
        else:
            continue
        found.append(Flag(f"{each.name} ({cause})", segments=(number,)))
    return found


def noise_notes(segments: Sequence[SegmentResult]) -> list[str]:
    """Tell what was learned of the noise, and of correlations that were not."""
    return _learned_notes(segments) + _correlation_notes(segments)


def _learned_notes(segments: Sequence[SegmentResult]) -> list[str]:
    learned = [each for each in segments if each.noise.learned]
    if not learned:
        return []

    def span(values: list[float], style: str) -> str:
        return " to ".join(dict.fromkeys(f"{end:{style}}" for end in (min(values), max(values))))

    noises = [each.noise for each in learned]
    scales = [each.noise.scale for each in learned if each.segment.noise_scale != "fit"]
    parts = [f"errors × {span(scales, '.2f')}"] if scales else []
    if any(each.correlation for each in noises):
        parts.append(f"neighbours correlated by {span([e.correlation for e in noises], '.2f')}")
    if structured := [each for each in noises if each.structure]:
        sizes = span([each.structure / each.scale for each in structured], ".1f")
        parts.append(f"{sizes}σ structure over {span([e.length for e in structured], 'g')} pixels")
    where = f" in {len(learned)} of {len(segments)} segments" if len(segments) > 1 else ""
    ratio = noises[0].error_ratio
    return [
        f"Noise learned{where}: {', '.join(parts) or 'white'}; the lines' errors are "
        f"{'up' if ratio >= 1 else 'down'} to {ratio:.2f} times those of noise='given'."
    ]


def _correlation_notes(segments: Sequence[SegmentResult]) -> list[str]:
    """Tell of correlated residuals, which chi-square does not show."""
    # The residuals of a noiseless simulation are smooth, and tell nothing of the noise.
    noisy = [e for e in segments if e.chi2 > 0.1 * e.n_pixels and not e.noise.learned]
    n_pixels = sum(each.n_pixels for each in noisy)
    correlation = sum(each.n_pixels * each.residual_correlation for each in noisy) / (n_pixels or 1)
    if correlation < 0.15 or correlation * np.sqrt(n_pixels) < 3.5:
        return []
    learning = "" if all(each.segment.learns_noise for each in noisy) else "noise='auto', or "
    return [
        f"Neighbouring residuals are correlated by {correlation:.2f}. If that is the noise, not "
        f"a missing line, the errors are at least {np.sqrt(1 + 2 * correlation):.1f} times too "
        f"small: pass {learning}covariance=banded_covariance(spectrum, correlations)."
    ]
