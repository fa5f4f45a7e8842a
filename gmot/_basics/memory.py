"""How much memory there is, and refusing work that needs more."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

import psutil

from gmot._basics.errors import TooLargeError

_ROOT = Path("/")
_CEILING = ContextVar("ceiling", default=math.inf)


class _Files(NamedTuple):
    """The names of a cgroup's files, in one version of cgroups. Each figure includes subgroups."""

    limit: str
    used: str
    reclaimable: tuple[str, ...]  # rows of memory.stat: caches, but not tmpfs, which must stay


_BY_FILE_SYSTEM = {
    "cgroup": _Files(
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
    "cgroup2": _Files(
        "memory.max", "memory.current", ("active_file", "inactive_file", "slab_reclaimable")
    ),
}


def available() -> float:
    """The bytes that the machine, the cgroups and the ulimits all still allow this process."""
    free = [_CEILING.get(), psutil.virtual_memory().available, *_left_by_ulimits()]
    for folder, files in _cgroups():
        with suppress(OSError, ValueError):  # a group with no limit
            free.append(_left_in_group(folder, files))
    return float(max(0, min(free)))


@contextmanager
def at_most(limit: float | None) -> Iterator[None]:
    """Within this, no more than `limit` bytes count as available, even to a plug-in's checks."""
    token = _CEILING.set(math.inf if limit is None else limit)
    try:
        yield
    finally:
        _CEILING.reset(token)


def _left_by_ulimits() -> Iterator[int]:
    """`ulimit -v` and `-d` count what is mapped, whether or not it was ever touched."""
    process = psutil.Process()
    if hasattr(process, "rlimit"):  # elsewhere they are absent, or not enforced
        for kind, counted in ((psutil.RLIMIT_AS, "vms"), (psutil.RLIMIT_DATA, "data")):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield limit - getattr(process.memory_info(), counted)


def _left_in_group(folder: Path, files: _Files) -> int:
    limit, used = int((folder / files.limit).read_text()), 0
    with suppress(OSError):  # some sandboxes show the limit alone, or no caches
        used = int((folder / files.used).read_text())
        rows = map(str.split, (folder / "memory.stat").read_text().splitlines())
        used -= sum(int(size) for name, size in rows if name in files.reclaimable)
    return limit - max(0, used)


def _cgroups() -> list[tuple[Path, _Files]]:
    """The folder of this process's group, and of each visible one above it, as any may bind."""
    found = []
    with suppress(OSError, ValueError):  # not Linux
        own = {}
        for _, controllers, group in (line.split(":", 2) for line in _about_self("cgroup")):
            if not controllers or "memory" in controllers.split(","):
                own["cgroup" if controllers else "cgroup2"] = Path(group)
        for line in _about_self("mountinfo"):
            fields = line.split(" ")
            system, options = fields[-3], fields[-1].split(",")
            if system in own and (system == "cgroup2" or "memory" in options):
                # A container's mount shows one branch of the tree, perhaps by the host's name.
                branch, top, ours = fields[3], _ROOT / fields[4].lstrip("/"), own[system]
                below = ours.relative_to(branch) if ours.is_relative_to(branch) else Path()
                found += [(top / one, _BY_FILE_SYSTEM[system]) for one in (below, *below.parents)]
    return found


def _about_self(name: str) -> list[str]:
    return (_ROOT / "proc/self" / name).read_text(errors="surrogateescape").splitlines()


def in_words(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"


def require_memory(needed: float, what: str, remedy: str, *, limit: float | None = None) -> None:
    """Refuse work that would not fit in memory. Call this before allocating.

    Args:
        needed: the bytes that the work will take.
        what: the subject of the error's message, such as "The table of routes".
        remedy: a sentence that tells the user what to change.
        limit: the bytes that may be used. By default that is what is free, within the limits of
            the process and its container.

    Raises:
        TooLargeError: if `needed` is more than the limit.
    """
    if limit is None:
        if needed < 1e6:  # too little to be worth asking the system
            return
        limit = available()
    if needed > limit:
        raise TooLargeError(
            f"{what} needs about {in_words(needed)} of memory, "
            f"and the limit is {in_words(limit)}. {remedy}"
        )
