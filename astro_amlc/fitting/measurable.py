"""The measurements that a fit and a posterior both offer."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .measurement import Measurement

if TYPE_CHECKING:
    from .problem import Problem
    from .uncertainty import Uncertainty

__all__ = ["Measurable"]


class Measurable:
    """Quantities derived from line parameters, with errors that include the continuum's.

    A subclass supplies ``_problem`` and ``_values`` (every parameter), and either ``_jacobian``
    with ``_uncertainty``, or ``_draws`` (a row of every parameter's value for each draw).
    """

    _problem: "Problem"
    _values: np.ndarray
    _jacobian: np.ndarray
    _uncertainty: "Uncertainty"
    _draws: np.ndarray | None = None

    def total_logN(self, ion: str, velocity_range: Any = None, *, z: Any = None) -> Measurement:
        """Sum the column densities of an ion's components, with their full covariance.

        Parameters
        ----------
        ion : str
            Such as ``"Fe II"`` or ``"FeII"``.
        velocity_range : pair of Quantity or float, optional
            Count only the components centred in this range. Bare numbers are km/s.
        z : float, optional
            The redshift of zero velocity. The default is that of the ion's strongest component,
            or 0 if that component is within 1000 km/s of rest.

        Returns
        -------
        Measurement
            log10 of the total in cm^-2.

        Examples
        --------
        >>> import astro_amlc as am
        >>> spectrum = am.example_spectrum()
        >>> model = am.VoigtLine("Mg II", z=1.0) * am.VoigtLine("Mg II", z=1.0004)
        >>> result = am.fit(model, spectrum, lsf=am.GaussianLSF(spectrum.meta["fwhm"]))
        >>> print(f"{result.total_logN('Mg II').value:.1f}")
        13.2
        """
        from ..measure.columns import total_logN

        return total_logN(self, ion, velocity_range, z)

    def log_ratio(
        self, numerator: str, denominator: str, velocity_range: Any = None, *, z: Any = None
    ) -> Measurement:
        """Give the ratio of two ions' total column densities, with the covariance between them.

        Parameters
        ----------
        numerator, denominator : str
            The ions.
        velocity_range, z : optional
            As for `total_logN`. The default ``z`` comes from the denominator, and serves both.

        Returns
        -------
        Measurement
            log10 of the ratio. No solar abundance is taken off.

        Examples
        --------
        >>> import astro_amlc as am
        >>> spectrum = am.example_spectrum()
        >>> model = am.VoigtLine("Mg II", z=1.0) * am.VoigtLine("Mg II", z=1.0004)
        >>> result = am.fit(model, spectrum, lsf=am.GaussianLSF(spectrum.meta["fwhm"]))
        >>> print(result.log_ratio("Mg II", "Mg II"))
        0
        """
        from ..measure.columns import log_ratio

        return log_ratio(self, numerator, denominator, velocity_range, z)
