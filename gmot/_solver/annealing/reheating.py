"""Going back to a larger epsilon when a stage stalls on a plateau of the dual.

On a plateau the residual stays the same while some potential moves a long way. A step moves a
potential by a few epsilons, so the plateau is crossed sooner at a larger epsilon.
"""

from __future__ import annotations

import math

from gmot._basics import Array
from gmot._model import structure_of
from gmot._solver.dual import Dual, GibbsState
from gmot._solver.precision import TINY
from gmot._solver.steering import JOURNEY


class Reheating:
    """Decides when to reheat, and to which epsilon.

    Attributes:
        plateau: the residual at the latest stall, or 0. Later stages must get below it, or else
            they would cool past the plateau and stall on it again.
    """

    def __init__(self, dual: Dual) -> None:
        self.plateau, self._dual = 0.0, dual
        self._stalled_at = math.inf, -math.inf  # the epsilon and the dual
        self._factor = 1.0  # it doubles until a stage ends
        self._is_in_vain = False

    def epsilon_after(self, state: GibbsState, change: Array, *, has_cooled: bool) -> float | None:
        """The epsilon to start again at, or None to go on as before.

        `change` is how the potentials have moved during the stall. `has_cooled` says whether any
        stage has ended since the last reheating. Reheating stops for good if the solve then stalls
        again with neither a smaller epsilon nor a higher dual.
        """
        distance = self._distance(state, change)
        if self._is_in_vain or distance < JOURNEY * state.epsilon:
            return None
        if state.epsilon >= (hottest := self._hottest()):
            return None
        epsilon, value = self._stalled_at
        if has_cooled and state.epsilon >= epsilon and state.dual <= value:
            self.plateau, self._is_in_vain = 0.0, True
            return None
        if has_cooled or not self.plateau:
            self._stalled_at = state.epsilon, state.dual
        self.plateau, self._factor = state.residual, 2 * (1.0 if has_cooled else self._factor)
        return min(max(state.epsilon * self._factor, distance / JOURNEY), hottest)

    def _distance(self, state: GibbsState, change: Array) -> float:
        xp, point = self._dual.xp, state.point
        distance = xp.max(abs(change))
        if point.mix is not None:  # rows can trade potentials at no gain, so count only the ascent
            distance = point.gradient @ change / (xp.sum(abs(point.gradient)) + TINY)
        return self._dual.fetch(distance=distance)["distance"]

    def _hottest(self) -> float:
        """The widest difference between two tuples' costs. More heat would only rescale the dual.

        The slope of a penalty counts as a cost, and may be as large as any finite one.
        """
        dual = self._dual
        if dual.terms.groups or dual.anchor.groups:
            return 1e30
        widths = (structure_of(cost).width() for cost in dual.model.costs.values())
        return abs(dual.offset) + sum(widths)
