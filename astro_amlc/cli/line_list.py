"""``astro-amlc lines``: list the bundled atomic data."""

import math
import re
import textwrap

from .. import AmlcError, transitions
from .terminal import print_rows


def join_species(words: list[str]) -> list[str]:
    """Give the names in some words. Without quotes, a shell splits Fe II 2600 into three."""
    names = re.split("\n(?![IVX]+\\**(?:\n|$)|\\d|J\\d)", "\n".join(words))
    return [name.replace("\n", " ") for name in names]


def run_lines(species: list[str], z: float | None) -> int:
    """Print the transitions of some species, or else the names of all the species."""
    if z is not None and not -1 < z < math.inf:
        raise AmlcError(f"--z is {z}. Give a redshift above -1.")
    if not species:
        ions = dict.fromkeys(ion.replace(" ", "~") for ion in transitions()["ion"])
        print(textwrap.fill(", ".join(ions), 100).replace("~", " "))
        return 0
    table = transitions(join_species(species))
    rows = [["name", "vacuum Å", "f", "gamma (1/s)", "source"]]
    rows[0] += [] if z is None else [f"vacuum Å at z = {z:.10g}"]
    for row in table:
        wavelength = row["wavelength"].value
        numbers = f"{wavelength:.4f}", f"{row['f']:.4g}", f"{row['gamma'].value:.4g}"
        rows.append([row["name"], *numbers, row["source"]])
        rows[-1] += [] if z is None else [f"{wavelength * (1 + z):.3f}"]
    print_rows(rows)
    return 0
