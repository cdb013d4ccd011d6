"""Work the panel with the mouse, in JupyterLab and Notebook 7."""

import ast
import json
import os
import subprocess
import sys

import astropy.units as u
import jupyter_browser
import panel_redraw
import pytest
from jupyter_browser import ask, click_feature, close, restart, run, settle, type_in

import astro_amlc as am

CELLS = [
    """
import threading
import matplotlib.pyplot as plt
import astro_amlc as am

backend = plt.get_backend()
gate = threading.Event()
gate.set()
spectrum = am.example_spectrum()
lsf = am.GaussianLSF(fwhm=spectrum.meta["fwhm"])
line = am.VoigtLine("Mg II", z=1.0, b=12, logN=13, name="<b id=injected>x</b>")
panel = am.FitPanel(line, spectrum, lsf=lsf, callback=lambda *_: gate.wait())
panel
""",
    "print('waited:', panel.wait().converged, plt.get_backend() == backend)",
    "plt.figure(figsize=(1, 0.5)).add_subplot();",
]
SPECTRUM = am.example_spectrum()
CANVAS = ".amlc-canvas canvas"


def fit(redshifts=(1.0,), **options):
    lines = [am.VoigtLine("Mg II", z=z, b=12, logN=13) for z in redshifts]
    model = lines[0] if len(lines) == 1 else lines[0] * lines[1]
    return am.fit(model, SPECTRUM, lsf=am.GaussianLSF(fwhm=SPECTRUM.meta["fwhm"]), **options)


@pytest.fixture(scope="module")
def jupyter(tmp_path_factory):
    if missing := jupyter_browser.what_is_missing():
        required = os.environ.get("ASTRO_AMLC_REQUIRE_BROWSER") == "1"
        (pytest.fail if required else pytest.skip)(f"the panel's browser test {missing}")
    with jupyter_browser.jupyter(tmp_path_factory.mktemp("jupyter")) as running:
        yield running


@pytest.fixture(scope="module")
def lab(jupyter):
    page = jupyter.open("lab", CELLS, height=1300)
    yield page
    close(page)


@pytest.fixture
def page(lab):
    """JupyterLab, with the panel as it began."""
    run(lab, "gate.set()\nfor _ in range(20): panel.undo()\npanel.wait()")
    shows(lab, fit())
    return lab


def shows(page, result):
    """Wait until the status and the table give a result's numbers."""
    page.wait_for_function(
        """([likelihood, columns]) => {
            const status = document.querySelector('.amlc-done')?.textContent ?? '';
            const shown = Number(status.match(/likelihood (-?[\\d.]+)/)?.[1]);
            return Math.abs(shown - likelihood) < 0.01 && columns.every(([value, std], i) =>
                Math.abs(document.querySelector(`.amlc-logN-${i} input`)?.value - value) < std / 9);
        }""",
        arg=[result.log_likelihood, [[row["logN"], row["logN_std"]] for row in result.table]],
    )
    settle(page)


def place(page, wavelength):
    """Give the point of the window at which the figure shows a wavelength."""
    axes = "panel._figure.canvas.figure.axes[0]"
    x = ask(page, f"{axes}.transData.transform(({wavelength}, 0))[0]")
    x /= page.evaluate("devicePixelRatio")
    page.locator(CANVAS).last.scroll_into_view_if_needed()
    box = page.locator(CANVAS).last.bounding_box()
    return box["x"] + x, box["y"] + 100


def model_pixels(page, expression):
    """Wait for the count of the canvas' pixels that have the model's colour to meet a test."""
    page.wait_for_function(
        f"""() => {{
            const canvas = document.querySelector('{CANVAS}');
            if (!canvas?.width) return false;
            const context = canvas.getContext('2d');
            const rgba = context.getImageData(0, 0, canvas.width, canvas.height).data;
            let count = 0;
            for (let i = 0; i < rgba.length; i += 4)
                count += rgba[i] == 0xD5 && rgba[i + 1] == 0x5E && rgba[i + 2] == 0;
            return count {expression};
        }}""",
        polling=200,
    )


