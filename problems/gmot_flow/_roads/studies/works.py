"""Closures and other changes to links, as sentences, as a table and as marks on a map."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from gmot_flow._roads.studies.summary import Summary, amount
from gmot_flow._views import Mark, Row, Table, road_cells

if TYPE_CHECKING:
    from pandas import DataFrame

KEY = ["link_id", "from", "to"]
_MOST_SENTENCES = 4


class Work(NamedTuple):
    """What holds for the link in row `edge` of a table of links. `what` follows its name.

    In a comparison, `study` says in which of the two it holds, as in "in base".
    """

    edge: int
    what: str
    when: str
    closed: bool
    study: str = ""

    @property
    def text(self) -> str:
        return " ".join(filter(None, [self.what, self.when, self.study]))


def works_of(summary: Summary, links: DataFrame) -> list[Work]:
    """Return a study's changes, of which an earlier release kept no record."""
    if not (changes := summary.get("changes")):
        return []
    rows = {tuple(map(str, key)): edge for edge, *key in links[KEY].itertuples()}
    return [
        Work(
            rows[key],
            _takes(change["capacity_per_hour"]),
            _when(change["start"], change["end"]),
            change["capacity_per_hour"] == 0,
        )
        for change in changes
        if (key := tuple(str(change[name]) for name in KEY)) in rows
    ]


def rebuilt(links: DataFrame, base: str, other: str) -> Iterator[Work]:
    """How two networks differ. `links` has each one's capacity and time, or NaN for no link."""
    columns = [f"{s}_{c}" for c in ("capacity", "minutes") for s in ("base", "other")]
    for edge, before, after, quick, slow in links[columns].itertuples():
        if math.isnan(before) or math.isnan(after):
            what = "is new" if math.isnan(before) else "is removed"
            yield Work(edge, what, "", math.isnan(after), f"in {other}")
        elif not math.isclose(before, after, rel_tol=1e-8):
            was = f"and {_takes(before)} in {base}"
            yield Work(edge, _takes(after), "throughout", not after, f"in {other}, {was}")
        if before > 0 and after > 0 and not math.isclose(quick, slow, rel_tol=1e-8):
            was = f"and {amount(quick)} in {base}"
            yield Work(edge, f"takes {amount(slow)} minutes", "", False, f"in {other}, {was}")


def sentences(works: Sequence[Work], links: DataFrame) -> list[str]:
    """Describe the changes in a sentence for each road, or only count them if there are many."""
    merged = _both_ways(works, links)
    if len(merged) > _MOST_SENTENCES:
        closed = len({work.edge for work in works if work.closed})
        return [
            f"{len({work.edge for work in works}):,} links are changed, and {closed:,} of them "
            "closed. The page's table of road changes lists them."
        ]
    return ["{} ({}) {}.".format(*_cells(links, w.edge, both), w.text) for w, both in merged]


def in_brief(works: Sequence[Work], links: DataFrame) -> str:
    """A few words for a title, such as "Mill Lane closed"."""
    roads = dict.fromkeys(
        links["name"][w.edge] or f"link {links['link_id'][w.edge]}" for w in works
    )
    what = "closed" if all(work.closed for work in works) else "changed"
    return f"{' and '.join(roads) if len(roads) < 3 else f'{len(roads):,} roads'} {what}"


def marks(works: Sequence[Work]) -> list[Mark]:
    return [Mark(work.edge, work.closed, f"It {work.text}.") for work in works]


def table(works: Sequence[Work], links: DataFrame) -> Table:
    rows = [
        Row([*_cells(links, work.edge, both), f"It {work.text}."], edge=work.edge, step=None)
        for work, both in _both_ways(works, links)
    ]
    return Table("Road changes", "", ["Road", "Between", "Change"], rows)


def _both_ways(works: Sequence[Work], links: DataFrame) -> list[tuple[Work, bool]]:
    """Merge the two directions of a road if the same holds for both, and mark which were merged."""
    merged: list[tuple[Work, bool]] = []
    unpaired: dict[tuple[object, ...], int] = {}
    for work in works:
        name, tail, head = (links[column][work.edge] for column in ("name", "from", "to"))
        if (at := unpaired.pop((name, head, tail, work.text), None)) is not None:
            merged[at] = merged[at][0], True
        else:
            unpaired[name, tail, head, work.text] = len(merged)
            merged.append((work, False))
    return merged


def _cells(links: DataFrame, edge: int, both_ways: bool) -> list[str]:
    return road_cells(links, edge, "↔" if both_ways else "→")


def _takes(per_hour: float | None) -> str:
    if per_hour is None or per_hour == math.inf:
        return "has no limit"
    return f"takes {amount(per_hour)} vehicles an hour" if per_hour else "is closed"


def _when(start: str | None, end: str | None) -> str:
    if start and end:
        return f"from {start} to {end}"
    return f"from {start} on" if start else f"until {end}" if end else "for the whole period"
