"""The averaged update for a distribution that is transported to itself.

With a symmetric cost and the same fixed marginal on both nodes, the optimal potentials f and g are
equal. Sinkhorn's update g -> T(g) then all but swaps them back and forth at a small epsilon, and
takes thousands of sweeps. The mean (g + T(g)) / 2 of Knight, Ruiz and Uçar takes about a dozen.
"""

from __future__ import annotations

import math

import numpy as np

from gmot._model import structure_of
from gmot._solver.dual import Aim, GibbsState
from gmot._solver.phase import Run
from gmot._solver.precision import NOISE
from gmot._solver.steps.step import Effort, Move, Step


class SymmetricStep(Step[GibbsState]):
    """T(g) is the anchor's potential, so the step needs no sweep of its own."""

    name = "symmetric update"

    def __init__(self, run: Run) -> None:
        self._model, self._residual = run.planned.model, math.inf

    def applies(self) -> bool:
        model = self._model
        if len(model.sizes) != 2 or model.read or set(model.marginals) != {(0,), (1,)}:
            return False
        first, second = model.marginals.values()
        if not (first.fixed and second.fixed and set(model.costs) == {(0, 1)}):
            return False
        is_same = np.array_equal(first.slots, second.slots)
        is_same = is_same and np.allclose(first.lower, second.lower, rtol=NOISE, atol=0)
        return is_same and structure_of(model.costs[0, 1]).is_symmetric()

    def propose(self, state: GibbsState, aim: Aim, effort: Effort) -> Move | None:
        """It passes once the residual stops falling, as with a kernel that is not positive."""
        before, self._residual = self._residual, state.residual
        if not state.residual < 0.9 * before:
            self._residual = 0.0
            return None
        return Move((state.potentials + state.full.anchor_potentials) / 2)

    def begin_stage(self) -> None:
        self._residual = math.inf