def check_first_sight(page):
    page.get_by_text("waited: True True").wait_for()
    page.wait_for_selector(".jp-RenderedImage img", state="attached")
    assert page.locator(".amlc-snapshot").is_hidden()
    model_pixels(page, "> 100")
    assert page.locator("#injected").count() == 0
    assert page.locator(".amlc-name").inner_text().startswith("<b id=injected>")
    overflow = "e => [e, ...e.children].filter(c => c.scrollWidth > c.clientWidth + 1).length"
    assert page.locator(".amlc-panel").evaluate(overflow) == 0
    box = page.locator(".amlc-panel").bounding_box()
    assert box["x"] + box["width"] <= 1280


def test_it_fits_the_window_and_leaves_other_plots_alone(page):
    check_first_sight(page)


def test_toggling_an_order_gives_the_numbers_of_fit(page):
    expected = fit(continuum=am.Legendre([0, 1, 3, 4]))
    assert abs(expected.log_likelihood - fit().log_likelihood) > 0.1
    page.click(".amlc-order-2")
    shows(page, expected)
    assert "order 2" not in page.locator(".amlc-comparison").inner_text()
    assert ask(page, "panel.orders") == [0, 1, 3, 4]


def test_a_click_adds_a_component(page):
    page.get_by_role("button", name="Add line").click()
    page.mouse.click(*place(page, 5593.85))
    shows(page, fit((1.0, 1.0004)))
    page.click(".amlc-remove-1")
    shows(page, fit())


def test_a_drag_excludes_pixels(page):
    page.get_by_role("button", name="Exclude").click()
    start, stop = place(page, 5593.5), place(page, 5595)
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*stop, steps=3)
    page.mouse.up()
    page.wait_for_selector(".amlc-undo:enabled")
    limits = ask(page, "panel.wait().segments[0].segment.options['exclude'][0].value.tolist()")
    assert limits == pytest.approx([5593.5, 5595], abs=0.06)
    shows(page, fit(exclude=limits * u.AA))


def test_every_order_off_gives_a_message_and_no_model(page):
    for order in range(5):
        page.click(f".amlc-order-{order}")
    page.locator(".amlc-error", has_text="Switch on at least one").first.wait_for()
    model_pixels(page, "== 0")
    page.click(".amlc-order-2")
    shows(page, fit(continuum=am.Legendre(2)))
    model_pixels(page, "> 100")


def test_a_long_fit_dims_the_old_one_and_can_be_cancelled(page):
    run(page, "gate.clear()")
    page.click(".amlc-order-2")
    page.wait_for_function("getComputedStyle(document.querySelector('.amlc-lines')).opacity < 0.5")
    page.locator(".amlc-cancel").first.click()
    page.locator(".amlc-error", has_text="Cancelled").first.wait_for()
    assert ask(page, "panel.wait() is None")
    run(page, "gate.set()")
    page.click(".amlc-refit")
    shows(page, fit(continuum=am.Legendre([0, 1, 3, 4])))


def test_a_fit_that_ends_leaves_what_is_being_typed(page):
    run(page, "gate.clear()")
    page.click(".amlc-order-2")
    field = page.locator(".amlc-logN-0 input")
    field.click(click_count=3)
    page.keyboard.type("13.")
    run(page, "gate.set(); panel.wait()")
    page.wait_for_function("!document.querySelector('.amlc-comparison').innerText.match('order 2')")
    page.keyboard.type("5")
    assert field.input_value() == "13.5"
    page.keyboard.press("Enter")
    shows(page, fit(continuum=am.Legendre([0, 1, 3, 4])))
    assert "logN=13.5," in ask(page, "panel.to_code('spectrum')")


