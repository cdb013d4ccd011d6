"""What a result says of its unidentified lines."""

import math

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..fitting.interlopers.lines import DEPTH, PROFILE
from ..fitting.solution import Optimum, Solution
from ..lines.units import KMS
from ..measure.features import VoigtFeature
from ..measure.model_width import integrate_feature

_UNITS = {"wavelength": u.AA, "b": KMS, "optical_depth": None, "equivalent_width": u.AA}
_MOST_LISTED = 6


def interloper_table(fit: Optimum) -> QTable:
    """Make `FitResult.interlopers`."""
    indices, first = fit.problem.transmittance.voigt.indices, len(fit.voigt.lines)
    found = np.empty((len(indices) - first, len(_UNITS), 2))
    for number, row in enumerate(found, start=first):
        own = indices[number, :3]
        (z, b, column), (z_std, b_std, _) = fit.values[own], fit.errors[own]
        depth, by_depth = DEPTH * 10**column / b, np.zeros(fit.values.size)
        by_depth[own[1:]] = -depth / b, depth * math.log(10)
        feature = VoigtFeature(fit, {number: [PROFILE]}, None)
        (width,), by_width, _ = integrate_feature(feature, fit.sets, None, rest=False)
        row[0] = PROFILE.wavelength_aa * np.array([1 + z, z_std])
        row[1:] = (b, b_std), (depth, fit.std(by_depth)), (width, fit.std(by_width))
    table = QTable(meta={"spikes": list(fit.problem.interlopers.spikes)})
    for (name, unit), pair in zip(_UNITS.items(), found.transpose(1, 2, 0), strict=True):
        table[name], table[f"{name}_std"] = pair * unit if unit else pair
    return table


def interloper_notes(fit: Solution) -> list[str]:
    """Tell how many lines were added and which pixels were left out, if they were sought."""
    found, notes = fit.interlopers, []
    if found.count:
        places = _listed(found.wavelengths)
        notes.append(
            f"Interlopers: {found.count} unidentified line(s) were fitted too, at {places}. They "
            "are in no total, and the errors allow for them."
        )
    elif found.were_sought:
        notes.append("Interlopers: no unidentified line was needed.")
    if found.spikes:
        notes.append(
            f"Spikes: {len(found.spikes)} pixel(s) were left out, at {_listed(found.spikes)}."
        )
    return notes


def _listed(wavelengths: np.ndarray | tuple[float, ...]) -> str:
    if len(wavelengths) > _MOST_LISTED:
        return f"{min(wavelengths):.6g} to {max(wavelengths):.6g} Å"
    return f"{', '.join(f'{each:.6g}' for each in wavelengths)} Å"
