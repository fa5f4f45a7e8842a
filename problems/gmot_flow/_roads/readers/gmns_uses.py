"""Which links of a GMNS folder are open to cars."""

import re
from collections import Counter

import numpy as np

from gmot_flow._model import Mask, column_name
from gmot_flow._roads.readers.link_types import is_for_cars
from gmot_flow._roads.readers.table import Table

_CARS = {"all", "any", "auto", "autos", "car", "cars", "sov", "drive", "a", "p", "motor_vehicle"}
_NO_CARS = {"walk", "w", "ped", "pedestrian", "foot", "bike", "b", "bicycle", "scooter"}
_NO_CARS |= {"bus", "rail", "train", "tram", "subway", "lrt", "transit", "aeroplane", "emergency"}
_NO_CARS |= {"railway", "metro", "light_rail", "monorail", "pt", "cycle", "walking", "cycling"}
_NO_CARS |= {"none", "parking", "shoulder", "twltl"}
_LORRIES = {"all", "any", "truck", "trucks", "hgv", "motor_vehicle"}


def kinds_in(links: Table) -> list[str]:
    return links.each("facility_type", lambda row: column_name(row.text("facility_type")))


def allowed_uses(links: Table, groups: Table | None) -> list[frozenset[str]]:
    """Each link's uses, with groups replaced by their members. Empty where none is given."""
    members = {
        column_name(row.text("use_group")): _listed(row.text("uses")) for row in groups or ()
    }

    def expanded(text: str) -> frozenset[str]:
        seen: set[str] = set()
        waiting = _listed(text)
        while waiting:
            seen |= waiting
            waiting = {use for group in waiting for use in members.get(group, ())} - seen
        return frozenset(use for use in seen if use not in members or use in members[use])

    return links.each("allowed_uses", lambda row: expanded(row.text("allowed_uses")))


def admit_cars(uses: frozenset[str]) -> bool:
    """Cars are kept out only if some uses are given, and each is known to be no car."""
    return not uses or not uses <= _NO_CARS


def open_to_cars(links: Table, uses: list[frozenset[str]], counts: Counter[str]) -> Mask:
    """Mark the links that cars may use, by their allowed uses or else by their type."""
    for_cars = np.array(
        [
            admit_cars(own) if own else by_type
            for own, by_type in zip(uses, is_for_cars(links), strict=True)
        ],
        bool,
    )
    if left_out := np.count_nonzero(~for_cars):
        counts["Not for cars, so left out"] = int(left_out)
    if doubtful := [own - _NO_CARS for own in uses if own - _NO_CARS and not own & _CARS]:
        names = ", ".join(sorted(frozenset().union(*doubtful)))
        links.reader.warn(
            f"{links.source}: all trips may use the links whose allowed_uses name only {names} "
            f"({len(doubtful):,}). To close one to cars, give it 0 lanes."
        )
    return for_cars


def differ(uses: list[frozenset[str]]) -> bool:
    """Whether some links that are open to cars admit lorries, and others do not."""
    return len({not own or bool(own & _LORRIES) for own in uses if not own or own - _NO_CARS}) > 1


def _listed(text: str) -> set[str]:
    """Split a list of uses at commas and the like, and at spaces only between known uses."""
    names = {column_name(name) for name in re.split(r"[][,;|/+'\"]", text)} - {""}
    known = {name for name in names if set(name.split("_")) <= _CARS | _NO_CARS | _LORRIES}
    return (names - known).union(*(name.split("_") for name in known))
