"""The TNTP text format of the Transportation Networks for Research collection."""

import re
from collections import Counter
from functools import partial
from pathlib import Path

from gmot import ModelError
from gmot_flow._roads.readers.demand import Demand
from gmot_flow._roads.readers.layers import is_layer
from gmot_flow._roads.readers.node_tables import positions_in
from gmot_flow._roads.readers.plain import Units, minutes_in, room_in
from gmot_flow._roads.readers.roads import Detail, Link, Positions, Roads, file_named
from gmot_flow._roads.readers.table import Row, Table, holds_anything, require_size
from gmot_flow._roads.readers.text import ZIP, Reader
from gmot_flow._roads.readers.trip_lists import demand_in, totals_agree

_LINK_FIELDS = ("from", "to", "capacity", "length", "time")
_TAG = re.compile(r"<([^>]*)>(.*)")
_OPENING = re.compile("<(NUMBER OF|END OF METADATA)", re.IGNORECASE)
_ORIGIN = re.compile(r"origin\s+([^\s:;]+)", re.IGNORECASE)
_ENTRY = re.compile(r"([^\s:;]+)\s*:\s*([^\s:;]+)[\s;]*")
_TOLL_FIELD = 8
_TIME_UNIT = re.compile(r"(?:free.?flow.?time|fftt) ?\((\w+)\)", re.IGNORECASE)
_MANY = 20  # links, above which equal values are no coincidence


def is_tntp(reader: Reader, path: Path) -> bool:
    if path.name.casefold().removesuffix(".gz").endswith(".tntp"):
        return True
    return not (is_layer(path) or reader.content(path).startswith(ZIP)) and bool(
        _OPENING.search(reader.text(path)[:2000])
    )


def read_roads(reader: Reader, path: Path, units: Units) -> Roads:
    tags, lines = _parse(reader, path)
    declared = {what: tags.get(f"NUMBER OF {what.upper()}") for what in ("nodes", "links")}
    for what, tag in declared.items():
        if tag:
            require_size(tag.number("value"), what, tag.where())
    roads = Roads(str(path), node_file=_beside(path, "node"), trip_file=_beside(path, "trips"))
    table = _link_table(reader, path, lines)
    unit = minutes_in(table, units.time)
    tails, heads = (table.each(end, partial(_node, column=end)) for end in ("from", "to"))
    times, per_hour = (table.numbers(name, endless=True) for name in ("time", "capacity"))
    room = room_in(table, units.length).tolist()
    links = map(Link, tails, heads, (times * unit).tolist(), per_hour.tolist())
    for number, link in enumerate(links, 1):
        roads.add(number, link, Detail(number, room=room[number - 1]))
    if (tag := declared["links"]) and tag.number("value") != len(roads.links):
        raise tag.error(
            "value", f"The file has {len(roads.links)}. If it is complete, correct the tag."
        )
    if tag := tags.get("FIRST THRU NODE"):
        first = tag.number("value")
        roads.no_through = {n for n in roads.nodes() if isinstance(n, int) and n < first}
    else:
        reader.note(f"{path.name} has no <FIRST THRU NODE>, so routes may cross every node.")
    _warn_of_placeholders(reader, roads, unit)
    return roads


def read_trips(reader: Reader, path: Path) -> Demand:
    tags, lines = _parse(reader, path)
    table, origin = Table(reader, path), None
    table.cells = {"origin": [], "destination": [], "trips": []}
    for line, text in lines:
        if found := _ORIGIN.match(text):
            origin, text = found[1], text[found.end() :]
        words = text.replace(";", " ").replace(":", " : ").split()
        count = text.count(":")
        if len(words) != 3 * count or words[1::3] != [":"] * count or (count and origin is None):
            stray = (text if origin is None else _ENTRY.sub("", text)).strip(" \t;")
            raise ModelError(
                f"{path}, line {line}: {stray[:40]!r} is not part of a trip table. "
                "Write 'Origin 1', and then entries such as '2 : 100.0;'."
            )
        table.lines += [line] * count
        table.cells["origin"] += [str(origin)] * count
        table.cells["destination"] += words[::3]
        table.cells["trips"] += words[2::3]
    demand = demand_in(table)
    if tag := tags.get("TOTAL OD FLOW"):
        total, stated = float(demand.trips.amount.sum()), tag.number("value")
        if not totals_agree(total, stated):
            reader.warn(
                f"{tag.where()}: <TOTAL OD FLOW> is {stated:,.10g}, but the trips add up "
                f"to {total:,.10g}. Check that the file is complete."
            )
    return demand


