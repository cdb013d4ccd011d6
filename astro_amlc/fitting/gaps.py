"""Part a deep line that covers light. No added line mends that, and its halves are black too."""

import math
from typing import NamedTuple

import numpy as np

from ..core.voigt import C_KMS
from .misfits import find_misfits
from .problem import Problem

# The central optical depths of a line that may hide a gap, and of its parts at most.
_DEEP, _DEEPEST_PART = 1.5, 3.0


class Gap(NamedTuple):
    """Light within a line: the line's position among the Voigt ones, and the steps to its parts.

    Each of the two ``steps`` is a change in velocity (km/s), ln b and log N.
    """

    line: int
    steps: np.ndarray

    def parts(self, row: np.ndarray) -> np.ndarray:
        """Give the parts of a row of velocity, ln b and one log N or more."""
        return row + self.steps[:, np.minimum(np.arange(row.size), 2)]


def find_gaps(problem: Problem, x: np.ndarray, threshold: float) -> list[Gap]:
    """List the lines that cover a peak of over ``threshold`` sigma, the highest first."""
    voigt, found = problem.transmittance.voigt, dict[int, Gap]()
    center, b, depth, _ = voigt.profiles(problem.parameters.values(x))
    if not np.any(depth > _DEEP):
        return []
    half = b * np.sqrt(np.log1p(depth))
    for misfit in find_misfits(problem, x, threshold):
        offset = C_KMS * np.log(misfit.wavelength / center)
        covers = (depth > _DEEP) & (np.abs(offset) < 0.8 * half)
        if misfit.height < 0 and covers.any():
            t = np.argmax(covers * depth)
            sides, lighter = np.array([-half[t], half[t]]), min(depth[t], _DEEPEST_PART)
            narrower = 0.4 * np.abs(sides - offset[t]) / math.sqrt(math.log1p(lighter)) / b[t]
            steps = (
                (sides + offset[t]) / 2,
                np.log(narrower),
                np.log10(narrower * lighter / depth[t]),
            )
            found.setdefault(line := int(voigt.owner[t]), Gap(line, np.transpose(steps)))
    return list(found.values())
