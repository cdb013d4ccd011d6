"""Call a factor that is no line, such as one of Astropy's models, on the model grid."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling.core import CompoundModel, Model
from astropy.modeling.functional_models import Const1D
from astropy.modeling.tabular import Tabular1D

from .._utils.errors import AmlcError
from .._utils.warning import warn_caller
from ..lines.base import label_of
from ..lines.leaves import leaves
from ..lines.units import KMS
from ..observation import Segment
from ..observation.axis import Frame, air_to_vacuum
from ..observation.coverage import stretch_by
from ..observation.fitted import given_shift

# A little over the rounding of single precision.
_SAME_WAVELENGTH = 1.5e-7


class _HeldTable(Tabular1D):
    """A table that keeps its end values, since an LSF reaches past the last pixel."""

    def evaluate(self, x: Any) -> Any:
        points = np.asarray(self.points[0])
        return super().evaluate(np.clip(np.asarray(x), points.min(), points.max()))


class StockFactor:
    """Gives a factor the coordinates that it expects, from vacuum wavelengths in Angstrom.

    Those are vacuum wavelengths too, in its unit or else the spectral axis's. Velocities are those
    of the spectrum, and a table is in air if its ``meta`` or its points say so.
    """

    def __init__(self, model: Model, segments: Sequence[Segment]) -> None:
        self._model, self._segments, parts = model, segments, leaves(model)
        self._title = f"The factor {model.name or ', '.join(dict.fromkeys(map(label_of, parts)))}"
        self._tables = [part for part in parts if type(part) is Tabular1D]
        # To Astropy, a model without parameters uses quantities.
        others = [part for part in parts if part not in self._tables]
        has_units = any(part.input_units for part in parts) or any(p.uses_quantity for p in others)
        self._is_bare = not has_units
        is_constant = all(isinstance(part, Const1D) for part in parts)
        axes = [u.AA] if is_constant else [each.pixels.axis.unit for each in segments]
        if self._is_bare and len(set(axes)) > 1 and not self._tables:
            raise AmlcError(
                f"{self._title} has no units, and the segments' spectral axes differ in theirs. "
                "Give its parameters units."
            )
        wanted = [unit for part in parts for unit in (part.input_units or {}).values()]
        self._unit = wanted[0] if wanted else axes[0]
        self._is_velocity = self._unit.is_equivalent(KMS)
        self._frame = self._velocity_frame() if self._is_velocity else Frame(u.AA, "vacuum")
        self._held = self._with_tables(model, _HeldTable)

    def __call__(self, _: Model, grid: np.ndarray) -> np.ndarray:
        return self._evaluate(self._held, grid)

    def check_tables(self) -> None:
        """Refuse a table that lacks some pixels, and warn of one that may be misplaced."""
        for segment in self._segments if self._tables else ():
            self._check_coverage(segment)
            for table in [] if self._is_velocity else self._tables:
                if segment.medium == "air" and self._medium(table) is None:
                    self._warn(
                        f"is taken to be in vacuum, though the segment {segment.name} is in air. "
                        "Say which, as in Tabular1D(..., meta={'medium': 'air'})."
                    )
                if segment.velocity_shift != 0 and self._pixels_medium(table, segment):
                    self._warn(
                        f"is on the pixels of the segment {segment.name}, but its velocity_shift "
                        "moves the table with the lines. To keep it still, shift other segments."
                    )

    def _warn(self, text: str) -> None:
        warn_caller(f"{self._title} {text}")

    def _check_coverage(self, segment: Segment) -> None:
        wavelength, strict = segment.pixels.wavelength, self._with_tables(self._model, Tabular1D)
        shifted = wavelength / stretch_by(given_shift(segment))
        # Rounding may put the outermost pixels just outside a table that was made for them.
        inner = np.flatnonzero(segment.pixels.used)[1:-1]
        with np.errstate(all="ignore"):
            lacks = np.isnan(self._evaluate(self._held, shifted))
            outside = [np.isnan(self._evaluate(strict, at[inner])) for at in (wavelength, shifted)]
        lacks[inner] |= np.all(outside, axis=0)
        if lacks.any():
            low, high = np.sort(self._frame.from_vacuum(wavelength[lacks][[0, -1]], self._unit))
            raise AmlcError(
                f"{self._title} has no value at {lacks.sum()} pixels of the segment "
                f"{segment.name}, from {low:.7g} to {high:.7g} {self._unit}. Check the unit of the "
                "table's points, and replace any NaN in it. If nothing absorbs past its ends, give "
                "it bounds_error=False, fill_value=1."
            )

    def _evaluate(self, model: Model, grid: np.ndarray) -> np.ndarray:
        try:
            x = self._frame.from_vacuum(grid, self._unit)
            return u.Quantity(model(x if self._is_bare else x << self._unit)).to_value(u.one)
        except u.UnitsError as error:
            raise AmlcError(
                f"{self._title} must turn a wavelength into a transmittance, which has no unit "
                f"({error}). A model of the flux belongs in the continuum, as in "
                "Legendre(mean=model)."
            ) from error

    def _velocity_frame(self) -> Frame:
        frames = [each.source.frame(each.medium) for each in self._segments]
        if any(each.rest is None or each.convention is None for each in frames):
            raise AmlcError(
                f"{self._title} takes velocities, but a spectrum has no zero for them. Give the "
                "Spectrum rest_value and velocity_convention, or write the factor in wavelength."
            )
        grid = self._segments[0].pixels.wavelength
        if np.ptp([each.from_vacuum(grid, KMS) for each in frames], axis=0).max() > 1e-6:
            raise AmlcError(
                f"{self._title} takes velocities, but the segments count theirs from different "
                "zeros. Give the spectra one rest_value, velocity_convention and medium, or write "
                "the factor in wavelength, with units."
            )
        return frames[0]

    def _with_tables(self, node: Any, kind: type[Tabular1D]) -> Any:
        """Give a model with the same parameters, and with tables in vacuum that raise nothing."""
        if isinstance(node, CompoundModel) and self._tables:
            sides = (self._with_tables(side, kind) for side in (node.left, node.right))
            return CompoundModel(node.op, *sides)
        if type(node) is not Tabular1D:
            return node
        points, unit = np.asarray(node.points[0], float), getattr(node.points[0], "unit", None)
        if not self._is_velocity and self._medium(node) == "air":
            vacuum = air_to_vacuum(self._in_angstrom(node))
            points = self._frame.convert(vacuum, u.AA, unit or self._unit)
        fill = np.nan if node.bounds_error else node.fill_value
        has_ends = fill is None or np.isfinite(fill)
        twin = (Tabular1D if has_ends else kind)(
            points if unit is None else points << unit,
            node.lookup_table,
            method=node.method,
            bounds_error=False,
            fill_value=fill,
        )
        twin.input_units_equivalencies = {"x": u.spectral()}
        return twin

    def _in_angstrom(self, table: Tabular1D) -> np.ndarray:
        points = table.points[0]
        unit = getattr(points, "unit", self._unit)
        if not unit.is_equivalent(u.AA, u.spectral()):
            return np.full(len(points), np.nan)
        return self._frame.convert(points, unit, u.AA)

    def _medium(self, table: Tabular1D) -> str | None:
        """Tell what a table says of its medium, or else what its points show."""
        if (stated := table.meta.get("medium")) is not None:
            return Frame.of(None, stated, u.AA).medium
        found = {self._pixels_medium(table, each) for each in self._segments}
        return "air" if "air" in found else "vacuum" if "vacuum" in found else None

    def _pixels_medium(self, table: Tabular1D, segment: Segment) -> str | None:
        """Give the medium in which a table's points are a segment's pixels, if they are."""
        points, vacuum = self._in_angstrom(table), segment.pixels.wavelength
        native = segment.source.frame(segment.medium).from_vacuum(vacuum)
        misses = {}
        for medium, pixels in (("vacuum", vacuum), (segment.medium, native)):
            inside = points[(points >= pixels[0]) & (points <= pixels[-1])]
            if inside.size >= 3:
                nearest = np.interp(inside, pixels, np.arange(pixels.size)).round().astype(int)
                misses[medium] = np.abs(inside / pixels[nearest] - 1).max()
        best = min(misses, key=misses.__getitem__, default=None)
        return best if best and misses[best] < _SAME_WAVELENGTH else None
