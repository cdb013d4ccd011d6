"""Turn clicks and drags on the figure into edits."""

from typing import Any

import ipywidgets as w

import astro_amlc as am

from ..observation.coverage import stretch_by
from .by_name import tell_unmodelled
from .figure import LiveFigure
from .model_edits import copy_of
from .new_component import add_component
from .panes import Pane
from .session import Session
from .style import classed, row

_HINTS = {
    "Zoom": "Drag to zoom; click to zoom out or select.",
    "Add line": "Click where the new component absorbs.",
    "Exclude": "Drag over the pixels to leave out.",
    "Include": "Drag over pixels to take them back.",
    "Region": "Drag over what the segment should span.",
}
# CSS pixels. A press and release closer than this is a click.
_SHORTEST_DRAG = 4


class Gestures:
    """The mouse's mode, and the switches of the view, in a row that begins with ``first``.

    Attributes
    ----------
    widget, hint : widget
    """

    def __init__(self, session: Session, figure: LiveFigure, first: w.Button) -> None:
        self._session, self._figure = session, figure
        self._press: tuple[Pane, Any, float] | None = None
        self._mode = classed(
            w.ToggleButtons(options=list(_HINTS), tooltips=[*_HINTS.values()]), "mode"
        )
        self._species = classed(w.Text(placeholder="like nearest line"), "species")
        self._species.tooltip = "The species to add, such as Fe II or Fe II 2600"
        self.hint = classed(w.HTML(_HINTS["Zoom"]), "hint")
        self._flux = classed(w.ToggleButtons(options=["Flux", "Normalized"]), "flux")
        self._axis = classed(w.ToggleButtons(options=["Wavelength", "Velocity"]), "axis")
        self.widget = row([first, self._mode, self._species, self._flux, self._axis])
        self._species.layout.visibility = "hidden"
        for switch in (self._mode, self._flux, self._axis):
            switch.observe(lambda _: session.request(self._switch), "value")
        figure.canvas.mpl_connect("button_press_event", self._on_press)
        figure.canvas.mpl_connect("motion_notify_event", self._on_move)
        # The canvas does not hear of a release that happens outside it.
        for name in ("button_release_event", "figure_leave_event"):
            figure.canvas.mpl_connect(name, self._on_release)

    def _switch(self) -> None:
        mode = self._mode.value
        self._species.layout.visibility = "visible" if mode == "Add line" else "hidden"
        self._figure.set_view(
            normalized=self._flux.value == "Normalized",
            velocity=self._axis.value == "Velocity",
            context=mode == "Region",
        )
        self.hint.value = _HINTS[mode]

    def _on_press(self, event: Any) -> None:
        found = self._figure.pane_at(event.x, event.y)
        if found is not None and event.button == 1 and not event.dblclick:
            self._press = *found, event.x

    def _on_move(self, event: Any) -> None:
        if self._press is not None:
            _, axes, start = self._press
            end = min(max(event.x, axes.bbox.x0), axes.bbox.x1)
            self._figure.canvas.toolbar.draw_rubberband(
                event, start, axes.bbox.y0, end, axes.bbox.y1
            )

    def _on_release(self, event: Any) -> None:
        if self._press is None:
            return
        (pane, axes, start), self._press = self._press, None
        canvas = self._figure.canvas
        canvas.toolbar.remove_rubberband()
        shares = [(x - axes.bbox.x0) / axes.bbox.width for x in sorted([start, event.x])]
        left, right = pane.limits
        low, high = (left + (right - left) * min(max(share, 0), 1) for share in shares)
        is_drag = abs(event.x - start) >= _SHORTEST_DRAG * canvas.device_pixel_ratio and low < high
        self._session.request(lambda: self._act(pane, low, high, is_drag))

    def _act(self, pane: Pane, left: float, right: float, is_drag: bool) -> str | None:
        session, mode, index = self._session, self._mode.value, pane.stretch.index
        if len(session.setup.windows) != self._figure.panes[-1].stretch.index + 1:
            raise am.AmlcError("The segments have changed. Wait for the figure, then try again.")
        # Digits beyond the mouse's precision would only clutter the script.
        low, high = (float(f"{pane.to_wavelength(x):.8g}") for x in (left, right))
        if mode == "Zoom":
            if is_drag or index == session.selected or self._figure.view.velocity:
                self._figure.zoom(pane, (left, right) if is_drag else None)
            session.select(index)
        elif mode == "Add line":
            return self._add_component(pane, (low + high) / 2)
        elif not is_drag:
            session.select(index)
            return _HINTS[mode]
        elif mode == "Region":
            session.edit(lambda setup: setup.with_region(index, low, high))
            return tell_unmodelled(session.setup, index)
        else:
            excluded = mode == "Exclude"
            session.edit(
                lambda s: s.with_windows([index], lambda x: x.with_exclusion(low, high, excluded))
            )
        return None

    def _add_component(self, pane: Pane, wavelength: float) -> str:
        stretch = pane.stretch
        vacuum = wavelength * stretch.vacuum_ratio(wavelength)
        vacuum /= stretch_by(stretch.shift)
        model, depth = copy_of(self._session.model), stretch.depth_at(wavelength)
        model, notice = add_component(model, self._species.value, vacuum, depth)
        self._session.edit(lambda setup: setup.with_longer_model(model))
        return notice
