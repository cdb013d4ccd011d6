"""Measure independent draws a CPU second for the moves that sample() could use.

Every move starts from the posterior, with the same walkers. The mixture fits an earlier run.

    python benchmarks/posterior_moves.py [--quick]
"""

import argparse
import time
from typing import NamedTuple

import astropy.units as u
import numpy as np
from emcee import moves

import astro_amlc as am
from astro_amlc.lines.products import product
from astro_amlc.sampling.burn_in import refine_grids
from astro_amlc.sampling.diagnostics import bulk_ess, tail_ess
from astro_amlc.sampling.moves import MixtureMove, first_moves, tuned_moves
from astro_amlc.sampling.sampler import build_target
from astro_amlc.sampling.walkers import EnsembleRun

C = 299792.458
FWHM, PIXEL, SNR = 12.0, 4.0, 20.0
# Each component's velocity, b and log N, in Mg II 2796.
CASES = {
    "weak": [(0, 10, 11.9)],
    "saturated": [(0, 8, 14.5)],
    "blended": [(-11, 9, 12.7), (11, 11, 12.5)],
}


class Outcome(NamedTuple):
    """A move's draws a second for its slowest parameter, and what shows that they are right."""

    rate: float
    rate_error: float
    ess: float
    below: np.ndarray  # each parameter's share of draws under the median that sample() found


def fit(components, rng):
    lines = [am.VoigtLine("Mg II 2796", velocity=v, b=b, logN=n) for v, b, n in components]
    model = product(lines)
    velocity = np.arange(-260, 260, PIXEL / 8)
    wavelength = 2796.352 * (1 + velocity / C)
    kernel = np.exp(-4 * np.log(2) * (np.arange(-80, 81) * PIXEL / 8 / FWHM) ** 2)
    flux = np.asarray(model(wavelength)) * (1 + 3e-4 * velocity)
    flux = np.convolve(flux, kernel / kernel.sum(), "valid")[::8]
    segment = am.Segment.from_arrays(
        wavelength[80:-80:8],
        rng.normal(flux, 1 / SNR),
        np.full(flux.size, 1 / SNR),
        lsf=am.GaussianLSF(FWHM * u.km / u.s),
    )
    return am.fit(model, segment)


def measure(components, n_steps, rng):
    """Give each move's `Outcome`."""
    result = fit(components, rng)
    posterior = result.sample(rng, progress=False, ess=1000, r_hat=1.02)
    target, chain = build_target(result), posterior.run.chain
    refine_grids(target, chain, 0.002)
    tuned = first_moves(target, chain[-1])
    for _ in range(3):
        tuned = tuned_moves(target, chain, posterior.run.heights, tuned, rng)
        EnsembleRun(target, chain[-1], tuned, rng, lambda: None, 50).advance(50)
    mixture, size, transport = tuned[1][0].mixture, tuned[1][0].size, tuned[1][0].transport
    candidates = {
        "stretch": [(moves.StretchMove(), 1.0)],
        "DE": [(moves.DEMove(), 1.0)],
        "snooker": [(moves.DESnookerMove(), 1.0)],
        "DE + snooker": [(moves.DEMove(), 0.8), (moves.DESnookerMove(), 0.2)],
        "independence": [(MixtureMove(mixture, None, transport), 1.0)],
        "Crank-Nicolson": [(MixtureMove(mixture, size, transport), 1.0)],
        "block": [(tuned[2][0], 1.0)],
        "default": tuned,
    }
    outcomes, medians = {}, np.median(chain, axis=(0, 1))
    for name, chosen in candidates.items():
        found, ess, below = [], 0.0, []
        for start in chain[np.linspace(0, len(chain) - 1, 2).astype(int)]:
            began = time.process_time()
            drawn, _ = EnsembleRun(target, start, chosen, rng, lambda: None, n_steps).advance(
                n_steps
            )
            seconds = time.process_time() - began
            sizes = [min(bulk_ess(each), tail_ess(each)) for each in np.moveaxis(drawn, -1, 0)]
            found.append(min(sizes) / seconds)
            ess += min(sizes)
            below.append(np.mean(drawn < medians, axis=(0, 1)))
        error = np.std(found, ddof=1) / np.sqrt(len(found))
        outcomes[name] = Outcome(np.mean(found), error, ess, np.mean(below, axis=0))
    return outcomes


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="one line and short runs")
    quick = parser.parse_args(arguments).quick
    cases = {"weak": CASES["weak"]} if quick else CASES
    columns = {
        case: measure(components, 40 if quick else 250, np.random.default_rng(number))
        for number, (case, components) in enumerate(cases.items())
    }
    print("| move |", " | ".join(columns), "|\n| --- |" + " --- |" * len(columns))
    for name in columns["weak"]:
        cells = ("{:.0f} ± {:.0f}".format(*column[name]) for column in columns.values())
        print(f"| {name} |", " | ".join(cells), "|")
    return columns


if __name__ == "__main__":
    main()
