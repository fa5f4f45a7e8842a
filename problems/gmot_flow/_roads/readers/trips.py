"""Trips as arrays, with a row for each pair, time and class."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gmot.extension import Floats, Ints
from gmot_flow._model import Trip


def places_in(labels: Iterable[Hashable], some: Iterable[Hashable]) -> Ints:
    number = {label: place for place, label in enumerate(labels)}
    return np.array([number[label] for label in some], np.int64)


@dataclass(frozen=True, eq=False)
class Trips:
    """Every array has shape (rows,).

    Attributes:
        origin, destination: places in `nodes`.
        amount: vehicles, above 0.
        start, end: minutes after midnight, between which the row's vehicles leave evenly. They
            are equal for a moment, and both None if the table has no times.
        vehicle_class: places in `classes`, or None if the table has no classes.
    """

    nodes: Sequence[Hashable]
    origin: Ints
    destination: Ints
    amount: Floats
    start: Floats | None = None
    end: Floats | None = None
    vehicle_class: Ints | None = None
    classes: tuple[str, ...] = ()

    @classmethod
    def between(cls, nodes: Sequence[Hashable], rows: Iterable[Trip]) -> Trips:
        """Make trips of rows whose labels are exactly those of `nodes`."""
        table = list(rows)
        origin, destination = (places_in(nodes, (row[end] for row in table)) for end in (0, 1))
        return cls(nodes, origin, destination, np.array([row[2] for row in table], float))

    def renumbered(self, nodes: Sequence[Hashable], places: Ints) -> Trips:
        """Return the same trips on `nodes`. `places` has the index there of each present label."""
        return replace(
            self, nodes=nodes, origin=places[self.origin], destination=places[self.destination]
        )

    def summed(self) -> Trips:
        """Return the trips without empty rows, and with each repeat added to its first row."""
        rows = np.flatnonzero(self.amount)
        pair = self.origin * len(self.nodes) + self.destination
        keys = [k[rows] for k in (self.start, self.end, self.vehicle_class, pair) if k is not None]
        order = np.lexsort(keys)
        is_first = np.any([np.diff(key[order], prepend=np.nan) != 0 for key in keys], axis=0)
        totals = np.zeros(len(self))
        firsts = rows[order[is_first]]
        totals[firsts] = np.bincount(np.cumsum(is_first) - 1, self.amount[rows[order]])
        kept = np.flatnonzero(totals)
        return Trips(
            self.nodes,
            self.origin[kept],
            self.destination[kept],
            totals[kept],
            None if self.start is None else self.start[kept],
            None if self.end is None else self.end[kept],
            None if self.vehicle_class is None else self.vehicle_class[kept],
            self.classes,
        )

    def __len__(self) -> int:
        return len(self.amount)

    def __iter__(self) -> Iterator[Trip]:
        """Each row by its labels. A pair comes again for each further time and class."""
        columns = self.origin.tolist(), self.destination.tolist(), self.amount.tolist()
        for origin, destination, amount in zip(*columns, strict=True):
            yield self.nodes[origin], self.nodes[destination], amount
