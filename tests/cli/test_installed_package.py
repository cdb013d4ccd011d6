"""What installing the package registers."""

import subprocess
import sys
from importlib.metadata import entry_points

import pytest


@pytest.mark.parametrize(
    "first", ["astropy.modeling", "astropy.convolution", "astro_amlc", "specutils"]
)
def test_astropy_finds_the_fitter_whichever_is_imported_first(first):
    # Astropy loads the fitter before astropy.modeling has its own names, so the package has to
    # import them from astropy.modeling.core and astropy.modeling.parameters.
    if not entry_points(group="astropy.modeling", name="MarginalizedFitter"):
        pytest.skip("the package is not installed")
    code = f"import {first}; from astropy.modeling.fitting import MarginalizedFitter"
    subprocess.run([sys.executable, "-W", "error", "-c", code], check=True)
