"""A growing linear programme, solved by HiGHS and refined until every row and column is right.

    minimise costs @ x  subject to  A x = 0  and  lower <= x <= upper

HiGHS's tolerances are absolute, so it overlooks whatever is small beside the rest. Hence it is
asked only for corrections: the same LP, shifted to the present x and duals y, and magnified until
their errors have size 1. This is iterative refinement, after Gleixner, Steffy and Wolter.
"""

from __future__ import annotations

import enum
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from gmot._basics import Floats, GmotError, Ints
from gmot._solver.exact.signals import run_highs
from gmot._solver.precision import FEASIBLE, OPTIMAL, ROUNDING, SINGLE, power_of_two
from gmot._solver.work import Allowance, interior_point_work, pivot_work

_FAR = 1e6  # in a correction's units. HiGHS would round a larger number by more than its tolerance.


class Ended(enum.Enum):
    SOLVED = enum.auto()
    UNBOUNDED = enum.auto()
    STOPPED = enum.auto()


class Programme:
    """Its owner keeps it feasible, and may change `costs`, `lower`, `upper` and `y` in place."""

    def __init__(self, stop: Callable[[], bool], allowance: Allowance | None = None) -> None:
        """A solve ends early if `stop` says so, or when it has spent the `allowance`."""
        import highspy  # most solves never need it

        self._highs, self._status = highspy.Highs(), highspy.HighsModelStatus
        self._highs.silent()
        self._stop, self._allowance = stop, allowance or Allowance()
        self._set(primal_feasibility_tolerance=OPTIMAL, dual_feasibility_tolerance=OPTIMAL)
        self._set(ipm_optimality_tolerance=OPTIMAL / 10, presolve="off")
        self._columns = sp.csr_array((0, 0))  # A, transposed
        self.costs, self.lower, self.upper, self.x, self.y = np.zeros((5, 0))
        self.at_vertex = self._dense = False

    def add_rows(self, duals: Floats) -> Ints:
        """Empty rows, with a guess of their duals. Return their numbers."""
        first, count = len(self.y), len(duals)
        zeros, starts = np.zeros(count), np.zeros(count, np.int32)
        self._highs.addRows(count, zeros, zeros, 0, starts, starts[:0], zeros[:0])
        self._columns.resize(len(self.x), first + count)
        self.y = np.append(self.y, duals)
        return np.arange(first, first + count)

    def add_columns(
        self, entries: sp.csr_array, costs: Floats, lower: Floats | float, upper: Floats | float
    ) -> Ints:
        """A column for each row of `entries`. Return their numbers."""
        first, count = len(self.x), len(costs)
        zeros, lists = np.zeros(count), (entries.indptr[:-1], entries.indices, entries.data)
        self._highs.addCols(count, zeros, zeros, zeros + np.inf, entries.nnz, *lists)
        self._columns = sp.vstack([self._columns, entries], format="csr")
        self.costs, self.x = np.append(self.costs, costs), np.append(self.x, zeros)
        self.lower = np.append(self.lower, zeros + lower)
        self.upper = np.append(self.upper, zeros + upper)
        return np.arange(first, first + count)

    def solve(
        self,
        mass: float,
        least_mass: float,
        cost: float,
        *,
        interior: bool,
        vertex: bool,
        strict: bool = True,
    ) -> Ended:
        """Set `x` and `y`. A typical row holds `mass`, and a typical unit of it pays `cost`.

        Each row then holds to the rounding of its own terms, or of `least_mass`, and each reduced
        cost has the right sign to the rounding of its own terms, or of `cost`.

        Unless a `vertex` is asked for, the first answer is left as it is, which is rough.
        `interior` asks for the interior-point method, until there is a vertex from which simplex
        can start. Such a basis is dense, and its last digits are noise, which is not chased.

        Unless `strict`, errors in the duals below `FEASIBLE` of `cost` are left as well. They do
        not show in the gap, and on a degenerate LP removing them is as hard as solving it again.
        """
        self._dense = interior
        # On a dense basis simplex takes minutes to remove small errors of the duals, and the
        # owner's own bound proves the optimum without that.
        dual_noise = cost * (SINGLE if interior else 0.0 if strict else FEASIBLE)
        interior = interior and not (vertex and self.at_vertex)
        self.at_vertex = vertex
        sizes = abs(self._columns)
        mass_unit = power_of_two(mass)
        cost_unit = power_of_two(max(cost, self._dual_errors(sizes, cost)[1]))
        self.x = np.clip(0.0, self.lower, self.upper)
        residual, reduced = -self.x @ self._columns, self._dual_errors(sizes, cost)[0]
        for _ in range(30):  # each correction gains up to 9 digits
            ended, held_back = self._correct(residual, reduced, mass_unit, cost_unit, interior)
            if ended is not Ended.SOLVED or not self.at_vertex:
                return ended
            interior, residual = False, -self.x @ self._columns
            residual[abs(residual) <= self._rounding * (abs(self.x) @ sizes + least_mass)] = 0.0
            reduced, wrong = self._dual_errors(sizes, cost)
            if wrong <= dual_noise:  # nor may a correction of the masses magnify it
                reduced[abs(reduced) <= dual_noise] = wrong = 0.0
            if not (wrong or residual.any()):
                break
            if held_back and wrong:
                mass_unit *= power_of_two(_FAR)
            elif residual.any():
                mass_unit = power_of_two(abs(residual).max())
            cost_unit = power_of_two(wrong) if wrong else cost_unit
        return Ended.SOLVED

    @property
    def _rounding(self) -> float:
        return FEASIBLE / 10 if self._dense else ROUNDING

    def _dual_errors(self, sizes: sp.csr_array, cost: float) -> tuple[Floats, float]:
        """The reduced costs, and the most that moving one unit of a column would gain."""
        reduced = self.costs - self._columns @ self.y
        reduced[abs(reduced) <= self._rounding * (abs(self.costs) + sizes @ abs(self.y) + cost)] = (
            0.0
        )
        can_move = np.where(reduced < 0, self.x < self.upper, self.x > self.lower)
        return reduced, float(abs(reduced[can_move]).max(initial=0.0))

    def _correct(
        self, residual: Floats, reduced: Floats, mass_unit: float, cost_unit: float, interior: bool
    ) -> tuple[Ended, bool]:
        """Add one correction. Also return whether it would have gone further than `_FAR`."""
        highs, columns, rows = self._highs, len(self.x), len(self.y)
        room = (np.array([self.lower, self.upper]) - self.x) / mass_unit
        down, up = np.where(np.isinf(room), room, np.clip(room, -_FAR, _FAR))
        every = np.arange(max(columns, rows), dtype=np.int32)
        highs.changeColsCost(columns, every[:columns], np.clip(reduced / cost_unit, -_FAR, _FAR))
        highs.changeColsBounds(columns, every[:columns], down, up)
        wanted = residual / mass_unit
        highs.changeRowsBounds(rows, every[:rows], wanted, wanted)  # type: ignore[attr-defined]
        ended = self._run(interior)
        if ended is not Ended.SOLVED:
            return ended, False
        solution = highs.getSolution()
        step = np.array(solution.col_value)
        x = np.where(step <= room[0], self.lower, self.x + step * mass_unit)
        self.x = np.clip(np.where(step >= room[1], self.upper, x), self.lower, self.upper)
        self.y = self.y + np.array(solution.row_dual) * cost_unit
        return ended, bool((abs(step) >= _FAR).any())

    def _run(self, interior: bool) -> Ended:
        """Any answer will do, whatever HiGHS thinks of it, since `solve` measures its errors."""
        highs, status = self._highs, self._status
        for solver in ("ipm" if interior else "simplex", "simplex", "ipm"):
            # On a dense basis with ties, simplex takes a few pivots or else crawls for minutes.
            rows = len(self.y)
            pivots = min(max(self._allowance.left, 0) / pivot_work(rows) + 1, 2**31 - 1)
            if self._dense and solver == "simplex":
                pivots = min(pivots, rows / 4)
            self._set(solver=solver, run_crossover="on" if self.at_vertex else "off")
            self._set(simplex_iteration_limit=int(pivots))
            run_highs(highs, self._stop)
            ended, solution = highs.getModelStatus(), highs.getSolution()
            self._allowance.spend(pivot_work(rows) * highs.getInfo().simplex_iteration_count)
            self._allowance.spend(interior_point_work(rows, len(self.x)) * (solver == "ipm"))
            is_cut_short = ended == status.kIterationLimit and self._allowance.is_spent
            if ended == status.kInterrupt or is_cut_short:
                return Ended.STOPPED
            if ended in (status.kUnbounded, status.kUnboundedOrInfeasible):
                return Ended.UNBOUNDED
            answered = ended == status.kUnknown and solution.value_valid and solution.dual_valid
            if answered or ended in (status.kOptimal, status.kModelEmpty):
                return Ended.SOLVED
            highs.clearSolver()
            self.at_vertex = True
        raise GmotError(
            f"HiGHS ended the final LP with {highs.modelStatusToString(ended)!r}. "
            "Narrow the range of the costs or masses, or ask for a larger gap."
        )

    def _set(self, **options: float | str) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)
