"""The columns of a plain table of links that say which way each runs, and what holds each way."""

from gmot_flow._model import column_name, label_of
from gmot_flow._roads.readers.cells import flag_of
from gmot_flow._roads.readers.headings import columns_named
from gmot_flow._roads.readers.table import Row, Table
from gmot_flow._roads.readers.wkt import line_through, points_of

_Ways = tuple[bool, ...]
"""For each link that a row makes, whether it runs backwards."""

_ALONG, _AGAINST, _BOTH = (False,), (True,), (False, True)
_IN_WORDS = {
    **dict.fromkeys(("ab", "ft", "forward", "oneway", "one_way"), _ALONG),
    **dict.fromkeys(("ba", "tf", "backward", "reverse"), _AGAINST),
    **dict.fromkeys(("both", "twoway", "two_way", "bidirectional", "b"), _BOTH),
}
# What true or 1 means in each column, and what false or 0 means. In each, -1 is backwards.
_FLAGS = {
    "oneway": (_ALONG, _BOTH),
    "two_way": (_BOTH, _ALONG),
    "direction": (_ALONG, _BOTH),  # as in AequilibraE and TransCAD
}
_BACK = columns_named(
    time_ba="ba_time travel_time_ba free_flow_time_ba fftt_ba",
    speed_ba="ba_speed",
    capacity_ba="ba_capacity cap_ba ba_cap",
    lanes_ba="ba_lanes",
)
COLUMNS = {
    **columns_named(oneway="is_oneway", two_way="bidirectional both_ways", direction="dir"),
    **_BACK,
}


def split_directions(table: Table, numbers: list[int]) -> list[int]:
    """Rewrite the table with a row for each direction of each link.

    `numbers` has an entry for each old row, and the result has it for each new one. A column that
    cannot be understood is set aside, so that it is warned of.
    """
    column, ways = _ways(table)
    backs = [name for name in _BACK if table.has(name) and name.removesuffix("_ba") in table.cells]
    if ways is None and backs and table.has("directed"):
        ways = table.each("directed", lambda row: _ALONG if row.flag("directed", True) else _BOTH)
        del table.cells["directed"]
    for name in COLUMNS.keys() - {column, *(backs if ways else ())}:
        table.set_aside(name)
    if ways is None:
        return numbers
    if column == "direction" and not backs and "0" in table.cells[column]:
        table.reader.warn(
            f"{table.source}: in the column {table.headings[column]}, 0 is read as two-way, "
            "1 as one-way and -1 as one-way backwards. If it means something else, rename it."
        )
    rows = [index for index, own in enumerate(ways) for _ in own]
    table.take(rows)
    cells, backwards = table.cells, [back for own in ways for back in own]
    for index in (index for index, back in enumerate(backwards) if back):
        cells["from"][index], cells["to"][index] = cells["to"][index], cells["from"][index]
        if (points := points_of(Row(table, index).text("geometry"))) is not None:
            cells["geometry"][index] = line_through(points[::-1].tolist())
    for name in backs:
        _fill_backwards(table, name, backwards)
    return [numbers[index] for index in rows]


def _ways(table: Table) -> tuple[str | None, list[_Ways] | None]:
    """Return the column that gives the directions, and the directions of each row.

    Both are None if there is no such column, or if `directed` is there to overrule it.
    """
    for column, (true, false) in _FLAGS.items():
        if table.has("directed") or not table.has(column):
            continue
        texts = table.texts(column)
        meanings = {text: _meaning(text, true, false) for text in set(texts)}
        if all(meanings.values()):
            ways = [meanings[text] for text in texts]
            if not _has_rows_each_way(table, ways):
                if blank := texts.count(""):
                    table.reader.warn(
                        f"{table.source}: {blank:,} links with a blank {table.headings[column]} "
                        "are read as one-way. Fill in those that run both ways."
                    )
                return column, ways
    return None, None


def _meaning(text: str, true: _Ways, false: _Ways) -> _Ways:
    """Return the directions that a cell stands for, or none if it is not understood.

    T and F are not understood, because they may mean true and false, or to and from.
    """
    if not text or text.casefold() in ("t", "f"):
        return () if text else _ALONG
    if label_of(text.replace("\u2212", "-")) == -1:
        return _AGAINST
    if (flag := flag_of(text)) is None:
        return _IN_WORDS.get(column_name(text), ())
    return true if flag else false


def _has_rows_each_way(table: Table, ways: list[_Ways]) -> bool:
    """Whether the table, like OSMnx's edges, already has a row back for its two-way links."""
    ends = list(zip(table.cells["from"], table.cells["to"], strict=True))
    pairs = set(ends)
    both = [pair[::-1] in pairs for pair, own in zip(ends, ways, strict=True) if own == _BOTH]
    return 2 * sum(both) > len(both)


def _fill_backwards(table: Table, name: str, backwards: list[bool]) -> None:
    """Put a column such as time_ba into the rows that run backwards, unless its cell is blank."""
    column = name.removesuffix("_ba")
    if table.units.get(name, unit := table.units.get(column)) != unit:
        table.set_aside(name)
        return
    rows = zip(table.cells[column], table.texts(name), backwards, strict=True)
    table.cells[column] = [other if back and other else own for own, other, back in rows]
