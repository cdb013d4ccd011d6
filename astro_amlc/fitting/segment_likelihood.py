"""One segment's averaged marginal likelihood, with its gradient and curvature."""

from typing import NamedTuple

import numpy as np

from ..core.averaging import Average, Mixture
from ..core.optimizer import Local
from ..core.voigt import C_KMS
from ..observation import Segment
from .transmittance import NumericalModel, Transmittance

__all__ = ["SegmentLikelihood", "State"]

# A grid is checked against a finer one, not against the truth, so this is kept below 1e-4.
_GRID_TOLERANCE = 3e-5
# The most that a grid's error may move any parameter, in units of that parameter's error.
_GRID_SIGMAS = 0.05


class State(NamedTuple):
    """A segment's model at one set of parameter values, in units of the segment's level."""

    transmittance: np.ndarray
    derivatives: np.ndarray
    continuum_mean: np.ndarray | float
    foreground_mean: np.ndarray | float
    design: np.ndarray
    data: np.ndarray
    average: Average


class SegmentLikelihood:
    """The likelihood of one segment, on a grid that can be refined.

    Parameters
    ----------
    segment : Segment
    transmittance : Transmittance
    means : tuple
        The continuum's and the foreground's mean models, each a `NumericalModel` or None.
    values : numpy.ndarray
        Parameter values from which to choose the first grid.
    """

    def __init__(
        self,
        segment: Segment,
        transmittance: Transmittance,
        means: tuple[NumericalModel | None, NumericalModel | None],
        values: np.ndarray,
    ) -> None:
        self.segment = segment
        self.transmittance = transmittance
        self.means = means
        self.mixture = Mixture(segment.terms)
        wavelength = segment.pixels.wavelength
        self.limits = wavelength[0], wavelength[-1]
        self.pixel_width = C_KMS * float(np.median(np.diff(np.log(wavelength))))
        # The density is that of the flux in its own unit, not in units of the level.
        self._constant = 0.5 * segment.noise.logdet + segment.y.size * np.log(segment.level)
        self.sampling = segment.discretize(0.8 * self.needed_step(values))

    def velocity_outside(self, centers: np.ndarray) -> np.ndarray:
        """Give the distance (km/s) from each wavelength to the segment; zero inside it."""
        return C_KMS * np.abs(centers / np.clip(centers, *self.limits) - 1)

    def needed_step(self, values: np.ndarray) -> float:
        """Give the grid step (km/s) that resolves every line in or near the segment."""
        center, width, depth, reach = self.transmittance.features(values)
        near = (self.velocity_outside(center) < 5 * (width + self.pixel_width)) & (depth > 1e-4)
        # The walls of a saturated line are steeper than its Doppler width suggests.
        steps = 0.6 * width / np.sqrt(1 + np.log1p(depth))
        # Where damping wings black out the Doppler core, they alone set the scale.
        steps = np.where(reach > 150 * width, reach / 150, steps)[near]
        coarsest = self.pixel_width * (2 if self.transmittance.has_only_lines else 0.25)
        return float(steps.min(initial=coarsest))

    def state(self, values: np.ndarray, n_slots: int = 0, mixture: Mixture | None = None) -> State:
        """Evaluate the model, with derivatives if ``n_slots`` is not 0."""
        sampling, noise = self.sampling, self.segment.noise
        transmittance, derivatives = self.transmittance.evaluate(sampling.grid, values, n_slots)
        mu_m, mu_b = (0.0 if mean is None else mean(sampling.grid, values) for mean in self.means)
        basis = sampling.A_m * transmittance
        if len(sampling.A_b):
            basis = np.concatenate([basis, sampling.A_b])
        data = self.segment.y[None]
        if any(self.means):
            data = data - sampling.operator.apply((transmittance * mu_m + mu_b)[None])
        design, data = noise.whiten(sampling.operator.apply(basis)), noise.whiten(data)[0]
        average = (mixture or self.mixture).average(design, data)
        return State(transmittance, derivatives, mu_m, mu_b, design, data, average)

    def local(
        self, values: np.ndarray, n_slots: int, *, curvature: bool, mixture: Mixture | None = None
    ) -> Local:
        """Give minus log p, its gradient by slot and, if asked, its Gauss-Newton curvature."""
        sampling, noise = self.sampling, self.segment.noise
        state = self.state(values, n_slots, mixture)
        average = state.average
        fisher = np.zeros((n_slots, n_slots))
        if not np.isfinite(average.logp):
            return Local(np.inf, np.zeros(n_slots), fisher)

        n_continuum = len(sampling.A_m)
        continuum = average.mean[:n_continuum] @ sampling.A_m + state.continuum_mean
        # The first row pulls on the mean model. The others carry the log-determinant and the
        # scatter between terms, which both enter through the coefficients' total covariance.
        spread = (average.within + average.between)[:n_continuum] @ state.design
        pulls = sampling.operator.adjoint(
            noise.whiten_adjoint(np.concatenate([average.misfit[None], spread]))
        )
        gradient = state.derivatives @ np.einsum("ij,ij->j", pulls[1:], sampling.A_m)

        signal = state.derivatives
        signal *= continuum
        factors: list[np.ndarray | float] = [state.transmittance, 1.0]
        for mean, factor in zip(self.means, factors, strict=True):
            if mean is not None and n_slots:
                mean.add_derivatives(sampling.grid, values, signal, factor)
        gradient -= signal @ pulls[0]

        if curvature:
            active = np.flatnonzero(signal.any(axis=1))
            if active.size:
                jacobian = noise.whiten(sampling.operator.apply(signal[active]))
                overlap = jacobian @ state.design.T
                fisher[active[:, None], active] = (
                    jacobian @ jacobian.T - overlap @ average.within @ overlap.T
                )
        return Local(self._constant - average.logp, gradient, fisher)

    def refine(self, values: np.ndarray) -> bool:
        """Move to a finer grid if that changes the model by enough to matter."""
        coarse = self.sampling
        if not coarse.refinable:
            return False
        coefficients = self.state(values).average.mean
        before, _ = self._observed(values, coefficients)
        self.sampling = self.segment.discretize(
            min(0.6 * coarse.step, 0.8 * self.needed_step(values))
        )
        after, continuum = self._observed(values, coefficients)
        change = after - before
        significance = np.linalg.norm(self.segment.noise.whiten(change[None]))
        if np.abs(change).max() > _GRID_TOLERANCE * continuum or significance > _GRID_SIGMAS:
            return True
        self.sampling = coarse
        return False

    def _observed(self, values: np.ndarray, coefficients: np.ndarray) -> tuple[np.ndarray, float]:
        """Give the model at the pixels, and the typical height of its continuum."""
        sampling = self.sampling
        transmittance, _ = self.transmittance.evaluate(sampling.grid, values, 0)
        mu_m, mu_b = (0.0 if mean is None else mean(sampling.grid, values) for mean in self.means)
        continuum = coefficients[: len(sampling.A_m)] @ sampling.A_m + mu_m
        flux = transmittance * continuum + coefficients[len(sampling.A_m) :] @ sampling.A_b + mu_b
        return sampling.operator.apply(flux[None])[0], float(np.mean(np.abs(continuum)))
