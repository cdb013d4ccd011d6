"""Find the components of an absorber by their evidence."""

import itertools
import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from numbers import Integral
from typing import Any, Literal

import astropy.units as u
import numpy as np

from .._utils.errors import AmlcError, AmlcWarning
from .._utils.limits import MAXITER, check_component_count
from .._utils.progress import PATIENCE, ticker
from .._utils.types import Callback, Pair, Regions
from .._utils.warning import warn_caller
from ..core.optimizer import Minimum
from ..core.voigt import C_KMS
from ..fitting.first_fit import start_compiling
from ..fitting.interlopers.growth import Fit, Grower
from ..fitting.noise_learning import under_best_noise
from ..fitting.problem import Problem
from ..fitting.solution import Optimum
from ..lines import VoigtLine
from ..lines.atomic.catalogue import Species
from ..lines.clouds import SEARCH_REACH
from ..lines.parameter import to_float
from ..lines.products import product
from ..lines.units import KMS
from ..observation import Segment, make_segments, velocity_windows
from ..observation.cutting import Data
from ..observation.pixels import pixel_width
from ..observation.source import Source
from ..observation.windows import least_margin
from ..results.component_search import ComponentSearch
from ..results.fit_result import FitResult
from ..results.flags import ADVICE
from .among_interlopers import search_among_interlopers, search_in_forest
from .damped import WIDEST, find_trough, lyman_alpha
from .plan import Found, Plan
from .prior import Ion, covered_range, read_ions, read_pair
from .rivals import find_rivals, losing_flags

_VELOCITY_RANGE = (-SEARCH_REACH, SEARCH_REACH)
_B_BOUNDS = (1.0, 100.0)


