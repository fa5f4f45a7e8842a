"""A solution as tidy DataFrames in the user's labels."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gmot.extension import Floats, Ints
from gmot_flow._model import FlowData
from gmot_flow._results import Course, Route, SolvedFlow, Survey

_NEGLIGIBLE = 1e-9  # of the smallest supply, or of the highest price


def labels(names: Sequence[Hashable], numbers: ArrayLike) -> pd.Series:
    """The labels with these numbers, each of its own type, and None for -1."""
    numbers = np.asarray(numbers, np.int64)
    column = pd.Series(np.fromiter([*names, None], object), dtype=object)
    if (numbers >= 0).all() and len(set(map(type, names))) == 1:
        column = column.iloc[:-1].infer_objects()
    return column.take(numbers).reset_index(drop=True)


def loads(flow: FlowData, load: Floats, least: float = 0.0) -> pd.DataFrame:
    return _per_edge(flow, np.nonzero(load > max(least, _least_amount(flow))), load=load)


def prices(result: SolvedFlow) -> pd.DataFrame:
    price = result.prices
    cells = np.nonzero(price > _NEGLIGIBLE * price.max())
    return _per_edge(result.problem, cells, price=price, load=result.load)


def waiting(flow: FlowData, survey: Survey, least: float = 0.0) -> pd.DataFrame:
    net = flow.network
    step, spot = np.nonzero(survey.waiting > max(least, _least_amount(flow)))
    return pd.DataFrame(
        {
            "step": step,
            "node": labels(net.nodes, np.append(np.arange(len(net.nodes)), net.head)[spot]),
            "edge": labels(net.edges, np.maximum(spot - len(net.nodes), -1)),
            "waiting": survey.waiting[step, spot],
        }
    )


def curves(survey: Survey) -> pd.DataFrame:
    return pd.DataFrame(survey.curves).reset_index(names="time")


def unserved(result: SolvedFlow) -> pd.DataFrame:
    return _per_place(result.problem, "origin", "unserved", result.unserved)


def shortage(result: SolvedFlow) -> pd.DataFrame:
    return _per_place(result.problem, "destination", "shortage", result.shortage)


def trips(flow: FlowData, survey: Survey) -> pd.DataFrame:
    commodity, origin, destination, amount, release, departure, arrival = (
        np.concatenate([np.zeros(0), *(part[field] for part in survey.trips)]) for field in range(7)
    )
    return pd.DataFrame(
        _trip_labels(flow, commodity, origin, destination)
        | {"amount": amount, "release": release, "departure": departure, "arrival": arrival}
        | {"travel_time": np.maximum(arrival - departure, 0.0)}
    )


def routes(flow: FlowData, found: Sequence[Route]) -> pd.DataFrame:
    destination = np.array([route.destination for route in found], np.int64)

    def times(values: list[int]) -> pd.arrays.IntegerArray:
        return pd.arrays.IntegerArray(np.array(values, np.int64), destination < 0)

    return pd.DataFrame(
        _ends_and_amounts(flow, found)
        | {
            "release": times([route.release for route in found]),
            "departure": times([(route.steps or [route.release])[0] for route in found]),
            "arrival": times([route.arrival for route in found]),
            **_nodes_and_edges(flow, found),
            "steps": np.fromiter((tuple(route.steps) for route in found), object),
            "remainder": destination < 0,
        }
    )


def paths(flow: FlowData, found: Sequence[Course], step_minutes: float) -> pd.DataFrame:
    return pd.DataFrame(
        _ends_and_amounts(flow, found)
        | {"minutes": step_minutes * np.array([course.duration for course in found], float)}
        | _nodes_and_edges(flow, found)
        | {"remainder": np.array([course.destination < 0 for course in found], bool)}
    )


def bottlenecks(result: SolvedFlow) -> pd.DataFrame:
    flow, net = result.problem, result.problem.network
    rows = pd.concat(
        pd.DataFrame({"limit": limit, "on": on, "commodity": k, "place": place, "step": step})
        .assign(price=price)
        .astype({"limit": object, "on": object})
        for limit, on, k, place, step, price in result.priced_limits()
    )
    table = (
        rows[rows.price > _NEGLIGIBLE * rows.price.max()]
        .groupby(["limit", "on", "commodity", "place"], as_index=False)
        .agg(
            value=("price", "sum"),
            peak_price=("price", "max"),
            steps=("step", "nunique"),
            first_step=("step", "min"),
            last_step=("step", "max"),
        )
        .sort_values("value", ascending=False, kind="stable", ignore_index=True)
    )
    on_edge = table.on == "edges"
    names = {"limit": table.limit} | _edge_labels(flow, np.where(on_edge, table.place, -1))
    names["node"] = labels(net.nodes, np.where(on_edge, -1, table.place))
    names["commodity"] = labels(flow.commodities, table.commodity)
    return pd.DataFrame(names).join(table.loc[:, "value":])


def _per_edge(flow: FlowData, cells: tuple[Ints, ...], **values: Floats) -> pd.DataFrame:
    values["capacity"] = np.broadcast_to(flow.network.capacity, values["load"].shape)
    columns = {name: array[cells] for name, array in values.items()}
    return pd.DataFrame({"step": cells[0]} | _edge_labels(flow, cells[1]) | columns)


def _per_place(flow: FlowData, role: str, name: str, amounts: Floats) -> pd.DataFrame:
    commodity, place = np.nonzero(amounts > _least_amount(flow))
    return pd.DataFrame(
        {
            "commodity": labels(flow.commodities, commodity),
            role: labels(flow.places, place),
            name: amounts[commodity, place],
        }
    )


def _edge_labels(flow: FlowData, edges: Ints) -> dict[str, pd.Series]:
    net = flow.network
    return {
        "edge": labels(net.edges, edges),
        "from": labels(net.nodes, np.append(net.tail, -1)[edges]),
        "to": labels(net.nodes, np.append(net.head, -1)[edges]),
    }


def _ends_and_amounts(flow: FlowData, found: Sequence[Route | Course]) -> dict[str, ArrayLike]:
    ends = np.array([way[:3] for way in found], np.int64).reshape(-1, 3)
    return _trip_labels(flow, *ends.T) | {"amount": np.array([way.amount for way in found], float)}


def _nodes_and_edges(flow: FlowData, found: Sequence[Route | Course]) -> dict[str, ArrayLike]:
    net = flow.network
    tails, heads = ([net.nodes[node] for node in end.tolist()] for end in (net.tail, net.head))

    def nodes(way: Route | Course) -> tuple[Hashable, ...]:
        if way.edges:
            return (tails[way.edges[0]], *[heads[edge] for edge in way.edges])
        return (net.nodes[way.origin],) if way.destination >= 0 else ()

    edges = (tuple([net.edges[edge] for edge in way.edges]) for way in found)
    return {"nodes": np.fromiter(map(nodes, found), object), "edges": np.fromiter(edges, object)}


def _trip_labels(
    flow: FlowData, commodity: ArrayLike, origin: ArrayLike, end: ArrayLike
) -> dict[str, pd.Series]:
    return {
        "commodity": labels(flow.commodities, commodity),
        "origin": labels(flow.places, origin),
        "destination": labels(flow.places, end),
    }


def _least_amount(flow: FlowData) -> float:
    return _NEGLIGIBLE * flow.supply.amount.min(initial=np.inf)
