"""How complete, pure and well calibrated find_systems is, and what it finds in real spectra.

    python benchmarks/blind_search.py [--count N] [--seed N] [--only survey damped ...]

The spectra are simulated here with scipy's Voigt profile, not by the package. The real ones are
read from the folder that ASTRO_AMLC_DATA names.
"""

import argparse
import os
import sys
import time
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from scipy.ndimage import gaussian_filter1d
from simulation import C, quoted_depth
from specutils import Spectrum

import astro_amlc as am

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from real_cases import find_file

KMS = u.km / u.s
DOUBLET = am.VoigtLine(["Mg II 2796", "Mg II 2803"]).transitions
LYMAN_ALPHA = am.VoigtLine("H I 1215").transitions[0]
# A quasar's emission lines: rest wavelength, height over the continuum, and sigma in km/s.
EMISSION = (
    (1034, 0.3, 2500),
    (1216, 2.0, 1500),
    (1240, 0.6, 3000),
    (1400, 0.3, 2500),
    (1549, 1.0, 1800),
    (1909, 0.45, 2500),
    (2799, 0.6, 1700),
    (3728, 0.2, 250),
    (4862, 0.7, 1800),
    (5008, 0.8, 250),
)
MATCH_KMS = 200.0
REAL = (
    "formats/sdss_spec_lite.fits",
    "PH957_f.fits",
    "UM184.dat.gz",
    "formats/1313_UVB_1d.spec",
    "cases/xshooter_metals/1313_VIS_1d.spec",
)


class Instrument:
    """Pixels that are even in velocity, with a finer grid beneath them."""

    def __init__(self, low, high, pixel, fwhm, parts):
        self.parts, self.step, self.fwhm = parts, pixel / parts, fwhm
        self.velocity = np.arange(C * np.log(low), C * np.log(high), self.step)
        self.wavelength = np.exp(self.velocity[::parts] / C)
        self.lsf = am.GaussianLSF(fwhm * KMS)

    def depth(self, line, z, components, reach=600.0):
        """Give the optical depth of one transition, for rows of velocity, b and log N."""
        offset = self.velocity - C * np.log(line.wavelength_aa * (1 + z))
        near, depth = np.abs(offset) < reach, np.zeros(offset.size)
        for velocity, b, logN in components:
            detuning = C * np.expm1((velocity - offset[near]) / C)
            depth[near] += quoted_depth(line, detuning, b, logN)
        return depth

    def observe(self, fine):
        return gaussian_filter1d(fine, self.fwhm / 2.3548 / self.step)[:: self.parts]

    def quasar(self, z, rng):
        """Draw a power law with emission lines and a slow ripple, at the pixels."""
        velocity = self.velocity[:: self.parts]
        shape = 1 + 0.04 * np.sin(velocity / rng.uniform(4000, 12000) + rng.uniform(0, 6.3))
        for rest, height, sigma in EMISSION:
            offset = (velocity - C * np.log(rest * (1 + z))) / (sigma * rng.uniform(0.6, 1.5))
            shape += height * rng.uniform(0.5, 1.5) * (1 + offset**2 / 4) ** -2.5
        return shape * (self.wavelength / self.wavelength.mean()) ** rng.normal(-1.5, 0.4)

    def spectrum(self, clean, sigma, rng):
        flux = clean + sigma * rng.standard_normal(sigma.size)
        return Spectrum(flux * u.Jy, self.wavelength * u.AA, uncertainty=StdDevUncertainty(sigma))


SDSS = Instrument(3800, 9200, 69.03, 150.0, 17)


def draw_complex(rng):
    """Draw the components of a Mg II system, whose rest equivalent width is about 0.05 to 3 Å."""
    count, column = 1 + rng.poisson(2), rng.uniform(11.8, 13.9)
    spread = 15 * count * rng.uniform(0.5, 1.5)
    velocity = rng.normal(0, spread, count).clip(-250, 250)
    components = [velocity - velocity.mean(), rng.uniform(5, 20, count)]
    return np.column_stack([*components, rng.normal(column, 0.3, count)])