def find_components(
    species: Species | Sequence[Species],
    data: Data,
    regions: Regions | None = None,
    *,
    z: float,
    max_components: int = 30,
    velocity_range: Pair | None = None,
    b_bounds: Pair | None = None,
    logN_bounds: Pair | None = None,
    mean_count: float = 1.0,
    interlopers: Literal["fit"] | None = None,
    progress: bool = True,
    callback: Callback | None = None,
    **options: Any,
) -> FitResult:
    """Find how many components an absorber has, and fit them, with no starting values.

    Components are added, split, merged and dropped by their evidence, with the continuum averaged
    over throughout. Each is uniform a priori in velocity, log b and log N, and their number is
    Poisson. No random numbers are used.

    Parameters
    ----------
    species : str, Transition, table, or a list of those
        As for `VoigtLine`, but it may hold several ions, as in ``["Fe II", "Zn II 2026"]``. They
        share each component's z and b, and need not all be seen in it.
    data : specutils.Spectrum, Segment, or a list of either
        As for `fit`.
    regions : optional
        As for `fit`. The default is a window around each transition that the spectrum covers,
        reaching at least 300 km/s beyond ``velocity_range``. That of a damped Lyman α line holds
        its wings.
    z : float
        The redshift around which to search.
    max_components : int, optional
        The most components to try. There is a warning if that many is the most probable count.
    velocity_range : pair of float or Quantity, optional
        Where components may lie, relative to ``z``; bare numbers are km/s. The default is
        ±500 km/s, cut to where the data cover an ion's strongest transition.
    b_bounds : pair of float or Quantity, optional
        The range of b. The default is 1 to 100 km/s; without an LSF, it starts at half a pixel.
    logN_bounds : pair of float, or dict of those by ion, optional
        The range of log N. By default it runs to 23 from a threshold: the column at which the
        narrowest line would be a 2 sigma signal. Of several ions, all but one may lie up to 3 dex
        below theirs.
    mean_count : float, optional
        The mean of the prior on the number of components. A new component must raise the evidence
        by over ``count / mean_count``.
    interlopers : "fit", optional
        Also fit unidentified lines, as `fit` does. A component that an unrelated line explains
        better then becomes one. By default it stays, and is flagged.
    progress : bool, optional
        Count the evaluations on standard error once the search has taken 3 s, unless there is a
        ``callback``.
    callback : callable, optional
        Called as ``callback(n_evaluations, log_likelihood)`` after each evaluation. An exception
        from it ends the search.
    **options
        For a spectrum, the keywords of `Segment`, such as ``lsf``. With ``noise="given"``,
        errors that are too small turn into extra components.

    Returns
    -------
    FitResult
        The fit of the most probable count. Its lines are named ``"c1 Mg II"``, ``"c2 Mg II"`` and
        so on from blue to red, and are bounded by the priors. With no component, its table is
        empty. Its ``search`` has each count's evidence, and totals averaged over the counts.

    Notes
    -----
    A default window reaches past ``velocity_range`` by the largest of 300 km/s, three times the
    highest b, and 15 pixels. If Lyman α has a black trough over 500 km/s wide, its window reaches
    five times as far as the trough. A fitted noise scale (in its logarithm), shift or ``mean=``
    parameter is uniform a priori within its bounds.

    The evidence for k components counts all k! ways to label them, and the Poisson prior divides by
    k!. The search's ``probability`` includes that prior, and its ``log_evidence`` does not.

    A component with several transitions in the data is weighed against one unrelated line in the
    place of any of its three strongest. With ``interlopers="fit"``, the probabilities of the lower
    counts include the chance that a component is such a line, and an ion with one transition in the
    data keeps the clear lines in ``velocity_range``.

    A search for Lyman α over more than 1500 km/s starts from a fit of every feature. With ten lines
    or more it tries only the counts beside the best, and the evidence of lower ones is a rough
    lower limit.

    Examples
    --------
    >>> import astro_amlc as am
    >>> spectrum = am.example_spectrum()
    >>> lsf = am.GaussianLSF(fwhm=spectrum.meta["fwhm"])
    >>> result = am.find_components("Mg II", spectrum, z=1.0, lsf=lsf)
    >>> result.table["name"].tolist(), result.table["logN"].round(1).tolist()
    (['c1 Mg II', 'c2 Mg II'], [13.1, 12.5])
    """
    if options.pop("priors", None):
        raise AmlcError(
            "A search has no named parameters to put priors= on. Set velocity_range, b_bounds, "
            "logN_bounds or mean_count, or pass its model to fit with your priors."
        )
    if not (interlopers is None or (isinstance(interlopers, str) and interlopers == "fit")):
        raise AmlcError(
            "A search finds its own interlopers. Give interlopers='fit', or leave it out."
        )
    ions = read_ions(species)
    z, mean_count = to_float(z, None, "z"), to_float(mean_count, None, "mean_count")
    widths = read_pair(_B_BOUNDS if b_bounds is None else b_bounds, KMS, "b_bounds")
    is_default = velocity_range is None
    velocities = read_pair(_VELOCITY_RANGE if is_default else velocity_range, KMS, "velocity_range")
    _check_settings(z, max_components, velocities, widths, mean_count)
    check_component_count(max_components * len(ions))

    start_compiling()
    segments = _segments(ions, data, regions, z, velocities, widths[1], options)
    widths = _default_widths(segments) if b_bounds is None else widths
    velocities = covered_range(ions, segments, z, velocities, strongest_only=is_default)

    def count(_: int, log_likelihood: float) -> None:
        tick() if callback is None else callback(next(evaluations), log_likelihood)

    evaluations, trough = itertools.count(1), find_trough(ions, segments, z, velocities)
    limit = int(max_components)
    plan = Plan(ions, z, velocities, widths, logN_bounds, mean_count, limit, trough, count)
    with ticker(progress and callback is None, "Searching", "evaluations", PATIENCE) as tick:
        run = _search_alone if interlopers is None else search_among_interlopers
        solution, search = run(plan, segments)
    result = FitResult(solution, search, was_searched=True)
    _adopt_final_fit(search, result)
    if search.reached_limit:
        warn_caller(search.notes()[-1])
    # With no component there is no total to carry the flag, and a bent continuum hides weak lines.
    for name in ["dark_continuum"] if search.count else ["dark_continuum", "unexplained_lines"]:
        if (flag := result.solution.flags.get(name)) is not None:
            message = f"The search is not reliable in {flag.cause}. {ADVICE[name].text}"
            warn_caller(message)
    return result


def _search_alone(plan: Plan, segments: Sequence[Segment]) -> tuple[Optimum, ComponentSearch]:
    """Search with no other lines, and flag the components that an unrelated one would beat."""
    searches: list[Found] = []

    def search_in(segments: list[Segment]) -> tuple[Problem, Minimum]:
        searches.append(found := plan.search(segments))
        return found.fitter.finish(found.trial)

    if plan.is_in_forest:
        (record, _, prior, _), fit = search_in_forest(plan, segments)
    else:
        fit = Fit(*under_best_noise(segments, search_in))
        record, _, prior, _ = searches[-1]
    rivals = find_rivals(prior, record.count, fit, Grower(MAXITER, None))
    return Optimum.at(*fit).flagged(unconfirmed_component=losing_flags(prior, fit, rivals)), record


