"""What OpenStreetMap's tags say of one street."""

import ast
import math
import re
from collections import Counter
from collections.abc import Hashable
from statistics import fmean

from gmot import ModelError
from gmot_flow._model import label_of
from gmot_flow._roads.readers.cells import flag_of
from gmot_flow._roads.readers.kinds import NOT_FOR_CARS, usual_on
from gmot_flow._roads.readers.roads import room_on
from gmot_flow._roads.readers.speed_limits import km_per_hour
from gmot_flow._roads.readers.tags import BARRED, access_of, doubtful_access, values_of

# OSMnx has turned the edge of a street that runs against its way, even if it keeps the tag.
_AGAINST = {"-1", "reverse"}
_CHANGING = {"reversible", "alternating"}
_ONE_WAY = dict.fromkeys((*_AGAINST, "f"), True) | dict.fromkeys(_CHANGING, False)
_MAPS_OWN_WORDS = {"yes", "no", *_AGAINST, *_CHANGING}
_IMPLY_ONE_WAY = {"junction": {"roundabout", "circular"}, "highway": {"motorway"}}
_IMPLIED_LIMITS = ("maxspeed:type", "source:maxspeed", "zone:maxspeed")
_BARRED_SERVICES = {"emergency_access", "parking", "parking_aisle", "private"}
_NOT_ROADS = ("railway", "waterway", "aeroway", "aerialway", "route", "power", "piste:type")
_OPPOSITE = {"forward": "backward", "backward": "forward"}


