"""The blind search, on sight lines whose absorbers are known."""

import astropy.units as u
import numpy as np
import pytest
from scipy.optimize import least_squares
from sight_lines import LSF, C, arrays, as_spectrum, forest, optical_depth, simulate, stray

import astro_amlc as am
from astro_amlc.core.kernels.apparent_lines import fit_apparent_lines
from astro_amlc.observation.axis import vacuum_to_air

MAGNESIUM = ("Mg II", 1.0, 15, 12.9)
SCENE = [MAGNESIUM, stray(5450), stray(5530, 13.2), stray(5710, 12.6)]


def find(data, *species, **options):
    return am.find_systems(data, *species, **{"lsf": LSF, "progress": False} | options)


def named(table):
    return [(row["ion"], round(float(row["z"]), 3)) for row in table]


def flags(row):
    return set(row["flags"].split(","))


@pytest.fixture(scope="module")
def spectrum():
    return simulate(SCENE)


@pytest.fixture(scope="module")
def systems(spectrum):
    return find(spectrum)


def test_the_kernel_finds_the_mode_and_curvature_that_scipy_finds():
    x, start = np.arange(60.0), np.array([0, 0, 25, 1.2, -0.5, 34, 1.0, -1.0])
    spreads = np.array([0.02, 0.02, 4, 0.5, 1, 4, 0.5, 1])

    def model(p):
        depth = sum(
            np.exp(t - 0.5 * ((x - c) / np.exp(w)) ** 2) for c, w, t in p[2:].reshape(-1, 3)
        )
        return 0.9 * (1 + p[0] + p[1] * (x / 30 - 1)) * np.exp(-depth)

    flux = model(start + spreads / 3) + np.random.default_rng(0).normal(0, 0.01, 60)
    best = least_squares(
        lambda p: np.append((model(p) - flux) / 0.01, (p - start) / spreads), start
    )
    data, values, factor = (
        np.array([flux, 1e4 + 0 * x, 0.9 + 0 * x]),
        start.copy(),
        np.zeros((8, 8)),
    )
    chi2 = fit_apparent_lines(data, values, np.diag(spreads**-2), np.array([-5.0, 5]), factor)
    assert chi2 == pytest.approx(2 * best.cost, abs=0.01)
    errors = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    assert np.all(np.abs(values - best.x) < 0.1 * errors)
    assert np.sqrt(np.diag(np.linalg.inv(factor @ factor.T))) == pytest.approx(errors, rel=0.01)


def test_a_doublet_is_found_among_strays_and_measured(systems):
    (row,) = systems
    assert (row["ion"], row["transition"], row["flags"]) == ("Mg II", "Mg II 2796", "")
    assert row["probability"] > 0.99
    assert abs(row["z"] - 1) < 3 * row["z_std"] < 3e-5
    assert abs(row["logN"] - 12.9) < 3 * row["logN_std"] < 0.1
    wavelength = np.arange(2790, 2800, 0.002)
    width = -0.002 * np.expm1(-optical_depth(wavelength, "Mg II 2796", 0, 15, 12.9)).sum() * u.AA
    assert abs(row["equivalent_width"] - width) < 3 * row["equivalent_width_std"] < 0.1 * width
    assert -80 < row["v_min"].value < -20 and 20 < row["v_max"].value < 80


@pytest.mark.parametrize("absorbers", [[], SCENE[1:]], ids=["blank", "strays"])
def test_single_lines_are_no_system_and_the_table_keeps_its_columns(absorbers, systems):
    table = find(simulate(absorbers))
    assert len(table) == 0 and table.colnames == systems.colnames
    assert table["equivalent_width"].unit == u.AA


def test_a_pair_whose_depths_no_absorber_gives_is_no_system():
    assert len(find(simulate([stray(5592.71, 12.5), stray(5607.06, 13.1)]))) == 0


