"""When the rows of a trip table depart, and the supply that they make."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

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
        """From time 0 until all have been released."""
        return int(self.last.max()) + 1

    @property
    def releases(self) -> int:
        """The steps of all rows together."""
        return int((self.last - self.first + 1)[self.period].sum())

    def left(self, step: int) -> Floats:
        """The share of each row that is released at this step or later."""
        return np.clip((self.end - step) / (self.end - self.begin), 0, 1)[self.period]

    def supply(
        self, commodity: Ints, origin: Ints, amount: Floats, shape: tuple[int, int, int]
    ) -> sp.coo_array:
        """(commodities, times, nodes), sorted in that order and without repeats.

        A regional table has tens of millions of entries, so each is written once, where it stays.
        """
        # With three axes SciPy takes only 64-bit indices, and would copy narrower ones.
        index, values = np.empty((3, self.releases), np.int64), np.empty(self.releases)
        by_commodity, filled = np.argsort(commodity, kind="stable"), 0
        stops = np.cumsum(np.bincount(commodity, minlength=shape[0]))
        for number, rows in enumerate(np.split(by_commodity, stops[:-1])):
            origins, column = np.unique(origin[rows], return_inverse=True)
            periods, row = np.unique(self.period[rows], return_inverse=True)
            table = np.zeros((len(periods), len(origins)))
            np.add.at(table, (row, column), amount[rows])
            released = self._shares[:, periods] @ table
            time, place = np.nonzero(released)
            part = slice(filled, filled := filled + len(time))
            index[0, part], index[1, part], index[2, part] = number, time, origins[place]
            values[part] = released[time, place]
        supply = sp.coo_array((values[:filled], tuple(index[:, :filled])), shape)
        supply.has_canonical_format = True
        return supply

    @cached_property
    def _shares(self) -> sp.csc_array:
        """(steps, periods): the share of each period that lies in each step."""
        counts = self.last - self.first + 1
        period, stops = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts)
        step = np.arange(stops[-1]) + (self.first - stops + counts)[period]
        begin, end = self.begin[period], self.end[period]
        share = (np.minimum(end, step + 1) - np.maximum(begin, step)) / (end - begin)
        return sp.csc_array((share, step, np.append(0, stops)), (self.steps, len(counts)))
