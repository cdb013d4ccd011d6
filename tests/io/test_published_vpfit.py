"""The fits of Q1009+2956 by Zavarygin et al. (2018, MNRAS 477, 5536), from their own files."""

import importlib
import re

import pytest


@pytest.fixture
def paper(data_dir):
    if not (data_dir / "q1009").is_dir():
        pytest.skip("needs q1009/ in ASTRO_AMLC_DATA")
    return importlib.import_module("published_vpfit")


@pytest.mark.parametrize(
    "name, reduced, dof",
    [("1a", 0.7191069, 6459), ("6a", 0.7151960, 8361)],
)
def test_the_authors_values_give_their_chi_square(paper, data_dir, name, reduced, dof):
    result = paper.fit(data_dir, name, "authors")
    # The files give temperatures to four digits.
    assert sum(each.chi2 for each in result.segments) == pytest.approx(reduced * dof, rel=5e-4)


def test_metal_totals(paper, data_dir):
    result = paper.fit(data_dir, "metals", "given")
    for ion, published in {"C IV": 12.994, "Si IV": 12.642, "C III": 13.748}.items():
        assert result.total_logN(ion, **paper.SYSTEM).value == pytest.approx(published, abs=0.02)


def test_one_cloud(paper, data_dir):
    result = paper.fit(data_dir, "1a", "given")
    hydrogen = result.total_logN("H I", **paper.SYSTEM)
    ratio = result.log_ratio("D I", "H I", **paper.SYSTEM)
    assert hydrogen.value == pytest.approx(17.365, abs=0.015)
    assert hydrogen.std == pytest.approx(0.00478, rel=0.3)
    assert ratio.value == pytest.approx(-4.666, abs=0.04)
    assert ratio.std == pytest.approx(0.061, rel=0.3)
    # A forest line can stand in for the deuterium.
    assert "other_optimum" in ratio.flags
    assert "(DI_1)" in result.solution.flags["other_optimum"].cause


@pytest.mark.slow
def test_three_clouds_are_no_worse_than_with_the_ratio_held(paper, data_dir):
    free, held = (paper.fit(data_dir, "6a", variant) for variant in ("given", "held"))
    assert free.log_likelihood > held.log_likelihood - 0.01
    assert free.total_logN("H I", **paper.SYSTEM).value == pytest.approx(17.360, abs=0.015)
    ratio = free.log_ratio("D I", "H I", **paper.SYSTEM)
    assert "other_optimum" in ratio.flags
    cause = free.solution.flags["other_optimum"].cause
    rivals = re.findall(r"\(DI_1\) - logN_0 \(HI_1\) = (-[\d.]+)", cause)
    assert max(abs(float(each) - ratio.value) for each in rivals) > 0.15


def test_the_lyman_limit_alone_gives_the_column_on_the_authors_continuum(paper, data_dir):
    assert paper.lyman_limit(data_dir, 0.837).value == pytest.approx(17.365, abs=0.015)
