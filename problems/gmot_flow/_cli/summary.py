"""What the command line says of a result: the figures, and the same for people."""

import math
from typing import Any

import numpy as np

from gmot_flow._faces import FlowSolution
from gmot_flow._roads import Stepped, spelled

_SHOWN = 3  # bottlenecks
_NOTICEABLE = 1e-3  # of the trips


def figures(stepped: Stepped, result: FlowSolution, seconds: float) -> dict[str, Any]:
    """Costs are in vehicle-minutes. What is not finite is None, as JSON has no such numbers."""
    net, flow = stepped.network, result.problem
    last = np.flatnonzero(net.transit <= flow.horizon)
    value = result.prices.sum(axis=0)
    found = {
        "status": str(result.status),
        "cost": result.cost,
        "lower_bound": result.lower_bound,
        "violation": result.violation,
        "horizon": flow.horizon,
        "step_minutes": stepped.clock.step,
        "window": stepped.window,
        "trips": math.fsum(stepped.pairs.amount),
        "intrazonal_trips": stepped.intrazonal,
        "unreachable_trips": stepped.unreachable,
        "trips_at_horizon": float(result.load[flow.horizon - net.transit[last], last].sum()),
        "free_flow_minutes": stepped.free_flow,
        "rounding_minutes": stepped.rounded_free_flow - stepped.free_flow,
        "nodes": len(net.nodes),
        "links": len(net.edges),
        "destinations": len(flow.commodities),
        "sweeps": result.sweeps,
        "seconds": round(seconds, 3),
        "bottlenecks": [
            {"link": net.edges[e], "from": net.nodes[net.tail[e]], "to": net.nodes[net.head[e]]}
            for e in np.argsort(-value, kind="stable")[:_SHOWN]
            if value[e] > 0
        ],
    }
    return {
        name: None if isinstance(figure, float) and not math.isfinite(figure) else figure
        for name, figure in found.items()
    }


def text(title: str, summary: dict[str, Any]) -> str:
    s, step = summary, summary["step_minutes"]
    departures = f"over {spelled(s['window'] * step)}" if s["window"] > 1 else "at time 0"
    rows = {
        "Network": f"{s['nodes']:,} nodes, {s['links']:,} links",
        "Trips": f"{_amount(s['trips'])}, departing {departures}",
        "Destinations": f"{s['destinations']:,}",
        "Horizon": f"{s['horizon']:,} steps of {spelled(step)}",
        "Status": f"{s['status']} after {s['sweeps']:,} sweeps and {s['seconds']:.1f} s",
    }
    if (cost := s["cost"]) is not None:
        rows["Total time"] = (
            f"{_amount(cost)} vehicle-minutes, {_amount(cost / s['trips'])} minutes a trip"
        )
    if (bound := s["lower_bound"]) is not None:
        rows["Lower bound"] = _amount(bound)
    if s["status"] == "converged":
        rows["Lower bound"] += f", so within {max(0, 1 - bound / cost):.2%} of the optimum"
        delay = max(0.0, cost - s["free_flow_minutes"] - s["rounding_minutes"])
        rows["Delay"] = f"{_amount(delay)} vehicle-minutes more than on empty roads"
    else:
        rows["Violation"] = f"{s['violation']:.2g} of the trips"
    if s["bottlenecks"]:
        rows["Bottlenecks"] = ", ".join(f"{b['from']} -> {b['to']}" for b in s["bottlenecks"])
    table = [f"  {name:<14}{value}" for name, value in rows.items()]
    return "\n".join([title, *table, "", *remarks(summary)])


def remarks(summary: dict[str, Any]) -> list[str]:
    """How the model differs from the input."""
    rounding, free_flow = summary["rounding_minutes"], summary["free_flow_minutes"]
    if abs(rounding) <= 1e-9 * free_flow:
        found = ["Rounding to steps left the total free-flow time as it was."]
    else:
        change = f"removed {_amount(-rounding)}" if rounding < 0 else f"added {_amount(rounding)}"
        found = [
            f"Rounding to steps {change} vehicle-minutes; "
            f"the free-flow time before it was {_amount(free_flow)}."
        ]
    if inside := summary["intrazonal_trips"]:
        found.append(f"Intrazonal trips, which use no link and are left out: {_amount(inside)}.")
    if (late := summary["trips_at_horizon"] or 0) > _NOTICEABLE * summary["trips"]:
        found.append(
            f"Trips that arrive only at the horizon: {_amount(late)}. A longer one may cost less."
        )
    return found + summary["notes"]


def _amount(value: float) -> str:
    return f"{value:,.1f}".removesuffix(".0") if abs(value) >= 10 else f"{value:.3g}"
