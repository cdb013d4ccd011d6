"""Time sample() by its defaults on a real blend, and on H2 in many small segments.

    ASTRO_AMLC_DATA=... python benchmarks/posterior_blends.py [--against FOLDER]

FOLDER holds another version of the package. It then samples the blend too, with the stated errors,
and the two posteriors must agree. Wall times mean something only on an idle machine.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import astropy.units as u
import numpy as np

import astro_amlc as am

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from real_cases import load_case

C = 299792.458
H2_COLUMNS = [18.6, 19.0, 17.3, 16.6, 14.8, 14.3]


def metals(**options):
    """Five clouds of four ions in X-shooter's Q1313+1441, with 30 free parameters."""
    model, segments, _ = load_case(
        Path(os.environ["ASTRO_AMLC_DATA"]), "xshooter_metals", **options
    )
    for line in model:
        line.b.bounds, line.logN.bounds = (2, 60), (10, 17)
    return am.fit(model, segments)


def hydrogen(n_segments=56, z=2.4):
    """Six levels of one cloud and two of another, with 12 free parameters, at S/N 20."""
    levels = [f"H2 J{j}" for j in range(6)]
    first = am.cloud(dict(zip(levels, H2_COLUMNS, strict=True)), z, b=4.0, name="a")
    second = am.cloud(dict.fromkeys(levels[1:4:2], 14.6), z + 25 * (1 + z) / C, b=6.0, name="b")
    model, rng = first * second, np.random.default_rng(0)
    rest = np.sort([each.wavelength_aa for line in first for each in line.transitions])
    centers = []
    for wavelength in rest[::-1]:
        if not centers or C * np.log(centers[-1] / wavelength) > 210:
            centers.append(wavelength)
    kernel, segments = np.exp(-4 * np.log(2) * (np.arange(-40, 41) * 0.5 / 6) ** 2), []
    lsf = am.GaussianLSF(6 * u.km / u.s)
    for center in centers[10 : 10 + n_segments]:
        wave = center * (1 + z) * np.exp(np.arange(-120, 120, 0.5) / C)
        flux = np.convolve(np.asarray(model(wave)), kernel / kernel.sum(), "valid")[::5]
        sigma = np.full(flux.size, 0.05)
        segments.append(
            am.Segment.from_arrays(wave[40:-40:5], rng.normal(flux, sigma), sigma, lsf=lsf)
        )
    return am.fit(model, segments)


def measure(label, result, seed=1):
    """Print a row of the table. Give the quantiles, the sample sizes and both rates."""
    result.sample(0, progress=False, max_steps=20)
    wall, cpu = time.perf_counter(), time.process_time()
    posterior = result.sample(seed, progress=False)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    ess = np.array(posterior.table["ess"])
    cells = posterior.n_steps, cpu, wall, ess.min() / cpu, ess.min() / wall
    print(
        f"| {label} | {posterior.converged} |",
        " | ".join(f"{x:.0f}" for x in cells),
        "|",
        flush=True,
    )
    draws = np.array([np.asarray(posterior.draws[name]) for name in posterior.parameter_names])
    return {"draws": draws, "ess": ess, "rates": np.array(cells[3:])}


def disagreement(ours, theirs):
    """Give the differences in probability at five quantiles, in Monte Carlo errors."""
    shares = np.array([0.025, 0.16, 0.5, 0.84, 0.975])[:, None]
    edges = np.quantile(theirs["draws"], shares[:, 0], axis=1)
    found = np.mean(ours["draws"] < edges[..., None], axis=-1)
    return (found - shares) / np.sqrt(shares * (1 - shares) * (1 / ours["ess"] + 1 / theirs["ess"]))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--against", metavar="FOLDER", help="another version, to compare with")
    parser.add_argument("--save", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", am.AmlcWarning)
    if arguments.save:
        # A scale of 1 means the stated errors in every version.
        np.savez(arguments.save, **measure("the same, other version", metals(noise_scale=1.0)))
        return
    print("| case | converged | steps | CPU s | wall s | draws a CPU s | draws a wall s |")
    print("| --- " * 7 + "|")
    measure("H2 in 56 segments", hydrogen())
    if "ASTRO_AMLC_DATA" not in os.environ:
        print("Set ASTRO_AMLC_DATA for the real blend.")
        return
    measure("X-shooter metals, learned noise", metals())
    ours = measure("X-shooter metals, stated errors", metals(noise="given"))
    if arguments.against:
        with tempfile.TemporaryDirectory() as folder:
            command = [
                sys.executable,
                Path(__file__).resolve(),
                "--save",
                Path(folder, "draws.npz"),
            ]
            other = os.environ | {"PYTHONPATH": str(Path(arguments.against).resolve())}
            subprocess.run(command, env=other, check=True)
            theirs = dict(np.load(command[-1]))
        errors, gains = disagreement(ours, theirs), ours["rates"] / theirs["rates"]
        print("Gain: {:.1f} a CPU second, {:.1f} a wall second.".format(*gains))
        print(f"The quantiles differ by {errors.std():.2f} Monte Carlo errors (rms).")
        assert np.abs(errors).max() < 5, "The two posteriors differ."


if __name__ == "__main__":
    main()
