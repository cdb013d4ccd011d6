"""The velocity stack, and the figure of many segments: their numbers and their lettering."""

import io
import re
from itertools import combinations

import astropy.units as u
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d

import astro_amlc as am
from astro_amlc.lines.products import product
from astro_amlc.plotting import Pages

C, KMS = 299792.458, u.km / u.s
# A curve is left out where it absorbs less than this.
UNDRAWN = 0.003


def observe(model, center, half=200, fwhm=None, shift=0, noise=0.01, zero=0, **options):
    """Give a segment of noiseless data, in pixels of 2 km/s, on a sloping continuum."""
    v = np.arange(-half - 60, half + 60, 0.25)
    wavelength = center * np.exp(v / C)
    flux = model(wavelength / (1 + shift / C)) * (3 + v / 2000)
    if fwhm:
        flux = gaussian_filter1d(flux, fwhm / 2.3548 / 0.25)
        options.setdefault("lsf", am.GaussianLSF(fwhm * KMS))
    wavelength, flux = wavelength[240:-240:8], flux[240:-240:8] + zero
    if options.get("medium") == "air":
        s2 = (1e4 / wavelength) ** 2  # Morton (2000), equation 8
        wavelength = wavelength / (
            1 + 8.34254e-5 + 2.406147e-2 / (130 - s2) + 1.5998e-4 / (38.9 - s2)
        )
    options = {"continuum": am.Legendre(1), "noise": "given"} | options
    sigma = np.full(flux.size, 3 * noise)
    return am.Segment.from_arrays(wavelength * u.AA, flux, sigma, velocity_shift=shift, **options)


def held(model):
    for name in model.param_names:
        getattr(model, name).fixed = not getattr(model, name).tied
    model.logN_0.fixed = False
    return model


def curve(axes, name):
    line = next(each for each in axes.lines if name in (each.get_gid(), each.get_label()))
    x, y = line.get_xydata().T
    return x, np.nan_to_num(y, nan=1.0)


def ticks(axes, name="components"):
    marks = next(each for each in axes.collections if each.get_gid() == name)
    return [segment[0, 0] for segment in marks.get_segments()]


def numbers(axes):
    return [int(text.get_text()) for text in axes.texts if text.get_text().isdigit()]


def labels(figure):
    return [axes.get_label() for axes in figure.axes]


def assert_legible(figure):
    """No text overlaps another, leaves the page or is smaller than 6 points."""
    renderer, boxes = FigureCanvasAgg(figure).get_renderer(), []
    texts = [*figure.texts, *figure.legends[0].get_texts()]
    for axes in figure.axes:
        texts += [*axes.texts, axes._left_title, axes._right_title]
        for axis in (axes.xaxis, axes.yaxis):
            if isinstance(axis.get_minor_formatter(), NullFormatter):
                axis.minorticks_off()  # They have no text, and are slow to make.
            axis.get_tightbbox(renderer)
            texts += [axis.label, *(tick.label1 for tick in axis._update_ticks())]
    figure.legends[0].draw(renderer)
    for text in (each for each in texts if each.get_visible() and each.get_text()):
        box = text.get_window_extent(renderer)
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), text
        assert text.get_size() >= 6
        boxes.append((text, box))
    assert not [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)]


def blended_model():
    """Two clouds in which Zn II 2026 blends with Mg I 2026, and a Lyman alpha line on them."""
    red = am.cloud({"Zn II": 12.6, "Mg I": 12.6}, z=1 + 2 * 30 / C, b=7, name="red")
    blue = am.cloud({"Zn II": 13.0, "Mg I": 13.0}, z=1.0, b=6, name="blue")
    z = 2 * 2026.137 * (1 - 60 / C) / 1215.67 - 1
    return held(red * blue * am.VoigtLine("H I 1215", z=z, b=20, logN=13.0))


@pytest.fixture(scope="module")
def blended():
    model = blended_model()
    gap = {"exclude": [(4053.9, 4054.2) * u.AA]}
    return am.fit(model, [observe(model, 4052.3, **gap), observe(model, 4125.3)])


def test_the_parts_multiply_to_the_model(blended):
    figure = blended.plot_stack(velocity_range=(-150, 150))
    assert labels(figure) == ["Zn II 2026", "Zn II 2062", "Mg I 2026"]
    names = ["component 1", "component 2", "Other transitions", "Other absorbers"]
    for axes in figure.axes[::2]:
        parts = np.array([curve(axes, name)[1] for name in names])
        assert np.all(parts.min(axis=1) < 0.95)
        assert_allclose(parts.prod(axis=0), curve(axes, "Model")[1], atol=2 * UNDRAWN)
        assert numbers(axes) == [1, 2]
        assert_allclose(ticks(axes), [0, 30], atol=1e-6)
    zinc = figure.axes[0]
    rest = am.VoigtLine("Zn II 2026").transitions[0].wavelength_aa
    v, drawn = curve(zinc, "component 1")
    alone = am.VoigtLine("Zn II 2026", z=1.0, b=6, logN=13.0)
    assert_allclose(drawn, alone(2 * rest * (1 + v / C)), atol=UNDRAWN)
    assert_allclose(ticks(zinc, "interlopers"), [-60], atol=0.5)
    assert_allclose(sorted(ticks(zinc, "blends")), [50, 80], atol=0.5)
    assert "+ Mg I 2026" in [text.get_text() for text in zinc.texts]
    v, left_out = zinc.lines[1].get_xydata().T
    assert_allclose(v[np.isfinite(left_out)][[0, -1]], [120, 142], atol=2)
    assert_legible(figure)


