"""The posterior density of a problem, with default priors where none were given."""

from functools import cached_property

import numpy as np

from .._utils.errors import AmlcError
from ..core.voigt import C_KMS
from ..fitting.problem import Problem
from .likelihoods import Likelihoods


class Target:
    """The log posterior over a problem's coordinates, up to a constant.

    A parameter without a prior is uniform in its own unit, and a noise scale in its logarithm.

    Parameters
    ----------
    problem : Problem
    start : numpy.ndarray
        Coordinates about which to choose the default ranges.

    Attributes
    ----------
    limits : numpy.ndarray
        The least and greatest value (two rows) of each free parameter, in its own unit.
    lower, upper : numpy.ndarray
        The same, as coordinates.
    priors : list
        Each free parameter's own distribution, or None.
    is_log_uniform : numpy.ndarray
        Which parameters are uniform in their logarithm.
    """

    def __init__(self, problem: Problem, start: np.ndarray) -> None:
        parameters = problem.parameters
        if not len(parameters.free):
            raise AmlcError(
                "The model has no free parameter, so there is nothing to sample. Free one, or "
                "draw continua with result.segments[0].draw_continua."
            )
        self.problem = problem
        self.start = np.clip(start, parameters.lower, parameters.upper)
        self.names = [parameters.names[index] for index in parameters.free]
        self.priors = [problem.priors.by_position.get(i) for i in range(len(self.names))]
        has_default = np.array([prior is None for prior in self.priors])
        self.is_log_uniform = has_default & [role.is_log_uniform for role in parameters.roles]

        bounds = np.array(parameters.limits)
        is_open = np.isinf(bounds)
        # The only lower bound that z has by itself is -1.
        is_open[0] |= parameters.is_velocity & (bounds[0] < -1 + 1e-8)
        is_open |= [role.has_soft_bounds for role in parameters.roles]
        around = problem.surroundings(parameters.values(self.start))
        defaults = np.transpose([role.default_range(at) for role, at in around])
        self.limits = np.where(is_open & has_default, np.clip(defaults, *bounds), bounds)
        self.lower, self.upper = parameters.coordinates(self.limits)

    @cached_property
    def likelihoods(self) -> Likelihoods:
        """The log likelihood at rows of values. The grids are first refined for the start."""
        return Likelihoods(self.problem, self.problem.parameters.values(self.start))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Give the log density at each row of coordinates; minus infinity outside the limits."""
        inside = self.contains(points)
        densities = np.full(len(points), -np.inf)
        if inside.any():
            points = points[inside]
            values = self.problem.parameters.stacked_values(points)
            total = self.likelihoods(values) + self.problem.log_priors(points)
            densities[inside] = np.where(total < np.inf, total + self.log_measure(points), -np.inf)
        return densities

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Tell which rows of coordinates are within the limits."""
        return np.all((points >= self.lower) & (points <= self.upper), axis=-1)

    def log_measure(self, points: np.ndarray) -> np.ndarray:
        """Give the log of the Jacobian that the coordinates add, less what log-uniform removes."""
        parameters = self.problem.parameters
        return points @ (
            parameters.is_velocity / C_KMS + (parameters.is_log & ~self.is_log_uniform)
        )
