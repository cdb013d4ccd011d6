"""What a fit or a sampler found: all that measurements, figures and files read."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from typing import Self

import numpy as np
from astropy.modeling.core import Model
from astropy.modeling.fitting import Covariance, StandardDeviations

from .._utils.types import Callback
from ..core.optimizer import Minimum
from ..lines import Transition
from ..lines.base import LineModel, Tick
from ..lines.copying import copy_model
from ..lines.model_state import forget_errors
from ..observation.coverage import find_ticks
from .flag import Flag, join_flags
from .interlopers.lines import Interlopers
from .parameters import Parameters
from .problem import Problem
from .segment_likelihood import SegmentLikelihood
from .uncertainty import Uncertainty, estimate_uncertainty
from .voigt_lines import VoigtLines


@dataclass(frozen=True, eq=False)
class Solution:
    """Values of a problem's parameters, with either their draws or, in an `Optimum`, their errors.

    Attributes
    ----------
    problem : Problem
    values : numpy.ndarray
        Every parameter's value, fixed and tied ones too. With draws, at the best point known.
    draws : numpy.ndarray or None
        A row like ``values`` for each draw from the posterior.
    flags : mapping
        What is doubtful: a `Flag` for each name in `results.flags.ADVICE` that applies.
    """

    problem: Problem
    values: np.ndarray
    draws: np.ndarray | None = field(default=None, kw_only=True)
    flags: Mapping[str, Flag] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        for array in (self.values, self.draws):
            if array is not None:
                array.flags.writeable = False

    @property
    def parameters(self) -> Parameters:
        """The parameters' names, owners and ties."""
        return self.problem.parameters

    @property
    def likelihoods(self) -> list[SegmentLikelihood]:
        """The segments, on their grids."""
        return self.problem.likelihoods

    @property
    def lines(self) -> list[LineModel]:
        """The model's lines. Their values are in `values`, and not in them."""
        lines, interlopers = self.problem.transmittance.lines, self.problem.interlopers
        return lines[: len(lines) - interlopers.count - interlopers.n_veils]

    @cached_property
    def voigt(self) -> VoigtLines:
        """The Voigt ones among them, as arrays. The transmittance's have any interlopers too."""
        voigt, count = self.problem.transmittance.voigt, self.problem.interlopers.count
        return VoigtLines(voigt.lines[:-count], self.parameters) if count else voigt

    @property
    def interlopers(self) -> Interlopers:
        """The unidentified lines, at `values`."""
        parameters = self.parameters
        return self.problem.interlopers.at(parameters.coordinates(self.values[parameters.free]))

    @property
    def ions(self) -> list[str]:
        """The ions of the lines, each once."""
        return list(dict.fromkeys(line.ion for line in self.voigt.lines if line.ion))

    @property
    def sets(self) -> np.ndarray:
        """The draws, or else `values` as one row."""
        return self.values[None] if self.draws is None else self.draws

    def flagged(self, **causes: list[Flag]) -> Self:
        """Give a copy with more causes of flags, by name. An empty list raises none."""
        flags = dict(self.flags)
        for name, found in causes.items():
            if found:
                flags[name] = join_flags([flags[name], *found] if name in flags else found)
        return replace(self, flags=flags)

    def std(self, gradient: np.ndarray) -> float:
        """Give a quantity's error from its derivative by every parameter; only at an optimum."""
        raise NotImplementedError

    def is_held(self, indices: np.ndarray) -> bool:
        """Tell whether some parameters are fitted, and yet all held at a bound."""
        return False

    def ticks(self, segment: int, margin: float = 0.0) -> list[Tick]:
        """List the line centres that a segment covers, or that lie within ``margin`` km/s of it."""
        likelihood, indices = self.likelihoods[segment], self.parameters.indices
        lines = ((line, self.values[indices(line)].tolist()) for line in self.lines)
        return find_ticks(lines, likelihood.segment, likelihood.shift(self.values), margin)

    def covered_transitions(self) -> dict[Transition, float]:
        """Give each transition that has a line's centre in a segment, with its summed strength."""
        ticks = (tick for number in range(len(self.likelihoods)) for tick in self.ticks(number))
        # A line counts once, however many segments cover it.
        once = dict.fromkeys((tick.transition, tick.z, tick.strength) for tick in ticks)
        strengths: dict[Transition, float] = {}
        for transition, _, strength in once:
            if transition is not None:
                strengths[transition] = strengths.get(transition, 0.0) + strength
        return strengths


@dataclass(frozen=True, eq=False)
class Optimum(Solution):
    """A best fit, with its errors. ``log_likelihood`` does not include the priors."""

    minimum: Minimum
    uncertainty: Uncertainty
    log_likelihood: float

    @classmethod
    def at(cls, problem: Problem, minimum: Minimum, callback: Callback | None = None) -> "Optimum":
        """Find the errors at a minimum. The ``callback`` is that of `fit`."""
        log_likelihood = -minimum.local.value - float(problem.log_priors(minimum.x))
        calls = count(minimum.n_evaluations + 1)
        tick = None if callback is None else lambda: callback(next(calls), log_likelihood)
        uncertainty = estimate_uncertainty(problem, minimum, tick)
        values = problem.parameters.values(minimum.x)
        return cls(problem, values, minimum, uncertainty, log_likelihood)

    @cached_property
    def jacobian(self) -> np.ndarray:
        """The derivative of every parameter (rows) by each free one (columns)."""
        return self.parameters.jacobian(self.values)

    @cached_property
    def errors(self) -> np.ndarray:
        """Every parameter's error: 0 if fixed, NaN at a bound, infinite without information."""
        return self.uncertainty.stds(self.jacobian)

    def std(self, gradient: np.ndarray) -> float:
        return self.uncertainty.std(gradient @ self.jacobian)

    def is_held(self, indices: np.ndarray) -> bool:
        involved = self.jacobian[indices].any(axis=0)
        return bool(involved.any() and self.uncertainty.at_bound[involved].all())

    def fitted_model(self, model: "Model | None" = None) -> Model:
        """Put the values and errors into a copy of the model, or into one of its structure."""
        model = copy_model(self.problem.model) if model is None else model
        parameters = self.parameters
        indices = parameters.indices(self.problem.model)
        is_free = np.isin(indices, parameters.free)
        slots = parameters.slots[indices][is_free]
        covariance = self.uncertainty.matrix[np.ix_(slots, slots)]
        names = [name for name, kept in zip(model.param_names, is_free, strict=True) if kept]
        # Otherwise Astropy gathers every constraint anew for each parameter.
        synchronized, model.sync_constraints = model.sync_constraints, False
        model.cov_matrix = Covariance(covariance, names)
        model.sync_constraints = synchronized
        model.stds = StandardDeviations(covariance, names)
        # Astropy cannot print the None that it puts for a NaN variance, nor an empty matrix.
        model.stds.stds = list(np.sqrt(np.diag(covariance)))
        if not names:
            forget_errors(model)
        parameters.write(model, indices, self.values, self.errors)
        return model
