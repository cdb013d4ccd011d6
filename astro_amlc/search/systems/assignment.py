"""Give each line to one identification, and each identification its probability."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...lines.atomic.catalogue import Transition
from .candidates import Candidate
from .echoes import Echo

# Candidates of one ion that share a line and lie this close (km/s) are the same system.
_SAME_KMS = 250.0


class Claim(NamedTuple):
    """What a line is taken to be, and whether by that transition's own ion."""

    transition: Transition
    is_own: bool


class Identified(NamedTuple):
    """A candidate that got its lines, which ``claims`` gives.

    ``rival`` is the ion of another candidate that would also explain one of them, if any.
    """

    candidate: Candidate
    probability: float
    claims: dict[int, Claim]
    rival: str | None


def assign(candidates: Iterable[Candidate], areas: np.ndarray) -> list[Identified]:
    """Accept candidates from the best down, each against those that it would rob of lines.

    Those that are less probable than not come last, and get only what lines are left.
    """
    waiting = {each: each.log_odds for each in candidates}
    wanted = defaultdict(list)
    for each in waiting:
        for line in _wish(each, {}, areas)[1]:
            wanted[line].append(each)
    claims: dict[int, Claim] = {}
    found: list[Identified] = []
    doubtful: dict[Candidate, Identified] = {}
    while len(doubtful) < len(waiting):
        best = max((each for each in waiting if each not in doubtful), key=waiting.__getitem__)
        odds, wished = _wish(best, claims, areas)
        if odds == -np.inf:
            del waiting[best]
            continue
        rivals = {each for line in wished for each in wanted[line] if each in waiting} - {best}
        granted = claims | wished
        after = {each: _wish(each, granted, areas)[0] for each in rivals}
        losses = {
            each: np.logaddexp(0, waiting[each]) - np.logaddexp(0, after[each])
            for each in rivals
            if not _is_same(each, best)
        }
        # Rivals for one line exclude each other too, so only its strongest counts.
        strongest = {
            max(own, key=losses.__getitem__)
            for line in wished
            if (own := [each for each in wanted[line] if each in losses])
        }
        loss = _joint_loss(strongest, losses)
        rival = max(strongest, key=losses.__getitem__).kind.ion if loss > 1 else None
        result = Identified(best, float(expit(odds - loss)), wished, rival)
        if odds > loss:
            found.append(result)
            claims = granted
            del waiting[best]
            waiting |= after
        else:
            doubtful[best] = result
    for result in sorted(doubtful.values(), key=lambda each: -each.probability):
        odds, wished = _wish(result.candidate, claims, areas)
        if odds > -np.inf:
            found.append(
                result._replace(probability=min(result.probability, expit(odds)), claims=wished)
            )
            claims |= wished
    return found


def _joint_loss(rivals: set[Candidate], losses: Mapping[Candidate, float]) -> float:
    """Add the losses of rivals, but count a system that was proposed in two ways once."""
    counted: list[Candidate] = []
    for each in sorted(rivals, key=losses.__getitem__, reverse=True):
        if not any(_is_same(each, other) for other in counted):
            counted.append(each)
    return float(sum(max(losses[each], 0) for each in counted))


def _is_same(first: Candidate, second: Candidate) -> bool:
    return first.kind is second.kind and abs(first.velocity - second.velocity) < _SAME_KMS


def _wish(
    candidate: Candidate, claims: Mapping[int, Claim], areas: np.ndarray
) -> tuple[float, dict[int, Claim]]:
    """Give a candidate's log odds now that some lines are claimed, and the lines that it wants."""

    def still_free(lines: Sequence[int], claim: Claim) -> tuple[list[int], float]:
        free = [k for k in lines if k not in claims or _agree(claims[k], claim)]
        return free, 1.0 if len(free) == len(lines) else areas[free].sum() / areas[
            list(lines)
        ].sum()

    own = Claim(candidate.anchor, True)
    free, kept = still_free(candidate.lines, own)
    if kept < 0.5:
        return -np.inf, {}
    odds, wished = candidate.log_prior, dict.fromkeys(free, own)
    echoes: list[tuple[Echo, bool]] = [(each, True) for each in candidate.echoes]
    for echo, is_own in echoes + [(each, False) for each in candidate.companions]:
        claim = Claim(echo.transition, is_own)
        free, share = still_free(echo.lines, claim)
        if share < 0.5 or echo.seen <= echo.hidden:
            odds += echo.hidden
            continue
        odds += min(echo.seen, echo.seen * share * kept)
        wished |= {k: claim for k in free if is_own or k not in claims}
    return odds, wished


def _agree(first: Claim, second: Claim) -> bool:
    """Tell whether both can hold: one ion's system may call on another's line as its witness."""
    return first.transition == second.transition and not (first.is_own and second.is_own)
