"""What a search for components found at each count."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from astropy.table import QTable
from scipy.special import softmax

from .._utils.errors import AmlcError
from ..lines.atomic.species import canonical_ion, total_column
from ..measure.measurement import Measurement
from .report import Report

# An error of an averaged total below this, in dex, is not worth a note.
_NOTABLE_DEX = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class ComponentSearch:
    """The evidence for each number of components, from 0 to the most that was tried.

    The result of `find_components` holds one as ``search``.

    Attributes
    ----------
    log_evidence : numpy.ndarray
        For each count, the natural log of the flux's density with lines and continua integrated
        out.
    log_prior, log_likelihood : numpy.ndarray
        Each count's log prior probability, and the log likelihood of its fit.
    ions : list of str
    totals, total_stds : numpy.ndarray
        The total log N and its error, a row a count and a column an ion. They are NaN for count 0.
    priors : dict
        The priors that were used: ``z``, ``velocity_range`` and ``b_bounds`` (km/s), ``mean_count``
        and, in the order of ``ions``, ``logN_bounds`` and ``logN_threshold``.
    max_components : int
        The most components that were allowed.
    components : list of numpy.ndarray
        Each count's fit, a row a component: its velocity about ``z``, ln b and each ion's log N.

    Examples
    --------
    >>> import astro_amlc as am
    >>> spectrum = am.example_spectrum()
    >>> lsf = am.GaussianLSF(fwhm=spectrum.meta["fwhm"])
    >>> search = am.find_components("Mg II", spectrum, z=1.0, lsf=lsf).search
    >>> search.count, round(search.total_logN("Mg II").value, 1)
    (2, 13.2)
    """

    log_evidence: np.ndarray
    log_prior: np.ndarray
    log_likelihood: np.ndarray
    ions: list[str]
    totals: np.ndarray
    total_stds: np.ndarray
    priors: dict[str, Any]
    max_components: int
    components: list[np.ndarray] = field(default_factory=list)

    @property
    def probability(self) -> np.ndarray:
        """The posterior probability of each count, among those that were tried."""
        return softmax(self.log_evidence + self.log_prior)

    @property
    def count(self) -> int:
        """The most probable number of components."""
        return int(np.argmax(self.probability))

    @property
    def reached_limit(self) -> bool:
        """Whether the most probable count is the highest allowed, so that more may be needed."""
        return self.count == self.max_components

    @property
    def table(self) -> QTable:
        """A row for each count.

        The columns are ``count``, ``log_evidence``, ``probability``, ``log_likelihood``, and for
        each ion a pair such as ``total_logN_FeII`` and ``total_logN_FeII_std``.
        """
        table = QTable()
        table["count"] = np.arange(len(self.log_evidence))
        table["log_evidence"] = self.log_evidence
        table["probability"] = self.probability
        table["log_likelihood"] = self.log_likelihood
        for ion, values, stds in zip(self.ions, self.totals.T, self.total_stds.T, strict=True):
            name = total_column(ion)
            table[name], table[f"{name}_std"] = values, stds
        return table

    def total_logN(self, ion: str) -> Measurement:
        """Average an ion's total log N over the counts, each weighted by its probability.

        The error includes the scatter between counts. Count 0 has no logarithm and is left out:
        this is the total *given that there is a line*, and ``probability[0]`` is the chance that
        there is none. If 0 is the most probable count, there is no total.

        Parameters
        ----------
        ion : str
            Such as ``"Fe II"`` or ``"FeII"``.

        Returns
        -------
        Measurement
            log10 of the total in cm^-2.
        """
        if canonical_ion(ion) not in self.ions:
            raise AmlcError(f"The search was not for {ion!r}. Ask for one of {self.ions}.")
        if self.count == 0:
            raise AmlcError(
                f"No line of {ion} was found (the probability of none is "
                f"{self.probability[0]:.2f}), so it has no total. Use upper_limit."
            )
        column = self.ions.index(canonical_ion(ion))
        probability = self.probability
        # The fit of a count that is ruled out may be too poor to have a meaningful error.
        kept = 1 + np.flatnonzero(probability[1:] > 1e-6)
        weights = probability[kept] / probability[kept].sum()
        values, stds = self.totals[kept, column], self.total_stds[kept, column]
        mean = weights @ values
        return Measurement(float(mean), float(np.sqrt(weights @ (stds**2 + (values - mean) ** 2))))

    def rows(self) -> list[list[str]]:
        """Give the table as text, header first, with the evidence relative to the best count's."""
        rows = [["components", "Δ log evidence", "probability", *(f"log N {i}" for i in self.ions)]]
        relative = self.log_evidence - self.log_evidence[self.count]
        for count, probability in enumerate(self.probability):
            pairs = zip(self.totals[count], self.total_stds[count], strict=True)
            totals = [str(Measurement(*pair)) if count else "" for pair in pairs]
            label = f"{count} (the limit)" if count == self.max_components else str(count)
            rows.append([label, f"{relative[count]:.1f}", f"{probability:.3f}", *totals])
        if self.count:
            rows.append(["averaged", "", "", *(str(self.total_logN(ion)) for ion in self.ions)])
        return rows

    def notes(self) -> list[str]:
        """Give sentences on what was searched, on doubtful totals, and on a search cut short."""
        (blue, red), (narrow, broad) = self.priors["velocity_range"], self.priors["b_bounds"]
        notes = [
            f"Components were sought from {blue:+.0f} to {red:+.0f} km/s about z = "
            f"{self.priors['z']:.8g}, with b from {narrow:g} to {broad:g} km/s."
        ]
        for column, ion in enumerate(self.ions if self.count else ()):
            total = self.total_logN(ion)
            if total.std > max(_NOTABLE_DEX, 2 * self.total_stds[self.count, column]):
                notes.append(
                    f"Averaged over the counts, log N of {ion} is {total}, which is far less "
                    "certain than this fit's: a narrow, saturated component could hide in the "
                    "profile. Add a weaker transition, or raise the lower of b_bounds."
                )
        if self.reached_limit:
            notes.append(
                f"The evidence was still rising at the limit of {self.max_components} "
                "component(s), so more may be needed. Raise max_components, or exclude other "
                "lines. If you gave the noise and it may be too small, pass noise='auto'."
            )
        return notes

    def state(self) -> dict[str, Any]:
        """Give the record as plain numbers, strings, lists and arrays, for saving."""
        return asdict(self)

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "ComponentSearch":
        """Rebuild a record from its `state`."""
        arrays = ("log_evidence", "log_prior", "log_likelihood", "totals", "total_stds")
        return cls(
            **{name: np.array(state[name], dtype=float) for name in arrays},
            ions=[str(ion) for ion in state["ions"]],
            priors={key: np.array(value, float).tolist() for key, value in state["priors"].items()},
            max_components=int(state["max_components"]),
            components=[
                np.array(each, float).reshape(count, 2 + len(state["ions"]))
                for count, each in enumerate(state.get("components", []))
            ],
        )

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()

    def _report(self) -> Report:
        return Report(
            f"Most probable number of components: {self.count}", [self.rows()], self.notes()
        )
