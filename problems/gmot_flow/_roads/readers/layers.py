"""The layers of a shapefile, a GeoPackage or a GeoJSON file, as rows of text."""

import json
import re
import struct
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from gmot import GmotError, ModelError, TooLargeError
from gmot_flow._roads.readers.cells import Record, text_of
from gmot_flow._roads.readers.systems import DEGREES, crs_of
from gmot_flow._roads.readers.text import Reader, needs_package
from gmot_flow._roads.readers.wkt import line_through

_LAYER = re.compile(r".*\.(?:shp|(?:gpkg|geojson|json)(?:\.gz)?)", re.IGNORECASE)
_OPENINGS = {"shp": b"\x00\x00\x27\x0a", "gpkg": b"SQLite format 3"}
_MOST_FEATURES = 1_000_000
_POINT, _LINE, _SEVERAL_LINES = 1, 2, 5  # the types of well-known binary


class Layer(NamedTuple):
    """A layer as a table. `records` yields the header as row 0, and then a row for each feature."""

    source: str
    name: str
    crs: str | None
    records: Callable[[], Iterator[Record]]


def is_layer(path: Path) -> bool:
    return _LAYER.fullmatch(path.name) is not None


def layers_in(reader: Reader, path: Path) -> list[Layer]:
    try:
        import pyogrio
    except ImportError:
        raise needs_package(path, "pyogrio", "gis") from None
    try:
        source, stated = _source(reader, path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL remarks on the name of a file in memory
            names = [name for name, _ in pyogrio.list_layers(source)]
            layers = [_layer(reader, path, source, name, len(names) > 1) for name in names]
    except GmotError:
        raise
    except (RuntimeError, ValueError, OSError) as error:
        raise ModelError(f"{path} is a damaged GIS layer: {error}. Save it again.") from None
    return [layer._replace(crs=stated or layer.crs) for layer in layers]


def _source(reader: Reader, path: Path) -> tuple[bytes | Path, str | None]:
    """What GDAL is to open, and the system that a GeoJSON file names.

    GDAL chooses a format by the content, and some formats point to other files or to servers. So
    it gets only what is of the kind that the file's name says.
    """
    kind = path.name.casefold().removesuffix(".gz").rpartition(".")[2]
    if kind not in _OPENINGS:
        return _geojson(reader, path)
    if not (content := reader.content(path)).startswith(_OPENINGS[kind]):
        raise ValueError(f"it does not begin as a .{kind} file does")
    if kind == "gpkg":
        return content, None
    for suffix in (".dbf", ".shx"):
        parts = [path.with_suffix(suffix), path.with_suffix(suffix.upper())]
        if not (part := next(filter(Path.exists, parts), None)):
            raise ModelError(f"{path} has no {parts[0].name} beside it. Copy all of its files.")
        reader.content(part)  # it counts as an input, and is held to the limit on size
    return path.resolve(), None


def _geojson(reader: Reader, path: Path) -> tuple[bytes, str | None]:
    """Return a GeoJSON file without its coordinate system, and that system.

    GDAL must not see the system, because it would follow a link to one, and it takes a name that it
    does not know for degrees.
    """
    systems = []

    def without_system(members: dict[str, Any]) -> dict[str, Any]:
        for key in [key for key in members if key.casefold() == "crs"]:
            if isinstance(members[key], dict):
                about = members.pop(key).get("properties")
                about = about if isinstance(about, dict) else {}
                systems.append(about.get("name") or about.get("code") or "unnamed")
        return members

    content = json.loads(reader.text(path), object_hook=without_system)
    if not isinstance(content, dict) or not isinstance(content.get("features"), list):
        raise ModelError(f"{path} is no GeoJSON FeatureCollection. Save the layer as one.")
    # GDAL skips a feature whose type is misspelled, and says nothing.
    features = [
        each | {"type": "Feature"} for each in content["features"] if isinstance(each, dict)
    ]
    plain = {"type": "FeatureCollection", "name": path.stem, "features": features}
    return json.dumps(plain).encode(), crs_of(str(systems[-1])) if systems else DEGREES


def _layer(reader: Reader, path: Path, source: bytes | Path, name: str, several: bool) -> Layer:
    import pyogrio.raw

    where = f"{path}, layer {name!r}" if several else str(path)
    about, ids, shapes, columns = pyogrio.raw.read(
        source,
        layer=name,
        encoding=reader.encoding if isinstance(source, Path) else None,
        force_2d=True,
        max_features=_MOST_FEATURES + 1,
        return_fids=True,
    )
    if len(ids) > _MOST_FEATURES:
        raise TooLargeError(
            f"{where} has more features than the limit of {_MOST_FEATURES:,}. "
            "Cut it down to the area that you need."
        )
    header, columns = list(about["fields"]), [column.tolist() for column in columns]
    # A GeoPackage's key, which may be link_id, is not among its fields.
    key = pyogrio.read_info(source, layer=name)["fid_column"]
    if key and key not in header and key.casefold() not in ("fid", "ogc_fid"):
        header, columns = [key, *header], [ids.tolist(), *columns]
    crs = crs_of(about["crs"] or "")
    if shapes is None:
        return Layer(where, name, crs, partial(_records, header, columns, [], []))
    is_point = (about["geometry_type"] or "").startswith("Point")
    given = {heading.casefold() for heading in header}
    drawn = [h for h in (("x", "y") if is_point else ("geometry",)) if h not in given]
    return Layer(where, name, crs, partial(_records, header, columns, drawn, shapes))


def _records(
    header: list[str], columns: list[list[object]], drawn: list[str], shapes: Sequence[bytes | None]
) -> Iterator[Record]:
    """Yield the header and the features. `drawn` names the columns that come from the shapes."""
    yield 0, [*map(text_of, header), *drawn]
    for index, values in enumerate(zip(*columns, strict=True)):
        cells = ["" if value is None or value != value else text_of(value) for value in values]
        shape = _cells_of(shapes[index]) if drawn else {}
        yield index + 1, cells + [shape.get(heading, "") for heading in drawn]


def _cells_of(wkb: bytes | None) -> dict[str, str]:
    """A point's x and y, or a line as well-known text. Any other shape gives nothing."""
    kind, numbers, _ = _coordinates(wkb, 0) if wkb else (0, (), 0)
    if kind == _POINT:
        return dict(zip("xy", map(text_of, numbers), strict=True))
    points = zip(numbers[::2], numbers[1::2], strict=True)
    return {"geometry": line_through(points)} if numbers else {}


def _coordinates(wkb: bytes, at: int) -> tuple[int, tuple[float, ...], int]:
    """The type of the shape that starts here, its x and y in turn, and where it ends."""
    order = "<" if wkb[at] else ">"
    kind, count = struct.unpack_from(f"{order}II", wkb, at + 1)
    if kind == _POINT:
        return kind, struct.unpack_from(f"{order}2d", wkb, at + 5), at + 21
    at += 9
    if kind == _LINE:
        return kind, struct.unpack_from(f"{order}{2 * count}d", wkb, at), at + 16 * count
    numbers: list[float] = []
    for _ in range(count if kind == _SEVERAL_LINES else 0):
        _, part, at = _coordinates(wkb, at)
        numbers += part
    return kind, tuple(numbers), at
