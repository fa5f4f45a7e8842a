"""Newton's method, for a few slots whose dual is a long, flat valley.

Bounds that are nearly tight together make such a valley, and so do stiff penalties: their prices
can all move a long way while hardly any mass does. Steps that know only the gradient then need
thousands of sweeps.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gmot._basics import Floats
from gmot._solver.dual import Aim, GibbsState, Point
from gmot._solver.phase import Run
from gmot._solver.precision import NOISE, TINY, UNIT
from gmot._solver.steering import FEW_SLOTS
from gmot._solver.steps.step import Effort, Move, Step


class NewtonSystem:
    """The quadratic model g d - d H d / 2 of the dual at a point on the host, with d in epsilons.

    Attributes:
        free: the slots whose potentials may move.
        low, high: the ends of the smooth piece of D on which each potential must stay.
    """

    def __init__(self, point: Point, epsilon: float, *, far: bool) -> None:
        """If the step may go `far`, slack bounds that it could run into take part as well."""
        terms, here, marginals = point.terms, point.potentials, point.marginals
        below = terms.no_lower | (terms.upper - marginals < marginals - terms.lower)
        room = np.where(below, terms.upper, terms.lower) - marginals
        slack = (here == 0) & (point.gradient == 0) & np.isfinite(room) & ~terms.penalised & far
        self._point, self._epsilon = point, epsilon
        self._gradient = np.where(slack, room, point.gradient)
        self._sizes = point.size_of(marginals) + abs(point.gradient) + UNIT * point.mass
        self.low, self.high = terms.piece(here, np.where(slack, -room, self._gradient), marginals)
        self.free = np.flatnonzero((self.low < self.high) & ~(slack & (abs(room) > self._sizes)))

    def solver(self, hessian: Floats, error: float) -> Callable[[float], Floats]:
        """A function from a radius to the best step d within the box of that radius.

        `hessian` holds the derivatives of the free slots' marginals in d, to the relative `error`.
        The penalties' own curvature is added here.
        """
        from scipy.optimize import lsq_linear  # slow to import

        point, epsilon, free, here = self._point, self._epsilon, self.free, self._point.potentials
        least = point.marginals + UNIT * point.mass
        yields = epsilon * point.terms.yielding(here, point.target, least, epsilon)[free]
        hessian, roots = hessian + np.diag(yields), np.sqrt(self._sizes[free] + yields)
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2 / np.outer(roots, roots))
        lengths = np.sqrt(np.maximum(values, error))
        factor = lengths[:, None] * vectors.T * roots  # H is its square, so this is least squares
        wanted = vectors.T @ (self._gradient[free] / roots) / lengths

        def step_within(radius: float) -> Floats:
            ends = (self.low, self.high)
            box = tuple(np.clip((end - here)[free] / epsilon, -radius, radius) for end in ends)
            step = np.zeros_like(here)
            # With its default tolerance the solver stops early, often at a step that loses.
            step[free] = lsq_linear(
                factor, wanted, box, "bvls", tol=TINY, max_iter=10 * len(free)
            ).x
            return step

        return step_within


class NewtonStep(Step[GibbsState]):
    """The Hessian takes a sweep for each slot, so the step waits until annealing has been slow.

    By then an LP would have taken over if there were one, so it serves only under `epsilon=`.
    """

    name = "Newton"

    def __init__(self, run: Run) -> None:
        self._dual, self._may_sweep = run.dual, run.budget.take_if_spare

    def applies(self) -> bool:
        return self._dual.plan.slots <= FEW_SLOTS and self._dual.xp is np

    def propose(self, state: GibbsState, aim: Aim, effort: Effort) -> Move | None:
        if state.is_at_resolution or not effort.is_excessive(state.active_slots):
            return None
        system = NewtonSystem(state.point, state.epsilon, far=True)
        rounding = state.resolution + NOISE
        nudge = rounding**0.5  # which balances the two errors of a finite difference
        rows = []
        for slot in system.free:
            if not self._may_sweep():
                return None
            there = state.potentials.copy()
            there[slot] += nudge * state.epsilon
            rows.append((self._point(state, there).marginals - state.point.marginals)[system.free])
        hessian = np.array(rows) / nudge
        if not (rows and np.isfinite(hessian).all()):
            return None
        return self._search(state, system, system.solver(hessian, nudge), rounding)

    def _search(
        self,
        state: GibbsState,
        system: NewtonSystem,
        step_within: Callable[[float], Floats],
        rounding: float,
    ) -> Move | None:
        """Double the box while the dual rises, or shrink it until the dual does."""
        best, best_gain, radius, epsilon = None, 0.0, 1.0, state.epsilon
        while radius > rounding**0.5 and self._may_sweep():
            step = step_within(radius)
            there = np.clip(state.potentials + epsilon * step, system.low, system.high)
            there[abs(there) < rounding * epsilon] = 0.0
            if best_gain < (gain := _gain(state, self._point(state, there))) < np.inf:
                best, best_gain = Move(there), gain
                if radius < 1 or abs(step).max() <= radius / 2:
                    break
                radius *= 2
            elif best is None:
                radius /= 4
            else:
                break
        return best

    def _point(self, state: GibbsState, potentials: Floats) -> Point:
        return self._dual.evaluate(state.stage.terms, potentials, state.epsilon).point


def _gain(state: GibbsState, reached: Point) -> float:
    """The rise of the dual. Where rounding hides it, the gradients at both ends still show it."""
    start = state.point
    if not abs(reached.value - start.value) <= start.noise(state.epsilon):
        return float(reached.value - start.value)
    return float((start.gradient + reached.gradient) @ (reached.potentials - start.potentials) / 2)
