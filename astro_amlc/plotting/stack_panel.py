"""Draw one panel of a velocity stack."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation

from ..fitting.curves import Curves
from ..observation.pixels import pixel_edges
from .interlopers import taken_in
from .lettering import count_labels, shorten, spread, text_width
from .panel import FONT_SIZE, draw_interlopers, draw_steps, shade
from .stack_contents import FAINT, Stack, StackPanel
from .stack_curves import split_model
from .style import BLEND, CONTINUUM, DATA, INTERLOPER, MODEL, UNUSED, component_color

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SMALL = FONT_SIZE - 2
# Inches below the panel's top: the name, the numbers, their leaders' start, the ticks, the data.
_NAME, _NUMBERS, _LEADER, _TICK_TOP, _TICK_END, _DATA = 0.1, 0.215, 0.26, 0.29, 0.35, 0.36
_INDENT = 0.05
# The share of a panel's deepest absorption that would not show in print.
_UNSEEN = 0.003


class Drawn(NamedTuple):
    """The curves of each segment, the rows of values behind them, and any band of the model."""

    curves: Sequence[Curves]
    sets: np.ndarray
    bands: Mapping[int, np.ndarray]


def draw_stack_panel(
    axes: "Axes", stack: Stack, panel: StackPanel, drawn: Drawn, size: tuple[float, float]
) -> None:
    """Fill a panel whose width and height are ``size`` inches."""
    from matplotlib.patches import Rectangle
    from matplotlib.ticker import AutoMinorLocator, MaxNLocator

    shown = np.concatenate([_draw_segment(axes, stack, panel, s, drawn) for s in panel.segments])
    shown = shown[np.isfinite(shown)]
    low, high = shown.min(initial=0.98), shown.max(initial=1.02)
    if low < 0.3:
        low = min(low, 0.0)
        axes.axhline(0, color=UNUSED, lw=0.4, zorder=1)
    low, high = low - 0.06 * (high - low), high + 0.02 * (high - low)
    share = 1 - _DATA / size[1]
    axes.set(xlim=stack.limits, ylim=(low, low + (high - low) / share))
    # Wild pixels stay out of the lettering.
    window = Rectangle((0, 0), 1, share, transform=axes.transAxes)
    for artist in (*axes.lines, *axes.collections, *axes.patches):
        artist.set_clip_path(window)
    rounded = MaxNLocator(3, steps=[1, 2, 2.5, 5, 10], min_n_ticks=2).tick_values(max(low, 0), 1)
    step = rounded[1] - rounded[0]
    marks = 1 + step * np.arange(-20, 21)
    marks = marks[(low + 0.03 * (high - low) <= marks) & (marks <= high)]
    every = math.ceil(0.14 * (high - low) / (step * share * size[1]))
    axes.set_yticks([mark for mark in marks if round((mark - 1) / step) % every == 0])
    nbins = count_labels(stack.limits, FONT_SIZE - 1, size[0])
    axes.xaxis.set_major_locator(MaxNLocator(nbins, steps=[1, 2, 2.5, 5, 10]))
    axes.xaxis.set_minor_locator(AutoMinorLocator())
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.tick_params(which="both", direction="in", right=True, labelsize=FONT_SIZE - 1, pad=2.5)
    _draw_components(axes, stack, panel, size)
    _draw_name(axes, stack, panel, _draw_other_ticks(axes, stack, panel, size[1]), size)


def _draw_segment(
    axes: "Axes", stack: Stack, panel: StackPanel, segment: int, drawn: Drawn
) -> np.ndarray:
    """Draw a segment's data and curves, and give the values that the panel must hold."""
    pixels, curves = stack.fit.likelihoods[segment].segment.pixels, drawn.curves[segment]
    x = stack.pixel_velocities(panel.absorption, segment)
    edges = pixel_edges(x)
    inside = np.flatnonzero((edges[1:] > stack.limits[0]) & (edges[:-1] < stack.limits[1]))
    if not inside.size:
        return np.empty(0)
    part = slice(max(inside[0] - 1, 0), min(inside[-1] + 2, x.size))
    x, edges, used = x[part], edges[part.start : part.stop + 1], pixels.used[part]
    scale = curves.divisor[part]
    flux, model = ((f - curves.foreground)[part] / scale for f in (pixels.flux, curves.flux_model))
    band = curves.continuum_std[part] / scale

    draw_steps(axes, edges, flux, used, color=DATA, label="Data", zorder=2)
    if not used.all():
        draw_steps(axes, edges, flux, ~used, color=UNUSED, label="Not fitted", zorder=1.5)
        shade(axes, edges, ~used)
    label = "Continuum ± 1σ"
    axes.fill_between(x, 1 - band, 1 + band, fc=CONTINUUM, alpha=0.25, zorder=1.7, label=label)
    axes.plot(x[[0, -1]], [1, 1], color=CONTINUUM, lw=0.5, ls="--", zorder=1.8, label=label)
    label = "Model, 95%" if drawn.bands else "Model"
    if drawn.bands:
        low, high = model + drawn.bands[segment][:, part] / scale
        axes.fill_between(x, low, high, fc=MODEL, alpha=0.35, zorder=2.5, label=label, gid="band")
    axes.plot(x, model, color=MODEL, lw=1.0, label=label, zorder=3)
    if (taken := taken_in(stack.fit, segment)) is not None:
        centers = np.interp(taken.centers, pixels.wavelength[part], x, np.nan, np.nan)
        draw_interlopers(axes, x, model, taken.flux[part] / scale, centers[np.isfinite(centers)])

    parts = split_model(stack, panel.absorption, segment, drawn.sets)[:, part]
    # A curve is drawn only where it absorbs, so that a heap of them does not hide the continuum.
    absorbs = np.abs(parts - 1) > _UNSEEN * max(np.nanmax(1 - model, initial=0), 0.03)
    *own, blends, others = np.where(binary_dilation(absorbs, np.ones((1, 3))), parts, np.nan)
    for line, curve in zip(panel.absorption.held, own, strict=True):
        number = stack.numbers[line]
        name = f"component {number}"
        axes.plot(
            x,
            curve,
            color=component_color(number),
            lw=0.6,
            zorder=2.8,
            label="Components",
            gid=name,
        )
    for curve, label, color, dashes in (
        (blends, "Other transitions", BLEND, (4, 1.5)),
        (others, "Other absorbers", INTERLOPER, (1, 1.2)),
    ):
        if np.isfinite(curve).any():
            axes.plot(x, curve, color=color, lw=0.8, dashes=dashes, zorder=3.5, label=label)
    # A few very noisy pixels do not set the scale.
    sigma = (curves.sigma[part] / scale)[used]
    is_typical = (
        sigma <= 3 * np.median(sigma[np.isfinite(sigma)]) if np.isfinite(sigma).any() else []
    )
    return np.concatenate([flux[used][is_typical], model, (1 + band)[used][is_typical]])


