"""Find the components of an absorber by their evidence."""

import itertools
import math
import warnings
from collections.abc import Sequence
from numbers import Integral
from typing import Any, Literal

import numpy as np

from .._utils.errors import AmlcError, AmlcWarning
from .._utils.limits import MAXITER, check_component_count
from .._utils.progress import PATIENCE, ticker
from .._utils.types import Callback, Pair, Regions
from ..core.optimizer import Minimum
from ..core.voigt import C_KMS
from ..fitting.flag import Flag
from ..fitting.interlopers.option import read_interlopers
from ..fitting.noise_learning import under_best_noise
from ..fitting.problem import Problem
from ..fitting.solution import Optimum
from ..fitting.thorough import Thoroughness
from ..lines import cloud
from ..lines.atomic.catalogue import Species
from ..lines.parameter import to_float
from ..lines.units import KMS
from ..observation import Segment, make_segments, velocity_windows
from ..observation.cutting import Data
from ..observation.pixels import pixel_width
from ..observation.source import Source
from ..results.component_search import ComponentSearch
from ..results.fit_result import FitResult
from ..results.flags import ADVICE
from ..results.segment_result import SegmentResult
from .fits import ComponentFitter
from .prior import ComponentPrior, Ion, column_limits, covered_range, read_ions, read_pair
from .templates import ThinLines
from .walk import Walk, walk_counts

_VELOCITY_RANGE = (-500.0, 500.0)
_B_BOUNDS = (1.0, 100.0)
# The least continuum that a window has beyond the range of the search.
_MARGIN_KMS = 300.0
_MARGIN_PIXELS = 15
# A polynomial may be loose at a segment's very ends, but not over this share of its pixels.
_DARK_SHARE = 0.1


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
        reaching at least 300 km/s beyond ``velocity_range``. A damped line needs a wider one.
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
        Also fit unidentified lines, as `fit` does.
    progress : bool, optional
        Count the evaluations on standard error once the search has taken 10 s, unless there is a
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
    refit = read_interlopers(interlopers)
    ions = read_ions(species)
    z, mean_count = to_float(z, None, "z"), to_float(mean_count, None, "mean_count")
    widths = read_pair(_B_BOUNDS if b_bounds is None else b_bounds, KMS, "b_bounds")
    is_default = velocity_range is None
    velocities = read_pair(_VELOCITY_RANGE if is_default else velocity_range, KMS, "velocity_range")
    _check_settings(z, max_components, velocities, widths, mean_count)
    check_component_count(max_components * len(ions))

    segments = _segments(ions, data, regions, z, velocities, widths[1], options)
    widths = _default_widths(segments) if b_bounds is None else widths
    velocities = covered_range(ions, segments, z, velocities, strongest_only=is_default)
    searches = []

    def search_in(segments: list[Segment]) -> tuple[Problem, Minimum]:
        templates = ThinLines(ions, segments, z, velocities, widths)
        lowest, threshold, highest = column_limits(ions, templates.column_errors(), logN_bounds)
        prior = ComponentPrior(
            ions,
            z,
            widths,
            np.array([velocities[0], math.log(widths[0]), *lowest]),
            np.array([velocities[1], math.log(widths[1]), *highest]),
            threshold,
            [ion.strongest(segments, z, velocities) for ion in ions],
            mean_count,
        )
        fitter = ComponentFitter(segments, prior, templates, count)
        limit = min(int(max_components), _room_for(fitter, segments, prior))
        walk = walk_counts(fitter, templates, prior, limit)
        searches.append(_record(walk, prior, limit))
        return fitter.finish(walk.trials[searches[-1].count])

    def count(_: int, log_likelihood: float) -> None:
        tick() if callback is None else callback(next(evaluations), log_likelihood)

    evaluations = itertools.count(1)
    with ticker(progress and callback is None, "Searching", "evaluations", PATIENCE) as tick:
        result = FitResult(Optimum.at(*under_best_noise(segments, search_in)), searches[-1])
        if interlopers is not None:
            problem = Problem(result.model, segments)
            result = FitResult(refit(problem, MAXITER, count, Thoroughness(False, 0)), searches[-1])
    search = searches[-1]
    _adopt_final_fit(search, result)
    if search.reached_limit:
        warnings.warn(search.notes()[-1], AmlcWarning, stacklevel=2)
    fitted = enumerate(result.segments)
    if dark := [Flag(each.name, segments=(number,)) for number, each in fitted if _is_dark(each)]:
        result = FitResult(result.solution.flagged(dark_continuum=dark), search, is_judged=True)
        names = result.solution.flags["dark_continuum"].cause
        message = f"The search is not reliable in {names}. {ADVICE['dark_continuum'].text}"
        warnings.warn(message, AmlcWarning, stacklevel=2)
    return result


def _is_dark(fitted: SegmentResult) -> bool:
    """Tell whether the continuum has sunk into a black trough, which it then hides."""
    return bool(np.mean(fitted.continuum < 2 * fitted.continuum_std) > _DARK_SHARE)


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
    pixel = max(pixel_width(Source.from_spectrum(s, needs_errors=False).native) for s in spectra)
    margin = max(_MARGIN_KMS, 3 * broadest, _MARGIN_PIXELS * pixel)
    center = (1 + z) * math.exp(np.mean(velocities) / C_KMS) - 1
    lines = cloud({ion.transitions: 13.0 for ion in ions}, center, name="sought")
    half_width = np.ptp(velocities) / 2 + margin
    windows = velocity_windows(lines, data, half_width, medium=options.get("medium"))
    return make_segments(data, windows, **options)


def _default_widths(segments: Sequence[Segment]) -> tuple[float, float]:
    """Give the default range of b, without lines that could fall between a fixed grid's points."""
    grids = (segment.discretize(2 * pixel_width(segment.pixels.wavelength)) for segment in segments)
    lowest = max([_B_BOUNDS[0], *(0.5 * grid.step for grid in grids if not grid.refinable)])
    return lowest, max(_B_BOUNDS[1], 5 * lowest)


def _room_for(fitter: ComponentFitter, segments: Sequence[Segment], prior: ComponentPrior) -> int:
    """Give the most components whose parameters are fewer than the pixels."""
    n_pixels = sum(segment.y.size for segment in segments)
    n_others = len(fitter.problem(np.empty((0, prior.lower.size))).parameters.free)
    room = (n_pixels - n_others - 1) // prior.lower.size
    if room < 1:
        raise AmlcError(f"Too few pixels ({n_pixels}) for even one component. Widen the regions.")
    return room


def _record(walk: Walk, prior: ComponentPrior, limit: int) -> ComponentSearch:
    totals, stds = walk.totals()
    return ComponentSearch(
        log_evidence=walk.log_evidence,
        log_prior=np.array([prior.log_probability(count) for count in range(len(walk.trials))]),
        log_likelihood=np.array([trial.log_likelihood for trial in walk.trials]),
        ions=[ion.name for ion in prior.ions],
        totals=totals,
        total_stds=stds,
        priors=prior.describe(),
        max_components=limit,
    )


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
