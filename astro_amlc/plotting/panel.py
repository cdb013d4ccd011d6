"""Draw one segment of a fit."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from ..lines.base import Tick
from ..observation.pixels import pixel_edges
from .interlopers import Taken
from .lettering import text_width
from .positions import Abscissa
from .style import CONTINUUM, DATA, INTERLOPER, MODEL, UNUSED, flux_power

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..results.segment_result import SegmentResult

FONT_SIZE = 8
_MOST_WEIGHTS = 7
# Inches for a digit of the small labels. Text is placed before the layout is known.
_LETTER = 0.062
_RANGE = re.compile(r"[\d.]+-[\d.]+")


def draw_panel(
    axes: "Axes",
    residual_axes: "Axes | None",
    fitted: "SegmentResult",
    abscissa: Abscissa,
    ticks: Sequence[Tick],
    colors: Mapping[str, str],
    normalized: bool,
    inches: float,
    is_small: bool,
    taken: Taken | None,
) -> None:
    """Draw the data, curves and ticks in a panel about ``inches`` wide, and the residuals below."""
    pixels, curves = fitted.segment.pixels, fitted.curves
    used = pixels.used
    x = abscissa.convert(pixels.wavelength)
    edges = pixel_edges(x)
    if normalized:
        zero, label = curves.foreground, "Normalized flux"
        scale = curves.divisor
    else:
        factor, label = flux_label(fitted.segment.level, pixels.flux_unit)
        zero, scale = np.zeros(x.size), np.full(x.size, factor)
    flux, model, continuum = (
        (values - zero) / scale
        for values in (pixels.flux, curves.flux_model, curves.continuum + curves.foreground)
    )
    band = curves.continuum_std / scale

    draw_steps(axes, edges, flux, used, color=DATA, label="Data", zorder=2)
    if not used.all():
        draw_steps(axes, edges, flux, ~used, color=UNUSED, label="Not fitted", zorder=1.5)
    axes.fill_between(
        x, continuum - band, continuum + band, color=CONTINUUM, alpha=0.25, lw=0, zorder=2.5
    )
    axes.plot(x, continuum, color=CONTINUUM, lw=1, ls="--", label="Continuum ± 1σ", zorder=3)
    axes.plot(x, model, color=MODEL, lw=0.8 if is_small else 1.2, label="Model", zorder=4)
    if taken is not None:
        draw_interlopers(axes, x, model, taken.flux / scale, abscissa.convert(taken.centers))
    if np.any(curves.foreground) and not normalized:
        axes.plot(x, curves.foreground / scale, color=CONTINUUM, lw=1, ls=":", label="Foreground")
    axes.set_xlim(edges.min(), edges.max())
    axes.set_ylabel(label, fontsize=FONT_SIZE)

    # Pixels that were left out may be wild, so they do not set the limits.
    shown = np.concatenate([flux[used], (continuum + band)[used], model])
    shown = shown[np.isfinite(shown)]
    low, high = (shown.min(), shown.max()) if shown.size and np.ptp(shown) else (0.0, 1.0)
    if low < 0.3 * high:
        low = min(low, 0.0)
        axes.axhline(0, color=UNUSED, lw=0.5, zorder=1)
    headroom = (
        _draw_tick_row(axes, abscissa, ticks, colors, inches)
        if is_small
        else _draw_ticks(axes, abscissa, ticks, colors, inches)
    )
    span = (high - low) / (1 - headroom - 0.04)
    axes.set_ylim(low - 0.04 * span, high + headroom * span)

    if residual_axes is not None:
        residual = np.full(x.size, np.nan)
        residual[used] = (pixels.flux - curves.flux_model)[used] / curves.sigma[used]
        _draw_residuals(residual_axes, edges, residual, used)
        axes.tick_params(labelbottom=False)
    (residual_axes or axes).set_xlabel(abscissa.label, fontsize=FONT_SIZE)
    for each in filter(None, (axes, residual_axes)):
        shade(each, edges, ~used)
        each.minorticks_on()
        each.tick_params(which="both", direction="in", right=True, labelsize=FONT_SIZE - 1)
        each.ticklabel_format(useOffset=False)
        each.locator_params(axis="x", nbins=max(6, round(1.4 * inches)))


def draw_interlopers(
    axes: "Axes", x: np.ndarray, model: np.ndarray, taken: np.ndarray, centers: np.ndarray
) -> None:
    """Shade the light that unidentified lines take from a model, and put a tick under each."""
    style: dict[str, Any] = {"color": INTERLOPER, "label": "Interlopers"}
    at = axes.get_xaxis_transform()
    axes.vlines(centers, 0.0, 0.06, lw=1.1, transform=at, gid="unidentified", zorder=5, **style)
    axes.fill_between(x, model, model + taken, lw=0, alpha=0.25, zorder=1.9, **style)


def draw_title(axes: "Axes", fitted: "SegmentResult", inches: float) -> None:
    """Write the segment's name and chi-squared above the left end of a panel, within ``inches``."""
    letters = max(int(inches / _LETTER), 12)
    # A remark in brackets, such as the echelle order, moves to the next line whole.
    parts = [fitted.name] if len(fitted.name) <= letters else re.split(r" (?=\()", fitted.name)
    # A range that is too long for a line breaks at its dash, and not inside a number.
    for long in (each for each in _RANGE.findall(fitted.name) if len(each) > letters):
        parts = [part.replace(long, long.replace("-", "- ")) for part in parts]
    rows = [row for part in parts for row in textwrap.wrap(part, letters, break_on_hyphens=False)]
    name = "\n".join(rows).replace("$", r"\$")
    title = f"{name}\n$\\chi^2/n$ = {fitted.chi2 / fitted.n_pixels:.2f}"
    axes.set_title(title, loc="left", fontsize=FONT_SIZE - 1, y=1, pad=4)


