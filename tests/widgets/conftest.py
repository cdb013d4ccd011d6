"""Panels that are closed after each test."""

import pytest
from panel_driver import LSF, PATIENCE, text, two_lines, widgets

import astro_amlc as am


@pytest.fixture
def new_panel():
    """Give a function like ``FitPanel``. No panel may end on an unexpected error."""
    panels = []

    def make(*arguments, **keywords):
        panels.append(am.FitPanel(*arguments, **keywords))
        return panels[-1]

    yield make
    for panel in panels:
        classes = {name for each in widgets(panel) for name in each._dom_classes}
        said = [text(panel, name) for name in ("status", "replies") if f"amlc-{name}" in classes]
        panel.close()
        assert "Unexpected" not in " ".join(said)


@pytest.fixture
def open_panel(new_panel):
    """Give a function that opens a fit, by default of two lines in the example, and waits."""

    def make(model=None, data=None, *arguments, wait=True, **keywords):
        if data is None:
            data, keywords = am.example_spectrum(), {"lsf": LSF, **keywords}
        panel = new_panel(two_lines() if model is None else model, data, *arguments, **keywords)
        if wait:
            panel.wait(PATIENCE)
        return panel

    return make
