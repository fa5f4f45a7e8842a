"""The small LP of the exact finish: masses on a pool of tuples, solved by HiGHS."""

import highspy
import numpy as np
import scipy.sparse as sp

from gmot._basics import Floats, GmotError, Ints
from gmot._solver.slots import Slots

_TOLERANCE = 1e-9
_INTERIOR_POINT_ROWS = 1000


class Master:
    """One row per slot that is in use, and three kinds of column.

    A tuple's column adds its mass to its slots. Two slack columns per row keep the row's dual
    within `reach` of a guess; they make every LP feasible and steady the duals. A penalised slot
    takes its mass as a convex combination of breakpoints, which has a row of its own.
    Masses and costs are in units that make HiGHS's absolute tolerances relative.
    """

    def __init__(self, terms: Slots, guess: Floats, reach: float, units: tuple[float, float]):
        self._terms, self._guess, self._reach = terms, guess, reach
        self._mass_unit, self._cost_unit = units
        self._highs = highspy.Highs()
        self._highs.silent()
        for option in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
            self._highs.setOptionValue(option, _TOLERANCE)
        self._highs.setOptionValue("ipm_optimality_tolerance", _TOLERANCE / 10)
        size = len(terms.lower)
        self._row, self._mix_row = np.full((2, size), -1)
        self._incidence = sp.csr_array((0, size))
        self._tuple_columns, self._slack_columns, self._slack_slots = np.zeros((3, 0), np.int32)
        self._slack_signs = np.zeros(0)
        self.penalised = terms.penalised

    def add_rows(self, slots: Ints) -> None:
        slots = slots[self._row[slots] < 0]
        if not len(slots):
            return
        mixed = self.penalised[slots]
        lower, upper = (
            np.where(mixed, 0, b[slots]) for b in (self._terms.lower, self._terms.upper)
        )
        lower = np.where((lower == 0) & ~mixed, -np.inf, lower)
        self._row[slots] = self._new_rows(lower / self._mass_unit, upper / self._mass_unit)
        ones = np.ones(mixed.sum())
        self._mix_row[slots[mixed]] = self._new_rows(ones, ones)

        signs = np.concatenate(
            [np.ones(np.isfinite(lower).sum()), -np.ones(np.isfinite(upper).sum())]
        )
        owners = np.concatenate([slots[np.isfinite(lower)], slots[np.isfinite(upper)]])
        columns = self._new_columns(
            self._slack_costs(owners, signs), signs, self._row[owners], np.arange(len(owners) + 1)
        )
        self._slack_columns = np.append(self._slack_columns, columns)
        self._slack_slots = np.append(self._slack_slots, owners)
        self._slack_signs = np.append(self._slack_signs, signs)

    def add_tuples(self, costs: Floats, incidence: sp.csr_array) -> None:
        self.add_rows(np.unique(incidence.indices))
        self._incidence = sp.vstack([self._incidence, incidence], format="csr")
        rows = self._row[incidence.indices]
        columns = self._new_columns(costs / self._cost_unit, incidence.data, rows, incidence.indptr)
        self._tuple_columns = np.append(self._tuple_columns, columns)

    def add_breakpoints(self, slots: Ints, masses: Floats) -> None:
        """`masses` has a value for every slot; those of `slots` become breakpoints."""
        costs = self._terms.penalties(masses)[slots] / (self._mass_unit * self._cost_unit)
        values = np.column_stack([-masses[slots] / self._mass_unit, np.ones(len(slots))])
        rows = np.column_stack([self._row[slots], self._mix_row[slots]])
        self._new_columns(costs, values.ravel(), rows.ravel(), 2 * np.arange(len(slots) + 1))

    def widen(self, guess: Floats, factor: float) -> None:
        self._guess, self._reach = guess, self._reach * factor
        costs = self._slack_costs(self._slack_slots, self._slack_signs)
        self._highs.changeColsCost(len(costs), self._slack_columns, costs)

    def solve(self, seconds: float, *, vertex: bool) -> bool:
        """Set the attributes below, or return False if the LP is unbounded or time ran out.

        A large LP has a dense basis, on which simplex crawls. It goes to the interior-point
        method, whose central duals also price better, and is taken to a vertex only if asked.
        """
        highs, status = self._highs, highspy.HighsModelStatus
        large = highs.getNumRow() > _INTERIOR_POINT_ROWS
        highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, 0.0))
        self.at_vertex = vertex or not large
        for solver in ("ipm" if large else "simplex", "ipm", "simplex"):
            highs.setOptionValue("solver", solver)
            highs.setOptionValue("run_crossover", "on" if self.at_vertex else "off")
            highs.setOptionValue("presolve", "choose" if self.at_vertex else "off")
            highs.run()
            ended = highs.getModelStatus()
            if ended in (status.kUnbounded, status.kUnboundedOrInfeasible, status.kTimeLimit):
                return False
            if ended in (status.kOptimal, status.kModelEmpty):
                break
            highs.clearSolver()
            self.at_vertex = True
        else:
            raise GmotError(
                f"HiGHS ended the final LP with {highs.modelStatusToString(ended)!r}. "
                "Narrow the range of the costs or masses, or ask for a larger gap."
            )
        solution = highs.getSolution()
        values = np.maximum(solution.col_value, 0.0) * self._mass_unit
        duals = np.append(solution.row_dual, 0.0) * self._cost_unit
        self.masses = values[self._tuple_columns]
        self.marginals = self._incidence.T @ self.masses
        self.slack = np.bincount(self._slack_slots, values[self._slack_columns], len(self._row))
        self.potentials = duals[self._row]
        self.mix_prices = duals[self._mix_row] * self._mass_unit
        self.objective = highs.getObjectiveValue() * self._mass_unit * self._cost_unit
        return True

    def _slack_costs(self, slots: Ints, signs: Floats) -> Floats:
        return (signs * self._guess[slots] + self._reach) / self._cost_unit

    def _new_rows(self, lower: Floats, upper: Floats) -> Ints:
        first, count = self._highs.getNumRow(), len(lower)
        self._highs.addRows(count, lower, upper, 0, np.zeros(count, np.int32), [], [])
        return np.arange(first, first + count)

    def _new_columns(self, costs: Floats, values: Floats, rows: Ints, starts: Ints) -> Ints:
        first, count = self._highs.getNumCol(), len(costs)
        bounds = np.zeros(count), np.full(count, np.inf)
        self._highs.addCols(count, costs, *bounds, len(values), starts[:-1], rows, values)
        return np.arange(first, first + count, dtype=np.int32)
