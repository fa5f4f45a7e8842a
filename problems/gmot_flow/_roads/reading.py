"""The public `read`."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from gmot_flow._model import TripTable
from gmot_flow._roads.readers import read_inputs
from gmot_flow._roads.scenario import Scenario
from gmot_flow._roads.units import Duration

if TYPE_CHECKING:
    from networkx import Graph


def read(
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
) -> Scenario:
    """Read a road network and its trips. docs/input.md describes the formats.

    Args:
        network: a TNTP, CSV, .xlsx or GraphML file, a GIS layer (.shp, .gpkg or .geojson), a GMNS
            folder or its link.csv, or an OSMnx graph. Any but a shapefile may be packed with gzip.
        trips: a TNTP or OMX file, a list or a matrix in CSV or .xlsx, or a table as for
            `DynamicFlow.from_trips`. By default it is a GMNS folder's demand.csv, or the
            *_trips.tntp beside a *_net.tntp, if there is one.
        nodes: a TNTP file or a table of node coordinates, which may also mark the centroids.
        time_unit: of the links' times, in place of what their heading says. By default "1min".
        length_unit: of the links' lengths, in place of what a heading or config.csv says.
        speed_unit: likewise, such as "kph" or "mph".
        matrix: the one matrix of an OMX file, or sheet of a workbook, that holds the trips.
        encoding: of text that has no byte-order mark and is not UTF-8.
        decimal: "." or ",", for tables whose numbers do not show it.
        turns: obey a GMNS folder's movement.csv. A node that has rows allows only those turns.
        columns: your heading for any of gmot's columns, such as {"from": "VON", "time (s)": "T0"}.
            It applies to each table that has the heading. Give a list if the tables differ.
    """
    inputs = read_inputs(
        network,
        trips,
        nodes=nodes,
        time_unit=time_unit,
        length_unit=length_unit,
        speed_unit=speed_unit,
        matrix=matrix,
        encoding=encoding,
        decimal=decimal,
        turns=turns,
        columns=columns,
    )
    return Scenario(inputs)
