"""Tell a user's change to a widget from the panel's own."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import ipywidgets as w

from .session import Session
from .style import classed


class Binding:
    """Connects widgets to actions, which run under the session's lock and show their errors."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._syncing = False

    def on_change(self, widget: Any, action: Callable[[Any], str | None]) -> Any:
        """Call ``action`` with each value that the user gives the widget, and return the widget."""

        def changed(change: Any) -> None:
            with self._session.lock:
                if not self._syncing:
                    self._session.request(lambda: action(change.new))

        widget.observe(changed, "value")
        return widget

    def button(self, text: str, name: str, tip: str, action: Callable[[], str | None]) -> w.Button:
        """Make a button that has the CSS class ``amlc-<name>``."""
        button = classed(w.Button(description=text, tooltip=tip), name)
        button.on_click(lambda _: self._session.request(action))
        return button

    def slow_button(
        self, text: str, name: str, tip: str, action: Callable[[], str | None], *, doing: str
    ) -> w.Button:
        """Make a button that reads ``doing``, and takes no second click, while its action runs."""

        def act() -> str | None:
            before, button.description = button.description, doing
            button.add_class("amlc-working")
            try:
                return action()
            finally:
                button.remove_class("amlc-working")
                if button.description == doing:
                    button.description = before

        button = self.button(text, name, tip, act)
        return button

    @contextmanager
    def syncing(self) -> Iterator[None]:
        """Set widgets without setting off their actions."""
        before, self._syncing = self._syncing, True
        try:
            yield
        finally:
            self._syncing = before
