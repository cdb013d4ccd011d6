"""Find the components of an ion in a fitted model."""

import numpy as np

from ..core.errors import AmlcError
from ..core.voigt import C_KMS
from ..fitting.measurable import Measurable
from ..lines import VoigtLine
from ..lines.atomic import canonical_ion

__all__ = ["distinct_clouds", "lines_of", "strongest_redshift"]


def lines_of(fit: Measurable, ion: str) -> list[int]:
    """Give the positions of an ion's lines among the model's Voigt lines."""
    lines = fit._problem.transmittance.voigt.lines
    wanted = canonical_ion(ion) if isinstance(ion, str) else ""
    found = [number for number, line in enumerate(lines) if line.ion == wanted]
    if not found:
        ions = list(dict.fromkeys(line.ion for line in lines if line.ion))
        raise AmlcError(
            f"The model has no line of {ion!r}. Ask for one of {ions}; a line made "
            "from your own Transition needs its ion=."
        )
    return found


def distinct_clouds(fit: Measurable, numbers: list[int]) -> list[int]:
    """Keep one line of each cloud, where a cloud's transitions were given as separate lines."""
    voigt = fit._problem.transmittance.voigt
    values = fit._values[voigt.indices[:, :3]].tolist()
    clouds: list[int] = []
    for number in numbers:
        line, (z, b, column) = voigt.lines[number], values[number]
        for other in clouds:
            other_z, other_b, other_column = values[other]
            apart = C_KMS * abs(z - other_z) / (1 + z) > 0.5 * min(b, other_b)
            if apart or _wavelengths(line) & _wavelengths(voigt.lines[other]):
                continue
            if column != other_column:
                raise AmlcError(
                    f"Two {line.ion} lines at z = {z:.6f} share no transition, so they measure "
                    "one cloud twice and cannot be summed. Give one VoigtLine all the "
                    "transitions, or tie their logN."
                )
            break
        else:
            clouds.append(number)
    return clouds


def strongest_redshift(fit: Measurable, indices: np.ndarray) -> float:
    """Give the redshift of the line with the highest column, from rows of parameter indices."""
    return float(fit._values[indices[np.argmax(fit._values[indices[:, 2]]), 0]])


def _wavelengths(line: VoigtLine) -> set[float]:
    return {each.wavelength_aa for each in line.transitions}
