"""The result of a fit."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.modeling.core import Model
from astropy.modeling.fitting import Covariance, StandardDeviations
from astropy.table import QTable

from ..core.errors import AmlcError
from ..core.optimizer import Minimum
from ..core.voigt import C_KMS
from ..lines import VoigtLine
from ..lines.atomic import canonical_ion
from .flags import ADVICE, find_flags
from .measurement import Measurement
from .problem import Problem
from .report import Report
from .segment_result import SegmentResult
from .uncertainty import estimate_uncertainty

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["FitResult"]


class FitResult:
    """The best line parameters, their errors, and each segment's averaged continuum.

    `fit` returns one. Print it for a summary, with advice on any flags.

    Attributes
    ----------
    model : astropy.modeling.Model
        A fitted copy of the model, with ``cov_matrix``, ``stds``, and ``std`` on its parameters.
    lines : list
        The `VoigtLine` and `GaussianLine` parts of ``model``.
    parameter_names : list of str
        The free parameters. Those of a ``mean=`` model have a prefix such as ``continuum0.``.
    covariance : numpy.ndarray
        Their covariance, in their own units. The variance is NaN for a parameter at a bound, and
        infinite for one that has no effect on the data.
    log_likelihood : float
        Log density of the flux, in its own unit, with the continua integrated out.
    converged : bool
    flags : set of str
        What is doubtful about the fit; empty if nothing is.
    segments : list of SegmentResult
    fit_info : dict
        ``success``, ``message``, ``nfev``, ``fun`` (minus the log likelihood), ``param_cov``,
        ``curvature`` (how the errors were found), and ``compiled`` (whether the whole line model
        ran in the compiled kernel).
    """

    def __init__(self, problem: Problem, minimum: Minimum) -> None:
        self._parameters = parameters = problem.parameters
        self._uncertainty = uncertainty = estimate_uncertainty(problem, minimum)
        self._values = values = parameters.values(minimum.x)
        self._jacobian = parameters.jacobian(values)
        self._errors = np.array([uncertainty.std(row) for row in self._jacobian])

        self.model = problem.model
        self.lines = problem.transmittance.lines
        self.parameter_names = [parameters.names[index] for index in parameters.free]
        self.covariance = uncertainty.matrix
        self.log_likelihood = -minimum.local.value
        self.converged = minimum.converged
        self.segments = [SegmentResult(each, values) for each in problem.likelihoods]
        self._causes = find_flags(problem, minimum, uncertainty, self.segments)
        self.flags = set(self._causes)
        self.fit_info = {
            "success": minimum.converged,
            "message": minimum.message,
            "nfev": minimum.n_evaluations,
            "fun": minimum.local.value,
            "param_cov": self.covariance,
            "curvature": uncertainty.method,
            "compiled": problem.transmittance.is_compiled,
        }

        parameters.assign(values)
        self._indices = parameters.indices(self.model)
        self._write_to(self.model)
        for index in range(self._indices.max(initial=-1) + 1, len(values)):
            parameters.objects[index].std = self._std(index)

    @cached_property
    def table(self) -> QTable:
        """A row for each line: ``name``, ``ion``, and each parameter with its ``_std``.

        A fixed parameter has an error of 0. One that a line does not have is NaN.
        """
        table = QTable(meta={"flags": sorted(self.flags), "log_likelihood": self.log_likelihood})
        table["name"] = np.array([line.name or "" for line in self.lines], dtype=str)
        table["ion"] = np.array([getattr(line, "ion", None) or "" for line in self.lines], str)
        columns: dict[str, np.ndarray] = {}
        units = {}
        for row, line in enumerate(self.lines):
            for name, index in zip(line.param_names, self._parameters.indices(line), strict=True):
                column = columns.setdefault(name, np.full((2, len(self.lines)), np.nan))
                column[:, row] = self._values[index], self._errors[index]
                units[name] = self._parameters.objects[index].unit
        for name, column in columns.items():
            table[name], table[f"{name}_std"] = column * units[name] if units[name] else column
        return table

    def total_logN(self, ion: str) -> Measurement:
        """Sum the column densities of an ion's components, with their full covariance.

        Parameters
        ----------
        ion : str
            Such as ``"Fe II"`` or ``"FeII"``.

        Returns
        -------
        Measurement
            log10 of the total in cm^-2.
        """
        wanted = canonical_ion(ion)
        lines = [line for line in self.lines if getattr(line, "ion", None) == wanted]
        if not lines:
            raise AmlcError(
                f"The model has no line of {ion!r}. Ask for one of {self._ions()}; a line made "
                "from your own Transition needs its ion=."
            )
        indices = [self._parameters.indices(line)[2] for line in self._distinct_clouds(lines)]
        columns = 10 ** self._values[indices]
        shares = columns / columns.sum()
        # A component that has vanished has no error, and no effect on the total.
        gradient = np.where(shares > 1e-5, shares, 0.0) @ self._jacobian[indices]
        return Measurement(float(np.log10(columns.sum())), self._uncertainty.std(gradient))

    def plot(self, **options: Any) -> "Figure":
        """Draw the data, model, continuum, residuals and weights, a panel for each segment.

        Parameters
        ----------
        **options
            Passed to `astro_amlc.plotting.plot_fit`, such as ``velocity=True``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..plotting import plot_fit

        return plot_fit(self, **options)

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()

    def _distinct_clouds(self, lines: list[VoigtLine]) -> list[VoigtLine]:
        """Keep one line of each cloud, where a cloud's transitions were given as separate lines."""
        clouds: list[VoigtLine] = []
        for line in lines:
            z, b, column = self._values[self._parameters.indices(line)[:3]]
            wavelengths = {each.wavelength_aa for each in line.transitions}
            for other in clouds:
                other_z, other_b, other_column = self._values[self._parameters.indices(other)[:3]]
                apart = C_KMS * abs(z - other_z) / (1 + z) > 0.5 * min(b, other_b)
                if apart or wavelengths & {each.wavelength_aa for each in other.transitions}:
                    continue
                if column != other_column:
                    raise AmlcError(
                        f"Two {line.ion} lines at z = {z:.6f} share no transition, so they measure "
                        "one cloud twice and cannot be summed. Give one VoigtLine all the "
                        "transitions, or tie their logN."
                    )
                break
            else:
                clouds.append(line)
        return clouds

    def _describe_total(self, ion: str) -> str:
        try:
            return str(self.total_logN(ion))
        except AmlcError:
            return "none: separate lines measure one cloud twice"

    def _std(self, index: int) -> float | None:
        return None if self._parameters.slots[index] < 0 else float(self._errors[index])

    def _write_to(self, model: Model) -> None:
        """Put the values and errors into a model that has the fitted model's structure."""
        free = self._parameters.free
        slots = self._parameters.slots[self._indices]
        is_free = np.isin(self._indices, free)
        covariance = self.covariance[np.ix_(slots[is_free], slots[is_free])]
        names = [name for name, kept in zip(model.param_names, is_free, strict=True) if kept]
        # Otherwise Astropy gathers every constraint anew for each parameter.
        synchronized, model.sync_constraints = model.sync_constraints, False
        model.cov_matrix = Covariance(covariance, names)
        model.sync_constraints = synchronized
        model.stds = StandardDeviations(covariance, names)
        # Astropy cannot print the None that it puts for a NaN variance, nor an empty matrix.
        model.stds.stds = list(np.sqrt(np.diag(covariance)))
        if not names:
            model._cov_matrix = model.stds = None
        for name, index in zip(model.param_names, self._indices, strict=True):
            parameter = getattr(model, name)
            parameter.value, parameter.std = self._values[index], self._std(index)

    def _ions(self) -> list[str]:
        return list(
            dict.fromkeys(
                line.ion for line in self.lines if isinstance(line, VoigtLine) and line.ion
            )
        )

    def _describe(self, index: int) -> str:
        parameter = self._parameters.objects[index]
        note = " (tied)" if parameter.tied else " (fixed)" if parameter.fixed else ""
        if np.isnan(self._errors[index]) and self._uncertainty.method != "none":
            return f"{self._values[index]:.8g} (at bound){note}"
        return f"{Measurement(self._values[index], self._errors[index])}{note}"

    def _report(self) -> Report:
        parameters = self._parameters
        voigt = [line for line in self.lines if isinstance(line, VoigtLine)]
        indices = np.array([parameters.indices(line) for line in voigt], int).reshape(-1, 5)
        # Temperature and covering are shown only where they play a part.
        in_play = (parameters.slots[indices] >= 0) | (self._values[indices] != [0, 0, 0, 0, 1])
        shown = np.flatnonzero(in_play.any(axis=0) | [True, True, True, False, False])
        headers = np.array(["z", "b (km/s)", "log N", "T (K)", "covering"])
        lines = [["line", "ion", *headers[shown]]] + [
            [line.name or str(number), line.ion or "", *map(self._describe, row[shown])]
            for number, (line, row) in enumerate(zip(voigt, indices, strict=True))
        ]
        others = [["parameter", "value", "unit"]] + [
            [parameters.labels[i], self._describe(i), str(parameter.unit or "")]
            for i, parameter in enumerate(parameters.objects)
            if i not in indices
        ]
        totals = [["ion", "total log N"]] + [
            [ion, self._describe_total(ion)]
            for ion in self._ions()
            if sum(line.ion == ion for line in voigt) > 1
        ]
        segments = [["segment", "pixels", "left out", "chi2/n", "continuum weights"]] + [
            [
                each.name,
                str(each.n_pixels),
                str(each.n_invalid + each.n_masked + each.n_excluded),
                f"{each.chi2 / each.n_pixels:.2f}",
                ", ".join(
                    f"{name}: {weight:.2f}"
                    for name, weight in zip(each.candidates, each.weights, strict=True)
                    if weight >= 0.005
                ),
            ]
            for each in self.segments
        ]
        state = "Converged" if self.converged else "NOT CONVERGED"
        return Report(
            f"{state}: log likelihood {self.log_likelihood:.2f}, "
            f"{len(self.parameter_names)} free parameters",
            [table for table in (lines, others, totals, segments) if len(table) > 1],
            [f"Flag {flag}: {cause}. {ADVICE[flag]}" for flag, cause in self._causes.items()],
        )
