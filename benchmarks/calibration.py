"""Measure the pulls and coverage of fits to simulated spectra, beside two other methods.

    python benchmarks/calibration.py [--keep FOLDER] [--figures docs/images] [--rows]

A pull is (fitted - true) / error. Honest errors hold the truth 68.3% of the time at 1 sigma and
95.4% at 2 sigma. A fit without a finite error counts as a miss. Every fit starts away from the
truth: by up to b/2 in velocity, 30% in b and 0.2 dex. A blend is scored on both its components.
Spectrum i of a setting is the same for every method. It prints the manual's table.

The study takes about an hour. With --keep it can be stopped and resumed, and several processes can
share it. Kept fits are never redone, so take an empty folder when the package has changed.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# ruff: noqa: E402
import argparse
import re
import sys
import tempfile
import time
import warnings
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from filelock import FileLock, Timeout
from simulation import (
    BLENDED,
    DAMPED,
    KNOWN_CONTINUUM,
    NARROW,
    SATURATED,
    WIDE,
    C,
    Scene,
    print_row,
    read_result,
)

import astro_amlc as am

# The 1 and 2 sigma coverages and the mean pull of honest errors, and their scatter in one spectrum.
NOMINAL = np.array([0.6827, 0.9545, 0.0])
SCATTER = np.append(np.sqrt(NOMINAL * (1 - NOMINAL))[:2], 1.0)
DOUBTFUL = {"saturated", "unconstrained", "at_bound", "not_converged"}
# Continua to try where the default falls short.
CHOICES = {"orders 0-8": am.Legendre(range(9)), "Smooth()": am.Smooth()}


class Trial(NamedTuple):
    """A spectrum, with its stated error, its continuum's order and a start for its fit."""

    number: int
    start: np.ndarray
    flux: np.ndarray
    sigma: float
    order: int


class Setting(NamedTuple):
    """A scene at one S/N, on polynomials of order 0-3, an emission wing or a known continuum."""

    scene: Scene
    snr: float
    continuum: str = "polynomial"
    error_factor: float = 1.0
    choice: str = ""

    @property
    def label(self) -> str:
        kind = {"wing": ", emission wing", "known": ", continuum known"}.get(self.continuum, "")
        errors = f", errors × {self.error_factor:g}" if self.error_factor != 1 else ""
        orders = f", {self.choice}" if self.choice else ""
        return f"{self.scene.name}{kind}{errors}{orders}"

    def trials(self, count: int) -> Iterator[Trial]:
        scene = self.scene
        name = f"{self._replace(choice='').label} {self.snr}"
        rng = np.random.default_rng(zlib.crc32(name.encode()))
        for i in range(count):
            order = {"wing": 3, "known": 0}.get(self.continuum, i % 4)
            is_wing = self.continuum == "wing"
            continuum = scene.emission_wing(rng) if is_wing else scene.polynomial(order, rng)
            z, b, logN = scene.truth.T
            moves = rng.uniform(-1, 1, (3, b.size))
            start = np.transpose(
                [
                    z + (1 + z) * 0.5 * b * moves[0] / C,
                    b if scene.fixed_b else b * 1.3 ** moves[1],
                    logN + 0.2 * moves[2],
                ]
            )
            flux = scene.flux(continuum, self.snr, rng)
            yield Trial(i, start, flux, self.error_factor / self.snr, order)

    def fit(self, trial: Trial, noise: str = "given") -> am.FitResult:
        options = {"noise": noise}
        if self.error_factor != 1 and noise == "given":
            options["noise_scale"] = "fit"
        if self.continuum == "known":
            options["continuum"] = KNOWN_CONTINUUM
        elif self.choice:
            options["continuum"] = CHOICES[self.choice]
        segment = self.scene.segment(trial.flux, trial.sigma, **options)
        return am.fit(self.scene.model(trial.start), segment)


# Each method gives what is kept of one trial. "fit" is the values and errors of `read_result`.
def stated_errors(setting: Setting, trial: Trial) -> dict:
    return record(setting.fit(trial))


