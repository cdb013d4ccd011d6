"""A measured number with its error."""

import math
from dataclasses import dataclass

__all__ = ["Measurement"]


@dataclass(frozen=True)
class Measurement:
    """A value and its standard error. It prints rounded to two digits of the error.

    Attributes
    ----------
    value, std : float
    """

    value: float
    std: float

    def __str__(self) -> str:
        if not 0 < self.std < math.inf:
            return f"{self.value:.8g}" + ("" if self.std == 0 else f" ± {self.std}")
        decimals = max(0, 1 - math.floor(math.log10(self.std)))
        if self.std >= 1e6 or decimals > 12:
            return f"{self.value:.6g} ± {self.std:.2g}"
        return f"{self.value:.{decimals}f} ± {self.std:.{decimals}f}"
