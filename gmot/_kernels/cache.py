"""Keeping compiled kernels on disk, in such a way that no state of the disk can fail a run.

This takes the place of numba's own cache. That one raises on a damaged file or a failed write,
does not read a folder that it cannot write, and misses a change to a file that a kernel calls into.

Each compiled form of a kernel is one file, so there is no index that processes could race for. The
file begins with a digest of its contents, of the sources and of the compiler's version. A damaged
file and a stale one both fail to match it, and are compiled again and replaced.
"""

import hashlib
import pickle
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize, sigutils
from numba.misc.appdirs import AppDirs

from gmot._basics import GmotError, replacing
from gmot._kernels.modes import NotOnDisk, may_compile

_DIGEST_BYTES = 32
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")

# For each kernel that this process has loaded or compiled: its folder, or why it is in none.
_places: dict[str, Path | Exception] = {}


def folders_in_use() -> list[Path]:
    """The folders that hold this process's kernels. It raises if a kernel could not be saved."""
    for place in _places.values():
        if isinstance(place, Exception):
            raise GmotError(
                f"The kernels could not be saved ({place}). Set NUMBA_CACHE_DIR to a folder that "
                "can be written and has room."
            ) from place
    return sorted({place for place in _places.values() if isinstance(place, Path)})


class KernelCache(caching.NullCache):
    """Numba calls `load_overload` before it compiles for some types, and `save_overload` after."""

    def __init__(self, function: Any) -> None:
        source = Path(function.__code__.co_filename).absolute()
        self._package, self._label = source.parent, f"{source.stem}.{function.__name__}"
        # The sources are read on import, since they may change before the kernel is compiled.
        self._stamp = _stamp(self._package) if source.is_file() else None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        name = self._file_name(sig, target_context.codegen())
        for folder in _folders(self._package):
            with suppress(Exception):  # whatever is wrong with the file, compiling makes up for it
                stored = (folder / name).read_bytes()
                digest, contents = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
                if digest == self._digest(name, contents):
                    target_context.refresh()
                    rebuild = compiler.CompileResult._rebuild  # noqa: SLF001
                    loaded = rebuild(target_context, *pickle.loads(contents))
                    _places[name] = folder
                    return loaded
            if _is_writable(folder):  # the kernel belongs here, so later folders do not count
                break
        if not may_compile.get():
            raise NotOnDisk(self._label)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        name = self._file_name(sig, cres.codegen)
        try:
            folder = next(filter(_is_writable, _folders(self._package)), None)
            if folder is None:
                raise OSError("no folder for them can be written")
            if cres.library.has_dynamic_globals:
                raise ValueError(f"{self._label} holds an address that only this process knows")
            contents = serialize.dumps(cres._reduce())  # noqa: SLF001
            with replacing(folder / name) as draft:
                draft.write_bytes(self._digest(name, contents) + contents)
            _places[name] = folder
        except Exception as error:  # the kernel is in memory, so the run goes on
            _places[name] = error.with_traceback(None)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        """It differs for kernels that may be needed side by side, such as two processors'."""
        types = [str(kind) for kind in sigutils.normalize_signature(signature)[0]]
        settings = [vars(numba.config).get(setting) for setting in _SETTINGS]
        python = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
        return (
            f"{self._label}.{_short_hash((types, codegen.magic_tuple(), settings, python))}.kernel"
        )

    def _digest(self, name: str, contents: bytes) -> bytes:
        if self._stamp is None:
            raise OSError("their Python sources cannot be read")
        return hashlib.sha256(self._stamp + name.encode() + contents).digest()


@cache
def _stamp(package: Path) -> bytes | None:
    """A digest of all that a kernel is made from, or None if a source cannot be read."""
    versions = [sys.modules[name].__version__ for name in ("gmot", "numba", "llvmlite", "numpy")]
    try:
        # An editor's lock file has a name that no module can have.
        modules = [path for path in sorted(package.glob("*.py")) if path.stem.isidentifier()]
        sources = [(path.name, path.read_bytes()) for path in modules]
    except OSError:
        return None
    return hashlib.sha256(repr((versions, sources)).encode()).digest()


def _folders(package: Path) -> Iterator[Path]:
    """The places for a package's kernels, in the order in which numba prefers them."""
    own = f"{package.name}_{_short_hash(str(package))}"
    if chosen := vars(numba.config)["CACHE_DIR"]:
        yield Path(chosen, own)
    yield package / "__pycache__"
    yield Path(AppDirs(appname="numba", appauthor=False).user_cache_dir, own)


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _short_hash(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:16]
