"""Turn the scan's proposals into identifications, each with its odds against stray lines."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...core.voigt import C_KMS
from ...lines.atomic.catalogue import Transition
from .echoes import Echo, Echoes
from .kinds import Kind, line_named
from .line_list import LineList, areas
from .rates import Absorber, Rates
from .scan import Reading, scan

# In log odds: the least that the scan must give for a fit, the least that is kept, and what no
# other ion could overturn.
_PROPOSED, _KEPT, _DECIDED = -2.5, -4.0, 12.0
_MOST_COMPONENTS = 10
_WIDEST_KMS = 220.0
_BLUEST_KMS, _REDDEST_KMS = -1500.0, C_KMS * math.log(1 + 7.5)
# The share of metal systems whose Lyα is weaker than their metal lines.
_NO_HYDROGEN = 0.03


@dataclass(frozen=True, eq=False)
class Candidate:
    """Some neighbouring ``lines``, the main one first, taken as an ion's ``anchor`` transition.

    Attributes
    ----------
    velocity : float
        c ln(1 + z) of the main line, in km/s.
    log_prior : float
        The log odds from these lines alone, and from Lyα.
    echoes, companions : tuple of Echo
        Those of the ion's other transitions, and of other ions.
    """

    kind: Kind
    anchor: Transition
    lines: tuple[int, ...]
    velocity: float
    log_prior: float
    echoes: tuple[Echo, ...]
    companions: tuple[Echo, ...]

    @property
    def log_odds(self) -> float:
        """The log odds if no other identification wants its lines."""
        gains = (max(each.seen, each.hidden) for each in self.echoes + self.companions)
        return self.log_prior + sum(gains)


class Proposer:
    """Proposes and fits the candidates of one list of lines."""

    def __init__(
        self, found: LineList, kinds: tuple[Kind, ...], tick: Callable[[], object]
    ) -> None:
        self._found, self._tick = found, tick
        self._kinds = kinds
        self._absorbers: Sequence[Absorber] = ()
        self._rates = Rates(found, np.ones(len(found.lines)))
        self._echoes = Echoes(found, self._rates)
        self._areas = areas(found.lines)
        grid = found.sight.grid
        self._velocity = grid.origin + grid.step * found.lines[:, 0]
        self._smooth_flux = gaussian_filter1d(found.sight.flux, max(10 / grid.step, 0.7))

    def learn(self, absorbers: Sequence[Absorber], chance: np.ndarray) -> None:
        """Take in some secure absorbers, and the chance that each line is a stray after all."""
        self._absorbers = absorbers
        self._rates = self._echoes.rates = Rates(self._found, chance)

    def candidates(self, least: float = _PROPOSED) -> Iterator[Candidate]:
        """Fit those to which the scan gives some log odds, and give those worth keeping."""
        settled: set[tuple[str, int]] = set()
        for reading in scan(self._found, self._rates, self._kinds):
            ion = reading.kind.ion
            velocity = self._velocity - C_KMS * math.log(reading.anchor.wavelength_aa)
            is_open = reading.is_allowed & (velocity > _BLUEST_KMS) & (velocity < _REDDEST_KMS)
            is_proposed = is_open & (reading.n_stronger < 2)
            if not is_proposed.any():
                continue
            log_rate, is_near = self._rates.log_system(reading.kind, velocity, self._absorbers)
            log_prior = log_rate - self._rates.worth
            is_proposed &= (log_prior + reading.score > least) & (is_near | (reading.n_covered > 0))
            tried = set()
            for line in sorted(np.flatnonzero(is_proposed), key=lambda k: -self._areas[k]):
                for lines in self._groups(reading, int(line), is_open, settled):
                    if lines in tried or (ion, line) in settled:
                        continue
                    tried.add(lines)
                    self._tick()
                    k = lines[0]
                    found = self._weigh(reading, lines, velocity[k], log_prior[k], is_near[k])
                    if found.log_odds > _KEPT:
                        yield found
                    if found.log_odds > _DECIDED:
                        seen = (k for each in found.echoes for k in each.lines)
                        settled |= {(ion, k) for k in (*lines, *seen)}

    def _groups(
        self, reading: Reading, line: int, is_open: np.ndarray, settled: set[tuple[str, int]]
    ) -> list[tuple[int, ...]]:
        """Give a line with those of its blend that could be the same ion's, and then alone."""
        others = (each for each in reading.kind.transitions if each != reading.anchor)
        gaps = [abs(math.log(each.wavelength_aa / reading.anchor.wavelength_aa)) for each in others]
        reach = min([_WIDEST_KMS, *(0.45 * C_KMS * each for each in gaps)])
        is_beside = is_open & (self._found.blend == self._found.blend[line])
        is_beside &= np.abs(self._velocity - self._velocity[line]) < reach
        group = [int(k) for k in np.flatnonzero(is_beside) if (reading.kind.ion, k) not in settled]
        group.sort(key=lambda k: -self._areas[k])
        return [tuple(group[:_MOST_COMPONENTS]), (line,)] if group else []

    def _weigh(
        self,
        reading: Reading,
        lines: tuple[int, ...],
        velocity: float,
        log_prior: float,
        is_near: bool,
    ) -> Candidate:
        kind, anchor, rates = reading.kind, reading.anchor, self._rates
        log_prior += np.minimum(rates.log_member - rates.log_stray, 1)[list(lines[1:])].sum()
        if not is_near:
            log_prior += self._hydrogen(lines[0], velocity)
        echoes, companions, total = [], [], log_prior
        promise = max(reading.score[list(lines)].sum(), reading.score[lines[0]], 0)
        for other in kind.transitions:
            if other != anchor and total + promise > _KEPT - 3:
                if (echo := self._echoes.of_transition(lines, anchor, other)) is not None:
                    echoes.append(echo)
                    total += max(echo.seen, echo.hidden)
        for companion in kind.companions if _KEPT - 2 < total < _DECIDED else ():
            echo = self._echoes.of_companion(lines, anchor, kind.transitions[0], companion)
            if echo is not None:
                # Beside a known absorber, the prior has counted the other ions already.
                companions.append(echo._replace(seen=min(echo.seen, 0)) if is_near else echo)
        return Candidate(
            kind, anchor, lines, float(velocity), float(log_prior), tuple(echoes), tuple(companions)
        )

    def _hydrogen(self, line: int, velocity: float) -> float:
        """Give the log Bayes factor from how dark Lyα is, beside the flux around it."""
        sight = self._found.sight
        center = sight.grid.position(line_named("H I 1215").wavelength_aa)
        center += velocity / sight.grid.step
        if not sight.covers(center):
            return 0.0
        index, reach = sight.at(center), round(5000 / sight.grid.step)
        around = slice(max(index - reach, 0), index + reach)
        weights = sight.weight[around]
        flux, error = self._smooth_flux[index], np.median(weights[weights > 0]) ** -0.5
        if error > 0.3:
            return 0.0
        if 1 - flux + 2 * error < -0.7 * math.expm1(-math.exp(self._found.lines[line, 2])):
            return math.log(_NO_HYDROGEN)
        as_dark = np.mean(self._smooth_flux[around][weights > 0] <= flux + error)
        return math.log(min(0.25 / max(as_dark, 1e-3), 4.0))
