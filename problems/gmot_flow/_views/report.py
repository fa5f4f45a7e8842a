"""One HTML page about a solution. Text and tables are made here; `report.js` draws the rest."""

from __future__ import annotations

import base64
import json
import math
import zlib
from collections.abc import Iterable
from html import escape
from importlib.resources import files
from numbers import Real
from pathlib import Path
from string import Template

import numpy as np

from gmot import ModelError, Progress, Status
from gmot.extension import Floats, replacing
from gmot_flow._results import CURVES, Figures, SolvedFlow
from gmot_flow._views import tables
from gmot_flow._views.scene import COLOURS, FULLNESS, Scene, convergence

_MOST_BOTTLENECKS = 15
_NEGLIGIBLE = 1e-6  # of an array's largest value
_STOPS = {
    Status.SWEEP_LIMIT: "it reached its limit on sweeps",
    Status.TIME_LIMIT: "it reached its time limit",
    Status.INTERRUPTED: "it was interrupted",
}
_LIMITS = {
    "capacity": "Capacity",
    "storage_capacity": "Storage",
    "commodity_capacity": "Capacity for",
    "exits": "Exit",
}


def write_report(
    result: SolvedFlow,
    path: Path,
    title: str,
    step_minutes: float | None,
    notes: Iterable[str],
    history: Iterable[Progress],
) -> Path:
    if not (
        step_minutes is None or (isinstance(step_minutes, Real) and 0 < step_minutes < math.inf)
    ):
        raise ModelError(f"step_minutes={step_minutes!r} must be a positive number, or None.")
    clock = (1.0, "steps") if step_minutes is None else (float(step_minutes), "min")
    measures = convergence(result, history)
    with replacing(path) as draft:
        scene, lines = Scene(result), [notes] if isinstance(notes, str) else list(notes)
        if scene.guessed:
            lines.append(
                f"{scene.guessed:,} of the {len(scene.nodes):,} nodes have no coordinates, so the "
                "map places them by their connections."
            )
        data = _data(result, scene) | {
            "clock": clock,
            "convergence": {name: np.transpose(xy).tolist() for name, xy in measures.items()},
        }
        page = Template(_asset("report.html")).substitute(
            title=escape(str(title) or "Dynamic flow"),
            size=_size(result, step_minutes),
            status=_status(result.figures),
            figures=_figures(result, *clock),
            notes="".join(f"<li>{escape(str(line))}</li>" for line in lines),
            bottlenecks=_bottlenecks(result, *clock),
            # Without "<", no label can end the element that holds the data.
            data=json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
            script=_asset("report.js"),
        )
        draft.write_text(page, "utf-8", "backslashreplace")
    return path


def _size(result: SolvedFlow, step_minutes: float | None) -> str:
    flow, net = result.problem, result.problem.network
    counts = [
        (len(net.nodes), "node", "nodes"),
        (len(net.edges), "edge", "edges"),
        (len(flow.commodities), "commodity", "commodities"),
        (flow.horizon, "step", "steps"),
    ]
    text = " · ".join(f"{count:,} {one if count == 1 else many}" for count, one, many in counts)
    return text + (f" of {_number(float(step_minutes))} min" if step_minutes else "")


def _status(result: Figures) -> str:
    if result.status != Status.CONVERGED:
        return (
            f'<p class="status stopped"><b>Stopped early:</b> {_STOPS[result.status]}. This is not '
            "a finished solution: its flow may exceed capacities or miss demand, and of the "
            "figures below only the lower bound is proven.</p>"
        )
    if not result.gap:
        verdict = "The cost is the least possible."
    elif result.gap < math.inf:
        verdict = f"The cost is within {_number(100 * result.gap, 2)}% of the least possible."
    else:
        verdict = "No feasible flow costs less than the lower bound."
    return f'<p class="status"><b>Converged.</b> {verdict}</p>'


