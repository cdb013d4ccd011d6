"""Redo the fits of Q1009+2956 by Zavarygin et al. (2018) from the authors' VPFIT files.

Run with ASTRO_AMLC_DATA set: python benchmarks/published_vpfit.py [MODEL:VARIANT ...]
All the rows take about ten CPU minutes.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import astropy.units as u
import numpy as np

import astro_amlc as am
from astro_amlc.lines.leaves import leaves

FILES = {
    "metals": "metals/metals_therm.26",
    "1a": "model_1a/model_1a.26",
    "6a": "model_6a/model_6a.26",
}
SYSTEM = {"z": 2.50366, "velocity_range": (-35, 35) * u.km / u.s}
ROWS = [f"{name}:{each}" for name in FILES for each in ("authors", "given", "default")] + [
    "6a:held"
]


def fit(data: Path, name: str, variant: str) -> am.FitResult:
    """Fit one model: at the authors' values, with noise "given" or by default, or 6a's D/H held."""
    path = data / "q1009" / "vpfit" / FILES[name]
    if variant == "default":
        return am.fit(*am.read_vpfit_job(path))
    if variant == "authors":
        # VPFIT counts the pixels of overlapping regions twice.
        model, segments = am.read_vpfit_job(path, noise="given", exclude=[])
        for line in leaves(model):
            for parameter in line.param_names:
                getattr(line, parameter).fixed = not getattr(line, parameter).tied
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*would count twice", am.AmlcWarning)
            return am.fit(model, segments)
    model, segments = am.read_vpfit_job(path, noise="given")
    if variant == "held":
        model["DI_1"].logN.tied = am.Tie("HI_1", "logN", offset=-4.66)
    return am.fit(model, segments)


def lyman_limit(data: Path, level: float) -> am.Measurement:
    """Fit log N(H I) to one co-add's Lyman limit alone, with z and b from model 1a."""
    wavelength, flux, error = np.loadtxt(data / "q1009/data/q1011p2941_C5x1.dat.gz").T[:3]
    kept = (wavelength > 3197.1) & (wavelength < 3201.25)
    segment = am.Segment.from_arrays(
        wavelength[kept],
        flux[kept],
        error[kept],
        lsf=am.GaussianLSF(3.4 * 2.3548 * u.km / u.s),
        continuum=am.KnownContinuum(level),
        noise="given",
    )
    line = am.VoigtLine("H I", z=2.503638, b=19.75, logN=17.0, fixed={"z": True, "b": True})
    return am.fit(line, segment).total_logN("H I")


def describe(name: str, result: am.FitResult) -> str:
    """Give the numbers that the paper quotes."""
    ions = ["C IV", "Si IV", "C III"] if name == "metals" else ["H I"]
    found = {ion: result.total_logN(ion, **SYSTEM) for ion in ions}
    if name != "metals":
        found["D/H"] = result.log_ratio("D I", "H I", **SYSTEM)
    numbers = ", ".join(f"{key} {each.value:.3f} ± {each.std:.4f}" for key, each in found.items())
    chi2 = sum(each.chi2 for each in result.segments)
    return f"{numbers}; log L {result.log_likelihood:.2f}, χ² {chi2:.1f}; {sorted(result.flags)}"


if __name__ == "__main__":
    for row in sys.argv[1:] or ROWS:
        began = time.process_time()
        result = fit(Path(os.environ["ASTRO_AMLC_DATA"]), *row.split(":"))
        print(row, describe(row.split(":")[0], result), f"{time.process_time() - began:.0f} s")
