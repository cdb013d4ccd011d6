"""Cut a spectrum into segments."""

import warnings
from itertools import combinations
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling.core import Model

from ..core.errors import AmlcError, AmlcWarning
from ..core.voigt import C_KMS
from ..lines.leaves import leaves
from .axis import KMS
from .noise import lacks_errors, read_noise_scale, warn_of_missing_errors
from .regions import inside, parse_regions
from .segment import Segment
from .source import Source

__all__ = ["make_segments", "velocity_windows"]


def make_segments(data: Any, regions: Any = None, **options: Any) -> list[Segment]:
    """Give the segments that a fit's arguments describe.

    Parameters
    ----------
    data : specutils.Spectrum, Segment or list of Segment
    regions : region or list of regions, optional
        For a spectrum: a segment is made of each. The default is the whole spectrum.
    **options
        For a spectrum: the keywords of `Segment`.

    Returns
    -------
    list of Segment
    """
    if isinstance(data, Segment | list | tuple):
        segments = [data] if isinstance(data, Segment) else list(data)
        if not segments or not all(isinstance(each, Segment) for each in segments):
            raise AmlcError(
                "A list of data must hold segments, and at least one. "
                "Use Segment(spectrum, region, lsf=...) for each spectrum."
            )
        given = [key for key, value in {"regions": regions, **options}.items() if value is not None]
        if given:
            raise AmlcError(
                f"{', '.join(given)} cannot be applied to segments that are already made. "
                "Pass the options to each Segment."
            )
        if overlap := _find_overlap(segments):
            warnings.warn(overlap, AmlcWarning, stacklevel=3)
        return segments

    singles = parse_regions(regions)
    if not singles:
        raise AmlcError("regions is empty. Give at least one, or None for the whole spectrum.")
    source = Source.from_spectrum(data, needs_errors=options.get("covariance") is None)
    scale = options.get("noise_scale", 1.0)
    if lacks_errors(source, options.get("covariance")) and read_noise_scale(scale) != "fit":
        warn_of_missing_errors("The spectrum has", scale)
        options["noise_scale"] = "fit"
    name = options.pop("name", None)
    names = [
        name if name is None or len(singles) == 1 else f"{name} {i + 1}"
        for i in range(len(singles))
    ]
    segments = [
        Segment(source, region, name=each, **options)
        for region, each in zip(singles, names, strict=True)
    ]
    if overlap := _find_overlap(segments):
        raise AmlcError(overlap)
    return segments


def _find_overlap(segments: list[Segment]) -> str | None:
    """Describe two segments that fit the same data. Neighbours may share the pixel between them."""
    for first, second in combinations(segments, 2):
        a, b = first.pixels, second.pixels
        if a.wavelength[0] > b.wavelength[-1] or b.wavelength[0] > a.wavelength[-1]:
            continue
        _, i, j = np.intersect1d(a.wavelength, b.wavelength, return_indices=True)
        both = a.used[i] & b.used[j]
        if both.sum() > 1 and np.array_equal(a.flux[i[both]], b.flux[j[both]]):
            return (
                f"Segments '{first.name}' and '{second.name}' overlap: {both.sum()} pixels would "
                "count twice, and the errors would be too small. Merge them, or move a limit."
            )
    return None


def velocity_windows(
    model: Model, spectrum: Any, half_width: Any, *, medium: str | None = None
) -> list[u.Quantity]:
    """Give regions around those of a model's transitions that a spectrum covers.

    Parameters
    ----------
    model : astropy.modeling.Model
        A `VoigtLine`, or a product that holds some. Tied redshifts follow their ties.
    spectrum : specutils.Spectrum
    half_width : Quantity
        The velocity to include on each side of a transition. A bare number is km/s.
    medium : {"air", "vacuum"}, optional
        As for `Segment`.

    Returns
    -------
    list of Quantity
        Ascending pairs of wavelengths in the spectrum's medium, merged where they overlap. A
        transition beyond the spectrum's ends, or with no good pixel in its window, gets none.
    """
    try:
        fraction = float(u.Quantity(half_width, KMS).value) / C_KMS
    except (TypeError, ValueError):
        fraction = np.nan
    if not 0 < fraction < 1:
        raise AmlcError(f"half_width is {half_width}. Give one positive velocity, below c.")
    source = Source.from_spectrum(spectrum, needs_errors=False)
    frame, native = source.frame(medium), source.native
    good = native[np.isfinite(source.flux) & ~source.mask]
    shortest, longest = native.min(), native.max()

    parts = leaves(model)
    lines = [part for part in parts if hasattr(part, "transitions") and hasattr(part, "z")]
    centers = [
        transition.wavelength_aa * (1 + z)
        for line in lines
        for z in [_redshift(line, parts, model)]
        for transition in line.transitions
    ]
    windows: list[list[float]] = []
    for center in sorted(centers):
        low, middle, high = frame.from_vacuum(center * (1 + fraction * np.array([-1, 0, 1])))
        if not (shortest <= middle <= longest and inside(good, (low, high)).any()):
            continue
        if windows and low <= windows[-1][1]:
            windows[-1][1] = high
        else:
            windows.append([low, high])
    if not windows:
        names = ", ".join(str(line.name or line.transitions[0].name) for line in lines)
        raise AmlcError(
            f"No transition of the model ({names or 'it has no VoigtLine'}) falls on the spectrum, "
            f"which covers {shortest:.6g}-{longest:.6g} Å. Check the species and the redshift."
        )
    return [window * u.AA for window in windows]


def _redshift(line: Model, parts: list[Model], model: Model) -> float:
    """Follow a line's redshift through its ties, which Astropy applies only during a fit."""
    parameter = line.z
    for _ in range(len(model.param_names) + 1):
        tie = parameter.tied
        if not tie:
            return float(parameter.value)
        if not (hasattr(tie, "name") and hasattr(tie, "parameter")):
            value = tie(model)
            return float(getattr(value, "value", value))
        targets = [part for part in parts if part.name == tie.name]
        if len(targets) != 1 or tie.parameter not in targets[0].param_names:
            raise AmlcError(
                f"The redshift of line '{line.name}' is tied to {tie.parameter} of '{tie.name}', "
                "which the model does not hold exactly once. Check the names."
            )
        parameter = getattr(targets[0], tie.parameter)
    raise AmlcError(f"The ties on the redshift of line '{line.name}' form a cycle. Remove one.")
