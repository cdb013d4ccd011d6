"""One stretch of one spectrum, with its own continuum, noise and line-spread function."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from numbers import Real
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling.core import Model

from ..core.covariance import Covariance, DiagonalCovariance, as_covariance
from ..core.errors import AmlcError
from ..core.operators import Operator
from ..lines.leaves import leaves
from .axis import Frame
from .bases import Legendre
from .candidates import Stack, combine
from .noise import HOW_TO_ATTACH, read_noise
from .pixel_lsf import bind_lsf
from .pixels import Layout, Pixels
from .regions import inside, parse_regions, region_limits
from .sampling import Sampling
from .source import Source, convert_flux

__all__ = ["Discretization", "Segment"]


class Discretization:
    """A segment's model grid, with its bases and its line-spread function on that grid.

    Attributes
    ----------
    grid : numpy.ndarray
        N ascending vacuum wavelengths in Angstrom.
    operator : Operator
        The map from the grid to the pixels in use.
    A_m, A_b : numpy.ndarray
        The continuum's and the foreground's functions, as rows of length N.
    step : float
        The largest spacing of the grid in km/s, gaps in the spectrum aside.
    refinable : bool
        Whether a finer grid can be had.
    """

    def __init__(
        self, sampling: Sampling, used: np.ndarray, A_m: np.ndarray, A_b: np.ndarray
    ) -> None:
        self.grid, self.step, self.refinable = sampling.grid, sampling.step, sampling.refinable
        self.operator = sampling.rows.select(used)
        self.A_m, self.A_b = A_m, A_b
        self._used = used
        self._rows = None if used.all() else sampling.rows

    @cached_property
    def _full_operator(self) -> Operator:
        return self.operator if self._rows is None else self._rows.select(np.ones_like(self._used))

    def to_all_pixels(self, rows: np.ndarray) -> np.ndarray:
        """Map rows on the grid to every pixel of the segment, in use or not."""
        return self._full_operator.apply(rows)


class Segment:
    """One stretch of one spectrum, with its own continuum.

    Parameters
    ----------
    spectrum : specutils.Spectrum
        What the segment needs is copied from it.
    region : Quantity, pair of Quantity or SpectralRegion, optional
        The limits, in the spectrum's own medium. The default is the whole spectrum.
    exclude : region or list of regions, optional
        Stretches to leave out.
    continuum : basis or list of bases, optional
        What the lines absorb. The default is ``Legendre(orders=range(5))``.
    foreground : basis or list of bases, optional
        Light that the lines do not absorb, such as an error in the zero level.
    lsf : GaussianLSF, astropy.convolution.Kernel1D, matrix or LinearOperator, optional
        The line-spread function. Without one, the model is evaluated at the pixels' centres.
    covariance : array, Quantity, sparse matrix or astropy.nddata.Covariance, optional
        The covariance of the flux, in place of the spectrum's uncertainty. Like an LSF matrix, it
        runs over the pixels of the spectrum or of the region, in stored order.
    medium : {"air", "vacuum"}, optional
        The default is ``spectrum.meta["medium"]``, else what the WCS says, else vacuum.
    noise_scale : float, optional
        A factor on the errors.
    name : str, optional
        What to call the segment in results and errors. The default is its range.

    Attributes
    ----------
    pixels : Pixels
        Every pixel of the region, and which are used.
    level : float
        The height of the continuum in the flux unit: the upper quartile of the flux, or the
        median error if that is larger.
    y, noise
        The flux in use and its covariance, in units of ``level``.
    candidates : list of str
        The continua that are averaged over.
    most_flexible : int
        The index of the candidate with the most coefficients.
    terms : list of Term
        The candidates' priors, in units of ``level``.
    continuum_mean, foreground_mean : astropy.modeling.Model or None
        The bases' ``mean``.
    """

    def __init__(
        self,
        spectrum: Any,
        region: Any = None,
        *,
        exclude: Any = (),
        continuum: Any = None,
        foreground: Any = None,
        lsf: Any = None,
        covariance: Any = None,
        medium: str | None = None,
        noise_scale: Any = 1.0,
        name: str | None = None,
    ) -> None:
        self.name = "" if name is None else str(name)
        self.continuum = Legendre() if continuum is None else continuum
        self.foreground = foreground
        self.lsf = lsf
        with self._named_errors():
            source = spectrum if isinstance(spectrum, Source) else Source.from_spectrum(spectrum)
            self._frame = Frame.of(source.axis, source.medium if medium is None else medium)
            self.medium = self._frame.medium
            layout = self._select(source, region)
            self.noise_scale = _read_noise_scale(noise_scale)
            sigma, matrix = read_noise(source, covariance, layout)
            self.pixels = pixels = _read_pixels(source, layout, sigma * self.noise_scale, exclude)
            self._require_pixels(3)

            flux, sigma = pixels.flux[pixels.used], pixels.sigma[pixels.used]
            self.level = float(max(np.quantile(flux, 0.75), np.median(sigma)))
            self.y = flux / self.level
            self.noise = self._scaled_noise(matrix)
            self._set_candidates(layout)
            self._sampler = bind_lsf(lsf, pixels, layout, self.name)

    @classmethod
    def from_arrays(
        cls, x: Any, y: Any, sigma: Any, region: Any = None, **options: Any
    ) -> "Segment":
        """Make a segment from arrays.

        Parameters
        ----------
        x : Quantity or array
            The spectral axis. Bare numbers are Angstrom.
        y : Quantity or array
            The flux. The mask of a masked array is respected.
        sigma : Quantity, array or None
            Its standard deviation; None needs ``covariance``. Bare numbers are in the flux's unit.
        region, **options
            As for `Segment`.

        Returns
        -------
        Segment
        """
        return cls(Source.from_arrays(x, y, sigma), region, **options)

    def __repr__(self) -> str:
        return (
            f"<Segment '{self.name}': {self.y.size} of {self.pixels.used.size} pixels, "
            f"{self.medium}, continuum={self.continuum!r}>"
        )

    def basis_at(self, wavelength: Any) -> tuple[np.ndarray, np.ndarray]:
        """Give the continuum's and the foreground's functions at vacuum wavelengths, as rows."""
        wavelength = np.atleast_1d(np.asarray(wavelength, dtype=float))
        with self._named_errors():
            return self._stacks[0](wavelength), self._stacks[1](wavelength)

    def discretize(self, step: float) -> Discretization:
        """Choose a model grid with a spacing of at most ``step`` km/s, if the LSF allows one."""
        if not step > 0:
            raise AmlcError(f"Segment '{self.name}': the grid step is {step}. Give a positive one.")
        sampling = self._sampler.sample(min(step, *(stack.step for stack in self._stacks)))
        return Discretization(sampling, self.pixels.used, *self.basis_at(sampling.grid))

    def from_vacuum(self, wavelength: Any) -> u.Quantity:
        """Convert vacuum wavelengths in Angstrom to the unit and medium of the spectrum's axis."""
        return self._frame.from_vacuum(wavelength, self._frame.unit) << self._frame.unit

    def evaluate_mean(self, model: Model, wavelength: np.ndarray) -> np.ndarray:
        """Evaluate a ``mean`` model at vacuum wavelengths, in units of the level.

        The model sees the spectrum's medium. One without units sees the numbers of the spectrum's
        axis, and returns numbers in its flux unit.
        """
        frame, flux_unit = self._frame, self.pixels.flux_unit
        parts = leaves(model)
        wanted = (part.input_units[part.inputs[0]] for part in parts if part.input_units)
        unit = next((each for each in wanted if each is not None), None)
        try:
            if unit is None:
                values = model(frame.from_vacuum(wavelength, frame.unit))
            else:
                values = model(frame.from_vacuum(wavelength, unit) << unit)
            if isinstance(values, u.Quantity):
                values = convert_flux(values.value, values.unit, flux_unit, wavelength)
        except u.UnitsError as error:
            raise AmlcError(
                f"Segment '{self.name}': the units of the mean model do not suit the spectrum "
                f"({error}). Give a model that takes wavelengths and returns '{flux_unit}'."
            ) from None
        return np.broadcast_to(values, np.shape(wavelength)) / self.level

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except AmlcError as error:
            label = f"Segment '{self.name}'" if self.name else "Segment"
            raise AmlcError(f"{label}: {error}") from error.__cause__

    def _select(self, source: Source, region: Any) -> Layout:
        """Find the region's pixels, and name the segment after it."""
        native = self._frame.read_axis(source.axis)
        regions = parse_regions(region)
        if len(regions) != 1:
            raise AmlcError(
                f"A segment has one region, not {len(regions)}. Pass them to fit as regions=, or "
                "use one wide region with exclude=."
            )
        covered = float(native.min()), float(native.max())
        limits = covered if region is None else region_limits(regions[0], self._frame)
        self.name = self.name or f"{limits[0]:.6g}-{limits[1]:.6g} Å"
        index = np.flatnonzero(inside(native, limits))
        if index.size == 0:
            raise AmlcError(
                f"The region holds no pixels: the spectrum covers {covered[0]:.6g}-"
                f"{covered[1]:.6g} Å. Check the region's unit, and give observed wavelengths."
            )
        self._frame.check_medium(native[index])
        # Reading the axis may have given a view of the caller's array.
        return Layout(self._frame, native.copy(), index[np.argsort(native[index], kind="stable")])

    def _require_pixels(self, needed: int) -> None:
        pixels = self.pixels
        found = np.unique(pixels.wavelength[pixels.used]).size
        if found < needed:
            raise AmlcError(
                f"Too few pixels: {found} can be used and {needed} are needed ({pixels.n_invalid} "
                f"have a bad flux or error, {pixels.n_masked} are masked, {pixels.n_excluded} are "
                "excluded). Widen the region, check the errors and the mask, or use a simpler "
                "continuum."
            )

    def _scaled_noise(self, matrix: Any) -> Covariance:
        used = np.flatnonzero(self.pixels.used)
        if matrix is None:
            return DiagonalCovariance((self.pixels.sigma[used] / self.level) ** 2)
        return as_covariance(matrix[used][:, used] * (self.noise_scale / self.level) ** 2)

    def _set_candidates(self, layout: Layout) -> None:
        pixels = self.pixels
        self._stacks = (
            Stack(self.continuum, "continuum", pixels, layout, self.level),
            Stack(self.foreground, "foreground", pixels, layout, self.level),
        )
        self.candidates, self.terms = combine(*self._stacks)
        possible = [term for term in self.terms if term.log_weight > -np.inf]
        widest = max(possible, key=lambda term: term.columns.size)
        self.most_flexible = widest.candidate
        self._require_pixels(widest.columns.size + 1)
        self.continuum_mean, self.foreground_mean = (stack.mean for stack in self._stacks)
        for stack in self._stacks:
            stack.check_constrained(pixels.wavelength[pixels.used])


