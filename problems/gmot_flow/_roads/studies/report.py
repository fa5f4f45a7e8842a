"""The page of one study, in a planner's words."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gmot_flow._roads.studies import summary as words
from gmot_flow._roads.studies import works
from gmot_flow._roads.studies.coarse import study_verdict
from gmot_flow._roads.studies.discreet import for_page
from gmot_flow._roads.studies.folder import GEOJSON
from gmot_flow._roads.studies.headline import Precision, study_figures
from gmot_flow._roads.studies.outcome import Outcome
from gmot_flow._views import (
    Figure,
    Heading,
    Row,
    Table,
    Traffic,
    junction_names,
    road_cells,
    write_traffic_page,
)

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_ROWS = 15


def write_report(path: Path, outcome: Outcome, links: DataFrame, title: str) -> None:
    changes = works.works_of(outcome.summary, links)
    tables = [_bottlenecks(outcome, links)]
    if outcome.clearance:
        tables.append(_exits(outcome, links))
    if changes:
        tables.append(works.table(changes, links))
    delays = links["delay_minutes"].reindex(range(len(outcome.streets.names)), fill_value=0.0)
    traffic = Traffic(outcome.streets, works.marks(changes), delays.to_numpy(), outcome.leaving)
    heading = _heading(outcome, title, works.sentences(changes, links))
    write_traffic_page(path, outcome.solved, heading, tables, outcome.clock, traffic)


def own_title(folder: Path, subject: str, outcome: Outcome, links: DataFrame) -> str:
    """Make a title with the folder's name and the changes, which tell a study from its variants."""
    title = f"{folder.resolve().name}: {subject}"
    changes = works.works_of(outcome.summary, links)
    return f"{title}, with {works.in_brief(changes, links)}" if changes else title


def _heading(outcome: Outcome, title: str, changes: list[str]) -> Heading:
    s = outcome.summary
    figures, explained = study_figures(s) if words.is_feasible(s) else ([], [])
    if outcome.clearance:
        minutes = words.rounded_up(s["clearance_minutes"])
        name = "All can be out after" if words.stragglers(s) else "All are out after"
        unit = "minutes" if words.is_feasible(s) else "minutes at least"
        figures.insert(0, Figure(name, minutes, unit))
    figures.insert(0, Figure("Vehicles", Precision.of([outcome.trips]).text(outcome.trips)))
    notes = words.remarks(s)[1:]  # the headline has its own account of rounding
    if sizes := [f"{name} as {size:g}" for name, size in outcome.stepped.pairs.kinds[1:]]:
        notes.append(f"Loads and capacities are in cars, counting each {', '.join(sizes)}.")
    if outcome.stepped.network.positions is not None and not s["crs"]:
        notes.append(f"The files name no coordinate system. Assign it to {GEOJSON} in your GIS.")
    word, sentence, well = _verdict(outcome)
    return Heading(
        title,
        f"{s['nodes']:,} nodes · {s['links']:,} links · departures {words.departures(outcome)}",
        (word, for_page([sentence], [s])[0], well),
        figures,
        [*changes, *explained, words.limits([s])],
        for_page(s["warnings"], [s]),
        for_page(notes, [s]),
    )


def _verdict(outcome: Outcome) -> tuple[str, str, bool]:
    s = outcome.summary
    if s["coarse_step"]:
        word, sentence = study_verdict(s, on_page=True)
        stopped = "the calculation stopped early, and " * (s["status"] != "converged")
        return word, stopped + sentence, False
    gap = words.proven_gap(s) if words.is_feasible(s) else 1.0
    if s["status"] != "converged":
        if not words.is_feasible(s):
            return (
                "Stopped early:",
                "roads may be over capacity. Do not quote these results.",
                False,
            )
        doubt = f"the best may take {gap:.1%} less time"
        return "Stopped early:", f"these routes work, but {doubt}.", False
    proof = "In whole steps, the total time is proven to be the least possible."
    if gap > 1e-9:
        proof = (
            f"In whole steps, the total time is proven within {max(gap, 1e-4):.2%} of the least."
        )
    if outcome.clearance:
        proof += " No plan gets everybody out sooner."
    return "Solved.", proof, True


def _bottlenecks(outcome: Outcome, links: DataFrame) -> Table:
    order = ["delay_minutes", "minutes_saved_per_capacity"]
    tight = links[(links[order] > 0).any(axis=1)].sort_values(order, ascending=False)
    if tight.empty:
        return Table("Worst queues", "No road holds traffic up.", [], [])
    full, clock, rows, top = outcome.solved.full, outcome.clock, [], tight.head(_MOST_ROWS)
    shown = {name: Precision.of(top[name]) for name in ("volume", *order)}
    heads = ["Road", "Between", "Full or closed", "Vehicles", "Waiting caused", "Saving"]
    hint = (
        "Roads are ranked by the waiting that they cause, in vehicle-minutes, wherever it is spent."
    )
    if shown[order[1]].round(top[order[1]].max()):
        hint += (
            " The saving is the vehicle-minutes that all traffic would gain if the road took one "
            "more car an hour."
        )
    else:  # no road gains by being widened alone
        del shown[order[1]], heads[-1]
    for edge, link in top.to_dict("index").items():
        steps = np.flatnonzero(full[:, edge])
        cells = [
            *road_cells(links, edge),
            clock.span(steps[0], steps[-1] + 1) if len(steps) else "",
            *(precision.text(link[name]) for name, precision in shown.items()),
        ]
        rows.append(Row(cells, link[order[0]], edge=edge, step=steps[0] if len(steps) else 0))
    if len(rows) < len(tight):
        hint = f"The top {len(rows)} of {len(tight):,}. {hint}"
    return Table("Worst queues", hint, heads, rows, numbers=len(shown))


def _exits(outcome: Outcome, links: DataFrame) -> Table:
    nodes, names = outcome.stepped.network.nodes, junction_names(links)
    shown, rows = Precision.of([outcome.trips, *outcome.leaving.values()]), []
    for node, vehicles in outcome.leaving.items():
        label = nodes[node]
        name = f"{names[label]} (node {label})" if label in names else f"Node {label}"
        cells = [name, shown.text(vehicles), f"{vehicles / outcome.trips:.1%}"]
        rows.append(Row(cells, vehicles, node=node, step=None))
    hint = "The vehicles that leave by each exit."
    return Table("Exits", hint, ["Exit", "Vehicles", "Share"], rows, numbers=2)
