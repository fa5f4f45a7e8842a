"""Coordinate systems, given by a code, a name or well-known text, in a form that a GIS reads."""

import re

DEGREES = "EPSG:4326"

_CODE = re.compile(r"(?:[^[]*epsg(?:\W+|/0/|:[0-9.]+:))?([0-9]{4,6})(?:\.0)?\W*", re.IGNORECASE)
_WGS84 = re.compile(r"[^[]*crs:?84|\+proj=longlat .*wgs84.*", re.IGNORECASE)
_WKT = re.compile(r'([A-Z_]+)\s*\[\s*"([^"]*)".*\]', re.IGNORECASE | re.DOTALL)
_WKT_TOKEN = re.compile(r'(?:ID|AUTHORITY)\s*\[\s*"EPSG"\s*,\s*"?([0-9]+)|"[^"]*"|[][]', re.I)
_DEFINED = re.compile(  # a code of an authority that PROJ knows, a URN, or a PROJ string
    r"(?:EPSG|ESRI|IGNF|NKG|OGC):[\w+]+|urn:ogc:def:crs\b.*|.*\+(?:proj|init)=.*", re.I | re.S
)
# Names are in lower case, with only their letters and digits.
_NAMED = {
    "wgs84": 4326,
    "nad83": 4269,
    "etrs89": 4258,
    "wgs84pseudomercator": 3857,
    "webmercator": 3857,
    "osgb36britishnationalgrid": 27700,
    "britishnationalgrid": 27700,
    "rgf93lambert93": 2154,
    "amersfoortrdnew": 28992,
}
_UTM = {  # the code of a zone is its number plus the first figure
    ("wgs84", "n"): (32600, range(1, 61)),
    ("wgs84", "s"): (32700, range(1, 61)),
    ("nad83", "n"): (26900, range(1, 24)),
    ("nad27", "n"): (26700, range(1, 23)),
    ("etrs89", "n"): (25800, range(28, 38)),
}
_NAMED |= {
    f"{datum}utmzone{zone}{half}": base + zone
    for (datum, half), (base, zones) in _UTM.items()
    for zone in zones
}


def crs_of(text: str) -> str | None:
    """Return a system as "EPSG:<code>" where its code is evident, and otherwise as it is given."""
    text = text.strip()
    if wkt := _WKT.fullmatch(text):
        is_wgs84 = wkt[1].upper() == "GEOGCS" and _code_named(wkt[2]) == 4326
        code = _own_code(text) or (4326 if is_wgs84 else None)
    elif _WGS84.fullmatch(text):
        return DEGREES
    else:
        code = int(found[1]) if (found := _CODE.fullmatch(text)) else _code_named(text)
    return f"EPSG:{code}" if code else text or None


def is_defined(crs: str) -> bool:
    """Whether a GIS can look this system up or work it out. If not, it would assume degrees."""
    return bool(_WKT.fullmatch(crs) or _DEFINED.fullmatch(crs))


def _own_code(wkt: str) -> int | None:
    """The code of the whole system. Those in deeper brackets are of its base, units or method."""
    depth = 0
    for token in _WKT_TOKEN.finditer(wkt):
        if token[1] and depth == 1:
            return int(token[1])
        depth += bool(token[1]) + (token[0] == "[") - (token[0] == "]")
    return None


def _code_named(name: str) -> int | None:
    """Look up a system by its name, also as Esri spells it, such as NAD_1983_UTM_Zone_10N."""
    return _NAMED.get(
        re.sub("^gcs|19(?=27|36|8[349])", "", re.sub("[^a-z0-9]", "", name.casefold()))
    )
