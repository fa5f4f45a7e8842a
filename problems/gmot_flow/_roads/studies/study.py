"""The public `Study`."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gmot_flow._faces import FlowSolution
from gmot_flow._roads.studies.folder import REPORT
from gmot_flow._roads.studies.outcome import Outcome
from gmot_flow._roads.studies.summary import text
from gmot_flow._roads.studies.writing import out_folder, write_results

if TYPE_CHECKING:
    from pandas import DataFrame


class Study:
    """What `Scenario.solve` and `Scenario.evacuate` return. Print it for the command's summary."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome

    @property
    def summary(self) -> dict[str, Any]:
        """The figures that `--json` prints, in vehicles and minutes."""
        return self._outcome.summary

    @property
    def solution(self) -> FlowSolution:
        """The solved flow, in steps and car equivalents, with its tables and pictures."""
        return self._outcome.solution

    def link_totals(self) -> DataFrame:
        """A row for each link and direction, with the columns of link_totals.csv."""
        return self._outcome.link_totals().reset_index(drop=True).infer_objects()

    def write(self, folder: str | os.PathLike[str], *, title: str = "") -> Path:
        """Write all that `--out` does, and return the report's path."""
        out = out_folder(Path(folder), self._outcome.stepped.inputs)
        write_results(out, self._outcome, self._title(), str(title))
        return out.path / REPORT

    def __repr__(self) -> str:
        return text(self._title(), self._outcome)

    def _title(self) -> str:
        name = Path(self._outcome.stepped.inputs.roads.source).name
        return f"Evacuation of {name}" if self._outcome.clearance else name
