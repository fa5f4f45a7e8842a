"""Matching the labels of one table to those of another."""

import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable
from functools import cache

# "1.000" is left alone: in half of the world it is a thousand.
_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,17})(?:[.,](?!000$)0+)?")


def label_of(text: str) -> Hashable:
    """A whole number where the text spells one, so that "1.0" and "1" are the same label."""
    whole = _WHOLE.fullmatch(text)
    return int(whole[1]) if whole else unicodedata.normalize("NFC", text)


def matcher(known: Iterable[Hashable]) -> Callable[[Hashable], Hashable | None]:
    """Finds a label among `known`, or else the only one that differs just in its spelling."""
    exact = {label: label for label in known}
    loose: dict[Hashable, Hashable | None] = {}
    for label in exact:
        key = _spelling_aside(label)
        loose[key] = None if key in loose else label
    return cache(
        lambda label: exact[label] if label in exact else loose.get(_spelling_aside(label))
    )


def look_alikes(labels: Iterable[Hashable]) -> list[list[Hashable]]:
    """The groups of labels that differ just in their spelling."""
    groups: dict[Hashable, list[Hashable]] = {}
    for label in labels:
        groups.setdefault(_spelling_aside(label), []).append(label)
    return [group for group in groups.values() if len(group) > 1]


def column_name(text: object) -> str:
    """A heading, with case and separators evened out."""
    return re.sub(r"[\s_-]+", "_", _folded(str(text)))


def _spelling_aside(label: Hashable) -> Hashable:
    """Without case, extra spaces, a last full stop, and the zeros that a spreadsheet drops."""
    if not isinstance(label, str):
        return label
    return label_of(re.sub("^0+(?=[0-9]+$)", "", _folded(label).removesuffix(".")))


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())
