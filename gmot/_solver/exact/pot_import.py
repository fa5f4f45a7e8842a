"""Loading POT without the array libraries that it would import, which take seconds."""

from __future__ import annotations

import importlib
import os
import sys
from collections.abc import Callable
from functools import cache

from gmot._basics import Array

_SWITCHES = [f"POT_BACKEND_DISABLE_{name}" for name in ("PYTORCH", "JAX", "CUPY", "TENSORFLOW")]
_OPTIONAL = ["geomloss"]  # POT has no switch for it, and it imports PyTorch


@cache
def load_emd() -> Callable[..., Array]:
    """`ot.emd`, for NumPy and SciPy arrays.

    POT reads its switches once, on import. So a copy that is loaded here is taken out of
    `sys.modules` again, and the user's own `import ot` gets a whole one.
    """
    if "ot" in sys.modules:
        return importlib.import_module("ot").emd
    unset = [name for name in _SWITCHES if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    hidden = [name for name in _OPTIONAL if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]  # None fails an import
    try:
        return importlib.import_module("ot").emd
    finally:
        for name in unset:
            del os.environ[name]
        for name in [*hidden, *(name for name in sys.modules if name.partition(".")[0] == "ot")]:
            del sys.modules[name]