def _read_noise_scale(noise_scale: Any) -> float:
    if isinstance(noise_scale, str) and noise_scale == "fit":
        raise AmlcError(f"noise_scale='fit' is not supported; give a number. {HOW_TO_ATTACH}")
    if not isinstance(noise_scale, Real) or not 0 < float(noise_scale) < np.inf:
        raise AmlcError(f"noise_scale is {noise_scale!r}. Give a positive number.")
    return float(noise_scale)


def _read_pixels(source: Source, layout: Layout, sigma: np.ndarray, exclude: Any) -> Pixels:
    index, frame = layout.index, layout.frame
    native, flux = layout.native[index], source.flux[index].astype(float)
    valid = np.isfinite(flux) & np.isfinite(sigma) & (sigma > 0)
    unmasked = valid & ~source.mask[index]
    used = unmasked.copy()
    for region in parse_regions(() if exclude is None else exclude):
        used &= ~inside(native, region_limits(region, frame))
    return Pixels(
        wavelength=frame.to_vacuum(native),
        axis=source.axis.view(np.ndarray)[index].astype(float) << frame.unit,
        flux=flux,
        sigma=sigma,
        flux_unit=source.unit,
        used=used,
        n_invalid=int(index.size - valid.sum()),
        n_masked=int(valid.sum() - unmasked.sum()),
        n_excluded=int(unmasked.sum() - used.sum()),
    )
