"""What a printed fit says."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from astropy.table import QTable

from .._utils.errors import AmlcError
from ..fitting.solution import Optimum
from ..lines import VoigtLine
from ..measure.bearing import flags_on
from ..measure.columns import total_logN
from ..measure.measurement import Measurement
from .component_search import ComponentSearch
from .flags import ADVICE
from .interloper_report import interloper_notes
from .noise_report import noise_notes
from .report import Report, describe_weights
from .segment_result import SegmentResult
from .wavelength_notes import describe_wavelengths, mixed_frame_notes


def line_table(fit: Optimum) -> QTable:
    """Make `FitResult.table`."""
    lines = fit.lines
    table = QTable(meta={"flags": sorted(fit.flags), "log_likelihood": fit.log_likelihood})
    table["name"] = np.array([line.name or "" for line in lines], dtype=str)
    table["ion"] = np.array([line.ion or "" for line in lines], str)
    columns: dict[str, np.ndarray] = {}
    units = {}
    if not lines:
        columns = {name: np.empty((2, 0)) for name in VoigtLine.param_names}
        units = {name: getattr(VoigtLine, name).unit for name in VoigtLine.param_names}
    for row, line in enumerate(lines):
        for name, index in zip(line.param_names, fit.parameters.indices(line), strict=True):
            unit = fit.parameters.objects[index].unit
            # Two shapes may use one name for different things.
            if units.setdefault(name, unit) != unit:
                units[name := f"{name}_{type(line).__name__}"] = unit
            column = columns.setdefault(name, np.full((2, len(lines)), np.nan))
            column[:, row] = fit.values[index], fit.errors[index]
    for name, column in columns.items():
        table[name], table[f"{name}_std"] = column * units[name] if units[name] else column
    return table


def with_flags(table: QTable, fit: Optimum) -> QTable:
    """Add to the table of a flagged fit a column of the flags that bear on each line."""
    # The user may have sorted or cut the table, whose rows are then no longer those of the lines.
    if not fit.flags or table.as_array().tobytes() != line_table(fit).as_array().tobytes():
        return table
    flags = [" ".join(sorted(flags_on(fit, fit.parameters.indices(line)))) for line in fit.lines]
    flagged = table.copy()
    flagged["flags"] = np.array(flags, dtype=str)
    return flagged


def summarize(
    fit: Optimum, fitted: Sequence[SegmentResult], search: ComponentSearch | None
) -> Report:
    """Lay out a fit's lines, other parameters, totals, segments and flags."""
    parameters, describe = fit.parameters, partial(_describe, fit)
    voigt, indices = fit.voigt.lines, fit.voigt.indices
    # Temperature and covering are shown only where they play a part.
    in_play = (parameters.slots[indices] >= 0) | (fit.values[indices] != [0, 0, 0, 0, 1])
    shown = np.flatnonzero(in_play.any(axis=0) | [True, True, True, False, False])
    headers = np.array(["z", "b (km/s)", "log N", "T (K)", "covering"])
    lines = [["line", "ion", *headers[shown]]] + [
        [line.name or str(number), line.ion or "", *map(describe, row[shown])]
        for number, (line, row) in enumerate(zip(voigt, indices, strict=True))
    ]
    others = [["parameter", "value", "unit"]] + [
        [parameters.labels[i], describe(i), str(parameter.unit or "")]
        for i, parameter in enumerate(parameters.objects)
        if i not in indices and i < fit.values.size - fit.problem.interlopers.n_values
    ]
    totals = [["ion", "total log N"]] + [
        [ion, _describe_total(fit, ion)]
        for ion in fit.ions
        if sum(line.ion == ion for line in voigt) > 1
    ]
    segments = [["segment", "pixels", "left out", "chi2/n", "continuum weights"]] + [
        [
            each.name,
            str(each.n_pixels),
            str(each.n_invalid + each.n_masked + each.n_excluded),
            f"{each.chi2 / each.n_pixels:.2f}",
            describe_weights(each.candidates, each.weights),
        ]
        for each in fitted
    ]
    state = "Converged" if fit.minimum.converged else "NOT CONVERGED"
    tables = [lines, others, totals, segments]
    if search is not None:
        tables.append(search.rows())
    return Report(
        f"{state}: log likelihood {fit.log_likelihood:.2f}, {len(parameters.free)} free parameters",
        [table for table in tables if len(table) > 1],
        [describe_wavelengths(each.segment for each in fitted), *find_notes(fit, fitted, search)],
    )


def find_notes(
    fit: Optimum, fitted: Sequence[SegmentResult], search: ComponentSearch | None
) -> list[str]:
    """Give the sentences that follow a fit's tables."""
    notes = [f"Flag {name}: {flag.cause}. {ADVICE[name].text}" for name, flag in fit.flags.items()]
    notes += interloper_notes(fit)
    notes += noise_notes(fitted)
    notes += mixed_frame_notes(each.segment for each in fitted)
    if priors := fit.problem.priors.by_name:
        notes.insert(0, f"The values and errors include priors on {', '.join(priors)}.")
    return notes if search is None else notes + search.notes()


def _describe(fit: Optimum, index: int) -> str:
    parameter = fit.parameters.objects[index]
    note = " (tied)" if parameter.tied else " (fixed)" if parameter.fixed else ""
    if np.isnan(fit.errors[index]) and fit.uncertainty.method != "none":
        return f"{fit.values[index]:.8g} (at bound){note}"
    return f"{Measurement(fit.values[index], fit.errors[index])}{note}"


def _describe_total(fit: Optimum, ion: str) -> str:
    try:
        return str(total_logN(fit, ion))
    except AmlcError:
        return "none: separate lines measure one cloud twice"
