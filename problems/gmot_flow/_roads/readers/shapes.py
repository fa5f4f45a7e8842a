"""The shapes of links, and the coordinate system that they and the nodes are in."""

import math

import numpy as np

from gmot_flow._roads.readers.lengths import may_be_degrees, metres_apart
from gmot_flow._roads.readers.roads import Roads, positions_of
from gmot_flow._roads.readers.systems import DEGREES, is_defined
from gmot_flow._roads.readers.text import Reader

_FASTEST = 250  # km/h


def settle_map(reader: Reader, roads: Roads) -> None:
    """Turn each shape to run from tail to head, and find the coordinate system if it is evident."""
    if not roads.positions:
        for label, (_, _, shape, _) in roads.details.items():
            if shape is not None:
                roads.positions.setdefault(roads.links[label].tail, tuple(shape[0]))
                roads.positions.setdefault(roads.links[label].head, tuple(shape[-1]))
    if astray := sum(not _orient(roads, label) for label in roads.details):
        reader.note(f"Links whose shape lies away from their nodes, drawn straight: {astray:,}.")
    positions = positions_of(roads.nodes(), roads.positions)
    in_range = all(abs(x) <= 180 and abs(y) <= 90 for x, y in positions.values())
    if roads.crs and not is_defined(roads.crs):
        reader.warn(
            f"{roads.source}: the coordinate system {roads.crs!r} is not known by that name, so a "
            "layer of results has none. Give its EPSG code, or assign it in your GIS."
        )
        roads.crs = None
    elif roads.crs == DEGREES and not in_range:
        roads.crs = None
        reader.note("The coordinates are said to be degrees, but lie beyond their range.")
    elif roads.crs is None and may_be_degrees(positions) and _is_drivable(roads):
        roads.crs = DEGREES
        reader.note("The coordinates fit the links' times as longitude and latitude.")


def _orient(roads: Roads, label: object) -> bool:
    """Turn a link's shape to run from its tail.

    A shape that lies far from the link's nodes is in another system or of another link. It is
    dropped, and the result is then False.
    """
    detail, (tail, head, *_) = roads.details[label], roads.links[label]
    if (shape := detail.shape) is None or not {tail, head} <= roads.positions.keys():
        return True
    start, end, first, last = roads.positions[tail], roads.positions[head], shape[0], shape[-1]
    along = math.dist(start, first) + math.dist(end, last)
    against = math.dist(start, last) + math.dist(end, first)
    gap = min(along, against)
    near = not gap or gap <= 2 * max(math.dist(start, end), np.ptp(shape, axis=0).max())
    turned = shape[::-1] if against < along else shape
    roads.details[label] = detail._replace(shape=turned if near else None)
    return bool(near)


def _is_drivable(roads: Roads) -> bool:
    """Whether a car could keep to the typical link's time, if the coordinates were degrees."""
    placed = [
        (*roads.positions[tail], *roads.positions[head], minutes)
        for tail, head, minutes, _ in roads.links.values()
        if minutes and tail in roads.positions and head in roads.positions
    ]
    if not placed:
        return False
    x, y, to_x, to_y, minutes = np.array(placed).T
    km_per_hour = np.median(metres_apart(x, y, to_x, to_y) / 1000 / minutes * 60)
    return bool(0 < km_per_hour <= _FASTEST)