def _draw_components(
    axes: "Axes", stack: Stack, panel: StackPanel, size: tuple[float, float]
) -> None:
    """Draw a tick for each component, and its number as near above it as there is room."""
    (low, high), (width, height) = stack.limits, size
    places = {stack.numbers[line]: stack.velocities[line] for line in panel.absorption.held}
    numbers = [number for number in sorted(places) if low <= places[number] <= high]
    if not numbers:
        return
    x, colors = (
        np.array([places[number] for number in numbers]),
        list(map(component_color, numbers)),
    )
    at = axes.get_xaxis_transform()
    top, end, leader, row = 1 - np.array([_TICK_TOP, _TICK_END, _LEADER, _NUMBERS]) / height
    axes.vlines(x, end, top, colors, lw=0.8, transform=at, gid="components")
    gap = (text_width(str(numbers[-1]), _SMALL) + 0.025) * (high - low) / width
    # Numbers rise with velocity, so those that are skipped in a crowd can be counted off.
    every = math.ceil(len(numbers) / max((high - low) // gap - 1, 1))
    moved = spread(x[::every], gap, low + gap, high - gap)
    for number, tick, place in zip(numbers[::every], x[::every], moved, strict=True):
        style: dict[str, Any] = {"color": component_color(number), "transform": at}
        axes.plot([tick, place], [top, leader], lw=0.4, **style)
        axes.text(place, row, str(number), ha="center", va="center", size=_SMALL, **style)


def _draw_other_ticks(axes: "Axes", stack: Stack, panel: StackPanel, height: float) -> list[str]:
    """Draw short ticks for the other lines in the panel, and name them, the deepest first."""
    x = stack.velocity(panel.absorption, stack.center)
    ends = [stack.pixel_velocities(panel.absorption, each)[[0, -1]] for each in panel.segments]
    is_other = np.any([(low <= x) & (x <= high) for low, high in ends], axis=0)
    is_other &= (stack.limits[0] <= x) & (x <= stack.limits[1]) & (stack.depth > FAINT)
    is_other[panel.absorption.profiles] = False
    is_own = np.isin(stack.fit.voigt.owner, list(stack.numbers))
    end, top = 1 - np.array([_TICK_END, (_TICK_TOP + 2 * _TICK_END) / 3 - 0.015]) / height
    for kind, color, gid in ((is_own, BLEND, "blends"), (~is_own, INTERLOPER, "interlopers")):
        if (places := x[is_other & kind]).size:
            axes.vlines(
                places, end, top, color, lw=0.8, transform=axes.get_xaxis_transform(), gid=gid
            )
    found = sorted(np.flatnonzero(is_other & is_own), key=lambda i: -stack.depth[i])
    return list(dict.fromkeys(stack.names[int(i)] for i in found))


def _draw_name(
    axes: "Axes", stack: Stack, panel: StackPanel, blends: list[str], size: tuple[float, float]
) -> None:
    """Name the transition, its spectrum if several cover it, and its blends if there is room."""
    width, height = size
    name, y = panel.absorption.name, 1 - _NAME / height
    style: dict[str, Any] = {"transform": axes.transAxes, "va": "center", "parse_math": False}
    axes.text(_INDENT / width, y, name, size=FONT_SIZE - 0.5, gid="name", **style)
    room = width - text_width(name, FONT_SIZE - 0.5) - 3 * _INDENT
    note = shorten(_spectrum_name(stack, panel), _SMALL, room)
    for count in range(min(len(blends), 4), 0, -1):
        listed = f"{note}  + {', '.join(blends[:count])}{', …' * (count < len(blends))}".strip()
        if text_width(listed, _SMALL) <= room:
            note = listed
            break
    if note:
        axes.text(1 - _INDENT / width, y, note, size=_SMALL, color=BLEND, ha="right", **style)


def _spectrum_name(stack: Stack, panel: StackPanel) -> str:
    """Give the words of a segment's name that tell it from the transition's other panels."""
    rivals = [each for each in stack.panels if each.absorption is panel.absorption]
    if len(rivals) == 1:
        return ""
    names = (stack.fit.likelihoods[each.segments[0]].segment.name for each in (panel, *rivals))
    # What is in brackets, such as "order 87", counts as one word.
    own, *others = (re.findall(r"(?<=\()[^()]+(?=\))|[^\s()]+", name) for name in names)
    if others.count(own) > 1:
        return f"segment {panel.segments[0]}"
    return " ".join(word for word in own if not all(word in each for each in others))
