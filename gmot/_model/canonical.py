"""A snapshot of a problem in canonical form: one cost and one set of terms per group of nodes."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from functools import reduce
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from gmot._basics import Floats, InfeasibleError, Matrix, ModelError, require_memory
from gmot._model.costs import (
    Cost,
    SparseCost,
    add_costs,
    in_rising_order,
    pattern_of,
    structure_of,
    typical_rise,
)
from gmot._model.declaration import Declaration, Key
from gmot._model.marginal import Marginal, Penalty, number_slots
from gmot._model.penalties import is_built_in
from gmot._model.row_matrices import columns_read, matrices_of
from gmot._model.rows import Rows, merge_rows, most_mass_of
from gmot._model.term_checks import Checked, check_terms
from gmot._model.terms import Bounds, Term, kind_of
from gmot._model.within_limits import WithinLimits, at_no_mass, with_limits

T = TypeVar("T")

_ROUNDING = 1e-6  # totals this close are taken as equal, whatever their number type


class Model:
    """What the planner and the solver read. Later changes to the problem do not reach it.

    Attributes:
        marginals: the merged terms on each marginal that has some, or that is in `read`.
        linear: the linear terms.
        cliques: the keys of the costs on three nodes or more.
        read: for each marginal, flat, the entries read by rows with a constraint or a penalty.
    """

    def __init__(self, declaration: Declaration, *, trust_terms: bool = False) -> None:
        """Unless `trust_terms`, as for a saved solution, a user's wrong term is a `ModelError`."""
        if not declaration.sizes:
            raise ModelError("The problem has no nodes. Add some with add_node.")
        self.index, self.sizes = dict(declaration.index), tuple(declaration.sizes)
        self.names = tuple(self.index)
        self.declaration = declaration.snapshot()
        self._made: dict[Hashable, Any] = {}

        costs: dict[Key, list[Cost]] = defaultdict(list)
        for key, cost in declaration.costs:
            costs[tuple(sorted(key))].append(in_rising_order(key, cost))
        self.sparse = {key for key, parts in costs.items() if any(map(pattern_of, parts))}
        terms: dict[Key, list[tuple[Term, bool]]] = defaultdict(list)
        for key, term in declaration.terms:
            flip, key = key[0] > key[-1], tuple(sorted(key))
            terms[key].append((term, flip))
            upper = term.parameters.get("upper")
            if sp.issparse(upper):
                costs[key].append(self._once((id(upper), flip), _support, upper, flip))

        self.costs: dict[Key, Cost] = {}
        self.offsets: dict[Key, float] = {}  # taken out of each cost, per unit of mass
        rises = {}
        for key, parts in costs.items():
            summed = self._once(tuple(map(id, parts)), _sum, parts)
            self.costs[key], self.offsets[key], rises[id(summed)] = summed
        self.cliques = [key for key in self.costs if len(key) > 2]
        self.offset = math.fsum(self.offsets.values())
        # The most that the negative entries of `costs` add up to along one tuple.
        self.reward = sum(
            self._once(id(cost), structure_of(cost).largest_reward) for cost in self.costs.values()
        )

        self.linear: dict[Key, Rows] = {}
        for number, linear in enumerate(declaration.linear):
            key, matrices = (~number,), matrices_of(linear, self.sizes, self.costs)
            on_rows = [term for term, _ in terms.pop(key, [])]
            self.linear[key] = merge_rows(self.label(key), matrices, on_rows)
            for read in matrices if on_rows else ():
                self._entries(read)  # or else there is no room for it
        self.read = columns_read(self.linear.values())
        self.marginals: dict[Key, Marginal] = {}
        for key in dict.fromkeys([*terms, *self.read]):
            on = terms[key]
            identity = (self.shape(key), id(self.pattern(key)), *(_identity(*t) for t in on))
            self.marginals[key] = self._once(identity, self._combine, key, on)
        self.most_mass = self._reconcile_totals()
        if self.most_mass == math.inf:
            self.most_mass = most_mass_of(self.linear.values(), self.marginals) * (1 + _ROUNDING)
        self.constant = math.fsum(marginal.constant for marginal in self.terms().values())
        # The typical difference between costs, from which epsilon and the tolerances start.
        self.scale = typical_rise(list(rises.values())) or abs(self.offset) or 1.0
        penalised = any(marginal.penalties for marginal in self.terms().values())
        if penalised and all((sample > 1e8).all() for sample in rises.values()):
            self.scale = 1.0  # the costs only forbid, so the penalties decide
        del self._made
        if penalised and not trust_terms:
            check_terms(self._to_check(), self.scale)

    def shape(self, key: Key) -> tuple[int, ...]:
        if key and key[0] < 0:
            return self.declaration.shape(key)
        return tuple([self.sizes[node] for node in key])

    def terms(self) -> dict[Key, Marginal]:
        """Those on marginals, and those on linear terms."""
        return self.marginals | {key: rows.terms for key, rows in self.linear.items()}

    def terms_on(self, key: Key) -> Marginal:
        return self.linear[key].terms if key in self.linear else self.marginals[key]

    def with_rows(self, potentials: Mapping[Key, Floats]) -> dict[Key, Floats]:
        """The potentials of the marginals alone, with those of the linear terms spread on them."""
        total = {key: values for key, values in potentials.items() if key not in self.linear}
        for key, rows in self.linear.items():
            for nodes, matrix in rows.matrices.items() if rows.used.any() else ():
                total[nodes] = total[nodes] + (potentials[key] @ matrix).reshape(total[nodes].shape)
        return total

    def pattern(self, key: Key) -> SparseCost | None:
        return pattern_of(self.costs.get(key))

    def named(self, key: Key) -> tuple[Hashable, ...]:
        return tuple(self.names[n] if n >= 0 else self.declaration.linear[~n].name for n in key)

    def label(self, key: Key) -> str:
        names = self.named(key)
        return repr(names[0] if len(names) == 1 else names)

    def shaped(self, nodes: tuple[int, ...], entries: Floats, *, absent: float = 0.0) -> Matrix:
        """Values by entry as users get them: axes as in `nodes`, and sparse if the cost is."""
        key = tuple(sorted(nodes))
        values: Matrix = entries
        if (pattern := self.pattern(key)) and key in self.sparse:
            values = sp.csr_array(
                (entries, pattern.cols, pattern.row_starts), pattern.shape, copy=True
            )
            return values if key == nodes else values.T.tocsr()
        if pattern:
            what = f"The marginal on {self.label(key)}"
            require_memory(8.0 * math.prod(pattern.shape), what, "Give the pair a sparse cost.")
            values = np.full(pattern.shape, absent)
            values[pattern.rows, pattern.cols] = entries
        return values if key == nodes else values.transpose([key.index(node) for node in nodes])

    def probe(self, key: Key) -> Marginal:
        """No terms, but a slot for every entry, so that a sweep reports the marginal."""
        shape = self._entries(key)
        count = math.prod(shape)
        lower, upper = (np.broadcast_to(bound, count) for bound in (0.0, np.inf))
        return Marginal(np.arange(count).reshape(shape), self.pattern(key), lower, upper)

    def _entries(self, key: Key) -> tuple[int, ...]:
        """The shape in which a marginal is held, if there is room for it."""
        pattern = self.pattern(key)
        shape = (pattern.entries,) if pattern else self.shape(key)
        remedy = "Use sample() or push(), give the pair a sparse cost, or use fewer states."
        require_memory(64.0 * math.prod(shape), f"The marginal on {self.label(key)}", remedy)
        return shape

    def _combine(self, key: Key, terms: list[tuple[Term, bool]]) -> Marginal:
        """Merge the terms on one marginal."""
        pattern, whole, shape = self.pattern(key), self.shape(key), self._entries(key)
        masses = _lone_equality(terms)
        if pattern and isinstance(masses, sp.csr_array) and masses.nnz == pattern.entries:
            slots = np.arange(masses.nnz, dtype=np.int32)  # the pattern lies within these entries
            return Marginal(slots, pattern, masses.data, masses.data)
        if not pattern and isinstance(masses, np.ndarray) and masses.ndim:
            used = masses > 0
            return Marginal(number_slots(used, ~used), None, (masses := masses[used]), masses)
        lower, upper = np.zeros(shape), np.full(shape, np.inf)
        priced, found, idle = np.zeros(shape, bool), [], 0.0
        for term, flip in terms:
            given = {name: v.T if flip else v for name, v in term.parameters.items()}
            least, most = term.limits(**given)
            kept = _gather(least, pattern, shape)
            if pattern and np.count_nonzero(kept > 0) < _count_positive(least, whole):
                raise InfeasibleError(
                    f"A constraint on {self.label(key)} asks for mass on an entry that a sparse "
                    "cost or bound leaves out. Store that entry, or ask for none there."
                )
            lower, upper = np.maximum(lower, kept), np.minimum(upper, _gather(most, pattern, shape))
            applies = term.applies(**given)
            if np.any(applies):
                if not is_built_in(term):
                    term, given = WithinLimits(term), with_limits(given, least, most)
                empty = at_no_mass(term, "value", given, applies)
                empty = empty.reshape(()) if empty.size == 1 else empty
                applies = _gather(applies, pattern, shape)
                priced |= applies
                idle += empty.mean() * math.prod(whole)
                found.append((term, given, applies, _gather(empty, pattern, shape)))
        self._check_order(key, lower, upper)

        closed = upper == 0
        used = ~closed & (priced | (lower > 0) | (upper < np.inf))
        penalties = tuple(
            Penalty(term, {n: _gather(v, pattern, shape)[used] for n, v in given.items()}, on[used])
            for term, given, on, _ in found
        )
        idle -= sum(empty[used].sum() for *_, empty in found)
        constant = idle if pattern or closed.any() else 0.0
        lower = np.minimum(lower, upper)
        return Marginal(
            number_slots(used, closed), pattern, lower[used], upper[used], penalties, constant
        )

    def _to_check(self) -> list[Checked]:
        """Each set of merged terms once, however many marginals share it."""
        keys = {id(terms): key for key, terms in reversed(self.terms().items()) if terms.penalties}
        reach = {key: rows.reach(self.most_mass) for key, rows in self.linear.items()}
        return [
            Checked(self.label(key), self.terms_on(key), reach.get(key, self.most_mass))
            for key in reversed(keys.values())
        ]

    def _once(self, identity: Hashable, make: Callable[..., T], *arguments: object) -> T:
        """Share the work and the memory between steps that declare the same arrays."""
        if identity not in self._made:
            self._made[identity] = make(*arguments)
        return self._made[identity]

    def _check_order(self, key: Key, lower: Floats, upper: Floats) -> None:
        crossed = lower * (1 - _ROUNDING) > upper
        if crossed.any():
            first = int(np.argmax(crossed))
            raise InfeasibleError(
                f"The terms on {self.label(key)} want an entry to be at least "
                f"{lower.flat[first]:g} and at most {upper.flat[first]:g}. Relax one of them."
            )

    def _reconcile_totals(self) -> float:
        """Check that all marginals can hold one total, and return the most that it can be.

        Totals that differ by rounding meet at the smallest, as far as the more precise ones allow.
        """
        marginals, rounding = self.marginals, dict.fromkeys(self.marginals, 0.0)
        if not marginals:
            return math.inf
        for nodes, term in self.declaration.terms:
            if isinstance(term, Bounds) and (key := tuple(sorted(nodes))) in rounding:
                rounding[key] = max(rounding[key], term.rounding)
        floors = {key: m.totals[0] * (1 - rounding[key]) for key, m in marginals.items()}
        ceilings = {key: m.totals[1] * (1 + rounding[key]) for key, m in marginals.items()}
        heavy, light = max(floors, key=floors.__getitem__), min(ceilings, key=ceilings.__getitem__)
        if floors[heavy] * (1 - _ROUNDING) > ceilings[light]:
            a, b = marginals[light], marginals[heavy]
            least, most = b.totals[0], a.totals[1]
            raise InfeasibleError(
                f"Every marginal carries the same total mass, but that on {self.label(light)} is "
                f"{'' if a.fixed else 'at most '}{most:.9g} and that on {self.label(heavy)} is "
                f"{'' if b.fixed else 'at least '}{least:.9g}. Rescale one of them, or use a "
                "penalty such as gmot.KL in place of a constraint.",
                shortfall=least - most,
            )
        smallest = min(marginal.totals[1] for marginal in marginals.values())
        total = min(max(smallest, floors[heavy]), ceilings[light])
        marginals.update({key: marginal.holding(total) for key, marginal in marginals.items()})
        return total