def test_a_line_whose_partner_lies_in_noise_is_no_system():
    wavelength, flux, sigma = arrays([("C IV 1548", 2.0, 15, 13.4)], low=4550, high=4750)
    sigma[np.abs(wavelength - 3 * 1550.78) < 3] *= 50
    (row,) = find(as_spectrum(wavelength, flux, sigma), min_probability=0.1)
    assert row["probability"] < 0.5 and "single_line" in flags(row)


def test_one_line_stands_for_its_ion(spectrum, systems):
    assert find(spectrum, "Mg II 2796").pformat() == systems.pformat()


def test_a_species_that_was_not_asked_for_keeps_its_lines():
    # Si II 1304 lies 507 km/s from O I 1302, and C IV's lines are 498 km/s apart.
    low_ions = [("O I", 2.3, 15, 14.3), ("Si II", 2.3, 15, 13.75), ("C II", 2.3, 15, 14.3)]
    pair = [("O I 1302", 2.3, 15, 14.3), ("Si II 1304", 2.3, 15, 13.75)]
    whole, alone = (simulate(each, low=4100, high=5100, snr=10) for each in (low_ions, pair))
    assert named(find(alone, "C IV")) == [("C IV", 1.776)]
    assert len(find(whole, "C IV", min_probability=0.05)) == 0
    assert named(find(whole, ["O I", "Si II"]))[0][1] == 2.3


def test_another_ion_at_the_same_redshift_counts_in_favour():
    weak, iron = ("Mg II 2796", 1.0, 15, 12.9), ("Fe II", 1.0, 15, 13.1)
    options = {"exclude": (5603, 5611) * u.AA, "min_probability": 0.05}
    assert len(find(simulate([weak], low=5150), "Mg II", **options)) == 0
    (row,) = find(simulate([weak, iron], low=5150), "Mg II", **options)
    assert row["probability"] > 0.9 and row["other_ions"] == "Fe II"
    assert "single_line" in flags(row)


def test_the_forest_makes_a_pair_less_probable_and_hides_no_damped_line():
    pair = [("C IV", 1.6, 30, 13.7)]
    (alone,) = find(simulate(pair, low=3950, high=4100), "C IV")
    absorbers = [*forest(3950, 4500), *pair, ("H I 1215", 2.5, 20, 20.8)]
    spectrum = simulate(absorbers, low=3950, high=4500, snr=20)
    table = find(spectrum, min_probability=0.02)
    assert table["probability"][table["ion"] != "H I"].max() < 0.99 < alone["probability"]
    (row,) = table[(table["ion"] == "H I") & (table["probability"] > 0.5)]
    assert row["probability"] > 0.99 and row["flags"] == "from_scan"
    assert abs(row["z"] - 2.5) < 2 * row["z_std"] and abs(row["logN"] - 20.8) < 0.1


def test_a_black_trough_without_wings_is_not_damped():
    blend = [("H I 1215", 2.5 + 3.5 * v / C, 30, 16) for v in range(-450, 451, 100)]
    assert len(find(simulate(blend, low=4100, high=4400), "H I")) == 0


def test_a_saturated_system_gives_a_lower_limit_that_holds():
    components = [("Mg II", 1 + 2 * v / C, 8, 14.6) for v in (-30, 0, 30)]
    (row,) = find(simulate(components))
    assert {"saturated", "unresolved", "lower_limit"} <= flags(row)
    assert 13.7 < row["logN"] < 14.6 + np.log10(3)


def test_a_column_that_runs_away_gives_way_to_a_limit_or_to_nan():
    spectrum = am.read_spectrum(am.example_file("UM184_nF.fits"), medium="vacuum")
    options = {"z_range": (2.745, 2.755), "lsf": am.GaussianLSF(50 * u.km / u.s)}
    # The fits of these two have errors of 0.8 and 9 dex.
    silicon, carbon = find(spectrum, ["Si IV", "C IV"], **options)
    assert "lower_limit" in flags(silicon) and silicon["logN_std"] < 0.5
    assert np.isnan(carbon["logN"]) and "unconstrained" in flags(carbon)


