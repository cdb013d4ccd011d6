"""A number carries the flags that bear on it, and no others, wherever it goes."""

from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.nddata import StdDevUncertainty
from astropy.table import Table
from specutils import Spectrum

import astro_amlc as am
from astro_amlc.cli import main
from astro_amlc.fitting.flag import Flag
from astro_amlc.io.saving.solutions import restore_result, state_of
from astro_amlc.survey import read_output
from astro_amlc.widgets.measurements import measure
from astro_amlc.widgets.summaries import measurements_html

FWHM = 20 * u.km / u.s
OPTIONS = {"lsf": am.GaussianLSF(FWHM), "continuum": am.Legendre(1), "noise_scale": 1.0}
REGIONS = [(2024, 2028) * u.AA, (2380, 2385.5) * u.AA]
MISFIT_FLAGS = {"poor_fit", "unexplained_lines"}


def iron(logN=13.7, **keywords):
    return am.VoigtLine("Fe II 2382", b=6, logN=logN, name="fe", **keywords)


def zinc(**keywords):
    return am.VoigtLine("Zn II 2026", **{"b": 6, "logN": 12.4, "name": "zn", **keywords})


def observe(model):
    """Smooth a model on a fine grid, and keep pixels of 4 km/s."""
    fine = np.concatenate([w * np.exp(np.arange(-600, 600) / 299792.458) for w in (2026, 2382.7)])
    kernel = np.exp(-0.5 * (np.arange(-40, 41) / (FWHM.value / 2.3548)) ** 2)
    flux = 1 - np.convolve(1 - model(fine), kernel / kernel.sum(), "same")[::4]
    flux += np.random.default_rng(0).normal(0, 0.01, flux.size)
    errors = StdDevUncertainty(np.full(flux.size, 0.01))
    return Spectrum(flux=flux * u.one, spectral_axis=fine[::4] * u.AA, uncertainty=errors)


@pytest.fixture(scope="module")
def spectrum():
    return observe(iron() * zinc())


@pytest.fixture(scope="module")
def saturated(spectrum):
    result = am.fit(iron() * zinc(), spectrum, REGIONS, **OPTIONS)
    assert result.flags == {"saturated", "unconstrained"}
    return result


@pytest.fixture(scope="module")
def misfit():
    """The model lacks a line beside the iron."""
    data = observe(iron(12.8) * iron(12.2, z=4e-4) * zinc())
    result = am.fit(iron(12.8) * zinc(), data, REGIONS, **OPTIONS)
    assert result.flags == MISFIT_FLAGS
    return result


def measurements(result, transition):
    return [
        result.total_logN(transition.rpartition(" ")[0]),
        result.equivalent_width(transition),
        result.equivalent_width(transition, method="pixels"),
        result.apparent_logN(transition),
        result.apparent_profile(transition),
        result.delta_v90(transition),
        result.delta_v90(transition, method="pixels"),
    ]


@pytest.mark.parametrize("name", ["saturated", "misfit"])
def test_a_flag_stays_with_its_line_also_in_a_file(name, request, tmp_path):
    result = request.getfixturevalue(name)
    result.write(tmp_path / "fit.asdf")
    state = state_of(result)
    del state["flagged"]
    segments = [each.segment for each in result.segments]
    from_causes = restore_result(result.model, segments, None, state)
    for each in result, am.FitResult.read(tmp_path / "fit.asdf"), from_causes:
        for found in [*measurements(each, "Fe II 2382"), each.log_ratio("Zn II", "Fe II")]:
            assert found.flags == result.flags
            assert str(found).endswith(f"flags: {', '.join(sorted(result.flags))})")
        for found in measurements(each, "Zn II 2026"):
            assert not found.flags and "flags" not in str(found) + repr(found)


def test_an_old_cause_that_names_nothing_bears_on_everything(saturated):
    state = state_of(saturated)
    del state["flagged"]
    state["flags"] = [["unconstrained", "b_0 (fe), a combination of parameters"]]
    result = restore_result(saturated.model, [e.segment for e in saturated.segments], None, state)
    assert result.total_logN("Zn II").flags == {"unconstrained"}


@pytest.mark.parametrize(("tied", "expected"), [("z", False), ("b", True)])
@pytest.mark.parametrize("flag", [Flag("", parameters=(1, 2)), Flag("", segments=(1,))])
def test_a_flag_follows_a_tied_width_but_not_a_tied_redshift(spectrum, tied, expected, flag):
    model = iron() * zinc(tied={tied: am.Tie("fe", tied)})
    solution = am.fit(model, spectrum, REGIONS, **OPTIONS).solution.flagged(top_order=[flag])
    found = am.FitResult(solution, is_judged=True).total_logN("Zn II")
    assert ("top_order" in found.flags) == expected


