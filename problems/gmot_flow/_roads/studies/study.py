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
    """A solved scenario, as `Scenario.solve` and `Scenario.evacuate` return it.

    Print it for the summary that the command shows. `summary` has the same figures as numbers,
    `link_totals` has them by link, and `write` saves all tables and a report. To compare two
    studies, pass them to `compare`.
    """

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome

    @property
    def summary(self) -> dict[str, Any]:
        """The figures that `--json` prints, in vehicles and minutes.

        The main keys are `status`, `total_minutes`, `delay_minutes` and `warnings`. The least total
        time in whole steps lies between `lower_bound` and `cost`. The manual's page "The command
        line" lists every key.
        """
        return self._outcome.summary

    @property
    def solution(self) -> FlowSolution:
        """The solved flow, in steps and car equivalents, with its tables and pictures."""
        return self._outcome.solution

    def link_totals(self) -> DataFrame:
        """Sum up the traffic on each link.

        Returns:
            A row for each link and direction, with the columns of link_totals.csv. Among them are
            `volume` in vehicles, `delay_minutes` in vehicle-minutes, and `longest_queue` in cars.
        """
        return self._outcome.link_totals().reset_index(drop=True).infer_objects()

    def write(self, folder: str | os.PathLike[str], *, title: str = "") -> Path:
        """Write the report, the tables, the map layer and the solution, as `--out` does.

        All files of an earlier run in the folder are replaced, or none. If this study stopped early
        and the earlier one finished, the earlier one moves to `previous/` in the folder.

        Args:
            folder: Where to write. It is made if it does not exist.
            title: The report's title. The default names the folder, the network and the roads that
                are changed.

        Returns:
            The path of report.html.

        Raises:
            ModelError: The folder cannot be written, or holds a file of the same name that gmot did
                not write or that has been edited. No file is replaced then.
        """
        out = out_folder(Path(folder), self._outcome.stepped.inputs)
        write_results(out, self._outcome, self._title(), str(title))
        return out.path / REPORT

    def __repr__(self) -> str:
        return text(self._title(), self._outcome)

    def _title(self) -> str:
        name = Path(self._outcome.stepped.inputs.roads.source).name
        return f"Evacuation of {name}" if self._outcome.clearance else name
