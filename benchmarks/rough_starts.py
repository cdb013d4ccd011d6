"""How often a fit from a rough start ends worse than one from the truth, and what it costs.

    python benchmarks/rough_starts.py [--first SEED] [--count N] [--noise given] [--thorough]

Each seed draws one to three Mg II components 30-70 km/s apart, with b of 4-25 km/s and log N of
12.3-14.2, seen in 2796 alone or in the doublet, at a FWHM of 7 or 20 km/s and S/N of 10, 20 or 50.
Each start is off by up to 100 km/s, a factor of 3 in b and 1.5 dex, all drawn independently. The
spectra come from ``scipy.special.wofz``, not from the package.
"""

import argparse
import time
import warnings
from functools import reduce
from operator import mul
from typing import NamedTuple

import astropy.units as u
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import wofz
from simulation import CROSS_SECTION, C

import astro_amlc as am

DOUBLET = am.VoigtLine(["Mg II 2796", "Mg II 2803"]).transitions
OVERSAMPLING = 8
#: A fit is worse if its log likelihood is lower by more than this.
WORSE = 1.0


class Case(NamedTuple):
    """A spectrum, with rows of (velocity, b, log N) for its truth and for a rough start."""

    transitions: tuple
    segment: am.Segment
    truth: np.ndarray
    start: np.ndarray

    def model(self, rows):
        lines = (
            am.VoigtLine(self.transitions, z=2 * np.exp(v / C) - 1, b=b, logN=logN)
            for v, b, logN in rows
        )
        return reduce(mul, lines)


def observe(rng, transitions, components, fwhm, snr, **options):
    """Give a segment that has these components at z = 1, on a curved continuum."""
    step = fwhm / 2.5 / OVERSAMPLING
    velocity = np.arange(-500, 500 + 770 * (len(transitions) - 1), step)
    wavelength, tau = 2 * transitions[0].wavelength_aa * np.exp(velocity / C), 0 * velocity
    for v, b, logN in components:
        for each in transitions:
            rest = each.wavelength_aa
            offset = (wavelength / (2 * rest * np.exp(v / C)) - 1) * C / b
            profile = wofz(offset + 1e-13j * each.gamma_hz * rest / (4 * np.pi * b)).real
            tau += CROSS_SECTION * each.f * 10**logN * profile * rest / (np.sqrt(np.pi) * 1e13 * b)
    seen = gaussian_filter1d(np.exp(-tau), fwhm / 2.3548 / step, mode="nearest")[::OVERSAMPLING]
    x = np.linspace(-1, 1, seen.size)
    flux = seen * (1 + rng.normal(0, 0.1) * x + rng.normal(0, 0.05) * x**2)
    return am.Segment.from_arrays(
        wavelength[::OVERSAMPLING],
        flux + rng.normal(0, 1 / snr, x.size),
        np.full(x.size, 1 / snr),
        lsf=am.GaussianLSF(fwhm * u.km / u.s),
        **options,
    )


def draw(seed, **options):
    rng = np.random.default_rng(seed)
    n, transitions = 1 + seed % 3, DOUBLET[: 1 + seed % 2]
    velocity = np.cumsum(rng.uniform(30, 70, n))
    b = np.exp(rng.uniform(np.log(4), np.log(25), n))
    truth = np.column_stack([velocity - velocity.mean(), b, rng.uniform(12.3, 14.2, n)])
    fwhm, snr = rng.choice([7.0, 20.0]), rng.choice([10, 20, 50])
    segment = observe(rng, transitions, truth, fwhm, snr, **options)
    start = truth + rng.uniform(-1, 1, (n, 3)) * [100, 0, 1.5]
    start[:, 1] *= 3 ** rng.uniform(-1, 1, n)
    return Case(transitions, segment, truth, start)


def timed_fit(case, rows, **options):
    model, began = case.model(rows), time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", am.AmlcWarning)
        result = am.fit(model, case.segment, **options)
    return result, time.process_time() - began


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--first", type=int, default=10_000, help="the first seed")
    parser.add_argument("--count", type=int, default=180)
    parser.add_argument("--noise", help="the segments' noise=")
    parser.add_argument("--thorough", action="store_true", help="for the rough starts")
    given = parser.parse_args(arguments)
    noise = {"noise": given.noise} if given.noise else {}
    search = {"thorough": True, "progress": False} if given.thorough else {}

    warm_up = draw(2, **noise)
    timed_fit(warm_up, warm_up.start)
    rows = []
    for seed in range(given.first, given.first + given.count):
        case = draw(seed, **noise)
        good, good_time = timed_fit(case, case.truth)
        rough, rough_time = timed_fit(case, case.start, **search)
        is_worse = rough.log_likelihood < good.log_likelihood - WORSE
        is_silent = is_worse and rough.flags <= {"saturated"}
        rows.append((len(case.truth), is_worse, is_silent, good_time, rough_time))
    table = np.array(rows)
    print("| components | fits | worse | of those, unflagged | ms from the truth | ms if rough |")
    print("| --- | --- | --- | --- | --- | --- |")
    for label, part in [*((n, table[table[:, 0] == n]) for n in (1, 2, 3)), ("all", table)]:
        worse, silent = part[:, 1:3].sum(axis=0)
        times = (f"{1e3 * np.median(t):.1f} (mean {1e3 * t.mean():.1f})" for t in part[:, 3:].T)
        print(f"| {label} | {len(part)} | {worse:.0f} | {silent:.0f} | {' | '.join(times)} |")


if __name__ == "__main__":
    main()
