"""The panel's two pages, the spectrum and the fit, and the way from one to the other."""

from collections.abc import Callable, Mapping
from typing import Any

import ipywidgets as w

from .binding import Binding
from .fit_setup import History, Setup
from .session import Session
from .style import classed
from .viewer.page import Viewer
from .viewer.spectra import Spectra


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
        self._viewer: Viewer | None = None
        self._shows_viewer = False
        button = Binding(session).button
        tip = "See the whole spectrum, and add lines or another system. The fit is kept."
        self._to_spectrum = button("◂ Spectrum", "to-spectrum", tip, self._show_viewer)
        self.widget = classed(w.VBox(), "pages")
        session.listeners.append(self._update)

    def open(self) -> None:
        """Show the fit if there is anything to fit, and otherwise the spectrum."""
        if self._session.setup.windows:
            self._show_fit()
        else:
            self._show_viewer()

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
        self._shows_viewer = False
        if self._fit_page is None:
            self._fit_page = self._make_fit_page(self._to_spectrum)
        self._turn_to(self._fit_page)

    def _show_viewer(self) -> None:
        session = self._session
        if self._viewer is None:
            spectra = Spectra(self._data, self._options, session.setup.windows)
            tip = "Go back to the fit, and add nothing"
            self._to_fit = Binding(session).button(
                "Back to the fit ▸", "to-fit", tip, self._show_fit
            )
            self._viewer = Viewer(session, spectra, self.hand_over, self._to_fit)
        self._to_fit.layout.display = None if session.setup.windows else "none"
        self._shows_viewer = True
        self._viewer.update("setup")
        self._turn_to(self._viewer.widget)

    def _turn_to(self, page: w.Box) -> None:
        """Hide the other page, which keeps its place in the browser and so comes back at once."""
        if page not in self.widget.children:
            self.widget.children = (*self.widget.children, page)
        for each in self.widget.children:
            each.layout.display = None if each is page else "none"

    def _update(self, topic: str) -> None:
        if self._viewer is not None and self._shows_viewer:
            self._viewer.update(topic)