class Street:
    """One edge's attributes. Each default that it falls back on is added to `counts`.

    A side is "forward" or "backward" along OpenStreetMap's way, or None if that is not known.
    """

    def __init__(self, data: dict[str, object], where: str, counts: Counter[str]) -> None:
        self._data, self.where, self._counts = data, where, counts
        self._kinds = self._values("highway")
        self._kind, self._usual = usual_on(self._kinds)

    def is_for_cars(self) -> bool:
        """Whether cars may use it. A street merged from several parts is closed if any part is."""
        return not (
            NOT_FOR_CARS.intersection(self._kinds)
            or (not self._kinds and any(map(self._values, _NOT_ROADS)))
            or BARRED.intersection(access_of(self._data))
            or _BARRED_SERVICES.intersection(self._values("service"))
            or "yes" in self._values("area")
        )

    def unused(self, one_way: bool, *, knows_side: bool) -> list[str]:
        """The tags that bear on the answer, and that the model has no place for."""
        found = doubtful_access(self._data)
        found += [f"oneway={value}" for value in _CHANGING.intersection(self._values("oneway"))]
        if "travel_time" not in self._data and not self._speeds("speed_kph"):
            for tag in ("maxspeed", "maxspeed:forward", "maxspeed:backward"):
                found += {f"{tag}={limit}" for limit in self._values(tag) if not km_per_hour(limit)}
            if not any(map(self._speeds, ("maxspeed", *_IMPLIED_LIMITS))):
                # These tags also hold words such as "sign", which name no limit.
                for tag in _IMPLIED_LIMITS:
                    found += {f"{tag}={limit}" for limit in self._values(tag) if ":" in limit}
        found += ["toll"] * ("yes" in self._values("toll"))
        if not (one_way or knows_side):
            sided = (tag for tag in map(str, self._data) if tag.endswith((":forward", ":backward")))
            found += [f"{tag} without reversed" for tag in sided if self._values(tag)]
        return found

    def name(self) -> str:
        given = self._data.get("name" if self._values("name") else "ref")
        if isinstance(given, str) and re.fullmatch(r"\[['\"].{0,2000}['\"]\]", given):
            try:
                given = ast.literal_eval(given)
            except (ValueError, SyntaxError):
                return str(given)
        if isinstance(given, list):
            return " / ".join(sorted(map(str, given)))
        return "" if given is None or given != given else str(given)

    def number(self, name: str) -> float:
        if not 0 <= (value := number_of(self._data.get(name))) < math.inf:
            given = repr(self._data[name]) if name in self._data else "missing"
            raise ModelError(f"{self.where}: {name} is {given}. Give a number, at least 0.")
        return value

    def is_one_way(self, default: bool) -> bool:
        flags = {_ONE_WAY.get(value, flag_of(value)) for value in self._values("oneway")}
        if None in flags:
            raise ModelError(
                f"{self.where}: oneway is {self._data['oneway']!r}. Write True or False."
            )
        return any(flags) if flags else default

    def keeps_maps_oneway(self) -> bool:
        """Whether the edge is as OSMnx leaves it under `all_oneway`, with no True or False."""
        if values := self._values("oneway"):
            return not _MAPS_OWN_WORDS.isdisjoint(values)
        return "reversed" in self._data and "osmid" in self._data

    def is_one_way_by_kind(self) -> bool:
        return any(kinds.intersection(self._values(tag)) for tag, kinds in _IMPLY_ONE_WAY.items())

    def one_way_sides(self) -> tuple[str, str]:
        against = _AGAINST.intersection(self._values("oneway"))
        return ("backward", "forward") if against else ("forward", "backward")

    def direction(self, *ends: Hashable) -> tuple[Hashable, Hashable]:
        """Return the tail and head of a one-way street in an undirected graph.

        OSMnx keeps them in the attributes from and to.
        """
        tail, head = node_of(self._data.get("from")), node_of(self._data.get("to"))
        if {tail, head} != set(ends):
            raise ModelError(
                f"{self.where}: the street is one-way, but the graph is undirected and no "
                "attributes from and to say which way. Save the directed graph."
            )
        return tail, head

    def sides(self, tail: Hashable, directed: bool) -> tuple[str, str] | None:
        """The side of a two-way street that leaves `tail`, and the one that comes back."""
        flags = {flag_of(value) for value in self._values("reversed")}
        if flags not in ({True}, {False}) or not (directed or "from" in self._data):
            return None
        turned = not directed and node_of(self._data["from"]) != tail
        return ("backward", "forward") if flags.pop() != turned else ("forward", "backward")

    def minutes(self, side: str | None) -> float:
        if "travel_time" in self._data:
            return self.number("travel_time") / 60
        # OSMnx makes speed_kph from maxspeed, which a side's own limit overrules.
        tags = (f"maxspeed:{side}", "speed_kph", "maxspeed", *_IMPLIED_LIMITS)
        if not (speeds := next(filter(None, map(self._speeds, tags)), None)):
            speeds = [self._usual.km_per_hour]
            self._counts[f"Default speed of {speeds[0]} km/h ({self._kind})"] += 1
        return self.number("length") / 1000 / fmean(speeds) * 60

    def capacity(self, one_way: bool, side: str | None) -> float:
        if "capacity" in self._data:
            return self.number("capacity")
        if (lanes := self._car_lanes(one_way, side)) is None:
            lanes = self._usual.lanes
            self._counts[f"Default lanes, {lanes} each way ({self._kind})"] += 1
        each = self._usual.lane_capacity
        self._counts[f"Default capacity of {each:,} a lane and hour ({self._kind})"] += 1
        return lanes * each

    def room(self, one_way: bool, side: str | None) -> float:
        metres = number_of(self._data.get("length"))
        lanes = self._car_lanes(one_way, side) or self._usual.lanes
        return float(room_on(metres if metres >= 0 else math.nan, lanes))

    def _car_lanes(self, one_way: bool, side: str | None) -> float | None:
        if (lanes := self._lanes(one_way, side)) is None:
            return None
        return max(min(lanes, 1), lanes - self._bus_lanes(one_way, side))

    def _lanes(self, one_way: bool, side: str | None) -> float | None:
        """Return the lanes of one side, or None if no tag gives them.

        The tag `lanes` counts both directions, and any lane for turning in the middle.
        """
        total, own = self._count("lanes"), self._count(f"lanes:{side}")
        if own or not total:
            return own or None
        opposite = self._count(f"lanes:{_OPPOSITE.get(side or '')}")
        through = total - self._count("lanes:both_ways")
        if 0 < opposite < through:
            return through - opposite
        return total if one_way else max(through, 1) / 2

    def _bus_lanes(self, one_way: bool, side: str | None) -> float:
        return max(
            self._count(f"lanes:{use}:{side}") or self._count(f"lanes:{use}") / (2 - one_way)
            for use in ("bus", "psv")
        )

    def _count(self, tag: str) -> float:
        """Return the least of a tag's numbers, which is that of the narrowest part, or 0."""
        return min((n for n in map(number_of, self._values(tag)) if 0 < n < math.inf), default=0)

    def _speeds(self, tag: str) -> list[float]:
        return list(filter(None, map(km_per_hour, self._values(tag))))

    def _values(self, name: str) -> list[str]:
        return values_of(self._data, name)


def node_of(node: Hashable) -> Hashable:
    return label_of(node.strip()) if isinstance(node, str) else node


def number_of(value: object) -> float:
    try:
        return float(str(value))
    except ValueError:
        return math.nan
