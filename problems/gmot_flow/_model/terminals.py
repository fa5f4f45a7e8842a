"""Supply and demand as lists of (commodity, time, place, amount)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gmot import ModelError
from gmot.extension import Floats, Ints, as_floats
from gmot_flow._model.checks import INFINITY, require


@dataclass(frozen=True)
class Terminals:
    """Where and when flow enters, or leaves. A place is a node, or an edge if `ends="edges"`."""

    commodity: Ints
    time: Ints
    place: Ints
    amount: Floats
    shape: tuple[int, int, int]  # commodities, horizon + 1, places
    usual_time: int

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
            entries = sp.coo_array(values, copy=True)
            entries.sum_duplicates()
            shape, index, amount = entries.shape, entries.coords, as_floats(entries.data, what)
        else:
            dense = as_floats(values, what)
            shape, index = dense.shape, np.nonzero(np.atleast_1d(dense))
            amount = np.atleast_1d(dense)[index]
        if shape[-1:] != (places,) or not all(shape) or shape[1:-1] not in ((), (horizon + 1,)):
            raise ModelError(
                f"{what} has shape {shape}. It must be ({places},) for one commodity, "
                f"(commodities, {places}), or (commodities, {horizon + 1}, {places}) over time."
            )
        place = index[-1].astype(np.int64)
        commodity = index[0].astype(np.int64) if len(shape) > 1 else np.zeros_like(place)
        time = index[1].astype(np.int64) if len(shape) > 2 else np.full_like(place, usual_time)
        require(
            (amount >= 0) & (amount < INFINITY),
            amount,
            what,
            lambda i: f"{describe(place[i])} in row {commodity[i]}",
            "It must be finite and at least 0.",
        )
        some, count = amount > 0, shape[0] if len(shape) > 1 else 1
        full = (count, horizon + 1, places)
        return cls(commodity[some], time[some], place[some], amount[some], full, usual_time)

    @property
    def totals(self) -> Floats:
        return np.bincount(self.commodity, self.amount, self.shape[0]).astype(float)

    def places_of(self, commodity: int) -> Ints:
        return np.unique(self.place[self.commodity == commodity])

    def scaled_to(self, totals: Floats) -> Terminals:
        return replace(
            self, amount=self.amount * (totals[self.commodity] / self.totals[self.commodity])
        )

    def as_array(self) -> sp.coo_array:
        return sp.coo_array((self.amount, (self.commodity, self.time, self.place)), self.shape)

    @cached_property
    def states(self) -> tuple[Ints, Ints, Ints]:
        """The time and place of each state of the chain's end node, and each record's state.

        All places come first, at the usual time, so that a change of amounts changes no shape.
        """
        places, unusual = self.shape[2], self.time != self.usual_time
        keys, found = np.unique((self.time * places + self.place)[unusual], return_inverse=True)
        state = self.place.copy()
        state[unusual] = places + found
        times = np.concatenate([np.full(places, self.usual_time), keys // places])
        return times, np.concatenate([np.arange(places), keys % places]), state

    def matrix(self) -> sp.csr_array:
        """(commodities, states)."""
        times, _, state = self.states
        return sp.csr_array((self.amount, (self.commodity, state)), (self.shape[0], len(times)))