def test_the_options_choose_the_system_and_the_panels(blended):
    chosen = blended.plot_stack(transitions=["Mg I", "Zn II 2062"], z=1.0001)
    assert labels(chosen) == ["Mg I 2026", "Zn II 2062"]
    assert_allclose(ticks(chosen.axes[0]), [-14.99, 15.01], atol=0.01)
    for options in ({"z": 2.333}, {"transitions": "H I 1215"}):
        (axes,) = blended.plot_stack(**options).axes
        assert axes.get_label() == "H I 1215" and numbers(axes) == [1]
        assert curve(axes, "Other absorbers")[1].min() < 0.5
    narrow = blended.plot_stack(velocity_range=(20e3, 60e3) * u.m / u.s).axes[0]
    assert narrow.get_xlim() == (20, 60) and numbers(narrow) == [2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"z": 1.5}, "Give the z of a system: 1.000000, 2.33"),
        ({"z": -2}, "above -1"),
        ({"velocity_range": (50, -50)}, "lower one first"),
        ({"velocity_range": (900, 1000)}, "lie from 0 to 30 km/s"),
        ({"transitions": ["Mg I 2852"]}, "choose from .*Zn II 2062"),
        ({"transitions": ["C IV"]}, "no line of 'C IV'"),
        ({"transitions": []}, "Give a list"),
        ({"transitions": [5]}, "Give a name"),
        ({"ncols": 0}, "whole number"),
        ({"nrows": 1.5}, "whole number"),
    ],
)
def test_bad_options_are_refused(blended, options, message):
    with pytest.raises(am.AmlcError, match=message):
        blended.plot_stack(**options)


def test_a_fit_without_transitions_is_sent_to_plot():
    line = am.GaussianLine(5000, 0.2, 1)
    with pytest.raises(am.AmlcError, match=r"Use plot\(\)"):
        am.fit(line, observe(line, 5000)).plot_stack()


def test_spectra_line_up_whatever_their_shift_medium_foreground_and_lsf():
    line = am.VoigtLine("Mg II 2796", z=1.0, b=8, logN=12.8)
    center = 2 * line.transitions[0].wavelength_aa
    too_narrow = am.GaussianLSF(10 * KMS, width_error=0.2)
    cases = {
        "shifted": {"shift": 25},
        "air": {"medium": "air", "half": 180.5},
        "sky": {"zero": 0.6, "foreground": am.Legendre(0)},
        "wide": {"lsf": too_narrow, "half": 151},
    }
    segments = [
        observe(line, center, fwhm=12, noise=1e-3, name=f"night {name}", **options)
        for name, options in cases.items()
    ]
    result = am.fit(line, segments)
    assert result.segments[3].lsf_scale > 1.15
    figure = result.plot_stack(z=1.0)
    fine = np.arange(-300, 300, 0.1)
    expected = gaussian_filter1d(line(center * (1 + fine / C)), 12 / 2.3548 / 0.1)
    for axes, name in zip(figure.axes, cases, strict=True):
        assert name in [text.get_text() for text in axes.texts]
        assert_allclose(ticks(axes), [0], atol=0.02)
        for drawn in ("Model", "component 1"):
            v, y = curve(axes, drawn)
            assert_allclose(y, np.interp(v, fine, expected), atol=UNDRAWN)
        assert_allclose(curve(axes, "Data")[1][::2], curve(axes, "Model")[1], atol=UNDRAWN)


def test_the_orders_that_share_a_transition_are_named_whole():
    line = am.VoigtLine("Mg II 2796", z=1.0, b=8, logN=12.8)
    center = 2 * line.transitions[0].wavelength_aa
    orders = {"order 90": 200, "order 91": 180.5}
    segments = [observe(line, center, half, name=f"Mg II ({k})") for k, half in orders.items()]
    figure = am.fit(line, segments).plot_stack()
    for axes, order in zip(figure.axes, orders, strict=True):
        assert order in [text.get_text() for text in axes.texts]


def test_a_black_core_is_no_blend_and_its_wings_share_a_panel():
    line = held(am.VoigtLine("H I", z=2.0, b=20, logN=20.0) * am.VoigtLine("D I", z=2.0, logN=5))
    wavelength = np.arange(3600, 3700, 0.3)
    data = am.Segment.from_arrays(
        wavelength * u.AA, line(wavelength), np.full(wavelength.size, 0.02)
    )
    regions = [(3600, 3645) * u.AA, (3649, 3700) * u.AA]
    for parts in (None, regions):
        result = am.fit(line, data.source, parts, noise="given")
        (axes,) = result.plot_stack(transitions=["H I 1215"]).axes
        drawn = [each.get_label() for each in axes.lines]
        assert drawn.count("Model") == len(result.segments) and "Other transitions" not in drawn


