"""Two studies side by side: a proven interval for the change, and the links that it shows on."""

from __future__ import annotations

import json
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gmot_flow._roads.rounding import WARNING_OPENS
from gmot_flow._roads.studies.coarse import coarse_step, comparison_verdict
from gmot_flow._roads.studies.folder import OutFolder
from gmot_flow._roads.studies.interval import Interval
from gmot_flow._roads.studies.sides import KEY, Side, side_of
from gmot_flow._roads.studies.study import Study
from gmot_flow._roads.studies.summary import (
    amount,
    is_cut_short,
    is_feasible,
    limits,
    proven_gap,
    rounded_up,
    signed,
)
from gmot_flow._roads.units import spelled
from gmot_flow._views import (
    Figure,
    Heading,
    Row,
    Table,
    figure_text,
    road_cells,
    write_change_page,
    write_geojson,
    write_links,
)

if TYPE_CHECKING:
    from pandas import DataFrame

# They differ from a study's, so that a comparison can be written beside one.
_PAGE, _SUMMARY = "comparison.html", "comparison.json"
_TABLE, _LAYER = "link_changes.csv", "link_changes.geojson"
_NOTICEABLE = 1e-3  # of the largest volume
_CAVEAT = (
    "These totals take the links' own times, so their change can lie outside the proven interval. "
    "Changes by road are not proven: where routes tie, traffic may shift for no gain."
)
_CAVEAT_IF_ROUNDED = "Rounding to steps affects these totals, and the changes by road too."
_PRINTED, _TABULATED = 5, 10  # links that gained, and as many that lost


def compare(
    base: Study | str | os.PathLike[str], other: Study | str | os.PathLike[str]
) -> Comparison:
    """How `other` differs from `base`. Each is a `Study`, or a folder that one was written to."""
    return Comparison(side_of(base, "base"), side_of(other, "other"))


