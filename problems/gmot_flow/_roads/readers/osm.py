"""Street graphs from OSMnx, in memory or as GraphML, where every attribute is a string."""

from __future__ import annotations

import math
import re
import warnings
from collections import Counter
from collections.abc import Hashable
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any, NamedTuple

from gmot import GmotError, ModelError
from gmot_flow._model import label_of
from gmot_flow._roads.readers.lengths import LengthCheck
from gmot_flow._roads.readers.roads import Link, Roads, note_counts, require_size
from gmot_flow._roads.readers.table import flag_of
from gmot_flow._roads.readers.text import Reader
from gmot_flow._roads.units import KM_PER_HOUR

if TYPE_CHECKING:
    from networkx import Graph


class _Usual(NamedTuple):
    km_per_hour: float
    lanes: float  # in one direction
    lane_capacity: float  # per hour


_USUAL = {
    "motorway": _Usual(100, 2, 2000),
    "trunk": _Usual(80, 2, 1800),
    "primary": _Usual(60, 2, 1200),
    "secondary": _Usual(50, 1, 1000),
    "tertiary": _Usual(40, 1, 800),
    "residential": _Usual(30, 1, 600),
    "living_street": _Usual(10, 1, 300),
    "service": _Usual(20, 1, 300),
    "other": _Usual(30, 1, 600),
}
NOT_FOR_CARS = {"footway", "cycleway", "path", "pedestrian", "steps", "bridleway", "corridor"}
_SPEED = re.compile(r"([0-9]+(?:\.[0-9]+)?)\s*(\S*)")


def read_roads(reader: Reader, path: Path) -> Roads:
    try:
        import networkx
    except ImportError:
        raise GmotError(f"Reading {path} needs networkx: pip install networkx") from None
    text = reader.text(path)
    try:
        graph = networkx.parse_graphml(text, force_multigraph=True)
    except (SyntaxError, ValueError, LookupError, TypeError, networkx.NetworkXError) as error:
        raise ModelError(f"{path} is not valid GraphML: {error}. Save it again.") from None
    return from_graph(reader, graph, str(path))


def from_graph(reader: Reader, graph: Graph, source: str) -> Roads:
    require_size(graph.number_of_edges(), "links", source)
    roads, spans = Roads(source), []
    counts: Counter[str] = Counter()
    seen: Counter[str] = Counter()
    for node, data in graph.nodes(data=True):
        point = _number(data.get("x")), _number(data.get("y"))
        if all(map(math.isfinite, point)):
            roads.positions[_node(node)] = point
    for u, v, data in graph.edges(data=True):
        street = _Street(data, f"{source}, edge from {u} to {v}", counts)
        if street.kinds and set(street.kinds) <= NOT_FOR_CARS:
            counts["Not for cars, so left out"] += 1
            continue
        one_way = street.is_one_way(graph.is_directed() and not graph.has_edge(v, u))
        tail, head = _node(u), _node(v)
        if one_way and not graph.is_directed():
            tail, head = street.direction(tail, head)
            counts["Stored undirected, but one-way by its oneway, from and to"] += 1
        name = f"{tail}-{head}"
        link = Link(tail, head, street.minutes(), street.capacity(one_way))
        roads.add(f"{name}-{seen[name]}", link, two_way=not (one_way or graph.is_directed()))
        seen[name] += 1
        if "length" in data:
            spans.append((tail, head, street.number("length")))
    note_counts(reader, counts, graph.number_of_edges())
    if not (lengths := LengthCheck(spans, roads.positions)).fits("m", mapped="crs" in graph.graph):
        warnings.warn(f"{source}: {lengths.complaint('m')}. Give them in metres.", stacklevel=5)
    return roads


class _Street:
    """One edge's attributes. Each default that it falls back on is added to `counts`."""

    def __init__(self, data: dict[str, object], where: str, counts: Counter[str]) -> None:
        self._data, self._where, self._counts = data, where, counts
        self.kinds = self._values("highway")
        known = (kind for kind in self.kinds if kind.removesuffix("_link") in _USUAL)
        self._kind = next(known, "other")
        self._usual = _USUAL[self._kind.removesuffix("_link")]
        if self._kind.endswith("_link"):
            self._usual = self._usual._replace(lanes=1)

    def number(self, name: str) -> float:
        if not 0 <= (value := _number(self._data.get(name))) < math.inf:
            given = repr(self._data[name]) if name in self._data else "missing"
            raise ModelError(f"{self._where}: {name} is {given}. Give a number, at least 0.")
        return value

    def is_one_way(self, default: bool) -> bool:
        flags = {flag_of(value) for value in self._values("oneway")}
        if None in flags:
            raise ModelError(
                f"{self._where}: oneway is {self._data['oneway']!r}. Write True or False."
            )
        return any(flags) if flags else default

    def direction(self, *ends: Hashable) -> tuple[Hashable, Hashable]:
        """OSMnx keeps it in two attributes when it makes a graph undirected."""
        tail, head = _node(self._data.get("from")), _node(self._data.get("to"))
        if {tail, head} != set(ends):
            raise ModelError(
                f"{self._where}: the street is one-way, but the graph is undirected and no "
                "attributes from and to say which way. Save the directed graph."
            )
        return tail, head

    def minutes(self) -> float:
        if "travel_time" in self._data:
            return self.number("travel_time") / 60
        found = map(_SPEED.fullmatch, self._values("speed_kph") or self._values("maxspeed"))
        speeds = [float(m[1]) * KM_PER_HOUR.get(m[2] or "km/h", 0) for m in found if m]
        if not (speeds := [speed for speed in speeds if speed]):
            speeds = [self._usual.km_per_hour]
            self._counts[f"Default speed of {speeds[0]} km/h ({self._kind})"] += 1
        return self.number("length") / 1000 / fmean(speeds) * 60

    def capacity(self, one_way: bool) -> float:
        if "capacity" in self._data:
            return self.number("capacity")
        if given := [n for n in map(_number, self._values("lanes")) if 0 < n < math.inf]:
            lanes = min(given) / (1 if one_way else 2)  # the narrowest part sets the capacity
        else:
            lanes = self._usual.lanes
            self._counts[f"Default lanes, {lanes} each way ({self._kind})"] += 1
        each = self._usual.lane_capacity
        self._counts[f"Default capacity of {each:,} a lane and hour ({self._kind})"] += 1
        return lanes * each

    def _values(self, name: str) -> list[str]:
        """A merged street lists its parts' values, and a tag may list one per lane."""
        parts = re.split(r"[][,;|'\"]", str(self._data.get(name, "")).casefold())
        return [part.strip() for part in parts if part.strip() not in ("", "nan", "none")]


def _node(node: Hashable) -> Hashable:
    return label_of(node.strip()) if isinstance(node, str) else node


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan
