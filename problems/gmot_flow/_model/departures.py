"""When the rows of a trip table depart, and the supply that they make."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gmot.extension import Floats, Ints
from gmot_flow._model.checks import Mask


@dataclass(frozen=True, eq=False)
class Departures:
    """Row i departs evenly from begin[period[i]] to end[period[i]], in steps from time 0.

    What departs between t and t + 1 is released at step t. Every period has a length above 0.
    """

    period: Ints
    begin: Floats
    end: Floats

    @classmethod
    def even(cls, rows: int, window: int) -> Departures:
        return cls(np.zeros(rows, np.int64), np.zeros(1), np.full(1, float(window)))

    @classmethod
    def between(cls, begin: Floats, end: Floats) -> Departures:
        """From a begin and an end for each row."""
        periods, period = np.unique(begin + 1j * end, return_inverse=True)
        return cls(period, periods.real, periods.imag)

    def __getitem__(self, chosen: Mask | Ints) -> Departures:
        used, period = np.unique(self.period[chosen], return_inverse=True)
        return Departures(period, self.begin[used], self.end[used])

    @property
    def first(self) -> Ints:
        """The first step of each period."""
        return np.floor(self.begin).astype(np.int64)

    @property
    def last(self) -> Ints:
        return np.ceil(self.end).astype(np.int64) - 1

    @property
    def steps(self) -> int:
        """The number of steps from time 0 until everything has been released."""
        return int(self.last.max()) + 1

    def releases(self, pair: Ints) -> int:
        """An upper bound on the number of entries of the supply.

        `pair` numbers each row's commodity and origin. Rows of one pair add to the same entries.
        """
        first, last = self.first[self.period], self.last[self.period]
        if len(self.begin) == 1:
            return int((last - first + 1).sum())
        pairs, group = np.unique(pair, return_inverse=True)
        earliest, latest = np.full(len(pairs), self.steps), np.zeros(len(pairs), np.int64)
        np.minimum.at(earliest, group, first)
        np.maximum.at(latest, group, last)
        return int(np.minimum(np.bincount(group, last - first + 1), latest - earliest + 1).sum())

    def left(self, step: int) -> Floats:
        """The share of each row that is released at this step or later."""
        return np.clip((self.end - step) / (self.end - self.begin), 0, 1)[self.period]

    def supply(
        self, commodity: Ints, origin: Ints, amount: Floats, shape: tuple[int, int, int]
    ) -> sp.coo_array:
        """(commodities, times, nodes), sorted in that order and without repeats.

        A regional table has tens of millions of entries, so they are written in place, not joined.
        """
        # With three axes SciPy takes only 64-bit indices, and would copy narrower ones.
        most = self.releases(commodity * shape[2] + origin)
        index, values = np.empty((3, most), np.int64), np.empty(most)
        by_commodity, filled = np.argsort(commodity, kind="stable"), 0
        stops = np.cumsum(np.bincount(commodity, minlength=shape[0]))
        for number, rows in enumerate(np.split(by_commodity, stops[:-1])):
            origins, column = np.unique(origin[rows], return_inverse=True)
            released = self._released(self.period[rows], column, amount[rows], len(origins))
            time, place = np.nonzero(released)
            part = slice(filled, filled := filled + len(time))
            index[0, part], index[1, part], index[2, part] = number, time, origins[place]
            values[part] = released[time, place]
        supply = sp.coo_array((values[:filled], tuple(index[:, :filled])), shape)
        supply.has_canonical_format = True
        return supply

    def _released(self, period: Ints, column: Ints, amount: Floats, columns: int) -> Floats:
        """(steps, columns): what these rows release, found without a (rows, steps) array.

        A row's first and last steps get their own shares. Each step between gets the row's rate,
        so a running sum adds the rate after the first step and takes it away at the last.
        """
        begin, end = self.begin[period], self.end[period]
        first, last = np.floor(begin).astype(np.int64), np.ceil(end).astype(np.int64) - 1
        shape, length = (int(last.max(initial=0)) + 2, columns), end - begin

        def table(step: Ints, values: Floats | Mask) -> Floats:
            sums = np.bincount(step * columns + column, values, shape[0] * columns)
            return np.asarray(sums, float).reshape(shape)

        def between(values: Floats | Mask) -> Floats:
            return np.cumsum(table(first + 1, values) - table(last, values), axis=0)

        released = table(first, amount * ((np.minimum(end, first + 1) - begin) / length))
        released += table(last, amount * ((end - last) / length) * (last > first))
        if (is_long := last > first + 1).any():
            # The running sum leaves rounding error where no row departs, so the rows are counted.
            rates = between(amount * (1 / length) * is_long)
            released += np.maximum(rates, 0) * (between(is_long) > 0)
        return released
