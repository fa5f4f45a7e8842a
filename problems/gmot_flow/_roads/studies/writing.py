"""A study's folder: the solution, the summary, the tables, the map layer and the report."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import gmot
from gmot_flow._roads.readers import Inputs
from gmot_flow._roads.studies import summary as words
from gmot_flow._roads.studies.coarse import study_verdict
from gmot_flow._roads.studies.folder import (
    GEOJSON,
    REPORT,
    RUN,
    SOLUTION,
    SUMMARY,
    TOTALS,
    OutFolder,
)
from gmot_flow._roads.studies.outcome import FEASIBLE, Outcome
from gmot_flow._roads.units import spelled
from gmot_flow._views import (
    Figure,
    Heading,
    Row,
    Table,
    figure_text,
    road_cells,
    write_flow_page,
    write_geojson,
    write_links,
    write_tables,
)

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_ROWS = 15
# A route is listed if it carries a vehicle. That limit is kept within these shares of all trips,
# so that a small study lists its routes and a large one lists at most 100,000.
_LEAST_ROUTE = np.array([1e-5, 1e-4])
_LEAST_PATH = 1e-6  # of all trips, so that at most a million paths are listed


def out_folder(path: Path, inputs: Inputs) -> OutFolder:
    return OutFolder(path, RUN, inputs.files)


def write_results(folder: OutFolder, outcome: Outcome, title: str) -> Path | None:
    """Return the folder to which a finished run has moved, if this one stopped early."""
    solved, streets = outcome.solved, outcome.streets
    net = solved.problem.network
    refuge = None if outcome.solution.status == "converged" else folder.refuge()
    with folder.staging(refuge) as stage:
        gmot.save(outcome.solution, stage / SOLUTION)
        summary = json.dumps(outcome.summary, indent=2, allow_nan=False, default=str)
        (stage / SUMMARY).write_text(summary + "\n", "utf-8")
        least_route = np.clip(1.0, *_LEAST_ROUTE * outcome.trips)
        write_tables(solved, stage, outcome.clock, least_route, _LEAST_PATH * outcome.trips)
        links = outcome.link_totals()
        write_links(stage / TOTALS, links)
        if net.positions is not None:
            write_geojson(stage / GEOJSON, links, streets.lines(net), streets.crs)
        write_flow_page(
            stage / REPORT,
            solved,
            _heading(outcome, title),
            _bottlenecks(outcome, links),
            outcome.clock,
            [record for record in outcome.history if record.violation <= FEASIBLE],
            streets,
        )
    return refuge


def _heading(outcome: Outcome, title: str) -> Heading:
    s, clock, trips = outcome.summary, outcome.clock, outcome.trips
    figures = [Figure("Vehicles", figure_text(trips))]
    if outcome.clearance:
        figures.append(
            Figure("All are out after", words.rounded_up(s["clearance_minutes"]), "minutes")
        )
    notes = words.remarks(s)
    if words.is_feasible(s):
        delay = s["delay_minutes"]
        figures += [
            Figure("Total time", figure_text(s["total_minutes"]), "vehicle-minutes"),
            Figure("Mean trip", figure_text(s["total_minutes"] / trips), "minutes"),
            Figure("Delay", *words.delay(s)),
        ]
        if delay:
            figures.append(Figure("Mean delay", figure_text(delay / trips), "minutes"))
        notes.insert(
            0,
            f"With each link's time rounded to steps of {spelled(clock.step)}, the total is "
            f"{words.amount(s['cost'])} vehicle-minutes, and no routing can take less than "
            f"{words.amount(max(s['lower_bound'] or 0, 0))}. Delay is waiting and detours.",
        )
    if sizes := [f"{name} as {size:g}" for name, size in outcome.stepped.pairs.kinds[1:]]:
        notes.append(f"Loads and capacities are in cars, counting each {', '.join(sizes)}.")
    if outcome.stepped.network.positions is not None and not s["crs"]:
        notes.append(f"The files name no coordinate system. Assign it to {GEOJSON} in your GIS.")
    lines = words.changes(outcome)
    if len(lines) > _MOST_ROWS:
        lines, notes = [f"{len(lines):,} changes of capacity, listed in the notes."], notes + lines
    return Heading(
        title,
        f"{s['nodes']:,} nodes · {s['links']:,} links · departures {words.departures(outcome)}",
        _verdict(outcome),
        figures,
        [*lines, words.limits([s])],
        list(dict.fromkeys(s["warnings"])),
        notes,
    )


def _verdict(outcome: Outcome) -> tuple[str, str, bool]:
    s = outcome.summary
    if s["coarse_step"]:
        return *study_verdict(s, on_page=True), False
    gap = words.proven_gap(s) if words.is_feasible(s) else 1.0
    if s["status"] != "converged":
        if words.is_feasible(s):
            doubt = f"the best may take {gap:.1%} less time"
            return "Stopped early:", f"these routes work, but {doubt}.", False
        return "Stopped early:", "roads may be over capacity. Do not quote these results.", False
    proof = "In whole steps, the total time is proven to be the least possible."
    if gap > 1e-9:
        proof = (
            f"In whole steps, the total time is proven within {max(gap, 1e-4):.2%} of the least."
        )
    if outcome.clearance:
        proof += " No plan gets everybody out sooner."
    return "Solved.", proof, True


def _bottlenecks(outcome: Outcome, links: DataFrame) -> Table:
    order = ["minutes_saved_per_capacity", "delay_minutes"]
    tight = links[(links[order] > 0).any(axis=1)].sort_values(order, ascending=False)
    full, clock, rows = outcome.solved.full, outcome.clock, []
    for edge, link in tight.head(_MOST_ROWS).to_dict("index").items():
        steps = np.flatnonzero(full[:, edge])
        cells = [
            *road_cells(links, edge),
            f"{clock.at(steps[0])} to {clock.at(steps[-1] + 1)}" if len(steps) else "",
            *(figure_text(link[name]) for name in ("volume", *reversed(order))),
        ]
        rows.append(Row(cells, link[order[0]], edge=edge, step=steps[0] if len(steps) else 0))
    if not rows:
        return Table("Bottlenecks", "No road holds traffic up.", [], [])
    return Table(
        "Bottlenecks",
        (f"The top {len(rows)} of {len(tight):,}. " if len(rows) < len(tight) else "")
        + "Waiting is in vehicle-minutes, and so is the saving from room for one more vehicle an "
        "hour. Choose a row to find it on the map.",
        ["Road", "Between", "Full or closed", "Vehicles", "Waiting caused", "Saving"],
        rows,
    )
