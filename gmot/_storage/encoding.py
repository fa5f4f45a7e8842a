"""Values, arrays, costs and terms as the JSON of a manifest, and back."""

import math
import zipfile
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from gmot._basics import ModelError
from gmot._model import KL, L1, Bounds, DenseCost, GridCost, PointCost, Quadratic, SparseCost, Term
from gmot._storage.allowance import Allowance

_COLLECTIONS = {"list": list, "tuple": tuple, "frozenset": frozenset}
_OWN_TERMS = (Bounds, KL, L1, Quadratic)  # saved as "gmot.KL", whichever module defines them
_KINDS = "biufU"
# In bytes.
_PER_NUMBER = 16  # as a float, and its copy
_PER_INDEX = 16  # of a sparse axis, which gets a pointer for each, stored entries or not
_PER_EMPTY_ROW = 128  # as an array of its own


class Encoder:
    """Values as JSON. All but plain scalars become [tag, content...]; shared arrays stay shared."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self.objects: list[object] = []
        self._numbers: dict[int, tuple[int, object]] = {}

    def __call__(self, value: Any) -> object:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or type(value) in (bool, int, str):
            return value
        if type(value) is float:
            return value if math.isfinite(value) else ["float", str(value)]
        if type(value) is bytes:
            return ["bytes", value.hex()]
        if type(value) in _COLLECTIONS.values():
            return [type(value).__name__, *map(self, value)]
        if type(value) is dict:
            return ["dict", *([self(key), self(item)] for key, item in value.items())]
        if id(value) not in self._numbers:
            self.objects.append(self._object(value))
            self._numbers[id(value)] = len(self.objects) - 1, value  # held, so its id stays its own
        return ["ref", self._numbers[id(value)][0]]

    def _object(self, value: Any) -> list[object]:
        if isinstance(value, np.ndarray) and value.dtype.kind in _KINDS:
            self.arrays.append(value)
            return ["array", len(self.arrays) - 1]
        if sp.issparse(value):
            entries = value.tocoo()
            return ["sparse", self([entries.data, tuple(entries.coords), entries.shape])]
        if isinstance(value, PointCost):
            return ["points", self(value.x), self(value.y), value.metric]
        if isinstance(value, DenseCost):
            return self._object(value.values)
        if isinstance(value, SparseCost):
            return ["sparse", self([value.values, (value.rows, value.cols), value.shape])]
        if isinstance(value, GridCost):
            return ["grid", self(value.axes)]
        if isinstance(value, Term):
            return ["term", _term_name(type(value)), self(vars(value))]
        raise ModelError(
            f"{value!r} cannot be saved, as it is a {type(value).__name__}. "
            "Use text, numbers or tuples of them for names and labels."
        )


class Decoder:
    """Objects are made once, from the manifest's list of them. A value can only refer to one."""

    def __init__(
        self, archive: zipfile.ZipFile, terms: Sequence[type[Term]], allowance: Allowance
    ) -> None:
        self._archive, self._allowance = archive, allowance
        self._terms = {_term_name(kind): kind for kind in (*terms, *_OWN_TERMS)}
        self._objects: list[object] = []
        self._read, self._copied = set[str](), set[int]()

    def __call__(self, value: Any) -> Any:
        if not isinstance(value, list):
            return value
        tag, *content = value
        if tag in _COLLECTIONS:
            return _COLLECTIONS[tag](map(self, content))
        if tag == "dict":
            return {self(key): self(item) for key, item in content}
        makers: dict[str, Callable[..., object]] = {
            "float": float,
            "bytes": bytes.fromhex,
            "ref": self._objects.__getitem__,
        }
        return makers[tag](*content)

    def add_object(self, tag: str, *content: object) -> None:
        makers: dict[str, Callable[..., object]] = {
            "array": self._array,
            "sparse": lambda parts: self._sparse(*parts),
            "grid": lambda axes: GridCost(self._to_copy(*axes)),
            "points": self._points,
            "term": self._term,
        }
        self._objects.append(makers[tag](*map(self, content)))

    def _array(self, number: int) -> np.ndarray:
        member = self._archive.getinfo(f"{number}.npy")
        if member.filename in self._read:
            raise ValueError(f"it lists array {number} twice")
        self._read.add(member.filename)
        with self._archive.open(member) as file:
            np.lib.format.read_magic(file)
            shape, _, kind = np.lib.format.read_array_header_1_0(file)
            size = math.prod(shape) * kind.itemsize
            if size != member.file_size - file.tell() or kind.kind not in _KINDS:
                raise ValueError(f"array {number} is not of the size or type that it declares")
            what = f"an array of shape {shape}"
            if not size:
                self._allowance.declare(_PER_EMPTY_ROW * math.prod(filter(None, shape)), what)
            elif kind.itemsize == 1:  # `hold` has counted copies of the same size
                self._allowance.declare(_PER_NUMBER * size, what)
            file.seek(0)
            return np.lib.format.read_array(file, allow_pickle=False)

    def _sparse(
        self, data: np.ndarray, coords: tuple[np.ndarray, ...], shape: tuple[int, ...]
    ) -> sp.sparray:
        self._allowance.declare(_PER_INDEX * max(0, *shape), f"a sparse array of shape {shape}")
        data, *indices = self._to_copy(data, *coords)
        entries = sp.coo_array((data, tuple(indices)), shape)
        return entries.tocsr() if len(shape) == 2 else entries

    def _points(self, x: np.ndarray, y: np.ndarray, metric: str) -> PointCost:
        return PointCost(*self._to_copy(x, y), metric=metric)

    def _to_copy(self, *arrays: np.ndarray) -> tuple[np.ndarray, ...]:
        """Any number of objects can be made of the same arrays, and each takes its own copy."""
        for array in arrays:
            again = array.size * (id(array) in self._copied)
            self._allowance.declare(8.0 * again, "many objects made of the same arrays")
            self._copied.add(id(array))
        return arrays

    def _term(self, name: str, attributes: dict[str, object]) -> Term:
        if name not in self._terms:
            raise ModelError(f"The file uses your term {name}. Pass load(path, terms=[{name}]).")
        term: Term = object.__new__(self._terms[name])
        vars(term).update(attributes)
        return term


def _term_name(kind: type) -> str:
    return ("gmot." if kind in _OWN_TERMS else "") + kind.__name__
