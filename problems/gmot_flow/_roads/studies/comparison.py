"""Two studies side by side: a proven interval for the change, and the links that it shows on."""

from __future__ import annotations

import json
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gmot_flow._model import listed
from gmot_flow._roads.rounding import WARNING_OPENS
from gmot_flow._roads.studies import works
from gmot_flow._roads.studies.coarse import coarse_step, comparison_verdict
from gmot_flow._roads.studies.discreet import for_page
from gmot_flow._roads.studies.folder import OutFolder
from gmot_flow._roads.studies.headline import (
    Precision,
    change_figures,
    change_sentences,
)
from gmot_flow._roads.studies.interval import Interval
from gmot_flow._roads.studies.sides import Side, side_of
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
from gmot_flow._roads.studies.works import KEY
from gmot_flow._roads.units import spelled
from gmot_flow._views import (
    Figure,
    Heading,
    Row,
    Table,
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
_NETWORKS = ("base_capacity", "other_capacity", "base_minutes", "other_minutes")
_NOTICEABLE = 1e-3  # of the largest volume
_CAVEAT = "Changes by road are not proven: where routes tie, traffic may shift for no gain."
_CAVEAT_IF_ROUNDED = "Rounding to steps affects these totals, and the changes by road too."
_PRINTED, _TABULATED = 5, 10  # streets that gained, and as many that lost


def compare(
    base: Study | str | os.PathLike[str], other: Study | str | os.PathLike[str]
) -> Comparison:
    """Find how the least total time and the traffic on each link differ between two studies.

    Args:
        base: The study to measure from: a `Study`, or a folder that one was written to.
        other: The variant, given likewise. Every change is `other` less `base`.

    Returns:
        A `Comparison`.

    Raises:
        ModelError: An argument is neither a study nor its folder, or a folder's files have been
            edited or are of different runs.
    """
    return Comparison(side_of(base, "base"), side_of(other, "other"))


class Comparison:
    """The difference between two studies, as `compare` returns it.

    Print it for the summary that `gmot compare` shows. The change in the least total time is proven
    to lie in an interval. The changes by link are not proven, because traffic can shift between
    routes that are equally quick.
    """

    def __init__(self, base: Side, other: Side) -> None:
        if base.name == other.name:
            base, other = base._replace(name="base"), other._replace(name="other")
        self._base, self._other = base, other
        self._links = _joined(base.links, other.links)
        self._summaries = base.summary, other.summary
        self._differences, self._shared = _works(base, other, self._links)
        self._interval = Interval.between(*self._summaries)
        self._same_step = math.isclose(*(s["step_minutes"] for s in self._summaries))
        # The interval is one of whole steps. It says nothing of the roads if rounding decides it.
        self._holds = self._same_step and not any(map(coarse_step, self._summaries))

    @property
    def summary(self) -> dict[str, Any]:
        """The figures that `gmot compare --json` prints.

        `at_least` and `at_most` bound the change in the least total time, in vehicle-minutes at
        whole steps. `decided` says whether they prove a rise, a fall or no change. If they do not,
        `gap_needed` is a gap at which to solve both again, or None if that would not help. `gained`
        and `lost` list the five links whose volume rose and fell most.
        """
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
            links.head(_PRINTED)[[*KEY, "name", "volume_change"]].to_dict("records")
            for links in self._moved()
        )
        warnings = self._warnings()
        if coarse := comparison_verdict(self._summaries, on_page=False):
            warnings.insert(0, " ".join(coarse))
        return found | changes | {"gained": gained, "lost": lost, "warnings": warnings}

    def link_changes(self) -> DataFrame:
        """List the change on each link.

        Returns:
            A row for each link of either study, with the columns of link_changes.csv: its volume in
            vehicles and its delay in vehicle-minutes, in each study and as their difference.
        """
        return self._links.drop(columns=["line", *_NETWORKS])

    def write(self, folder: str | os.PathLike[str]) -> Path:
        """Write the page, the summary, the table and the map layer, as `gmot compare --out` does.

        Args:
            folder: Where to write. It is made if it does not exist, and may also hold a study.

        Returns:
            The path of comparison.html.

        Raises:
            ModelError: The folder cannot be written, or holds a file of the same name that gmot did
                not write or that has been edited. No file is replaced then.
        """
        out = OutFolder(Path(folder), (_PAGE, _TABLE, _LAYER, _SUMMARY), ())
        links, lines = self.link_changes(), list(self._links["line"])
        crs, placed = self._base.summary.get("crs"), any(line is not None for line in lines)
        with out.staging() as stage:
            (stage / _SUMMARY).write_text(json.dumps(self.summary, indent=2) + "\n", "utf-8")
            write_links(stage / _TABLE, links)
            if placed:
                write_geojson(stage / _LAYER, links, lines, crs)
            changed, tables = [*self._differences, *self._shared], [self._table()]
            if changed:
                tables.append(works.table(changed, links))
            marks = works.marks(changed)
            write_change_page(stage / _PAGE, self._heading(), tables, links, lines, crs, marks)
        return out.path / _PAGE

    def __repr__(self) -> str:
        lines = [self._title(), "  " + " ".join(self._verdict(on_page=False))]
        lines += [f"  {name:<16}{value} {unit}" for name, value, unit in self._changes()]
        lines += ["", *self._remarks()]
        for heading, links in zip(("Gained", "Lost"), self._streets(_PRINTED), strict=True):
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
        return self._interval.verdict(*self._summaries, on_page=on_page)

    def _remarks(self) -> list[str]:
        found = works.sentences(self._differences, self._links)
        if not self._holds:
            return [*found, _CAVEAT_IF_ROUNDED]
        if self._interval.is_finite:
            found += change_sentences(*self._summaries)
        return [*found, _CAVEAT]

    def _change(self, name: str) -> float | None:
        before, after = (side.summary.get(name) for side in (self._base, self._other))
        return None if before is None or after is None else after - before

    def _changes(self) -> list[Figure]:
        if not self._interval.is_finite:
            return []
        figures = change_figures(*self._summaries)
        if self._change("clearance_minutes") is not None:
            before, after = (rounded_up(s["clearance_minutes"]) for s in self._summaries)
            change = float(after.replace(",", "")) - float(before.replace(",", ""))
            size = signed(change, lambda minutes: f"{round(minutes, 2):,g}")
            figures.append(Figure("Clearance", size, f"minutes, from {before} to {after}"))
        return figures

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
        exits = [{str(exit["node"]) for exit in s["exits"]} for s in (base, other) if "exits" in s]
        if len(exits) == 2 and (apart := sorted(exits[0] ^ exits[1])):
            found.append(
                f"Only one study has the exits {listed(apart)}, so part of the change comes from "
                "that."
            )
        for side in (self._base, self._other):
            if is_cut_short(side.summary):
                found.append(
                    f"In {side.name}, trips arrive as late as the horizon allows. "
                    "A longer --horizon may lower its time."
                )
        return found

    def _moved(self) -> tuple[DataFrame, DataFrame]:
        """The links that gained traffic and those that lost it, the largest change first."""
        links = self._links.sort_values("volume_change", key=lambda c: -c.abs(), kind="stable")
        least = _NOTICEABLE * max(links.base_volume.max(), links.other_volume.max())
        return links[links.volume_change > least], links[links.volume_change < -least]

    def _streets(self, count: int) -> list[DataFrame]:
        """The top of `_moved`, with one link for each named street, whose blocks change alike."""
        return [
            links[(links["name"] == "") | ~links["name"].duplicated()].head(count)
            for links in self._moved()
        ]

    def _title(self) -> str:
        title = f"{self._other.name} against {self._base.name}"
        if self._differences:
            title += f": {works.in_brief(self._differences, self._links)}"
        return title

    def _heading(self) -> Heading:
        sides = self._base, self._other
        notes = [
            f"In whole steps, the total time of {side.name} is proven within "
            f"{proven_gap(side.summary):.2%} of the least."
            for side in sides
            if is_feasible(side.summary) and self._holds
        ]
        notes += [
            f"{side.name} is from an earlier release, which did not record its closures. Write it "
            "again to have them shown here."
            for side in sides
            if "changes" not in side.summary
        ]
        notes += [note for side in sides for note in side.summary.get("notes", ())]
        inherited = [warning for side in sides for warning in side.summary["warnings"]]
        stopped = [
            f"The calculation of {side.name} stopped early."
            for side in sides
            if side.summary["status"] != "converged"
        ]
        warnings = for_page(stopped + self._warnings() + inherited, self._summaries)
        word, sentence = self._verdict(on_page=True)
        warnings.sort(key=lambda warning: not warning.startswith(WARNING_OPENS))
        return Heading(
            self._title(),
            f"{len(self._links):,} links",
            (
                word,
                for_page([sentence], self._summaries)[0],
                self._holds and self._interval.is_decided,
            ),
            self._changes(),
            [*self._remarks(), limits(self._summaries)],
            warnings,
            for_page(notes, self._summaries),
        )

    def _table(self) -> Table:
        title, rows = "Roads that gained and lost most", []
        found = {
            e: row for part in self._streets(_TABULATED) for e, row in part.to_dict("index").items()
        }
        if not found:
            return Table(title, "No road's traffic changed.", [], [])
        volumes = [(link["base_volume"], link["other_volume"]) for link in found.values()]
        shown = Precision.of(volume for pair in volumes for volume in pair)
        waiting = Precision.of(link["delay_change"] for link in found.values())
        for (edge, link), (before, after) in zip(found.items(), volumes, strict=True):
            cells = [
                *road_cells(self._links, edge),
                shown.text(before),
                shown.text(after),
                shown.signed(shown.round(after) - shown.round(before)),
                waiting.signed(link["delay_change"]),
            ]
            rows.append(Row(cells, link["volume_change"], edge=edge))
        hint = "In vehicles. The last column is the change in waiting, in vehicle-minutes."
        if any(link["name"] for link in found.values()):
            hint = f"Each street is shown by its part that changed most. {hint}"
        heads = ["Road", "Between", self._base.name, self._other.name, "Change", "Waiting caused"]
        return Table(title, hint, heads, rows, numbers=4)


def _works(base: Side, other: Side, links: DataFrame) -> tuple[list[works.Work], list[works.Work]]:
    """The changes to links in which the studies differ, and those that both have."""
    before, after = (works.works_of(side.summary, links) for side in (base, other))
    shared = set(before) & set(after)
    own = [
        work._replace(study=f'in "{side.name}"')
        for side, found in [(other, after), (base, before)]
        for work in found
        if work not in shared
    ]
    both = [work._replace(study="in both studies") for work in after if work in shared]
    return [*own, *works.rebuilt(links, f'"{base.name}"', f'"{other.name}"')], both


def _joined(base: DataFrame, other: DataFrame) -> DataFrame:
    """Join the links of two studies. A link that one study lacks carries nothing there.

    Links with the same id and ends are matched in their order.
    """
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
    for side, table in [("base", before), ("other", after)]:
        links[f"{side}_capacity"] = table["capacity_per_hour"]
        links[f"{side}_minutes"] = table["free_flow_minutes"]
    return links.reset_index().drop(columns="twin")
