"""The panel's two pages, the spectrum and the fit, and the way from one to the other."""

from collections.abc import Callable, Mapping
from typing import Any

import ipywidgets as w

from .fit_setup import History, Setup
from .session import Session
from .style import classed


class Pages:
    """Shows one page at a time, and makes each when it is first needed.

    Parameters
    ----------
    session : Session
    make_fit_page : callable
        Is given the button that leads to the spectrum, and gives the page, whose fit it starts.
    data, options
        The panel's data and its keywords of ``Segment``. With None, the segments' own spectra.

    Attributes
    ----------
    widget : widget
    """

    def __init__(
        self,
        session: Session,
        make_fit_page: Callable[[w.Button], w.Box],
        data: Any,
        options: Mapping[str, Any],
    ) -> None:
        self._session, self._make_fit_page = session, make_fit_page
        self._data, self._options = data, options
        self._fit_page: w.Box | None = None
        self._back = classed(w.Button(description="◂ Spectrum"), "to-spectrum")
        self._back.layout.display = "none"
        self.widget = classed(w.VBox(), "pages")

    def open(self) -> None:
        """Show the fit if there is anything to fit, and otherwise the spectrum."""
        if self._session.setup.windows:
            self._show_fit()

    def hand_over(self, change: Callable[[Setup], Setup]) -> None:
        """Add lines and segments to the setup, and show their fit."""
        session = self._session
        if self._fit_page is None:
            # Undo does not lead back to a setup with nothing to fit.
            session.history = History(change(session.setup))
        else:
            session.edit(change)
        self._show_fit()

    def _show_fit(self) -> None:
        if self._fit_page is None:
            self._fit_page = self._make_fit_page(self._back)
            self.widget.children = (*self.widget.children, self._fit_page)