def default(setting: Setting, trial: Trial) -> dict:
    return record(setting.fit(trial, noise="auto"))


def record(result: am.FitResult) -> dict:
    return {
        "fit": read_result(result),
        "flagged": bool(result.flags & DOUBTFUL),
        "top_order": "top_order" in result.flags,
        "learned": result.segments[0].noise.learned,
    }


def posterior(setting: Setting, trial: Trial) -> dict:
    with warnings.catch_warnings(action="ignore", category=am.AmlcWarning):
        drawn = setting.fit(trial).sample(trial.number, progress=False, ess=400, r_hat=1.03)
    intervals = map(drawn.total_logN("Mg II").interval, NOMINAL[:2])
    return {"held": [low < setting.scene.truth[0, 2] < high for low, high in intervals]}


# The peers are imported late, since VoigtFit is slow to load.
def normalized_first(setting: Setting, trial: Trial) -> dict:
    from calibration_peers import normalize_then_fit

    return {"fit": read_result(normalize_then_fit(setting.scene, *trial[1:]))}


def voigtfit(setting: Setting, trial: Trial) -> dict:
    from calibration_peers import voigtfit_joint

    return {"fit": voigtfit_joint(setting.scene, *trial[1:])}


class Run(NamedTuple):
    """One method on the spectra of one setting."""

    method: Callable[[Setting, Trial], dict]
    setting: Setting
    is_cut: bool = False  # to the spectra that the peers get

    def __str__(self) -> str:
        return f"{self.method.__name__}: {self.setting.label}, S/N {self.setting.snr}"

    def measure(self, count: int) -> dict[str, np.ndarray]:
        found = [self.method(self.setting, trial) for trial in self.setting.trials(count)]
        return {key: np.array([each[key] for each in found]) for key in found[0]}


def grid(method: Callable, scenes: tuple, snrs: tuple, *more: object, **keys: object) -> list[Run]:
    return [Run(method, Setting(scene, snr, *more, **keys)) for scene in scenes for snr in snrs]


COUNTS = {stated_errors: 2000, default: 500, normalized_first: 500, voigtfit: 500, posterior: 200}
THREE, EVERY_SNR = (NARROW, WIDE, DAMPED), (5, 10, 30, 100)
# The sections of the figure.
DEFAULT = {
    "Polynomial continuum": [
        Run(default, Setting(scene, snr)) for scene, snr in zip(THREE, (30, 10, 100), strict=True)
    ],
    "Wrong stated errors": [Run(default, Setting(NARROW, 30, error_factor=f)) for f in (0.5, 2)],
    "Emission wing": grid(default, THREE, (100,), "wing"),
}
GIVEN = {
    "Polynomial continuum": grid(stated_errors, (NARROW, WIDE, BLENDED, DAMPED), EVERY_SNR),
    "Continuum known exactly": grid(stated_errors, (NARROW, BLENDED), (10,), "known"),
    "Saturated line": [
        *grid(stated_errors, (SATURATED,), EVERY_SNR),
        *grid(posterior, (SATURATED,), EVERY_SNR[1:]),
    ],
    'Wrong stated errors, noise_scale="fit"': [
        Run(stated_errors, Setting(scene, 30, error_factor=factor))
        for scene in (NARROW, WIDE)
        for factor in (0.5, 2)
    ],
    "Emission wing": grid(stated_errors, THREE, EVERY_SNR[1:], "wing"),
    "Emission wing, orders 0-8": grid(stated_errors, THREE, (100,), "wing", choice="orders 0-8"),
    "Emission wing, Smooth()": grid(stated_errors, THREE, (10, 100), "wing", choice="Smooth()"),
    "Polynomial continuum, Smooth()": grid(stated_errors, THREE, (10, 100), choice="Smooth()"),
}
OWN = [run for sections in (DEFAULT, GIVEN) for runs in sections.values() for run in runs]
WITH_PEERS = [run.setting for run in OWN if run.method is stated_errors and run.setting.snr == 30]
RUNS = OWN + [Run(peer, setting) for peer in (normalized_first, voigtfit) for setting in WITH_PEERS]
# The rows of the manual's table.
TABLE = {
    "default, polynomial": DEFAULT["Polynomial continuum"],
    "default, wrong errors": DEFAULT["Wrong stated errors"],
    "default, wing": DEFAULT["Emission wing"],
    "polynomial, S/N ≥ 10": [run for run in GIVEN["Polynomial continuum"] if run.setting.snr > 5],
    "polynomial, S/N 5": [run for run in GIVEN["Polynomial continuum"] if run.setting.snr == 5],
    "saturated": [run for run in GIVEN["Saturated line"] if run.method is stated_errors],
    "wing": GIVEN["Emission wing"],
    "wing, `Smooth()`": GIVEN["Emission wing, Smooth()"],
}


