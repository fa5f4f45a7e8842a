"""The values of OpenStreetMap's tags, and whom they let through."""

import re
from collections.abc import Mapping

Tags = Mapping[str, object]

BARRED = {"no", "private", "agricultural", "forestry", "emergency", "military", "bus", "psv"}
_ALLOWED = {"yes", "permissive", "designated", "official", "public"}
_ACCESS = ("motorcar", "motor_vehicle", "vehicle", "access")  # the first that is given holds
_OPEN_BARRIERS = {"no", "cattle_grid", "entrance", "arch", "height_restrictor"}
_SHUT_BARRIERS = {
    *("block", "bollard", "bus_trap", "chain", "cycle_barrier", "debris", "fence", "wall", "log"),
    *("full-height_turnstile", "jersey_barrier", "kissing_gate", "motorcycle_barrier", "planter"),
    *("rope", "stile", "sump_buster", "turnstile", "yes"),
}


def values_of(tags: Tags, name: str) -> list[str]:
    """Return a tag's values in lower case.

    There can be several, as a merged street lists its parts' values and a tag may list one per
    lane.
    """
    if name not in tags:
        return []
    parts = map(str.strip, re.split(r"[][{},;|'\"]", str(tags[name])))
    # Python's None is a missing value, but the limit "none" is a value of the map.
    missing = ("", "nan", "NaN", "None", "<NA>", *["none"] * ("maxspeed" not in name))
    return [part.casefold() for part in parts if part not in missing]


def access_of(tags: Tags) -> list[str]:
    return next(filter(None, (values_of(tags, name) for name in _ACCESS)), [])


def stops_cars(node: Tags) -> bool:
    """Whether cars cannot pass a node, by its rule of access or else by its kind of barrier."""
    if "yes" in values_of(node, "locked") or BARRED.intersection(access := access_of(node)):
        return True
    return not access and not _SHUT_BARRIERS.isdisjoint(values_of(node, "barrier"))


def doubtful_access(tags: Tags) -> list[str]:
    """The tags of an open street or node that may keep some cars out, or all cars at some times."""
    access = access_of(tags)
    found = [f"access={value}" for value in access if value not in _ALLOWED]
    if _ALLOWED.isdisjoint(access):
        barriers = values_of(tags, "barrier")
        found += [f"barrier={kind}" for kind in barriers if kind not in _OPEN_BARRIERS]
    timed = (tag for tag in map(str, tags) if tag.endswith(":conditional"))
    return found + [tag for tag in timed if values_of(tags, tag)]
