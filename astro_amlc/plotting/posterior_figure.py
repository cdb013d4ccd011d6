"""Figures of a posterior."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._utils.errors import AmlcError
from .._utils.progress import timed
from ..fitting.solution import Solution
from ..results.segment_result import SegmentResult
from ..sampling.posterior_report import round_interval
from .draws import model_band
from .fit_figure import plot_fit
from .panel import FONT_SIZE
from .style import CONTINUUM, MODEL, flux_power

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..sampling.posterior import Posterior

_SYMBOLS = {"z": "$z$", "b": "$b$", "logN": "log $N$", "temperature": "$T$"}


class _Averaged(NamedTuple):
    """What `plot_fit` reads from a result."""

    solution: Solution
    segments: list[SegmentResult]
    flags: set[str]


@timed("Plotting")
def plot_posterior(posterior: "Posterior", **options: Any) -> "Figure":
    """Draw the figure of a fit from the mean curves, and add the model's 95% band."""
    solution, panels = posterior.solution, []
    for likelihood, averaged in zip(solution.likelihoods, posterior.segments, strict=True):
        panel = SegmentResult(likelihood, solution.values)
        panel.curves, panel.weights = averaged.curves, averaged.weights
        panels.append(panel)
    medians = Solution(solution.problem, np.median(posterior.marked.sets, axis=0))
    view: Any = _Averaged(medians, panels, posterior.flags)
    figure = plot_fit(view, **options)

    by_label = {axes.get_label(): axes for axes in figure.axes}
    for number, averaged in enumerate(posterior.segments):
        axes = by_label[f"flux {number}"]
        model = next(line for line in axes.lines if line.get_label() == "Model")
        spread = model_band(solution, number, averaged.curves)
        power = flux_power(averaged.segment.level)
        spread /= averaged.curves.divisor if options.get("normalized") else 10.0**power
        x, (low, high) = model.get_xdata(), model.get_ydata() + spread
        axes.fill_between(x, low, high, fc=model.get_color(), alpha=0.35, zorder=3.5, gid="band")
    for text in figure.legends[-1].get_texts():
        if text.get_text() == "Model":
            text.set_text("Model, 95%")
    return figure


@timed("Plotting")
def plot_corner(posterior: "Posterior", names: Sequence[str] | None, **options: Any) -> "Figure":
    """Draw a corner plot of some parameters."""
    with warnings.catch_warnings():
        # corner loads ArviZ, if it is there, and ArviZ announces its next version.
        warnings.simplefilter("ignore", FutureWarning)
        import corner

    from .notebook_figure import NotebookFigure

    names = posterior.parameter_names if names is None else list(names)
    indices = [posterior.solution.parameters.find(name) for name in names]
    draws = posterior.solution.sets[:, indices]
    if not names or not np.ptp(draws, axis=0).all():
        raise AmlcError(
            f"A corner plot needs parameters that vary, not {names}. Choose from "
            f"{posterior.draws.colnames}."
        )
    if options.get("fig") is None:
        side = min(1.4 + 1.5 * len(names), 24)
        options["fig"] = NotebookFigure(figsize=(side, side), dpi=150)
    low, high = np.quantile(draws, [0.0005, 0.9995], axis=0)
    defaults = {
        "labels": [_label(posterior, index) for index in indices],
        "range": list(zip(low, high, strict=True)),
        "bins": 30,
        "smooth": 0.7,
        "levels": (0.6827, 0.95),
        "quantiles": (0.15865, 0.5, 0.84135),
        "color": CONTINUUM,
        "truth_color": MODEL,
        "plot_datapoints": False,
        "plot_density": False,
        "fill_contours": True,
        "max_n_ticks": 3,
        "labelpad": 0.1,
        "label_kwargs": {"fontsize": FONT_SIZE + 1},
        "contour_kwargs": {"linewidths": 0.7},
    }
    figure = corner.corner(draws, **(defaults | options))
    for axes in figure.axes:
        axes.tick_params(labelsize=FONT_SIZE - 1)
        for axis in (axes.xaxis, axes.yaxis):
            # Redshifts differ in the sixth digit: an offset would be easy to misread.
            if hasattr(axis.get_major_formatter(), "set_useOffset"):
                axis.get_major_formatter().set_useOffset(False)
    if "show_titles" not in options:
        for axes, column in zip(figure.axes[:: len(names) + 1], draws.T, strict=False):
            median, above, below, _, _ = round_interval(column)
            axes.set_title(f"${median}^{{+{above}}}_{{-{below}}}$", fontsize=FONT_SIZE)
    margin = 0.95 / figure.get_figwidth()
    figure.subplots_adjust(margin, margin, 1 - margin / 4, 1 - margin / 2.5)
    return figure


def _label(posterior: "Posterior", index: int) -> str:
    parameters = posterior.solution.parameters
    parameter, name = parameters.objects[index], parameters.names[index]
    lines = posterior.solution.voigt.lines
    for number, line in enumerate(lines):
        if line is parameters.owners[index] and parameter.name in _SYMBOLS:
            owner = f"{line.name or number}: " if len(lines) > 1 else ""
            name = owner + _SYMBOLS[parameter.name]
    return f"{name} ({parameter.unit.to_string('latex_inline')})" if parameter.unit else name
