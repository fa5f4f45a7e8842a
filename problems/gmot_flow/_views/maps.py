"""The numbers behind the pages: a flow or traffic over time, and a change between two flows."""

from __future__ import annotations

import base64
import zlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gmot import Progress
from gmot.extension import Floats
from gmot_flow._model import NetworkData, read_network
from gmot_flow._results import SolvedFlow
from gmot_flow._views.clock import Clock
from gmot_flow._views.layout import Points
from gmot_flow._views.page import Heading, Table, write_page
from gmot_flow._views.scene import (
    COLOURS,
    FULLNESS,
    MEASURE_COLOURS,
    Scene,
    Sketch,
    convergence,
    shown_curves,
)
from gmot_flow._views.streets import DEGREES, Line, Streets, metres_per_unit

if TYPE_CHECKING:
    from pandas import DataFrame

_NEGLIGIBLE = 1e-6  # of an array's largest value


class Mark(NamedTuple):
    """A change to an edge, and a sentence on it for the tooltip."""

    edge: int
    closed: bool
    text: str


class Traffic(NamedTuple):
    """What a road study adds to a flow: the waiting that each edge causes, and each exit's use."""

    streets: Streets
    marks: Sequence[Mark]
    delays: Floats
    leaving: Mapping[int, float]


def write_flow_page(
    path: Path,
    result: SolvedFlow,
    heading: Heading,
    tables: Sequence[Table],
    clock: Clock | None,
    history: Iterable[Progress],
) -> None:
    measures, scene = convergence(result, history), Scene(result)
    exits = [] if result.problem.exits is None else np.flatnonzero(result.problem.exits).tolist()
    data = _over_time(result, scene, clock, None, price=result.prices) | {
        "exits": dict.fromkeys(exits),
        "convergence": {name: np.transpose(xy).tolist() for name, xy in measures.items()},
        "measureColours": {name: MEASURE_COLOURS[name] for name in measures},
    }
    write_page(path, ["flow", "progress"], _noting_guesses(heading, scene), tables, data)


def write_traffic_page(
    path: Path,
    result: SolvedFlow,
    heading: Heading,
    tables: Sequence[Table],
    clock: Clock,
    traffic: Traffic,
) -> None:
    """Write a road study's page, which speaks of vehicles and roads and not of the solver."""
    scene = Scene(result, degrees=_in_degrees(traffic.streets))
    data = _over_time(result, scene, clock, traffic.streets) | {
        "volume": result.vehicles.sum(axis=0).round(4).tolist(),
        "delays": traffic.delays.round(4).tolist(),
        "exits": traffic.leaving,
        "marks": [mark._asdict() for mark in traffic.marks],
    }
    write_page(path, ["flow"], _noting_guesses(heading, scene), tables, data)


def _over_time(
    result: SolvedFlow, scene: Scene, clock: Clock | None, streets: Streets | None, **more: Floats
) -> dict[str, object]:
    net, curves = result.problem.network, result.survey().curves
    arrays = {"load": scene.load, "waiting": scene.waiting} | more
    return _map(net, scene, streets) | {
        "horizon": result.problem.horizon,
        "clock": clock and {"start": clock.start, "step": clock.step, "seconds": clock.has_seconds},
        "transit": net.transit.tolist(),
        "largeQueue": scene.large_queue,
        "curves": {name: curves[name].tolist() for name in shown_curves(curves)},
        "packed": {"capacity": _packed(net.capacity)}
        | {name: _packed(v * (v > _NEGLIGIBLE * v.max())) for name, v in arrays.items()},
    }


def write_change_page(
    path: Path,
    heading: Heading,
    tables: Sequence[Table],
    links: DataFrame,
    lines: Sequence[Line],
    crs: str | None,
    marks: Sequence[Mark],
) -> None:
    """Write a comparison's page.

    `links` has the columns link_id, from, to, name, base_volume, other_volume and delay_change.
    """
    tails, heads = list(links["from"]), list(links["to"])
    places = dict.fromkeys([*tails, *heads], np.full(2, np.inf))
    for tail, head, line in zip(tails, heads, lines, strict=True):
        if line is not None:
            places[tail], places[head] = line[0], line[-1]
    net = read_network(
        tails,
        heads,
        capacity=None,
        total_capacity=None,
        transit=1,
        cost=None,
        congestion=0,
        nodes=places,
        edges=None,
        turns=None,
        no_through=(),
        positions=list(places.values()),
    )
    streets = Streets(list(links["link_id"]), list(links["name"]), lines, crs)
    sketch = Sketch(net, degrees=_in_degrees(streets))
    volumes = {side: links[f"{side}_volume"].round(4).tolist() for side in ("base", "other")}
    data = _map(net, sketch, streets) | volumes
    data["delays"] = links["delay_change"].round(4).tolist()
    data["marks"] = [mark._asdict() for mark in marks]
    write_page(path, ["change"], _noting_guesses(heading, sketch), tables, data)


def _in_degrees(streets: Streets | None) -> bool | None:
    return streets.crs == DEGREES if streets and streets.crs else None


def _noting_guesses(heading: Heading, sketch: Sketch) -> Heading:
    if not sketch.guessed:
        return heading
    note = (
        f"{sketch.guessed:,} of the {len(sketch.nodes):,} nodes have no coordinates, so the map "
        "places them by their connections."
    )
    return heading._replace(notes=[*heading.notes, note])


def _map(net: NetworkData, sketch: Sketch, streets: Streets | None) -> dict[str, object]:
    corner = sketch.nodes.real.min() + 1j * sketch.nodes.imag.min()

    def in_unit_square(places: Points) -> list[list[float]]:
        shifted = (places - corner) / sketch.size
        return np.column_stack([shifted.real, shifted.imag]).round(6).tolist()

    to_scale, edges = sketch.guessed < len(sketch.nodes), list(net.edges)
    if streets:
        edges = [
            own if its is None else its for its, own in zip(streets.link_ids, edges, strict=True)
        ]
    bends = {
        edge: in_unit_square(shape[1:-1] @ np.array([sketch.narrowing, 1j]))
        for edge, shape in enumerate(streets.shapes if streets and to_scale else ())
        if shape is not None and len(shape) > 2
    }
    metres = metres_per_unit(DEGREES if sketch.narrowing < 1 else streets and streets.crs)
    return {
        "names": {
            "nodes": list(map(str, net.nodes)),
            "edges": list(map(str, edges)),
            "streets": streets and list(streets.names),
        },
        "places": {
            "nodes": in_unit_square(sketch.nodes),
            "ends": in_unit_square(sketch.ends),
            "bends": bends,
        },
        "side": {"length": sketch.size * (metres or 1), "metres": bool(metres)}
        if to_scale
        else None,
        "tail": net.tail.tolist(),
        "head": net.head.tolist(),
        "lanes": sketch.lanes.tolist(),
        "band": sketch.band / sketch.size,
        "colours": COLOURS | {"fullness": FULLNESS},
    }


def _packed(values: Floats) -> str:
    """Deflated float32, with the last byte of each rounded away so that it deflates well."""
    bits = np.where(values < 1e30, values, np.inf).astype("<f4").view("<u4")
    rounded = ((bits + 0x80) & 0xFFFFFF00).astype("<u4")
    return base64.b64encode(zlib.compress(rounded.tobytes())).decode()
