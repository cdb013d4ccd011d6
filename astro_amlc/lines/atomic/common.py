"""The lines that absorbers most often show."""

from functools import cache

from .catalogue import Transition, resolve_species

# Each ion's lines, with the one by which it is known first.
_LABELS = {
    "H I": "1215 1025 972 949",
    "C II": "1334 1036",
    "C III": "977",
    "C IV": "1548 1550",
    "N V": "1238 1242",
    "O I": "1302 1039",
    "O VI": "1031 1037",
    "Na I": "5891 5897 3303.3 3303.9",
    "Mg I": "2852",
    "Mg II": "2796 2803",
    "Al II": "1670",
    "Al III": "1854 1862",
    "Si II": "1526 1260 1304 1193 1190 1808",
    "Si III": "1206",
    "Si IV": "1393 1402",
    "S II": "1259 1253 1250",
    "Ca II": "3934 3969",
    "Cr II": "2056 2062 2066",
    "Mn II": "2576 2594 2606",
    "Fe II": "2600 2382 2344 2586 2374 1608 1144 2260 2249",
    "Ni II": "1741 1709 1751 1370",
    "Zn II": "2026 2062",
}
#: The ions that have `common_lines`, by atomic number.
COMMON_IONS = tuple(_LABELS)


@cache
def common_lines(ion: str | None = None) -> tuple[Transition, ...]:
    """Give the usual lines of one of `COMMON_IONS`, the best known first, or those of them all."""
    if ion is None:
        return tuple(line for each in COMMON_IONS for line in common_lines(each))
    return resolve_species([f"{ion} {label}" for label in _LABELS[ion].split()])
