"""The columns of a table of links that give each link's type of road."""

import re
from collections.abc import Hashable, Iterable

import numpy as np

from gmot_flow._model import Mask, column_name
from gmot_flow._roads.readers.kinds import NOT_FOR_CARS
from gmot_flow._roads.readers.table import Table

_HEADING = re.compile(
    r"(?:(?:link|road|facility|way|street|edge|osm|functional|func|f)_?)?"
    r"(?:type|class|category|kind|highway|railway)(?:_?name)?"
)


def types_in(links: Table) -> list[set[str]]:
    """Each link's types. A table may have several such columns, and a merged link several types."""
    columns = [
        texts for name, texts in links.unused.items() if _HEADING.fullmatch(column_name(name))
    ]
    columns.append(links.texts("facility_type"))
    rows = list(map(";".join, zip(*columns, strict=True)))
    types = {row: set(map(column_name, re.split(r"[][,;|'\"]", row))) for row in set(rows)}
    return [types[row] for row in rows]


def is_for_cars(links: Table) -> Mask:
    return np.array(list(map(NOT_FOR_CARS.isdisjoint, types_in(links))), bool)


def nodes_on_streets(links: Table, ends: Iterable[tuple[Hashable, Hashable]]) -> set[Hashable]:
    """The ends of the links that are no connectors."""
    rows = zip(ends, types_in(links), strict=True)
    return {node for pair, types in rows if "connector" not in " ".join(types) for node in pair}
