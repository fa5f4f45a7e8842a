"""Open Matrix (OMX) files: HDF5, with matrices under /data and labels under /lookup."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Hashable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gmot import ModelError, TooLargeError
from gmot.extension import Floats
from gmot_flow._model import label_of, listed, matcher
from gmot_flow._roads.readers.demand import Demand
from gmot_flow._roads.readers.matrices import IsPlace
from gmot_flow._roads.readers.text import Reader, needs_package, require_bytes
from gmot_flow._roads.readers.trip_lists import totals_agree
from gmot_flow._roads.readers.trips import Trips, places_in

if TYPE_CHECKING:
    from h5py import Dataset, File

_MOST_CHUNKS = 100_000  # HDF5 takes time and memory for each, even if it holds nothing
_CHUNK_ROWS_A_READ = 16
_SIDES = ("rows", "columns")
_AXIS_OF_DIM = {"0": 0, "row": 0, "rows": 0, "1": 1, "col": 1, "cols": 1, "column": 1, "columns": 1}
_NAMES_OF_AXES = [
    re.compile(f"(?:{words})s?(?:[_ ].*|index|ids?|zones?|taz)?", re.IGNORECASE)
    for words in ("row|o|orig|origin|from", "col|column|d|dest|destination|to")
]
_SIX_DIGITS = 5e-6  # the relative error of a number that was printed with C's default precision

_Labels = list[Hashable]


def read_trips(reader: Reader, path: Path, chosen: str | None, is_place: IsPlace) -> Demand:
    """Read every matrix as a class of vehicles, or only the one that is `chosen`."""
    try:
        import h5py
    except ImportError:
        raise needs_package(path, "h5py", "tables") from None
    try:
        with h5py.File(io.BytesIO(reader.content(path)), "r") as file:
            stored, lookups = _chosen(path, _arrays(file, "data"), chosen), _arrays(file, "lookup")
            _require_small(path, [*stored.values(), *lookups.values()])
            shape = _shape(path, stored)
            down, across = (_labels(reader, path, lookups, shape, i, is_place) for i in (0, 1))
            matrices = {
                name: _amounts(reader, path, name, array, (down, across))
                for name, array in stored.items()
            }
    except (OSError, KeyError, RuntimeError) as error:
        raise ModelError(f"{path} is a damaged OMX file: {error}. Save it again.") from None
    if len(matrices) > 2:
        _drop_total(reader, path, matrices)
    if several := len(matrices) > 1:
        sizes = ", ".join(f"{name} ({trips.sum():,.6g})" for name, trips in matrices.items())
        reader.warn(
            f"{path}: each of these matrices is read as the trips of a class: {sizes}. "
            "--matrix (matrix=) picks one."
        )
    cube = np.stack(list(matrices.values()))
    kind, origin, destination = np.nonzero(cube)
    labels = list(dict.fromkeys(down + across))
    trips = Trips(
        labels,
        places_in(labels, down)[origin],
        places_in(labels, across)[destination],
        cube[kind, origin, destination],
        vehicle_class=kind if several else None,
        classes=tuple(matrices) if several else (),
    )
    return Demand(trips, lambda row: str(path))


def _arrays(file: File, folder: str) -> dict[str, Dataset]:
    """Return the arrays in a group of the file, by name.

    An array that points into another file is refused, because the user did not choose that file and
    no limit on size holds for it.
    """
    import h5py

    def own(name: str) -> bool:
        return isinstance(file.get(name, getlink=True), h5py.HardLink)

    if not own(folder) or not isinstance(file[folder], h5py.Group):
        return {}
    arrays = {}
    for name in file[folder]:
        array = file[folder][name] if own(f"{folder}/{name}") else None
        if not isinstance(array, h5py.Dataset) or array.external or array.is_virtual:
            raise OSError(f"/{folder}/{name} is no array stored in the file itself")
        arrays[name] = array
    return arrays


def _chosen(path: Path, stored: dict[str, Dataset], chosen: str | None) -> dict[str, Dataset]:
    if not stored:
        raise ModelError(f"{path} has no matrix under /data. Save it as OMX.")
    if chosen is None:
        return stored
    if (name := matcher(stored)(chosen)) is None:
        raise ModelError(f"{path} has no matrix {chosen!r}. Use one of {', '.join(stored)}.")
    return {str(name): stored[str(name)]}


def _require_small(path: Path, arrays: list[Dataset]) -> None:
    """Refuse arrays that are past a limit, counting whole chunks, as HDF5 unpacks them."""
    size = chunks = 0
    for array in arrays:
        shape = array.shape or ()
        chunk = array.chunks or shape
        count = math.prod(-(-side // max(1, part)) for side, part in zip(shape, chunk, strict=True))
        chunks += count
        size += count * math.prod(chunk) * max(8, array.dtype.itemsize)
    require_bytes(size, f"{path}, unpacked,")
    if chunks > _MOST_CHUNKS:
        raise TooLargeError(
            f"{path} is stored in {chunks:,} chunks, and the limit is {_MOST_CHUNKS:,}. "
            "Save it with larger chunks, such as whole rows."
        )


def _shape(path: Path, stored: dict[str, Dataset]) -> tuple[int, ...]:
    shape = next(iter(stored.values())).shape or ()
    for name, array in stored.items():
        if (
            array.shape != shape
            or len(shape) != 2
            or not all(shape)
            or array.dtype.kind not in "iuf"
        ):
            raise ModelError(
                f"{path}: the matrix {name!r} has shape {array.shape} and type {array.dtype}. "
                "Give numbers, with a row and a column for each zone."
            )
    return tuple(shape)


def _attribute(array: Dataset | File, name: str) -> Hashable | None:
    """The one value of an attribute, whose name may be in any letter case."""
    found = (np.ravel(array.attrs[key]) for key in array.attrs if key.upper() == name)
    return next((_label(values.tolist()[0]) for values in found if values.size == 1), None)


def _axis_of(path: Path, name: str, lookup: Dataset) -> int | None:
    """0 if the lookup labels only the rows, 1 if only the columns, and otherwise None."""
    if (dim := _attribute(lookup, "DIM")) is None:
        return next((i for i, words in enumerate(_NAMES_OF_AXES) if words.fullmatch(name)), None)
    if (axis := _AXIS_OF_DIM.get(str(dim).casefold())) is None:
        raise ModelError(
            f"{path}: the lookup {name} has the DIM {dim!r}. Give 0 for rows, or 1 for columns."
        )
    return axis


def _labels(
    reader: Reader,
    path: Path,
    lookups: dict[str, Dataset],
    shape: tuple[int, ...],
    axis: int,
    is_place: IsPlace,
) -> _Labels:
    """Return the zones of the rows or of the columns.

    Of the lookups that give each a different label, it takes the one that fits the network best.
    """
    side = shape[axis]
    if not lookups and shape[0] == shape[1]:
        reader.warn(f"{path} has no lookup, so its zones are taken to be 1 to {side:,}, in order.")
        return list(range(1, side + 1))
    axes = {name: _axis_of(path, name, array) for name, array in lookups.items()}
    names = [name for wanted in (axis, None) for name in axes if axes[name] == wanted]
    read = {
        name: [_label(value) for value in lookups[name][()].tolist()]
        for name in names or lookups
        if lookups[name].shape == (side,)
    }
    fit = {name: sum(map(is_place, read[name])) for name in read if len(set(read[name])) == side}
    if not fit:
        raise ModelError(
            f"{path}: its matrices have shape {shape}, and none of the lookups {listed(lookups)} "
            f"has {side:,} different labels for the {_SIDES[axis]}. Give each zone its own."
        )
    best = max(fit, key=fit.__getitem__)
    if not names:
        reader.warn(f"{path} has no lookup for the {_SIDES[axis]}, so {best} labels them too.")
    if rivals := [name for name in fit if fit[name] == fit[best] and read[name] != read[best]]:
        reader.warn(f"{path}: the zones are read from the lookup {best}, not {listed(rivals)}.")
    return read[best]


def _label(value: object) -> Hashable:
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return label_of(text.strip())


def _amounts(
    reader: Reader, path: Path, name: str, array: Dataset, labels: tuple[_Labels, _Labels]
) -> Floats:
    trips, rows = np.empty(array.shape), _CHUNK_ROWS_A_READ * (array.chunks or array.shape)[0]
    for first in range(0, len(trips), rows):
        trips[first : first + rows] = array[first : first + rows]
    with suppress(ValueError):  # no marker, or one that is no number
        markers = (_attribute(holder, "NA") for holder in (array, array.file))
        marker = float(str(next((m for m in markers if m is not None), None)))
        # The marker and the cells may have been rounded to different precisions.
        slack = max(_SIX_DIGITS, float(np.finfo(array.dtype).eps)) if array.dtype.kind == "f" else 0
        if (missing := np.isclose(trips, marker, slack, 0, equal_nan=True)).any():
            trips[missing] = 0
            reader.note(
                f"Cells of the matrix {name} marked as missing, read as 0: {missing.sum():,}."
            )
    if (bad := ~np.isfinite(trips) | (trips < 0)).any():
        origin, destination = np.unravel_index(bad.argmax(), bad.shape)
        raise ModelError(
            f"{path}: the matrix {name!r} has {trips[origin, destination]:g} from "
            f"{labels[0][origin]!r} to {labels[1][destination]!r}. Give a number, at least 0."
        )
    return trips


def _drop_total(reader: Reader, path: Path, matrices: dict[str, Floats]) -> None:
    """Remove a matrix that is the sum of the others, which would count each trip twice."""
    whole = np.sum(list(matrices.values()), axis=0)
    halves = [name for name, trips in matrices.items() if totals_agree(2 * trips, whole)]
    if len(halves) == 1:
        del matrices[halves[0]]
        reader.note(f"The matrix {halves[0]} of {path.name} is the sum of the others: not used.")
