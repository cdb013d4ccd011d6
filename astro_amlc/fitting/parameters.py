"""Flatten the parameters and ties of Astropy models into arrays."""

import math
from collections.abc import Iterable
from difflib import get_close_matches

import astropy.units as u
import numpy as np
from astropy.modeling.core import Model
from astropy.modeling.parameters import Parameter
from scipy import sparse

from .._utils.errors import AmlcError
from ..core.kernels.compiled import kernel
from ..core.voigt import C_KMS
from ..lines import Tie, VoigtLine
from ..lines.base import label_of
from ..lines.leaves import leaves
from ..lines.roles import LogColumn, Role
from ..lines.tie import LinearForm, follow_ties, is_equality, linear_form

# From this many free parameters, the chain of their ties is quicker as a sparse matrix.
_MANY = 150


class Parameters:
    """The parameters of some models, as one vector of values and one of free coordinates.

    Each parameter's `Role` chooses its coordinate. Derivatives are taken with respect to *slots*:
    first the free parameters, then those that vary through a linear `Tie` or a function. A
    parameter that a `Tie` makes equal to another shares its slot. A `Tie` looks for its target in
    its own model, and then in the others.

    Parameters
    ----------
    models : iterable of (str, Model)
        Models, each after the prefix for its parameters' names. Their values get overwritten.
    start : numpy.ndarray, optional
        Every parameter's value, in place of those that the models hold.
    """

    def __init__(
        self, models: Iterable[tuple[str, Model]], start: np.ndarray | None = None
    ) -> None:
        self.objects: list[Parameter] = []
        self.names: list[str] = []
        self.labels: list[str] = []
        self.owners: list[Model] = []
        self._roots: list[Model] = []
        self._all_roles: list[Role] = []
        self._index: dict[int, int] = {}
        self._positions: dict[Model, list[int]] = {}
        parts: dict[int, list[Model]] = {}
        for prefix, model in models:
            parts[id(model)] = leaves(model)
            self._register(prefix, model, parts[id(model)])
        self.start = np.array([p.value for p in self.objects], dtype=float)
        if start is not None:
            if np.shape(start) != self.start.shape:
                raise AmlcError("The stored values do not match the model. Fit it again.")
            self.start = np.array(start, dtype=float)

        self._resolve_ties(parts)
        del self._index  # Identities would not survive a pickle.
        self._computed = [
            i for i, p in enumerate(self.objects) if p.tied and not isinstance(p.tied, Tie)
        ]
        self.free = np.array(
            [i for i, p in enumerate(self.objects) if not (p.tied or p.fixed)], int
        )
        self._is_read = np.zeros(self.free.size, bool)
        varies = self._weights[:, [*self.free, *self._computed]].any(axis=1)
        self._derived = [*self._linear[varies], *self._computed]
        self.n_slots = len(self.free) + len(self._derived)
        self._chain = np.eye(self.n_slots, len(self.free))
        self._chain[len(self.free) :][: varies.sum()] = self._weights[varies][:, self.free]
        slots = np.full(len(self.objects), -1)
        slots[[*self.free, *self._derived]] = np.arange(self.n_slots)
        self.slots = slots[self._sources]

        lower, upper = np.array([self._bounds(i) for i in self.free]).reshape(-1, 2).T
        self._keep_followers_in_bounds(lower, upper)
        self.roles = [self._all_roles[index] for index in self.free]
        coordinates = np.array([role.coordinate for role in self.roles], str)
        self.is_velocity = coordinates == "velocity"
        self.is_log = (coordinates == "log") & (lower > 0)
        self._velocities, self._logs = self.is_velocity.nonzero()[0], self.is_log.nonzero()[0]
        lower[self._velocities] = np.maximum(lower[self._velocities], -1 + 1e-9)
        slope = self.is_velocity / C_KMS + self.is_log
        self._stretch = np.where(self.is_velocity, slope, ~self.is_log), slope
        self.set_limits(lower, upper)
        self._check_computed_ties()

    def set_limits(self, lower: np.ndarray, upper: np.ndarray) -> None:
        """Bound the free parameters, in their own units, and move the start within the bounds."""
        self.limits = np.array(lower, dtype=float), np.array(upper, dtype=float)
        start = np.minimum(np.maximum(self.start[self.free], lower), upper)
        self.lower, self.upper, self.x_start = self.coordinates(np.array([lower, upper, start]))

    @property
    def aliases(self) -> list[str]:
        """Each parameter's name as in ``"line.b"``; empty where its model has no name."""
        pairs = zip(self.owners, self.objects, strict=True)
        return [f"{owner.name}.{each.name}" if owner.name else "" for owner, each in pairs]

    def find(self, name: str) -> int:
        """Give the position of a parameter named as ``"b_0"`` or as ``"line.b"``."""
        if name in self.names:
            return self.names.index(name)
        aliases = self.aliases
        if name and aliases.count(name) == 1:
            return aliases.index(name)
        unique = [each for each in aliases if each and aliases.count(each) == 1]
        nearest = get_close_matches(str(name), self.names + unique, n=5, cutoff=0)
        raise AmlcError(f"No single parameter is named {name!r}. Use one such as {nearest}.")

    def having(self, role: type[Role]) -> np.ndarray:
        """Tell which free parameters have a role."""
        return np.array([isinstance(each, role) for each in self.roles], bool)

    def indices(self, model: Model) -> np.ndarray:
        """Give the positions of a model's parameters in the vector of values."""
        return np.array([i for leaf in leaves(model) for i in self._positions[leaf]], int)

    def coordinates(self, free: np.ndarray) -> np.ndarray:
        """Give the coordinates of the free parameters' values, or of rows of them."""
        x = np.array(free, dtype=float)
        x.T[self._velocities] = C_KMS * np.log1p(x.T[self._velocities])
        x.T[self._logs] = np.log(x.T[self._logs])
        return x

    def free_values(self, x: np.ndarray) -> np.ndarray:
        """Give the free parameters' values at the coordinates ``x``, or at rows of them."""
        free = np.array(x, dtype=float, order="C")
        _to_values(free.reshape(-1), self.is_velocity, self.is_log, *self.limits)
        return free

    def values(self, x: np.ndarray) -> np.ndarray:
        """Give every parameter's value at the free coordinates ``x``."""
        values = self.start.copy()
        values[self.free] = self.free_values(x)
        return self._apply_ties(values)

    def stacked_values(self, xs: np.ndarray) -> np.ndarray:
        """Give a row of `values` for each row of coordinates."""
        values = np.empty((len(xs), self.start.size))
        values[:] = self.start
        values[:, self.free] = self.free_values(xs)
        if self._computed:
            return np.array([self._apply_ties(row) for row in values]).reshape(values.shape)
        return self._apply_linear_ties(values)

    def stretch(self, values: np.ndarray) -> np.ndarray:
        """Give the derivative of each free parameter by its own coordinate."""
        return self._stretch[0] + self._stretch[1] * values[self.free]

    @property
    def bend(self) -> np.ndarray:
        """The derivative of the log of `stretch`."""
        return self._stretch[1]

    def by_coordinates(
        self, values: np.ndarray, gradient: np.ndarray, curvature: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Turn a gradient and a curvature by slot into those by the coordinates."""
        stretch = self.stretch(values)
        if self._derived:
            chain = self.slot_jacobian(values) * stretch
            if stretch.size >= _MANY and curvature is not None:
                across = sparse.csr_array(chain.T)
                return gradient @ chain, across @ (across @ curvature).T
            return gradient @ chain, None if curvature is None else chain.T @ curvature @ chain
        if curvature is not None:
            curvature = curvature * stretch
            curvature *= stretch[:, None]
        return gradient * stretch, curvature

    def slot_jacobian(self, values: np.ndarray) -> np.ndarray:
        """Give the derivative of each slot (rows) by each free parameter (columns)."""
        jacobian = self._chain.copy()
        if self._computed:
            for column in np.flatnonzero(self.read_by_functions(values)):
                change = self._change(values, np.array([column]))
                jacobian[len(self.free) :, column] = (
                    change[self._derived] / change[self.free[column]]
                )
        return jacobian

    def read_by_functions(self, values: np.ndarray) -> np.ndarray:
        """Tell which free parameters a tied function depends on, here or at any earlier values."""
        if self._computed:
            self._find_read(values, np.flatnonzero(~self._is_read))
        return self._is_read

    def _change(self, values: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Give the central difference of every value, for a move of some free ones together."""
        step, indices = np.zeros(values.size), self.free[columns]
        # Ties are mostly linear, so a wide step costs little and keeps rounding small.
        step[indices] = [10 * self.difference_step(index, values) for index in indices]
        # Uneven steps do not cancel in a difference of two parameters.
        step[indices] *= 0.75 + 0.25 * np.cos(np.arange(columns.size))
        return self._apply_ties(values + step) - self._apply_ties(values - step)

    def _find_read(self, values: np.ndarray, columns: np.ndarray) -> bool:
        """Note, by halving, any of some free parameters on which a tied function depends."""
        if not (columns.size and self._change(values, columns)[self._computed].any()):
            return False
        halves = np.array_split(columns, 2) if columns.size > 1 else []
        if not any([self._find_read(values, half) for half in halves]):
            self._is_read[columns] = True
        return True

    def jacobian(self, values: np.ndarray) -> np.ndarray:
        """Give the derivative of every parameter (rows) by each free parameter (columns)."""
        return np.vstack([self.slot_jacobian(values), np.zeros(len(self.free))])[self.slots]

    def difference_step(self, index: int, values: np.ndarray) -> float:
        """Give a finite-difference step for one parameter."""
        return self._all_roles[index].difference_step(values[index], self.start[index])

    def assign(self, values: np.ndarray, indices: np.ndarray | None = None) -> None:
        """Write values into the models."""
        for index in range(len(values)) if indices is None else indices:
            if self.objects[index].value != values[index]:
                self.objects[index].value = values[index]

    def write(
        self, model: Model, indices: np.ndarray, values: np.ndarray, errors: np.ndarray
    ) -> None:
        """Put values and errors into a model like the one whose parameters are at ``indices``."""
        targets = [getattr(leaf, name) for leaf in leaves(model) for name in leaf.param_names]
        for parameter, index in zip(targets, indices, strict=True):
            parameter.value = values[index]
            parameter.std = None if self.slots[index] < 0 else float(errors[index])

    def _register(self, prefix: str, model: Model, parts: list[Model]) -> None:
        pairs = [(leaf, name) for leaf in parts for name in leaf.param_names]
        for (leaf, name), full_name in zip(pairs, model.param_names, strict=True):
            parameter = getattr(leaf, name)
            if id(parameter) in self._index:
                continue
            label = f"{prefix}{full_name} ({label_of(leaf)})"
            value = parameter.value
            if (not isinstance(value, float) and np.ndim(value)) or not math.isfinite(value):
                raise AmlcError(f"{label} is {value}. Give it one finite value.")
            self._index[id(parameter)] = len(self.objects)
            self.objects.append(parameter)
            self.names.append(prefix + full_name)
            self.labels.append(label)
            self.owners.append(leaf)
            self._roots.append(model)
            self._all_roles.append(leaf.role(name) if hasattr(leaf, "role") else Role())
        for leaf in parts:
            found = (getattr(leaf, name) for name in leaf.param_names)
            self._positions[leaf] = [self._index[id(parameter)] for parameter in found]

    def _bounds(self, index: int) -> tuple[float, float]:
        lower, upper = self.objects[index].bounds
        lower, upper = -np.inf if lower is None else lower, np.inf if upper is None else upper
        if not lower < upper:
            raise AmlcError(
                f"{self.labels[index]} has the bounds ({lower}, {upper}). Put the lower one "
                "first, or set fixed=True to hold the parameter at one value."
            )
        return float(lower), float(upper)

    def _resolve_ties(self, parts: dict[int, list[Model]]) -> None:
        """Find the parameter whose value each one copies, and the matrix of the linear ties."""
        self._sources = np.arange(len(self.objects))
        forms: dict[int, LinearForm] = {}
        for index, follower in enumerate(self.objects):
            if not isinstance(tie := follower.tied, Tie):
                continue
            among = parts[id(self._roots[index])]
            if not any(part.name == tie.name for part in among):
                among = [part for each in parts.values() for part in each]
            try:
                target = follow_ties(tie, among)
                if is_equality(tie):
                    self._sources[index] = self._index[id(target)]
                else:
                    forms[index] = linear_form(tie, among)
            except AmlcError as error:
                raise AmlcError(f"{self.labels[index]} cannot be tied. {error}") from None
            if target.unit != follower.unit:
                raise AmlcError(
                    f"{self.labels[index]} follows {tie}, but their units differ "
                    f"({follower.unit} and {target.unit}). Tie parameters that have the same unit, "
                    "or tie with a function."
                )
        self._has_copies = self._sources.tolist() != list(range(len(self.objects)))
        self._linear = np.array(list(forms), int)
        self._offsets = np.array([form.constant for form in forms.values()])
        self._weights = np.zeros((len(forms), len(self.objects)))
        for row, form in zip(self._weights, forms.values(), strict=True):
            for weight, end in form.terms:
                row[self._index[id(end)]] += weight

    def _keep_followers_in_bounds(self, lower: np.ndarray, upper: np.ndarray) -> None:
        """Narrow the limits of each free parameter that alone sets a linear tie."""
        for row, index in enumerate(self._linear):
            weights, follower = self._weights[row], self.objects[index]
            (slots,) = weights[self.free].nonzero()
            # Any log N is physical, and a trace species' default bounds must not hold its leader.
            is_column = isinstance(self._all_roles[index], LogColumn)
            if is_column and follower.bounds == VoigtLine.logN.bounds:
                continue
            if slots.size != 1 or weights[self._computed].any():
                continue
            slot, leader = slots[0], self.free[slots[0]]
            rest = self._offsets[row] + np.delete(weights, leader) @ np.delete(self.start, leader)
            low, high = np.sort((np.array(self._bounds(index)) - rest) / weights[leader])
            lower[slot], upper[slot] = max(lower[slot], low), min(upper[slot], high)
            if not lower[slot] < upper[slot]:
                raise AmlcError(
                    f"{follower.tied} keeps {self.labels[index]} outside its bounds for every "
                    f"allowed {self.labels[leader]}. Change the tie, or the bounds."
                )

    def _apply_linear_ties(self, values: np.ndarray) -> np.ndarray:
        """Give values, or rows of them, with every `Tie` applied."""
        if self._linear.size:
            values = values.copy()
            values[..., self._linear] = values @ self._weights.T + self._offsets
        return values.take(self._sources, axis=-1) if self._has_copies else values

    def _apply_ties(self, values: np.ndarray) -> np.ndarray:
        values = self._apply_linear_ties(values)
        if not self._computed:
            return values
        # Functions may depend on one another in any order; each pass settles at least one.
        for _ in range(len(self._computed) + 1):
            self.assign(values)
            updated = values.copy()
            updated[self._computed] = [self._call_tie(index) for index in self._computed]
            updated = self._apply_linear_ties(updated)
            if np.array_equal(updated, values, equal_nan=True):
                return values
            values, previous = updated, values
        raise self._cycle_error(values != previous)

    def _call_tie(self, index: int) -> float:
        parameter = self.objects[index]
        try:
            value = parameter.tied(self._roots[index])
            if isinstance(value, Parameter):
                value = value.value if value.unit is None else value.quantity
            if isinstance(value, u.Quantity):
                value = value.to_value(parameter.unit or u.one)
            return float(value)
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise AmlcError(
                f"The function tied to {self.labels[index]} failed: {error}. It must take the "
                "whole model and return one value; Tie(name, parameter) is the simplest way."
            ) from error

    def _check_computed_ties(self) -> None:
        """Refuse tied functions whose outcome depends on their own starting values."""
        if self._computed:
            nudged = self.start.copy()
            nudged[self._computed] += [
                1e3 * self.difference_step(index, self.start) for index in self._computed
            ]
            differs = ~np.isclose(
                self._apply_ties(nudged), self._apply_ties(self.start), 0, 0, equal_nan=True
            )
            if differs.any():
                raise self._cycle_error(differs)

    def _cycle_error(self, involved: np.ndarray) -> AmlcError:
        labels = ", ".join(self.labels[i] for i in np.flatnonzero(involved))
        return AmlcError(f"The ties of {labels} form a cycle. Remove one of them.")


@kernel
def _to_values(
    x: np.ndarray, is_velocity: np.ndarray, is_log: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> None:
    """Turn sets of coordinates, laid end to end, into values within the limits."""
    for j in range(x.size):
        i = j % lower.size
        value = np.expm1(x[j] / C_KMS) if is_velocity[i] else np.exp(x[j]) if is_log[i] else x[j]
        x[j] = lower[i] if value < lower[i] else upper[i] if value > upper[i] else value
