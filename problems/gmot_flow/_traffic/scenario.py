"""Reading a road network and its trips, in physical units."""

import os
from collections.abc import Hashable
from pathlib import Path
from typing import Any

from gmot import ModelError
from gmot_flow._flow import DynamicFlow
from gmot_flow._io import demand, gmns, osm, plain, tntp
from gmot_flow._io.roads import Roads
from gmot_flow._io.text import Reader
from gmot_flow._network import Network
from gmot_flow._traffic.stepped import Stepped
from gmot_flow._trip_table import Trip, trip_rows
from gmot_flow._units import Duration, minutes


class Scenario:
    """What `read` returns: roads and trips, not yet cut into steps."""

    def __init__(self, roads: Roads, trips: list[Trip], reader: Reader) -> None:
        self._roads, self._trips, self._reader = roads, trips, reader

    @property
    def trips(self) -> dict[tuple[Hashable, Hashable], float]:
        """The trips from each origin node to each destination node, intrazonal ones included."""
        return {(origin, destination): amount for origin, destination, amount in self._trips}

    @property
    def notes(self) -> tuple[str, ...]:
        """Each default that was used and each thing that was left out, with its count."""
        return tuple(self._reader.notes)

    def network(self, *, step: Duration = "1min") -> Network:
        """Transit in whole steps, capacity per step, and cost in minutes."""
        return self._roads.network(minutes(step, "The step"))

    def flow(
        self,
        *,
        step: Duration = "1min",
        horizon: int | None = None,
        window: Duration | None = None,
        demand_scale: float = 1.0,
        skip_unreachable: bool = False,
    ) -> DynamicFlow:
        """The problem of least total time, in vehicle-minutes. Intrazonal trips are left out.

        Args:
            horizon: in steps. By default it is an estimate, which `solve` may prove too short.
            window: the time over which trips depart evenly. By default all start at time 0.
            skip_unreachable: leave out the trips that have no route, with a warning.
        """
        stepped = Stepped(
            self._roads,
            self._trips,
            step=step,
            window=window,
            demand_scale=demand_scale,
            skip_unreachable=skip_unreachable,
        )
        return stepped.problem(stepped.likely_horizon() if horizon is None else horizon)

    def __repr__(self) -> str:
        total = sum(amount for *_, amount in self._trips)
        return f"Scenario(links={len(self._roads.links)}, trips={total:.10g})"


def read(
    network: Any,
    trips: Any = None,
    *,
    nodes: str | os.PathLike[str] | None = None,
    time_unit: Duration | None = None,
    length_unit: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Scenario:
    """Read a road network and its trips. docs/input.md describes the formats.

    Args:
        network: a TNTP, CSV or GraphML file, a GMNS folder, or an OSMnx graph.
        trips: a TNTP or CSV file, or a table as for `DynamicFlow.from_trips`. By default it is a
            GMNS folder's demand.csv, or the *_trips.tntp beside a *_net.tntp, if there is one.
        nodes: a TNTP or CSV file of node coordinates.
        time_unit: of the times in a TNTP or CSV file, by default "1min".
        length_unit: of the lengths in a GMNS folder, in place of what config.csv says.
        encoding: of text that has no byte-order mark and is not UTF-8.
        decimal: "." or ",", for tables whose numbers do not show it.
    """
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
    return Scenario(roads, placed, reader)


def _read_roads(
    reader: Reader, source: Any, time_unit: Duration | None, length_unit: str | None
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
