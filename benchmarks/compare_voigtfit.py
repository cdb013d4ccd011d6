"""Time whole fits of real spectra against VoigtFit 3.22, and check that the answers agree.

    pip install -e ".[bench]"
    ASTRO_AMLC_DATA=<folder that holds cases/> python benchmarks/compare_voigtfit.py [case ...]

Both codes get the same pixels, atomic data, start, ties and lower bound on b, and one thread.
VoigtFit is timed in ``DataSet.fit`` alone, with a Chebyshev continuum of order 2, both run to
convergence (sampling=12, ftol=1e-8) and with its defaults (sampling=3, ftol=0.01). astro_amlc is
timed from the spectrum to the result, with its errors and flags, both averaging over orders 0-4
(its default) and at order 2, with the stated errors; and averaging with the noise learned. The fits
take turns after a warm-up, and times are medians of CPU time.

The exit status is 1 unless the two converged fits of order 2 give the same total columns, to the
tolerance that the case states.
"""

import os

# Libraries read these when they are first imported.
for variable in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
    os.environ[f"{variable}_NUM_THREADS"] = "1"
os.environ["MPLBACKEND"] = "Agg"

# ruff: noqa: E402
import argparse
import platform
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from statistics import median
from time import process_time
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

import astro_amlc as am

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # VoigtFit's own data files make numpy.loadtxt warn.
    import VoigtFit

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from real_cases import TIED_TO, load_case

CASES = ["sdss_mgii", "xshooter_metals", "uves_civ"]
CONVERGED = {"sampling": 12, "ftol": 1e-8}
ORDER = 2


class Run(NamedTuple):
    seconds: float
    totals: dict[str, float]
    chi2: float
    n_pixels: int
    evaluations: int
    converged: bool


def repeat(calls: list[Callable[[], Run]], budget: float = 8.0) -> list[Run]:
    """Let some fits take turns for about ``budget`` seconds, and give each its median time."""
    start, runs = process_time(), [[] for _ in calls]
    while process_time() - start < budget:
        for call, own in zip(calls, runs, strict=True):
            # Three in a row warm the caches for a quick fit; a slow one needs no such help.
            own.append(call())
            own += [call() for _ in range(2 if own[-1].seconds < 0.5 else 0)]
    # The quick fits go last as well as first, since a machine's speed drifts during a slow one.
    for call, own in zip(calls, runs, strict=True):
        own += [call() for _ in range(3 if own[-1].seconds < 1 else 0)]
    return [own[0]._replace(seconds=median(run.seconds for run in own)) for own in runs]


def run_ours(model: Any, spectrum: Any, case: dict, orders: Any, noise: str = "given") -> Run:
    start = process_time()
    segments = [
        am.Segment(
            spectrum,
            window["range"] * u.AA,
            continuum=am.Legendre(orders),
            lsf=am.GaussianLSF(fwhm=window["fwhm_kms"] * u.km / u.s),
            medium=case["medium"],
            noise=noise,
        )
        for window in case["windows"]
    ]
    result = am.fit(model, segments)
    seconds = process_time() - start
    return Run(
        seconds,
        {ion: result.total_logN(ion).value for ion in case["expected_total_logN"]},
        sum(each.chi2 for each in result.segments),
        sum(each.n_pixels for each in result.segments),
        result.fit_info["nfev"],
        result.converged,
    )


def make_dataset(segments: list, case: dict, leader: str | None) -> Any:
    """Set a case up in VoigtFit, with z and b of every ion tied to those of ``leader``."""
    dataset = VoigtFit.DataSet(case["start"][0]["z"])
    dataset.verbose, dataset.cheb_order = False, ORDER
    for segment, window in zip(segments, case["windows"], strict=True):
        pixels = segment.pixels
        dataset.add_data(
            np.array(pixels.wavelength),
            pixels.flux / segment.level,
            float(window["fwhm_kms"]),
            err=pixels.sigma / segment.level,
            mask=pixels.used,
        )
    for row in case["transitions"]:
        # Each piece of data is one window, so a wide span selects exactly that window.
        dataset.add_line(row["name"], velspan=1e4)
        line = dataset.lines[row["name"]]
        line.l0, line.f, line.gam = row["wavelength"], row["f"], row["gamma"]
    seen: Counter[str] = Counter()
    for start in case["start"]:
        ion = start["ion"]
        tied = leader not in (None, ion)
        ties = {f"tie_{name}": f"{name}{seen[ion]}_{leader}" for name in "zb"} if tied else {}
        dataset.add_component(ion, start["z"], start["b"], start["logN"], **ties)
        seen[ion] += 1
    dataset.prepare_dataset(norm=False, mask=False, verbose=False, check_lines=False)
    if "b_min" in case:
        for name, parameter in dataset.pars.items():
            if name.startswith("b"):
                parameter.min = case["b_min"]
    return dataset


