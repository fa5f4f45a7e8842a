"""Types of road: which are closed to cars, and what is usual on the others."""

from typing import NamedTuple


class Usual(NamedTuple):
    km_per_hour: float
    lanes: float  # in one direction
    lane_capacity: float  # per hour


_USUAL = {
    "motorway": Usual(100, 2, 2000),
    "trunk": Usual(80, 2, 1800),
    "primary": Usual(60, 2, 1200),
    "secondary": Usual(50, 1, 1000),
    "tertiary": Usual(40, 1, 800),
    "residential": Usual(30, 1, 600),
    "living_street": Usual(10, 1, 300),
    "service": Usual(20, 1, 300),
    "other": Usual(30, 1, 600),
}
_PLANNERS_WORDS = {
    "freeway": "motorway",
    "interstate": "motorway",
    "expressway": "trunk",
    "highway": "trunk",
    "arterial": "primary",
    "principal_arterial": "primary",
    "major_arterial": "primary",
    "minor_arterial": "secondary",
    "ramp": "secondary",
    "on_ramp": "secondary",
    "off_ramp": "secondary",
    "collector": "tertiary",
    "major_collector": "tertiary",
    "minor_collector": "tertiary",
    "local": "residential",
}

NOT_FOR_CARS = {
    # The values of OpenStreetMap's highway that OSMnx 2.1 keeps out of a "drive_service" network.
    *("abandoned", "bridleway", "bus_guideway", "construction", "corridor", "cycleway"),
    *("elevator", "escalator", "footway", "no", "path", "pedestrian", "planned", "platform"),
    *("proposed", "raceway", "razed", "rest_area", "services", "steps", "track"),
    # Those that it lets through.
    *("busway", "bus_stop", "disused", "emergency_bay", "escape", "ladder", "via_ferrata"),
    # GMNS and osm2gmns.
    *("sidewalk", "crosswalk", "walkway", "bikeway", "cycletrack", "rail", "railway", "aeroway"),
    # The values of OpenStreetMap's railway and aeroway, which osm2gmns writes as types.
    *("subway", "tram", "light_rail", "monorail", "funicular", "narrow_gauge", "miniature"),
    *("preserved", "runway", "taxiway", "taxilane"),
    # Planners' words.
    *("metro", "tramway", "train", "lrt", "heavy_rail", "commuter_rail", "transit", "bus_only"),
    *("walk", "footpath", "bike", "bicycle", "bike_path", "cycle_path", "trail", "stairs"),
}


def usual_on(kinds: list[str]) -> tuple[str, Usual]:
    """Return the slowest of these types of road, whatever their order, and its defaults."""
    return min(map(_usual_on, kinds or [""]), key=lambda found: (found[1], found[0]))


def _usual_on(kind: str) -> tuple[str, Usual]:
    """Return the type and its defaults. A ramp such as primary_link is its road with one lane."""
    road = kind.removesuffix("_link")
    if usual := _USUAL.get(_PLANNERS_WORDS.get(road, road)):
        return kind, usual if road == kind else usual._replace(lanes=1)
    return "other", _USUAL["other"]
