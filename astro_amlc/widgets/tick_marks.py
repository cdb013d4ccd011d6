"""The labelled ticks of one pane: a row for each transition, a colour for each component."""

from collections.abc import Mapping
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.text import Text

from ..plotting.lettering import text_width
from ..plotting.style import component_color
from .panes import Pane

_SIZE = 7
# Inches.
_ROW, _GAP, _DIGIT = 0.115, 0.04, 0.1
_MOST_ROWS = 3
_width = lru_cache(maxsize=1024)(text_width)


class Look(NamedTuple):
    """The number of each line's component, by the line's position; and the selected line."""

    numbers: Mapping[int, int]
    selected: int | None


class _Group(NamedTuple):
    """One transition's ticks: the lines' positions, and the ticks' places in inches."""

    name: str
    lines: list[int]
    places: list[float]


class TickMarks:
    """Texts are kept between fits, since they are slow to make."""

    def __init__(self, axes: Axes, inches: tuple[float, float], style: Mapping[str, Any]) -> None:
        self._axes, self._inches, self._style = axes, inches, {**style, "size": _SIZE}
        self._marks = LineCollection([], transform=axes.get_xaxis_transform(), label="ticks")
        axes.add_collection(self._marks, autolim=False)
        self._texts: list[Text] = []

    def show(self, pane: Pane, look: Look) -> float:
        """Draw a pane's ticks, and give the share of the height that they take."""
        (left, right), (width, height) = pane.limits, self._inches
        step = _ROW / height
        rows: list[list[tuple[float, float]]] = []
        most = int(np.clip(0.42 / step, 1, _MOST_ROWS))
        marks, colors, widths = [], [], []
        labels: list[tuple[float, float, str, str]] = []
        for rank, group in enumerate(self._groups(pane)):
            numbers = [look.numbers[line] for line in group.lines]
            is_numbered = rank == 0 and max(look.numbers.values()) > 1 and _has_room(group)
            span, start = self._span(group, is_numbered)
            row = _free_row(rows, span, most)
            top = 0.985 - step * (most - 1 if row is None else row)
            if row is not None and start is not None:
                labels.append((start, top, group.name, self._style["color"]))
            for line, number, place in zip(group.lines, numbers, group.places, strict=True):
                x, is_selected = left + place / width * (right - left), line == look.selected
                marks.append([(x, top), (x, top - (1.5 if is_selected else 0.85) * step)])
                colors.append(component_color(number))
                widths.append(2.4 if is_selected else 1.1)
                if is_numbered:
                    labels.append((place + 0.015, top, str(number), colors[-1]))
        self._marks.set(segments=marks, color=colors, linewidth=widths or 1)
        self._write(labels)
        return 0.04 + step * len(rows)

    def _groups(self, pane: Pane) -> list[_Group]:
        """Gather the ticks in view by transition, the strongest first."""
        (left, right), groups = pane.limits, dict[str, _Group]()
        for line, tick in sorted(pane.marks, key=lambda mark: -mark[1].strength):
            share = (pane.to_x(pane.stretch.native(tick.wavelength)) - left) / (right - left)
            if 0 <= share <= 1:
                group = groups.setdefault(tick.name, _Group(tick.name, [], []))
                group.lines.append(line)
                group.places.append(share * self._inches[0])
        return list(groups.values())

    def _span(self, group: _Group, is_numbered: bool) -> tuple[tuple[float, float], float | None]:
        """Give the inches that a group takes with its name, and where the name starts."""
        low, high = min(group.places), max(group.places) + _DIGIT * is_numbered
        needed = _width(group.name, _SIZE) + _GAP
        if low > needed:
            return (low - needed, high), low - needed
        if high + needed < self._inches[0]:
            return (low, high + needed), high + _GAP
        return (low, high), None

    def _write(self, labels: list[tuple[float, float, str, str]]) -> None:
        axes = self._axes
        while len(self._texts) < len(labels):
            self._texts.append(axes.text(0, 0, "", transform=axes.transAxes, **self._style))
        for text in self._texts[len(labels) :]:
            text.set_text("")
        for text, (place, top, words, color) in zip(self._texts, labels, strict=False):
            text.set(position=(place / self._inches[0], top), text=words, color=color, va="top")


def _has_room(group: _Group) -> bool:
    """Tell whether a component's number fits beside each tick."""
    return all(b - a > 0.8 * _DIGIT for a, b in pairwise(sorted(group.places)))


def _free_row(
    rows: list[list[tuple[float, float]]], span: tuple[float, float], most: int
) -> int | None:
    """Put a span in the first row that has room for it, if there is one."""
    for number in range(most):
        if number == len(rows):
            rows.append([])
        if all(span[1] + _GAP < low or high + _GAP < span[0] for low, high in rows[number]):
            rows[number].append(span)
            return number
    return None