def _figures(result: SolvedFlow, scale: float, unit: str) -> str:
    trips = tables.trips(result.problem, result.survey())
    figures = {"Cost": _number(result.figures.cost, 6)}
    if result.figures.penalty:
        figures["Congestion penalty"] = _number(result.figures.penalty, 6)
    figures["Lower bound"] = _number(result.figures.lower_bound, 6)
    figures["Violation"] = _number(result.figures.violation, 2)
    figures["Total supply"] = _number(result.problem.supply.amount.sum(), 6)
    if len(trips):
        waits = (trips.departure - trips.release).clip(lower=0)
        for name, times in [("Mean wait to leave", waits), ("Mean travel time", trips.travel_time)]:
            mean = round(np.average(times, weights=trips.amount), 2)
            figures[name] = f"{_number(scale * mean)} <small>{unit}</small>"
    return "".join(f"<div><dt>{name}</dt><dd>{text}</dd></div>" for name, text in figures.items())


def _bottlenecks(result: SolvedFlow, scale: float, unit: str) -> str:
    net, table, rows = result.problem.network, tables.bottlenecks(result), []
    if table.empty:
        return '<p class="hint">No limit has a price in this solution.</p>'
    for row in table.head(_MOST_BOTTLENECKS).to_dict("records"):
        edge, node = net.edge_index.get(row["edge"], ""), net.node_index.get(row["node"], "")
        where = f"Node {row['node']}" if edge == "" else f"{row['from']} → {row['to']}"
        limit = _LIMITS[row["limit"]] + ("" if row["commodity"] is None else f" {row['commodity']}")
        first, last = (_number(scale * row[end], 6) for end in ("first_step", "last_step"))
        bar = f'<i style="width:{100 * row["value"] / table.value[0]:.1f}%"></i>'
        rows.append(
            f'<tr tabindex="0" data-edge="{edge}" data-node="{node}" '
            f'data-step="{row["first_step"]}">'
            f"<td>{escape(where)}</td><td>{'' if edge == '' else escape(str(row['edge']))}</td>"
            f"<td>{escape(limit)}</td><td>{first if first == last else f'{first} to {last}'}</td>"
            f"<td>{_number(row['peak_price'])}</td><td>{_number(row['value'])}</td>"
            f"<td>{bar}</td></tr>"
        )
    shown = f"The top {len(rows)} of {len(table):,}. " if len(rows) < len(table) else ""
    heads = ["Where", "Edge", "Limit", f"When ({unit})", "Peak price", "Value", ""]
    return (
        f'<p class="hint">{shown}The value is the cost saved per '
        "unit by which the limit is raised in every step. Choose a row to find it on the map.</p>"
        f"<table><thead><tr>{''.join(f'<th>{head}</th>' for head in heads)}</tr></thead>"
        f"<tbody>{''.join(rows)}</tbody></table>"
    )


def _data(result: SolvedFlow, scene: Scene) -> dict[str, object]:
    net = result.problem.network
    corner = scene.nodes.real.min() + 1j * scene.nodes.imag.min()
    places = {"nodes": scene.nodes - corner, "ends": scene.ends - corner}
    arrays = {"load": scene.load, "waiting": scene.waiting, "price": result.prices}
    return {
        "horizon": result.problem.horizon,
        "names": {kind: list(map(str, getattr(net, kind))) for kind in ("nodes", "edges")},
        "places": {  # within the unit square
            name: (np.column_stack([z.real, z.imag]) / scene.size).round(6).tolist()
            for name, z in places.items()
        },
        "tail": net.tail.tolist(),
        "head": net.head.tolist(),
        "transit": net.transit.tolist(),
        "lanes": scene.lanes.tolist(),
        "band": scene.band / scene.size,
        "largeQueue": scene.large_queue,
        "curves": dict(zip(CURVES, result.survey().curves.T.tolist(), strict=True)),
        "colours": COLOURS | {"fullness": FULLNESS},
        "packed": {"capacity": _packed(net.capacity)}
        | {name: _packed(v * (v > _NEGLIGIBLE * v.max())) for name, v in arrays.items()},
    }


def _packed(values: Floats) -> str:
    """Deflated float32, with the last byte of each rounded away so that it deflates well."""
    bits = np.where(values < 1e30, values, np.inf).astype("<f4").view("<u4")
    rounded = ((bits + 0x80) & 0xFFFFFF00).astype("<u4")
    return base64.b64encode(zlib.compress(rounded.tobytes())).decode()


def _number(value: float, digits: int = 3) -> str:
    return f"{value:,.0f}" if 10**digits <= abs(value) + 0.5 < 1e15 else f"{value:,.{digits}g}"


def _asset(name: str) -> str:
    return files("gmot_flow._views").joinpath(name).read_text("utf-8")
