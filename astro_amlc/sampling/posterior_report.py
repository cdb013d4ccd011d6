"""The printed summary of a posterior, and its flags."""

from collections.abc import Mapping, Sequence

import numpy as np
from astropy.table import QTable

from .._utils.errors import AmlcError
from .._utils.text import error_decimals
from ..fitting.flag import Flag
from ..fitting.solution import Solution
from ..measure.columns import total_logN
from ..results.flags import ADVICE
from ..results.report import Report, describe_weights
from ..results.wavelength_notes import describe_wavelengths, mixed_frame_notes
from .diagnostics import Run
from .posterior_segment import PosteriorSegment
from .target import Target

QUANTILES = {"lower": 0.15865, "upper": 0.84135, "lower95": 0.025, "upper95": 0.975}


def find_flags(
    target: Target, run: Run, draws: np.ndarray, fit_flags: Mapping[str, Flag]
) -> dict[str, Flag]:
    """Give each flag of a posterior. Its cause ends with the advice."""
    flags = {}
    if not run.converged:
        flags["not_converged"] = Flag(_explain_stop(target.names, run))

    free = target.problem.parameters.free
    ends = np.quantile(draws[:, free], [0.025, 0.975], axis=0)
    # A normal distribution comes this close to a bound that cuts off 1% of it.
    is_near = np.abs(ends - target.limits) < 0.1 * (ends[1] - ends[0])
    reached = [
        f"{target.names[slot]} reaches {target.limits[side, slot]:.7g}"
        for slot, side in np.argwhere(is_near.T)
    ]
    if reached:
        flags["prior_limited"] = Flag(
            f"The data do not keep the draws from the ends of their ranges ({', '.join(reached)}), "
            "so the intervals depend on those ranges. Set bounds or priors that you can defend; "
            "for a line that may be absent, use upper_limit.",
            tuple(free[is_near.any(axis=0)].tolist()),
        )
    return flags | kept_flags(fit_flags)


def kept_flags(fit_flags: Mapping[str, Flag]) -> dict[str, Flag]:
    """Give those of a fit's flags that sampling does not mend."""
    flags = {}
    for name, flag in fit_flags.items():
        if not ADVICE[name].sampling_mends:
            kept = f"The fit has this flag, and sampling does not mend it: {flag.cause}."
            flags[name] = flag._replace(cause=f"{kept} {ADVICE[name].text}")
    return flags


def summarize(
    solution: Solution, run: Run, table: QTable, averaged: Sequence[PosteriorSegment]
) -> Report:
    """Lay out the parameters, the totals, the continua's weights and the flags."""
    rows = [["parameter", "line", "unit", "median and 68%", "95% interval", "ESS", "R-hat"]]
    for row, index in zip(table, solution.parameters.free, strict=True):
        rows.append(
            [
                *(str(row[name]) for name in ("parameter", "line", "unit")),
                *describe_draws(solution.sets[:, index]),
                f"{row['ess']:.0f}",
                f"{row['r_hat']:.3f}",
            ]
        )
    totals = [["ion", "total log N", "95% interval"]]
    ions = [line.ion for line in solution.voigt.lines if line.ion]
    for ion in dict.fromkeys(ion for ion in ions if ions.count(ion) > 1):
        try:
            draws = total_logN(solution, ion).draws
        except AmlcError:
            totals.append([ion, "none: separate lines measure one cloud twice", ""])
        else:
            totals.append([ion, *describe_draws(draws)])
    return Report(
        f"{'Converged' if run.converged else 'NOT CONVERGED'}: {run.heights.size} draws from "
        f"{run.heights.shape[1]} walkers in {run.n_kept} steps, after {run.n_burned} of burn-in",
        [each for each in (rows, totals, weight_rows(averaged)) if len(each) > 1],
        closing_notes(solution, averaged),
    )


def weight_rows(averaged: Sequence[PosteriorSegment]) -> list[list[str]]:
    """Lay out the weights of each segment's continua."""
    rows = [[each.name, describe_weights(each.candidates, each.weights)] for each in averaged]
    return [["segment", "continuum weights"], *rows]


def closing_notes(solution: Solution, averaged: Sequence[PosteriorSegment]) -> list[str]:
    """Give the sentences on the wavelengths and the flags."""
    used = [each.segment for each in averaged]
    flags = [f"Flag {name}: {flag.cause}" for name, flag in solution.flags.items()]
    return [describe_wavelengths(used), *flags, *mixed_frame_notes(used)]


def round_interval(draws: np.ndarray) -> list[str]:
    """Give the median, its errors up and down, and the 95% interval, to two digits of the error."""
    median, low, high, lowest, highest = np.quantile(draws, [0.5, *QUANTILES.values()])
    error = min(median - low, high - median)
    numbers = median, high - median, median - low, lowest, highest
    if not 1e-11 < error < 1e6:
        return [f"{number:.6g}" for number in numbers]
    decimals = max(0, error_decimals(error))
    return [f"{number:.{decimals}f}" for number in numbers]


def describe_draws(draws: np.ndarray) -> list[str]:
    """Give the median with its errors, and the 95% interval, as text."""
    median, above, below, lowest, highest = round_interval(draws)
    return [f"{median} +{above} -{below}", f"{lowest} to {highest}"]


def _explain_stop(names: list[str], run: Run) -> str:
    found = run.diagnostics
    causes = [
        f"R-hat is {found.r_hat.max():.3f} for {names[found.r_hat.argmax()]}",
        f"the effective sample size is {found.ess.min():.0f} for {names[found.ess.argmin()]}",
    ]
    if found.n_stuck:
        causes.append(f"{found.n_stuck} of the walkers got stuck")
    if run.is_coarse:
        causes.append("the model grid was too coarse for the narrowest draws")
    return (
        f"Sampling stopped short after {run.n_burned + run.n_kept} steps: {', '.join(causes)}. "
        "Raise max_steps, or remove, tie or bound what the data do not constrain."
    )
