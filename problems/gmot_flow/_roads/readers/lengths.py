"""Checking the unit of link lengths against the coordinates of their ends."""

from collections.abc import Hashable, Iterable

import numpy as np

from gmot.extension import Floats
from gmot_flow._roads.readers.roads import Positions
from gmot_flow._roads.units import METRES

_METRES_PER_DEGREE = 111_195
_PLAUSIBLE = (0.8, 1.5)  # a typical link's length over the straight line between its ends

Degrees = Floats | float


def metres_apart(lon: Degrees, lat: Degrees, to_lon: Degrees, to_lat: Degrees) -> Floats:
    """Return the distance between points in degrees that are as close as the ends of a link."""
    east = (to_lon - lon) * np.cos(np.radians((lat + to_lat) / 2))
    return np.hypot(east, to_lat - lat) * _METRES_PER_DEGREE


def may_be_degrees(positions: Positions) -> bool:
    """Whether the positions could be longitudes and latitudes.

    They must be in range, and further from (0, 0) than they are from each other, which a sketch
    seldom is.
    """
    if not positions:
        return False
    points = np.array(list(positions.values()))
    in_range = (np.abs(points) <= (180, 90)).all()
    return bool(in_range and np.hypot(*points.T).min() > np.ptp(points, axis=0).max())


class LengthCheck:
    """How the typical link's length compares with the straight line, in each possible unit.

    Without a projection library the unit of the coordinates is open: degrees where they fit,
    and otherwise metres or feet.
    """

    def __init__(
        self, links: Iterable[tuple[Hashable, Hashable, float]], positions: Positions
    ) -> None:
        placed = [
            (*positions[tail], *positions[head], length)
            for tail, head, length in links
            if tail in positions and head in positions and positions[tail] != positions[head]
        ]
        self._per_metre: list[float] = []
        self._per_coordinate = 0.0
        self.projected = False
        if not placed:
            return
        x, y, to_x, to_y, length = np.array(placed).T
        self._per_coordinate = float(np.median(length / np.hypot(to_x - x, to_y - y)))
        if np.abs(x).max() <= 180 and np.abs(y).max() <= 90:
            self._per_metre = [float(np.median(length / metres_apart(x, y, to_x, to_y)))]
        else:
            self.projected = True
            self._per_metre = [self._per_coordinate / METRES[unit] for unit in ("m", "ft")]

    def __bool__(self) -> bool:
        """Whether the coordinates tell anything."""
        return any(self._per_metre)

    def detour(self, unit: str) -> float:
        """Return the typical link's length over its straight line, if lengths are in this unit.

        Of the possible units of the coordinates, it takes the one that brings this closest to 1.
        """
        ratios = [ratio * METRES[unit] for ratio in self._per_metre if ratio]
        return min(ratios, key=lambda ratio: abs(np.log(ratio)), default=1.0)

    def fits(self, unit: str, *, mapped: bool = True) -> bool:
        """Whether lengths in this unit agree with the coordinates.

        Coordinates that are not `mapped` to a stated system may also be in the lengths' own unit.
        """
        low, high = _PLAUSIBLE
        return low <= self.detour(unit) <= high or (
            not mapped and low <= self._per_coordinate <= high
        )

    def complaint(self, unit: str) -> str:
        return (
            f"the lengths contradict the node coordinates: read in the unit {unit!r}, a typical "
            f"link is {self.detour(unit):,.4g} times the straight line between its ends"
        )
