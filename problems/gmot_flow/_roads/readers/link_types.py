"""The columns of a table of links that give each link's type of road."""

import re
from collections.abc import Hashable, Iterable

import numpy as np

from gmot_flow._model import Mask, column_name, listed
from gmot_flow._roads.readers.kinds import NOT_FOR_CARS
from gmot_flow._roads.readers.table import Table

_HEADING = re.compile(
    r"(?:(?:link|road|facility|way|street|edge|osm|functional|func|f)_?)?"
    r"(?:type|class|category|kind|highway|railway)(?:_?name)?"
)
_ANY_TYPE = re.compile("type|class|category|kind")
# A type that is not known, but has a word that begins like this, may well be closed to cars.
_SUSPECT = re.compile(
    r"(?<![a-z])(?:foot|ped|walk|sidewalk|cycl|bicycl|bike|path|trail|stair|rail|tram|train|metro"
    r"|subway|transit|bus(?!iness)|ferry|closed|private|proposed|planned)"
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


def warn_of_suspect_types(links: Table) -> None:
    """Name the types, such as "Shared use path", that are read as roads but may not be."""
    # A known type is still here only if allowed_uses admits cars, or if the table has no roads.
    settled = NOT_FOR_CARS & set().union(*types_in(links))
    columns = {links.headings.get("facility_type", ""): links.texts("facility_type")}
    for heading, texts in links.unused.items():
        # A column such as bike_lane_type describes a part of the road.
        if _ANY_TYPE.search(name := column_name(heading)) and not _SUSPECT.search(name):
            columns[heading] = texts
    for heading, texts in columns.items():
        unknown = (text for text in sorted(set(texts)) if column_name(text) not in settled)
        if suspect := [text for text in unknown if _SUSPECT.search(column_name(text))]:
            links.reader.warn(
                f"{links.source}: cars may use the links whose {heading} is "
                f"{listed(map(repr, suspect))}. If they are closed to cars, remove those rows."
            )


def nodes_on_streets(links: Table, ends: Iterable[tuple[Hashable, Hashable]]) -> set[Hashable]:
    """The ends of the links that are no connectors."""
    rows = zip(ends, types_in(links), strict=True)
    return {node for pair, types in rows if "connector" not in " ".join(types) for node in pair}
