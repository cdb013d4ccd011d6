"""Work a panel with no browser: set its widgets, and send its canvas what a browser would."""

import re
import threading
from html import unescape

import astropy.units as u
import numpy as np
import pytest

import astro_amlc as am

KMS = u.km / u.s
LSF = am.GaussianLSF(fwhm=12 * KMS)
REGIONS = [(5586, 5600) * u.AA, (5601, 5614) * u.AA]
PATIENCE = 300


def two_lines():
    blue = am.VoigtLine("Mg II", z=1.0, b=12, logN=13, name="blue")
    return blue * am.VoigtLine("Mg II", z=1.0004, b=12, logN=12.6, name="red")


class Gate:
    """A ``callback`` that holds a fit at its first evaluation while it is shut."""

    def __init__(self):
        self.opened, self.reached = threading.Event(), threading.Event()
        self.opened.set()

    def shut(self):
        self.opened.clear()
        self.reached.clear()

    def __call__(self, *_):
        if not self.opened.is_set():
            self.reached.set()
            assert self.opened.wait(PATIENCE)


def widgets(widget):
    yield widget
    for child in getattr(widget, "children", ()):
        yield from widgets(child)


def find(panel, name):
    return next(each for each in widgets(panel) if f"amlc-{name}" in each._dom_classes)


def text(panel, name):
    """Give the words of a widget and of those that it holds."""
    held = widgets(find(panel, name))
    markup = (getattr(each, "value", None) or getattr(each, "description", "") for each in held)
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", " ".join(markup))).split())


def put(panel, name, value):
    find(panel, name).value = value
    return panel.wait(PATIENCE)


def press(panel, name):
    find(panel, name).click()
    return panel.wait(PATIENCE)


def axes(panel, label="flux"):
    return [each for each in find(panel, "canvas").figure.axes if each.get_label() == label]


def curve(panel, name, pane=0):
    owner = axes(panel, "residual" if name == "residual" else "flux")[pane]
    return next(line for line in owner.lines if line.get_label() == name).get_xydata().T


def collection(panel, name, pane=0):
    return next(each for each in axes(panel)[pane].collections if each.get_label() == name)


def ticks(panel, pane=0):
    return np.array([mark[0, 0] for mark in collection(panel, "ticks", pane).get_segments()])


def drag(panel, mode, start, stop=None, pane=0):
    """Drag between two places on a pane's axis, or click at one."""
    find(panel, "mode").value = mode
    canvas, owner = find(panel, "canvas"), axes(panel)[pane]
    stop = start if stop is None else stop
    y = canvas.figure.bbox.height - owner.bbox.intervaly.mean()
    for kind, place in [("button_press", start), ("motion_notify", stop), ("button_release", stop)]:
        x = owner.transData.transform((place, 0))[0]
        event = {"type": kind, "x": x, "y": y, "button": 0, "buttons": 1, "modifiers": []}
        canvas._handle_custom_msg(event, [])
    return panel.wait(PATIENCE)


def assert_same_fit(found, expected):
    """Fits from different starts agree to a small share of their errors."""
    assert found.parameter_names == expected.parameter_names
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-3)
    for name in expected.model.param_names:
        a, b = getattr(found.model, name), getattr(expected.model, name)
        assert a.value == pytest.approx(b.value, rel=0, abs=0.03 * (b.std or 0))
    for a, b in zip(found.segments, expected.segments, strict=True):
        assert (a.candidates, a.n_pixels) == (b.candidates, b.n_pixels)
        np.testing.assert_allclose(a.weights, b.weights, atol=0.01)


def assert_repeats(panel, code, **names):
    exec(code, names)
    found, expected = names["result"], panel.wait()
    assert found.log_likelihood == expected.log_likelihood
    assert np.array_equal(found.model.parameters, expected.model.parameters)
    assert np.array_equal(found.covariance, expected.covariance, equal_nan=True)
    assert repr(found) == repr(expected)
