"""All that the readers hand on."""

from __future__ import annotations

import warnings
from collections.abc import Hashable
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

from gmot.extension import Floats, Ints
from gmot_flow._roads.readers.roads import Roads
from gmot_flow._roads.readers.text import Chosen, Reader
from gmot_flow._roads.readers.trips import Trips


class Change(NamedTuple):
    """The capacity of a key of `Roads.links`, from `start` until `end`, in minutes of the day."""

    link: Hashable
    start: float
    end: float
    per_hour: float


class People(NamedTuple):
    """The vehicles at each node, and where they may leave. Nodes are places in `Roads.nodes`."""

    node: Ints
    vehicles: Floats
    exits: Ints


@dataclass(frozen=True)
class Inputs:
    """Roads and what uses them, in physical units, with the files that they came from.

    `warnings` name what could change the answer, and `notes` the defaults and counts.
    """

    roads: Roads
    trips: Trips
    notes: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()
    changes: tuple[Change, ...] = ()
    people: People | None = None
    encoding: str | None = None
    decimal: str | None = None
    first_day: date | None = None
    columns: Chosen = ()
    matched: frozenset[tuple[str, str]] = frozenset()

    def reader(self) -> Reader:
        """Return a reader for one more file, with the same settings."""
        return Reader(self.encoding, self.decimal, self.first_day, self.columns)

    def idle_columns(self) -> list[str]:
        """A warning for each choice of a column that no table has used."""
        return [
            f"--column {name}={theirs} (columns=) is not used: no table that can have a column "
            f"{name!r} has the heading {theirs!r}. Check the spelling of both."
            for name, theirs in self.columns
            if (name, theirs) not in self.matched
        ]

    def after(self, reader: Reader) -> Inputs:
        """Return these inputs with the reader's files and messages, and issue its warnings."""
        for warning in reader.warnings:
            warnings.warn(warning, stacklevel=4)
        return replace(
            self,
            first_day=reader.first_day,
            columns=reader.columns,
            matched=self.matched | reader.matched,
            notes=(*self.notes, *reader.notes),
            files=(*self.files, *reader.files),
            warnings=(*self.warnings, *reader.warnings),
        )
