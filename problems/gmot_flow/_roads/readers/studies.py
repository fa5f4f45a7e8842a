"""The tables of a study: changes to links, and the people to evacuate."""

import math
import os
from collections.abc import Hashable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from gmot import ModelError
from gmot_flow._model import label_of, matcher
from gmot_flow._roads.readers.inputs import Change, Inputs, People
from gmot_flow._roads.readers.table import read_table
from gmot_flow._roads.units import time_of_day


def read_changes(inputs: Inputs, source: object) -> Inputs:
    """Adds the `changes` of a file, a DataFrame or rows of (link_id, start, end, capacity)."""
    reader = inputs.reader()
    assert isinstance(source, str | os.PathLike)
    columns = dict.fromkeys(("link_id", "start", "end", "capacity"), ())
    find, changes = matcher(inputs.roads.links), []
    for row in read_table(reader, Path(source), columns, {}).rows:
        if (link := find(row.label("link_id"))) is None:
            raise row.error("link_id", "The network has no such link.")
        start = time_of_day(row.text("start") or "0:00", "start")
        end = time_of_day(row.text("end"), "end") if row.text("end") else math.inf
        changes.append(Change(link, start, end, row.number("capacity", endless=True)))
    return replace(inputs, changes=(*inputs.changes, *changes)).after(reader)


def read_people(inputs: Inputs, source: object, exits: Iterable[Hashable]) -> Inputs:
    """Adds the `people` of a file, a DataFrame, a mapping or rows of (node, vehicles)."""
    reader, nodes = inputs.reader(), inputs.roads.nodes()
    assert isinstance(source, str | os.PathLike)
    find = matcher(nodes)

    def place(label: Hashable) -> int:
        if (node := find(label_of(label) if isinstance(label, str) else label)) is None:
            raise ModelError(f"The network has no node {label!r}.")
        return nodes.index(node)

    rows = read_table(reader, Path(source), {"node": (), "vehicles": ()}, {}).rows
    people = People(
        np.array([place(row.label("node")) for row in rows]),
        np.array([row.number("vehicles") for row in rows]),
        np.array([place(label) for label in exits]),
    )
    return replace(inputs, people=people).after(reader)
