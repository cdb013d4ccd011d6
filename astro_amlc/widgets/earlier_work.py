"""Remember what was done in each panel, and offer it to a new panel on the same spectrum."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import ipywidgets as w
import numpy as np

import astro_amlc as am

from ..observation.several_spectra import list_members
from ..observation.source import Source
from .binding import Binding
from .fit_setup import Setup
from .model_edits import parts
from .session import Session
from .style import caption, classed, row
from .summaries import count_of
from .window import EditedSegment

_MOST_REMEMBERED = 10


class _Work(NamedTuple):
    label: str
    setup: Setup


# The last setup of each panel that was edited in this kernel, the latest last.
_WORKS: dict[object, _Work] = {}


class EarlierWork:
    """Running a cell again makes a new panel, which would otherwise start from nothing.

    Parameters
    ----------
    session : Session
    data : object
        What the panel was given as data, or None if it was opened on a fit.
    hand_over : callable
        Is given the change of the setup that restores the work.

    Attributes
    ----------
    widget : widget
    """

    def __init__(
        self, session: Session, data: Any, hand_over: Callable[[Callable[[Setup], Setup]], None]
    ) -> None:
        self._session, self._data, self._hand_over = session, data, hand_over
        self._key, self._opening = object(), session.setup
        self._is_list = False
        self._members = self._list_members() if _WORKS else []
        self._offered = {key: work for key, work in reversed(_WORKS.items()) if self._suits(work)}
        labels = [(work.label, key) for key, work in self._offered.items()]
        self._choice = classed(w.Dropdown(options=labels), "works")
        button = Binding(session).button
        buttons = [
            button("Restore", "restore", "Go on with that work here", self._restore),
            button("Discard", "discard", "Forget that work", self._discard),
        ]
        controls = [caption("Earlier work on this spectrum:"), self._choice, *buttons]
        self.widget = classed(row(controls), "earlier")
        self.widget.layout.display = None if labels else "none"

    def update(self, topic: str) -> None:
        """Remember each change."""
        setup = self._session.setup
        if topic != "setup":
            return
        _WORKS.pop(self._key, None)
        if self._session.history.past or not self._opening.windows:
            _WORKS[self._key] = _Work(_describe(setup), setup.unbuilt())
        for key in list(_WORKS)[:-_MOST_REMEMBERED]:
            del _WORKS[key]

    def _list_members(self) -> list[tuple[Source, bool]]:
        """Give the spectrum of each member of the data, and whether the member is a segment."""
        if self._data is None:
            return [(window.given.source, window.ready) for window in self._opening.windows]
        data = self._data
        members = list(data) if isinstance(data, list | tuple) else list_members(data)
        self._is_list = not (members and members[0] is data)
        return [
            (each.source, True)
            if isinstance(each, am.Segment)
            else (Source.from_spectrum(each, needs_errors=False), False)
            for each in members
        ]

    def _place_of(self, window: EditedSegment) -> int | None:
        sources = (source for source, _ in self._members)
        return next((i for i, each in enumerate(sources) if _same(each, window.given.source)), None)

    def _suits(self, work: _Work) -> bool:
        return all(self._place_of(window) is not None for window in work.setup.windows)

    def _moved(self, window: EditedSegment) -> EditedSegment:
        """Put a window on this panel's copy of its spectrum, as its script will."""
        place = self._place_of(window) or 0
        source, is_ready = self._members[place]
        given = am.Segment(source, window.given.region, **window.given.options)
        window = replace(window, given=given, restored=True)
        if self._data is None:
            return window
        return replace(window, member=place if self._is_list else None, ready=is_ready)

    def _restore(self) -> None:
        setup = self._offered[self._choice.value].setup
        code = (setup if self._data is None else self._opening).data_code
        setup = replace(setup, windows=tuple(map(self._moved, setup.windows)), data_code=code)
        self._hand_over(lambda _: setup)
        _WORKS.pop(self._choice.value, None)
        self.widget.layout.display = "none"

    def _discard(self) -> None:
        key = self._choice.value
        _WORKS.pop(key, None)
        self._choice.options = left = [pair for pair in self._choice.options if pair[1] is not key]
        self._choice.index = 0 if left else None
        self.widget.layout.display = None if left else "none"


def _same(one: Source, other: Source) -> bool:
    return one is other or (
        np.array_equal(one.axis.value, other.axis.value)
        and np.array_equal(one.flux, other.flux, equal_nan=True)
    )


def _describe(setup: Setup) -> str:
    masks = {
        (low, high)
        for window in setup.windows
        for low, high in window.excluded
        if low < window.limits[1] and high > window.limits[0]
    }
    counts = {"line": parts(setup.model), "segment": setup.windows, "mask": masks}
    listed = ", ".join(count_of(len(each), noun) for noun, each in counts.items())
    return f"{time.strftime('%H:%M:%S')}, {listed}"