def draw_survey_spectrum(rng, sigmas=None):
    """Give a spectrum, and each doublet's redshift, its weaker line's S/N, W(2796) and log N.

    With ``sigmas``, there is one doublet, and the noise is such that its weaker line has that S/N.
    """
    source = rng.uniform(1.0, 2.1)
    continuum = SDSS.quasar(source, rng)
    sky = 1 + 1.5 * gaussian_filter1d(3.0 * (rng.random(continuum.size) < 0.01), 1.0)
    sigma = np.sqrt(continuum + 1) * sky / np.sqrt(2) / np.exp(rng.uniform(np.log(4), np.log(30)))
    depth, doublets = np.zeros(SDSS.velocity.size), []
    for z in rng.uniform(0.38, source, 1 if sigmas else rng.poisson(1.5)):
        while True:
            components = draw_complex(rng)
            strong, weak = (SDSS.depth(line, z, components) for line in DOUBLET)
            signal = np.linalg.norm(continuum * SDSS.observe(-np.expm1(-weak)) / sigma)
            if not sigmas or 0.7 < signal / sigmas < 1.4:
                break
        if sigmas:
            sigma, signal = sigma * signal / sigmas, sigmas
        depth += strong + weak
        width = -np.expm1(-strong).sum() * SDSS.step / C * DOUBLET[0].wavelength_aa
        doublets.append((z, signal, width, np.log10(np.sum(10 ** components[:, 2]))))
    # Strays look just like one line of a doublet.
    for wavelength in np.exp(rng.uniform(np.log(3820), np.log(9180), rng.poisson(6))):
        depth += SDSS.depth(
            DOUBLET[0], wavelength / DOUBLET[0].wavelength_aa - 1, draw_complex(rng)
        )
    clean = continuum * SDSS.observe(np.exp(-depth))
    return SDSS.spectrum(clean, sigma, rng), np.reshape(doublets, (-1, 4))


def apart(first, second):
    return C * np.abs(np.log1p(first) - np.log1p(second))


def study_survey(count, rng, sigmas=None):
    """Search for the default species, and score every row, whatever its ion.

    It tells which doublets from 4 sigma up are "listed", and which listed Mg II rows are "real".
    """
    truths, rows, pulls, seconds = [], [], [], []
    for _ in range(count):
        spectrum, doublets = draw_survey_spectrum(rng, sigmas)
        start = time.process_time()
        table = am.find_systems(spectrum, lsf=SDSS.lsf, min_probability=0.1, progress=False)
        seconds.append(time.process_time() - start)
        is_match = apart(table["z"][:, None], doublets[:, 0]) < MATCH_KMS
        is_match &= (table["ion"] == "Mg II")[:, None]
        rows += zip(
            table["probability"], is_match.any(axis=1), table["ion"] == "Mg II", strict=True
        )
        for (_, signal, width, logN), matches in zip(doublets, is_match.T, strict=True):
            truths.append((signal, np.max(table["probability"][matches], initial=0)))
            for row in table[matches & (signal >= 4)][:1]:
                error = (row["equivalent_width"].value - width) / row["equivalent_width_std"].value
                pulls.append((error, (row["logN"] - logN) / row["logN_std"], row["flags"] == ""))

    signal, found = np.transpose(truths)
    for low, high in [(0, np.inf)] if sigmas else [(3, 4), (4, 5), (5, 8), (4, np.inf)]:
        own = found[(signal >= low) & (signal < high)]
        name = sigmas or f"{low} to {high}"
        if own.size:
            print(f"weaker line {name} sigma: {np.mean(own >= 0.5):.3f} of {own.size} found")
    probability, is_real, is_magnesium = np.transpose(rows)
    for name, chosen in ("Mg II", is_magnesium > 0), ("every ion", True):
        listed = is_real[(probability >= 0.5) & chosen]
        print(f"purity, {name}: {listed.mean():.3f} of {listed.size}")
    for low, high in (0.1, 0.5), (0.5, 0.9), (0.9, 0.99), (0.99, 1.01):
        if (own := (probability >= low) & (probability < high) & (is_magnesium > 0)).any():
            print(
                f"Mg II at {low} to {min(high, 1)}: mean {probability[own].mean():.3f}, "
                f"{is_real[own].mean():.3f} of {own.sum()} real"
            )
    width, column, is_clean = np.abs(np.transpose(pulls))
    for name, own in ("W", width), ("log N", column), ("log N, no flag", column[is_clean > 0]):
        if own.size:
            shares = f"{np.mean(own < 1):.2f} and {np.mean(own < 2):.2f}"
            print(f"{name}: within 1 and 2 sigma, {shares} of {own.size}")
    print(f"CPU s a spectrum: mean {np.mean(seconds[1:]):.3f}, median {np.median(seconds):.3f}")
    real = is_real[(probability >= 0.5) & (is_magnesium > 0)] > 0
    return {"listed": found[signal >= 4] >= 0.5, "real": real}


