"""From the binned spectra to the systems of every ion, before any is measured."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ...core.voigt import C_KMS
from ...lines.atomic.catalogue import Transition
from .assignment import Identified, assign
from .candidates import Proposer
from .damped import Damped
from .kinds import HYDROGEN, Kind
from .line_list import LineList, areas, reaches
from .rates import Absorber

#: An identification that is this probable makes others at its redshift likelier.
SECURE = 0.9
# One ion's components are one system unless more continuum than this (km/s) parts them.
_GAP_KMS = 40.0


@dataclass(frozen=True, eq=False)
class System:
    """The neighbouring components of one ion.

    Attributes
    ----------
    parts : list of Identified
        The most probable first.
    components : numpy.ndarray
        Rows as in a `LineList`, but with c ln(1 + z) in km/s in place of the centre.
    anchors : list of Transition
        That in which each component was measured.
    low, high : float
        The velocities between which it absorbs.
    """

    parts: list[Identified]
    components: np.ndarray
    anchors: list[Transition]
    low: float
    high: float

    @property
    def kind(self) -> Kind:
        """The ion."""
        return self.parts[0].candidate.kind

    @property
    def probability(self) -> float:
        """That of the most probable part."""
        return self.parts[0].probability

    @property
    def lines(self) -> list[int]:
        """The listed lines that are its own, in any transition."""
        return [k for part in self.parts for k, claim in part.claims.items() if claim.is_own]


def identify(
    found: LineList,
    kinds: tuple[Kind, ...],
    wanted: Collection[str],
    damped: Sequence[Damped],
    tick: Callable[[], object],
) -> list[System]:
    """Identify what stands by itself, and then again in the light of that."""
    if not len(found.lines):
        return []
    proposer, sizes = Proposer(found, kinds, tick), areas(found.lines)
    identified = assign(proposer.candidates(), sizes)
    chance = np.ones(sizes.size)
    for each in identified:
        chance[list(each.claims)] = 1 - each.probability
    secure = _join(found, [each for each in identified if each.probability > SECURE])
    absorbers = [Absorber(each.kind.ion, each.low, each.high) for each in secure] + [
        Absorber(HYDROGEN, each.velocity - each.velocity_std, each.velocity + each.velocity_std)
        for each in damped
        if expit(each.log_odds) > SECURE
    ]
    proposer.learn(absorbers, chance)
    identified = assign(proposer.candidates(wanted), sizes)
    return list(_join(found, identified))


def _join(found: LineList, identified: Sequence[Identified]) -> Iterator[System]:
    """Make one system of each run of an ion's identifications."""
    systems = sorted((_system(found, [each]) for each in identified), key=lambda each: each.low)
    for kind in dict.fromkeys(each.kind for each in systems):
        runs: list[list[System]] = []
        for each in (each for each in systems if each.kind is kind):
            if not runs or each.low > max(other.high for other in runs[-1]) + _GAP_KMS:
                runs.append([])
            runs[-1].append(each)
        for run in runs:
            parts = sorted((each.parts[0] for each in run), key=lambda part: -part.probability)
            yield _system(
                found, [parts[0], *(part for part in parts[1:] if part.probability > 0.5)]
            )


def _system(found: LineList, parts: list[Identified]) -> System:
    grid = found.sight.grid
    members = [
        (line, part.candidate.anchor)
        for part in parts
        for line in part.candidate.lines
        if line in part.claims
    ]
    components, anchors = found.lines[[line for line, _ in members]], [each for _, each in members]
    reach = grid.step * reaches(components)
    rest = C_KMS * np.log([each.wavelength_aa for each in anchors])
    velocity = components[:, 0] = grid.origin + grid.step * components[:, 0] - rest
    return System(parts, components, anchors, (velocity - reach).min(), (velocity + reach).max())
