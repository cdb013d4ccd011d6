"""Find the lines among the parts of a model."""

from astropy.modeling.core import Model

from astro_amlc.lines.gaussian_line import GaussianLine
from astro_amlc.lines.leaves import leaves
from astro_amlc.lines.voigt_line import VoigtLine

__all__ = ["absorbers"]


def absorbers(model: Model) -> list[Model]:
    """Give the `VoigtLine` and `GaussianLine` parts of a model, each once."""
    parts = {id(leaf): leaf for leaf in leaves(model)}.values()
    return [leaf for leaf in parts if isinstance(leaf, (VoigtLine, GaussianLine))]
