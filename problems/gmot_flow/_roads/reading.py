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
    r"""Read a road network and its trips, in physical units.

    Whatever could change the answer is either used or named in a `UserWarning`. Defaults and things
    that were left out are counted in `Scenario.notes`. The manual's page "Input" describes each
    format.

    Args:
        network: A TNTP, CSV, .xlsx or GraphML file, a GIS layer (.shp, .gpkg or .geojson), a GMNS
            folder or its link.csv, or an OSMnx graph. Any file but a shapefile may be packed with
            gzip. Capacities are in vehicles an hour, unless a heading gives another unit.
        trips: The numbers of vehicles between zones: a TNTP or OMX file, a list or a matrix in CSV
            or .xlsx, or a table in memory as for `DynamicFlow.from_trips`. The default is a GMNS
            folder's demand.csv, or the `*_trips.tntp` beside a `*_net.tntp`, or else no trips.
        nodes: A TNTP file, a table or a layer of node coordinates. It may also mark centroids.
        time_unit: The unit of the links' times, such as "36s". It overrules the column's heading.
            If neither gives a unit, times are in minutes.
        length_unit: The unit of the links' lengths: "m", "km", "ft" or "mi". It overrules the
            heading and GMNS's config.csv.
        speed_unit: The unit of the links' speeds: "kph", "mph" or "m/s". It overrules them too.
        matrix: The name of the one OMX matrix, or the one sheet of a workbook, to read trips from.
        encoding: The encoding of text that has no byte-order mark and is not UTF-8, such as
            "cp1251". The default is Windows-1252.
        decimal: The decimal mark, "." or ",", for tables whose numbers do not show it.
        turns: Whether to obey a GMNS folder's movement.csv. A node that has rows in that table
            then allows only those turns.
        columns: Your heading for any of gmot's columns, such as {"from": "VON", "time (s)": "T0"}.
            It applies to each table that has the heading. Give a list of headings if tables differ.

    Returns:
        A `Scenario`, which can be solved at any length of step.

    Raises:
        ModelError: A file cannot be read or holds a wrong value. The message names the file, the
            line and the remedy.
        TooLargeError: A file is past a limit on its size.
        GmotError: The format needs an extra that is not installed.

    Example:
        The road takes 5 minutes and admits 10 vehicles a minute, so half of 20 wait for a minute.

        >>> import pathlib, tempfile
        >>> import gmot_flow
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     links = pathlib.Path(folder, "links.csv")
        ...     _ = links.write_text("from,to,time,capacity\nfarm,town,5,600\n")
        ...     scenario = gmot_flow.read(links, [("farm", "town", 20)])
        >>> scenario
        Scenario(links=1, trips=20)
        >>> round(scenario.solve(step="auto", gap=0).summary["total_minutes"])
        110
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
