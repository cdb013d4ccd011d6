"""Fit each system with Voigt profiles, for the numbers of its row."""

import contextlib
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.modeling.core import Model
from scipy.ndimage import binary_dilation, find_objects, label
from scipy.special import expit

from ..._utils.errors import AmlcError, AmlcWarning
from ..._utils.limits import MAXITER
from ...core.voigt import AMPLITUDE_CONSTANT, C_KMS
from ...fitting.noise_learning import with_learned_noise
from ...fitting.problem import Problem
from ...fitting.solution import Optimum
from ...fitting.solver import solve
from ...lines import Transition, VoigtLine
from ...lines.atomic.transition import strength
from ...lines.products import product
from ...measure.measurement import Measurement
from ...observation import Segment
from ...observation.segment import NotCoveredError
from ...results.fit_result import FitResult
from .damped import Damped
from .echoes import hidden_depth
from .exposures import Exposure
from .identification import SECURE, System
from .kinds import HYDROGEN, LOW_IONS, LYMAN_ALPHA
from .line_list import LineList, optical_depths
from .rates import is_telluric
from .table import Row

_MARGIN_KMS, _MARGIN_BINS = 200.0, 18
_MOST_TRANSITIONS = 4
_OTHERS_KMS = 100.0
# A transition is fitted if other lines leave this share of it, and is clean if they leave that.
_USABLE, _CLEAN = 0.5, 0.9
# Lines are crowded where they fill this share of the spectrum, within a reach in km/s.
_CROWDED, _CROWD_KMS = 0.25, 6000.0
# A saturated fit that lies this far above the apparent column hangs on b, and is not given.
_LOOSE_DEX = 0.25
# A log N with a larger error than this says nothing, and is not given either.
_USELESS_DEX = 0.5
# Above this log N, a fit could put into damping wings what belongs to further components.
_HIGHEST_LOG_N = 16.3
# How much likelier a damped line is to have a low ion within some km/s than a blend is, in log.
_METALS_GAIN, _METALS_KMS = 4.0, 200.0


class _View(NamedTuple):
    """One transition of a system: its bins, those to leave out, and what that spares of it."""

    transition: Transition
    window: slice
    is_spoilt: np.ndarray
    spared: float
    depth: float
    significance: float


def damped_row(line: Damped, systems: Sequence[System]) -> Row:
    """Give the row of a damped line, whose numbers are those of the scan."""
    nearby = _secure_near(systems, line.velocity - _METALS_KMS, line.velocity + _METALS_KMS)
    log_odds = line.log_odds + _METALS_GAIN * bool(LOW_IONS.intersection(nearby))
    z, transition = math.expm1(line.velocity / C_KMS), LYMAN_ALPHA
    # The square-root part of the curve of growth, in Å.
    width = 7.32 * 10 ** ((line.logN - 20) / 2)
    reach = 0.5 * C_KMS * width / transition.wavelength_aa
    return Row(
        ion=HYDROGEN,
        z=z,
        z_std=(1 + z) * line.velocity_std / C_KMS,
        probability=float(expit(log_odds)),
        logN=line.logN,
        logN_std=line.logN_std,
        transition=transition.name,
        equivalent_width=width,
        equivalent_width_std=width * math.log(10) / 2 * line.logN_std,
        n_components=1,
        v_min=-reach,
        v_max=reach,
        other_ions=",".join(nearby),
        flags="from_scan",
    )


def metal_row(
    system: System, systems: Sequence[System], found: LineList, exposures: Sequence[Exposure]
) -> Row:
    """Fit a system in its transitions, with the pixels of other lines left out."""
    views = sorted(_views(system, found), key=lambda each: -each.significance)
    used = _choose(views, found)
    seen = [each for each in used if each.significance > 3] or used
    named = min((each.transition for each in views), key=system.kind.transitions.index)
    flags = _doubts(system, seen, found)
    if any(each.lsf_is_assumed for each in exposures):
        flags.add("no_lsf")
    try:
        with warnings.catch_warnings(action="ignore", category=AmlcWarning):
            transitions = list(dict.fromkeys([named, *(each.transition for each in used)]))
            model = _start(system, transitions, found)
            result = _fit_from(model, list(_segments(used, found, exposures)))
            column = _column(result, system, seen)
            width = _width(result, named, views[0].significance)
        z, z_std = _mean_redshift(result)
    except AmlcError:
        column = width = Measurement(math.nan, math.nan, flags=frozenset({"not_fitted"}))
        z, z_std = math.expm1((system.low + system.high) / 2 / C_KMS), math.nan
    others = _secure_near(systems, system.low - _OTHERS_KMS, system.high + _OTHERS_KMS)
    return Row(
        ion=system.kind.ion,
        z=z,
        z_std=z_std,
        probability=float(system.probability),
        logN=column.value,
        logN_std=column.std,
        transition=named.name,
        equivalent_width=width.value,
        equivalent_width_std=width.std,
        n_components=len(system.components),
        v_min=system.low - C_KMS * math.log1p(z),
        v_max=system.high - C_KMS * math.log1p(z),
        other_ions=",".join(each for each in others if each != system.kind.ion),
        flags=",".join(sorted(flags | column.flags | width.flags)),
    )


