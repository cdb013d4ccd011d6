"""A small segment's one compiled call against the general steps, and what a segment remembers."""

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose

import astro_amlc as am
from astro_amlc.core.averaging import Mixture
from astro_amlc.fitting import small_segment
from astro_amlc.fitting.noise_learning import noting_errors
from astro_amlc.fitting.problem import Problem
from astro_amlc.fitting.solver import solve
from astro_amlc.observation.noise.learned import Noise

SPECTRUM = am.example_spectrum()
LSF = am.GaussianLSF(SPECTRUM.meta["fwhm"])
OPTIONS = {
    "default": {},
    "no LSF": {"lsf": None},
    "gap": {"exclude": (5595, 5601.1) * u.AA},
    "gap and no LSF": {"exclude": (5595, 5601.1) * u.AA, "lsf": None},
    "foreground": {"foreground": am.Legendre(1)},
    "scale and shift": {"noise_scale": "fit", "velocity_shift": "fit"},
}
NOISES = {
    "stated": Noise(),
    "correlated": Noise(True, 1.2, (0.4, 0.1)),
    "structured": Noise(True, 0.9, (0.3,), 2.0, 20.0),
}


def make_problem(noise=NOISES["stated"], **options):
    blue = am.VoigtLine("Mg II", z=1.0, b=12, logN=13.1, name="blue", fixed={"z": True})
    red = am.VoigtLine("Mg II", z=1.0004, b=12, logN=12.4)
    red.b.tied = am.Tie("blue", "b")
    # Its width is that of the other, so two rows of derivatives share a slot.
    one, other = (am.GaussianLine(at * u.AA, 0.3 * u.AA, 0.05, name=f"{at}") for at in (5603, 5604))
    other.width.tied = am.Tie("5603", "width")
    segment = am.Segment(SPECTRUM, **{"lsf": LSF} | options).with_noise(noise)
    return Problem(blue * red * one * other, [segment])


def everything(problem):
    x = problem.parameters.x_start + 0.1 * problem.scale
    local, values = problem.local(x), problem.parameters.values(x)
    coupling = problem.likelihoods[0].coupling(values, problem.parameters.n_slots)
    return [
        local.value,
        local.gradient * problem.scale,
        local.curvature * np.outer(problem.scale, problem.scale),
        problem.local(x, curvature=False).gradient * problem.scale,
        problem.log_likelihoods(np.array([x, problem.parameters.x_start])),
        coupling.design,
        coupling.overlap,
        coupling.information,
        *coupling.average,
    ]


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("options", OPTIONS)
def test_one_call_gives_what_the_general_steps_do(options, noise, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Mixture, "average", None)
        found = everything(make_problem(NOISES[noise], **OPTIONS[options]))
    monkeypatch.setattr(small_segment, "MOST_POINTS", 0)
    monkeypatch.setattr(small_segment, "evaluate", None)
    expected = everything(make_problem(NOISES[noise], **OPTIONS[options]))
    for ours, general in zip(found, expected, strict=True):
        assert_allclose(ours, general, rtol=1e-8, atol=1e-9 * np.abs(general).max())


def test_a_state_is_recalled_only_for_the_same_values_grid_and_continua():
    problem = make_problem()
    (likelihood,), values = problem.likelihoods, problem.parameters.start.copy()
    first = likelihood.state(values)
    assert likelihood.state(values.copy()) is first

    (alone,) = problem.restricted({0: 0}).likelihoods
    assert np.count_nonzero(alone.state(values).average.mean) == 1
    assert first.average.mean.all()

    values[problem.parameters.find("blue.b")] = 1.0
    narrow = likelihood.state(values)
    assert narrow.average.logp < first.average.logp - 100
    assert likelihood.refine(values)
    assert likelihood.state(values).transmittance.size > narrow.transmittance.size


def test_noting_the_errors_leaves_the_segment_as_it_was():
    stated, learned = make_problem(), make_problem(Noise(True, 2.0))
    before = solve(stated, restarts=False)
    noted = noting_errors(learned, before, before._replace(local=learned.local(before.x)))
    assert noted.likelihoods[0].segment.noise_model.error_ratio == pytest.approx(2, abs=0.1)
    assert learned.likelihoods[0].segment.noise_model == Noise(True, 2.0)