class Comparison:
    """What `compare` returns. Print it for the command's summary."""

    def __init__(self, base: Side, other: Side) -> None:
        if base.name == other.name:
            base, other = base._replace(name="base"), other._replace(name="other")
        self._base, self._other = base, other
        self._links = _joined(base.links, other.links)
        self._summaries = base.summary, other.summary
        self._interval = Interval.between(*self._summaries)
        self._same_step = math.isclose(*(s["step_minutes"] for s in self._summaries))
        # The interval is one of whole steps. It says nothing of the roads if rounding decides it.
        self._holds = self._same_step and not any(map(coarse_step, self._summaries))

    @property
    def summary(self) -> dict[str, Any]:
        """What `--json` prints. `at_least` and `at_most` bound the change in the optimum."""
        interval = self._interval
        found = {
            "at_least": interval.low if math.isfinite(interval.low) else None,
            "at_most": interval.high if math.isfinite(interval.high) else None,
            "decided": self._holds and interval.is_decided,
            "gap_needed": interval.gap_needed() if self._holds else None,
        }
        names = ["total_minutes", "delay_minutes", "clearance_minutes"]
        changes = {
            f"{name}_change": change for name in names if (change := self._change(name)) is not None
        }
        gained, lost = (
            links[[*KEY, "name", "volume_change"]].to_dict("records")
            for links in self._extremes(_PRINTED)
        )
        warnings = self._warnings()
        if coarse := comparison_verdict(self._summaries, on_page=False):
            warnings.insert(0, " ".join(coarse))
        return found | changes | {"gained": gained, "lost": lost, "warnings": warnings}

    def link_changes(self) -> DataFrame:
        """A row for each link of either study, with the columns of link_changes.csv."""
        return self._links.drop(columns="line")

    def write(self, folder: str | os.PathLike[str]) -> Path:
        """Write the table, the map layer and the page of `--out`, and return the page's path."""
        out = OutFolder(Path(folder), (_PAGE, _TABLE, _LAYER, _SUMMARY), ())
        links, lines = self.link_changes(), list(self._links["line"])
        crs, placed = self._base.summary.get("crs"), any(line is not None for line in lines)
        with out.staging() as stage:
            (stage / _SUMMARY).write_text(json.dumps(self.summary, indent=2) + "\n", "utf-8")
            write_links(stage / _TABLE, links)
            if placed:
                write_geojson(stage / _LAYER, links, lines, crs)
            write_change_page(stage / _PAGE, self._heading(), self._table(), links, lines, crs)
        return out.path / _PAGE

    def __repr__(self) -> str:
        lines = [self._title(), "  " + " ".join(self._verdict(on_page=False))]
        lines += [f"  {name:<16}{value} {unit}" for name, value, unit in self._changes()]
        lines += ["", self._caveat()]
        for heading, links in zip(("Gained", "Lost"), self._extremes(_PRINTED), strict=True):
            lines += ["", f"{heading} most vehicles"] if len(links) else []
            for link in links.to_dict("records"):
                road = link["name"] or f"Link {link['link_id']}"
                ends = f"{link['from']} -> {link['to']}"
                lines.append(f"  {signed(link['volume_change']):>10}  {road} ({ends})")
        return "\n".join(lines)

    def _verdict(self, *, on_page: bool) -> tuple[str, str]:
        if coarse := comparison_verdict(self._summaries, on_page=on_page):
            return coarse
        if not self._same_step:
            return (
                "Different steps:",
                "rounding alone may make the change. Solve both with one --step.",
            )
        return self._interval.verdict()

    def _caveat(self) -> str:
        return _CAVEAT if self._holds else _CAVEAT_IF_ROUNDED

    def _change(self, name: str) -> float | None:
        before, after = (side.summary.get(name) for side in (self._base, self._other))
        return None if before is None or after is None else after - before

    def _changes(self) -> list[Figure]:
        shown = [
            ("Total time", "total_minutes", "vehicle-minutes", figure_text),
            ("Delay", "delay_minutes", "vehicle-minutes", figure_text),
            ("Clearance", "clearance_minutes", "minutes", rounded_up),
        ]
        return [
            Figure(
                name,
                signed(change, text),
                f"{unit}, from {text(self._base.summary[key])} to {text(self._other.summary[key])}",
            )
            for name, key, unit, text in shown
            if (change := self._change(key)) is not None and self._interval.is_finite
        ]

    def _warnings(self) -> list[str]:
        base, other, found = self._base.summary, self._other.summary, []
        if not self._same_step:
            steps = " and ".join(spelled(s["step_minutes"]) for s in (base, other))
            found.append(
                f"The studies have steps of {steps}, so part of the change is rounding. "
                "Solve both with one --step."
            )
        if not math.isclose(base["trips"], other["trips"]):
            found.append(
                f"The studies have {amount(base['trips'])} and {amount(other['trips'])} trips, so "
                "part of the change is that of demand."
            )
        for key, option in [("banned_turns", "--turns"), ("queue_room", "--queue-room")]:
            if bool(base.get(key)) != bool(other.get(key)):
                name = (self._base if base.get(key) else self._other).name
                found.append(f"Only {name} has {option}, so part of the change comes from that.")
        for side in (self._base, self._other):
            if is_cut_short(side.summary):
                found.append(
                    f"In {side.name}, trips arrive as late as the horizon allows. "
                    "A longer --horizon may lower its time."
                )
        return found

    def _extremes(self, count: int) -> tuple[DataFrame, DataFrame]:
        links = self._links
        least = _NOTICEABLE * max(links.base_volume.max(), links.other_volume.max())
        return (
            links[links.volume_change > least].nlargest(count, "volume_change"),
            links[links.volume_change < -least].nsmallest(count, "volume_change"),
        )

    def _title(self) -> str:
        return f"{self._other.name} against {self._base.name}"

    def _heading(self) -> Heading:
        sides = self._base, self._other
        notes = [
            f"{side.name} is solved to within {proven_gap(side.summary):.2%} of its optimum."
            for side in sides
            if is_feasible(side.summary) and self._holds
        ]
        inherited = [warning for side in sides for warning in side.summary["warnings"]]
        warnings = list(dict.fromkeys(self._warnings() + inherited))
        warnings.sort(key=lambda warning: not warning.startswith(WARNING_OPENS))
        return Heading(
            self._title(),
            f"{len(self._links):,} links",
            (*self._verdict(on_page=True), self._holds and self._interval.is_decided),
            self._changes(),
            [self._caveat(), limits(self._summaries)],
            warnings,
            notes,
        )

    def _table(self) -> Table:
        rows = [
            Row(
                [
                    *road_cells(self._links, edge),
                    figure_text(link["base_volume"]),
                    figure_text(link["other_volume"]),
                    signed(link["volume_change"]),
                    signed(link["delay_change"]),
                ],
                link["volume_change"],
                edge=edge,
            )
            for links in self._extremes(_TABULATED)
            for edge, link in links.to_dict("index").items()
        ]
        hint = "In vehicles, and waiting in vehicle-minutes. Choose a row to find it on the map."
        heads = ["Road", "Between", self._base.name, self._other.name, "Change", "Waiting caused"]
        title = "Roads that gained and lost most"
        return Table(title, hint if rows else "No road's traffic changed.", heads, rows)


def _joined(base: DataFrame, other: DataFrame) -> DataFrame:
    """A link that one study lacks carries nothing there. Twins are matched in their order."""
    tables = [links.assign(twin=links.groupby(KEY).cumcount()) for links in (base, other)]
    before, after = (table.set_index([*KEY, "twin"]) for table in tables)
    index = before.index.append(after.index.difference(before.index, sort=False))
    before, after = before.reindex(index), after.reindex(index)
    links = before[["name", "line"]].where(
        before[["name", "line"]].notna(), after[["name", "line"]]
    )
    links["line"] = [line if isinstance(line, np.ndarray) else None for line in links["line"]]
    for name, column in [("volume", "volume"), ("delay", "delay_minutes")]:
        links[f"base_{column}"], links[f"other_{column}"] = (
            before[column].fillna(0),
            after[column].fillna(0),
        )
        links[f"{name}_change"] = links[f"other_{column}"] - links[f"base_{column}"]
    return links.reset_index().drop(columns="twin")