def test_nothing_moves_in_a_refit_and_the_figure_follows_the_window(page):
    def boxes():
        names = ("canvas", "lines", "flags", "comparison", "tabs")
        return [page.locator(f".amlc-{name}").bounding_box() for name in names]

    def resize(width, height, figure_is):
        page.set_viewport_size({"width": width, "height": height})
        page.wait_for_function(f"document.querySelector('{CANVAS}').clientWidth {figure_is}")

    resize(2200, 1000, "> 1000")
    figure, table, *_ = boxes()
    assert table["x"] >= figure["x"] + figure["width"]
    resize(1280, 720, "< 900")
    before = boxes()
    assert before[1]["y"] + 50 - page.locator(".amlc-panel").bounding_box()["y"] < 600
    run(page, "panel.orders = (0, 1)")
    page.locator(".amlc-flags", has_text="top_order").wait_for()
    settle(page)
    assert boxes() == before
    page.set_viewport_size({"width": 1280, "height": 1300})


def test_the_saved_notebook_has_the_latest_fit(jupyter, page):
    run(page, "panel.orders = (3,)")
    page.locator(".amlc-snapshot", has_text="order 3: 1.00").wait_for(state="attached")
    page.evaluate("jupyterapp.commands.execute('docmanager:save').then(() => null)")
    outputs = json.loads((jupyter.folder / "lab.ipynb").read_text())["cells"][0]["outputs"]
    assert ["image/png" in each["data"] for each in outputs] == [False, True]
    assert "".join(outputs[1]["data"]["text/plain"]) == ask(page, "repr(panel.result)")


def test_copy_as_code_fills_the_clipboard(page):
    page.get_by_text("Copy and save").click()
    page.click(".amlc-copy")
    page.wait_for_function("document.querySelector('.amlc-code textarea').value")
    script = ask(page, "panel.to_code()")
    assert page.input_value(".amlc-code textarea") == script
    page.evaluate(
        "setInterval(() => navigator.clipboard.readText().then(text => window.copied = text), 200)"
    )
    page.wait_for_function("script => window.copied == script", arg=script)


@pytest.mark.slow
def test_notebook_7_in_the_dark_on_a_dense_screen(jupyter):
    page = jupyter.open("seven", CELLS, app="notebook", theme="dark", scale=2)
    check_first_sight(page)
    page.click(".amlc-order-2")
    shows(page, fit(continuum=am.Legendre([0, 1, 3, 4])))
    page.get_by_role("button", name="Add line").click()
    page.mouse.click(*place(page, 5593.85))
    shows(page, fit((1.0, 1.0004), continuum=am.Legendre([0, 1, 3, 4])))
    assert "invert" in page.locator(CANVAS).first.evaluate("e => getComputedStyle(e).filter")
    close(page)


@pytest.mark.slow
def test_every_click_of_the_benchmark_redraws(jupyter):
    redraws = panel_redraw.measure(jupyter, repeats=2)
    assert {name: len(each) for name, each in redraws.items()} == {"panel": 2, "bare ipympl": 2}


def open_alone(jupyter, name, path, **window):
    cell = f"import astro_amlc as am\nam.FitPanel({str(path)!r})"
    page = jupyter.open(name, [cell], height=720, **window)
    # With no GPU, a moving bar costs the browser as much as a long fit costs the kernel.
    page.add_style_tag(content="progress { display: none; }")
    return page


def take_fit_alone(page):
    """Wait for a fit, and cancel the comparison of its continua, which takes longer than it did."""
    page.wait_for_selector(".amlc-done")
    page.locator(".amlc-cancel").first.dispatch_event("click")
    page.wait_for_selector(".amlc-busy", state="detached")


def total(page, ion):
    """Read an ion's total log N off the screen."""
    row = page.locator(".amlc-measurements table").first.locator("tr", has_text=ion)
    return float(row.locator("td").nth(1).inner_text().split()[0])


def save(jupyter, page, name):
    page.get_by_text("Copy and save").click()
    type_in(page, "path", name)
    page.click(".amlc-save-fit")
    page.get_by_text(f"am.FitPanel('{name}.asdf') opens it again").first.wait_for()
    return am.FitResult.read(jupyter.folder / f"{name}.asdf")


