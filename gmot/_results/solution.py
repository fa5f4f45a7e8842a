"""What a solve returns, and the questions that it answers."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gmot._basics import (
    Floats,
    Ints,
    ModelError,
    Seed,
    as_floats,
    as_number,
    refuse,
    require_memory,
)
from gmot._model import Key
from gmot._results.figures import Status
from gmot._results.outcome import Outcome
from gmot._results.sparse_plan import entries_above
from gmot._results.weighting import Tilt


class Summary:
    """The numbers that every result has."""

    _solution: Solution

    @property
    def status(self) -> Status:
        """Why the solve returned: "converged", "sweep_limit", "time_limit" or "interrupted"."""
        return outcome_of(self).figures.status

    @property
    def method(self) -> tuple[str, ...]:
        """The names of the methods that ran, in order, such as ("anneal", "lp-tuples").

        It is empty for a solution from a file that does not record them.
        """
        return outcome_of(self).method

    @property
    def cost(self) -> float:
        """<C, M>."""
        return outcome_of(self).figures.cost

    @property
    def penalty(self) -> float:
        """The sum of the penalties."""
        return outcome_of(self).figures.penalty

    @property
    def objective(self) -> float:
        """cost + penalty + epsilon * sum M (log M - 1)."""
        return outcome_of(self).objective()

    @property
    def lower_bound(self) -> float:
        """No feasible plan has a smaller cost + penalty. This is true whatever the status."""
        return outcome_of(self).lower_bound()

    @property
    def gap(self) -> float:
        """(cost + penalty - lower_bound) / |cost + penalty|, if the plan is feasible."""
        value = self.cost + self.penalty
        excess = max(value - self.lower_bound, 0.0)
        model, mass = outcome_of(self).model, outcome_of(self).figures.mass
        # An exact plan has no gap if its optimum is 0, or if costs and rewards cancel to rounding.
        nothing = max(abs(value), excess) <= 1e-9 * model.scale * mass or value == mass == 0
        cancelled = (model.reward - sum(min(o, 0) for o in model.offsets.values())) * mass
        if self.epsilon == 0 and (nothing or excess <= 1e-12 * cancelled):
            return 0.0
        return excess / abs(value) if value else math.inf if excess else 0.0

    @property
    def violation(self) -> float:
        """The constraints' L1 mismatch, summed, over the total mass."""
        return outcome_of(self).figures.violation

    @property
    def epsilon(self) -> float:
        """The regularisation of the returned plan. It is 0 if that came from the exact finish."""
        return outcome_of(self).figures.epsilon

    @property
    def sweeps(self) -> int:
        """The sweeps done, full and live, with one for each round of the exact finish."""
        return outcome_of(self).figures.sweeps

    def __repr__(self) -> str:
        names = ["cost", "penalty", "lower_bound", "violation", "epsilon"]
        shown = [f"{n}={getattr(self, n):.6g}" for n in names if n != "penalty" or self.penalty]
        return f"{type(self).__name__}({self.status}, {', '.join(shown)}, sweeps={self.sweeps})"


