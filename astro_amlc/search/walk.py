"""Walk up and down the counts until no move improves one that matters."""

import math
from typing import NamedTuple

import numpy as np

from .evidence import Trial
from .fits import ComponentFitter
from .moves import larger_starts, parted_starts, smaller_starts
from .prior import ComponentPrior
from .scan import Scan, Scanner
from .templates import ThinLines

# A blend may gain nothing from one more component, and much from two.
_LOOK_AHEAD = 2
# A smaller rise in log evidence is the same fit again.
_IMPROVEMENT = 0.5


class Walk(NamedTuple):
    """The best fit and the log evidence of each count, from 0 up."""

    trials: list[Trial]
    log_evidence: np.ndarray

    def totals(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the total log N and its error, a row a count and a column an ion."""
        values, stds = np.swapaxes([trial.totals() for trial in self.trials], 0, 1)
        for count in range(2, len(self.trials)):
            # The evidence beyond the fit's own is that of the count below, plus a weak component.
            best = math.exp(self.trials[count].log_evidence - self.log_evidence[count])
            shares, pair = np.array([1 - best, best]), slice(count - 1, count + 1)
            mean = shares @ values[pair]
            stds[count] = np.sqrt(shares @ (stds[pair] ** 2 + (values[pair] - mean) ** 2))
            values[count] = mean
        return values, stds


def walk_counts(
    fitter: ComponentFitter,
    templates: ThinLines,
    prior: ComponentPrior,
    limit: int,
    seed: np.ndarray,
) -> Walk:
    """Grow and shrink each count's best fit, and do so again whenever a better one turns up.

    A ``seed`` of one component is one more start. With a crowd of them, the strongest first, the
    walk leaps to their count, and then keeps to the counts beside the best.
    """
    scanner = Scanner(templates, prior)
    trials = [fitter.fit_blank()]
    scans: dict[int, Scan] = {}
    to_grow, to_shrink, is_crowded = {0}, set[int](), len(seed) > 1

    def keep(trial: Trial) -> None:
        count = len(trial.components)
        if count == len(trials):
            trials.append(trial)
        elif trial.log_evidence > trials[count].log_evidence + _IMPROVEMENT:
            trials[count] = trial
            scans.pop(count, None)
        else:
            return
        to_grow.add(count)
        if count > 1:
            to_shrink.add(count)

    if is_crowded:
        trials += [fitter.glance(seed[:count], trials[0].others) for count in range(1, len(seed))]
        keep(fitter.fit_best([seed], trials[0].others))

    # Each pass takes a count off a list, and only a rise in the bounded evidence puts one back.
    while True:
        log_evidence = _combine(trials, scans, fitter.peaks)
        log_prior = [prior.log_probability(count) for count in range(len(trials))]
        best = int(np.argmax(log_evidence + log_prior))
        if is_crowded:
            to_grow -= set(range(best - 1))
            to_shrink -= set(range(best))
        wanted = [count for count in to_grow if count < min(best + _LOOK_AHEAD, limit)]
        if to_shrink:
            to_shrink.remove(count := max(to_shrink))
            keep(fitter.fit_best(smaller_starts(trials[count], templates), trials[count].others))
        elif wanted:
            to_grow.remove(count := min(wanted))
            trial = trials[count]
            problem = fitter.problem(trial.components)
            scans[count] = scanner.scan(problem, trial)
            stiff_scan = scanner.scan_stiffly(problem, trial)
            starts = larger_starts(trial, scans[count], stiff_scan, templates)
            starts += parted_starts(trial, problem) + [seed] * (len(seed) == count + 1 == 1)
            keep(fitter.fit_best(starts, trial.others))
        else:
            return Walk(trials, log_evidence)


def _combine(trials: list[Trial], scans: dict[int, Scan], peaks: dict[int, float]) -> np.ndarray:
    """Give each count the evidence of its best fit or, if it is more, that of the scan below it.

    A component that is hardly seen could be anywhere, so one peak holds little of its evidence.
    """
    log_evidence = np.array([trial.log_evidence for trial in trials])
    n_weak = 0
    for count in range(1, len(trials)):
        scanned = -np.inf
        if (scan := scans.get(count - 1)) is not None:
            # The scan is linear, so it may promise more than any fit delivered.
            delivered = max(peaks[count] - trials[count - 1].log_likelihood, 0.0)
            excess = max(scan.gain.max() - delivered, 0.0)
            # The new one can take any label, but swapping it with another weak one is nothing new.
            labels = math.log(count / (n_weak + 1))
            scanned = log_evidence[count - 1] + labels + scan.log_ratio - excess
        n_weak = n_weak + 1 if scanned > log_evidence[count] else 0
        log_evidence[count] = max(log_evidence[count], scanned)
    return log_evidence
