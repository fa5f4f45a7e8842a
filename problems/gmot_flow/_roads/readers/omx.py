"""Open Matrix (OMX) files: HDF5, with matrices under /data and labels under /lookup."""

from __future__ import annotations

import io
import math
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gmot import ModelError
from gmot.extension import Floats
from gmot_flow._model import label_of, listed, matcher
from gmot_flow._roads.readers.demand import Demand
from gmot_flow._roads.readers.matrices import IsPlace
from gmot_flow._roads.readers.text import Reader, needs_package, require_bytes
from gmot_flow._roads.readers.trip_lists import totals_agree
from gmot_flow._roads.readers.trips import Trips

if TYPE_CHECKING:
    from h5py import Dataset, File


def read_trips(reader: Reader, path: Path, chosen: str | None, is_place: IsPlace) -> Demand:
    """Each matrix is a class of vehicles, unless one is `chosen`."""
    try:
        import h5py
    except ImportError:
        raise needs_package(path, "h5py", "tables") from None
    try:
        with h5py.File(io.BytesIO(reader.content(path)), "r") as file:
            stored, lookups = _chosen(path, _arrays(file, "data"), chosen), _arrays(file, "lookup")
            size = sum(map(_unpacked_size, (*stored.values(), *lookups.values())))
            require_bytes(size, f"{path}, unpacked,")
            labels = _labels(reader, path, lookups, _side(path, stored), is_place)
            matrices = {name: _amounts(path, name, stored[name], labels) for name in stored}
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
    trips = Trips(
        labels,
        origin,
        destination,
        cube[kind, origin, destination],
        vehicle_class=kind if several else None,
        classes=tuple(matrices) if several else (),
    )
    return Demand(trips, lambda row: str(path))


def _arrays(file: File, folder: str) -> dict[str, Dataset]:
    """HDF5 can point into other files, which are not the user's choice and have no size limit."""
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


def _unpacked_size(array: Dataset) -> int:
    cells = max(math.prod(array.shape or ()), math.prod(array.chunks or ()))
    return int(cells * max(8, array.dtype.itemsize))


def _side(path: Path, stored: dict[str, Dataset]) -> int:
    side = (next(iter(stored.values())).shape or (0,))[0]
    for name, array in stored.items():
        if array.shape != (side, side) or array.dtype.kind not in "iuf":
            raise ModelError(
                f"{path}: the matrix {name!r} has shape {array.shape} and type {array.dtype}. "
                "Give numbers, with a row and a column for each zone."
            )
    return int(side)


def _labels(
    reader: Reader, path: Path, lookups: dict[str, Dataset], side: int, is_place: IsPlace
) -> list[Hashable]:
    """Of the lookups that tell the zones apart, the one that fits the network best."""
    if not lookups:
        reader.warn(f"{path} has no lookup, so its zones are taken to be 1 to {side:,}, in order.")
        return list(range(1, side + 1))
    read = {
        name: [_label(value) for value in array[()].tolist()]
        for name, array in lookups.items()
        if array.shape == (side,)
    }
    fit = {name: sum(map(is_place, read[name])) for name in read if len(set(read[name])) == side}
    if not fit:
        raise ModelError(
            f"{path}: none of the lookups {listed(lookups)} has {side:,} different labels. "
            "Give each zone its own."
        )
    best = max(fit, key=fit.__getitem__)
    if rivals := [name for name in fit if fit[name] == fit[best] and read[name] != read[best]]:
        reader.warn(f"{path}: the zones are read from the lookup {best}, not {listed(rivals)}.")
    return read[best]


def _label(value: object) -> Hashable:
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return label_of(text.strip())


def _amounts(path: Path, name: str, array: Dataset, labels: list[Hashable]) -> Floats:
    stored = array[()]
    trips: Floats = stored.astype(float)
    missing = np.ravel(array.attrs.get("NA", ()))
    if missing.size == 1 and missing.dtype.kind in "iuf":
        trips[np.isnan(trips) if np.isnan(missing[0]) else stored == missing[0]] = 0
    if (bad := ~np.isfinite(trips) | (trips < 0)).any():
        origin, destination = np.unravel_index(bad.argmax(), bad.shape)
        raise ModelError(
            f"{path}: the matrix {name!r} has {trips[origin, destination]:g} from "
            f"{labels[origin]!r} to {labels[destination]!r}. Give a number, at least 0."
        )
    return trips


def _drop_total(reader: Reader, path: Path, matrices: dict[str, Floats]) -> None:
    """A matrix that is the sum of the others would count each trip twice."""
    whole = np.sum(list(matrices.values()), axis=0)
    halves = [name for name, trips in matrices.items() if totals_agree(2 * trips, whole)]
    if len(halves) == 1:
        del matrices[halves[0]]
        reader.note(f"The matrix {halves[0]} of {path.name} is the sum of the others: not used.")
