"""What a comparison needs of each study, from a `Study` or from its folder."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gmot import ModelError
from gmot_flow._roads.studies.folder import GEOJSON, SUMMARY, TOTALS, require_one_run
from gmot_flow._roads.studies.outcome import TRACE
from gmot_flow._roads.studies.study import Study
from gmot_flow._roads.studies.summary import Summary
from gmot_flow._roads.studies.works import KEY
from gmot_flow._views import Line, label_in

if TYPE_CHECKING:
    from pandas import DataFrame

_TEXTS, _NUMBERS = (
    [*KEY, "name"],
    ["volume", "delay_minutes", "capacity_per_hour", "free_flow_minutes"],
)
_FIGURES = {"status", "cost", "lower_bound", "violation", "step_minutes", "trips", "warnings"}
_FIGURES |= {"total_minutes", "free_flow_minutes", "delay_minutes"}


class Side(NamedTuple):
    """One study of a comparison.

    `links` has its labels as text, and in the column `line` each link's coordinates, with shape
    (points, 2), or None.
    """

    name: str
    summary: Summary
    links: DataFrame


def side_of(study: object, role: str) -> Side:
    if isinstance(study, str | os.PathLike):
        return _read(Path(study))
    if not isinstance(study, Study):
        raise ModelError(
            f"{role} is a {type(study).__name__}. Give what Scenario.solve returns, or a folder "
            "that --out wrote."
        )
    outcome = study._outcome  # noqa: SLF001
    links, lines = outcome.link_totals(), outcome.streets.lines(outcome.stepped.network)
    links = links[_TEXTS].map(str).join(links[_NUMBERS])
    return Side(role, outcome.summary, _with_lines(links, [lines[edge] for edge in links.index]))


def _read(folder: Path) -> Side:
    import pandas as pd

    for name in (SUMMARY, TOTALS):
        if not (folder / name).is_file():
            raise ModelError(f"{folder} has no {name}. Write it with gmot flow ... --out {folder}.")
    require_one_run(folder)
    try:
        summary = json.loads((folder / SUMMARY).read_text("utf-8"))
        if missing := _FIGURES - set(summary):
            raise KeyError(min(missing))
        table = pd.read_csv(folder / TOTALS, dtype=str, keep_default_na=False)
        links = table[_TEXTS].map(label_in)
        links = links.join(table[_NUMBERS].astype(float))
        if not _agree(summary, links):
            raise ValueError(f"{SUMMARY} and {TOTALS} are of different runs")
        lines: list[Line] = [None] * len(links)
        if (folder / GEOJSON).exists():
            features = json.loads((folder / GEOJSON).read_text("utf-8"))["features"]
            lines = [f["geometry"] and np.array(f["geometry"]["coordinates"]) for f in features]
        return Side(folder.resolve().name, summary, _with_lines(links, lines))
    except (ValueError, LookupError, TypeError) as error:
        raise ModelError(
            f"{folder} does not hold what --out wrote ({type(error).__name__}: {error}). "
            "Repeat that run into a new folder."
        ) from None


def _agree(summary: Summary, links: DataFrame) -> bool:
    """Whether the links' driving and the waiting make the total. This needs no checksums."""
    total, waiting = summary.get("total_minutes"), summary.get("waiting_minutes")
    if total is None or waiting is None:
        return True
    minutes = links.free_flow_minutes
    unlisted = TRACE * summary["trips"] * minutes.sum()
    return bool(abs(links.volume @ minutes + waiting - total) <= unlisted + 1e-6 * total)


def _with_lines(links: DataFrame, lines: Sequence[Line]) -> DataFrame:
    return links.assign(line=np.fromiter(lines, object))