def _check_settings(
    z: float,
    max_components: Any,
    velocities: tuple[float, float],
    b_bounds: tuple[float, float],
    mean_count: float,
) -> None:
    if not -1 < z < math.inf:
        raise AmlcError(f"z is {z:g}. Give a finite redshift above -1.")
    if not isinstance(max_components, Integral) or int(max_components) < 1:
        raise AmlcError(f"max_components is {max_components!r}. Give an integer of at least 1.")
    if max(map(abs, velocities)) > 0.5 * C_KMS:
        raise AmlcError(f"velocity_range is {velocities} km/s. Give velocities below c / 2.")
    if b_bounds[0] < 0.01 or b_bounds[1] > 0.1 * C_KMS:
        raise AmlcError(
            f"b_bounds is {b_bounds} km/s. The prior is uniform in log b, so give bounds between "
            "0.01 km/s and c / 10."
        )
    if not 0 < mean_count < math.inf:
        raise AmlcError(f"mean_count is {mean_count:g}. Give a positive number.")


def _segments(
    ions: Sequence[Ion],
    data: Any,
    regions: Any,
    z: float,
    velocities: tuple[float, float],
    broadest: float,
    options: dict[str, Any],
) -> list[Segment]:
    """Make the segments, with windows around the transitions if spectra come without regions."""
    spectra = list(data) if isinstance(data, list | tuple) else [data]
    if regions is not None or not spectra or any(isinstance(each, Segment) for each in spectra):
        return make_segments(data, regions, **options)
    sources = [Source.from_spectrum(each, needs_errors=False) for each in spectra]
    margin = max(least_margin(sources), 3 * broadest)
    center = (1 + z) * math.exp(np.mean(velocities) / C_KMS) - 1
    lines = product([VoigtLine(ion.transitions, center) for ion in ions])
    half_width = np.ptp(velocities) / 2 + margin
    around = partial(velocity_windows, spectrum=data, medium=options.get("medium"))
    windows = around(lines, half_width=half_width)
    if (sought := lyman_alpha(ions)) is not None:
        line = VoigtLine(sought[1], center)
        # It is enough that the data cover another transition.
        with suppress(AmlcError), warnings.catch_warnings(action="ignore", category=AmlcWarning):
            wide = make_segments(data, around(line, half_width=WIDEST), **options)
            if (trough := find_trough(ions, wide, z, velocities)) is not None:
                reach = half_width - margin + max(trough.reach, margin)
                windows = _joined(windows, *around(line, half_width=reach))
    return make_segments(data, windows, **options)


def _joined(windows: list[u.Quantity], wide: u.Quantity) -> list[u.Quantity]:
    """Add a window to some, in place of those that it overlaps."""
    is_apart = [each.max() < wide.min() or each.min() > wide.max() for each in windows]
    ends = u.Quantity([wide, *(e for e, apart in zip(windows, is_apart, strict=True) if not apart)])
    kept = [*itertools.compress(windows, is_apart), u.Quantity([ends.min(), ends.max()])]
    return sorted(kept, key=lambda each: each.min())


def _default_widths(segments: Sequence[Segment]) -> tuple[float, float]:
    """Give the default range of b, without lines that could fall between a fixed grid's points."""
    grids = (segment.discretize(2 * pixel_width(segment.pixels.wavelength)) for segment in segments)
    lowest = max([_B_BOUNDS[0], *(0.5 * grid.step for grid in grids if not grid.refinable)])
    return lowest, max(_B_BOUNDS[1], 5 * lowest)


def _adopt_final_fit(search: ComponentSearch, result: FitResult) -> None:
    """Replace the chosen count's rough numbers by those of its finished fit."""
    count = search.count
    search.log_likelihood[count] = result.log_likelihood
    for column, ion in enumerate(search.ions):
        if ion in result.solution.ions:
            total = result.total_logN(ion)
            search.totals[count, column] = total.value
            # The fit's error takes whatever is at a bound as known, and the search's does not.
            if math.isfinite(total.std):
                search.total_stds[count, column] = max(total.std, search.total_stds[count, column])
