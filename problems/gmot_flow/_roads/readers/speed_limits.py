"""OpenStreetMap's speed limits: a number with a unit, or a country and a kind of road."""

import re

from gmot_flow._roads.units import KM_PER_HOUR

_MPH = KM_PER_HOUR["mph"]
_NUMBER = re.compile(r"([0-9]+(?:\.[0-9]+)?)\s*(\S*)")
_ZONE = re.compile(r"([a-z-]+):(?:zone:?)?([0-9]+)")
_COUNT_IN_MPH = ("gb", "uk", "us")
# For each kind of road, the countries that have each limit in km/h.
_BY_COUNTRY: dict[str, dict[float, str]] = {
    "urban": {
        30: "be-bru ph",
        40: "ar",
        50: "at be-vlg be-wal bg ch cz de dk ee es fi fr gr hu it lt nl no pl pt "
        "ro rs se si sk tr ua",
        60: "by ru",
    },
    "rural": {
        70: "be-bru be-vlg se",
        80: "ch dk fi fr nl no ph rs",
        90: "be-wal bg by cz ee es gr hu it lt pl pt ro ru si sk tr ua",
        100: "at de",
        110: "ar",
    },
    "trunk": {90: "es sk", 100: "at ch fi nl pt ro rs", 110: "cz gr hu it si tr ua", 120: "be bg"},
    "motorway": {
        110: "by ru",
        70 * _MPH: "gb uk",
        120: "be ch es fi pt",
        130: "at cz de dk fr gr hu it ro rs si sk tr ua",
        140: "bg pl",
    },
    "living_street": {7: "de", 10: "rs", 20: "be bg by cz es hu pl ru sk tr ua"},
    "bicycle_road": {30: "at de"},
    "nsl_restricted": {30 * _MPH: "gb uk"},
    "nsl_single": {60 * _MPH: "gb uk"},
    "nsl_dual": {70 * _MPH: "gb uk"},
}
_IN_WORDS = {"walk": 7.0, "none": 130.0} | {
    f"{country}:{kind}": limit
    for kind, limits in _BY_COUNTRY.items()
    for limit, countries in limits.items()
    for country in countries.split()
}


def km_per_hour(limit: str) -> float:
    """The speed that a limit in lower case stands for, or 0 if that is not known."""
    if number := _NUMBER.fullmatch(limit):
        return float(number[1]) * KM_PER_HOUR.get(number[2] or "km/h", 0)
    if zone := _ZONE.fullmatch(limit):
        return float(zone[2]) * (_MPH if zone[1] in _COUNT_IN_MPH else 1)
    return _IN_WORDS.get(limit, 0)
