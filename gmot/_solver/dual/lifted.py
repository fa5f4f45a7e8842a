"""An engine with a slot for each row of the linear terms, built on a backend that knows of none.

The potential u of a row a adds u * a to the potentials of the entries that the row reads, and the
row's "marginal" is a @ m.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from gmot._basics import Array, Floats, Ints
from gmot._planner import Engine, Fit, Lift, LiveSweep, Repairer, Sweep
from gmot._solver.dual.slots import Mix


@dataclass(frozen=True)
class LiftedSweep(Sweep):
    mix: Mix | None = None


class LiftedEngine(Engine):
    """The sparse products run on the host. It offers no updates in turn.

    The anchor takes no potentials, so its share of the rows' is added to the log partition.
    """

    def __init__(self, engine: Engine, lift: Lift) -> None:
        self._engine, self._lift, matrix = engine, lift, lift.matrix
        self.xp, self.device = engine.xp, engine.device
        self._slots = matrix.shape[1] - lift.plan.anchor.stop
        self._mixer = Mixer(matrix)

    def to_device(self, values: Array) -> Array:
        return self._engine.to_device(values)

    def to_host(self, values: Array) -> np.ndarray:
        return self._engine.to_host(values)

    def sweep(
        self,
        potentials: Array,
        epsilon: float,
        fit: Fit | Array,
        *,
        costs: bool = False,
        live_above: float | None = None,
    ) -> LiftedSweep:
        lifted, on_anchor = self._lifted(potentials)
        shift = on_anchor / epsilon
        shifted = (lambda log_partition: fit(log_partition + shift)) if callable(fit) else fit
        found = self._engine.sweep(lifted, epsilon, shifted, costs=costs, live_above=live_above)
        log_partition = found.log_partition + shift
        anchor_mass = fit(log_partition) if callable(fit) else fit
        masses = self.to_host(self.xp.concat([found.marginals, anchor_mass]))
        marginals = self._lift.marginals(masses)
        return LiftedSweep(
            log_partition,
            self.to_device(marginals),
            found.costs,
            found.focus and partial(self._focus, found.focus),
            mix=self._mix(masses, marginals),
        )

    def cheapest(self, potentials: Array, *, costs: bool = True) -> Array:
        lifted, on_anchor = self._lifted(potentials)
        return self._engine.cheapest(lifted, costs=costs) - on_anchor

    def draw(
        self, potentials: Floats, epsilon: float, starts: Ints, rng: np.random.Generator
    ) -> Ints:
        lifted = self._lift.potentials(potentials)[: self._slots]
        return self._engine.draw(lifted, epsilon, starts, rng)

    def repairer(self) -> Repairer | None:
        """The backend's own, which works on the backend's slots."""
        return self._engine.repairer()

    def _lifted(self, potentials: Array) -> tuple[Array, Array]:
        lifted = self.to_device(self._lift.potentials(self.to_host(potentials)))
        return lifted[: self._slots], lifted[self._slots :]

    def _mix(self, masses: Floats, marginals: Floats) -> Mix | None:
        mix = self._mixer.mix(masses, marginals)
        return mix and Mix(*map(self.to_device, mix))

    def _focus(self, focus: Callable[[Ints], LiveSweep], watched: Ints) -> LiveSweep:
        """The anchor's masses are fixed here. What they add is constant, so it may go unseen."""
        return focus_through(self._lift.whole[watched][:, : self._slots], focus)


class Mixer:
    """Finds the `Mix` of slots whose last ones are the rows of a matrix."""

    def __init__(self, rows: sp.csr_array) -> None:
        is_plain = (rows.data == 1).all()  # then a row is a mass like any other
        self._powers = None if is_plain else (abs(rows), rows.power(2))

    def mix(self, masses: Floats, marginals: Floats) -> Mix | None:
        """`masses` are what the rows read, and `marginals` the values of all slots."""
        if self._powers is None:
            return None
        sizes, squares = (matrix @ masses for matrix in self._powers)
        rows = slice(len(marginals) - len(sizes), None)
        cancelled, leverage = np.zeros(len(marginals)), np.ones(len(marginals))
        cancelled[rows] = np.maximum(sizes - abs(marginals[rows]), 0.0)
        np.divide(squares, sizes, out=leverage[rows], where=squares > 0)
        return Mix(cancelled, leverage)


def focus_through(matrix: sp.csr_array, focus: Callable[[Ints], LiveSweep]) -> LiveSweep:
    """A live sweep on the values `matrix @ masses`, from a focus on the masses."""
    read = np.flatnonzero(np.bincount(matrix.indices))
    matrix, sweep = matrix[:, read], focus(read)
    transposed = matrix.T

    def live(shift: Floats) -> tuple[Array, Floats]:
        gain, masses = sweep(transposed @ shift)
        return gain, matrix @ masses

    return live
