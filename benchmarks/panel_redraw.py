"""Time a click on an order toggle against a bare ipympl redraw of the same figure.

Both are timed in Chromium, in JupyterLab, from the click until the new picture is on the canvas.
They alternate, so that the machine's load falls on both. The bare redraw is a button whose callback
moves one curve in a copy of the panel's figure and calls ``draw_idle``.

    python benchmarks/panel_redraw.py [--quick]
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "widgets"))

import jupyter_browser

PANEL = """
import astro_amlc as am

spectrum = am.example_spectrum()
lsf = am.GaussianLSF(fwhm=spectrum.meta["fwhm"])
panel = am.FitPanel(am.VoigtLine("Mg II", z=1.0, b=12, logN=13), spectrum, lsf=lsf)
panel.wait()
panel
"""
BARE = """
import copy
import ipywidgets
from ipympl.backend_nbagg import Canvas, FigureManager

figure = copy.deepcopy(panel._figure.canvas.figure)
canvas = Canvas(figure)
FigureManager(canvas, 1)
canvas.header_visible = canvas.footer_visible = False
model = next(line for line in figure.axes[0].lines if line.get_label() == "model")
heights = [model.get_ydata(), 0.999 * model.get_ydata()]

def redraw(_):
    heights.reverse()
    model.set_ydata(heights[0])
    canvas.draw_idle()

button = ipywidgets.Button().add_class("bare-button")
button.on_click(redraw)
ipywidgets.VBox([button, canvas.add_class("bare-canvas")])
"""
TIME_A_CLICK = """([button, canvas]) => new Promise(resolve => {
    const context = document.querySelector(`${canvas} canvas`).getContext('2d');
    const start = performance.now();
    context.drawImage = (...parts) => {
        delete context.drawImage;
        context.drawImage(...parts);
        resolve(performance.now() - start);
    };
    document.querySelector(button).click();
})"""
IS_PAINTED = """canvas => document.querySelector(`${canvas} canvas`)
    ?.getContext('2d').getImageData(5, 5, 1, 1).data[3] > 0"""
TARGETS = {
    "panel": [".amlc-order-2", ".amlc-canvas"],
    "bare ipympl": [".bare-button", ".bare-canvas"],
}
WARM_UP = 2


def measure(jupyter, repeats):
    page = jupyter.open("benchmark", [PANEL, BARE], height=1500)
    for _, canvas in TARGETS.values():
        page.wait_for_function(IS_PAINTED, arg=canvas, polling=200)
    times = {name: [] for name in TARGETS}
    for _ in range(WARM_UP + repeats):
        for name, target in TARGETS.items():
            # What follows a redraw, such as the comparison, must not fall on the next click.
            jupyter_browser.run(page, "panel.wait()")
            jupyter_browser.settle(page)
            page.wait_for_timeout(300)
            times[name].append(page.evaluate(TIME_A_CLICK, target))
    jupyter_browser.close(page)

    print(f"Click to redrawn figure, {repeats} clicks each: median (quartiles)")
    medians = []
    for name, values in times.items():
        low, median, high = np.percentile(values[WARM_UP:], [25, 50, 75])
        medians.append(median)
        print(f"{name:12s} {median:6.0f} ms ({low:.0f} to {high:.0f})")
    print(f"{'ratio':12s} {medians[0] / medians[1]:6.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="2 clicks each in place of 40")
    repeats = 2 if parser.parse_args().quick else 40
    if missing := jupyter_browser.what_is_missing():
        sys.exit(f"This benchmark {missing}.")
    with tempfile.TemporaryDirectory() as folder, jupyter_browser.jupyter(folder) as jupyter:
        measure(jupyter, repeats)


if __name__ == "__main__":
    main()
