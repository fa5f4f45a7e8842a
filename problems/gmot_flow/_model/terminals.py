"""Supply and demand as a sparse table of commodities by (time, place)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gmot import ModelError
from gmot.extension import Floats, Ints, as_floats
from gmot_flow._model.checks import INFINITY, require

_CHUNK = 2**20  # records at a time, since a regional table has tens of millions


@dataclass(frozen=True)
class Terminals:
    """Where and when flow enters, or leaves. A place is a node, or an edge if `ends="edges"`.

    The columns of `table` are the states of the chain's end node. Each is a time and a place.
    Every place has one at the usual time, which is 0 for supply and the horizon for demand. Those
    come first, whether they are used or not, so that a change of amounts changes no shape. A
    stored entry of the table is called a record.
    """

    table: sp.csr_array  # (commodities, states), above 0
    times: Ints  # of each state
    places: Ints
    shape: tuple[int, int, int]  # commodities, horizon + 1, places
    axes: int  # of the array that was given

    @classmethod
    def read(
        cls,
        values: object,
        what: str,
        horizon: int,
        usual_time: int,
        places: int,
        describe: Callable[[int], str],
    ) -> Terminals:
        if sp.issparse(values):
            entries = sp.coo_array(values)
            if entries.dtype.kind in "if" and entries.data.min(initial=0) < 0:  # repeats may cancel
                entries = entries.copy()
                entries.sum_duplicates()
            shape, index, amount = entries.shape, entries.coords, as_floats(entries.data, what)
        else:
            dense = as_floats(values, what)
            shape, index = dense.shape, np.nonzero(np.atleast_1d(dense))
            amount = np.atleast_1d(dense)[index]
        if shape[-1:] != (places,) or not all(shape) or shape[1:-1] not in ((), (horizon + 1,)):
            raise ModelError(
                f"{what} has shape {shape}. It must be ({places},) for one commodity, "
                f"(commodities, {places}), or (commodities, {horizon + 1}, {places}) over time, "
                f"with an amount for each of the times 0 to {horizon}."
            )
        count = shape[0] if len(shape) > 1 else 1
        commodity = index[0] if len(shape) > 1 else np.zeros_like(index[0])
        keys, state = np.zeros(0, np.int64), index[-1]
        if len(shape) > 2:
            keys, state = _states(index[1], index[2], amount, usual_time, places)
        kind = sp.get_index_dtype(maxval=max(count, places + len(keys)))  # SciPy keeps what it gets
        cells = commodity.astype(kind, copy=False), state.astype(kind, copy=False)
        table = sp.csr_array((amount, cells), (count, places + len(keys)))
        times = np.concatenate([np.full(places, usual_time), keys // places])
        place = np.concatenate([np.arange(places), keys % places])
        require(
            (table.data >= 0) & (table.data < INFINITY),
            table.data,
            what,
            lambda i: f"{describe(place[table.indices[i]])} in row {table.tocoo().row[i]}",
            "It must be finite and at least 0.",
        )
        table.eliminate_zeros()
        return cls(table, times, place, (count, horizon + 1, places), len(shape))

    @property
    def amount(self) -> Floats:
        """The amount of each record."""
        return self.table.data

    @cached_property
    def totals(self) -> Floats:
        return self.table.sum(axis=1)

    def of(self, commodity: int) -> tuple[Ints, Ints, Floats]:
        """The time, place and amount of each of this commodity's records."""
        own = slice(*self.table.indptr[commodity : commodity + 2])
        states = self.table.indices[own]
        return self.times[states], self.places[states], self.table.data[own]

    def places_of(self, commodity: int) -> Ints:
        return np.unique(self.of(commodity)[1])

    def scaled_to(self, totals: Floats) -> Terminals:
        table = self.table.copy()
        commodity = table.tocoo().row
        table.data *= totals[commodity] / self.totals[commodity]
        return replace(self, table=table)

    def as_array(self) -> sp.coo_array:
        commodity, state = self.table.tocoo().coords
        time, place = (values.astype(np.int32)[state] for values in (self.times, self.places))
        return sp.coo_array((self.amount, (commodity, time, place)), self.shape)


def _states(
    time: Ints, place: Ints, amount: Floats, usual_time: int, places: int
) -> tuple[Ints, Ints]:
    """Number the pairs of time and place that are not at the usual time.

    Returns:
        The key time * places + place of each such state, in rising order, and each record's state.
    """
    chunks = [slice(first, first + _CHUNK) for first in range(0, len(time), _CHUNK)]

    def unusual(some: slice) -> tuple[Ints, Ints]:
        found = np.flatnonzero((time[some] != usual_time) & (amount[some] != 0))
        return found, time[some][found].astype(np.int64) * places + place[some][found]

    def distinct(keys: Ints) -> Ints:
        keys.sort(kind="stable")  # it is quick on the runs of a sorted table
        return keys[np.diff(keys, prepend=-1) > 0]

    keys = distinct(
        np.concatenate([np.zeros(0, np.int64), *(distinct(unusual(c)[1]) for c in chunks)])
    )
    state = place.astype(np.int32)
    for some in chunks:
        found, own = unusual(some)
        state[some][found] = places + np.searchsorted(keys, own)
    return keys, state
