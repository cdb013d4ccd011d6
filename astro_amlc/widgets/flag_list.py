"""The flags and notes of a fit: a line each, which opens to the advice and the cures."""

from collections.abc import Callable
from functools import partial
from html import escape

import ipywidgets as w

import astro_amlc as am

from .binding import Binding
from .cures import Cure, Cures
from .session import Session
from .style import classed, close_all, row
from .summaries import note

_Content = tuple[str, list[Cure]]


class _Entry:
    """One line, whose widgets serve from fit to fit."""

    def __init__(self, session: Session) -> None:
        self._session, self._cures = session, list[Cure]()
        self._text, self._buttons = classed(w.HTML(), "note"), row([], "cures")
        self.box = classed(w.VBox([self._text, self._buttons]), "entry", "result")

    def show(self, html: str, cures: list[Cure]) -> None:
        self._text.value, self._cures = html, cures
        make, old = Binding(self._session).button, self._buttons.children
        new = [make("", "cure", "", partial(self._cure, i)) for i in range(len(old), len(cures))]
        self._buttons.children = buttons = (*old, *new)[: len(cures)]
        for button, cure in zip(buttons, cures, strict=True):
            button.description = cure.label
        for button in old[len(cures) :]:
            close_all(button)

    def _cure(self, index: int) -> None:
        if self._session.findings.result is None:
            raise am.AmlcError("That flag is of an earlier fit. Wait for the new one.")
        self._cures[index].action()


class FlagList:
    """Its height does not change, so nothing moves when a refit brings other flags.

    Attributes
    ----------
    widget : widget
    """

    def __init__(self, session: Session, show_tab: Callable[[str], None]) -> None:
        self._session, self._show_tab = session, show_tab
        self._entries: list[_Entry] = []
        self._list = classed(w.VBox(), "entries")
        self.widget = classed(w.VBox([self._list]), "flags")

    def update(self, topic: str) -> None:
        """Follow the session."""
        if topic != "result":
            return
        session, result = self._session, self._session.findings.result
        warned = [text for window in session.setup.windows for text in window.built.warnings]
        flags: list[_Content] = []
        others: list[_Content] = [(_html("Warning", x, "flag"), []) for x in dict.fromkeys(warned)]
        for text in [] if result is None else result.notes:
            head, _, rest = text.partition(": ")
            if result is not None and (name := head.removeprefix("Flag ")) in result.flags:
                cures = Cures(session, result, name, self._show_tab).offered()
                flags.append((_html(name, rest, "flag"), cures))
            else:
                others.append((_html("", text, "remark"), []))
        blank: list[_Content] = [] if flags or result is None else [(note("No flags."), [])]
        self._fill([*flags, *blank, *others])

    def _fill(self, contents: list[_Content]) -> None:
        old = self._entries
        new = [_Entry(self._session) for _ in contents[len(old) :]]
        self._entries = [*old, *new][: len(contents)]
        for entry, content in zip(self._entries, contents, strict=True):
            entry.show(*content)
        self._list.children = tuple(entry.box for entry in self._entries)
        for entry in old[len(contents) :]:
            close_all(entry.box)


def _html(name: str, text: str, kind: str) -> str:
    """Give a summary that the style sheet cuts to one line until it is opened."""
    summary = f"<b>{escape(name)}</b> {escape(text)}" if name else escape(text)
    return f'<details class="amlc-{kind}"><summary>{summary}</summary></details>'
