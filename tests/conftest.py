"""Settings and fixtures shared by every test."""

import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")

# The same examples on every run. No deadline, since a first call may compile a kernel.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# A worker takes a whole file. If one of these came last, the other workers would stand idle.
_LONGEST = ["test_panel_in_browser", "test_survey_executors"]


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.stem not in _LONGEST)


@pytest.fixture(scope="session")
def data_dir() -> Path:
    """The folder of real spectra, which are not distributed with the package."""
    name = os.environ.get("ASTRO_AMLC_DATA")
    if not name:
        pytest.skip("needs real spectra: set ASTRO_AMLC_DATA to the folder that holds cases/")
    folder = Path(name)
    if not (folder / "cases").is_dir():
        pytest.fail(f"ASTRO_AMLC_DATA is {name}, which has no cases/ folder")
    return folder