def draw_weights(axes: "Axes", fitted: "SegmentResult", width: float, inches: float) -> float:
    """Draw the candidates' weights as labelled bars above the right end of a panel.

    Each takes the share ``width`` of the panel's ``inches``. Return the inches taken in all.
    """
    kept = np.sort(np.argsort(-fitted.weights, kind="stable")[:_MOST_WEIGHTS])
    names = [fitted.candidates[index] for index in kept]
    heading = "continuum"
    if all(name.startswith("order ") for name in names):
        heading, names = "order", [name.removeprefix("order ") for name in names]
    elif max(map(len, names)) > 4:
        # Long names do not fit in a cell, so they are numbered as in .candidates.
        heading, names = "candidate", [str(index) for index in kept]
    width *= len(kept)
    bars = axes.inset_axes((1 - width, 1.02, width, 0.17), label="weights")
    bars.bar(range(len(kept)), 1, width=0.92, color="0.95")
    bars.bar(range(len(kept)), fitted.weights[kept], width=0.92, color="#8FC7EA")
    for place, (name, weight) in enumerate(zip(names, fitted.weights[kept], strict=True)):
        bars.text(place, 0.46, f"{name}\n{weight:.2f}", ha="center", va="center", size=6)
    bars.text(-0.6, 0.46, f"{heading}\nweight", ha="right", va="center", size=6)
    bars.set(xlim=(-0.5, len(kept) - 0.5), ylim=(0, 1))
    bars.set_axis_off()
    return width * inches + _LETTER * max(len(heading), len("weight"))


def flux_label(level: float, unit: u.UnitBase) -> tuple[float, str]:
    """A power of ten that keeps the tick labels short, and an axis label that includes it."""
    power = flux_power(level)
    scaled = u.Unit(10.0**power * unit)
    if scaled == u.one:
        return 10.0**power, "Flux"
    text = scaled.to_string("latex_inline").replace(r"{1 \times ", "{").replace(r"$1 \times ", "$")
    text = text.replace(r"\mathring{A}", "Å")
    return 10.0**power, f"Flux\n({text})" if len(scaled.bases) > 2 else f"Flux ({text})"


def draw_steps(
    axes: "Axes",
    edges: np.ndarray,
    values: np.ndarray,
    kept: np.ndarray,
    *,
    color: str,
    label: str,
    zorder: float,
) -> None:
    """Draw some pixels as a histogram."""
    heights = np.repeat(np.where(kept & np.isfinite(values), values, np.nan), 2)
    axes.plot(np.repeat(edges, 2)[1:-1], heights, color=color, lw=0.6, label=label, zorder=zorder)


