"""A mean model that is linear in its parameters, such as a zero level that regions share."""

from collections.abc import Callable

import numpy as np
from astropy.modeling.core import Model
from astropy.modeling.functional_models import Const1D, Linear1D
from astropy.modeling.polynomial import Polynomial1D

from ..lines.leaves import leaves
from .parameters import Parameters
from .transmittance import NumericalModel
from .voigt_lines import Derivatives


def flatten_mean(
    model: Model, parameters: Parameters, call: Callable[[Model, np.ndarray], np.ndarray]
) -> NumericalModel:
    """Give a `NumericalModel`, which Astropy evaluates only once a grid if that is enough."""
    is_linear = all(type(term) in (Const1D, Linear1D, Polynomial1D) for term in leaves(model, "+"))
    return (_LinearMean if is_linear else NumericalModel)(model, parameters, call)


class _LinearMean(NumericalModel):
    def __init__(
        self, model: Model, parameters: Parameters, call: Callable[[Model, np.ndarray], np.ndarray]
    ) -> None:
        super().__init__(model, parameters, call)
        self._terms = np.unique(parameters.indices(model))
        self._slots = parameters.slots[self._terms]
        self._known = np.empty(0), np.empty((0, 0))

    def __call__(self, grid: np.ndarray, values: np.ndarray) -> np.ndarray:
        return values[self._terms] @ self._rows(grid, values)

    def differentiate(self, grid: np.ndarray, values: np.ndarray) -> Derivatives:
        rows, varies = self._rows(grid, values), self._slots >= 0
        return Derivatives(values[self._terms] @ rows, self._slots[varies], rows[varies])

    def _rows(self, grid: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Give the curve that each parameter multiplies."""
        known, rows = self._known
        if grid is not known:
            units = 1.0 * (self._terms[:, None] == np.arange(values.size))
            rows = np.array([NumericalModel.__call__(self, grid, each) for each in units])
            self._known = grid, rows
        return rows
