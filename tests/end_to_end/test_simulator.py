"""The simulator that the other tests trust, against the linear curve of growth."""

import numpy as np
import pytest
import simulator as sim


@pytest.mark.parametrize("fwhm", [None, sim.FWHM])
def test_equivalent_width_of_a_thin_line(fwhm):
    flux = sim.simulate([sim.Cloud(1.0, 18.0, 9.0)], np.ones_like, fwhm=fwhm)
    # W = pi r_e N f lambda^2 (1 + z), with r_e in cm and the other lengths in Angstrom.
    rest = sum(np.pi * 2.81794e-13 * 1e9 * f * wave**2 * 1e-8 for wave, f, _ in sim.DOUBLET)
    assert np.trapezoid(1 - flux, sim.WAVE) == pytest.approx(2 * rest, rel=1e-4)
