"""Match the name of an ion or a transition with a model's lines, which may have their own data."""

from collections.abc import Sequence

from astropy.modeling.core import Model

import astro_amlc as am

# Two tables' wavelengths for one transition differ by less than this share.
_SAME_WAVELENGTH = 5e-6
# An ion's transitions with under this share of the greatest f are not guessed at.
_FAINTEST = 1e-3


def look_up(text: str, lines: Sequence[Model]) -> tuple[str | None, list[am.Transition]]:
    """Give the ion, and the one transition that is named or else all of the ion's notable ones."""
    wanted = text.replace(" ", "").replace("_", "")
    if not wanted:
        raise am.AmlcError("Type an ion or a transition, such as Zn II or Fe II 2586.")
    voigt = [line for line in lines if isinstance(line, am.VoigtLine)]
    for line in voigt:
        for transition in line.transitions:
            if transition.name.replace(" ", "") == wanted:
                return line.ion, [transition]
    kin = [line for line in voigt if (line.ion or "").replace(" ", "") == wanted]
    if kin:
        return kin[0].ion, known_transitions(kin[0].ion) or list(kin[0].transitions)
    named = am.VoigtLine(text.strip())
    return named.ion, _notable(named.transitions)


def names_ion(text: str, ion: str | None) -> bool:
    """Tell whether a text that `look_up` has read names the whole ion."""
    return text.replace(" ", "").lower() == (ion or "").replace(" ", "").lower()


def known_transitions(ion: str | None) -> list[am.Transition]:
    """Give the notable bundled transitions of an ion, if there are any."""
    try:
        return _notable(am.VoigtLine(ion).transitions) if ion else []
    except am.AmlcError:
        return []


def is_same(one: am.Transition, other: am.Transition) -> bool:
    """Tell whether two transitions of an ion are one, though perhaps from different tables."""
    apart = abs(one.wavelength_aa / other.wavelength_aa - 1)
    return one.name == other.name or apart < _SAME_WAVELENGTH


def holds(line: Model, transition: am.Transition) -> bool:
    """Tell whether a line of the transition's ion absorbs in it."""
    return any(is_same(each, transition) for each in line.transitions)


def _notable(transitions: Sequence[am.Transition]) -> list[am.Transition]:
    greatest = max(each.f for each in transitions)
    return [each for each in transitions if each.f >= _FAINTEST * greatest]
