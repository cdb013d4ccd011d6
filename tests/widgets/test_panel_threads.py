"""Fits run in the background, the last change wins, and nothing stale is shown as current."""

import subprocess
import sys

import pytest
from ipywidgets.widgets.widget import _instances
from panel_driver import PATIENCE, Gate, find, press, put, text, two_lines

import astro_amlc as am


def held_panel(open_panel):
    """Give a panel whose second fit is under way, and the gate that holds it."""
    gate = Gate()
    panel = open_panel(callback=gate)
    gate.shut()
    panel.orders = (1,)
    assert gate.reached.wait(PATIENCE)
    return panel, gate


def test_the_last_change_wins(open_panel):
    panel, gate = held_panel(open_panel)
    seen = []
    panel.observe(lambda change: seen.append(change.new), "result")
    assert panel.result is None and "amlc-stale" in find(panel, "status").value
    with pytest.raises(TimeoutError):
        panel.wait(0)
    find(panel, "save-table").click()
    assert "no current fit" in text(panel, "status")
    panel.orders = (2,)
    panel.orders = (3,)
    gate.opened.set()
    assert panel.wait(PATIENCE).segments[0].candidates == ["order 3"]
    assert seen == [panel.result] and "amlc-stale" not in find(panel, "status").value


def test_cancel_takes_effect_at_once_and_refit_recovers(open_panel):
    panel, gate = held_panel(open_panel)
    assert press(panel, "cancel") is None
    assert "Cancelled" in text(panel, "status") and "±" not in text(panel, "measurements")
    gate.opened.set()
    assert press(panel, "refit").segments[0].candidates == ["order 1"]


def test_cancelling_a_sampler_keeps_the_fit(open_panel):
    panel = open_panel()
    result = panel.result
    find(panel, "sample").click()
    panel.cancel()
    assert panel.wait(PATIENCE) is result and panel.posterior is None


def test_observers_may_wait_and_change_the_panel(open_panel):
    panel = open_panel()
    seen = []
    panel.observe(lambda _: seen.append(panel.wait(PATIENCE)), ["orders", "result"])
    panel.orders = (2,)
    assert panel.wait(PATIENCE) is seen[-1] is not None

    def go_on(change):
        if change.new is not None and panel.orders == (3,):
            panel.orders = (4,)

    panel.observe(go_on, "result")
    panel.orders = (3,)
    assert panel.wait(PATIENCE).segments[0].candidates == ["order 4"]
    assert panel.orders == (4,) and panel.result is panel.wait()


def test_an_error_in_a_fit_is_shown_and_a_new_model_mends_it(open_panel):
    model = two_lines()
    model.b_1.tied = am.Tie("nobody", "b")
    panel = open_panel(model)
    assert panel.result is None and "nobody" in text(panel, "status")
    panel.model = two_lines()
    assert panel.wait(PATIENCE).converged


def test_closing_frees_every_widget(open_panel):
    before = set(_instances)
    panel = open_panel()
    press(panel, "remove-1")
    result = put(panel, "order-8", True)
    panel.close()
    assert set(_instances) == before and panel.result is result


@pytest.mark.slow
def test_a_script_keeps_its_backend_and_ends_during_a_fit():
    code = """
import sys, matplotlib
matplotlib.use("svg")
import astro_amlc as am
assert "ipywidgets" not in sys.modules
panel = am.FitPanel(am.VoigtLine("Mg II", z=1.0), am.example_spectrum())
assert panel.wait().converged and matplotlib.get_backend() == "svg"
panel.orders = range(9)
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=PATIENCE)