def test_namesakes_are_told_apart_and_a_grazed_line_gets_no_panel():
    parts = [am.Transition(w, 0.01, 1e6, ion="Na I") for w in (3303.319, 3303.929, 3304.5)]
    line = am.VoigtLine(parts, b=4, logN=14)
    result = am.fit(line, observe(line, 3303.6, half=76))
    assert labels(result.plot_stack()) == ["Na I 3303.93", "Na I 3303.32"]
    assert labels(result.plot_stack(transitions=["Na I 3303.32"])) == ["Na I 3303.32"]


def test_a_posterior_has_its_band_and_median_ticks():
    line = am.VoigtLine("Mg II 2796", z=1.0, b=8, logN=12.6)
    result = am.fit(line, observe(line, 5592.7, half=80, noise=0.05))
    posterior = result.sample(rng=1, progress=False)
    (axes,) = posterior.plot_stack(z=1.0, velocity_range=(-90, 90)).axes
    assert_allclose(ticks(axes), C * (np.median(posterior.draws["z"]) - 1) / 2, atol=1e-6)
    fitted, (v, model) = posterior.segments[0], curve(axes, "Model, 95%")
    assert_allclose(
        curve(axes, "component 1")[1], (fitted.flux_model / fitted.continuum), atol=0.01
    )
    band = next(each for each in axes.collections if each.get_gid() == "band")
    x, y = band.get_paths()[0].vertices.T
    core = y[x == v[np.abs(v).argmin()]]
    assert core.min() + 0.01 < model[np.abs(v).argmin()] < core.max() - 0.01


@pytest.mark.parametrize("count", [12, 60])
def test_the_numbers_of_crowded_components_stay_apart(count):
    lines = [am.VoigtLine("C IV 1548", z=2 + 3e-5 * i, b=4, logN=12) for i in range(count)]
    model = held(product(lines))
    figure = am.fit(model, observe(model, 4645.5, half=250)).plot_stack()
    assert_allclose(np.diff(ticks(figure.axes[0])), [C * 1e-5] * (count - 1), rtol=1e-3)
    assert numbers(figure.axes[0]) == list(range(1, count + 1, 1 if count == 12 else 2))
    assert_legible(figure)


@pytest.fixture(scope="module")
def many():
    rests = 1000.123 + 3 * np.arange(27)
    line = am.VoigtLine([am.Transition(w, 0.02, 1e8, ion="Fe II") for w in rests], z=2.0, logN=14.5)
    name = "a_spectrum_with_a_long_name.fits {region}"
    return am.fit(line, [observe(line, 3 * w, 60, name=name, continuum=None) for w in rests])


def test_many_panels_give_journal_pages(many):
    pages = many.plot_stack()
    assert isinstance(pages, Pages) and [len(page.axes) for page in pages] == [15, 12]
    assert len(set(labels(pages))) == 27 and len({axes.get_xlim() for axes in pages.axes}) == 1
    for page in pages:
        assert page.get_figwidth() <= 7.1 and page.get_figheight() <= 9
        assert_legible(page)


def test_pages_are_saved_and_shown(blended, tmp_path):
    assert isinstance(blended.plot_stack(), Figure)
    pages = blended.plot_stack(transitions="Zn II", nrows=1)
    pages.savefig(tmp_path / "stack.pdf")
    assert len(re.findall(rb"/Type /Page\b", (tmp_path / "stack.pdf").read_bytes())) == 2
    pages.savefig(str(tmp_path / "stack.png"), dpi=30)
    assert sorted(each.name for each in tmp_path.glob("*.png")) == ["stack_1.png", "stack_2.png"]
    assert pages._repr_html_().count("data:image/png") == 2
    with pytest.raises(am.AmlcError, match="Save a PDF"):
        pages.savefig(io.BytesIO(), format="png")


def test_small_panels_name_their_zeros_of_velocity(many):
    nine = am.fit(many.model, [each.segment for each in many.segments[:9]])
    figure = nine.plot(velocity=True, normalized=True, residuals=False)
    assert figure.axes[1].get_xlabel() == "Fe II 1003, z = 2.000000"
    assert_legible(figure)


def test_the_figure_of_many_segments_fits_a_page(many):
    figure = many.plot()
    assert figure.get_figwidth() <= 7.1 and figure.get_figheight() <= 9.5
    assert labels(figure)[-2:] == ["flux 26", "residual 26"]
    for axes, fitted in zip(figure.axes[::2], many.segments, strict=True):
        assert fitted.name.split()[1] in axes.get_title("right")
        assert_allclose(curve(axes, "Model")[1], fitted.flux_model.value)
    assert_legible(figure)
