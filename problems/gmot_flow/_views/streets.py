"""What a road network's files say of its links, and the same as a layer for a GIS."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from gmot.extension import Floats
from gmot_flow._model import NetworkData

if TYPE_CHECKING:
    from pandas import DataFrame

Line: TypeAlias = Floats | None
"""The (points, 2) course of a link from tail to head, if it is known."""

DEGREES = "EPSG:4326"
_NO_SYSTEM = 'LOCAL_CS["Unknown"]'  # a layer that names none would be read as degrees
_METRES_A_DEGREE = 111_195  # of latitude
# The UTM zones of WGS 84, ETRS89 and NAD83, the British grid, and what states its own unit.
_IN_METRES = re.compile(
    r"EPSG:(32[67]\d\d|258[23]\d|269[01]\d|27700)$|.*\+units=m\b", re.IGNORECASE
)


class Streets(NamedTuple):
    """The id, name and shape of each edge. An id of None marks an edge that no file has."""

    link_ids: Sequence[Hashable]
    names: Sequence[str]
    shapes: Sequence[Line]
    crs: str | None

    def lines(self, net: NetworkData) -> list[Line]:
        """Each edge's shape, or else the straight line between its ends."""
        if net.positions is None:
            return [None] * len(net.edges)
        straight = net.positions[np.column_stack([net.tail, net.head])]
        placed = np.isfinite(straight).all(axis=(1, 2))
        return [
            shape if shape is not None else line if known else None
            for shape, line, known in zip(self.shapes, straight, placed, strict=True)
        ]


def road_cells(links: DataFrame, number: Hashable, arrow: str = "→") -> list[str]:
    """Return a link's name and its two ends, each named by a street that crosses there."""
    link = links.loc[number]

    def crossing(node: Hashable) -> str:
        meeting = links["name"][links["from"].isin([node]) | links["to"].isin([node])]
        return next((name for name in meeting if name and name != link["name"]), "")

    nodes = link["from"], link["to"]
    streets = [crossing(node) for node in nodes]
    if not (link["name"] or any(streets)):
        ends = list(map(str, nodes))
    elif streets[0] and streets[0] == streets[1]:
        ends = [f"{streets[0]} (node {node})" for node in nodes]
    else:
        ends = [street or f"node {node}" for street, node in zip(streets, nodes, strict=True)]
    return [link["name"] or f"Link {link['link_id']}", f" {arrow} ".join(ends)]


def junction_names(links: DataFrame) -> dict[Hashable, str]:
    """For each node on a named street, the first two streets that meet there."""
    meeting: dict[Hashable, dict[str, None]] = {}
    for tail, head, name in zip(links["from"], links["to"], links["name"], strict=True):
        for node in (tail, head) if name else ():
            meeting.setdefault(node, {})[name] = None
    return {node: " at ".join(list(names)[:2]) for node, names in meeting.items()}


def metres_per_unit(crs: str | None) -> float | None:
    """Return the metres in one unit northwards, or None if the system's unit is not known."""
    return _METRES_A_DEGREE if crs == DEGREES else 1.0 if crs and _IN_METRES.match(crs) else None


def write_geojson(path: Path, links: DataFrame, lines: Sequence[Line], crs: str | None) -> None:
    """Write a feature for each row, whose index picks its line. Nothing is reprojected."""
    head: dict[str, object] = {"type": "FeatureCollection"}
    if crs != DEGREES:  # the standard has only degrees now, but GDAL still reads this
        name = re.sub(r"^EPSG:(?=[0-9]+$)", "urn:ogc:def:crs:EPSG::", crs or _NO_SYSTEM)
        head["crs"] = {"type": "name", "properties": {"name": name}}
    features = []
    for number, row in zip(links.index, links.to_dict("records"), strict=True):
        line = lines[number]
        geometry = None if line is None else {"type": "LineString", "coordinates": line.tolist()}
        properties = {name: _plain(value) for name, value in row.items()}
        features.append({"type": "Feature", "properties": properties, "geometry": geometry})
    text = json.dumps(head | {"features": features}, ensure_ascii=False, default=str)
    path.write_text(text + "\n", "utf-8", "replace")


def _plain(value: object) -> object:
    if not isinstance(value, float):
        return value
    return float(f"{value:.10g}") if math.isfinite(value) else None