def run_voigtfit(segments: list, case: dict, leader: str | None, **settings: Any) -> Run:
    dataset = make_dataset(segments, case, leader)  # A fit rescales the data, so start afresh.
    start = process_time()
    best, chi2 = dataset.fit(verbose=False, **settings)
    seconds = process_time() - start
    totals = {
        ion: np.log10(sum(10 ** best.params[f"logN{k}_{ion}"].value for k in range(len(clouds))))
        for ion, clouds in dataset.components.items()
    }
    return Run(seconds, totals, chi2, best.ndata, best.nfev, best.success)


def compare(data_dir: Path, name: str) -> bool:
    """Print one case's table, and say whether the two codes agree."""
    model, segments, case = load_case(data_dir, name)
    spectrum = am.read_spectrum(data_dir / "cases" / name / case["spectrum"])
    ours = partial(run_ours, model, spectrum, case)
    theirs = partial(run_voigtfit, segments, case, TIED_TO.get(name))

    our_fits = [partial(ours, range(5)), partial(ours, range(5), "auto"), partial(ours, ORDER)]
    our_fits[1]()
    theirs(max_nfev=5)
    averaged, learned, fixed, converged, defaults = repeat(
        [*our_fits, partial(theirs, **CONVERGED), theirs]
    )

    ions = case["expected_total_logN"]
    print(f"\n{name}: {len(case['start'])} components, {averaged.n_pixels} pixels")
    header = f"{'':26}{'seconds':>9}{'ratio':>8}{'calls':>7}{'chi2':>10}"
    print(header + "".join(f"{ion:>8}" for ion in ions))
    for label, run in {
        "astro_amlc, orders 0-4": averaged,
        "the same, noise learned": learned,
        f"astro_amlc, order {ORDER}": fixed,
        "VoigtFit, converged": converged,
        "VoigtFit, defaults": defaults,
    }.items():
        print(
            f"{label:26}{run.seconds:9.4f}{run.seconds / averaged.seconds:8.1f}"
            f"{run.evaluations:7}{run.chi2:10.1f}"
            + "".join(f"{run.totals[ion]:8.3f}" for ion in ions)
            + ("" if run.converged else "  not converged")
        )

    gaps = {ion: abs(fixed.totals[ion] - converged.totals[ion]) for ion in ions}
    agree = (
        all(gaps[ion] <= ions[ion]["tolerance"] for ion in ions)
        and all(run.converged for run in (averaged, learned, fixed, converged))
        and fixed.n_pixels == converged.n_pixels
    )
    verdict = "agree" if agree else "DISAGREE"
    print(f"The fits of order {ORDER} {verdict}: totals within {max(gaps.values()):.4f} dex.")
    return agree


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", default=CASES, help=f"any of {', '.join(CASES)}")
    names = parser.parse_args().cases
    if unknown := set(names) - set(CASES):
        parser.error(f"unknown case {', '.join(sorted(unknown))}; choose from {', '.join(CASES)}")
    if not (folder := os.environ.get("ASTRO_AMLC_DATA")):
        parser.error("set ASTRO_AMLC_DATA to the folder that holds cases/")

    packages = ", ".join(f"{name} {version(name)}" for name in ("VoigtFit", "lmfit", "numpy"))
    print(f"{packages}, Python {platform.python_version()}, {platform.machine()}, one thread")
    print("ratio: time over that of the first row. Under each ion: its total log N.")
    agreements = [compare(Path(folder), name) for name in names]
    return 0 if all(agreements) else 1


if __name__ == "__main__":
    sys.exit(main())
