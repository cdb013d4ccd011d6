"""The table of a search over a survey, from the rows that hold each spectrum's systems."""

import json
import math
from collections.abc import Sequence

import numpy as np
from astropy.table import QTable

from .rows import SurveyRows, make_table

_BLANKS = {str: "", int: 0, float: math.nan}


def make_systems_table(batches: Sequence[SurveyRows]) -> QTable:
    """Give a row for each system and for each spectrum that failed, in the order of the input."""
    from ..search.systems.table import Row, systems_table

    spectra, kinds = make_table(batches), Row.__annotations__
    stored = {
        index: text
        for rows in batches
        for index, text in zip(rows.index.tolist(), rows.texts["systems"], strict=True)
    }
    # A spectrum that failed has no text, and gets one blank row.
    found = [json.loads(stored[index] or "[{}]") for index in spectra["index"].tolist()]
    table = systems_table(
        [
            Row(*(each.get(name, _BLANKS[kind]) for name, kind in kinds.items()))
            for systems in found
            for each in systems
        ]
    )
    owners = np.repeat(np.arange(len(found)), [len(each) for each in found])
    for name, place in (
        ("path", 0),
        ("index", 0),
        ("error", None),
        ("warnings", None),
        ("guesses", None),
    ):
        if name in spectra.colnames:
            table.add_column(spectra[name][owners], name=name, index=place)
    table.meta["n_spectra"] = len(spectra)
    return table