def test_a_column_in_damping_wings_gives_way_to_the_apparent_one(data_dir):
    spectrum = am.read_spectrum(data_dir / "cases/xshooter_dla/1313_UVB_1d.spec", medium="vacuum")
    (row,) = find(spectrum, "Si IV", lsf=am.GaussianLSF(37 * u.km / u.s))
    # The fit gives 16.5. This is Si IV 1402 summed under a straight continuum.
    velocity = C * (spectrum.wavelength.value / (1402.77 * (1 + row["z"])) - 1)
    inside, beside = np.abs(velocity) < 180, np.abs(np.abs(velocity) - 280) < 80
    flux = spectrum.flux.value
    continuum = np.polyval(np.polyfit(velocity[beside], flux[beside], 1), velocity[inside])
    depth = np.trapezoid(np.log(continuum / flux[inside]), velocity[inside])
    assert "lower_limit" in flags(row)
    assert row["logN"] == pytest.approx(np.log10(3.768e14 * depth / (0.254 * 1402.77)), abs=0.05)


def test_a_line_on_one_member_does_not_enter_the_column():
    (row,) = find(simulate([MAGNESIUM, stray(5607.06 * (1 + 50 / C), 13.2)]))
    assert abs(row["logN"] - 12.9) < 3 * row["logN_std"] < 0.15


def spoilt(wavelength, flux, sigma):
    flux, sigma = flux.copy(), sigma.copy()
    flux[100:200], sigma[300:350], flux[400:420] = 0, 0, np.nan
    flux[[700, 870, 1500]] += 30
    return as_spectrum(wavelength, flux, sigma)


def correlated(wavelength, flux, sigma):
    clean = arrays(SCENE, snr=1e9)[1]
    return as_spectrum(wavelength, clean + np.convolve(flux - clean, [0.6] * 3, "same"), sigma)


AS_THEY_COME = {
    "errors too small": lambda w, f, s: as_spectrum(w, f, s / 4),
    "errors too large": lambda w, f, s: as_spectrum(w, f, s * 10),
    "no errors": lambda w, f, s: as_spectrum(w, f, None),
    "correlated": correlated,
    "tiny unit": lambda w, f, s: as_spectrum(w, 1e-17 * f, 1e-17 * s),
    "falling": lambda w, f, s: as_spectrum(w[::-1], f[::-1], s[::-1]),
    "air": lambda w, f, s: as_spectrum(vacuum_to_air(w), f, s, meta={"medium": "air"}),
    "gaps and spikes": spoilt,
    "orders": lambda w, f, s: [
        as_spectrum(w[:950], 3 * f[:950], 3 * s[:950]),
        as_spectrum(*(each[800:] for each in arrays(SCENE, seed=1))),
    ],
}


@pytest.mark.parametrize("name", AS_THEY_COME)
def test_spectra_as_they_come(name):
    (row,) = find(AS_THEY_COME[name](*arrays(SCENE)))
    assert row["ion"] == "Mg II" and row["probability"] > 0.9
    assert abs(row["z"] - 1) < 2e-5 and abs(row["logN"] - 12.9) < 0.08


@pytest.mark.parametrize("flux", [0.0, 1.0, -1.0])
def test_a_constant_spectrum_has_no_system(flux):
    wavelength = np.linspace(5000, 5100, 400)
    assert len(find(as_spectrum(wavelength, np.full(400, flux), np.full(400, 0.1)), lsf=None)) == 0


def test_the_lsf_is_the_files_own_or_else_is_flagged(systems):
    stated = as_spectrum(*arrays(SCENE), meta={"lsf_fwhm": LSF.fwhm})
    assert find(stated, lsf=None).pformat() == systems.pformat()
    assert find(simulate(SCENE), lsf=None)["flags"].tolist() == ["no_lsf"]


