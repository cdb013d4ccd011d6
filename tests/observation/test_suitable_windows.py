"""Windows whose width follows from the line, and the list of common lines."""

import numpy as np
import pytest

import astro_amlc as am
from astro_amlc.lines.atomic.common import COMMON_IONS, common_lines
from astro_amlc.observation.source import Source
from astro_amlc.observation.windows import suitable_windows

WAVELENGTH = np.geomspace(3800, 6000, 14000)  # pixels of 10 km/s
FLAT = Source.from_arrays(WAVELENGTH, np.ones(WAVELENGTH.size), 0.1)


@pytest.mark.parametrize("logN", [20.3, 21.3])
def test_a_damped_line_has_a_window_that_reaches_past_its_wings(logN):
    line = am.VoigtLine("H I 1215", z=2.5, b=20, logN=logN)
    (window,) = suitable_windows(line, FLAT)
    assert np.all((line(window) > 0.95) & (line(window) < 0.98))


def test_a_narrow_doublet_has_a_window_for_each_line():
    windows = suitable_windows(am.VoigtLine("Mg II", z=1, b=10), FLAT)
    half_widths = [299792.458 * np.ptp(each.value) / each.value.sum() for each in windows]
    assert half_widths == pytest.approx([330, 330])


def test_every_common_line_is_in_the_bundled_table():
    assert {line.ion for line in common_lines()} == set(COMMON_IONS)
    assert [line.name for line in common_lines("C IV")] == ["C IV 1548", "C IV 1550"]