class Solution(Summary):
    """A plan M, held without forming it. `solve` and `load` make these.

    Its properties are the solve's numbers, such as `status`, `cost` and `lower_bound`. Its methods
    ask questions of the plan, each for a sweep or two, and return arrays of NumPy or SciPy.

    Example:
        >>> import gmot
        >>> problem = gmot.Problem()
        >>> for name, masses in {"x": [3, 1], "y": [2, 2]}.items():
        ...     problem.add_node(name, 2)
        ...     problem.add_constraint(name, equal=masses)
        >>> problem.add_cost(("x", "y"), [[0, 1], [1, 0]])
        >>> solution = gmot.solve(problem, gap=0)
        >>> solution.cost
        1.0
        >>> solution.marginal("x", "y")
        array([[2., 1.],
               [0., 1.]])
        >>> solution.marginal("x", "y", above=1.5).nnz
        1
    """

    def __init__(self, outcome: Outcome) -> None:
        self._solution, self._outcome = self, outcome
        self._tensor, self._model = outcome.tensor, outcome.model
        self._singles: list[Floats] | None = None

    def marginal(self, *nodes: Hashable, above: float | None = None) -> Any:
        """The plan summed over all nodes but these.

        Args:
            *nodes: one node, any two, or more that one cost joins, in any order. Or the name of a
                linear term, for its values.
            above: for two nodes, keep only the entries with more mass than this. They are found a
                few rows at a time, so the whole matrix need not fit in memory.

        Returns:
            An array with an axis for each node, in the order named. It is a SciPy CSR array if
            `above` is given, or if the pair's cost is sparse.

        Raises:
            ModelError: if a node is unknown, or `above` is negative or not for two nodes.
            TooLargeError: if the answer does not fit in memory.
        """
        key = self._locate_marginal(nodes)
        if above is not None:
            return self._above(key, as_number(above, "above"))
        if (
            len(key) == 1 and key[0] >= 0 and sum(self._model.sizes) < 2e6
        ):  # one sweep gives them all
            if self._singles is None:
                self._singles = self._tensor.marginals([(n,) for n in self._model.index.values()])
            return self._singles[key[0]].copy()
        return self.marginals([self._model.named(key)])[0]

    def marginals(
        self, nodes: Iterable[Hashable], *, given: Mapping[Hashable, int] | None = None
    ) -> list[Any]:
        """Several marginals from one sweep.

        Args:
            nodes: for each marginal a name or a tuple of names, as `marginal` takes them.
            given: `{node: state}`, to count only the tuples in that state. Masses are not rescaled.

        Returns:
            The marginals, in the order asked for.

        Raises:
            ModelError: if a node or the given state is unknown.
            TooLargeError: if the answers do not fit in memory.
        """
        keys = [self._locate_marginal((item,)) for item in nodes]
        found = self._outcome.marginals([tuple(sorted(key)) for key in keys], self._given(given))
        return [self._model.shaped(key, values) for key, values in zip(keys, found, strict=True)]

    def potential(self, *nodes: Hashable) -> Any:
        """The dual variable of a marginal's terms in units of cost, with 0 where there are none.

        Under `epsilon=`, M = exp((sum of potentials - C) / epsilon), and a linear term adds
        potential @ matrix to that sum. An upper bound's price is minus this. An entry that can
        hold no mass has -inf, or a finite dual in an exact plan.

        Args:
            *nodes: one node, two, or the name of a linear term.

        Returns:
            An array of the marginal's shape, which is sparse if the pair's cost is.

        Raises:
            ModelError: if a node is unknown.
        """
        key = self._locate(nodes, linear=True)
        values = self._outcome.potentials.get(tuple(sorted(key)))
        if values is None:
            pattern = self._model.pattern(tuple(sorted(key)))
            values = np.zeros(pattern.entries if pattern else self._model.shape(tuple(sorted(key))))
        return self._model.shaped(key, values.copy(), absent=-np.inf)

    def sample(
        self, count: int, *, seed: Seed | None = None, given: Mapping[Hashable, int] | None = None
    ) -> Ints:
        """Draw tuples from M / mass, exactly and independently.

        Args:
            count: how many to draw.
            seed: anything that `numpy.random.default_rng` takes.
            given: `{node: state}`, to draw only among the tuples in that state.

        Returns:
            The states, as (count, nodes), with the nodes in the order added.

        Raises:
            ModelError: if there is no mass to draw from.
            TooLargeError: if so many do not fit in memory.
        """
        if not isinstance(count, Integral) or count < 0:
            raise ModelError(f"count={count!r} must be a whole number, at least 0.")
        needed = 32.0 * count * len(self._model.sizes)
        require_memory(needed, f"Drawing {count} samples", "Draw fewer at a time.")
        condition = self._given(given)
        if condition and not self._tensor.marginals([condition[:1]], condition)[0].any():
            raise ModelError(f"No mass is in the state {given}, so there is nothing to draw.")
        self._require_mass()
        return self._tensor.sample(int(count), np.random.default_rng(seed), condition)

    def most_likely(self) -> dict[Hashable, int]:
        """Find a tuple that has the most mass.

        Returns:
            Its state on each node, by the node's name.

        Raises:
            ModelError: if the plan has no mass.
        """
        self._require_mass()
        return dict(zip(self._model.names, self._tensor.most_likely().tolist(), strict=True))

    def push(self, vector: ArrayLike, source: Hashable, target: Hashable) -> Floats:
        """Where a vector on `source` goes on `target`: sum over i of vector[i] * P(j | i).

        Args:
            vector: a value for each state of `source`. A matrix of shape (states, columns) gives
                one column for each, in one pass.
            source: the node that the vector is on.
            target: any node.

        Returns:
            A value for each state of `target`, or a matrix with as many columns as `vector`.

        Raises:
            ModelError: if the vector has another shape, or is not 0 where the plan has no mass.
        """
        (origin,), (end,) = self._locate((source,)), self._locate((target,))
        what = f"The vector on {source!r}"
        vector, mass = as_floats(vector, what), self.marginal(source)
        if vector.shape[:1] != mass.shape or vector.ndim > 2:
            raise ModelError(
                f"{what} has shape {vector.shape}, but the node needs {mass.shape}, "
                f"or ({len(mass)}, columns) for several."
            )
        mass = mass if vector.ndim == 1 else mass[:, None]
        refuse(np.isinf(vector), vector, what, "It must be finite.")
        refuse((vector != 0) & (mass == 0), vector, what, "The plan has no mass there to follow.")
        size, tensor = self._model.sizes[end], self._tensor
        with np.errstate(all="ignore"):
            # A tilt cannot be negative, so the two signs go apart.
            parts = np.column_stack([np.where(v > 0, v / mass, 0.0) for v in (vector, -vector)])
            pushed, used = np.zeros((size, parts.shape[1])), parts.any(axis=0)
            if used.any():
                pushed[:, used] = tensor.tilted_marginals(origin, parts[:, used], end)
        above, below = np.hsplit(pushed, 2)
        return (above - below).reshape(size, *vector.shape[1:])

    def cost_by_factor(self) -> dict[Hashable, float]:
        """What each cost contributes to `cost`.

        Returns:
            The amounts, each under the name or the tuple of names with which a cost on those nodes
            was first declared.
        """
        model = self._model
        paid = dict(zip(model.costs, self._tensor.costs(), strict=True))
        shares: dict[Hashable, float] = {}
        for declared, _ in model.declaration.costs:
            if (key := tuple(sorted(declared))) in paid:
                names = tuple(model.names[node] for node in declared)
                share = paid.pop(key) + model.offsets[key] * self._outcome.figures.mass
                shares[names[0] if len(names) == 1 else names] = share
        return shares

    def _above(self, nodes: Key, threshold: object) -> Any:
        if isinstance(threshold, bool) or not (
            isinstance(threshold, Real) and float(threshold) >= 0
        ):
            raise ModelError(f"above={threshold!r} must be a mass, at least 0.")
        if len(nodes) != 2:
            raise ModelError(
                f"above= gives a sparse matrix, so it needs two nodes, not "
                f"{self._model.label(nodes)}. Leave it out."
            )
        matrix = entries_above(self._tensor, tuple(sorted(nodes)), float(threshold))
        return matrix if nodes[0] < nodes[1] else matrix.T.tocsr()

    def _locate(self, nodes: tuple[Hashable, ...], **allowed: bool) -> Key:
        nested = len(nodes) == 1 and isinstance(nodes[0], tuple)
        return self._model.declaration.locate(nodes[0] if nested else nodes, **allowed)

    def _locate_marginal(self, nodes: tuple[Hashable, ...]) -> Key:
        key = self._locate(nodes, linear=True, clique=True)
        if len(key) > 2 and not any(set(key) <= set(clique) for clique in self._model.cliques):
            raise ModelError(
                f"No cost joins all of {self._model.label(key)}, so name one node or two different "
                "ones. For more, use sample(), or solve with a cost of zeros on them."
            )
        return key

    def _given(self, given: Mapping[Hashable, int] | None) -> Tilt:
        if given is None:
            return None
        if not isinstance(given, Mapping) or len(given) != 1:
            raise ModelError(f"given={given!r} must map one node to one of its states.")
        ((name, state),) = given.items()
        (node,) = self._model.declaration.locate((name,))
        size = self._model.sizes[node]
        if not isinstance(state, Integral) or not 0 <= int(state) < size:
            raise ModelError(f"Node {name!r} has the states 0 to {size - 1}, not {state!r}.")
        return node, (np.arange(size) == state) * 1.0

    def _require_mass(self) -> None:
        if not self._outcome.figures.mass > 0:
            raise ModelError("The plan has no mass, so it has no tuples. Ask for some mass.")


def outcome_of(result: Summary) -> Outcome:
    """The record behind a `Solution`, or behind a problem class's result."""
    return result._solution._outcome  # noqa: SLF001
