"""What every reader makes: one-way links in minutes and vehicles per hour."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gmot import ModelError
from gmot.extension import Floats
from gmot_flow._model import listed, look_alikes
from gmot_flow._roads.readers.table import Row, Table, require_size
from gmot_flow._roads.readers.text import Reader

Positions = dict[Hashable, tuple[float, float]]

_METRES_A_CAR = 7.5  # of one lane, in a standing queue


class Link(NamedTuple):
    tail: Hashable
    head: Hashable
    minutes: float
    per_hour: float


class Detail(NamedTuple):
    """What a link's file says of it beside its time and its capacity.

    Attributes:
        link_id: as the file spells it. Both directions may share it. None for a link of gmot's own.
        shape: the points from tail to head, shape (points, 2), in the system of the positions.
        room: the cars that can wait on it, which is inf if its length is not known.
    """

    link_id: Hashable
    name: str = ""
    shape: Floats | None = None
    room: float = math.inf


@dataclass
class Roads:
    """`zones` has the nodes of each zone. The two files are those found beside the network.

    `crs` is the system of the positions, such as "EPSG:4326", or None if it is not known.
    `uses_differ` says that some links admit vehicles that others do not.
    `banned_turns` has pairs of keys of `links`: the link in, and the link out.
    """

    source: str
    links: dict[Hashable, Link] = field(default_factory=dict)
    positions: Positions = field(default_factory=dict)
    no_through: set[Hashable] = field(default_factory=set)
    zones: dict[Hashable, list[Hashable]] = field(default_factory=dict)
    details: dict[Hashable, Detail] = field(default_factory=dict)
    banned_turns: list[tuple[Hashable, Hashable]] = field(default_factory=list)
    crs: str | None = None
    uses_differ: bool = False
    node_file: Path | None = None
    trip_file: Path | None = None

    def add(
        self, label: Hashable, link: Link, detail: Detail | None = None, *, two_way: bool = False
    ) -> None:
        if label in self.links:
            raise ModelError(f"{self.source} has two links named {label!r}. Rename one.")
        require_size(len(self.links) + 1, "links", self.source)
        # A link that is never left is closed, and needs no time.
        self.links[label] = link if link.minutes < math.inf else Link(link.tail, link.head, 0, 0)
        if detail is not None:
            self.details[label] = detail
        if two_way:
            back = link._replace(tail=link.head, head=link.tail)
            self.add(f"{label} back", back, self.detail(label))

    def add_table(self, table: Table, links: Iterable[Link], details: Iterable[Detail]) -> None:
        """Add a link for each row. The two directions of a road may be two rows with one id."""
        one_way = table.each("directed", lambda row: row.flag("directed", True))
        for index, (link, detail) in enumerate(zip(links, details, strict=True)):
            label = detail.link_id
            if earlier := self.links.get(label):
                label = f"{label} back"
                if label in self.links or earlier[:2] != link[1::-1] or not one_way[index]:
                    raise Row(table, index).error(
                        "link_id",
                        "An earlier link has that id, which only a road's two directions may "
                        "share. Make each unique.",
                    )
            self.add(label, link, detail, two_way=not one_way[index])

    def detail(self, label: Hashable) -> Detail:
        return self.details.get(label) or Detail(label)

    def nodes(self) -> list[Hashable]:
        """Return the nodes that links join: numbers in order, and then the rest as they appear."""
        seen = dict.fromkeys(node for link in self.links.values() for node in link[:2])
        return sorted(seen, key=lambda node: node if isinstance(node, int) else math.inf)

    def minutes(self) -> Floats:
        return np.array([link.minutes for link in self.links.values()], float)

    def room(self) -> Floats:
        return np.array([self.detail(label).room for label in self.links], float)

    def require_links(self) -> None:
        if not self.links:
            raise ModelError(f"{self.source} has no links that cars can use. Give at least one.")

    def review(self, reader: Reader) -> None:
        links = self.links.values()
        closed = sum(not link.per_hour for link in links)
        instant = sum(link.per_hour > 0 and not link.minutes for link in links)
        nodes = self.nodes()
        unplaced = sum(node not in self.positions for node in nodes)
        if alike := look_alikes(nodes):
            names = listed(" and ".join(map(repr, group)) for group in alike)
            reader.warn(
                f"{self.source}: these are read as different nodes, though their names are alike: "
                f"{names}. If they are one, spell them in one way."
            )
        linked = set(nodes)
        if strays := [repr(node) for node in self.positions if node not in linked]:
            reader.note(
                f"Nodes with coordinates but no link, which are left out: {listed(strays)}."
            )
        for count, what in [
            (closed, "Links closed by a capacity of 0 or a time of inf"),
            (instant, "Links with a time of 0, which take one step each"),
            (
                unplaced * bool(self.positions),
                "Nodes without coordinates, which the map places among their neighbours",
            ),
        ]:
            if count:
                reader.note(f"{what}: {count:,}.")


def room_on(metres: Floats | float, lanes: Floats | float) -> Floats:
    """The cars that can wait on links of these sizes. A length of NaN is one that is not known."""
    return np.where(np.isnan(metres), np.inf, metres * lanes / _METRES_A_CAR)


def positions_of(nodes: Iterable[Hashable], positions: Positions) -> Positions:
    """Return the positions of these nodes only, since a table may have other rows too."""
    return {node: positions[node] for node in nodes if node in positions}


def note_counts(reader: Reader, counts: Counter[str], total: int) -> None:
    for what, count in sorted(counts.items()):
        reader.note(f"{what}: {count:,} of {total:,} links.")


def file_named(folder: Path, names: Iterable[str]) -> Path | None:
    """The first of these files that the folder has, in any letter case."""
    try:
        files = {path.name.casefold(): path for path in sorted(folder.iterdir())}
    except OSError:
        return None
    wanted = (f"{name.casefold()}{packed}" for name in names for packed in ("", ".gz"))
    return next((files[name] for name in wanted if name in files), None)
