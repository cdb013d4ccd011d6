"""The transmittance of one cloud of one species."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import astropy.units as u
import numpy as np

from .._utils.declared import attribute_arguments, declare
from .._utils.errors import AmlcError
from .._utils.types import Number
from ..core.kernels.series import add_series_depth, series_depth_derivatives
from ..core.kernels.voigt import add_optical_depth, optical_depth_derivatives
from ..core.voigt import AMPLITUDE_CONSTANT, C_KMS, DAMPING_CONSTANT, THERMAL_CONSTANT
from .atomic.catalogue import Species, Transition, resolve_species
from .atomic.series import SeriesTail, continue_series, has_series, is_whole_series
from .base import LineModel, Tick
from .copying import immutable
from .parameter import LineParameter, to_float
from .roles import Covering, DopplerWidth, LogColumn, Redshift, Temperature
from .units import KMS

_LARGEST_LOG_N = 30.0  # anything higher is a column density that was meant to be its logarithm


@immutable
@dataclass(frozen=True)
class _Species:
    """The transitions of a line, shared between its copies."""

    transitions: tuple[Transition, ...]
    ion: str | None
    tail: SeriesTail | None = None

    @classmethod
    def resolve(cls, species: Any, series_limit: bool | None) -> "_Species":
        transitions = resolve_species(species)
        ions = sorted({each.ion for each in transitions if each.ion is not None})
        if len(ions) > 1:
            raise AmlcError(
                f"A VoigtLine has one column density, but its transitions belong to "
                f"{' and '.join(ions)}. Multiply one line for each species, or use cloud()."
            )
        ion = ions[0] if ions else None
        if is_whole_series(transitions, ion) if series_limit is None else series_limit:
            transitions, tail = continue_series(transitions, ion)
            return cls(transitions, ion, tail)
        return cls(transitions, ion)

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Species":
        return self

    def __str__(self) -> str:
        if self.tail:
            return f"{self.ion} ({len(self.transitions)} transitions and the series limit)"
        if len(self.transitions) == 1:
            return self.transitions[0].name
        return f"{self.ion or 'unnamed species'} ({len(self.transitions)} transitions)"


# A name always means the same bundled transitions.
_species_named = lru_cache(maxsize=1024)(_Species.resolve)


@declare("voigt_line")
class VoigtLine(LineModel):
    """The transmittance of one cloud of one species, in all the given transitions.

    The model is ``1 - covering * (1 - exp(-tau))`` against vacuum wavelength (a bare input is in
    Angstrom), where ``tau`` is a sum of Voigt profiles. Lines combine with ``*``.

    Parameters
    ----------
    species : str, Transition, table, or a list of those
        ``"Mg II"`` is every bundled transition of the ion, and ``"Mg II 2796"`` is one.
    z : float, optional
        Redshift. The default is 0.
    b : float or Quantity, optional
        Doppler parameter, apart from the thermal part that `temperature` adds. A bare number is in
        km/s. It is bounded by 0.1 and 1000 km/s.
    logN : float, optional
        Base-10 logarithm of the column density in cm^-2, bounded by 5 and 24.
    temperature : float or Quantity, optional
        Adds ``2 k T / m`` to ``b ** 2``. A bare number is in K. It starts fixed.
    covering : float, optional
        The fraction of the source that the cloud covers. It starts fixed.
    velocity : float or Quantity, optional
        In place of `z`, which becomes ``velocity / c``. A bare number is in km/s.
    series_limit : bool, optional
        Whether the Lyman series goes on from the highest of the given transitions to its limit,
        and into the photoionization continuum. By default it does for the whole species
        ``"H I"``, ``"D I"`` or ``"He II"``, and not for a choice of their lines.
    **kwargs
        As for any Astropy model: ``name``, ``fixed``, ``bounds``, ``tied``, ``meta``.

    Notes
    -----
    The input may be in any wavelength, frequency, energy or wavenumber unit, in any order and
    shape. Values and bounds are converted to km/s and K whenever they are set. Each parameter is
    one number: model sets are not supported. With a temperature, every transition needs a mass.

    With the series limit, the bundled rows from the next level on follow the given ones, with the
    mass of those. Past the bundled rows, wavelengths, f and the cross-section are those of the
    non-relativistic atom (6.31e-18 cm^2 at the limit of H I). These further lines have no ticks in
    figures, and are not in ``transitions``. A region may hold only the limit or the continuum.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_amlc import VoigtLine
    >>> line = VoigtLine("Mg II 2796", z=1.385, b=8000 * u.m / u.s, logN=13)
    >>> float(line.b.value)
    8.0
    """

    z = LineParameter(default=0.0, description="Redshift")
    b = LineParameter(default=10.0, unit=KMS, bounds=(0.1, 1000.0), description="Doppler parameter")
    logN = LineParameter(default=13.0, bounds=(5.0, 24.0), description="log10 of N in cm^-2")
    temperature = LineParameter(
        default=0.0, unit=u.K, fixed=True, bounds=(0.0, None), description="Kinetic temperature"
    )
    covering = LineParameter(
        default=1.0, fixed=True, bounds=(0.0, 1.0), description="Covering fraction"
    )

    roles = {
        "z": Redshift(),
        "b": DopplerWidth(),
        "logN": LogColumn(),
        "temperature": Temperature(),
        "covering": Covering(),
    }
    has_exact_features = True

    def __init__(
        self,
        species: Species,
        z: Number | None = None,
        b: Number = b.default,
        logN: float = logN.default,
        temperature: Number = temperature.default,
        covering: float = covering.default,
        *,
        velocity: Number | None = None,
        series_limit: bool | None = None,
        **kwargs: Any,
    ) -> None:
        if not isinstance(series_limit, bool | np.bool_ | None):
            raise AmlcError(f"series_limit is {series_limit!r}. Give True or False.")
        resolve = _species_named if type(species) is str else _Species.resolve
        self._species = resolve(species, series_limit)
        if velocity is not None:
            if z is not None:
                raise AmlcError(f"VoigtLine of {self._species}: give z or velocity, not both.")
            z = to_float(velocity, KMS, f"VoigtLine of {self._species}: velocity") / C_KMS
        values = (0.0 if z is None else z, b, logN, temperature, covering)
        super().__init__(dict(zip(self.param_names, values, strict=True)), **kwargs)

    @property
    def transitions(self) -> tuple[Transition, ...]:
        """The transitions in which the cloud absorbs."""
        return self._species.transitions

    @property
    def ion(self) -> str | None:
        """The species, such as ``"Mg II"``, or None if the transitions name none."""
        return self._species.ion

    @property
    def series_limit(self) -> bool:
        """Whether the series goes on past `transitions`, to its limit and the continuum."""
        return self._species.tail is not None

    @property
    def terms(self) -> list[tuple[Transition, int]]:
        """The terms of the optical depth: each transition with 0, then any `SeriesTail`."""
        tail = self._species.tail
        return [(each, 0) for each in self.transitions] + ([tail] if tail else [])

    def ticks(self, values: Sequence[float], low: float, high: float) -> list[Tick]:
        """List the transitions between two wavelengths (Å), for some parameter values."""
        z, column, group = float(values[0]), 10 ** float(values[2]), self.ion or self.name or "line"
        return [
            Tick(center, group, each.name, each, column * each.f * each.wavelength_aa, z)
            for each in self.transitions
            if low <= (center := each.wavelength_aa * (1 + z)) <= high
        ]

    def features(self, values: Sequence[float]) -> list[tuple[float, float, float, float]]:
        """Give each transition's centre (Å), b (km/s), amplitude and reach (km/s)."""
        return [
            (center, C_KMS * width, depth, voigt_reach(C_KMS * width, depth, damping))
            for (center, width, depth, damping), n, _, _ in self._profiles(*values[:4])
            if not n
        ]

    def declared_arguments(self) -> dict[str, Any]:
        """Give the keywords that rebuild it, with the atomic data in place of any name."""
        skipped = ["species", "velocity", *([] if has_series(self.ion) else ["series_limit"])]
        return {"species": self.transitions, **attribute_arguments(self, skipped)}

    def evaluate(
        self, x: Any, z: Any, b: Any, logN: Any, temperature: Any, covering: Any
    ) -> np.ndarray:
        """Return the transmittance at `x`, which may have any shape and order."""
        z, b, logN, temperature, covering = self._floats(z, b, logN, temperature, covering)
        wavelength = self._wavelength(x)
        grid, order = _ascending(wavelength)
        tau = np.zeros(grid.size)
        for profile, n, _, _ in self._profiles(z, b, logN, temperature):
            if n:
                add_series_depth(grid, *profile, float(n), tau)
            else:
                add_optical_depth(grid, *profile, tau)
        return _restore(1.0 - covering + covering * np.exp(-tau), order, wavelength.shape)

    def fit_deriv(
        self, x: Any, z: Any, b: Any, logN: Any, temperature: Any, covering: Any
    ) -> list[np.ndarray]:
        """Return the derivative of the transmittance by each parameter (b in km/s, T in K)."""
        z, b, logN, temperature, covering = self._floats(z, b, logN, temperature, covering)
        wavelength = self._wavelength(x)
        grid, order = _ascending(wavelength)
        tau, by_center, by_b, by_temperature = np.zeros((4, grid.size))
        out = np.empty((3, grid.size))
        for profile, n, b_slope, temperature_slope in self._profiles(z, b, logN, temperature):
            if n:
                reach = slice(*series_depth_derivatives(grid, *profile, float(n), out))
            else:
                reach = slice(*optical_depth_derivatives(grid, *profile, out))
            tau[reach] += out[0, reach]
            by_center[reach] += out[1, reach]
            by_b[reach] += b_slope * out[2, reach]
            by_temperature[reach] += temperature_slope * out[2, reach]
        by_tau = -covering * np.exp(-tau)
        derivatives = (
            by_tau * by_center / (1.0 + z),
            by_tau * by_b,
            by_tau * tau * math.log(10.0),
            by_tau * by_temperature,
            np.expm1(-tau),
        )
        return [_restore(row, order, wavelength.shape) for row in derivatives]

    def _profiles(
        self, z: float, b: float, logN: float, temperature: float
    ) -> Iterator[tuple[tuple[float, float, float, float], int, float, float]]:
        """Yield each term's kernel arguments and n, and the slopes of ln(total b) by b and T."""
        if temperature != 0:
            self._checked("temperature", temperature)
        column = 10.0**logN
        for each, n in self.terms:
            thermal = 0.0 if each.mass_u is None else THERMAL_CONSTANT / each.mass_u
            total = math.sqrt(b * b + thermal * temperature)
            if total == 0:
                raise AmlcError(f"{self._label} has no width: make b or temperature positive.")
            profile = (
                each.wavelength_aa * (1.0 + z),
                total / C_KMS,
                AMPLITUDE_CONSTANT * column * each.f * each.wavelength_aa / total,
                DAMPING_CONSTANT * each.gamma_hz * each.wavelength_aa / total,
            )
            yield profile, n, b / total**2, 0.5 * thermal / total**2

    def _check(self, name: str, value: float) -> None:
        if name == "z" and value <= -1:
            raise AmlcError(f"z must be above -1, not {value:g}. For a velocity, use velocity=.")
        if name in ("b", "temperature") and value < 0:
            raise AmlcError(f"{name} cannot be negative, but it is {value:g}.")
        if name == "logN" and value > _LARGEST_LOG_N:
            raise AmlcError(f"logN is {value:g}; give log10 of the column density in cm^-2.")
        if name == "covering" and not 0 <= value <= 1:
            raise AmlcError(f"covering must be between 0 and 1, not {value:g}.")
        if name == "temperature" and value and any(t.mass_u is None for t in self.transitions):
            raise AmlcError(
                "a temperature needs the mass of the absorber. Give each Transition a mass=, "
                "or leave temperature at 0 and let b be the whole width."
            )

    @property
    def _label(self) -> str:
        return f"{super()._label} of {self._species}"

    def __repr__(self) -> str:
        return self._format_repr(args=[str(self._species)])

    def __str__(self) -> str:
        return self._format_str(keywords=[("Species", str(self._species))])


def voigt_reach(b: Any, depth: Any, damping: Any) -> Any:
    """Give how far (km/s) from its centre a profile is a few b wide or absorbs 1%."""
    return b * np.maximum(3, np.sqrt(100 * depth * damping / np.sqrt(np.pi)))


def _ascending(wavelength: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the finite wavelengths in ascending order, and their flat indices."""
    flat = wavelength.ravel()
    order = np.argsort(flat, kind="stable")[: np.count_nonzero(np.isfinite(flat))]
    return flat[order], order


def _restore(values: np.ndarray, order: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Undo `_ascending`, with NaN where the wavelength was not finite."""
    restored = np.full(math.prod(shape), np.nan)
    restored[order] = values
    return restored.reshape(shape)


#: How many values a Voigt line takes in a flattened model.
N_VALUES = len(VoigtLine.param_names)
