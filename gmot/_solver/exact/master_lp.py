"""The small LP of the exact finish: masses on some columns, under the terms of all slots."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gmot._basics import Bools, Floats, Ints
from gmot._solver.dual import Slots
from gmot._solver.exact.lp_start import Units
from gmot._solver.exact.programme import Ended, Programme


class Solved(NamedTuple):
    """A solution of the LP. All vectors but the first have an entry for every slot."""

    masses: Floats  # on the columns
    marginals: Floats
    potentials: Floats
    leaks: Floats
    objective: float  # with the price of the leaks
    is_vertex: bool


class Master:
    """One row for each slot in use, whose dual is the slot's potential:

        sum of the slot's columns + leak in - leak out = held + sum of segments

    `held` lies within the slot's bounds. A leak costs so much that the dual stays within `reach`
    of `centre`; leaks make every LP feasible and steady the duals. On a penalised slot `held` is
    the allowed value nearest to 0, and segments follow the penalty's chords from there: upwards,
    and for a signed row also downwards, so that a distant breakpoint costs no digits.

    Attributes:
        give: the share by which every bound is loosened, if they conflict only by rounding.
        first_rows: how many slots had a potential, a lower bound or a penalty at the start.
        solution: the latest one.
    """

    def __init__(self, terms: Slots, guess: Floats, reach: float, lp: Programme) -> None:
        self._terms, self._penalised, self._lp = terms, terms.penalised, lp
        size = len(terms.lower)
        self.centre, self.reach, self.give = guess, np.full(size, reach), 0.0
        self._row = np.full(size, -1)
        self._slots, self._columns = np.zeros((2, 0), int)  # the former are those with a row
        self._own_columns = np.zeros((3, 0), int)  # held, leak in and leak out, of each
        self._incidence = sp.csr_array((0, size))
        # Each segment's slot and column, and the mass and penalty at its two ends.
        self._segment_slots, self._segment_columns = np.zeros((2, 0), int)
        self._left, self._right = np.zeros((2, 2, 0))
        self._origin = np.array([terms.smallest, terms.penalties(terms.smallest)])
        self._first, self._last = self._origin.copy(), self._origin.copy()
        self.solution = Solved(np.zeros(0), np.zeros(size), guess, np.zeros(size), np.inf, False)
        self.add_rows(np.flatnonzero((guess != 0) | (terms.smallest != 0) | terms.penalised))
        self.first_rows = max(1, self.rows)

    @property
    def rows(self) -> int:
        return len(self._lp.y)

    def add_rows(self, slots: Ints) -> None:
        slots = slots[self._row[slots] < 0]
        if len(slots):
            self._row[slots] = self._lp.add_rows(self.centre[slots])
            self._slots, costs = np.append(self._slots, slots), np.zeros(len(slots))
            own = [self._add_simple(slots, sign, costs, np.inf) for sign in (-1, 1, -1)]
            self._own_columns = np.hstack([self._own_columns, own])

    def add_balances(self, duals: Floats) -> Ints:
        """Rows of no slot, in which columns must cancel exactly. `duals` are a guess."""
        return self._lp.add_rows(duals)

    def add_columns(
        self, costs: Floats, incidence: sp.csr_array, balances: sp.csr_array | None = None
    ) -> None:
        """`incidence` is what a unit of each adds to each slot, and `balances` to those rows."""
        self.add_rows(np.unique(incidence.indices))
        self._incidence = sp.vstack([self._incidence, incidence], format="csr")
        lists = incidence.data, self._row[incidence.indices], incidence.indptr
        entries = sp.csr_array(lists, (len(costs), self.rows))
        if balances is not None:
            balances.resize(entries.shape)
            entries += balances
        self._columns = np.append(self._columns, self._lp.add_columns(entries, costs, 0.0, np.inf))

    def add_breakpoints(self, wanted: Bools, masses: Floats) -> int:
        """Let the wanted slots' chords meet their penalties at `masses`. Count the new ones."""
        points, slots = np.array([masses, self._terms.penalties(masses)]), self._segment_slots
        inside = (self._left[0] < masses[slots]) & (masses[slots] < self._right[0])
        split = np.flatnonzero(wanted[slots] & inside)
        beyond = np.flatnonzero(wanted & (masses > self._last[0]))
        before = np.flatnonzero(wanted & (masses < self._first[0]))
        new = np.concatenate([slots[split], beyond, before])
        left = np.hstack([points[:, slots[split]], self._last[:, beyond], points[:, before]])
        right = np.hstack([self._right[:, split], points[:, beyond], self._first[:, before]])
        self._first[:, before] = points[:, before]
        self._right[:, split], self._last[:, beyond] = points[:, slots[split]], points[:, beyond]
        self._left, self._right = np.hstack([self._left, left]), np.hstack([self._right, right])
        columns = self._add_simple(new, -1, np.zeros(len(new)), 0.0)
        self._segment_slots = np.append(slots, new)
        self._segment_columns = np.append(self._segment_columns, columns)
        return len(new)

    def restart(self, centre: Floats, reach: float) -> None:
        """Forget the duals, but keep the columns."""
        self.centre, self.reach[:], self._lp.y[:] = centre, reach, 0.0
        self._lp.y[self._row[self._slots]] = centre[self._slots]

    def solve(self, units: Units, *, interior: bool, vertex: bool, strict: bool) -> Ended:
        """Find the next `solution`. The options are those of `Programme.solve`."""
        mass = units.mass / self.first_rows
        lp, slots, (held, leak_in, leak_out) = self._lp, self._slots, self._own_columns
        terms, penalised = self._terms, self._penalised[slots]
        lower, upper, origin = terms.lower[slots], terms.upper[slots], self._origin[0, slots]
        floor = np.broadcast_to(terms.by_sign(0.0, mass), len(self._row))[slots]
        # No mass is negative anyway, and without that bound no dual can lean on it.
        bounded = ~terms.no_lower[slots] | penalised
        below, above = (
            np.where(np.isinf(end), 0.0, abs(end) + floor) * self.give for end in (lower, upper)
        )
        lp.lower[held] = np.where(bounded, np.where(penalised, origin, lower) - below, -np.inf)
        lp.upper[held] = np.where(penalised, origin, upper) + above
        lp.upper[leak_in] = np.where(lp.lower[held] > -np.inf, np.inf, 0.0)
        lp.upper[leak_out] = np.where(lp.upper[held] < np.inf, np.inf, 0.0)
        lp.costs[leak_in] = self.reach[slots] + self.centre[slots]
        lp.costs[leak_out] = self.reach[slots] - self.centre[slots]
        length, rise = self._right - self._left
        segments, down = self._segment_columns, self._left[0] < self._origin[0, self._segment_slots]
        lp.lower[segments], lp.upper[segments] = -length * down, length * ~down
        lp.costs[segments] = rise / length

        ended = lp.solve(
            mass, units.least_mass, units.cost, interior=interior, vertex=vertex, strict=strict
        )
        if ended is Ended.SOLVED:
            masses, (potentials, leaks) = lp.x[self._columns], np.zeros((2, len(self._row)))
            potentials[slots], leaks[slots] = lp.y[self._row[slots]], lp.x[leak_in] + lp.x[leak_out]
            objective = float(lp.costs @ lp.x + self._origin[1].sum())
            marginals = masses @ self._incidence
            self.solution = Solved(masses, marginals, potentials, leaks, objective, lp.at_vertex)
        return ended

    def sizes(self) -> Floats:
        """For each slot, the sum of the sizes of what the columns add to it."""
        masses = self.solution.masses
        return masses @ abs(self._incidence[: len(masses)])  # later columns have no mass

    def chord_duals(self) -> Floats:
        """For each penalised slot, the least of penalty + potential * mass over its breakpoints."""
        potentials, slots = self.solution.potentials, self._segment_slots
        least = self._first[1] + potentials * self._first[0]
        np.minimum.at(least, slots, self._right[1] + potentials[slots] * self._right[0])
        return least

    def _add_simple(self, slots: Ints, sign: float, costs: Floats, upper: float) -> Ints:
        """Columns that each enter one row."""
        count = len(slots)
        lists = np.full(count, float(sign)), self._row[slots], np.arange(count + 1)
        return self._lp.add_columns(sp.csr_array(lists, (count, self.rows)), costs, 0.0, upper)
