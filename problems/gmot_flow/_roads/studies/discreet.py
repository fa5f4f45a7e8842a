"""A page is passed on to others, so its text shows neither local paths nor Python's options."""

import re
from collections.abc import Iterable
from pathlib import PureWindowsPath

from gmot_flow._roads.studies.summary import STOP_OPENS, Summary

# The folders of a path that starts at a root, a drive, a share, the home folder or a parent.
_FOLDERS = re.compile(
    r"""(?<![^\s'"(=])(?:[A-Za-z]:[\\/]|\\\\|/|~[\\/]|\.\.[\\/])[\\/]*(?:[^\s\\/]+[\\/]+)+"""
)
_PYTHON_OPTION = re.compile(r"(--[a-z-]+(?: \S+)?) \([a-z_]+=[^()]*\)")


def for_page(texts: Iterable[str], summaries: Iterable[Summary]) -> list[str]:
    """Each text once, with files by their names alone. The verdict reports an early stop."""
    # This kind of path splits at either slash, whichever system wrote the summary.
    names = {file: PureWindowsPath(file).name for s in summaries for file in s.get("files", ())}
    for file in list(names):
        folder = re.sub(r"[\\/][^\\/]*$", "", file)
        names.setdefault(folder, PureWindowsPath(folder).name)
    paths = sorted((p for p, name in names.items() if name and p != name), key=len, reverse=True)

    def cleaned(text: str) -> str:
        for path in paths:
            text = text.replace(path, names[path])
        return _PYTHON_OPTION.sub(r"\1", _FOLDERS.sub("", text))

    return list(dict.fromkeys(cleaned(text) for text in texts if not text.startswith(STOP_OPENS)))
