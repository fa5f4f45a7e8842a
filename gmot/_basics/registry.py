"""Finding plug-ins through entry points. Each loads on first use."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from gmot._basics.errors import GmotError, ModelError


@cache
def registered(group: str) -> dict[str, list[EntryPoint]]:
    found: dict[str, list[EntryPoint]] = {}
    for entry in entry_points(group=f"gmot.{group}"):
        found.setdefault(entry.name, []).append(entry)
    # gmot's own names cannot be taken over, so a clash breaks only the newcomer.
    return {
        name: [entry for entry in entries if provider(entry) == "gmot"] or entries
        for name, entries in sorted(found.items())
    }


def provider(entry: EntryPoint) -> str:
    return entry.dist.name if entry.dist else entry.module


def load_plugin(group: str, name: str, base: type | None = None) -> Any:
    """The object registered as `name`, which must be a subclass of `base` if that is given."""
    entries = registered(group).get(name) if isinstance(name, str) else None
    if not entries:
        known = ", ".join(registered(group))
        raise ModelError(f"{name!r} is not among the installed {group}: {known}.")
    if len(entries) > 1:
        rivals = " and ".join(map(provider, entries))
        raise GmotError(f"{rivals} all register {name!r} in gmot.{group}. Keep only one.")
    try:
        found = entries[0].load()
        if base and not (isinstance(found, type) and issubclass(found, base)):
            raise TypeError(f"it is no subclass of gmot.extension.{base.__name__}")
    except (Exception, SystemExit) as error:
        raise broken_plugin(group, entries[0], error) from error
    return found


def broken_plugin(group: str, entry: EntryPoint, error: BaseException) -> GmotError:
    return GmotError(
        f"The plug-in {entry.name!r} in gmot.{group} ({entry.value}) is broken: "
        f"{type(error).__name__}: {error}. Reinstall or remove {provider(entry)}."
    )