@pytest.mark.parametrize(("velocity", "expected"), [(35, True), (200, False)])
def test_a_flag_reaches_a_blend_and_a_range_can_leave_it_out(velocity, expected):
    model = iron() * am.VoigtLine("Fe II 2382", z=velocity / 3e5, b=8, logN=12.7)
    result = am.fit(model, observe(model), REGIONS[1], **OPTIONS)
    assert "saturated" in result.total_logN("Fe II").flags
    limits = (velocity - 15, velocity + 15)
    assert ("saturated" in result.total_logN("Fe II", limits).flags) == expected
    assert ("saturated" in result.apparent_logN("Fe II 2382", limits).flags) == expected


def test_a_posterior_keeps_what_sampling_does_not_mend(misfit):
    posterior = misfit.sample(rng=0, progress=False)
    assert posterior.total_logN("Fe II").flags == posterior["fe.b"].flags == MISFIT_FLAGS
    assert not posterior.total_logN("Zn II").flags | posterior["zn.b"].flags


@pytest.mark.parametrize(
    ("species", "flags"), [("Fe II 2382", MISFIT_FLAGS), ("Zn II 2026", set())]
)
def test_an_upper_limit_has_the_flags_of_its_segment(misfit, species, flags):
    model = misfit.model * am.VoigtLine(species, z=-6e-4, b=6, name="unseen")
    limit = am.upper_limit(model, [each.segment for each in misfit.segments], name="unseen")
    assert limit.flags == limit.equivalent_width.flags == flags


@pytest.mark.parametrize("suffix", ["ecsv", "fits", "csv"])
def test_written_tables_have_each_lines_flags(saturated, tmp_path, suffix):
    saturated.write_table(path := tmp_path / f"lines.{suffix}")
    assert Table.read(path).filled("")["flags"].tolist() == ["saturated unconstrained", ""]
    am.write_table(saturated.apparent_profile("Fe II 2382").table, path, overwrite=True)
    assert b"saturated" in path.read_bytes().replace(b"saturated", b"", 1)


def test_latex_and_the_panel_mark_only_the_flagged_line(saturated, tmp_path):
    saturated.write_table(tmp_path / "lines.tex")
    html = measurements_html(measure(saturated, saturated, lambda: None), saturated)
    for rows in (tmp_path / "lines.tex").read_text().splitlines(), html.split("<tr>"):
        assert {"saturated" in row for row in rows if "Fe II" in row} == {True}
        assert {"saturated" in row for row in rows if "Zn II" in row} == {False}


def test_survey_rows_have_each_measurements_flags(spectrum, tmp_path):
    options = {"workers": 1, "progress": False, "output": tmp_path / "rows", **OPTIONS}
    spectra = [spectrum, observe(iron(12.8) * zinc())]
    for table in (
        am.fit_many(iron() * zinc(), spectra, regions=REGIONS, **options),
        read_output(tmp_path / "rows"),
    ):
        assert table["flags_total_logN_FeII"].tolist() == ["saturated,unconstrained", ""]
        assert table["flags_equivalent_width_FeII_2382"].tolist() == ["saturated,unconstrained", ""]
        assert table["flags_total_logN_ZnII"].tolist() == ["", ""]


def test_a_jobs_tables_have_them(spectrum, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    columns = spectrum.spectral_axis.value, spectrum.flux.value, spectrum.uncertainty.array
    np.savetxt("data.txt", np.transpose(columns), header="wavelength flux error")
    text = '[[spectrum]]\nfile = "data.txt"\nlsf = { fwhm = "20 km/s" }\n'
    text += 'regions = [["2024 AA", "2028 AA"], ["2380 AA", "2385.5 AA"]]\n'
    text += "[output]\nfigure = false\n"
    for ion, label, logN in ("Fe II", 2382, 13.7), ("Zn II", 2026, 12.4):
        text += f'[[line]]\nspecies = "{ion} {label}"\nz = 0.0\nb = 6\nlogN = {logN}\n'
        text += f'[[measure]]\nquantity = "total_logN"\nion = "{ion}"\n'
    Path("job.toml").write_text(text)
    main(["fit", "job.toml"])
    for name in "job_measurements.ecsv", "job_lines.ecsv":
        assert Table.read(name).filled("")["flags"].tolist() == ["saturated unconstrained", ""]
