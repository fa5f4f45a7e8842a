"""The report of any dynamic flow, in the model's own words."""

from __future__ import annotations

import math
from collections.abc import Iterable
from numbers import Real
from pathlib import Path

import numpy as np

from gmot import ModelError, Progress, Status
from gmot_flow._results import Figures, SolvedFlow
from gmot_flow._views import tables
from gmot_flow._views.clock import Clock
from gmot_flow._views.maps import write_flow_page
from gmot_flow._views.page import Figure, Heading, Row, Table

_MOST_BOTTLENECKS = 15
_FEASIBLE = 1e-6  # the violation up to which `gmot.solve` counts a flow as feasible
_STOPS = {
    Status.SWEEP_LIMIT: "it reached its limit on sweeps",
    Status.TIME_LIMIT: "it reached its time limit",
    Status.INTERRUPTED: "it was interrupted",
}
_LIMITS = {
    "capacity": "Capacity",
    "total_capacity": "Total capacity",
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
    clock = None if step_minutes is None else Clock(0.0, float(step_minutes))
    heading = Heading(
        str(title) or f"{path.stem}: a dynamic flow",
        _size(result, clock),
        _verdict(result.figures),
        _figures(result, clock),
        remarks=[notes] if isinstance(notes, str) else list(map(str, notes)),
    )
    write_flow_page(path, result, heading, [_bottlenecks(result, clock)], clock, history)
    return path


def _size(result: SolvedFlow, clock: Clock | None) -> str:
    flow, net = result.problem, result.problem.network
    counts = [
        (len(net.nodes), "node", "nodes"),
        (len(net.edges), "edge", "edges"),
        (len(flow.commodities), "commodity", "commodities"),
        (flow.horizon, "step", "steps"),
    ]
    text = " · ".join(f"{count:,} {one if count == 1 else many}" for count, one, many in counts)
    return text + (f" of {_number(clock.step)} min" if clock else "")


def _verdict(result: Figures) -> tuple[str, str, bool]:
    if not result.gap:
        proof = "The cost is the least possible."
    elif result.gap < math.inf:
        proof = f"The cost is within {_number(100 * result.gap, 2)}% of the least possible."
    else:
        proof = "No feasible flow costs less than the lower bound."
    if result.status == Status.CONVERGED:
        return "Converged.", proof, True
    if not result.violation <= _FEASIBLE:
        proof = (
            "This is not a finished solution: its flow may exceed capacities or miss demand, and "
            "of the figures below only the lower bound is proven."
        )
    return "Stopped early:", f"{_STOPS[result.status]}. {proof}", False


def _figures(result: SolvedFlow, clock: Clock | None) -> list[Figure]:
    trips, known = tables.trips(result.problem, result.survey()), result.figures
    figures = [Figure("Cost", _number(known.cost, 6))]
    if known.penalty:
        figures.append(Figure("Congestion penalty", _number(known.penalty, 6)))
    figures += [
        Figure("Lower bound", _number(known.lower_bound, 6)),
        Figure("Violation", _number(known.violation, 2)),
        Figure("Total supply", _number(result.problem.supply.amount.sum(), 6)),
    ]
    if result.problem.unserved_cost is not None:
        figures.append(Figure("Unserved", _number(result.unserved.sum(), 6), "left behind"))
    if result.problem.shortage_cost is not None:
        figures.append(Figure("Shortage", _number(result.shortage.sum(), 6), "of demand not met"))
    if len(trips):
        scale, unit = (clock.step, "min") if clock else (1.0, "steps")
        waits = (trips.departure - trips.release).clip(lower=0)
        for name, times in [("Mean wait to leave", waits), ("Mean travel time", trips.travel_time)]:
            mean = round(np.average(times, weights=trips.amount), 2)
            figures.append(Figure(name, _number(scale * mean), unit))
    return figures


def _bottlenecks(result: SolvedFlow, clock: Clock | None) -> Table:
    net, table, rows = result.problem.network, tables.bottlenecks(result), []
    if table.empty:
        return Table("Bottlenecks", "No limit has a price in this solution.", [], [])
    for row in table.head(_MOST_BOTTLENECKS).to_dict("records"):
        edge, node = net.edge_index.get(row["edge"]), net.node_index.get(row["node"])
        first, last = map(clock.at if clock else str, (row["first_step"], row["last_step"]))
        if row["first_step"] == result.problem.horizon:
            first = last = "all"
        cells = [
            f"Node {row['node']}" if edge is None else f"{row['from']} → {row['to']}",
            "" if edge is None else str(row["edge"]),
            _LIMITS[row["limit"]] + ("" if row["commodity"] is None else f" {row['commodity']}"),
            first if first == last else f"{first} to {last}",
            _number(row["peak_price"]),
            _number(row["value"]),
        ]
        rows.append(Row(cells, row["value"], edge, node, row["first_step"]))
    return Table(
        "Bottlenecks",
        (f"The top {len(rows)} of {len(table):,}. " if len(rows) < len(table) else "")
        + "The value is the cost saved per unit by which the limit is raised in every step.",
        ["Where", "Edge", "Limit", "When" if clock else "Steps", "Peak price", "Value"],
        rows,
        numbers=2,
    )


def _number(value: float, digits: int = 3) -> str:
    return f"{value:,.0f}" if 10**digits <= abs(value) + 0.5 < 1e15 else f"{value:,.{digits}g}"
