"""The panel: its parts put together, and what it offers to Python."""

import base64
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import ipywidgets as w
import numpy as np
import traitlets
from astropy.modeling.core import Model
from astropy.table import QTable

import astro_amlc as am

from .._utils.types import Callback, Regions
from .._utils.warning import warn_caller
from ..lines.products import product
from ..observation.cutting import Data
from .continuum_bar import ContinuumBar
from .earlier_work import EarlierWork
from .explore import Explore
from .export import Export
from .figure import LiveFigure
from .fit_setup import Setup
from .flag_list import FlagList
from .gestures import Gestures
from .line_table import LineTable
from .model_edits import copy_of
from .model_tab import ModelTab
from .page_script import page_script
from .pages import Pages
from .readouts import Details, Status
from .saved_work import SETUPS, is_saved_fit, reopen
from .script import write_script
from .session import Session
from .settings import Settings
from .snapshot import Snapshot
from .style import classed, close_all, row, style_sheet
from .viewer.opening import open_data
from .window import read_windows


class _Request(traitlets.Any):
    """A trait that mirrors the session. Assigning to it calls the panel's ``_set_<name>``."""

    def __set__(self, panel: Any, value: Any) -> None:
        getattr(panel, f"_set_{self.name}")(value)


class FitPanel(w.VBox):
    """An interactive fit for JupyterLab and Notebook 7. Each change refits in the background.

    It needs no magic, and works from a script too. See the manual for the controls.

    Parameters
    ----------
    model, data, regions, priors, maxiter, callback, interlopers, thorough, rng, **options
        As for `fit`; or give only a spectrum, a list of orders or a file's path, and choose the
        lines in the panel; or only a `FitResult` or the path of a saved one (``.asdf``), to go on
        with it. None of them is changed. ``callback`` is called from a background thread. ``rng``
        must be a seed, so that the script can repeat the fit.

    Attributes
    ----------
    orders : tuple of int
        The Legendre orders of the selected segment. Set it to refit all segments, or only that
        one if "all" is not ticked.
    model : astropy.modeling.Model
        The fitted model or, while there is none, the starting one. Set it to fit another.
    result : FitResult or None
        The fit of what the panel shows. None while it runs, or if it failed or was cancelled.
    error : str
        Why there is no result, once that is known; otherwise empty.
    posterior : Posterior or None
        What "Sample" gave for this result.

    Notes
    -----
    All five attributes are traits, which ``observe`` can follow, from a background thread.

    In the viewer, after a click on the figure, ← and → pan, + and − zoom, ↑ and ↓ stretch the
    flux, and Home shows all. Its fit takes the LSF that is typed, else that of the fit so far, of
    ``lsf`` or of the file; a typed one also goes to that spectrum's earlier segments that have
    none. Each ion absorbs in all its transitions. H I is never tied to metals, and a damped line
    has one component, with b held at 30 km/s. A change stops a search for components.

    "Tie all" joins lines of different ions within 50 km/s. When a line is removed, one that was
    tied to it takes over its ties. "Drop" also removes the segments that hold nothing else.
    "Known" is the `KnownContinuum` that was given, or else a level of 1. Velocities count from the
    strongest line, in up to 12 panes. Undo holds 200 changes, and "Restore" the last ten panels
    that were edited. A panel that is 1380 pixels wide puts the table beside the figure.

    Examples
    --------
    >>> import astro_amlc as am
    >>> spectrum = am.example_spectrum()
    >>> model = am.VoigtLine("Mg II", z=1.0) * am.VoigtLine("Mg II", z=1.0004)
    >>> panel = am.FitPanel(model, spectrum, lsf=am.GaussianLSF(spectrum.meta["fwhm"]))
    >>> panel.orders = (2, 3)
    >>> panel.wait().segments[0].candidates
    ['order 2', 'order 3']
    >>> panel.close()
    """

    orders = _Request(())
    model = _Request(None)
    result = traitlets.Any(None, read_only=True)
    error = traitlets.Unicode("", read_only=True)
    posterior = traitlets.Any(None, read_only=True)
    _session: Session
    _figure: LiveFigure
    _bar: ContinuumBar
    _lines: LineTable | None = None
    _reopened: am.FitResult | None = None
    _path: Path | None = None

    def __init__(
        self,
        model: "Model | Data | am.FitResult | str | os.PathLike[str] | None" = None,
        data: Data | None = None,
        regions: Regions | None = None,
        *,
        priors: Mapping[str, Any] | None = None,
        maxiter: int | None = None,
        callback: Callback | None = None,
        interlopers: "Literal['fit'] | QTable | None" = None,
        thorough: bool | int = False,
        rng: int = 0,
        **options: Any,
    ) -> None:
        if not isinstance(rng, int | np.integer):
            raise am.AmlcError(f"rng is {rng!r}. Give a seed, such as 1, which a script can hold.")
        if is_saved_fit(model):
            if data is not None or regions is not None or options:
                raise am.AmlcError(
                    "A fit has its own data and options. Give it alone, or start from its lines "
                    "with FitPanel(result.model, spectrum)."
                )
            setup, self._reopened = reopen(model)
            self._path = Path(model) if isinstance(model, str | os.PathLike) else None
        elif model is None or data is None:
            data, code = open_data(model if data is None else data, regions, options)
            setup = Setup(product([]), (), {}, data_code=code)
        else:
            setup = Setup(copy_of(model), read_windows(data, regions, options), {})
        keywords: dict[str, Any] = {
            "priors": dict(priors or {}) or None,
            "maxiter": maxiter,
            "interlopers": interlopers,
        }
        keywords |= {"thorough": thorough or None, "rng": int(rng) or None}
        if given := {name: value for name, value in keywords.items() if value is not None}:
            setup, self._reopened = replace(setup, **given), None
        self._session = session = Session(setup, callback)
        self._pages = Pages(session, self._make_fit_page, data, options)
        self._snapshot = Snapshot(session, lambda: self._figure.canvas.picture())
        earlier = EarlierWork(session, data, self._pages.hand_over)
        session.listeners.append(earlier.update)
        super().__init__([style_sheet(), page_script(session), earlier.widget, self._pages.widget])
        classed(self, "panel")
        with session.lock:
            self._pages.open()

    def _make_fit_page(self, to_spectrum: w.Button) -> w.Box:
        """Make the views of the fit, and start it. This needs a setup with segments."""
        session = self._session
        self._figure = figure = LiveFigure(session)
        self._bar = bar = ContinuumBar(session)
        gestures, status = Gestures(session, figure, to_spectrum), Status(session)
        details, lines = Details(session), LineTable(session)
        tabs: dict[str, Any] = {
            "model": ModelTab(session),
            "settings": Settings(session, bar),
            "search": Explore(session),
            "save": Export(session, figure, self._path),
        }
        titles = ["Model", "Settings", "Search and sample", "Copy and save"]
        tab = classed(w.Tab([each.widget for each in tabs.values()], titles=titles), "tabs")
        flags = FlagList(session, lambda name: setattr(tab, "selected_index", [*tabs].index(name)))
        # The canvas holds its callbacks weakly.
        self._gestures, self._lines = gestures, lines
        # The figure comes first, since it is what the eye waits for.
        views = [figure, status, bar, lines, flags, details, *tabs.values(), self._snapshot]
        session.listeners += [*(view.update for view in views), self._mirror]
        if self._reopened is None:
            session.go_to(session.history)
            figure.show()
        else:
            session.adopt(self._reopened)
        key = row([figure.legend, gestures.hint], "key")
        main = classed(w.VBox([figure.canvas, key, details.widget]), "main")
        side = classed(w.VBox([lines.widget, flags.widget, tab, status.footer]), "side")
        controls = [gestures.widget, bar.widget, status.widget]
        return classed(w.VBox([*controls, row([main, side], "columns")]), "fit-page")

    def wait(self, timeout: float | None = None) -> am.FitResult | None:
        """Block until the current fit, and whatever else the panel is computing, has ended.

        Parameters
        ----------
        timeout : float, optional
            Seconds after which to raise ``TimeoutError``. The fit goes on.

        Returns
        -------
        FitResult or None
            None if the fit failed, was cancelled or is paused; ``error`` then says why.

        Examples
        --------
        >>> import astro_amlc as am
        >>> panel = am.FitPanel(am.VoigtLine("Mg II", z=1.0), am.example_spectrum())
        >>> panel.wait().converged
        True
        """
        with self._session.lock:
            if not self._session.wait(timeout):
                raise TimeoutError(f"The panel is still busy after {timeout} s.")
            # Programs that run a whole notebook hear only what is sent while a cell runs.
            self._snapshot.update("view")
            return self._session.findings.result

    def cancel(self) -> None:
        """Stop what the panel is computing. A fit that has ended is kept.

        Examples
        --------
        >>> import astro_amlc as am
        >>> panel = am.FitPanel(am.VoigtLine("Mg II", z=1.0), am.example_spectrum())
        >>> panel.cancel()
        """
        self._session.cancel()

    def undo(self) -> None:
        """Take back the last change, if there is one, and refit.

        Examples
        --------
        >>> import astro_amlc as am
        >>> panel = am.FitPanel(am.VoigtLine("Mg II", z=1.0), am.example_spectrum())
        >>> panel.orders = (2,)
        >>> panel.undo()
        >>> panel.orders
        (0, 1, 2, 3, 4)
        """
        self._session.undo()

    def to_code(self, data: str | None = None) -> str:
        """Give a script that repeats the current fit, from the same start, as ``result``.

        A reopened fit that no panel made starts from its own best values, and so agrees only as
        closely as a fit converges.

        Parameters
        ----------
        data : str, optional
            Python that gives what the panel was given as ``data``, such as ``"spectrum"`` or
            ``'am.read_spectrum("qso.fits")'``. By default the script reads the file on which the
            panel was opened, or else holds the pixels themselves, up to 500,000 numbers.

        Returns
        -------
        str

        Warns
        -----
        AmlcWarning
            If something cannot be written as code: a tie by a function, a distribution of your own,
            a class that is not registered, a `LinearBasis` function, `Templates` of over 500,000
            numbers, a ``LinearOperator`` or a table of interlopers. The script's first lines then
            list the names to define before it is run.

        Examples
        --------
        >>> import astro_amlc as am
        >>> panel = am.FitPanel(am.VoigtLine("Mg II", z=1.0), am.example_spectrum())
        >>> script = {}
        >>> exec(panel.to_code(), script)  # doctest: +ELLIPSIS
        Converged...
        >>> script["result"].log_likelihood == panel.wait().log_likelihood
        True
        """
        script = write_script(self._session.setup, data)
        if script.warning:
            warn_caller(script.warning)
        return script.text

    def close(self) -> None:
        """Stop all work and free the widgets. ``result`` stays as it is.

        Examples
        --------
        >>> import astro_amlc as am
        >>> am.FitPanel(am.VoigtLine("Mg II", z=1.0), am.example_spectrum()).close()
        """
        # This is also called when a panel whose arguments were refused is collected.
        if getattr(self, "comm", None) is not None:
            with self._session.lock:
                self._session.listeners[:] = [self._mirror]
                self._session.cancel()
                if self._lines is not None:
                    self._lines.close()
                close_all(self)

    def __repr__(self) -> str:
        if not self._session.setup.windows:
            return "<FitPanel: no lines chosen yet>"
        state = self.error or ("fitting" if self.result is None else "fitted")
        return f"<FitPanel, orders {self.orders}: {state}>"

    def _repr_mimebundle_(self, **kwargs: Any) -> Any:
        """Add a picture for viewers that run no widgets, if the fit is quick to end."""
        self._session.wait(1.0)
        bundle = super()._repr_mimebundle_(**kwargs)
        with self._session.lock:
            if not self._session.setup.windows:
                return bundle
            return {**bundle, "image/png": base64.b64encode(self._figure.canvas.picture()).decode()}

    def _ipython_display_(self) -> None:
        """Show the panel, and under it the snapshot that a saved notebook keeps."""
        from IPython.display import display

        self._session.wait(1.0)
        text = {"text/plain": "<FitPanel: run this cell for its controls>"}
        display(super()._repr_mimebundle_() | text, raw=True)
        self._snapshot.display()

    def _set_orders(self, orders: Any) -> None:
        self._session.setup.require_windows()
        orders = orders if isinstance(orders, str) or not hasattr(orders, "__iter__") else [*orders]
        checked = () if isinstance(orders, list) and not orders else am.Legendre(orders).orders
        with self._session.lock:
            self._bar.edit_continua(lambda choice: choice.with_orders(checked))

    def _set_model(self, model: Model) -> None:
        self._session.setup.require_windows()
        self._session.edit(lambda setup: replace(setup, model=copy_of(model)))

    def _mirror(self, topic: str) -> None:
        if topic not in ("setup", "selection", "result", "details"):
            return
        session = self._session
        if not session.setup.windows:
            return
        if (result := session.findings.result) is not None:
            SETUPS.setdefault(result, session.setup.unbuilt())
        with self.hold_trait_notifications():
            self.set_trait("orders", session.setup.windows[session.selected].continuum.orders)
            self.set_trait("model", session.model)
            for name in ("result", "error", "posterior"):
                self.set_trait(name, getattr(session.findings, name))