def study_echelle(count, rng):
    """Measure resolved Mg II systems of several components, with strays near them."""
    instrument, found = Instrument(5480, 5720, 2.5, 6.6, 2), []
    for _ in range(count):
        components = draw_complex(rng)
        components[:, 1:] -= [2, 0.4]
        strong, weak = (instrument.depth(line, 1.0, components) for line in DOUBLET)
        depth = strong + weak
        for z in rng.uniform(0.99, 1.015, rng.poisson(2)):
            depth += instrument.depth(DOUBLET[0], z, [(0, rng.uniform(4, 20), rng.uniform(12, 13))])
        continuum = instrument.quasar(rng.uniform(1.0, 3.0), rng)
        clean, sigma = (
            continuum * instrument.observe(np.exp(-depth)),
            continuum / rng.uniform(15, 60),
        )
        spectrum = instrument.spectrum(clean, sigma, rng)
        table = am.find_systems(spectrum, "Mg II", lsf=instrument.lsf, progress=False)
        for row in table[apart(table["z"], 1.0) < 2 * MATCH_KMS]:
            offset = components[:, 0] - C * np.log((1 + row["z"]) / 2)
            own = components[(offset > row["v_min"].value) & (offset < row["v_max"].value)]
            if own.size:
                error = row["logN"] - np.log10(np.sum(10 ** own[:, 2]))
                found.append((error, row["logN_std"], row["flags"] == ""))
    error, std, is_clean = np.transpose(found)
    for name, own in ("no flag", is_clean > 0), ("flagged", is_clean == 0):
        shares = (f"{np.mean(abs(error[own]) < n * std[own]):.2f}" for n in (1, 2))
        print(
            f"{name}: log N of {own.sum()} rows is within 1 and 2 sigma in {' and '.join(shares)}, "
            f"and off by at most {np.abs(error[own]).max(initial=0):.2f}"
        )


def draw_forest(instrument, source, rng):
    """Draw Lyα lines of log N 12.5 to 18, with dn/dN as N^-1.6, which absorb 20% at z = 2.5."""
    low, high = instrument.wavelength[0] / LYMAN_ALPHA.wavelength_aa - 1, source
    count = rng.poisson(430 * (high - low))
    columns = np.minimum(12.5 - np.log10(rng.random(count)) / 0.6, 18)
    widths = np.exp(rng.normal(np.log(28), 0.35, count))
    return sum(
        instrument.depth(LYMAN_ALPHA, z, [(0, b, logN)], 1000.0)
        for z, b, logN in zip(rng.uniform(low, high, count), widths, columns, strict=True)
    )


def study_damped(count, rng):
    """Put a damped line, with no metals, into every other forest."""
    for name, pixel, fwhm, parts in ("SDSS", 69.03, 150.0, 7), ("X-shooter", 15.0, 45.0, 2):
        instrument, errors, missed, false = Instrument(3850, 4900, pixel, fwhm, parts), [], 0, 0
        for k in range(count):
            z, logN = rng.uniform(2.35, 2.7), rng.uniform(20.3, 21.6)
            depth = draw_forest(instrument, 2.8, rng)
            if k % 2:
                depth += instrument.depth(LYMAN_ALPHA, z, [(0, 20, logN)], np.inf)
            continuum = instrument.quasar(2.8, rng)
            sigma = np.full(continuum.size, np.median(continuum) / rng.uniform(5, 30))
            clean = continuum * instrument.observe(np.exp(-depth))
            spectrum = instrument.spectrum(clean, sigma, rng)
            table = am.find_systems(spectrum, "H I", lsf=instrument.lsf, progress=False)
            is_match = (apart(table["z"], z) < 500) & bool(k % 2)
            false += np.count_nonzero(~is_match)
            missed += k % 2 and not is_match.any()
            errors += [(row["logN"] - logN, row["logN_std"]) for row in table[is_match]]
        error, std = np.transpose(errors)
        print(
            f"{name}: {missed} of {count // 2} missed, {false} false in {count} spectra; log N is "
            f"off by {error.mean():+.3f} ± {error.std():.3f}, and within 1 and 2 sigma in "
            f"{np.mean(abs(error) < std):.2f} and {np.mean(abs(error) < 2 * std):.2f}"
        )


