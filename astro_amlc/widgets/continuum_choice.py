"""A segment's continuum as a list of candidates that can be switched on and off."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import astropy.units as u
import numpy as np

import astro_amlc as am


@dataclass(frozen=True, eq=False)
class _Candidate:
    """One candidate, with the basis that lends it a prior. Other bases are a single entry."""

    basis: Any
    order: int | None = None
    spacing: u.Quantity | None = None
    weight: float = 1.0
    on: bool = True


@dataclass(frozen=True, eq=False)
class ContinuumChoice:
    """The candidates, which keep their weights and priors while they are off.

    ``prior``, if it is set, stands in for the prior of every basis that takes one.
    """

    candidates: tuple[_Candidate, ...]
    prior: Any = None

    @classmethod
    def of(cls, continuum: Any) -> "ContinuumChoice":
        """Take apart a basis or a list of bases."""
        found = []
        for basis in continuum if isinstance(continuum, list | tuple) else [continuum]:
            if type(basis) is am.Legendre:
                pairs = zip(basis.orders, basis.weights, strict=True)
                found += [_Candidate(basis, order=k, weight=weight) for k, weight in pairs]
            elif type(basis) is am.Spline:
                pairs = zip(basis.knot_spacing, basis.weights, strict=True)
                found += [_Candidate(basis, spacing=s, weight=weight) for s, weight in pairs]
            else:
                found.append(_Candidate(basis))
        return cls(tuple(found))

    def state(self) -> dict[str, Any] | None:
        """Give what a file can hold of it, with the candidates that are off; or None."""
        whole = ContinuumChoice(tuple(replace(c, on=True) for c in self.candidates))
        # A mean is fitted, so a file has it only as a part of the segment.
        if any(c.basis.mean is not None for c in self.candidates):
            return None
        bases = whole.bases()
        return {"bases": bases, "on": [c.on for c in self.candidates], "prior": self.prior}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "ContinuumChoice":
        """Undo `state`."""
        pairs = zip(cls.of(state["bases"]).candidates, state["on"], strict=True)
        return cls(tuple(replace(c, on=on) for c, on in pairs), state["prior"])

    @property
    def orders(self) -> tuple[int, ...]:
        """The Legendre orders that are on."""
        return tuple(sorted({c.order for c in self.candidates if c.on and c.order is not None}))

    @property
    def spacings(self) -> list[u.Quantity]:
        """The knot spacings of the splines that are on."""
        return [c.spacing for c in self.candidates if c.on and c.spacing is not None]

    @property
    def all_spacings(self) -> list[u.Quantity]:
        """The knot spacings of all splines, on and off."""
        return [c.spacing for c in self.candidates if c.spacing is not None]

    def with_orders(self, orders: Iterable[int]) -> "ContinuumChoice":
        """Switch these orders on, and the others off."""
        wanted = set(orders)
        candidates = [
            c if c.order is None else replace(c, on=c.order in wanted) for c in self.candidates
        ]
        basis = next((c.basis for c in candidates if c.order is not None), None)
        basis = basis or am.Legendre(0, **self._shared())
        for order in sorted(wanted - {c.order for c in candidates}):
            kin = [i for i, c in enumerate(candidates) if c.basis is basis]
            lower = [i + 1 for i in kin if (candidates[i].order or 0) < order]
            weight = float(basis.weights.mean())
            candidates.insert(
                max(lower + kin[:1], default=0), _Candidate(basis, order, None, weight)
            )
        return replace(self, candidates=tuple(candidates))

    def with_spline(self, spacing: u.Quantity, on: bool) -> "ContinuumChoice":
        """Switch the spline with this knot spacing on or off."""
        same = [c for c in self.candidates if c.spacing is not None and c.spacing == spacing]
        candidates = tuple(replace(c, on=on) if c in same else c for c in self.candidates)
        if on and not same:
            weight = float(np.mean([c.weight for c in self.candidates]))
            basis = am.Spline(spacing, **self._shared())
            candidates += (_Candidate(basis, None, spacing, weight),)
        return replace(self, candidates=candidates)

    def switched_on(self, kind: type) -> Any:
        """Give the first basis of a class that is on, or None."""
        return next((c.basis for c in self.candidates if c.on and type(c.basis) is kind), None)

    def with_whole(self, kind: type, on: bool) -> "ContinuumChoice":
        """Switch `Smooth` or `KnownContinuum` on or off."""
        same = [c for c in self.candidates if type(c.basis) is kind]
        candidates = tuple(replace(c, on=on) if c in same else c for c in self.candidates)
        if on and not same:
            options = {"mean": self._shared()["mean"]} if kind is am.Smooth else {}
            weight = float(np.mean([c.weight for c in self.candidates]))
            candidates += (_Candidate(kind(weights=weight, **options)),)
        return replace(self, candidates=candidates)

    def with_known_error(self, error: list[float]) -> "ContinuumChoice":
        """Change the error of a known continuum."""
        candidates = (
            replace(c, basis=am.KnownContinuum(c.basis.level, error, weights=c.basis.weights))
            if type(c.basis) is am.KnownContinuum
            else c
            for c in self.candidates
        )
        return replace(self, candidates=tuple(candidates))

    def only_known(self, error: list[float]) -> "ContinuumChoice":
        """Switch every candidate off but a known continuum, which gets an error."""
        off = replace(self, candidates=tuple(replace(c, on=False) for c in self.candidates))
        return off.with_whole(am.KnownContinuum, True).with_known_error(error)

    def bases(self) -> Any:
        """Give what ``Segment`` takes as ``continuum``."""
        active = (c for c in self.candidates if c.on)
        bases = [self._rebuild(list(group)) for _, group in groupby(active, lambda c: id(c.basis))]
        if not bases:
            raise am.AmlcError("Every continuum is off. Switch on at least one order or spline.")
        return bases[0] if len(bases) == 1 else bases

    def _shared(self) -> dict[str, Any]:
        """What a new basis takes over. Other priors are sized to their own basis."""
        first = self.candidates[0].basis
        scaled = isinstance(first.prior, am.ScaledPrior)
        return {"prior": first.prior if scaled else None, "mean": first.mean}

    def _rebuild(self, group: list[_Candidate]) -> Any:
        basis = group[0].basis
        if isinstance(basis, am.Smooth | am.KnownContinuum):
            return basis
        prior = self.prior or basis.prior
        shared = {"weights": [c.weight for c in group], "mean": basis.mean}
        if orders := [c.order for c in group if c.order is not None]:
            return am.Legendre(orders, prior=_leading(prior, max(orders) + 1), **shared)
        if spacings := [c.spacing for c in group if c.spacing is not None]:
            return am.Spline(u.Quantity(spacings), prior=prior, **shared)
        basis = copy.copy(basis)
        basis.prior = prior
        return basis


def _leading(prior: Any, count: int) -> Any:
    """Cut a prior that was given for a higher order down to its first coefficients."""

    def cut(values: Any) -> Any:
        return values[(slice(count),) * np.ndim(values)] if np.ndim(values) else values

    if type(prior) is am.NormalPrior:
        return am.NormalPrior(cut(prior.mean), cut(prior.covariance))
    if type(prior) is am.FlatPrior:
        return am.FlatPrior(cut(prior.width))
    return prior
