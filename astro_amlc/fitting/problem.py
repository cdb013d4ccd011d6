"""A model and its segments, flattened into one function to minimize."""

import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np
from astropy.modeling.core import Model

from ..core.averaging import Mixture
from ..core.errors import AmlcError, AmlcWarning
from ..core.optimizer import Local, Minimum, minimize
from ..observation import Segment
from .parameters import Parameters
from .segment_likelihood import SegmentLikelihood
from .transmittance import NumericalModel, Transmittance

__all__ = ["NO_INFORMATION", "Problem"]

# Less curvature than this, over a parameter's natural step, is no information at all.
NO_INFORMATION = 1e-10
_MAX_REFINEMENTS = 8


class Problem:
    """Minus the log likelihood of a copy of a model, summed over segments.

    Parameters
    ----------
    model : astropy.modeling.Model
        The transmittance. It is not changed.
    segments : sequence of Segment
    """

    def __init__(self, model: Model, segments: Sequence[Segment]) -> None:
        if not (isinstance(model, Model) and model.n_inputs == model.n_outputs == len(model) == 1):
            raise AmlcError(
                "The model must be one 1-D Astropy model that returns a transmittance, not "
                f"{type(model).__name__}. Multiply several lines together: line1 * line2."
            )
        self.model = model.copy()

        # Segments that were given the same mean model share its parameters.
        models, copies = {"": self.model}, {}
        for number, segment in enumerate(segments):
            for role in ("continuum", "foreground"):
                mean = getattr(segment, f"{role}_mean")
                if mean is not None and id(mean) not in copies:
                    copies[id(mean)] = models[f"{role}{number}."] = mean.copy()
        self.parameters = parameters = Parameters(models)
        self.transmittance = Transmittance(
            self.model, parameters, [segment.pixels.axis.unit for segment in segments]
        )

        def flatten(segment: Segment, mean: "Model | None") -> NumericalModel | None:
            if mean is None:
                return None
            return NumericalModel(copies[id(mean)], parameters, segment.evaluate_mean)

        values = parameters.values(parameters.x_start)
        self.likelihoods = [
            SegmentLikelihood(
                segment,
                self.transmittance,
                (
                    flatten(segment, segment.continuum_mean),
                    flatten(segment, segment.foreground_mean),
                ),
                values,
            )
            for segment in segments
        ]
        self._check_start(values)
        self.scale = self._natural_steps(values)

    def local(
        self, x: np.ndarray, *, curvature: bool = True, mixtures: Sequence[Mixture] | None = None
    ) -> Local:
        """Give minus log p and its derivatives by the free coordinates."""
        parameters = self.parameters
        values = parameters.values(x)
        parts = [
            likelihood.local(
                values,
                parameters.n_slots,
                curvature=curvature,
                mixture=mixtures[i] if mixtures else None,
            )
            for i, likelihood in enumerate(self.likelihoods)
        ]
        value, gradient, fisher = (sum(part) for part in zip(*parts, strict=True))
        chain = parameters.slot_jacobian(values) * parameters.stretch(values)
        return Local(float(value), gradient @ chain, chain.T @ fisher @ chain)

    def solve(self, maxiter: int) -> Minimum:
        """Find the best parameters, on grids that are fine enough for them."""
        parameters = self.parameters
        n_evaluations = 0

        def descend(
            start: np.ndarray, mixtures: Sequence[Mixture] | None = None, tolerance: float = 1e-8
        ) -> Minimum:
            nonlocal n_evaluations
            minimum = minimize(
                partial(self.local, mixtures=mixtures),
                start,
                parameters.lower,
                parameters.upper,
                self.scale,
                tolerance=tolerance,
                maxiter=maxiter,
            )
            n_evaluations += minimum.n_evaluations
            return minimum

        best = descend(parameters.x_start)
        shifted = self._shifted_start()
        if shifted is not None:
            best = _better(best, descend(shifted))
        thinner = self._thinner_start(best.x)
        if thinner is not None:
            best = _better(best, descend(thinner))
        # Each candidate can have a mode of its own, so look again from the most flexible one's.
        flexible = self._flexible_mixtures()
        if flexible and best.converged:
            offset = descend(best.x, flexible, 1e-2).x - best.x
            # A start within half a sigma of the optimum would only lead back to it.
            if offset @ best.local.curvature @ offset > 0.25:
                best = _better(best, descend(best.x + offset))

        for _ in range(_MAX_REFINEMENTS):
            values = parameters.values(best.x)
            refined = [
                likelihood.segment.name
                for likelihood in self.likelihoods
                if likelihood.refine(values)
            ]
            if not refined:
                break
            best = descend(best.x)
        else:
            message = f"the model of {', '.join(refined)} still changes as its grid is refined"
            warnings.warn(
                f"The fit is not reliable: {message}. Bound the lines' widths from below, and "
                "use models without steps.",
                AmlcWarning,
                stacklevel=3,
            )
            best = best._replace(converged=False, message=message)
        information = np.abs(np.diag(best.local.curvature)) * self.scale**2
        if information.size and np.all(information < NO_INFORMATION):
            best = best._replace(converged=False, message="no free parameter affects the model")
        return best._replace(n_evaluations=n_evaluations)

    def _shifted_start(self) -> np.ndarray | None:
        """Move all starting velocities together to where they fit best, if that is far.

        Guesses taken from another ion, frame or calibration share an offset. Left to move one by
        one, the components can then settle on each other's features.
        """
        parameters = self.parameters
        moves = parameters.kinds == "z"
        if moves.sum() < 2:
            return None
        start, direction = parameters.x_start, moves[:, None].astype(float)

        def along(shift: np.ndarray) -> Local:
            value, gradient, curvature = self.local(start + direction @ shift)
            return Local(value, gradient @ direction, direction.T @ curvature @ direction)

        scale = self.scale[moves].min(keepdims=True)
        lower = (parameters.lower - start)[moves].max(keepdims=True)
        upper = (parameters.upper - start)[moves].min(keepdims=True)
        shift = minimize(along, np.zeros(1), lower, upper, scale, tolerance=0.1, maxiter=6).x
        return start + direction @ shift if abs(shift[0]) > 0.5 * scale[0] else None

    def _thinner_start(self, x: np.ndarray) -> np.ndarray | None:
        """Widen and thin any line that is both unresolved and very saturated.

        Such a line can match the equivalent width with its damping wings, at a local optimum whose
        column density is far too high and whose error is small.
        """
        parameters, voigt = self.parameters, self.transmittance.voigt
        center, width, depth, damping = voigt.profiles(parameters.values(x))
        suspect = np.zeros(center.size, dtype=bool)
        # About the half-width of the black core, Doppler or damped.
        core = width * np.sqrt(np.maximum(np.log1p(depth), depth * damping / np.sqrt(np.pi)))
        for each in self.likelihoods:
            suspect |= (each.velocity_outside(center) == 0) & (core < 3 * each.pixel_width)
        suspect &= depth > 20
        start = x.copy()
        for line in np.unique(voigt.owner[suspect]):
            t = max(np.flatnonzero(suspect & (voigt.owner == line)), key=lambda t: depth[t])
            b, column = parameters.slots[voigt.indices[line, 1:3]]
            if 0 <= min(b, column) and max(b, column) < x.size:
                # Keep about the same equivalent width, at a central optical depth of 3.
                widening = core[t] / width[t]
                is_log = parameters.is_log[b]
                start[b] = x[b] + np.log(widening) if is_log else x[b] * widening
                start[column] = x[column] + np.log10(3 * widening / depth[t])
        return None if np.array_equal(start, x) else start

    def _flexible_mixtures(self) -> list[Mixture] | None:
        """Give each segment's most flexible candidate alone, or None if there is no other."""
        mixtures, has_choice = [], False
        for likelihood in self.likelihoods:
            terms = likelihood.mixture.terms
            kept = [term for term in terms if term.candidate == likelihood.segment.most_flexible]
            has_choice |= len(kept) < len(terms)
            mixtures.append(Mixture(kept))
        return mixtures if has_choice else None

    def _natural_steps(self, values: np.ndarray) -> np.ndarray:
        """Give a step in each coordinate over which the model is roughly linear."""
        parameters = self.parameters
        pixel = min(likelihood.pixel_width for likelihood in self.likelihoods)
        scale = np.full(len(parameters.free), 0.5)
        stretch = parameters.stretch(values)
        for i, (index, kind) in enumerate(zip(parameters.free, parameters.kinds, strict=True)):
            if kind == "z":
                scale[i] = max(values[parameters.indices(parameters.owners[index])[1]], pixel)
            elif kind == "b":
                scale[i] = 0.5 * max(values[index], 0.1) / stretch[i]
            elif kind == "temperature":
                scale[i] = max(values[index], 1e4)
        unknown = parameters.kinds == ""
        if unknown.any():
            information = np.diag(self.local(parameters.x_start).curvature)[unknown]
            size = np.abs(parameters.x_start[unknown])
            by_error = 10 / np.sqrt(np.where(information > 0, information, 1.0))
            scale[unknown] = np.where(size > 0, np.minimum(by_error, size), by_error)
        return scale

    def _check_start(self, values: np.ndarray) -> None:
        names = ", ".join(likelihood.segment.name for likelihood in self.likelihoods)
        n_pixels = sum(likelihood.segment.y.size for likelihood in self.likelihoods)
        if n_pixels <= len(self.parameters.free):
            raise AmlcError(
                f"Too few pixels: {n_pixels} in {names}, for {len(self.parameters.free)} free "
                "parameters. Widen the regions, or fix or tie some parameters."
            )

        center, _, _, reach = self.transmittance.features(values)
        distance = np.min([each.velocity_outside(center) for each in self.likelihoods], axis=0)
        if self.transmittance.has_only_lines and not np.any(distance <= reach):
            lines = ", ".join(
                dict.fromkeys(
                    line.name or getattr(line, "ion", None) or type(line).__name__
                    for line in self.transmittance.lines
                )
            )
            raise AmlcError(
                f"No transition of {lines} falls in any segment ({names}); the nearest is at "
                f"{center[np.argmin(distance)]:.2f} Å. Check z, the species and the regions."
            )

        for likelihood in self.likelihoods:
            state = likelihood.state(values)
            if np.isfinite(state.average.logp):
                continue
            if np.isfinite(state.design).all() and np.isfinite(state.data).all():
                cause = (
                    "the data do not determine every continuum coefficient. Use ScaledPrior or "
                    "NormalPrior, fewer terms, or a weaker starting line"
                )
            else:
                cause = "the model is not finite. Change its starting values"
            raise AmlcError(f"Segment {likelihood.segment.name}: {cause}.")


def _better(first: Minimum, second: Minimum) -> Minimum:
    """Prefer the second minimum if it is clearly lower, or as low and the only one converged."""
    gain = first.local.value - second.local.value
    return second if gain > 1e-3 or (second.converged > first.converged and gain > -1e-3) else first
