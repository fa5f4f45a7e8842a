"""The TNTP text format of the Transportation Networks for Research collection."""

import math
import re
import warnings
from collections import Counter
from pathlib import Path

from gmot import ModelError
from gmot_flow._roads.readers.demand import Demand
from gmot_flow._roads.readers.plain import positions_in, timed_link
from gmot_flow._roads.readers.roads import Positions, Roads, file_named, require_size
from gmot_flow._roads.readers.table import Row, Table
from gmot_flow._roads.readers.text import Reader

_LINK_FIELDS = ("from", "to", "capacity", "length", "time")
_TAG = re.compile(r"<([^>]*)>(.*)")
_ORIGIN = re.compile(r"origin\s+([^\s:;]+)", re.IGNORECASE)
_ENTRY = re.compile(r"([^\s:;]+)\s*:\s*([^\s:;]+)[\s;]*")
_TOTALS_AGREE = 1e-3
_MANY = 20  # links, above which equal values are no coincidence


def has_tags(text: str) -> bool:
    return re.search("<(NUMBER OF|END OF METADATA)", text[:2000], re.IGNORECASE) is not None


def read_roads(reader: Reader, path: Path, time_unit: float) -> Roads:
    tags, lines = _parse(reader, path)
    declared = {what: tags.get(f"NUMBER OF {what.upper()}") for what in ("nodes", "links")}
    for what, tag in declared.items():
        if tag:
            require_size(tag.number("value"), what, f"{path}, line {tag.line}")
    roads = Roads(str(path), node_file=_beside(path, "node"), trip_file=_beside(path, "trips"))
    for number, row in enumerate(_link_table(reader, path, lines).rows, 1):
        for end in ("from", "to"):
            if not isinstance(row.label(end), int):
                raise row.error(end, "A TNTP node is a whole number.")
        roads.add(number, timed_link(row, time_unit))
    if (tag := declared["links"]) and tag.number("value") != len(roads.links):
        raise tag.error(
            "value", f"The file has {len(roads.links)}. If it is complete, correct the tag."
        )
    if tag := tags.get("FIRST THRU NODE"):
        first = tag.number("value")
        roads.no_through = {n for n in roads.nodes() if isinstance(n, int) and n < first}
    else:
        reader.note(f"{path.name} has no <FIRST THRU NODE>, so routes may cross every node.")
    _warn_of_placeholders(roads, time_unit)
    return roads


def read_trips(reader: Reader, path: Path) -> Demand:
    tags, lines = _parse(reader, path)
    table, origin = Table(reader, path), None
    for line, text in lines:
        if found := _ORIGIN.match(text):
            origin, text = found[1], text[found.end() :]
        if stray := (text if origin is None else _ENTRY.sub("", text)).strip(" \t;"):
            raise ModelError(
                f"{path}, line {line}: {stray[:40]!r} is not part of a trip table. "
                "Write 'Origin 1', and then entries such as '2 : 100.0;'."
            )
        for destination, trips in _ENTRY.findall(text):
            table.add(line, {"origin": str(origin), "destination": destination, "trips": trips})
    demand = Demand.of(table)
    if tag := tags.get("TOTAL OD FLOW"):
        total, stated = math.fsum(row[2] for row in demand.rows), tag.number("value")
        if not math.isclose(total, stated, rel_tol=_TOTALS_AGREE):
            warnings.warn(
                f"{path}, line {tag.line}: <TOTAL OD FLOW> is {stated:,.10g}, but the trips add up "
                f"to {total:,.10g}. Check that the file is complete.",
                stacklevel=4,
            )
    return demand


def read_positions(reader: Reader, path: Path) -> Positions:
    table = Table(reader, path)
    for line, text in _parse(reader, path)[1]:
        if table.rows or text[0].isdigit():  # headers differ, and may be missing
            fields = text.replace(";", " ").split()
            table.add(line, dict(zip(("node", "x", "y"), fields, strict=False)))
    return positions_in(table.rows, "node", "x", "y")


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
                tags[name] = Row(table, line, {"value": value})
        elif text.strip(";"):
            lines.append((line, text))
    return tags, lines


def _link_table(reader: Reader, path: Path, lines: list[tuple[int, str]]) -> Table:
    table = Table(reader, path)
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
        table.add(line, dict(zip(_LINK_FIELDS, fields, strict=False)))
    return table


def _beside(path: Path, kind: str) -> Path | None:
    stem, found, _ = path.name.casefold().rpartition("net")
    names = (f"{stem}{name}{path.suffix}" for name in (kind, f"{kind}s"))
    return file_named(path.parent, names) if found else None


def _warn_of_placeholders(roads: Roads, time_unit: float) -> None:
    if len(roads.links) < _MANY:
        return
    if {link.per_hour for link in roads.links.values()} == {1}:
        warnings.warn(
            f"{roads.source}: every link has a capacity of 1. That is a parameter of a congestion "
            "function, not a limit in vehicles per hour, so the network makes no useful model.",
            stacklevel=6,
        )
    if len(times := set(roads.minutes())) == 1:
        warnings.warn(
            f"{roads.source}: every link has a time of {times.pop() / time_unit:g}. If that is a "
            "placeholder, routes merely count links, and the network makes no useful model.",
            stacklevel=6,
        )
