import pickle

import astropy.units as u
import numpy as np
import pytest

import astro_amlc as am


def test_a_plain_measurement_prints_and_compares_as_two_numbers():
    found = am.Measurement(13.2041, 0.0312)
    assert str(found) == "13.204 ± 0.031"
    assert repr(found) == "Measurement(value=13.2041, std=0.0312)"
    assert found == pickle.loads(pickle.dumps(found)) == am.Measurement(13.2041, 0.0312)
    assert found.interval() == pytest.approx((13.1729, 13.2353), abs=1e-5)


def test_units_limits_and_notes_are_shown():
    found = am.Measurement(0.3 * u.AA, 20 * u.mAA, limit="lower", notes=("dark",))
    assert str(found) == "> 0.300 ± 0.020 Angstrom (lower limit; dark)"
    assert found.unit == u.AA
    low, high = found.interval(0.95)
    assert low.to_value(u.AA) == pytest.approx(0.3 - 1.644854 * 0.02)
    assert high == np.inf * u.AA


def test_intervals_come_from_the_draws_where_there_are_any():
    found = am.Measurement(0.25, 0.3, draws=np.linspace(0, 1, 1001) ** 2)
    assert found.interval(0.8) == pytest.approx((0.01, 0.81))


@pytest.mark.parametrize("level", [0, 1, 95, np.nan, "0.9", None])
def test_a_level_must_be_a_probability(level):
    with pytest.raises(am.AmlcError, match="probability"):
        am.Measurement(1.0, 0.1).interval(level)
