"""What can be done in the panel about each flag, as edits that a button makes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from astropy.modeling.core import Model

import astro_amlc as am

from .._utils.limits import MAXITER
from .components import line_label
from .continuum_bar import spare_spacings
from .continuum_choice import ContinuumChoice
from .fit_setup import Setup
from .model_edits import copy_of, parts, with_bounds, with_fixed
from .session import Session
from .window import EditedSegment

_KNOWN_TO = 0.02
#: The cures of each flag, by the names of the methods of `Cures` that offer them.
CURES = {
    "not_converged": ("go_on", "remove_line"),
    "at_bound": ("widen_bounds", "fix", "remove_line", "edit_line"),
    "unconstrained": ("fix", "edit_line", "remove_line", "sample"),
    "saturated": ("sample", "edit_line"),
    "other_optimum": ("other_optimum", "search_thoroughly", "edit_line"),
    "no_covariance": ("sample", "edit_line"),
    "top_order": ("next_order", "spline", "smooth", "interlopers"),
    "poor_fit": ("learn_noise", "interlopers", "find_components", "settings"),
    "structured_residuals": ("interlopers", "find_components", "settings"),
    "unexplained_lines": ("interlopers", "find_components"),
    "ambiguous_interloper": ("find_components", "edit_line"),
    "unconfirmed_component": ("remove_line", "interlopers"),
    "no_lsf": ("stated_lsf", "settings"),
    "little_continuum": ("widen_regions", "known_continuum"),
    "dark_continuum": ("widen_regions", "remove_segments"),
}


class Cure(NamedTuple):
    """The label of a button, and what it does."""

    label: str
    action: Callable[[], Any]


class Cures:
    """Offers the cures of one flag of the present result. Each method gives one, or None.

    ``show`` brings up the tab of a name: "model", "settings" or "search".
    """

    def __init__(
        self, session: Session, result: am.FitResult, name: str, show: Callable[[str], None]
    ) -> None:
        self._session, self._result, self._name, self._show = session, result, name, show
        fit = result.solution
        flag, lines = fit.flags[name], parts(fit.problem.model)
        self._segments = flag.segments or range(len(result.segments))
        self._windows = [session.setup.windows[index] for index in self._segments]
        self._parameters = [
            (index, parameter)
            for index, line in enumerate(lines)
            for parameter, at in zip(line.param_names, fit.parameters.indices(line), strict=True)
            if at in flag.parameters
        ]

    def offered(self) -> list[Cure]:
        """Give those that apply."""
        cures = (getattr(self, method)() for method in CURES.get(self._name, ()))
        return [cure for cure in cures if cure is not None]

    def go_on(self) -> Cure:
        """Fit again from where the fit stopped, with more steps."""
        steps = max(3 * (self._session.setup.maxiter or MAXITER), MAXITER)
        return self._setting("Go on, with more steps", maxiter=steps)

    def search_thoroughly(self) -> Cure | None:
        """Look for other optima from random starts."""
        is_on = self._session.setup.thorough
        return None if is_on else self._setting("Search thoroughly", thorough=True)

    def interlopers(self) -> Cure | None:
        """Fit unidentified lines beside the model."""
        is_on = self._session.setup.interlopers is not None
        return None if is_on else self._setting("Fit interlopers", interlopers="fit")

    def other_optimum(self) -> Cure:
        """Start from the best of the other optima."""

        def other(_: Model) -> Model:
            if not self._result.other_optima:
                raise am.AmlcError(
                    "The point that is named lies on a ridge, and only leads back. To go there, "
                    "fix a parameter at its value."
                )
            return copy_of(self._result.other_optima[0].model)

        return Cure("Go to the other optimum", partial(self._session.edit_model, other))

    def fix(self) -> Cure | None:
        """Hold the flagged parameters where they are."""

        def fixed(model: Model) -> Model:
            for index, name in self._parameters:
                model = with_fixed(model, index, name, True)
            return model

        label = "Fix it" if len(self._parameters) == 1 else "Fix them"
        return Cure(label, partial(self._session.edit_model, fixed)) if self._parameters else None

    def widen_bounds(self) -> Cure | None:
        """Give the flagged parameters the bounds of their kind of line."""
        lines = parts(self._result.model)
        narrowed = [
            (index, name, usual.bounds)
            for index, name in self._parameters
            if (usual := getattr(type(lines[index]), name, None)) is not None
            and usual.bounds != getattr(lines[index], name).bounds
        ]

        def widened(model: Model) -> Model:
            for index, name, bounds in narrowed:
                model = with_bounds(model, [index], name, bounds)
            return model

        action = partial(self._session.edit_model, widened)
        return Cure("Widen the bounds", action) if narrowed else None

    def remove_line(self) -> Cure | None:
        """Remove the weakest of the flagged lines."""
        lines = parts(self._result.model)
        flagged = [i for i, _ in self._parameters if isinstance(lines[i], am.VoigtLine)]
        if not flagged:
            return None
        index = min(flagged, key=lambda i: lines[i].logN.value)
        action = partial(self._session.edit, lambda setup: setup.without_line(index))
        return Cure(f"Remove {line_label(lines, index)}", action)

    def edit_line(self) -> Cure:
        """Lead to the ties, bounds and transitions of the first flagged line."""

        def lead() -> None:
            if self._parameters:
                self._session.select_line(self._parameters[0][0])
            self._show("model")

        return Cure("Tie, bound or add a transition…", lead)

    def sample(self) -> Cure:
        """Take the measurements from the posterior."""

        def sample() -> None:
            self._session.sample(0)
            self._show("search")

        return Cure("Sample", sample)

    def find_components(self) -> Cure:
        """Lead to the search for components."""
        return Cure("Find components…", partial(self._show, "search"))

    def settings(self) -> Cure:
        """Lead to the settings of the first flagged segment."""

        def lead() -> None:
            self._session.select(self._segments[0])
            self._show("settings")

        return Cure("Set the LSF, its error or a zero level…", lead)

    def learn_noise(self) -> Cure | None:
        """Learn the noise where the stated errors are used."""
        if all(self._result.segments[index].segment.learns_noise for index in self._segments):
            return None
        return self._in_windows("Learn the noise", lambda x: x.with_options(noise="auto"))

    def stated_lsf(self) -> Cure | None:
        """Give the segments without an LSF a Gaussian of the width that their spectra state."""
        windows = self._session.setup.windows
        bare = [i for i, each in enumerate(windows) if each.option("lsf") is None]
        stated = [i for i in bare if windows[i].given.source.stated_fwhm is not None]

        def edit(window: EditedSegment) -> EditedSegment:
            return window.with_options(lsf=am.GaussianLSF(window.given.source.stated_fwhm))

        action = partial(self._session.edit, lambda setup: setup.with_windows(stated, edit))
        return Cure("Use the file's typical resolution", action) if stated else None

    def next_order(self) -> Cure:
        """Switch on two orders above the highest."""

        def edit(choice: ContinuumChoice) -> ContinuumChoice:
            top = max(choice.orders, default=-1)
            return choice.with_orders({*choice.orders, top + 1, top + 2})

        return self._in_continua("Add two orders", edit)

    def spline(self) -> Cure:
        """Switch on a spline that cuts each segment into about four pieces."""

        def edit(window: EditedSegment) -> EditedSegment:
            spacing = spare_spacings(window)[1]
            return replace(window, choice=window.continuum.with_spline(spacing, True))

        return self._in_windows("Add a spline", edit)

    def smooth(self) -> Cure | None:
        """Switch on the smooth continuum."""
        if all(each.continuum.switched_on(am.Smooth) for each in self._windows):
            return None
        return self._in_continua("Add Smooth", lambda old: old.with_whole(am.Smooth, True))

    def known_continuum(self) -> Cure:
        """Take the spectrum as normalized."""
        label = f"It is normalized, to {_KNOWN_TO:.0%}"
        return self._in_continua(label, lambda old: old.only_known([_KNOWN_TO]))

    def widen_regions(self) -> Cure:
        """Double the flagged segments' lengths, as far as their neighbours allow."""

        def widened(setup: Setup) -> Setup:
            for index in self._segments:
                low, high = setup.windows[index].limits
                half = (high - low) / 2
                span = setup.clear_span(index, low - half, (low + high) / 2, high + half)
                setup = setup.with_region(index, *span)
            return setup

        return Cure("Widen the regions", partial(self._session.edit, widened))

    def remove_segments(self) -> Cure:
        """Leave the flagged segments out."""
        action = partial(self._session.edit, lambda setup: setup.without_windows(self._segments))
        return Cure("Remove those segments", action)

    def _setting(self, label: str, **keywords: Any) -> Cure:
        return Cure(label, partial(self._session.edit, lambda setup: replace(setup, **keywords)))

    def _in_windows(self, label: str, edit: Callable[[EditedSegment], EditedSegment]) -> Cure:
        indices = self._segments
        return Cure(label, partial(self._session.edit, lambda s: s.with_windows(indices, edit)))

    def _in_continua(self, label: str, edit: Callable[[ContinuumChoice], ContinuumChoice]) -> Cure:
        return self._in_windows(label, lambda old: replace(old, choice=edit(old.continuum)))