def test_what_is_listed_can_be_chosen(spectrum):
    assert len(find(spectrum, z_range=(0.9, 1.1))) == 1
    assert len(find(spectrum, z_range=(1.1, 2))) == len(find(spectrum, "C IV")) == 0


def test_a_callback_can_stop_the_search(spectrum):
    def stop(count, _):
        if count == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        find(spectrum, callback=stop)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"species": "Xx II"}, "Unknown species"),
        ({"species": am.Transition(2000, 0.1, 1e8)}, "give each Transition an ion"),
        ({"z_range": 1.0}, "Give two redshifts"),
        ({"z_range": (2, 1)}, "the lower one first"),
        ({"min_probability": 90}, "from 0 to 1"),
        ({"exclude": (5000, 6000) * u.AA}, "at least 30 usable pixels"),
        ({"lsf": 30}, "lsf cannot be"),
    ],
)
def test_mistakes(spectrum, options, message):
    with pytest.raises(am.AmlcError, match=message):
        find(spectrum, **options)


def test_a_row_leads_to_a_full_fit_even_from_a_file(spectrum, systems, tmp_path):
    am.write_table(systems, tmp_path / "systems.ecsv")
    row = type(systems).read(tmp_path / "systems.ecsv")[0]
    total = am.fit_system(row, spectrum, lsf=LSF, progress=False).total_logN("Mg II")
    assert abs(total.value - 12.9) < 3 * total.std < 0.1
    with pytest.raises(am.AmlcError, match="one row"):
        am.fit_system(systems, spectrum)
    am.write_table(systems, tmp_path / "systems.csv")
    with pytest.raises(am.AmlcError, match=r"no v_min, v_max.*\.ecsv"):
        am.fit_system(type(systems).read(tmp_path / "systems.csv")[0], spectrum)
    for failed in "", np.ma.masked:
        with pytest.raises(am.AmlcError, match="its spectrum failed"):
            am.fit_system(dict(row) | {"ion": failed}, spectrum)


@pytest.mark.parametrize("exclude", [None, (1229, 1231) * u.AA])
def test_the_full_fit_of_the_galaxys_damped_line_leaves_out_the_airglow(exclude):
    wavelength, flux, sigma = arrays([("H I 1215", 0, 20, 20.5)], low=1180, high=1250, snr=15)
    flux += 300 * np.exp(-0.5 * ((wavelength - 1215.67) / 0.25) ** 2)
    spectrum = as_spectrum(wavelength, flux, sigma)
    (row,) = find(spectrum, "H I")
    result = am.fit_system(row, spectrum, lsf=LSF, exclude=exclude, progress=False)
    total, pixels = result.total_logN("H I"), result.segments[0].segment.pixels
    assert abs(total.value - 20.5) < 3 * total.std < 0.1
    assert pixels.used[np.searchsorted(pixels.wavelength, 1230)] == (exclude is None)


def test_the_figure_marks_each_line(spectrum, systems):
    (ax,) = am.plotting.plot_systems(systems, spectrum, (5550, 5650) * u.AA).axes
    assert [text.get_text() for text in ax.texts] == ["0: Mg II 1.0000"]
    marked = [segment[0, 0] for segment in ax.collections[0].get_segments()]
    assert marked == pytest.approx([5592.71, 5607.06], abs=0.05)
    with pytest.raises(am.AmlcError, match="no pixels"):
        am.plotting.plot_systems(systems, spectrum, (555, 565) * u.AA)


def test_a_real_damped_line_and_its_metals(data_dir):
    # The column is the one that the spectrum's provider quotes: 21.3 ± 0.1.
    spectrum = am.read_spectrum(data_dir / "formats" / "1313_UVB_1d.spec")
    table = am.find_systems(spectrum, z_range=(1.793, 1.795), progress=False)
    assert {"H I", "C IV", "Si IV"} <= set(table["ion"])
    assert table["logN"][table["ion"] == "H I"] == pytest.approx([21.3], abs=0.1)
