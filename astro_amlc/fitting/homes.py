"""Keep a search from taking lines away from what their starts meant."""

import numpy as np

from ..core.voigt import C_KMS
from .components import DETECTED, Components
from .rearrangements import placed

#: A feature farther than this from a line's start (km/s) is taken to belong to something else.
REACH = 130.0
# What taking a line from its start must gain, in log likelihood.
_GAIN_TO_MOVE = 2.0


class Homes:
    """Where each component started. Methods take its number, and the problem's coordinates.

    Attributes
    ----------
    start : numpy.ndarray
    velocities, widths, reach : numpy.ndarray
        Each component's c ln(1 + z) and b there, and how far it may go, in km/s.
    """

    def __init__(self, components: Components, start: np.ndarray) -> None:
        self._components, self.start = components, start
        self.velocities = components.velocities(start)
        self.widths = components.strongest(start)[1]
        self._sizes = np.maximum(self.widths, 2 * components.pixel)
        self.reach = np.maximum(REACH, self._sizes)

    def distances(self, x: np.ndarray) -> np.ndarray:
        """Give how far each component is from its start, in km/s."""
        return np.abs(self._components.velocities(x) - self.velocities)

    def allow(self, x: np.ndarray, number: int, velocity: float) -> bool:
        """Tell whether a place is within a component's reach, if need be by trading names."""
        is_near = np.abs(velocity - self.velocities) < self.reach
        if is_near[number]:
            return True
        every, now = self._components.all, self._components.velocities(x)
        is_near &= np.abs(now - self.velocities[number]) < self.reach[number]
        return any(every[other].kind == every[number].kind for other in np.flatnonzero(is_near))

    def hosts(self, x: np.ndarray, number: int) -> list[int]:
        """List the components whose feature one could share."""
        every, velocities = self._components.all, self._components.velocities(x)
        is_near = np.abs(velocities - self.velocities[number]) < 4 * self.reach
        return [
            host
            for host in np.flatnonzero(is_near).tolist()
            if host != number
            and every[number].z
            and self.allow(x, number, velocities[host])
            and every[number].kind == every[host].kind
        ]

    def returned(self, x: np.ndarray, number: int) -> np.ndarray:
        """Put a component back at its start, with a shape that suits the data there."""
        velocity, width = self.velocities[number], self.widths[number]
        return placed(self._components, x, self.start, number, velocity, width)

    def gathered(self, old: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, bool]:
        """Name components after their starts, and tell whether they are all within reach.

        One that is not is put back, very faint, unless ``old`` had a detected line there too.
        """
        components = self._components
        x = components.renamed(new, self.start)
        if not (is_far := self._are_far(x)).any():
            return x, True
        is_faint = is_far & ~components.are_detected(x, is_far)
        x = components.renamed(x, self.start, np.flatnonzero(is_faint))
        is_far = self._are_far(x)
        was_far = is_far & ~self._are_new(old, x) & self._are_far(old).any()
        runaways = np.flatnonzero(is_far & ~components.are_detected(x, was_far))
        for number in runaways.tolist():
            x = self.returned(x, number)
            x[components.all[number].columns] -= 4.0
        return x, not runaways.size

    def gain_needed(self, old: np.ndarray, new: np.ndarray, excess: float) -> float:
        """Give what a change must gain: more if a line leaves its start, most if it ends on noise.

        ``excess`` is the factor by which the noise's variance is over the stated one.
        """
        components = self._components
        after = self.distances(new)
        has_moved = (after > self._sizes) & self._are_new(old, new)
        if (has_moved != components.are_detected(new, has_moved, excess)).any():
            return excess * DETECTED
        before = self.distances(components.renamed(old, self.start))
        return excess * _GAIN_TO_MOVE * bool((after > before + self._sizes).any())

    def has_faded(self, old: np.ndarray, new: np.ndarray, excess: float) -> bool:
        """Tell whether a detected line has shrunk to a third, and to a peak of the noise."""
        components = self._components
        old = components.renamed(old, self.start)
        before, after = (np.prod(components.strongest(x)[1:], axis=0) for x in (old, new))
        has_shrunk = components.are_detected(old, after < before / 3, excess)
        return bool((has_shrunk != components.are_detected(new, has_shrunk, excess)).any())

    def is_deserted(self, old: np.ndarray, new: np.ndarray) -> bool:
        """Tell whether a line that was detected at its start has left that feature bare."""
        components, problem = self._components, self._components.problem
        centers, widths, _ = components.strongest(old)
        stayed = (self.distances(old) < self._sizes) & (widths < 3 * self._sizes)
        values = problem.parameters.stacked_values(np.array([old, new]))
        is_bare = np.zeros(stayed.size, bool)
        for number in np.flatnonzero(stayed):
            span = max(widths[number], 2 * components.pixel) / C_KMS
            grid = centers[number] * (1 + np.linspace(-span, span, 101))
            before, after = 1 - problem.transmittance.stack(grid, values).mean(axis=1)
            is_bare[number] = after < 0.2 * before
        return bool(components.are_detected(old, is_bare).any())

    def _are_far(self, x: np.ndarray) -> np.ndarray:
        """Tell which are out of reach, or so wide that they fit the continuum or other lines."""
        widest = np.maximum(0.75 * self.reach, 5 * self._sizes)
        return (self.distances(x) > self.reach) | (self._components.strongest(x)[1] > widest)

    def _are_new(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        components = self._components
        apart = np.abs(components.velocities(new)[:, None] - components.velocities(old))
        growth = components.strongest(new)[1][:, None] / components.strongest(old)[1]
        return ((apart > self._sizes[:, None]) | (growth > 3)).all(axis=1)
