"""Units as astronomers write them in files."""

import re

import astropy.units as u

__all__ = ["parse_unit"]

# In a spectrum "A" is never the ampere.
_SPELLINGS = {
    r"(?i:[aåÅ]ngstr(?:o|oe|ö)ms?|ang|aa)|A|Å|Å": "Angstrom",
    r"(?i:microns?|micromet(?:er|re)s?)|[µμ]m": "um",
    r"(?i:nanomet(?:er|re)s?)|NM": "nm",
    r"(?i:ergs?)": "erg",
    r"(?i:sec)": "s",
    r"(?i:adu)": "adu",
    r"(?i:counts?)": "ct",
    r"(?i:electrons?)": "electron",
}
_UNITLESS = {"", "arbitrary", "dimensionless", "none", "normalised", "normalized", "relative"}


def parse_unit(text: str) -> u.UnitBase | None:
    """Return the unit that ``text`` spells, or None if it is not understood."""
    text = text.strip()
    if text.lower() in _UNITLESS:
        return u.dimensionless_unscaled
    for pattern, name in _SPELLINGS.items():
        text = re.sub(rf"(?<![^\W\d])(?:{pattern})(?![^\W\d])", name, text)
    # Astropy warns about a/b/c, so divide one step at a time.
    parts = re.split(r"/(?![^(]*\))", text)
    try:
        unit = u.Unit(parts[0].strip())
        for part in parts[1:]:
            unit /= u.Unit(part.strip())
    except (ValueError, TypeError):
        return None
    return unit
