"""Choosing the reader for a network, and putting together what the readers make."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gmot import ModelError
from gmot_flow._model import TripTable, listed
from gmot_flow._roads.readers import gmns, node_tables, osm, plain, tntp
from gmot_flow._roads.readers.demand import place
from gmot_flow._roads.readers.inputs import Inputs
from gmot_flow._roads.readers.plain import Units
from gmot_flow._roads.readers.roads import Roads, file_named
from gmot_flow._roads.readers.shapes import settle_map
from gmot_flow._roads.readers.text import Reader, chosen_columns
from gmot_flow._roads.readers.trip_files import read_demand
from gmot_flow._roads.units import KM_PER_HOUR, METRES, Duration, minutes

if TYPE_CHECKING:
    from networkx import Graph

_XML = re.compile(r".*\.(?:graphml|xml|osm)(?:\.gz)?", re.IGNORECASE)
_NETWORK = re.compile(r".*(?:net\.tntp|\.graphml)(?:\.gz)?", re.IGNORECASE)
_TRIPS = re.compile(r"(?:demand|trips).*\.(?:csv|omx|xlsx)(?:\.gz)?", re.IGNORECASE)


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
    turns: bool = False,
    columns: Mapping[str, str | Sequence[str]] | None = None,
) -> Inputs:
    """Read a network and its trips. The arguments are those of `gmot_flow.read`."""
    reader = Reader(encoding, decimal, columns=chosen_columns(columns))
    units = Units(
        None if time_unit is None else minutes(time_unit, "The time unit"),
        _checked(length_unit, METRES, "length", "m, km, ft or mi"),
        _checked(speed_unit, KM_PER_HOUR, "speed", "kph, mph or m/s"),
    )
    if not isinstance(turns, bool | np.bool_):
        raise ModelError(f"turns is {turns!r}. Give True to obey a GMNS folder's movement.csv.")
    roads, used = _read_roads(reader, network, units, turns=turns)
    roads.require_links()
    for kind, value in zip(Units._fields, (time_unit, length_unit, speed_unit), strict=True):
        if value is not None and kind not in used:
            reader.note(f"The {kind} unit {value} does not apply to this format, and is not used.")
    if nodes := nodes or roads.node_file:
        _read_positions(reader, Path(nodes), roads)
    settle_map(reader, roads)
    if trips is None and (trips := roads.trip_file):
        _warn_of_other_trips(reader, trips)
    placed = place(reader, read_demand(reader, trips, roads, matrix), roads)
    if placed.classes and roads.uses_differ:
        reader.warn(f"{roads.source}: every class may use every road, whatever allowed_uses says.")
    roads.review(reader)
    return Inputs(roads, placed, encoding=encoding, decimal=decimal).after(reader)


def _checked(unit: str | None, known: Mapping[str, float], kind: str, usual: str) -> str | None:
    if unit is not None and str(unit).casefold() not in known:
        raise ModelError(f"The {kind} unit is {unit!r}. Use {usual}.")
    return unit and unit.casefold()


def _read_roads(
    reader: Reader, source: object, units: Units, *, turns: bool
) -> tuple[Roads, tuple[str, ...]]:
    """Read a network in any format. Also return the kinds of unit that apply to that format."""
    if hasattr(source, "is_multigraph"):
        _refuse_turns(turns, "The graph")
        return osm.from_graph(reader, source, "The graph"), ()
    if not isinstance(source, str | os.PathLike):
        raise ModelError(f"network is a {type(source).__name__}. Give a path or an OSMnx graph.")
    if (path := Path(source)).is_dir():
        if links := file_named(path, ["link.csv", "link.xlsx"]):
            return gmns.read_roads(reader, links, units, turns=turns), ("length", "speed")
        path = _only_network(path)
    if _XML.fullmatch(path.name):
        _refuse_turns(turns, path)
        return osm.read_roads(reader, path), ()
    if tntp.is_tntp(reader, path):
        _refuse_turns(turns, path)
        return tntp.read_roads(reader, path, units), ("time", "length")
    if gmns.is_link_table(reader, path):
        return gmns.read_roads(reader, path, units, turns=turns), ("length", "speed")
    _refuse_turns(turns, path)
    return plain.read_roads(reader, path, units)


def _refuse_turns(turns: bool, source: object) -> None:
    if turns:
        raise ModelError(
            f"{source} is not read as GMNS, which alone has a table of turns. Give a folder with "
            "link.csv and movement.csv, or leave out --turns (turns=True)."
        )


def _only_network(folder: Path) -> Path:
    names = sorted(path.name for path in folder.iterdir())
    if len(networks := list(filter(_NETWORK.fullmatch, names))) == 1:
        return folder / networks[0]
    holds = f"It holds {listed(networks or names)}" if names else "It is empty"
    raise ModelError(
        f"{folder} has no link.csv. A folder is read as GMNS, unless it has just one TNTP or "
        f"GraphML network. {holds}. Name the network's own file or folder."
    )


def _read_positions(reader: Reader, path: Path, roads: Roads) -> None:
    if tntp.is_tntp(reader, path):
        roads.positions, roads.crs = tntp.read_positions(reader, path), None
    else:
        node_tables.read_nodes(reader, path, roads)
    if not roads.positions:
        reader.note(f"{path.name} holds no coordinates.")


def _warn_of_other_trips(reader: Reader, found: Path) -> None:
    others = [path.name for path in sorted(found.parent.iterdir()) if path != found]
    if _TRIPS.fullmatch(found.name) and (others := list(filter(_TRIPS.fullmatch, others))):
        reader.warn(f"The trips are those of {found}, without {listed(others)} beside it.")
