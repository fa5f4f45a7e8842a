"""Choosing the reader for each file, and putting together what they read."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gmot import ModelError
from gmot_flow._model import TripTable, trip_rows
from gmot_flow._roads.readers import demand, gmns, osm, plain, tntp
from gmot_flow._roads.readers.inputs import Inputs
from gmot_flow._roads.readers.roads import Roads
from gmot_flow._roads.readers.text import Reader
from gmot_flow._roads.readers.trips import Trips
from gmot_flow._roads.units import Duration, minutes

if TYPE_CHECKING:
    from networkx import Graph


def read_inputs(
    network: str | os.PathLike[str] | Graph,
    trips: str | os.PathLike[str] | TripTable | None = None,
    *,
    nodes: str | os.PathLike[str] | None = None,
    time_unit: Duration | None = None,
    length_unit: str | None = None,
    speed_unit: str | None = None,
    matrix: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Inputs:
    """The arguments are those of `gmot_flow.read`."""
    reader = Reader(encoding, decimal)
    roads = _read_roads(reader, network, time_unit, length_unit)
    if nodes := nodes or roads.node_file:
        path = Path(nodes)
        roads.positions = (tntp if _is_tntp(reader, path) else plain).read_positions(reader, path)
        if not roads.positions:
            reader.note(f"{path.name} holds no coordinates.")
    trips = roads.trip_file if trips is None else trips
    if isinstance(trips, str | os.PathLike):
        path = Path(trips)
        table = (tntp if _is_tntp(reader, path) else plain).read_trips(reader, path)
    else:
        table = demand.Demand([] if trips is None else trip_rows(trips))
    placed = demand.place(reader, table, roads)
    roads.review(reader)
    return Inputs(
        roads, Trips.between(roads.nodes(), placed), encoding=encoding, decimal=decimal
    ).after(reader)


def _read_roads(
    reader: Reader, source: object, time_unit: Duration | None, length_unit: str | None
) -> Roads:
    unit = minutes("1min" if time_unit is None else time_unit, "The time unit")
    unused: dict[str, Any] = {"time": time_unit, "length": length_unit}
    if hasattr(source, "is_multigraph"):
        roads = osm.from_graph(reader, source, "The graph")
    elif not isinstance(source, str | os.PathLike):
        raise ModelError(f"network is a {type(source).__name__}. Give a path or an OSMnx graph.")
    elif (path := Path(source)).is_dir():
        roads = gmns.read_roads(reader, path, unused.pop("length"))
    elif path.suffix.lower() in (".graphml", ".xml"):
        roads = osm.read_roads(reader, path)
    else:
        roads = (tntp if _is_tntp(reader, path) else plain).read_roads(reader, path, unit)
        del unused["time"]
    for kind, value in unused.items():
        if value is not None:
            reader.note(f"The {kind} unit {value} does not apply to this format, and is not used.")
    return roads


def _is_tntp(reader: Reader, path: Path) -> bool:
    return path.suffix.lower() == ".tntp" or tntp.has_tags(reader.text(path))
