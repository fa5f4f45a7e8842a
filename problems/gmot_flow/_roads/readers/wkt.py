"""Lines in well-known text (WKT)."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from gmot.extension import Floats

_LINE = re.compile(r"(?:srid=[0-9]+;)?(?:multi)?linestring\s*[zm]*\s*\((.*)\)", re.I | re.S)


def points_of(wkt: str) -> Floats | None:
    """The points of a line in well-known text, shape (points, 2), or None if it is none."""
    if not (line := _LINE.fullmatch(wkt.strip())):
        return None
    try:
        parts = line[1].replace("(", " ").replace(")", " ").split(",")
        points = np.array([part.split()[:2] for part in parts], float)
    except ValueError:
        return None
    return points if points.shape[1] == 2 <= len(points) and np.isfinite(points).all() else None


def line_through(points: Iterable[Sequence[float]]) -> str:
    return f"LINESTRING ({', '.join(f'{x!r} {y!r}' for x, y in points)})"