class Score(NamedTuple):
    """The two coverages and the mean pull of each parameter, with NaN for what a run lacks."""

    count: int
    logN: np.ndarray
    b: np.ndarray = np.full(3, np.nan)
    z: np.ndarray = np.full(3, np.nan)
    accuracy: float = np.nan  # 68% of log N are this near the truth, whatever a few runaways do
    flagged: float = np.nan
    top_order: float = np.nan
    learned: float = np.nan

    @classmethod
    def of(cls, truth: np.ndarray, kept: dict[str, np.ndarray]) -> "Score":
        if "held" in kept:
            return cls(len(kept["held"]), np.append(kept["held"].mean(axis=0), np.nan))
        values, errors = kept["fit"].swapaxes(0, 1)
        by_redshift = np.argsort(values[..., :1], axis=1)
        values, errors = (np.take_along_axis(a, by_redshift, axis=1) for a in (values, errors))
        offsets = values - truth
        pulls = offsets / np.where((errors > 0) & (errors < np.inf), errors, np.nan)
        z, b, logN = map(summarize, pulls.T)
        shares = {key: each.mean() for key, each in kept.items() if key != "fit"}
        return cls(len(values), logN, b, z, np.nanpercentile(abs(offsets[..., 2]), 68.27), **shares)

    @property
    def error(self) -> np.ndarray:
        """The Monte Carlo errors of the three figures, were the fits' errors honest."""
        return SCATTER / np.sqrt(self.count)


def summarize(pulls: np.ndarray) -> np.ndarray:
    if np.isnan(pulls).all():
        return np.full(3, np.nan)
    return np.array([np.mean(abs(pulls) < 1), np.mean(abs(pulls) < 2), np.nanmean(pulls)])


