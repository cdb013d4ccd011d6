"""Name what is doubtful about a fit, and say what to do about it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.kernels.voigt import optical_depth_derivatives
from ..fitting.flag import Flag
from ..fitting.flatness import misleading_errors
from ..fitting.solution import Optimum
from .little_continuum import little_continua
from .missing_lsf import missing_lsfs
from .noise_report import hidden_misfits, poor_fits
from .other_optima import other_optimum_flags
from .segment_result import SegmentResult
from .stray_flags import ambiguous_interlopers, patched_continua, unexplained_lines

# Half of a line, from far wing to centre, in Doppler widths.
_OFFSETS = np.sinh(np.linspace(10, 0, 400))
_SPACINGS = -np.gradient(_OFFSETS)
_SPACINGS[-1] /= 2
_WIDTH = 1e-6  # The curve of growth does not depend on b/c.
_WAVELENGTHS = 1 / (1 + _WIDTH * _OFFSETS)
# A saturated line has so steep a -dlog N / dlog b, which none of a smaller central depth reaches.
_STEEP, _SHALLOWEST_SATURATED = 2.0, 3.0


class Advice(NamedTuple):
    """What to do about a flag, and whether a posterior is free of it."""

    text: str
    sampling_mends: bool = False


ADVICE = {
    "not_converged": Advice(
        "These values are not a best fit. Start closer, remove components, or raise maxiter.",
        sampling_mends=True,
    ),
    "at_bound": Advice(
        "A parameter at a bound has no error, and the other errors take it as fixed. Widen the "
        "bound, fix the parameter, or remove the component.",
        sampling_mends=True,
    ),
    "unconstrained": Advice(
        "The data say little about these, so their errors are only a guide. Fix or tie them, "
        "remove the component, or use result.sample(). A total over a blend may still be well "
        "measured.",
        sampling_mends=True,
    ),
    "saturated": Advice(
        "log N depends steeply on b, and its error is not symmetric. Use result.sample() for its "
        "interval; better, add a weaker transition or tie b to an unsaturated line.",
        sampling_mends=True,
    ),
    "other_optimum": Advice(
        "The errors describe one optimum only. result.other_optima has the others: choose by "
        "bounds, priors or more data, or quote the range. thorough=True looks for more."
    ),
    "no_covariance": Advice(
        "No errors could be computed. Mend the other flags, or fix some parameters.",
        sampling_mends=True,
    ),
    "top_order": Advice(
        "The most flexible continuum has over half the weight, or is patched, so a more flexible "
        "one may be needed. Add higher orders or a Spline, narrow the region, or exclude other "
        "lines. For a smooth curve, try continuum=Smooth()."
    ),
    "poor_fit": Advice(
        "The errors of the lines and the weights of the continua assume chi2/dof near 1. Look "
        "at the residuals. If the errors were taken as stated and may be wrong, pass noise='auto'."
    ),
    "structured_residuals": Advice(
        "A misfit is being treated as noise. Look at the residuals; check the starting redshifts, "
        "add components, or exclude other lines."
    ),
    "unexplained_lines": Advice(
        "Lines that the model lacks pull the continuum down. Add them if they are yours. If not, "
        "pass interlopers='fit', or exclude them. A region that is full of them, as in the Lyα "
        "forest, is best left out."
    ),
    "ambiguous_interloper": Advice(
        "If this absorption is the ion's, the total is too low: add a component there. Another "
        "transition would tell."
    ),
    "unconfirmed_component": Advice(
        "Its other transitions are missing, so it is probably another absorber's line, and no part "
        "of the total. Pass interlopers='fit', or exclude that line."
    ),
    "no_lsf": Advice(
        "No line-spread function was given, so b comes out too large and log N too low. If the "
        "spectrum states its resolution, pass lsf=GaussianLSF.from_spectrum. If not, pass "
        "lsf=GaussianLSF(resolution=...) with the instrument's resolving power."
    ),
    "little_continuum": Advice(
        "The continuum can sink into the lines, and log N then comes out too low. Widen the "
        "regions. If the spectrum is normalized, pass continuum=KnownContinuum(error=0.02), with "
        "the error that you believe."
    ),
    "dark_continuum": Advice(
        "The continuum comes within 2σ of zero, and may be hiding absorption. For a damped line, "
        "give regions= that reach well beyond its wings. If there is no light, or the Lyα forest "
        "takes it, exclude those pixels or name only the transitions that lie elsewhere."
    ),
}


def judge(fit: Optimum, segments: Sequence[SegmentResult]) -> Optimum:
    """Add each flag that applies to those that a fit already has."""
    minimum, uncertainty = fit.minimum, fit.uncertainty
    return fit.flagged(
        not_converged=[] if minimum.converged else [Flag(minimum.message)],
        at_bound=_of_parameters(fit, uncertainty.at_bound),
        unconstrained=_unconstrained(fit),
        saturated=_saturated_lines(fit),
        other_optimum=other_optimum_flags(fit),
        no_covariance=[Flag("all parameters")] if uncertainty.method == "none" else [],
        no_lsf=missing_lsfs(fit),
        little_continuum=little_continua(fit, segments),
        top_order=[
            Flag(each.name, segments=(number,))
            for number, each in enumerate(segments)
            if len(each.candidates) > 1 and each.weights[each.segment.most_flexible] > 0.5
        ]
        + patched_continua(fit),
        poor_fit=poor_fits(segments, len(fit.parameters.free)),
        structured_residuals=hidden_misfits(segments),
        unexplained_lines=unexplained_lines(fit, segments),
        ambiguous_interloper=ambiguous_interlopers(fit),
    )


def _of_parameters(fit: Optimum, chosen: np.ndarray) -> list[Flag]:
    """Name some of the free parameters. An interloper's are not what the fit is for."""
    own = fit.parameters.free[: fit.problem.n_own][chosen[: fit.problem.n_own]]
    return [Flag(fit.parameters.labels[index], (index,)) for index in own]


