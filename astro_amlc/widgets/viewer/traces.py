"""The spectra that the viewer shows, on one axis of wavelength and in one unit of flux."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from scipy.ndimage import correlate1d

import astro_amlc as am

from ...core.voigt import C_KMS
from ...observation.noise.stated import estimate_noise_factor
from ...observation.source import Source, convert_flux

# A step this many times those beside it is a gap in the spectrum.
_GAP = 20
_SAMPLE = 4000


class Trace(NamedTuple):
    """One spectrum or echelle order by ascending wavelength. Bad pixels and gaps are NaN."""

    wavelength: np.ndarray
    flux: np.ndarray
    sigma: np.ndarray

    def between(self, low: float, high: float) -> "Trace":
        """Cut out the pixels between two wavelengths, with one more at each end."""
        start, stop = self.wavelength.searchsorted([low, high])
        if start == self.wavelength.size or stop == 0:
            return self.take(slice(0))
        return self.take(slice(max(start - 1, 0), stop + 1))

    def take(self, index: slice | np.ndarray) -> "Trace":
        """Choose pixels."""
        return Trace(self.wavelength[index], self.flux[index], self.sigma[index])

    def with_gaps(self) -> "Trace":
        """Put two bad pixels into each gap, so that no line is drawn across it."""
        x = self.wavelength
        steps = np.diff(x)
        beside = np.maximum(np.r_[0, steps[:-1]], np.r_[steps[1:], 0])[: steps.size]
        gaps = np.flatnonzero(steps > _GAP * beside)
        places = np.c_[x[gaps] + beside[gaps], x[gaps + 1] - beside[gaps]].ravel()
        at = np.repeat(gaps + 1, 2)
        return Trace(np.insert(x, at, places), *(np.insert(each, at, np.nan) for each in self[1:]))

    def smoothed(self, pixels: int) -> "Trace":
        """Give the running mean of the good pixels, and its error if they are independent."""
        if pixels == 1:
            return self
        good = np.isfinite(self.flux)
        # Not uniform_filter1d, whose running sum never recovers from one huge value.
        count, flux, variance = (
            correlate1d(np.where(good, each, 0.0), np.ones(pixels), mode="constant")
            for each in (1.0, self.flux, self.sigma**2)
        )
        count[~good] = np.nan
        return Trace(self.wavelength, flux / count, np.sqrt(variance) / count)


class Traces:
    """All that there is to look at.

    Attributes
    ----------
    each : list of Trace
    joined : Trace
        The good pixels of them all. Where two overlap, each gives the half nearer its middle.
    frame : Frame
        The medium of the axis, which is that of the first spectrum.
    unit : astropy.units.Unit
    has_errors : bool
        Whether the spectra state errors. If not, ``sigma`` is their scatter.
    limits : (float, float)
    """

    def __init__(self, sources: Sequence[Source], media: Sequence[str]) -> None:
        self.frame, self.unit = sources[0].frame(media[0]), sources[0].unit
        self.has_errors = any(source.uncertainty is not None for source in sources)
        found = map(self._read, sources, media)
        self.each = sorted(
            (trace for trace in found if np.isfinite(trace.flux).sum() > 2),
            key=lambda trace: trace.wavelength[0],
        )
        if not self.each:
            raise am.AmlcError("Every pixel is masked or has no finite flux. Check the spectrum.")
        self.joined = _join([trace.take(np.isfinite(trace.flux)) for trace in self.each])
        self.limits = float(self.joined.wavelength[0]), float(self.joined.wavelength[-1])

    def place(self, rest: Any, z: Any) -> Any:
        """Give where on the axis lines of some vacuum wavelengths lie."""
        return self.frame.from_vacuum(np.multiply(rest, 1 + z))

    def redshift(self, wavelength: float, rest: Any) -> Any:
        """Give the redshift that puts a line at a place on the axis."""
        return float(self.frame.to_vacuum(np.array(wavelength))) / rest - 1

    def pixel_width(self, wavelength: float) -> float:
        """Give the size of the pixels near a wavelength, in km/s."""
        x = self.joined.wavelength
        index = x.searchsorted(wavelength)
        near = x[max(index - 10, 0) : index + 10]
        return float(C_KMS * np.median(np.diff(near)) / wavelength)

    def covers(self, wavelength: Any) -> Any:
        """Tell whether there are good pixels close by on both sides."""
        x = self.joined.wavelength
        index = np.clip(x.searchsorted(wavelength), 1, x.size - 1)
        step = np.minimum(
            *(x[i] - x[i - 1] for i in np.clip([index - 2, index + 2], 1, x.size - 1))
        )
        inside = (x[0] < wavelength) & (wavelength < x[-1])
        return inside & (x[index] - x[index - 1] <= _GAP * step)

    def around(self, wavelength: float, velocity: float) -> Trace:
        """Give the good pixels within some km/s of a wavelength."""
        reach = wavelength * velocity / C_KMS
        return self.joined.between(wavelength - reach, wavelength + reach)

    def _read(self, source: Source, medium: str) -> Trace:
        index = source.select(source.coverage)
        x, flux = source.native[index], source.flux[index]
        good = np.isfinite(flux) & ~source.mask[index]
        if source.uncertainty is not None:
            sigma = source.uncertainty.value[index]
            good &= np.isfinite(sigma) & (sigma > 0)
        else:
            ones = np.ones(good.sum())
            scatter = estimate_noise_factor(flux[good], ones, None) if ones.size > 2 else np.nan
            sigma = np.full(x.size, scatter)
        # Spectra whose units cannot be converted are still worth seeing.
        with suppress(u.UnitsError):
            flux, sigma = (convert_flux(each, source.unit, self.unit, x) for each in (flux, sigma))
        if (frame := source.frame(medium)).medium != self.frame.medium:
            x = self.frame.from_vacuum(frame.to_vacuum(x))
        return Trace(x, np.where(good, flux, np.nan), np.where(good, sigma, np.nan)).with_gaps()


def flux_range(traces: Sequence[Trace]) -> tuple[float, float]:
    """Give a range that holds the spectrum and its lines, but not its noisy stretches or spikes."""
    stride = 1 + sum(trace.flux.size for trace in traces) // _SAMPLE
    flux, sigma = np.hstack([[trace.flux[::stride], trace.sigma[::stride]] for trace in traces])
    flux, sigma = flux[np.isfinite(flux)], sigma[np.isfinite(flux)]
    if not flux.size:
        return 0.0, 1.0
    noise = float(np.median(sigma))
    # Bright pixels have large errors too, and stay.
    quiet = flux[(sigma <= 3 * noise) | (flux > 8 * sigma)]
    high = float(np.quantile(quiet, 0.99)) + noise
    deepest = min(np.fmin.reduce(trace.flux, initial=np.inf) for trace in traces)
    low = max(float(deepest), min(-2 * noise, float(np.quantile(quiet, 0.02))))
    low = min(low, 0.0) if low < 0.3 * high else low
    return (low, high) if low < high else (low - 1, low + 1)


def _join(traces: list[Trace]) -> Trace:
    pieces = traces[:1]
    for trace in traces[1:]:
        last, x = pieces[-1], trace.wavelength
        if x[-1] > last.wavelength[-1]:
            seam = max((x[0] + last.wavelength[-1]) / 2, last.wavelength[0])
            pieces[-1:] = last.take(last.wavelength <= seam), trace.take(x > seam)
    return Trace(*(np.concatenate(each) for each in zip(*pieces, strict=True)))
