"""The script repeats the panel's fit to the last bit."""

import astropy.units as u
import numpy as np
import pytest
from astropy.convolution import CustomKernel, Gaussian1DKernel
from astropy.modeling import custom_model, models
from astropy.nddata import InverseVariance
from panel_driver import KMS, LSF, REGIONS, assert_repeats, drag, find, press, put, two_lines
from scipy import sparse, stats
from specutils import Spectrum

import astro_amlc as am

SPECTRUM = am.example_spectrum()
SIZE = SPECTRUM.flux.size


def awkward_spectrum():
    """Descending in nm and in air, with inverse variances, a mask and a NaN."""
    flux, weight, mask = SPECTRUM.flux.copy(), np.full(SIZE, 9.1), np.zeros(SIZE, bool)
    flux[30], weight[40], mask[50:60] = np.nan, 0, True
    return Spectrum(
        flux=flux[::-1],
        spectral_axis=(SPECTRUM.spectral_axis.quantity / 1.000277).to(u.nm)[::-1],
        uncertainty=InverseVariance(weight[::-1]),
        mask=mask[::-1],
        meta={"medium": "air"},
    )


def constrained_model():
    own = [am.Transition(2796.35, 0.6, 2.6e8, 24.3, "Mg II"), am.Transition(2803.53, 0.3, 2.6e8)]
    first = am.VoigtLine("Mg II", z=1.0, b=10, temperature=1e4, name="a\n'\"; raise SystemExit #")
    second = am.VoigtLine(own, z=1.0004, logN=12.5, covering=0.9, bounds={"logN": (12, 12.45)})
    second.b.tied, second.z.fixed = am.Tie(first.name, "b"), True
    third = am.VoigtLine("Mg II 2803", z=1.001, logN=11, fixed={"z": True, "b": True})
    return first * (second * third) * am.GaussianLine(5600, 0.3, 0.01, fixed={"width": True})


def ready_segments():
    return [
        am.Segment(SPECTRUM, REGIONS[0], lsf=LSF, name="it's\nblue", noise_scale=1.1),
        am.Segment(awkward_spectrum(), REGIONS[1], lsf=LSF, velocity_shift="fit"),
    ]


slope = models.Polynomial1D(1, c0=10, c1=0.5, domain=(5585, 5617), fixed={"c0": True})
offsets = np.linspace(-30, 30, 31)
CASES = {
    "plain": lambda: (None, SPECTRUM, {"lsf": LSF}),
    "awkward": lambda: (None, awkward_spectrum(), {"lsf": LSF, "regions": (558.6, 561) * u.nm}),
    "list": lambda: (
        None,
        [SPECTRUM[:30], SPECTRUM, am.example_spectrum(1)],
        {"regions": REGIONS[1]},
    ),
    "ready": lambda: (None, ready_segments(), {}),
    "constraints": lambda: (constrained_model(), SPECTRUM, {"lsf": LSF, "maxiter": 200}),
    "priors": lambda: (
        None,
        SPECTRUM,
        {"priors": {"red.b": stats.lognorm(0.3, scale=9), "logN_0": stats.uniform(12, 2)}},
    ),
    "bases": lambda: (
        None,
        SPECTRUM,
        {
            "continuum": [
                am.Legendre(
                    [1, 2], weights=[1, 3], prior=am.NormalPrior(0, 100 * SPECTRUM.unit**2)
                ),
                am.Legendre(5, prior=am.ScaledPrior(decays=[0.2, 0.5])),
                am.Spline([500, 900] * KMS, prior=am.FlatPrior(50)),
                am.LinearBasis(np.vander(np.linspace(-1, 1, SIZE), 3)),
            ],
            "foreground": am.Legendre(0),
            "noise_scale": "fit",
        },
    ),
    "mean": lambda: (None, SPECTRUM, {"regions": REGIONS, "continuum": am.Legendre(0, mean=slope)}),
    "per pixel": lambda: (
        None,
        SPECTRUM,
        {
            "regions": REGIONS,
            "lsf": am.GaussianLSF(resolution=np.linspace(24e3, 26e3, SIZE), includes_pixel=False),
            "covariance": sparse.diags([0.02, 0.11, 0.02], [-1, 0, 1], (SIZE, SIZE)),
        },
    ),
    "kernel": lambda: (None, SPECTRUM, {"regions": REGIONS, "lsf": Gaussian1DKernel(1.3)}),
    "custom kernel": lambda: (None, SPECTRUM, {"lsf": CustomKernel([0.1, 0.2, 0.4, 0.25, 0.05])}),
    "table": lambda: (
        None,
        SPECTRUM,
        {"lsf": am.TabulatedLSF(offsets * KMS, np.exp(-0.5 * (offsets / 5.1) ** 2))},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_script_repeats_the_fit_with_or_without_the_pixels(open_panel, case):
    model, data, options = CASES[case]()
    panel = open_panel(model, data, **options)
    assert panel.error == ""
    assert_repeats(panel, panel.to_code())
    assert drag(panel, "Exclude", 5602, 5603, pane=len(panel.result.segments) - 1) is not None
    assert_repeats(panel, panel.to_code("mine"), mine=data)


@pytest.mark.parametrize("ready", [False, True])
def test_the_script_follows_every_edit(open_panel, ready):
    data = am.Segment(SPECTRUM, lsf=LSF) if ready else SPECTRUM
    panel = open_panel(two_lines()[0], data)
    drag(panel, "Add line", 5593.85)
    drag(panel, "Region", 5587, 5612)
    drag(panel, "Exclude", 5598, 5601)
    edits = {"order-0": False, "spline-0": True, "lsf": "13", "noise": True, "fix-z-1": True}
    for name, value in {**edits, "prior": "flat, 10 × the level wide"}.items():
        assert put(panel, name, value) is not None
    assert_repeats(panel, panel.to_code("data"), data=data)
    press(panel, "copy")
    assert_repeats(panel, find(panel, "code").value)
    press(panel, "remove-0")
    assert find(panel, "code").value == ""
    press(panel, "remove-0")
    assert_repeats(panel, panel.to_code())


def test_what_cannot_be_written_is_named_and_can_be_supplied(open_panel):
    @custom_model
    def Dip(x, depth=0.01):
        return 1 - depth * np.exp(-((u.Quantity(x, u.AA).value - 5600) ** 2))

    def tie(model):
        return model.b_0

    model = two_lines() * Dip()
    model.b_1.tied = tie
    panel = open_panel(model)
    with pytest.warns(am.AmlcWarning, match=r"your_object_0: the function in line_1\.b\.tied.*Dip"):
        code = panel.to_code()
    assert code.startswith("# These cannot be written as code")
    with pytest.raises(NameError, match="your_object_0"):
        exec(code, {})
    assert_repeats(panel, code, your_object_0=tie, your_object_1=Dip(0.5))


def test_there_is_no_script_of_an_impossible_setup(open_panel):
    panel = open_panel()
    with pytest.raises(am.AmlcError, match="expression"):
        panel.to_code("x = 1")
    with pytest.raises(am.AmlcError, match="expression"):
        panel.to_code(SPECTRUM)
    panel.orders = ()
    with pytest.raises(am.AmlcError, match="at least one"):
        panel.to_code()
