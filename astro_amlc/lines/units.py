"""Units that every part of the package names."""

import astropy.units as u

__all__ = ["ANGSTROM_SPELLINGS", "KMS"]

KMS = u.km / u.s
#: In lower case. Astropy takes "A" for amperes.
ANGSTROM_SPELLINGS = {"a", "aa", "å", "ang", "angstrom", "angstroms"}
