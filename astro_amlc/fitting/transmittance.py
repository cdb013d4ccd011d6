"""The transmittance of a whole model: compiled Voigt lines times any other factors."""

from collections.abc import Callable, Sequence
from functools import partial

import astropy.units as u
import numpy as np
from astropy.modeling.core import Model

from ..core.errors import AmlcError
from ..core.voigt import C_KMS
from ..lines import GaussianLine, VoigtLine
from ..lines.base import LineModel
from ..lines.leaves import leaves
from .parameters import Parameters
from .voigt_lines import VoigtLines

__all__ = ["NumericalModel", "Transmittance"]


class NumericalModel:
    """An Astropy model that is called as it is, and differentiated by central differences."""

    def __init__(
        self, model: Model, parameters: Parameters, call: Callable[[Model, np.ndarray], np.ndarray]
    ) -> None:
        self.model = model
        self._parameters = parameters
        self._indices = parameters.indices(model)
        self._call = call

    def __call__(self, grid: np.ndarray, values: np.ndarray) -> np.ndarray:
        self._parameters.assign(values, self._indices)
        # The optimizer rejects a trial point where the model is not finite.
        with np.errstate(all="ignore"):
            return self._call(self.model, grid)

    def add_derivatives(
        self, grid: np.ndarray, values: np.ndarray, rows: np.ndarray, factor: np.ndarray | float
    ) -> None:
        """Add ``factor`` times the derivative by each slot to that slot's row."""
        for index in np.unique(self._indices):
            slot = self._parameters.slots[index]
            if slot >= 0:
                step = self._parameters.difference_step(index, values)
                lower, upper = self._parameters.objects[index].bounds
                above, below = values.copy(), values.copy()
                if upper is None or not values[index] <= upper < values[index] + step:
                    above[index] += step
                if lower is None or not values[index] >= lower > values[index] - step:
                    below[index] -= step
                change = self(grid, above) - self(grid, below)
                rows[slot] += factor * change / (above[index] - below[index])


class _GaussianFactor:
    """A Gaussian line, evaluated on bare numbers with its exact derivatives."""

    def __init__(self, model: GaussianLine, parameters: Parameters) -> None:
        self.model = model
        self._indices = parameters.indices(model)
        self._slots = parameters.slots[self._indices]

    def __call__(self, grid: np.ndarray, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.asarray(self.model.evaluate(grid, *values[self._indices]))

    def add_derivatives(
        self, grid: np.ndarray, values: np.ndarray, rows: np.ndarray, factor: np.ndarray | float
    ) -> None:
        derivatives = self.model.fit_deriv(grid, *values[self._indices])
        for slot, derivative in zip(self._slots, derivatives, strict=True):
            if slot >= 0:
                rows[slot] += factor * derivative


class Transmittance:
    """A line model, split once into factors that are quick to evaluate.

    Parameters
    ----------
    model : astropy.modeling.Model
    parameters : Parameters
        The flattened parameters of ``model``.
    axis_units : sequence of astropy.units.Unit
        The segments' spectral units, which a factor without units is taken to share.
    """

    def __init__(self, model: Model, parameters: Parameters, axis_units: Sequence[u.Unit]) -> None:
        factors = leaves(model, "*")
        _check_factors(factors)
        self._compiled = VoigtLines([f for f in factors if type(f) is VoigtLine], parameters)
        self._others = [
            _GaussianFactor(factor, parameters)
            if type(factor) is GaussianLine
            else NumericalModel(factor, parameters, _caller(factor, axis_units))
            for factor in factors
            if type(factor) is not VoigtLine
        ]
        parts = list({id(leaf): leaf for leaf in leaves(model)}.values())
        self.lines = [leaf for leaf in parts if isinstance(leaf, (VoigtLine, GaussianLine))]
        self.has_only_lines = len(self.lines) == len(parts)
        self.voigt = VoigtLines([p for p in parts if isinstance(p, VoigtLine)], parameters)
        self._gaussian_indices = np.array(
            [parameters.indices(p) for p in parts if isinstance(p, GaussianLine)], int
        ).reshape(-1, 3)

    @property
    def is_compiled(self) -> bool:
        """Whether the whole model runs in the compiled kernel."""
        return not self._others

    def evaluate(
        self, grid: np.ndarray, values: np.ndarray, n_slots: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the transmittance, and its derivative by each slot (none if ``n_slots`` is 0)."""
        transmittance, rows = self._compiled.evaluate(grid, values, n_slots)
        for other in self._others:
            factor = other(grid, values)
            if not np.isfinite(factor).all():
                return np.full(grid.size, np.nan), rows
            if n_slots:
                rows *= factor
                other.add_derivatives(grid, values, rows, transmittance)
            transmittance = transmittance * factor
        return transmittance, rows

    def features(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Give each feature's centre (Å), b (km/s), peak optical depth and reach (km/s).

        The reach is how far from its centre a feature is a few b wide or absorbs 1%.
        """
        center, width, depth, damping = self.voigt.profiles(values)
        reach = width * np.maximum(3, np.sqrt(100 * depth * damping / np.sqrt(np.pi)))
        mean, sigma, optical_depth = values[self._gaussian_indices].T
        b = np.sqrt(2) * C_KMS * np.abs(sigma / mean)
        return (
            np.concatenate([center, mean]),
            np.concatenate([width, b]),
            np.concatenate([depth, np.abs(optical_depth)]),
            np.concatenate([reach, 3 * b]),
        )


def _check_factors(factors: list[Model]) -> None:
    """Refuse the two ways of combining lines that would give a wrong column density."""
    for i, factor in enumerate(factors):
        terms = leaves(factor, "+")
        if not all(isinstance(leaf, LineModel) for term in terms for leaf in leaves(term, "*")):
            continue
        if len(terms) > 1:
            raise AmlcError("Lines are transmittances: combine them with *, not with +.")
        if any(factor is other for other in factors[:i]):
            raise AmlcError(
                f"The model holds the line {factor.name or type(factor).__name__} twice, with one "
                "set of parameters. Use line.copy() for a second component."
            )


def _caller(
    model: Model, axis_units: Sequence[u.Unit]
) -> Callable[[Model, np.ndarray], np.ndarray]:
    if any(leaf.input_units or leaf.uses_quantity for leaf in leaves(model)):
        wanted = [unit for leaf in leaves(model) for unit in (leaf.input_units or {}).values()]
        return partial(_call_factor, unit=wanted[0] if wanted else axis_units[0], bare=False)
    if len(set(axis_units)) > 1 and model.__class__.__name__ != "Const1D":
        raise AmlcError(
            f"The factor {model.name or type(model).__name__} has no units, and the segments' "
            "spectral axes differ in theirs. Give its parameters units."
        )
    return partial(_call_factor, unit=axis_units[0], bare=True)


def _call_factor(model: Model, grid: np.ndarray, *, unit: u.Unit, bare: bool) -> np.ndarray:
    try:
        x = (grid << u.AA).to(unit, u.spectral())
        return u.Quantity(model(x.value if bare else x)).to_value(u.one)
    except u.UnitsError as error:
        raise AmlcError(
            f"The factor {model.name or type(model).__name__} must turn a wavelength into a "
            f"transmittance, which has no unit ({error}). A model of the flux belongs in the "
            "continuum, as in Legendre(mean=model)."
        ) from error
