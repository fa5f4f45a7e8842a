"""A study's folder: the solution, the summary, the tables, the map layer and the report."""

import json
from pathlib import Path

import numpy as np

import gmot
from gmot_flow._roads.readers import Inputs
from gmot_flow._roads.studies.folder import (
    GEOJSON,
    REPORT,
    RUN,
    SOLUTION,
    SUMMARY,
    TOTALS,
    OutFolder,
)
from gmot_flow._roads.studies.outcome import Outcome
from gmot_flow._roads.studies.report import own_title, write_report
from gmot_flow._views import write_geojson, write_links, write_tables

# A route is listed if it carries a vehicle. That limit is kept within these shares of all trips,
# so that a small study lists its routes and a large one lists at most 100,000.
_LEAST_ROUTE = np.array([1e-5, 1e-4])
_LEAST_PATH = 1e-6  # of all trips, so that at most a million paths are listed


def out_folder(path: Path, inputs: Inputs) -> OutFolder:
    return OutFolder(path, RUN, inputs.files)


def write_results(
    folder: OutFolder, outcome: Outcome, subject: str, title: str = ""
) -> Path | None:
    """Return the folder to which a finished run has moved, if this one stopped early.

    Without a `title`, the report gets one that is made from `subject`.
    """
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
        title = title or own_title(folder.path, subject, outcome, links)
        write_report(stage / REPORT, outcome, links, title)
    return refuge
