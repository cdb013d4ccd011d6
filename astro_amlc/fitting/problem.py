"""A model and its segments, flattened into one function to minimize."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from astropy.modeling.core import Model

from .._utils.errors import AmlcError
from .._utils.limits import check_component_count
from ..core.optimizer import Local
from ..lines.base import label_of
from ..lines.copying import copy_model
from ..lines.leaves import leaves
from ..lines.roles import Role, Surroundings
from ..observation import Segment
from ..observation.fitted import SegmentParameter, fitted_parameters
from ..observation.noise.learned import Noise
from .interlopers.lines import NOT_SOUGHT, Interlopers
from .linear_mean import flatten_mean
from .parameter_priors import ParameterPriors
from .parameters import Parameters
from .segment_likelihood import Placed, SegmentLikelihood
from .segment_parameters import hold
from .surroundings import surroundings
from .transmittance import NumericalModel, Transmittance

_NO_CURVATURE = np.zeros((0, 0))


class Problem:
    """Minus the log likelihood of a copy of a model, summed over segments, less its log priors.

    Parameters
    ----------
    model : astropy.modeling.Model
        The transmittance. It is not changed.
    segments : sequence of Segment
    priors : mapping, optional
        As for `fit`.
    values : numpy.ndarray, optional
        Every parameter's value, in place of the models' own. They come from an earlier fit, so
        they are not checked as a start is.
    steps : sequence of float, optional
        Each segment's grid step in km/s, in place of the one that the starting values need.
    interlopers : Interlopers, optional
        Unidentified lines, which absorb too but are no part of ``model``. They need ``values``.

    Attributes
    ----------
    n_own : int
        How many of the coordinates, the first ones, are not the interlopers'.
    """

    def __init__(
        self,
        model: Model,
        segments: Sequence[Segment],
        priors: Mapping[str, Any] | None = None,
        *,
        values: np.ndarray | None = None,
        steps: Sequence[float] | None = None,
        interlopers: Interlopers = NOT_SOUGHT,
    ) -> None:
        if not (isinstance(model, Model) and model.n_inputs == model.n_outputs == len(model) == 1):
            raise AmlcError(
                "The model must be one 1-D Astropy model that returns a transmittance, not "
                f"{type(model).__name__}. Multiply several lines together: line1 * line2."
            )
        check_component_count(len(leaves(model)))
        self.model = copy_model(model)

        # Segments that were given the same mean model share its parameters.
        models, copies = [("", self.model)], {}
        for number, segment in enumerate(segments):
            for role in ("continuum", "foreground"):
                mean = getattr(segment, f"{role}_mean")
                if mean is not None and id(mean) not in copies:
                    copies[id(mean)] = mean.copy()
                    models.append((f"{role}{number}.", copies[id(mean)]))
        fitted = [fitted_parameters(segment) for segment in segments]
        holders: dict[SegmentParameter, Model] = {}
        for number, segment in enumerate(segments):
            for each in fitted[number]:
                if each not in holders:
                    holders[each] = hold(each, segment)
                    models.append((f"segment{number}.", holders[each]))
        self.interlopers, strays = interlopers, interlopers.models()
        models += [(f"{each.name}.", each) for each in strays]
        self.parameters = parameters = Parameters(models, values)
        self.n_own = len(parameters.free) - interlopers.n_coordinates
        self.priors = ParameterPriors(priors, parameters)
        self.transmittance = Transmittance(self.model, parameters, segments, strays)

        def flatten(segment: Segment, mean: "Model | None") -> NumericalModel | None:
            if mean is None:
                return None
            return flatten_mean(copies[id(mean)], parameters, segment.evaluate_mean)

        def place(parameter: SegmentParameter) -> Placed:
            (index,) = parameters.indices(holders[parameter])
            return Placed(parameter, int(index), int(parameters.slots[index]))

        start = parameters.values(parameters.x_start)
        self.likelihoods = [
            SegmentLikelihood(
                segment,
                self.transmittance,
                (
                    flatten(segment, segment.continuum_mean),
                    flatten(segment, segment.foreground_mean),
                ),
                {each.name: place(each) for each in fitted[i]},
                start,
                None if steps is None else float(steps[i]),
            )
            for i, segment in enumerate(segments)
        ]
        if values is None:
            self._check_start(start)
        self.scale = self._natural_steps(start)

    @property
    def segments(self) -> list[Segment]:
        """The segments, with any noise that was learned."""
        return [each.segment for each in self.likelihoods]

    def local(
        self,
        x: np.ndarray,
        *,
        curvature: bool = True,
        likelihoods: Iterable[SegmentLikelihood] | None = None,
    ) -> Local:
        """Give the objective and its derivatives by the coordinates, from all segments or some."""
        parameters = self.parameters
        values = parameters.values(x)
        gradient = np.zeros(parameters.n_slots)
        fisher = np.zeros((parameters.n_slots, parameters.n_slots)) if curvature else None
        value = 0.0
        for likelihood in self.likelihoods if likelihoods is None else likelihoods:
            value += likelihood.accumulate(values, gradient, fisher)
        if self.priors.by_position:
            value += self.priors.accumulate(values[parameters.free], gradient, fisher)
        gradient, fisher = parameters.by_coordinates(values, gradient, fisher)
        local = Local(value, gradient, _NO_CURVATURE if fisher is None else fisher)
        return self.interlopers.with_prior(x, local) if self.interlopers.count else local

    def of_data(self, x: np.ndarray, likelihoods: Iterable[SegmentLikelihood]) -> Local:
        """Give some segments' part of the objective and of its gradient."""
        values, gradient = self.parameters.values(x), np.zeros(self.parameters.n_slots)
        value = sum(each.accumulate(values, gradient, None) for each in likelihoods)
        gradient, _ = self.parameters.by_coordinates(values, gradient, None)
        return Local(value, gradient, _NO_CURVATURE)

    def of_priors(self, x: np.ndarray) -> Local:
        """Give the priors' part of the objective and of its gradient."""
        return self.local(x, curvature=False, likelihoods=[])

    def log_likelihoods(self, xs: np.ndarray) -> np.ndarray:
        """Give the log likelihood, without the priors, at each row of coordinates."""
        total = np.zeros(len(xs))
        if len(xs):
            values = self.parameters.stacked_values(xs)
            for likelihood in self.likelihoods:
                likelihood.add_log_likelihoods(values, total)
        return total

    def log_priors(self, xs: np.ndarray) -> np.ndarray:
        """Give the priors' log density, in the parameters' own units, at rows of coordinates."""
        total = (
            self.interlopers.log_prior(xs) if self.interlopers.count else np.zeros(xs.shape[:-1])
        )
        if not self.priors.by_position:
            return total
        return total + self.priors.log_density(self.parameters.free_values(xs))

    def surroundings(self, values: np.ndarray) -> Iterator[tuple[Role, Surroundings]]:
        """Give each free parameter's role, with what to pass to its methods."""
        return surroundings(self.parameters, self.likelihoods, values)

    def refine(self, x: np.ndarray) -> list[str]:
        """Make finer the grids that are too coarse at ``x``, and name their segments."""
        values = self.parameters.values(x)
        return [each.segment.name for each in self.likelihoods if each.refine(values)]

    def restricted(self, candidates: Mapping[int, int]) -> "Problem":
        """Give a problem with grids of its own, in which some segments have one candidate each."""
        other = copy.copy(self)
        other.likelihoods = [copy.copy(each) for each in self.likelihoods]
        for segment, candidate in candidates.items():
            other.likelihoods[segment].mixture = self.likelihoods[segment].mixture.only(candidate)
        return other

    def with_noise(self, noises: Sequence[Noise]) -> "Problem":
        """Give a problem with grids of its own, whose segments have some learned noise."""
        other, start = self.restricted({}), self.parameters.start
        for number, (each, noise) in enumerate(zip(other.likelihoods, noises, strict=True)):
            segment = each.segment.with_noise(noise)
            if noise.is_like(each.segment.noise_model):
                each.segment = segment
            else:
                other.likelihoods[number] = SegmentLikelihood(
                    segment, self.transmittance, each.means, each.fitted, start, each.step
                )
        return other

    def with_interlopers(
        self,
        interlopers: Interlopers,
        own: np.ndarray | None = None,
        segments: Sequence[Segment] | None = None,
    ) -> "Problem":
        """Give a problem with other interlopers. It may start at other coordinates of its own."""
        x = self.parameters.x_start.copy()
        x[: self.n_own] = x[: self.n_own] if own is None else own
        values = self.parameters.values(x)
        return Problem(
            self.model,
            self.segments if segments is None else segments,
            self.priors.by_name,
            values=np.append(
                values[: values.size - self.interlopers.n_values], interlopers.values()
            ),
            interlopers=interlopers,
        )

    def _natural_steps(self, values: np.ndarray) -> np.ndarray:
        """Give a step in each coordinate over which the model is roughly linear."""
        parameters = self.parameters
        steps = [role.natural_step(at) for role, at in self.surroundings(values)]
        scale = np.array(steps, float) / parameters.stretch(values)
        unknown = np.isnan(scale)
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

        for factor in self.transmittance.stock.values():
            factor.check_tables()
        center, _, _, reach = self.transmittance.features(values)
        distance = np.min(
            [each.velocity_outside(center, values) for each in self.likelihoods], axis=0
        )
        bluest = min(each.limits[0] for each in self.likelihoods)
        meets_series = self.transmittance.voigt.meets_series(values, bluest)
        if self.transmittance.has_only_lines and not (meets_series or np.any(distance <= reach)):
            lines = ", ".join(dict.fromkeys(map(label_of, self.transmittance.lines)))
            raise AmlcError(
                f"No transition of {lines} falls in any segment ({names}); the nearest is at "
                f"{center[np.argmin(distance)]:.2f} Å. Check z, the species and the regions."
            )

        voigt_slots = self.parameters.slots[self.transmittance.voigt.indices[:, 0]]
        if (
            all("velocity_shift" in each.fitted for each in self.likelihoods)
            and np.all(voigt_slots >= 0)
            and voigt_slots.size == len(self.transmittance.lines)
            and not self.priors.by_name
        ):
            raise AmlcError(
                "Every segment has velocity_shift='fit' and every redshift is free, so nothing "
                "sets the zero of velocity. Leave one segment unshifted, or fix a redshift."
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
