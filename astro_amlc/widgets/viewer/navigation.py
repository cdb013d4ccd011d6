"""Move through the spectrum with buttons, the mouse and keys, and read off the cursor's place."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import ipywidgets as w

import astro_amlc as am

from ...core.voigt import C_KMS
from ..binding import Binding
from ..session import Session
from ..style import caption, classed, row
from .spectrum_figure import SpectrumFigure
from .traces import Traces

_HINT = "Wheel: zoom · drag the top strip: move · after a click, keys ← → + − and ↑ ↓ for the flux"
_SMOOTHINGS = {"unsmoothed": 1} | {f"smooth {n} px": n for n in (3, 5, 9, 15, 31, 101)}
# CSS pixels: a press and release closer than this is a click, which takes a line as far away.
_CLICK = 4
_WHEEL_STEP = 1.4
# Km/s: what "Go to" shows at most.
_CLOSE_UP = 15000.0


class _Press(NamedTuple):
    """Where a drag began, in the canvas' pixels, and what was then in view."""

    x: float
    limits: tuple[float, float]
    pans: bool


class Navigation:
    """Changes what is in view, and reports clicks on the spectrum.

    Parameters
    ----------
    on_click : callable
        Is given the wavelength, and how many Angstrom the mouse may be off.

    Attributes
    ----------
    controls : list of widget
    footer : widget
        A hint, and the readout.
    z : float or None
        The redshift by which the readout gives rest wavelengths.
    """

    def __init__(
        self,
        session: Session,
        traces: Traces,
        figure: SpectrumFigure,
        on_click: Callable[[float, float], None],
    ) -> None:
        self._session, self._traces, self._figure = session, traces, figure
        self._on_click, self._binding = on_click, Binding(session)
        self._press: _Press | None = None
        self._on_strip = False
        self.z: float | None = None
        moves: list[tuple[str, str, str, list[str], Callable[[], None]]] = [
            ("◀", "go-left", "Move to the blue (←)", ["left"], partial(self._pan, -0.5)),
            ("▶", "go-right", "Move to the red (→)", ["right"], partial(self._pan, 0.5)),
            ("+", "zoom-in", "Zoom in (+)", ["+", "="], partial(self._zoom, 2)),
            ("−", "zoom-out", "Zoom out (−)", ["-"], partial(self._zoom, 0.5)),
            ("All", "show-all", "Show the whole spectrum (Home)", ["home", "0"], self._show_all),
        ]
        self._keys: dict[str, Callable[[], None]] = {
            "up": partial(figure.magnify, 1.5),
            "down": partial(figure.magnify, 1 / 1.5),
            **{key: move for *_, keys, move in moves for key in keys},
        }
        self.controls = [
            self._binding.button(text, name, tip, partial(self._do, move))
            for text, name, tip, _, move in moves
        ]
        self._drag = classed(w.ToggleButtons(options=["Zoom", "Pan"]), "drag")
        self._drag.tooltips = ["Drag to zoom in; with Shift, to pan", "Drag to pan"]
        go_to = w.Text(placeholder="go to Å", continuous_update=False)
        self._go_to = self._control(go_to, "go-to", self._center)
        self._go_to.tooltip = "A wavelength, or a range such as 4000-4100"
        smoothing = w.Dropdown(options=_SMOOTHINGS, tooltip="For the eye only: fits use the pixels")
        errors = w.Checkbox(traces.has_errors, description="errors", indent=False)
        errors.disabled = not traces.has_errors
        figure.show_errors(errors.value)
        self.controls += [
            self._go_to,
            caption("Drag to"),
            self._drag,
            self._control(smoothing, "smoothing", figure.set_smoothing),
            self._control(errors, "errors", figure.show_errors),
        ]
        self._readout = classed(w.HTML(), "readout")
        self.footer = row([classed(w.HTML(_HINT), "keys"), self._readout], "under")
        figure.canvas.capture_scroll = True
        handlers = {
            "button_press_event": self._on_press,
            "motion_notify_event": self._on_move,
            "button_release_event": self._on_release,
            # The canvas does not hear of a release that happens outside it.
            "figure_leave_event": self._on_release,
            "scroll_event": self._on_wheel,
            "key_press_event": self._on_key,
        }
        for name, handler in handlers.items():
            figure.canvas.mpl_connect(name, handler)

    def close_in(self, wavelength: float) -> None:
        """Centre on a wavelength, and zoom in if much is in view."""
        low, high = self._figure.limits
        span = min(high - low, wavelength * _CLOSE_UP / C_KMS)
        self._figure.look_at(wavelength - span / 2, wavelength + span / 2)

    def _control(self, widget: Any, name: str, change: Callable[[Any], None]) -> Any:
        return self._binding.on_change(classed(widget, name), partial(self._do, change))

    def _do(self, change: Callable[..., None], *arguments: Any) -> None:
        change(*arguments)
        self._figure.canvas.refresh()

    def _pan(self, share: float) -> None:
        low, high = self._figure.limits
        self._figure.look_at(low + share * (high - low), high + share * (high - low))

    def _zoom(self, factor: float, about: float | None = None) -> None:
        low, high = self._figure.limits
        about = (low + high) / 2 if about is None else about
        self._figure.look_at(about + (low - about) / factor, about + (high - about) / factor)

    def _show_all(self) -> None:
        self._figure.magnify(None)
        self._figure.look_at(*self._traces.limits)

    def _center(self, text: str) -> None:
        first, last = self._traces.limits
        try:
            ends = sorted(map(float, text.replace("Å", "").replace("-", " ").split()))
        except ValueError:
            ends = [math.nan]
        if not ends:
            return
        if not (ends[0] <= last and ends[-1] >= first):
            raise am.AmlcError(f"Type a wavelength or a range within {first:.6g}-{last:.6g} Å.")
        if len(ends) == 1:
            self.close_in(ends[0])
        else:
            self._figure.look_at(ends[0], ends[-1])
        with self._binding.syncing():
            self._go_to.value = ""

    def _share(self, x: float) -> float:
        """Give how far along the axes a column of the canvas lies."""
        box = self._figure.axes.bbox
        return float((x - box.x0) / box.width)

    def _wavelength(self, x: float, limits: tuple[float, float]) -> float:
        return limits[0] + min(max(self._share(x), 0), 1) * (limits[1] - limits[0])

    def _on_press(self, event: Any) -> None:
        figure = self._figure
        if not event.dblclick:
            self._on_strip = event.y > figure.axes.bbox.y1
            pans = self._drag.value == "Pan" or event.button != 1 or "shift" in event.modifiers
            if self._on_strip:
                # With everything in view there is nowhere to move to, so a drag chooses a range.
                pans = math.dist(figure.limits, self._traces.limits) > 1e-9 * figure.limits[1]
            self._press = _Press(event.x, figure.limits, pans)

    def _on_move(self, event: Any) -> None:
        figure, press = self._figure, self._press
        if press is None:
            self._read_out(event)
        elif press.pans:
            self._drag_to(press, event.x, is_done=False)
            # The browser asks for no picture while it waits for one, so moves never pile up.
            figure.canvas.draw_idle()
        else:
            box = (figure.strip if self._on_strip else figure.axes).bbox
            figure.canvas.toolbar.draw_rubberband(event, press.x, box.y0, event.x, box.y1)

    def _drag_to(self, press: _Press, x: float, is_done: bool) -> None:
        low, high = press.limits
        if self._on_strip:
            shift = self._wavelength(x, self._traces.limits) - (low + high) / 2
        else:
            shift = (self._share(press.x) - self._share(x)) * (high - low)
        self._figure.look_at(low + shift, high + shift, keep_heights=not is_done)

    def _on_release(self, event: Any) -> None:
        press, self._press = self._press, None
        if press is not None:
            self._figure.canvas.toolbar.remove_rubberband()
            self._session.request(partial(self._do, self._end_drag, press, event.x))

    def _end_drag(self, press: _Press, x: float) -> None:
        limits = self._traces.limits if self._on_strip else press.limits
        slack = _CLICK * self._figure.canvas.device_pixel_ratio
        start, end = self._wavelength(press.x, limits), self._wavelength(x, limits)
        is_click = abs(x - press.x) < slack
        if is_click and not self._on_strip:
            self._on_click(end, slack / self._figure.axes.bbox.width * (limits[1] - limits[0]))
        elif press.pans:
            self._drag_to(press, x, is_done=True)
        elif is_click:
            self.close_in(end)
        else:
            self._figure.look_at(min(start, end), max(start, end))

    def _on_wheel(self, event: Any) -> None:
        is_over_axes = event.inaxes is self._figure.axes
        about = self._wavelength(event.x, self._figure.limits) if is_over_axes else None
        self._zoom(_WHEEL_STEP**event.step, about)
        self._figure.canvas.draw_idle()

    def _on_key(self, event: Any) -> None:
        if move := self._keys.get(event.key.removeprefix("shift+")):
            move()
            self._figure.canvas.draw_idle()

    def _read_out(self, event: Any) -> None:
        if event.inaxes is None:
            return
        x, text = event.xdata, f"{event.xdata:.2f} Å"
        if self.z is not None:
            text += f" (rest {self._traces.redshift(x, 1 + self.z) + 1:.2f})"
        if self._traces.covers(x):
            near = self._traces.around(x, 0)
            index, scale = abs(near.wavelength - x).argmin(), self._figure.scale
            text += f", flux {near.flux[index] / scale:.4g}"
            text += f" ± {near.sigma[index] / scale:.2g}" if self._traces.has_errors else ""
        self._readout.value = text
