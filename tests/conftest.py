"""Settings and fixtures shared by every test."""

import gc
import os
import sys
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from real_cases import CASES, comes_with_linetools, find_file, load_case

import astro_amlc as am

matplotlib.use("Agg")

# With Python's default of 700, a twelfth of the time goes to visiting the libraries' own objects.
gc.set_threshold(100_000)
# jsonschema imports this if it can, to check web addresses. It builds parsers for 20 s first.
sys.modules["rfc3987_syntax"] = None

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
    """The folder of the real spectra that linetools lacks: see docs/evidence/validation.md."""
    name = os.environ.get("ASTRO_AMLC_DATA")
    if not name:
        pytest.skip("needs real spectra: set ASTRO_AMLC_DATA to the folder that holds cases/")
    folder = Path(name)
    if not (folder / "cases").is_dir():
        pytest.fail(f"ASTRO_AMLC_DATA is {name}, which has no cases/ folder")
    return folder


@pytest.fixture
def cluster():
    """A Dask cluster of one thread in this process, which listens on loopback alone."""
    with pytest.importorskip("distributed").LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
    ) as running:
        yield running


def _folder_of(file, request):
    return None if comes_with_linetools(file) else request.getfixturevalue("data_dir")


@pytest.fixture
def real_file(request):
    """Find a real spectrum. Only one that linetools lacks can make the test skip."""
    return lambda file: find_file(_folder_of(file, request), file)


@pytest.fixture
def real_case(request):
    """Load a real case. Only one whose spectrum linetools lacks can make the test skip."""
    return lambda name: load_case(_folder_of(CASES[name]["file"], request), name)


@pytest.fixture(scope="session")
def linetools_data() -> Path:
    return am.example_file("PH957_f.fits").parents[3] / "data"


@pytest.fixture(scope="session")
def lsf_dir(linetools_data) -> Path:
    """STScI's tables of the line-spread functions of COS and STIS, as linetools ships them."""
    return linetools_data / "lsf"
