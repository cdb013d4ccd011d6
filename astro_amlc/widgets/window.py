"""One segment as the user has edited it."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

import astro_amlc as am

from ..observation.regions import describe_limits
from .continuum_choice import ContinuumChoice


class Built(NamedTuple):
    """A segment and the warnings that came with it, or why there is none."""

    segment: am.Segment | None
    warnings: tuple[str, ...] = ()
    error: str = ""


@dataclass(frozen=True, eq=False)
class EditedSegment:
    """A segment that the panel was given, and the changes to it, which need not be valid.

    Attributes
    ----------
    given : Segment
    member : int or None
        The place of its spectrum or segment in ``data``, if that was a list.
    ready : bool
        Whether ``data`` held the segment itself and not its spectrum.
    limits : (float, float)
        The region, in Angstrom and the spectrum's own medium, like every wavelength here.
    choice : ContinuumChoice or None
        None until the continuum is changed.
    changes : mapping
        Other keywords of ``Segment``.
    restored : bool
        Whether it comes from earlier work, so that ``given`` may differ from what ``data`` holds.
    """

    given: am.Segment
    member: int | None
    ready: bool
    limits: tuple[float, float]
    choice: ContinuumChoice | None = None
    changes: Mapping[str, Any] = field(default_factory=dict)
    restored: bool = False

    @classmethod
    def of(cls, segment: am.Segment, member: int | None, ready: bool) -> "EditedSegment":
        """Start from a segment as it is."""
        low, high = segment.region.to_value(u.AA)
        return cls(segment, member, ready, (float(low), float(high)))

    @property
    def continuum(self) -> ContinuumChoice:
        """The candidates, on and off."""
        return self.choice or ContinuumChoice.of(self.given.continuum)

    @property
    def name(self) -> str:
        """What to call the segment."""
        if self.built.segment is not None:
            return self.built.segment.name
        return self.option("name") or describe_limits(self.limits)

    @property
    def excluded(self) -> list[tuple[float, float]]:
        """The stretches that are left out."""
        return [(float(low.value), float(high.value)) for low, high in self.option("exclude")]

    @cached_property
    def built(self) -> Built:
        """The segment. It is made on the caller's thread, where warnings can be caught safely."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", am.AmlcWarning)
            try:
                segment = self.given.replace(self.limits * u.AA, **self.keywords())
            except am.AmlcError as error:
                return Built(None, error=str(error))
        return Built(segment, tuple(str(each.message) for each in caught))

    @property
    def segment(self) -> am.Segment:
        """The segment, or if the changes are not valid, the one that it came from."""
        return self.built.segment or self.given

    def keywords(self) -> dict[str, Any]:
        """Give the keywords of ``Segment`` that differ from the given segment's."""
        return {**self.changes, **({"continuum": self.choice.bases()} if self.choice else {})}

    def option(self, name: str) -> Any:
        """Give the current value of a keyword of ``Segment``."""
        return self.changes[name] if name in self.changes else self.given.options[name]

    def with_options(self, **changes: Any) -> "EditedSegment":
        """Change keywords of ``Segment``."""
        return replace(self, changes={**self.changes, **changes})

    def as_given(self, name: str) -> "EditedSegment":
        """Take back the change to one keyword."""
        return replace(self, changes={k: v for k, v in self.changes.items() if k != name})

    def with_exclusion(self, low: float, high: float, excluded: bool) -> "EditedSegment":
        """Leave a stretch out, or take it back in."""
        pieces = [
            piece
            for start, stop in self.excluded
            for piece in ((start, min(stop, low)), (max(start, high), stop))
            if piece[0] < piece[1] or (start == stop and not low <= start <= high)
        ]
        pairs = [*self.excluded, (low, high)] if excluded else pieces
        return self.with_options(exclude=[pair * u.AA for pair in pairs])

    def covers(self, wavelength: float) -> bool:
        """Tell whether a wavelength lies within both the window and its spectrum."""
        first, last = self.given.source.coverage
        return max(self.limits[0], first) < wavelength < min(self.limits[1], last)

    def overlaps(self, other: "EditedSegment") -> bool:
        """Tell whether two windows share more than one pixel of one spectrum."""
        low, high = max(self.limits[0], other.limits[0]), min(self.limits[1], other.limits[1])
        source = self.given.source
        return source is other.given.source and source.select((low, high)).size > 1


def read_windows(data: Any, regions: Any, options: Mapping[str, Any]) -> tuple[EditedSegment, ...]:
    """Make the windows that the arguments of a fit describe."""
    windows = []
    for segment in am.make_segments(data, regions, **options):
        member, ready = None, data is segment
        if not ready and np.ndim(getattr(data, "flux", 0)) != 1:
            member = _find_member(list(data), segment)
            ready = data[member] is segment
        windows.append(EditedSegment.of(segment, member, ready))
    return tuple(windows)


def _find_member(members: list[Any], segment: am.Segment) -> int:
    def holds(member: Any) -> bool:
        if isinstance(member, am.Segment):
            return member is segment
        return np.array_equal(member.spectral_axis.value, segment.source.axis.value) and (
            np.array_equal(member.flux.value, segment.source.flux, equal_nan=True)
        )

    return next(index for index, member in enumerate(members) if holds(member))
