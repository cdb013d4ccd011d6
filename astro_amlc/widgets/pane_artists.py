"""The axes and curves of one pane, which are made once and then given new data."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from ..plotting.interlopers import Taken
from ..plotting.style import CONTINUUM, DATA, INTERLOPER, MODEL, UNUSED, component_color, flux_power
from .axes_style import TEXT, band, make_plain
from .panes import Pane
from .thinning import outline
from .tick_marks import Look, TickMarks

CANDIDATE = "#56B4E9"
_CURVES = {
    "unused": (UNUSED, 0.6, "-"),
    "data": (DATA, 0.6, "-"),
    "candidates": (CANDIDATE, 0.7, "-"),
    "continuum": (CONTINUUM, 1.2, "--"),
    "model": (MODEL, 1.4, "-"),
    "residual": (DATA, 0.6, "-"),
}
_MOST_POINTS = 4000
_COLUMNS = _MOST_POINTS // 2
# Where a component passes more than this, its curve would only hide the continuum.
_CLEAR = 0.998


class Shares(NamedTuple):
    """What parts of the model absorb in a segment, at its pixels.

    ``components`` has a normalized curve for each, and ``selected`` that of the selected line.
    """

    components: np.ndarray
    selected: np.ndarray | None
    interlopers: Taken | None


class PaneArtists:
    """Flux above, residuals beneath."""

    def __init__(self, figure: Figure, box: tuple[float, float, float, float]) -> None:
        left, bottom, width, height = box
        split = 0.22 * height
        self.flux = figure.add_axes((left, bottom + split, width, height - split), label="flux")
        self.residual = figure.add_axes((left, bottom, width, split), label="residual")
        inches = figure.get_size_inches() * (width, height)
        self._style(round(1.1 * inches[0]) + 1, round(1.5 * inches[1]) + 2)
        self._lines = {
            name: (self.residual if name == "residual" else self.flux).plot(
                [], [], label=name, color=color, lw=width, ls=dashes, marker=""
            )[0]
            for name, (color, width, dashes) in _CURVES.items()
        }
        self._band = PolyCollection([], facecolor=CONTINUUM, alpha=0.25, lw=0, zorder=2)
        along_x = self.flux.get_xaxis_transform()
        self._shade = PolyCollection([], facecolor="0.93", lw=0, zorder=0, transform=along_x)
        self._components = LineCollection([], linewidths=0.8, zorder=1.9, label="components")
        self._selected = PolyCollection([], alpha=0.35, lw=0, zorder=1.8, label="selected")
        self._taken = PolyCollection([], color=INTERLOPER, alpha=0.3, lw=0, label="interlopers")
        self._strays = LineCollection([], color=INTERLOPER, lw=1.1, transform=along_x)
        for each in (
            self._band,
            self._shade,
            self._components,
            self._selected,
            self._taken,
            self._strays,
        ):
            self.flux.add_collection(each, autolim=False)
        self._ticks = TickMarks(self.flux, (inches[0], 0.78 * inches[1]), TEXT)
        self.residual.axhspan(-1, 1, color=MODEL, alpha=0.18, lw=0)
        self._title = self.flux.text(
            0, 1.015, "", transform=self.flux.transAxes, va="bottom", **TEXT
        )

    def show(
        self, pane: Pane, normalized: bool, look: Look, shares: Shares | None, chosen: bool
    ) -> None:
        """Give every artist the data of a pane."""
        stretch, fitted = pane.stretch, pane.stretch.fitted
        segment, x = stretch.segment, pane.to_x(stretch.wavelength)
        pixels = segment.pixels
        for axes in (self.flux, self.residual):
            axes.set_xlim(*pane.limits)
        zero: Any = 0.0
        scale: Any = segment.level if normalized else 10.0 ** flux_power(segment.level)
        if normalized and fitted is not None:
            zero, scale = fitted.curves.foreground, fitted.curves.divisor
        flux = (pixels.flux - zero) / scale
        seen = slice(max(x.searchsorted(pane.limits[0]) - 1, 0), x.searchsorted(pane.limits[1]) + 1)
        self._lines["data"].set_data(*_steps(x[seen], np.where(pixels.used, flux, np.nan)[seen]))
        self._show_unused(pane, np.where(pixels.used, np.nan, flux), zero, scale)

        heights, title = [flux[seen][pixels.used[seen]]], pane.title
        if fitted is None:
            self._band.set_verts([])
            for name in ("candidates", "continuum", "model", "residual"):
                self._lines[name].set_data([], [])
        else:
            heights += self._show_fit(fitted, x, seen, zero, scale)
            title += f"   χ²/n = {fitted.chi2 / fitted.n_pixels:.2f}"
            title += "*" if fitted.noise.learned else ""
        self._show_shares(pane, seen, zero, scale, look, shares)
        self._title.set(text=f"▶ {title}" if chosen else title, weight=700 if chosen else 400)
        self._set_heights(np.concatenate(heights), self._ticks.show(pane, look))

    def _style(self, n_ticks: int, n_heights: int) -> None:
        for axes in (self.flux, self.residual):
            make_plain(axes)
        self.flux.spines.bottom.set_visible(False)
        self.flux.xaxis.set_major_locator(NullLocator())
        self.flux.yaxis.set_major_locator(MaxNLocator(n_heights, steps=[1, 2, 5, 10]))
        self.residual.xaxis.set_major_locator(MaxNLocator(n_ticks, steps=[1, 2, 5, 10]))
        self.residual.yaxis.set_major_formatter(lambda value, _: f"{value:+g}σ".replace("-", "−"))
        self.residual.tick_params(axis="y", labelsize=7)
        self.residual.set_yticks([])

    def _show_fit(
        self, fitted: Any, x: np.ndarray, seen: slice, zero: Any, scale: Any
    ) -> list[np.ndarray]:
        """Show the curves, and give the heights that must stay in view."""
        curves, pixels = fitted.curves, fitted.segment.pixels
        with np.errstate(divide="ignore", invalid="ignore"):
            residual = np.where(
                pixels.used, (pixels.flux - curves.flux_model) / curves.sigma, np.nan
            )
        self._lines["residual"].set_data(*_steps(x[seen], residual[seen]))
        worst = np.nanmax(np.abs(residual[seen]), initial=0)
        mark = 3 if worst < 5 else float(f"{0.6 * worst:.1g}")
        self.residual.set_ylim(-1.8 * mark, 1.8 * mark)
        self.residual.yaxis.set_major_locator(FixedLocator([-mark, mark]))

        model = (curves.flux_model - zero) / scale
        points = x[seen], model[seen]
        self._lines["model"].set_data(*_steps(*points) if x[seen].size > _COLUMNS else points)
        smooth = slice(seen.start, seen.stop, 1 + x[seen].size // _MOST_POINTS)
        continuum = ((curves.continuum + curves.foreground - zero) / scale)[smooth]
        each = ((fitted.candidate_continua + (curves.foreground - zero)) / scale)[:, smooth]
        std, x = (curves.continuum_std / scale)[smooth], x[smooth]
        self._lines["continuum"].set_data(x, continuum)
        gaps = np.full((len(each), 1), np.nan)
        self._lines["candidates"].set_data(
            np.tile(np.append(x, np.nan), len(each)), np.hstack([each, gaps]).ravel()
        )
        self._band.set_verts(_area(x, continuum + std, continuum - std))
        return [model[seen], (continuum + std)[pixels.used[smooth]]]

    def _show_unused(self, pane: Pane, flux: np.ndarray, zero: Any, scale: Any) -> None:
        """Show in grey the pixels that are left out, and those in view beyond the region."""
        wavelength, source = pane.stretch.wavelength, pane.stretch.segment.source
        index = source.select(
            (pane.to_wavelength(pane.limits[0]), pane.to_wavelength(pane.limits[1]))
        )
        native = source.native[index]
        before, after = index[native < wavelength[0]], index[native > wavelength[-1]]
        left = (source.flux[before] - np.ravel(zero)[0]) / np.ravel(scale)[0]
        right = (source.flux[after] - np.ravel(zero)[-1]) / np.ravel(scale)[-1]
        x = pane.to_x(np.r_[source.native[before], wavelength, source.native[after]])
        self._lines["unused"].set_data(*_steps(x, np.r_[left, flux, right]))
        used = np.r_[np.zeros(before.size), pane.stretch.segment.pixels.used, np.zeros(after.size)]
        spans = _edges(x)[np.flatnonzero(np.diff(np.r_[False, used == 0, False]))].reshape(-1, 2)
        self._shade.set_verts([band(*span) for span in spans[:_MOST_POINTS]])

    def _show_shares(
        self, pane: Pane, seen: slice, zero: Any, scale: Any, look: Look, shares: Shares | None
    ) -> None:
        """Draw each component's curve, and shade what the selected line and interlopers absorb."""
        stretch = pane.stretch
        for each in self._components, self._strays:
            each.set_segments([])
        for area in self._selected, self._taken:
            area.set_verts([])
        if shares is None or stretch.fitted is None:
            return
        seen = slice(seen.start, seen.stop, 1 + stretch.wavelength[seen].size // _MOST_POINTS)
        curves, x = stretch.fitted.curves, pane.to_x(stretch.wavelength[seen])

        def drawn(flux: np.ndarray) -> np.ndarray:
            return ((flux - zero) / scale)[seen]

        def passing(share: Any) -> np.ndarray:
            return drawn(share * curves.continuum + curves.foreground)

        shown = [np.where(each < _CLEAR, each, np.nan) for each in shares.components]
        self._components.set_segments([np.c_[x, passing(each)] for each in shown])
        self._components.set_color([component_color(n + 1) for n in range(len(shown))])
        if shares.selected is not None and look.selected is not None:
            self._selected.set_verts(_area(x, passing(1.0), passing(shares.selected)))
            self._selected.set_facecolor(component_color(look.numbers[look.selected]))
        if (taken := shares.interlopers) is not None:
            model = curves.flux_model
            self._taken.set_verts(_area(x, drawn(model + taken.flux), drawn(model)))
            places = [pane.to_x(stretch.native(center)) for center in taken.centers]
            self._strays.set_segments([[(place, 0), (place, 0.07)] for place in places])

    def _set_heights(self, heights: np.ndarray, headroom: float) -> None:
        heights = heights[np.isfinite(heights)]
        low, high = (heights.min(), heights.max()) if heights.size and np.ptp(heights) else (0, 1)
        low = min(low, 0.0) if low < 0.3 * high else low
        span = (high - low) / (1 - headroom - 0.09)
        limits = low - 0.09 * span, high + headroom * span
        # The data would otherwise twitch with every refit.
        if not np.allclose(limits, self.flux.get_ylim(), rtol=0, atol=0.03 * span):
            self.flux.set_ylim(limits)


def _area(x: np.ndarray, top: np.ndarray, bottom: np.ndarray) -> list[np.ndarray]:
    """Give the polygon between two curves, or none."""
    corners = np.c_[np.r_[x, x[::-1]], np.r_[top, bottom[::-1]]]
    return [corners[np.isfinite(corners[:, 1])]] if x.size else []


def _edges(x: np.ndarray) -> np.ndarray:
    return np.r_[x[:1], (x[1:] + x[:-1]) / 2, x[-1:]]


def _steps(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return outline(x, np.where(np.isfinite(y), y, np.nan), _COLUMNS)