def read_positions(reader: Reader, path: Path) -> Positions:
    table = Table(reader, path)
    for line, text in _parse(reader, path)[1]:
        if table or text[0].isdigit():  # headers differ, and may be missing
            node, x, y, *_ = [*text.replace(";", " ").split(), "", ""]
            table.add(line, node=node, x=x, y=y)
    return positions_in(table)


def _node(row: Row, column: str) -> int:
    if not isinstance(node := row.label(column), int):
        raise row.error(column, "A TNTP node is a whole number.")
    return node


def _parse(reader: Reader, path: Path) -> tuple[dict[str, Row], list[tuple[int, str]]]:
    """The tags that have a value, and the numbered lines of data."""
    tags: dict[str, Row] = {}
    lines: list[tuple[int, str]] = []
    for line, whole in enumerate(reader.text(path).split("\n"), 1):
        text = whole.partition("~")[0].strip()
        if tag := _TAG.match(text):
            name, table = " ".join(tag[1].upper().split()), Table(reader, path)
            table.headings["value"] = f"<{name}>"
            if name == "END OF METADATA":
                lines.clear()  # whatever came before was a title
            elif value := tag[2].strip():
                table.add(line, value=value)
                tags[name] = Row(table, 0)
        elif text.strip(";"):
            lines.append((line, text))
    return tags, lines


def _link_table(reader: Reader, path: Path, lines: list[tuple[int, str]]) -> Table:
    table, tolls = Table(reader, path), []
    require_size(len(lines) - 1, "links", str(path))
    if stated := _TIME_UNIT.search(head := reader.text(path)[:5000]):
        table.headings["time"], table.units["time"] = stated[0], stated[1].casefold()
    if lines and not re.search("[0-9]", lines[0][1]):  # a header without its ~
        lines = lines[1:]
    rows = [(line, text.rstrip("; \t")) for line, text in lines]
    widths = Counter(len(text.split()) for _, text in rows)
    usual = max(widths, key=lambda width: (widths[width], width), default=0)
    for line, text in rows:
        # Splitting on white space alone would read the next column in place of an empty one.
        cells = [cell.strip() for cell in text.split("\t")][: len(_LINK_FIELDS)]
        fields = text.split()
        if "" in cells:
            raise ModelError(
                f"{path}, line {line}: the link's {_LINK_FIELDS[cells.index('')]} is empty. "
                "Fill it in, or remove the link."
            )
        tabbed = cells == fields[: len(_LINK_FIELDS)]
        if len(fields) < len(_LINK_FIELDS) or ";" in text or (len(fields) != usual and not tabbed):
            raise ModelError(
                f"{path}, line {line}: {text[:40]!r} is not a link. Give one a line, each with the "
                f"same columns, of which the first are {', '.join(_LINK_FIELDS)}."
            )
        table.add(line, **dict(zip(_LINK_FIELDS, fields, strict=False)))
        tolls += fields[_TOLL_FIELD : _TOLL_FIELD + 1]
    if "toll" in head.casefold() and holds_anything([re.sub("[eE].*", "", t) for t in set(tolls)]):
        reader.warn(f"{path} has tolls, which are not used: routes count time alone.")
    return table


def _beside(path: Path, kind: str) -> Path | None:
    name = Path(path.name.casefold().removesuffix(".gz"))
    stem, found, _ = name.name.rpartition("net")
    names = (f"{stem}{word}{name.suffix}" for word in (kind, f"{kind}s"))
    return file_named(path.parent, names) if found else None


def _warn_of_placeholders(reader: Reader, roads: Roads, time_unit: float) -> None:
    if len(roads.links) < _MANY:
        return
    if {link.per_hour for link in roads.links.values()} == {1}:
        reader.warn(
            f"{roads.source}: every link has a capacity of 1. That is a parameter of a congestion "
            "function, not a limit in vehicles per hour, so the network makes no useful model."
        )
    if len(times := set(roads.minutes())) == 1:
        reader.warn(
            f"{roads.source}: every link has a time of {times.pop() / time_unit:g}. If that is a "
            "placeholder, routes merely count links, and the network makes no useful model."
        )
