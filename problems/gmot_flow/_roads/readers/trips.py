"""Trips as arrays, with a row for each pair, time and class."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gmot.extension import Floats, Ints
from gmot_flow._model import Trip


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
        """From rows whose labels are exactly those of `nodes`."""
        number, table = {node: place for place, node in enumerate(nodes)}, list(rows)
        origin, destination = (
            np.array([number[row[end]] for row in table], np.int64) for end in (0, 1)
        )
        return cls(nodes, origin, destination, np.array([row[2] for row in table], float))

    def __len__(self) -> int:
        return len(self.amount)

    def __iter__(self) -> Iterator[Trip]:
        """Each row by its labels. A pair comes again for each further time and class."""
        columns = self.origin.tolist(), self.destination.tolist(), self.amount.tolist()
        for origin, destination, amount in zip(*columns, strict=True):
            yield self.nodes[origin], self.nodes[destination], amount
