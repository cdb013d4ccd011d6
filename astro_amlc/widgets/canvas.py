"""An ipympl canvas that needs no magic, and that a worker thread can draw on."""

import io
import threading
import warnings
from importlib import import_module
from types import ModuleType
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import setp
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image


def _import_ipympl() -> ModuleType:
    """Import ipympl without its call to ``matplotlib.use``, which changes the user's backend."""
    use, matplotlib.use = matplotlib.use, lambda *args, **kwargs: None
    try:
        return import_module("ipympl.backend_nbagg")
    finally:
        matplotlib.use = use


_ipympl: Any = _import_ipympl()


class PanelCanvas(_ipympl.Canvas):
    """Matplotlib is not thread safe, so messages from the browser are handled under a lock."""

    def __init__(self, figure: Figure, lock: threading.Condition) -> None:
        self._panel_lock = lock
        super().__init__(figure)
        with warnings.catch_warnings():
            # ipympl 0.10 sets this off in traitlets whenever it makes a toolbar.
            warnings.filterwarnings("ignore", "Passing unrecognized arguments", DeprecationWarning)
            manager = _ipympl.FigureManager(self, 0)
        # Matplotlib's keys would set log axes, or close the figure.
        self.mpl_disconnect(manager.key_press_handler_id)
        self.header_visible = self.footer_visible = self.toolbar_visible = self.resizable = False

    def refresh(self) -> None:
        """Send a new picture now, which saves a round trip, if a browser has asked for any."""
        if not self.syncing_data_url:
            self.draw()

    def get_diff_image(self) -> Any:
        """Give whole pictures: a browser skips one that is overtaken, and would lose a diff."""
        if self.syncing_data_url:
            self._force_full = True
            return super().get_diff_image()
        return self._encode()

    def picture(self) -> bytes:
        """Give the figure as PNG, with no word to the browser."""
        if self.figure.stale:
            self._render()
        return self._encode()

    def _render(self) -> None:
        FigureCanvasAgg.draw(self)

    def _encode(self) -> bytes:
        # Matplotlib's own, harder compression takes twice as long for the same size.
        picture, pixels = io.BytesIO(), np.asarray(self.buffer_rgba())
        Image.fromarray(pixels).convert("RGB").save(picture, format="png", compress_level=1)
        return picture.getvalue()

    def send_json(self, content: dict[str, Any]) -> None:
        """Send a message, but not the mouse's position for the footer, which is hidden."""
        if content["type"] != "message":
            super().send_json(content)

    def _handle_message(self, widget: Any, content: dict[str, Any], buffers: Any) -> None:
        with self._panel_lock:
            super()._handle_message(widget, content, buffers)


class LayeredCanvas(PanelCanvas):
    """Keeps the drawn axes while their limits stay, since their labels are most of a redraw."""

    _frame: Any = None
    _background: Any = None

    def draw(self) -> None:
        """Draw the figure, and send it."""
        self._render()
        self._png_is_old = True
        self.manager.refresh_all()

    def _render(self) -> None:
        figure = self.figure
        contents: Any = [
            artist
            for axes in figure.axes
            for artist in axes.get_children()
            if artist.get_visible() and artist not in (axes.patch, axes.xaxis, axes.yaxis)
        ]
        frame = (
            figure.bbox.bounds,
            [text.get_text() for text in figure.texts],
            [(axes, axes.viewLim.bounds) for axes in figure.axes],
        )
        if frame == self._frame:
            self.restore_region(self._background)
        else:
            setp(contents, visible=False)
            try:
                super()._render()
            finally:
                setp(contents, visible=True)
            self._frame, self._background = frame, self.copy_from_bbox(figure.bbox)
        for artist in sorted(contents, key=lambda each: each.get_zorder()):
            artist.draw(self.get_renderer())
        figure.stale = False