def _choose(views: list[_View], found: LineList) -> list[_View]:
    """Choose the transitions to fit, of some that run from the best seen to the worst."""
    used = [each for each in views if each.spared > _USABLE]
    if len(used) > _MOST_TRANSITIONS:
        # The weakest that are well seen tell the column of a saturated system.
        count = max(sum(each.significance > 8 for each in used), _MOST_TRANSITIONS)
        used = used[:2] + used[count + 2 - _MOST_TRANSITIONS : count]
    if not used or used[0].significance < 0.3 * views[0].significance:
        # With nothing better left, the blend is taken as it is.
        used.append(views[0]._replace(is_spoilt=found.sight.weight[views[0].window] == 0))
    return used


def _doubts(system: System, seen: Sequence[_View], found: LineList) -> set[str]:
    """Give the flags that need no fit."""
    sight = found.sight
    middles = np.array([(each.window.start + each.window.stop) // 2 for each in seen])
    hidden = hidden_depth(sight.blur[middles] * sight.grid.step) * [each.depth for each in seen]
    echoes = (echo for part in system.parts for echo in part.candidate.echoes)
    doubts = {
        "ambiguous": system.parts[0].rival is not None and system.probability < 0.99,
        "blended": all(each.spared < _CLEAN for each in seen),
        "crowded": all(_is_crowded(found, middle) for middle in middles),
        "single_line": not any(each.seen > max(each.hidden, 0) + 1 for each in echoes),
        "telluric": is_telluric(sight.grid.wavelength(middles)).any(),
        "unresolved": hidden.min() > 1,
    }
    return {name for name, applies in doubts.items() if applies}


def _is_crowded(found: LineList, middle: int) -> bool:
    reach = round(_CROWD_KMS / found.sight.grid.step)
    return bool(np.mean(found.depth[max(middle - reach, 0) : middle + reach] > 0.05) > _CROWDED)


def _secure_near(systems: Sequence[System], low: float, high: float) -> list[str]:
    near = (each for each in systems if each.low < high and each.high > low)
    return sorted({each.kind.ion for each in near if each.probability > SECURE})


def _views(system: System, found: LineList) -> Iterator[_View]:
    """Look at each transition that has data."""
    sight, grid = found.sight, found.sight.grid
    margin = max(_MARGIN_KMS / grid.step, _MARGIN_BINS)
    own_lines = found.lines[system.lines]
    for transition in system.kind.transitions:
        rest = grid.position(transition.wavelength_aa)
        copies = system.components.copy()
        copies[:, 0] = rest + copies[:, 0] / grid.step
        if transition not in system.anchors and not sight.covers(copies[:, 0]).any():
            continue
        copies[:, 2] += np.log([strength(transition) / strength(each) for each in system.anchors])
        low, high = rest + system.low / grid.step - margin, rest + system.high / grid.step + margin
        window = slice(max(round(low), 0), min(round(high) + 1, grid.size))
        bins, weight = np.arange(window.start, window.stop), sight.weight[window]
        own, listed = optical_depths(copies, bins), optical_depths(own_lines, bins)
        other = found.depth[window] - listed
        is_spoilt = (other**2 * weight > 0.25) & (other > 0.1 * np.minimum(own, 1))
        is_spoilt = binary_dilation(is_spoilt) | (weight == 0)
        absorbed = -np.expm1(-own)
        spared = float(absorbed[~is_spoilt].sum() / absorbed.sum())
        depth = listed[own.argmax()] if listed[own.argmax()] > 0.2 * own.max() else own.max()
        yield _View(transition, window, is_spoilt, spared, depth, math.sqrt(absorbed**2 @ weight))


def _segments(
    views: Sequence[_View], found: LineList, exposures: Sequence[Exposure]
) -> Iterator[Segment]:
    """Make a segment of each exposure in each run of overlapping windows."""
    grid = found.sight.grid
    is_fitted, is_spoilt = np.zeros((2, grid.size), bool)
    for each in views:
        is_fitted[each.window] = True
        is_spoilt[each.window] = each.is_spoilt
    for (run,) in find_objects(label(is_fitted)[0]):
        gaps = [(each.start, each.stop) for (each,) in find_objects(label(is_spoilt[run])[0])]
        limits = grid.wavelength(np.array([(0, run.stop - run.start), *gaps]) + run.start - 0.5)
        for exposure in exposures:
            ends = exposure.pixels.wavelength[[0, -1]]
            if min(ends[1], limits[0, 1]) - max(ends[0], limits[0, 0]) > 0.4 * np.ptp(limits[0]):
                region, *exclude = exposure.layout.frame.from_vacuum(limits) << u.AA
                with contextlib.suppress(NotCoveredError):
                    yield exposure.segment(region, exclude)


def _start(system: System, transitions: Sequence[Transition], found: LineList) -> Model:
    """Give a Voigt profile for each component, which may not stray far from it."""
    sight, step, lines = found.sight, found.sight.grid.step, []
    for (velocity, log_width, log_depth), anchor in zip(
        system.components.tolist(), system.anchors, strict=True
    ):
        position = sight.grid.position(anchor.wavelength_aa) + velocity / step
        width, blur = step * math.exp(log_width), step * sight.blur[sight.at(position)]
        b = math.sqrt(2 * max(width**2 - blur**2, (0.35 * width) ** 2))
        column = (
            math.exp(log_depth) * math.sqrt(2) * width / (AMPLITUDE_CONSTANT * strength(anchor))
        )
        z, *limits = np.expm1((velocity + np.array([0, -3, 3]) * width) / C_KMS).tolist()
        logN = math.log10(column)
        columns = min(8.0, logN - 1), max(_HIGHEST_LOG_N, logN + 1)
        bounds = {"z": limits, "b": (min(max(1.0, blur / 15), b / 2), 6 * width), "logN": columns}
        lines.append(VoigtLine(transitions, z, b, logN, bounds=bounds))
    return product(lines)


def _fit_from(model: Model, segments: list[Segment]) -> FitResult:
    """Do as `fit` does, but for its restarts: the components are known to be in their places."""
    if not segments:
        raise AmlcError("No spectrum covers enough of the system.")
    problem = Problem(model, segments)
    stated = solve(problem, restarts=False)
    return FitResult(Optimum.at(*with_learned_noise(problem, stated, MAXITER, None)))


def _column(result: FitResult, system: System, seen: Sequence[_View]) -> Measurement:
    """Give the fit's total log N; if that has run away, the apparent optical depth's; or NaN."""
    total = result.total_logN(system.kind.ion)
    is_known = total.std < _USELESS_DEX and total.value < _HIGHEST_LOG_N - _LOOSE_DEX
    if is_known and "saturated" not in total.flags and total.std < _LOOSE_DEX:
        return total
    found = []
    z, limits = math.expm1(system.low / C_KMS), (0, system.high - system.low)
    for each in seen:
        with contextlib.suppress(AmlcError):
            found.append(result.apparent_logN(each.transition, limits, z=z))
    useful = [each for each in found if each.std < _USELESS_DEX]
    if not useful:
        unknown = Measurement(math.nan, math.nan, flags=total.flags | {"unconstrained"})
        return total if is_known else unknown
    least = max(useful, key=lambda each: each.value - 2 * each.std)
    if total.value > least.value + _LOOSE_DEX or not total.std < _USELESS_DEX:
        return Measurement(least.value, least.std, flags=total.flags | {"lower_limit"})
    return total


def _width(result: FitResult, transition: Transition, significance: float) -> Measurement:
    """Give the fit's equivalent width in Å, for a system that is seen with some signal to noise."""
    found = result.equivalent_width(transition)
    width, std = found.value.to_value(u.AA), found.std.to_value(u.AA)
    # The fit's error takes whatever is at a bound as known, or is missing.
    noise = width / max(significance, 1.0)
    return Measurement(width, max(std, noise) if std < math.inf else 1.5 * noise, flags=found.flags)


def _mean_redshift(result: FitResult) -> tuple[float, float]:
    """Give the mean of the components' redshifts, weighted by column density, and its error."""
    solution = result.solution
    indices = solution.voigt.indices
    z, columns = solution.values[indices[:, 0]], 10 ** solution.values[indices[:, 2]]
    shares = columns / columns.sum()
    mean = float(shares @ z)
    slope = shares @ solution.jacobian[indices[:, 0]]
    slope += math.log(10) * shares * (z - mean) @ solution.jacobian[indices[:, 2]]
    return mean, math.sqrt(max(solution.uncertainty.between(slope, slope), 0))
