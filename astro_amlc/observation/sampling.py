"""What every line-spread function provides: a model grid, and the map from it to the pixels."""

import warnings
from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np

from ..core.errors import AmlcWarning
from ..core.operators import BandedOperator, Operator
from .pixels import Layout, Pixels

__all__ = ["LSF", "Band", "Sampler", "Sampling", "affordable_step", "close_gaps"]

# The most entries that a banded operator may have (320 MB).
_MOST_WEIGHTS = 4e7


class Rows(Protocol):
    """A matrix with a row for every pixel of a segment."""

    def select(self, chosen: np.ndarray) -> Operator:
        """Give the operator made of the rows marked True."""


class Band(NamedTuple):
    """The arguments of a `BandedOperator` over every pixel of a segment."""

    starts: np.ndarray
    weights: np.ndarray
    n_columns: int

    def select(self, chosen: np.ndarray) -> Operator:
        """Give the operator made of the rows marked True."""
        if chosen.all():
            return BandedOperator(*self)
        return BandedOperator(self.starts[chosen], self.weights[chosen], self.n_columns)


class Sampling(NamedTuple):
    """Ascending vacuum wavelengths, their map to the pixels, and their spacing in km/s."""

    grid: np.ndarray
    rows: Rows
    step: float
    refinable: bool


class Sampler(Protocol):
    """A line-spread function laid over one segment."""

    def sample(self, step: float) -> Sampling:
        """Choose a grid with a spacing of at most ``step`` km/s, where there is a choice."""


class LSF(ABC):
    """A line-spread function that can be evaluated on any grid."""

    @abstractmethod
    def bind(self, pixels: Pixels, layout: Layout, name: str) -> Sampler:
        """Lay the function over the pixels of the segment called ``name``."""


def affordable_step(step: float, reach: float, n_pixels: int, name: str) -> float:
    """Coarsen a step, with a warning, if rows that span ``reach`` km/s would not fit in memory."""
    finest = reach * n_pixels / _MOST_WEIGHTS
    if step < finest:
        warnings.warn(
            f"Segment '{name}': a model grid of {step:.2g} km/s would take too much memory, so "
            f"{finest:.2g} km/s is used and the narrowest line may be inaccurate. Use shorter "
            "regions, or raise the lower bound on b.",
            AmlcWarning,
            stacklevel=2,
        )
    return max(step, finest)


def close_gaps(starts: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Drop the points of a lattice that no row touches.

    Rows begin at the ascending ``starts`` and span ``width`` points. Returns the lattice points
    that are kept, and the rows' starts among those.
    """
    advances = np.minimum(np.diff(starts, append=starts[-1] + width), width)
    packed = np.cumsum(advances) - advances
    return np.arange(advances.sum()) + np.repeat(starts - packed, advances), packed