def gather(counts: dict[Run, int], folder: Path) -> dict[Run, dict[str, np.ndarray]]:
    """Read each run from the folder, after making those that no other process has or is making."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = {
        run: folder / (re.sub(r"[^\w.]+", "-", f"{run} {count}") + ".npz")
        for run, count in counts.items()
    }
    # First pass over what others are making. Then wait for it, or take it over if they stopped.
    for timeout in 0, -1:
        for run, path in paths.items():
            try:
                with FileLock(path.with_suffix(".lock"), timeout):
                    if not path.exists():
                        keep(run, counts[run], path)
            except Timeout:
                continue
    fits = {}
    for run, path in paths.items():
        with np.load(path) as kept:
            fits[run] = dict(kept)
    return fits


def keep(run: Run, count: int, path: Path) -> None:
    began, unfinished = time.process_time(), path.with_suffix(".part.npz")
    np.savez(unfinished, **run.measure(count))
    unfinished.replace(path)
    print(f"{run} took {time.process_time() - began:.1f} CPU s", file=sys.stderr)


def score_all(fits: dict[Run, dict[str, np.ndarray]]) -> dict[Run, Score]:
    scores = {}
    for run, kept in fits.items():
        truth = run.setting.scene.truth
        scores[run] = Score.of(truth, kept)
        if run.method is stated_errors and run.setting in WITH_PEERS:
            count = scores[run].count * COUNTS[voigtfit] // COUNTS[stated_errors]
            first = {key: each[:count] for key, each in kept.items()}
            scores[run._replace(is_cut=True)] = Score.of(truth, first)
    return scores


def print_table(scores: dict[Run, Score]) -> None:
    """Print the range over each group of settings."""

    def span(shares: list[float]) -> str:
        ends = (f"{100 * end(shares):.0f}" for end in (np.nanmin, np.nanmax))
        return "–".join(dict.fromkeys(ends)) + "%"

    print_row("simulations", "log N, 1σ", "log N, 2σ", "b, 1σ", "z, 1σ", "flagged", header=True)
    for name, runs in TABLE.items():
        if found := [scores[run] for run in runs if run in scores]:
            rows = [(*each.logN[:2], each.b[0], each.z[0], each.flagged) for each in found]
            print_row(name, *map(span, zip(*rows, strict=True)))


def print_rows(scores: dict[Run, Score]) -> None:
    def cell(form: str, *values: float) -> str:
        return form.format(*values).replace(", +nan", "") if np.isfinite(values[0]) else ""

    print("\nEach parameter has its 1σ coverage, 2σ coverage and mean pull.\n")
    shares = "flagged", "`top_order`", "noise learned"
    print_row("run", "spectra", "log N", "b", "z", "68% within (dex)", *shares, header=True)
    for run, score in scores.items():
        pulls = (cell("{:.3f}, {:.3f}, {:+.2f}", *each) for each in (score.logN, score.b, score.z))
        shares = (cell("{:.0%}", each) for each in (score.flagged, score.top_order, score.learned))
        print_row(run, score.count, *pulls, cell("{:.4f}", score.accuracy), *shares)


def draw(scores: dict[Run, Score], folder: Path) -> None:
    """Draw log N's scores by setting and S/N, and then by method."""
    from calibration_figure import Point, draw_chart

    def point(run: Run, row: str, series: str) -> list[Point]:
        return [Point(row, series, scores[run].logN, scores[run].error)] if run in scores else []

    def by_snr(runs: list[Run]) -> list[Point]:
        points = []
        for run in runs:
            row = run.setting._replace(continuum="", choice="").label
            row += ", sample()" * (run.method is posterior)
            points += point(run, row, f"S/N {run.setting.snr}")
        return points

    blocks = {
        heading: {title: by_snr(runs) for title, runs in sections.items()}
        for heading, sections in [('The default, noise="auto"', DEFAULT), ('noise="given"', GIVEN)]
    }
    series = [f"S/N {snr}" for snr in EVERY_SNR]
    draw_chart(blocks, series, NOMINAL).savefig(folder / "calibration.png")

    names = {
        stated_errors: "astro_amlc",
        normalized_first: "normalize, then fit",
        voigtfit: "VoigtFit, joint fit",
    }
    points = [
        each
        for setting in WITH_PEERS
        for method, name in names.items()
        for each in point(Run(method, setting, method is stated_errors), setting.label, name)
    ]
    figure = draw_chart({"": {"": points}}, list(names.values()), NOMINAL)
    figure.savefig(folder / "calibration_methods.png")


def main(arguments: list[str] | None = None) -> dict[Run, Score]:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    names = [method.__name__ for method in COUNTS]
    parser.add_argument("--only", nargs="+", choices=names, default=names, help="these methods")
    parser.add_argument("--quick", action="store_true", help="a 250th of the spectra")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="where the fits are kept")
    parser.add_argument("--figures", type=Path, metavar="FOLDER", help="where to save both figures")
    parser.add_argument("--rows", action="store_true", help="print every setting too")
    options = parser.parse_args(arguments)
    counts = {
        run: max(COUNTS[run.method] // (250 if options.quick else 1), 1)
        for run in RUNS
        if run.method.__name__ in options.only
    }
    with tempfile.TemporaryDirectory() as scratch:
        scores = score_all(gather(counts, options.keep or Path(scratch)))
    print_table(scores)
    if options.rows:
        print_rows(scores)
    if options.figures:
        draw(scores, options.figures)
    return scores


if __name__ == "__main__":
    main()
