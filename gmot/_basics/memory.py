"""How much memory there is, and refusing work that needs more."""

from contextlib import suppress
from pathlib import Path

import psutil

from gmot._basics.errors import TooLargeError

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def available() -> float:
    """Bytes that this process may still take."""
    free = float(psutil.virtual_memory().available)
    with suppress(OSError, ValueError):  # no container, or one with no limit
        free = min(free, float(_CONTAINER_LIMIT.read_text()))
    return free


def in_words(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"


def require_memory(needed: float, what: str, remedy: str, *, limit: float | None = None) -> None:
    """Raise `TooLargeError` unless `needed` bytes fit in `limit`, by default what is free."""
    if limit is None:
        if needed < 1e6:
            return
        limit = available()
    if needed > limit:
        raise TooLargeError(
            f"{what} needs about {in_words(needed)} of memory, "
            f"and the limit is {in_words(limit)}. {remedy}"
        )
