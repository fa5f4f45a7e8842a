"""Random moves between states, given as probabilities or as costs."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from gmot import ModelError, Solution, Status
from gmot.extension import derived, rounding_of
from gmot_transport._inputs import (
    Costs,
    Matrix,
    Values,
    entries,
    is_several,
    mapped,
    read_cost,
    read_each,
    read_matrix,
    require,
    scaled,
)

_ROW_ROUNDING = 1e-5  # a long row of float32 is off by more than one rounding


class Kernels:
    """One matrix or several, from exactly one of two arguments: probabilities or costs."""

    def __init__(
        self, names: tuple[str, str], probabilities: Values | None, costs: Costs | None
    ) -> None:
        if (probabilities is None) == (costs is None):
            raise ModelError(f"Give either {names[0]}= (probabilities) or {names[1]}=.")
        self.stochastic = costs is None
        self.name, values = (names[0], probabilities) if self.stochastic else (names[1], costs)
        self.several = is_several(values)
        self.matrices = read_each(values, self.name, _read_rows if self.stochastic else read_cost)

    def costs(self) -> list[Matrix]:
        """Costs whose Gibbs kernels are the probabilities, which holds at epsilon 1 alone."""
        if not self.stochastic:
            return self.matrices
        distinct = {id(matrix): matrix for matrix in self.matrices}
        costs = {key: surprise(matrix) for key, matrix in distinct.items()}
        return [costs[id(matrix)] for matrix in self.matrices]

    def costs_over(self, steps: int) -> list[Matrix]:
        return self.costs() * (1 if self.several else steps)

    def require_chain(self, steps: int, reason: str) -> None:
        """Check that these move between the same states, and cover `steps` steps."""
        if self.several and len(self.matrices) != steps:
            raise ModelError(
                f"{self.name} has {len(self.matrices)} matrices, but {reason}. "
                "Give one matrix per step, or a single one for all."
            )
        self.require_rows(self.matrices[0].shape[0])
        for number, matrix in enumerate(self.matrices):
            if matrix.shape[0] != matrix.shape[1]:
                raise ModelError(
                    f"{self._label(number)} has shape {matrix.shape}. It must be square, as every "
                    "time has the same states."
                )

    def require_rows(self, states: int) -> None:
        for number, matrix in enumerate(self.matrices):
            if matrix.shape[0] != states:
                raise ModelError(
                    f"{self._label(number)} has shape {matrix.shape}, but there are {states} "
                    "states. Give one row per state."
                )

    def state(self) -> dict[str, Any]:
        return {self.name: self.matrices if self.several else self.matrices[0]}

    def _label(self, number: int) -> str:
        return f"{self.name}[{number}]" if self.several else self.name


def surprise(probabilities: Matrix) -> Matrix:
    """-log p, which forbids what has no probability."""
    with np.errstate(divide="ignore"):
        costs = mapped(probabilities, lambda values: -np.log(values))
    return derived(
        costs, probabilities, lambda flow: -flow / np.where(probabilities > 0, probabilities, 1.0)
    )


def require_epsilon(solution: Solution, epsilon: float | None) -> None:
    """Refuse the optimum at another epsilon, whose prior is P ** (1 / epsilon).

    `solve` never makes one, but a caller may solve `reduce()` and pass that to `result`.
    """
    # A run that stopped early has warned, and may not have cooled down to its epsilon yet.
    if epsilon not in (None, solution.epsilon) and solution.status == Status.CONVERGED:
        raise ModelError(
            f"Probabilities hold only at epsilon={epsilon:g}, but this solution has epsilon "
            f"{solution.epsilon:g}. Solve with epsilon={epsilon:g}, or give costs in their place."
        )


def _read_rows(values: Costs, what: str) -> Matrix:
    matrix = read_matrix(values, what)
    require(entries(matrix) >= 0, matrix, what, "A probability cannot be negative.")
    rows, columns = matrix.sum(axis=1), matrix.sum(axis=0)
    allowed = _ROW_ROUNDING + (0.0 if sp.issparse(matrix) else rounding_of(values, matrix[0]))
    transposed = (abs(columns - 1) <= allowed).all()
    remedy = "Its columns sum to 1, so transpose it." if transposed else "Divide it by its sum."
    for row in np.flatnonzero(abs(rows - 1) > allowed)[:1]:
        raise ModelError(f"Row {row} of {what} sums to {rows[row]:.9g}, not 1. {remedy}")
    return matrix if (abs(rows - 1) <= _ROW_ROUNDING).all() else scaled(matrix, 1 / rows[:, None])
