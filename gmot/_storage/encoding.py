"""Values, arrays, costs and terms as the JSON of a manifest, and back."""

import math
import zipfile
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from gmot._basics import ModelError
from gmot._model import KL, L1, Bounds, DenseCost, GridCost, PointCost, Quadratic, SparseCost, Term

_COLLECTIONS = {"list": list, "tuple": tuple, "frozenset": frozenset}
_OWN_TERMS = (Bounds, KL, L1, Quadratic)  # saved as "gmot.KL", whichever module defines them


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
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufU":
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
    def __init__(self, archive: zipfile.ZipFile, terms: Sequence[type[Term]]) -> None:
        self._archive = archive
        self._terms = {_term_name(kind): kind for kind in (*terms, *_OWN_TERMS)}
        self.objects: list[object] = []

    def __call__(self, value: Any) -> Any:
        if not isinstance(value, list):
            return value
        tag, *content = value
        if tag in _COLLECTIONS:
            return _COLLECTIONS[tag](map(self, content))
        if tag == "dict":
            return {self(key): self(item) for key, item in content}
        if tag == "sparse":
            data, coords, shape = self(content[0])
            entries = sp.coo_array((data, coords), shape)
            return entries.tocsr() if len(shape) == 2 else entries
        makers: dict[str, Callable[..., object]] = {
            "float": float,
            "bytes": bytes.fromhex,
            "ref": self.objects.__getitem__,
            "array": self._array,
            "grid": lambda axes: GridCost(self(axes)),
            "points": lambda x, y, metric: PointCost(self(x), self(y), metric=metric),
            "term": self._term,
        }
        return makers[tag](*content)

    def _array(self, number: int) -> np.ndarray:
        member = self._archive.getinfo(f"{number}.npy")
        with self._archive.open(member) as file:
            np.lib.format.read_magic(file)
            shape, _, kind = np.lib.format.read_array_header_1_0(file)
            if math.prod(shape) * kind.itemsize != member.file_size - file.tell():
                raise ValueError(f"array {number} is not of the size that it declares")
            file.seek(0)
            return np.lib.format.read_array(file, allow_pickle=False)

    def _term(self, name: str, attributes: object) -> Term:
        if name not in self._terms:
            raise ModelError(f"The file uses your term {name}. Pass load(path, terms=[{name}]).")
        term: Term = object.__new__(self._terms[name])
        vars(term).update(self(attributes))
        return term


def _term_name(kind: type) -> str:
    return ("gmot." if kind in _OWN_TERMS else "") + kind.__name__