def _unconstrained(fit: Optimum) -> list[Flag]:
    """List the parameters whose errors are too large to mean much, or falsely small."""
    problem, uncertainty = fit.problem, fit.uncertainty
    errors = np.sqrt(np.diag(uncertainty.matrix))
    limits = [
        role.largest_error(at, step)
        for (role, at), step in zip(problem.surroundings(fit.values), problem.scale, strict=True)
    ]
    is_loose = uncertainty.uninformed | (errors > limits)
    is_loose[problem.n_own :] = True
    found = _of_parameters(fit, is_loose | misleading_errors(fit, is_loose))
    if uncertainty.method == "gauss-newton":
        found.append(Flag("a combination of parameters along which the likelihood is flat"))
    return found


def _saturated_lines(fit: Optimum) -> list[Flag]:
    """List the lines whose column density depends steeply on their width."""
    voigt, parameters, values, uncertainty = fit.voigt, fit.parameters, fit.values, fit.uncertainty
    center, width, depth, damping = voigt.profiles(values)
    if not (depth > 1).any():
        return []

    # The noise in each transition's equivalent width (km/s); infinite where it is not covered.
    noise = np.full(center.size, np.inf)
    for each in fit.likelihoods:
        pixel = each.pixel_width
        variances = np.sort(each.segment.noise.variance) * each.noise_factor(values) ** 2
        sigma = np.sqrt(variances[variances.size // 2] * pixel * (3 * width + 2 * pixel))
        is_inside = each.velocity_outside(center, values) < width
        noise = np.where(is_inside, np.minimum(noise, sigma), noise)

    jacobian, is_covered = fit.jacobian, noise < np.inf
    found = []
    for line in dict.fromkeys(voigt.owner[is_covered & (depth > 1)].tolist()):
        indices, covered = voigt.indices[line], (voigt.owner == line) & is_covered
        # A line can look thin while the upper end of its error bar reaches the flat part.
        by_b, by_column = jacobian[indices[1]], jacobian[indices[2]]
        variance = uncertainty.between(by_column, by_column)
        rise, narrowing = 0.0, 1.0
        if variance > 0:
            rise = min(math.sqrt(variance), 1.0)
            change = rise * uncertainty.between(by_b, by_column) / variance
            narrowing = math.exp(min(max(change / width[covered].min(), -1), 0))
        shapes = np.array([width, depth, damping]).T[covered]
        higher = shapes * [narrowing, 10**rise / narrowing, 1 / narrowing]
        if higher[:, 1].max() < _SHALLOWEST_SATURATED:
            continue
        widths, slopes = _growth(np.concatenate([shapes, higher])).reshape(2, 2, -1)
        seen = widths[0] >= min(3 * noise[covered].min(), widths[0].max())
        if (slopes[:, seen] > _STEEP).all(axis=1).any():
            found.append(Flag(parameters.labels[indices[2]], tuple(indices[1:4])))
    return found


def _growth(shapes: np.ndarray) -> np.ndarray:
    """Give lines' equivalent widths (km/s), and -dlog N / dlog b with those widths held.

    ``shapes`` has a row of b, central depth and damping for each.
    """
    rows = np.zeros((len(shapes), 3, _OFFSETS.size))
    for out, (_, depth, damping) in zip(rows, shapes.tolist(), strict=True):
        optical_depth_derivatives(_WAVELENGTHS, 1.0, _WIDTH, depth, damping, out)
    passed = np.exp(-rows[:, 0])
    by_column, _, by_b = ((rows * passed[:, None]) @ _SPACINGS).T
    slopes = by_b / np.where(by_column > 0, by_column, np.inf)
    return np.array([2 * shapes[:, 0] * ((1 - passed) @ _SPACINGS), slopes])
