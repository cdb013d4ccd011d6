"""Split a segment's model into one transition's components, its blends and the rest."""

import numpy as np

from ..fitting.voigt_lines import VoigtLines
from ..measure.features import VoigtFeature
from ..observation.coverage import stretch_by
from .stack_contents import Absorption, Stack

# A transmittance that is too small to divide by.
_BLACK = 1e-80


def split_model(stack: Stack, absorption: Absorption, segment: int, sets: np.ndarray) -> np.ndarray:
    """Give normalized curves at the pixels, after the LSF, averaged over rows of values.

    There is one for each line that holds the transition, then one for the system's other
    transitions, and one for all else but interlopers. Before the LSF their product is the model's
    own transmittance.
    """
    fit, likelihood = stack.fit, stack.fit.likelihoods[segment]
    lines = fit.voigt.lines
    features = [VoigtFeature(fit, {n: parts}, stack.z) for n, parts in absorption.held.items()]
    holders = VoigtLines([lines[n] for n in absorption.held], fit.parameters)
    rest = VoigtLines([lines[n] for n in stack.numbers if n not in absorption.held], fit.parameters)
    total = np.zeros((len(features) + 2, likelihood.segment.pixels.used.size))
    for values in sets:
        on_grid, state = likelihood.at(values).discretization, likelihood.state(values)
        grid = on_grid.grid / stretch_by(likelihood.shift(values))
        # From the optical depths, since the ratio below needs every digit of a dark core.
        passed = np.exp([-feature.on_grid(grid, values)[1] for feature in features])
        covering = values[fit.voigt.indices[list(absorption.held), 4], None]
        own = 1 - covering + covering * passed
        blends = rest(grid, values) * _ratio(holders(grid, values), np.prod(own, axis=0))
        without = fit.problem.interlopers.emptied(values)
        without[fit.voigt.indices[list(stack.numbers), 2]] = 0.0
        rows = np.array([*own, blends, likelihood.transmittance(grid, without), np.ones(grid.size)])
        continuum = state.average.mean[: len(on_grid.A_m)] @ on_grid.A_m + state.continuum_mean
        observed = on_grid.to_all_pixels(rows * continuum)
        total += observed[:-1] / np.where(observed[-1] > 0, observed[-1], np.nan)
    return total / len(sets)


def _ratio(whole: np.ndarray, part: np.ndarray) -> np.ndarray:
    """Divide transmittances, and bridge the black cores in which the ratio is lost."""
    known = np.flatnonzero(part > _BLACK)
    if not known.size:
        return np.ones(part.size)
    return np.interp(np.arange(part.size), known, whole[known] / part[known])
