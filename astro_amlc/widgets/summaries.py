"""The panel's findings as HTML. All text from a user or a file is escaped here."""

import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np

import astro_amlc as am

from .measurements import TOTAL, Readout

# A difference in a candidate's weight that is worth a note.
_OTHER_WEIGHT = 0.3


def note(text: str, kind: str = "quiet") -> str:
    """Give a paragraph with the CSS class ``amlc-<kind>``."""
    return f'<div class="amlc-{kind}">{escape(text)}</div>'


def count_of(number: int, noun: str) -> str:
    """Give a number with its noun, in the plural if need be."""
    return f"{number} {noun}{'s' * (number != 1)}"


def short_units(text: str) -> str:
    """Shorten the units in a text that Astropy has written."""
    return text.replace(" / ", "/").replace("Angstrom", "Å")


def comparison_html(
    table: Any, column: str | None, weights: np.ndarray, averaged: tuple[float, float]
) -> str:
    """Show each candidate's weight as a bar, and beside it a column's value with its error.

    The weights and the averaged value are the fit's own, like all else in the panel. Where those of
    the refits differ much, a note says so.
    """
    rows = [
        [escape(short_units(str(name))), f"{_bar(weight)} {weight:.2f}"]
        for name, weight in zip(table["candidate"][:-1], weights, strict=False)
    ] + [["<b>averaged</b>", ""]]
    if column is None or column not in table.colnames:
        return _table(["continuum", "weight"], rows)
    values, errors = (np.array(table[name], dtype=float) for name in (column, f"{column}_std"))
    refitted, doubt = np.asarray(table["weight"], dtype=float)[:-1], ""
    if np.abs(refitted - weights).max() > _OTHER_WEIGHT:
        name, other = table["candidate"][refitted.argmax()], _number(values[-1], errors[-1])
        doubt = note(
            short_units(
                f"With the lines refitted for each, {name} has the weight {refitted.max():.2f}, "
                f"and the average is {other}."
            ),
            "flag",
        )
    values[-1], errors[-1] = averaged
    marks = _error_bars(values, errors, np.append(weights, 1.0))
    for row, mark, value, error in zip(rows, marks, values, errors, strict=True):
        row += [mark, escape(_number(value, error))]
    for row, converged in zip(rows, table["converged"], strict=True):
        row[-1] += "" if converged else note("not converged", "flag")
    rows[-1][-1] = f"<strong>{rows[-1][-1]}</strong>"
    unit = getattr(table[column], "unit", None)
    unit = f" ({unit:unicode})" if unit and str(unit) else ""
    header = ["continuum", "weight", "each one alone", escape(f"value{unit}")]
    return _table(header, [rows[-1], *rows[:-1]]) + doubt


def totals_html(rows: Sequence[Readout]) -> str:
    """Give each ion's total on one line."""
    totals = [
        f"{escape(row.subject)} <b>{_bare(row.value)}</b>"
        for row in rows
        if row.quantity == TOTAL and not isinstance(row.value, str)
    ]
    return f'<div class="amlc-totals">log N: {", ".join(totals)}</div>' if totals else ""


def measurements_html(rows: Sequence[Readout], result: am.FitResult) -> str:
    """Show the totals and equivalent widths, and the segments' fitted noise scales and shifts."""
    rows = list(rows)
    fit = result.solution
    for likelihood in fit.likelihoods:
        for name, (parameter, position, _) in likelihood.fitted.items():
            value, std = (
                each[position] * (parameter.unit or 1) for each in (fit.values, fit.errors)
            )
            quantity = f"{name.replace('_', ' ')} of the best fit"
            rows.append(Readout(quantity, likelihood.segment.name, am.Measurement(value, std)))
    groups: dict[str, list[list[str]]] = {}
    for row in rows:
        groups.setdefault(row.quantity, []).append([escape(row.subject), _measurement(row.value)])
    tables = (note(quantity) + _table([], cells) for quantity, cells in groups.items())
    return ("".join(tables) or note("There is no line to measure.")) + _interlopers(result)


def _interlopers(result: am.FitResult) -> str:
    """List the unidentified lines, which are in no total."""
    rows = [
        [
            f"{row['wavelength'].value:.2f} Å",
            short_units(str(am.Measurement(row["equivalent_width"], row["equivalent_width_std"]))),
        ]
        for row in result.interlopers
    ]
    heading = note("interlopers: vacuum wavelength, observed equivalent width", "strays")
    return heading + _table([], rows) if rows else ""


def _measurement(value: Any) -> str:
    """Give a number, with its flags and notes; or why there is none."""
    if isinstance(value, str):
        return f'<span class="amlc-quiet">{escape(value)}</span>'
    text = _bare(value)
    if value.flags:
        names = ", ".join(sorted(value.flags))
        count = count_of(len(value.flags), "flag")
        text += f' <span class="amlc-flag" title="{names}">{count}</span>'
    return text + "".join(note(each) for each in value.notes)


def _bare(value: am.Measurement) -> str:
    return escape(short_units(str(am.Measurement(value.value, value.std, limit=value.limit))))


def _number(value: float, error: float) -> str:
    if math.isnan(value):
        return "no fit"
    return f"{value:.6g}, no error" if math.isnan(error) else str(am.Measurement(value, error))


def _table(header: Iterable[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(f"<th>{cell}</th>" for cell in header)
    body = "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in rows)
    return f"<table><tr>{head}</tr>{body}</table>"


def _bar(weight: float) -> str:
    return f'<span class="amlc-bar"><i style="width:{100 * np.nan_to_num(weight):.1f}%"></i></span>'


def _error_bars(values: np.ndarray, errors: np.ndarray, weights: np.ndarray) -> list[str]:
    """Draw each value over the averaged one's band. An arrow stands for one that is far off."""
    errors = np.where(np.isfinite(errors), errors, 0.0)
    middle, error = values[-1], errors[-1]
    reach = np.abs(values - middle) + errors
    credible = np.nanmax(np.where(weights > 0.01, reach, 0.0), initial=0.0)
    half = 1.15 * max(2 * error, credible, min(np.nanmax(reach, initial=0.0), 5 * error))
    if not (math.isfinite(middle) and half > 0):
        return [""] * len(values)

    def x(value: float) -> float:
        return round(60 + 60 * (value - middle) / half, 1)

    band = f'<rect x="{x(middle - error)}" width="{120 * error / half:.1f}" height="18"/>'
    marks = []
    for value, each in zip(values, errors, strict=True):
        if abs(value - middle) <= 0.92 * half:
            line = f'<path d="M{x(value - each)} 9H{x(value + each)}"/>'
            mark = f'{line}<circle cx="{x(value)}" cy="9" r="3"/>'
        else:
            arrow = "M8 5L2 9L8 13" if value < middle else "M112 5L118 9L112 13"
            mark = "" if math.isnan(value) else f'<path d="{arrow}"/>'
        marks.append(f'<svg width="120" height="18">{band}{mark}</svg>')
    return marks