def shade(axes: "Axes", edges: np.ndarray, unused: np.ndarray) -> None:
    """Put a grey ground behind the pixels that were left out."""
    changes = np.flatnonzero(np.diff(np.r_[False, unused, False]))
    for start, stop in changes.reshape(-1, 2):
        axes.axvspan(edges[start], edges[stop], color="0.94", lw=0, zorder=0)


def _draw_ticks(
    axes: "Axes",
    abscissa: Abscissa,
    ticks: Sequence[Tick],
    colors: Mapping[str, str],
    inches: float,
) -> float:
    """Draw a labelled row of ticks for each ion; return the share of the height they take."""
    groups = list(dict.fromkeys(tick.group for tick in ticks))
    height = min(0.075, 0.45 / max(len(groups), 1))
    left, right = axes.get_xlim()
    places = abscissa.convert(np.array([tick.wavelength for tick in ticks])) if ticks else None
    on_left = places is not None and places.min() - left > right - places.max()
    place = axes.get_xaxis_transform()
    for row, group in enumerate(groups):
        x = abscissa.convert(np.array([tick.wavelength for tick in ticks if tick.group == group]))
        y = 0.98 - height * (row + 0.5)
        color = colors[group]
        gap = (x.min() - left if on_left else right - x.max()) / (right - left)
        label = _row_label([tick for tick in ticks if tick.group == group], (gap - 0.08) * inches)
        axes.vlines(
            x, y - 0.36 * height, y + 0.36 * height, color, lw=1, transform=place, gid=group
        )
        # At the panel's edge, since a tick next to "H I" would read as "H II".
        axes.text(
            0.03 if on_left else 0.97,
            y,
            label,
            transform=axes.transAxes,
            ha="left" if on_left else "right",
            va="center",
            color=color,
            size=FONT_SIZE - 1,
            parse_math=False,
        )
    return 0.04 + height * len(groups)


def _draw_tick_row(
    axes: "Axes",
    abscissa: Abscissa,
    ticks: Sequence[Tick],
    colors: Mapping[str, str],
    inches: float,
) -> float:
    """Draw a small panel's ticks in one row, under the names that fit; return their share."""
    left, place = 0.03, axes.get_xaxis_transform()
    groups = list(dict.fromkeys(tick.group for tick in sorted(ticks, key=lambda t: -t.strength)))
    for group in groups:
        own = [tick for tick in ticks if tick.group == group]
        x = abscissa.convert(np.array([tick.wavelength for tick in own]))
        axes.vlines(x, 0.72, 0.8, colors[group], lw=0.8, transform=place, gid=group)
        label = _row_label(own, 0.94 * inches / len(groups))
        right = left + (text_width(label, FONT_SIZE - 2) + 0.05) / inches
        if right <= 1:
            style: dict[str, Any] = {
                "color": colors[group],
                "size": FONT_SIZE - 2,
                "parse_math": False,
            }
            axes.text(left, 0.89, label, transform=axes.transAxes, va="center", **style)
            left = right
    return 0.3 if groups else 0.04


def _row_label(ticks: Sequence[Tick], inches: float) -> str:
    """Name a row's transitions from blue to red, or only their ion if there is no room."""
    group = ticks[0].group
    first, *others = dict.fromkeys(t.name for t in sorted(ticks, key=lambda t: t.rest or 0.0))
    label = ", ".join([first, *(name.removeprefix(f"{group} ") for name in others)])
    return label if first.startswith(group) and len(label) * _LETTER <= inches else group


def _draw_residuals(
    axes: "Axes", edges: np.ndarray, residual: np.ndarray, used: np.ndarray
) -> None:
    axes.axhspan(-1, 1, color=MODEL, alpha=0.15, lw=0)
    axes.axhline(0, color=MODEL, lw=0.6)
    draw_steps(axes, edges, residual, used, color=DATA, label="Residual", zorder=2)
    limit = max(3.5, 1.1 * np.abs(residual[used]).max())
    axes.set_ylim(-limit, limit)
    axes.locator_params(axis="y", nbins=3, symmetric=True, integer=True)
    axes.set_ylabel("Resid. (σ)", fontsize=FONT_SIZE)