def _sum(parts: list[Cost]) -> tuple[Cost, float, Floats]:
    return structure_of(reduce(add_costs, parts)).centred()


def _identity(term: Term, flip: bool) -> tuple[object, ...]:
    return (kind_of(term), flip, *map(id, term.parameters.values()))


def _support(upper: sp.csr_array, flip: bool) -> SparseCost:
    """A sparse upper bound forbids its absent entries, as a sparse cost of zero does."""
    rows = np.repeat(np.arange(upper.shape[0], dtype=np.int32), np.diff(upper.indptr))
    rows, cols = (
        index if upper.data.all() else index[upper.data > 0] for index in (rows, upper.indices)
    )
    cost = SparseCost(upper.shape, rows, cols, np.zeros(len(rows)))
    return cost.T if flip else cost


def _lone_equality(terms: list[tuple[Term, bool]]) -> Matrix | None:
    """The masses of a term that needs no merging. Such terms can be very many, or very large."""
    if len(terms) != 1 or terms[0][1] or type(terms[0][0]) is not Bounds:
        return None
    lower, upper = terms[0][0].parameters.values()
    return upper if lower is upper else None


def _gather(values: Any, pattern: SparseCost | None, shape: tuple[int, ...]) -> np.ndarray:
    """One value per entry."""
    if pattern is None or not np.ndim(values):
        return np.broadcast_to(values.toarray() if sp.issparse(values) else values, shape)
    return values[pattern.rows, pattern.cols] if pattern.entries else np.zeros(0, values.dtype)


def _count_positive(values: Any, shape: tuple[int, ...]) -> int:
    if sp.issparse(values):
        return int(np.count_nonzero(values.data > 0))
    return int(np.count_nonzero(values > 0)) * (1 if np.ndim(values) else math.prod(shape))