def data_folder():
    if "ASTRO_AMLC_DATA" not in os.environ:
        raise SystemExit("This study needs real spectra: set ASTRO_AMLC_DATA.")
    return Path(os.environ["ASTRO_AMLC_DATA"])


def study_decoys(count, rng):
    """Search real spectra for Mg II and C IV with wrongly spaced lines: every row is false."""
    spectra = [am.read_spectrum(find_file(data_folder(), name), medium="vacuum") for name in REAL]
    for stretch in 1.0, 0.8, 1.4:
        species = []
        for ion in ["Mg II 2796", "Mg II 2803"], ["C IV 1548", "C IV 1550"]:
            first, second = am.VoigtLine(ion).transitions
            moved = first.wavelength_aa + stretch * (second.wavelength_aa - first.wavelength_aa)
            species += [first, am.Transition(moved, second.f, second.gamma, second.mass, first.ion)]
        tables = [am.find_systems(each, species, progress=False) for each in spectra]
        found = np.concatenate([each["probability"] for each in tables])
        counts = np.histogram(found, [0.5, 0.9, 0.99, 1.01])[0]
        print(f"spacing times {stretch}: {counts} rows from 0.5, from 0.9 and from 0.99")


def study_q1009(count, rng):
    """Compare with the systems that Zavarygin et al. (2018, MNRAS 477, 5536) list."""
    folder = data_folder() / "q1009"
    text = (folder / "abs_systems" / "species_per_system.dat").read_text()
    listed = [line.split(None, 1) for line in text.splitlines() if line.strip()]
    for name in "C1x1", "C1x2", "C5x1", "C5x2":
        spectrum = am.read_spectrum(folder / "data" / f"q1011p2941_{name}.dat.gz")
        lsf = am.GaussianLSF((6.2 if name[1] == "1" else 8.3) * KMS)
        start = time.process_time()
        table = am.find_systems(spectrum, lsf=lsf, progress=False)
        print(f"{name}: {len(table)} rows in {time.process_time() - start:.1f} CPU s")
        carbon = table[(table["ion"] == "C IV") & (table["z"] > 1.9)]
        known = np.array([float(z) for z, ions in listed if "C IV" in ions and float(z) > 1.9])
        is_match = apart(carbon["z"][:, None], known) < 50
        unlisted = carbon[~is_match.any(axis=1) & (carbon["probability"] > 0.9)]
        print(f"  C IV at z > 1.9: {is_match.any(axis=0).sum()} of {known.size} found")
        print(f"  others with a probability over 0.9: {unlisted['z'].round(4).tolist()}")
        every = np.array([float(z) for z, _ in listed])
        for row in table[apart(table["z"][:, None], every).min(axis=1) > MATCH_KMS]:
            print(f"  at no listed system: {row['ion']} {row['z']:.4f} ({row['probability']:.2f})")


STUDIES = {
    "survey": (study_survey, 250),
    "threshold": (lambda count, rng: study_survey(count, rng, sigmas=4), 120),
    "damped": (study_damped, 40),
    "q1009": (study_q1009, 0),
    "decoys": (study_decoys, 0),
    "echelle": (study_echelle, 50),
}


def main(words=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, help="the number of spectra in each study")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES))
    arguments = parser.parse_args(words)
    outcomes = {}
    for name in arguments.only:
        study, count = STUDIES[name]
        print(f"\n{name}")
        rng = np.random.default_rng([arguments.seed, list(STUDIES).index(name)])
        outcomes[name] = study(arguments.count or count, rng)
    return outcomes


if __name__ == "__main__":
    main()
