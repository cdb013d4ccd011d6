"""Build the starting model and segments of a real case from its case.json."""

import json
import operator
from collections import Counter
from functools import reduce

import astropy.units as u

import astro_amlc as am

CASES = ["sdss_mgii", "stis_ism", "uves_civ", "uves_nai_air", "xshooter_dla", "xshooter_metals"]

# What each case's notes say in prose.
SIGMA = {"uves_nai_air": 2.5}
FIXED = {"xshooter_dla": ["b"]}
TIED_TO = {"xshooter_metals": "FeII"}


def load_case(data_dir, name, **segment_keywords):
    """Return ``(model, segments, case)``. Lines are named by ion and number: ``FeII_0``."""
    folder = data_dir / "cases" / name
    case = json.loads((folder / "case.json").read_text())
    return _model(name, case), _segments(name, case, folder, segment_keywords), case


def _model(name, case):
    lines, seen = [], Counter()
    for start in case["start"]:
        ion = start["ion"]
        transitions = [
            am.Transition(row["wavelength"], row["f"], row["gamma"], ion=ion)
            for row in case["transitions"]
            if row["ion"] == ion
        ]
        line = am.VoigtLine(
            transitions, z=start["z"], b=start["b"], logN=start["logN"], name=f"{ion}_{seen[ion]}"
        )
        if "b_min" in case:
            line.b.min = case["b_min"]
        for parameter in FIXED.get(name, []):
            getattr(line, parameter).fixed = True
        if TIED_TO.get(name, ion) != ion:
            leader = f"{TIED_TO[name]}_{seen[ion]}"
            line.z.tied, line.b.tied = am.Tie(leader, "z"), am.Tie(leader, "b")
        seen[ion] += 1
        lines.append(line)
    return reduce(operator.mul, lines)


def _segments(name, case, folder, keywords):
    spectra = {
        order: am.read_spectrum(folder / case["spectrum"], order=order, sigma=SIGMA.get(name))
        for order in {window.get("data") for window in case["windows"]}
    }
    return [
        am.Segment(
            spectra[window.get("data")],
            window["range"] * u.AA,
            exclude=[pair * u.AA for pair in window.get("exclude", [])],
            lsf=am.GaussianLSF(fwhm=window["fwhm_kms"] * u.km / u.s),
            medium=case["medium"],
            **keywords,
        )
        for window in case["windows"]
    ]
