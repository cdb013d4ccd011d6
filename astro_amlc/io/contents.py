"""What a file holds, in the one form that every format is read into."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

__all__ = ["Contents", "sigma_from_variance"]


@dataclass
class Contents:
    """A file's arrays and what it says about them. None means that it does not say."""

    format: str
    wavelength: np.ndarray
    flux: np.ndarray
    sigma: np.ndarray | None = None
    flagged: np.ndarray | None = None
    wavelength_unit: str | None = None
    flux_unit: str | None = None
    sigma_unit: str | None = None
    medium: str | None = None
    meta: dict[str, Any] = field(default_factory=dict)


def sigma_from_variance(variance: np.ndarray, *, inverse: bool = False) -> np.ndarray:
    """Convert to standard deviations, with 0 (a bad pixel) where there is none."""
    variance = np.asarray(variance, float)
    good = np.isfinite(variance) & (variance > 0)
    sigma = np.zeros(variance.shape)
    sigma[good] = variance[good] ** (-0.5 if inverse else 0.5)
    return sigma
