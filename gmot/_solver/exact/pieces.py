"""Columns that are pieces of tuples, with rows that make the pieces fit together.

A graph of low width has far fewer pieces than tuples, and the LP can recombine them freely. A piece
leaves one *place* and enters some others. A row for each place says that as much mass leaves it as
enters. On a trellis the pieces are arcs and the places vertices. On a junction tree the pieces are
the entries of the cliques, and the places those of the separators.

The *slack* of a piece is the least reduced cost of a tuple through it. The LP starts with the
pieces of little slack at the annealed potentials, and adds those whose slack its own duals make
negative. A place gets its row with its first piece.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse as sp

from gmot._basics import Floats, Ints
from gmot._solver.exact.columns import Columns, on_rows
from gmot._solver.exact.lp_start import AllSlots, Guess
from gmot._solver.exact.master_lp import Master
from gmot._solver.steering import STRIDE

_WORK_PER_PIECE = 300  # to list it, and to find its slack a few times
BYTES_PER_PIECE = 200


class Decomposition(ABC):
    """All pieces of a problem's tuples. Potentials are on the backend's slots.

    Attributes:
        cost: that of each piece. The model's offset is on those that leave a root.
        places: how many there are. The first ones are the roots.
        own: the anchor's slot of each root, or -1.
    """

    cost: Floats
    places: int
    own: Ints

    @abstractmethod
    def to_go(self, potentials: Floats) -> tuple[Floats, Floats]:
        """Each piece's cost less its potentials, and their least sum from each place onwards."""

    @abstractmethod
    def slack(self, weights: Floats, to_go: Floats, paid: Floats) -> Floats:
        """The slack of each piece, given the results of `to_go` and each root's potential."""

    @abstractmethod
    def tails(self, pieces: Ints) -> Ints:
        """The place that each of these pieces leaves. Here and below, they are in rising order."""

    @abstractmethod
    def heads(self, pieces: Ints) -> tuple[Ints, Ints]:
        """Pairs of an index into `pieces`, and a place that it enters from which others go on."""

    @abstractmethod
    def slots(self, pieces: Ints) -> tuple[Ints, Ints]:
        """Pairs of an index into `pieces`, and a slot to which it adds."""

    @abstractmethod
    def tuples(self, pieces: Ints, masses: Floats) -> tuple[Ints, Floats]:
        """Tuples and their masses, which add up to these masses on these pieces."""


class Pieces(Columns):
    def __init__(self, slots: AllSlots, master: Master, guess: Guess) -> None:
        self._slots, self._master, self._all = slots, master, self.decompose(slots)
        self._chosen, self.costs = np.zeros(0, int), np.zeros(0)
        self._row = np.full(self._all.places, -1)
        slack, to_go = self._slack(guess.potentials)
        limit = _first_limit(slack, guess.epsilon, master.first_rows)
        self._add(np.flatnonzero((slack <= limit) & (slack < np.inf)), to_go)

    @staticmethod
    @abstractmethod
    def decompose(slots: AllSlots) -> Decomposition: ...

    @property
    def pricing_work(self) -> float:
        return _WORK_PER_PIECE / 4 * len(self._all.cost)

    def improve(self, potentials: Floats, lack: Floats, least_gain: float) -> int:
        """Add the pieces with the most negative slack, about as many as the LP has rows."""
        slack, to_go = self._slack(potentials)
        slack[self._chosen] = 0.0
        gaining, most = np.flatnonzero(slack < -least_gain), self._master.rows
        if len(gaining) > most:
            gaining = gaining[slack[gaining] <= np.partition(slack[gaining], most)[most]]
        self._add(gaining, to_go)
        return len(gaining)

    def plan(self, masses: Floats) -> tuple[Ints, Floats]:
        used = np.flatnonzero(masses > 0)
        used = used[np.argsort(self._chosen[used])]
        return self._all.tuples(self._chosen[used], masses[used])

    def _slack(self, potentials: Floats) -> tuple[Floats, Floats]:
        """The slack of every piece at these potentials, and the least cost from each place."""
        dual, paid = self._slots.dual, potentials[self._slots.anchor]
        if dual.lift:
            potentials = dual.lift.potentials(potentials[self._slots.others])
            paid = paid + potentials[dual.planned.plan.slots :]
        weights, to_go = self._all.to_go(potentials)
        return self._all.slack(weights, to_go, np.append(paid, 0.0)[self._all.own]), to_go

    def _add(self, pieces: Ints, to_go: Floats) -> None:
        """`to_go` gives the new rows their first duals, at which no reduced cost is negative."""
        plan, own, each = self._slots.dual.planned.plan, self._all.own, np.arange(len(pieces))
        tails, (entering, heads) = self._all.tails(pieces), self._all.heads(pieces)
        from_root = tails < len(own)
        places = np.unique(np.concatenate([tails[~from_root], heads]))
        places = places[self._row[places] < 0]
        self._row[places] = self._master.add_balances(to_go[places])
        shape = len(pieces), self._master.rows
        balances = _ones(each[~from_root], self._row[tails[~from_root]], shape)
        balances -= _ones(entering, self._row[heads], shape)
        adding, slots = self._all.slots(pieces)
        adding = np.append(adding, each[from_root])
        slots = np.append(slots, plan.slots + own[tails[from_root]])
        incidence = _ones(adding, slots, (len(pieces), plan.slots + plan.anchor.stop))
        self._chosen = np.append(self._chosen, pieces)
        self.costs = self._all.cost[self._chosen]
        self._master.add_columns(
            self._all.cost[pieces], on_rows(self._slots.dual, incidence), balances
        )


def _first_limit(slack: Floats, epsilon: float, rows: int) -> float:
    """The most slack of a first column: a few epsilons, or more if that leaves too few.

    A few thousand columns cost no more than the rounds that it would take to find them.
    """
    fewest = 4 * (1000 + rows)
    if len(slack) <= fewest:
        return np.inf
    return max(np.partition(slack, fewest)[fewest], 2 * STRIDE * epsilon)


def work_on_pieces(pieces: float, rows: float, on_some: float) -> float:
    """The work of an LP with so many pieces and rows in all, given that of solving it `on_some`.

    However bad the start, it takes no more than a few pivots for each row on all the pieces.
    """
    return _WORK_PER_PIECE * pieces + min(on_some, 10 * rows * pieces)


def _ones(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sp.csr_array:
    return sp.csr_array((np.ones(len(rows)), (rows, columns)), shape)
