"""What a comparison needs of each study, from a `Study` or from its folder."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gmot import ModelError
from gmot_flow._roads.studies.folder import GEOJSON, SUMMARY, TOTALS, is_as_written
from gmot_flow._roads.studies.study import Study
from gmot_flow._roads.studies.summary import Summary
from gmot_flow._views import Line

if TYPE_CHECKING:
    from pandas import DataFrame

KEY = ["link_id", "from", "to"]
_TEXTS, _NUMBERS = [*KEY, "name"], ["volume", "delay_minutes"]
_FIGURES = {"status", "cost", "lower_bound", "violation", "step_minutes", "trips", "warnings"}


class Side(NamedTuple):
    """`links` has labels as text, and in `line` each link's (points, 2) coordinates or None."""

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
    for name in (SUMMARY, TOTALS, GEOJSON):
        if (folder / name).exists() and is_as_written(folder / name) is False:
            raise ModelError(
                f"{folder / name} has been changed since gmot wrote it, so nothing can be proven "
                f"from it. Move it away, and repeat that run with --resume."
            )
    try:
        summary = json.loads((folder / SUMMARY).read_text("utf-8"))
        if missing := _FIGURES - set(summary):
            raise KeyError(min(missing))
        table = pd.read_csv(folder / TOTALS, dtype=str, keep_default_na=False)
        links = table[_TEXTS].map(lambda cell: cell.removeprefix("'"))
        links = links.join(table[_NUMBERS].astype(float))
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


def _with_lines(links: DataFrame, lines: Sequence[Line]) -> DataFrame:
    return links.assign(line=np.fromiter(lines, object))