def check_script_and_close(page, path, saved):
    """The copied script reads the spectrum's file, and gives the numbers that were saved."""
    page.click(".amlc-copy")
    page.wait_for_function("document.querySelector('.amlc-code textarea').value")
    code = page.input_value(".amlc-code textarea")
    close(page)
    assert f"am.read_spectrum({str(path)!r})" in code
    # The last digits depend on which fit loaded the kernels, so earlier tests must have no part.
    code += "\nprint([float(result.log_likelihood), *result.model.parameters.tolist()])"
    printed = subprocess.check_output([sys.executable, "-X", "utf8", "-c", code], encoding="utf-8")
    found = ast.literal_eval(printed.splitlines()[-1])
    assert found == [saved.log_likelihood, *saved.model.parameters.tolist()]


@pytest.mark.filterwarnings("ignore:.*air or vacuum:astro_amlc.AmlcWarning")
@pytest.mark.slow
def test_a_damped_line_is_found_fitted_saved_and_taken_up_after_a_restart(jupyter):
    """PH957 has log N(H I) = 21.37 ± 0.08 at z = 2.309. Its ESI spectrum comes with linetools."""
    path = am.example_file("PH957_f.fits")
    page = open_alone(jupyter, "damped", path)
    click_feature(page, 4030)
    page.locator(".amlc-names button").first.click()
    page.get_by_label("H I 1215").check()
    assert float(page.input_value(".amlc-redshift input")) == pytest.approx(2.309, abs=0.002)
    page.get_by_role("button", name="Fit H I").click()
    take_fit_alone(page)
    shown = page.input_value(".amlc-logN-0 input")
    assert float(shown) == pytest.approx(21.37, abs=0.1)
    first = save(jupyter, page, "ph957")

    restart(page, "import astro_amlc as am\nam.FitPanel('ph957.asdf')")
    take_fit_alone(page)
    assert page.input_value(".amlc-logN-0 input") == shown
    page.click(".amlc-to-spectrum")
    page.get_by_label("Zn II 2026").wait_for()
    assert page.get_by_label("H I 1215").is_checked()
    page.click(".amlc-to-fit")
    page.locator(".amlc-tabs").get_by_text("Settings", exact=True).click()
    type_in(page, "low", "3950")
    type_in(page, "high", "4120")
    page.click(".amlc-set-region")
    page.locator(".amlc-done", has_not_text=f"{first.log_likelihood:.2f}").first.wait_for()
    settle(page)
    assert total(page, "H I") == pytest.approx(21.37, abs=0.1)
    second = save(jupyter, page, "narrower")
    assert second.segments[0].segment.region.value.tolist() == [3950, 4120]
    check_script_and_close(page, path, second)


@pytest.mark.slow
def test_a_metal_system_is_identified_and_fitted_with_tied_components(jupyter, real_case):
    """The totals are those of J. Selsing's fit with VoigtFit, which holds the continuum's order."""
    *_, case = real_case("xshooter_metals")
    page = open_alone(jupyter, "metals", case["spectrum"], theme="dark")
    click_feature(page, 7813)
    page.locator(".amlc-names button").first.click()
    for name in ("Fe II 2374", "Fe II 2260", "Zn II 2026", "Cr II 2056", "Cr II 2066"):
        page.get_by_label(name).check()
    assert float(page.input_value(".amlc-redshift input")) == pytest.approx(1.794, abs=5e-4)
    page.get_by_text("Mg I 2026 is blended with Zn II 2026").wait_for()
    page.get_by_label("Mg I 2852").check()
    button = page.get_by_role("button", name="Fit Mg I, Fe II, Zn II, Cr II")
    assert button.bounding_box()["y"] < 680
    button.click()
    page.wait_for_selector(".amlc-logN-4")
    settle(page)
    for ion, tolerance in {"Fe II": 0.05, "Zn II": 0.1, "Cr II": 0.1}.items():
        published = case["voigtfit_total_logN"][ion.replace(" ", "")]
        assert total(page, ion) == pytest.approx(published, abs=tolerance)
    saved = save(jupyter, page, "metals")
    for ion in ("Fe II", "Zn II", "Cr II"):
        rows = saved.table[saved.table["ion"] == ion]
        assert rows["z"] == pytest.approx(case["voigtfit_z"], abs=5e-5)
        assert all(rows["b"] == saved.table["b"][:5])
    check_script_and_close(page, case["spectrum"], saved)
