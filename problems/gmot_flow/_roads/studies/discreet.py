"""A page is passed on to others, so its text shows neither local paths nor the solver's words."""

import re
from collections.abc import Iterable
from pathlib import PureWindowsPath

from gmot_flow._roads.studies.summary import STOP_OPENS, Summary

# The folders of a path that starts at a root, a drive, a share, the home folder or a parent.
_FOLDERS = re.compile(
    r"""(?<![^\s'"(=])(?:[A-Za-z]:[\\/]|\\\\|/|~[\\/]|\.\.[\\/])[\\/]*(?:[^\s\\/]+[\\/]+)+"""
)
# Each pattern matches a part of gmot's own messages, and is followed by what a page says instead.
_REWORDED = {
    r"(--[a-z-]+(?: \S+)?) \([a-z_]+=[^()]*\)": r"\1",
    r"link \S+ \(([^()]+), \S+ -> \S+\) has ": r"\1 has ",
    r" With --gap 0 there are none\.": "",
    r"only at the horizon: (\S+) A longer one": r"only as the study ends: \1 A longer study",
    r"as the horizon allows\. A longer --horizon": "as the study allows. A longer study",
    r"no route at any horizon": "no route",
}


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
        for pattern, wording in _REWORDED.items():
            text = re.sub(pattern, wording, text)
        return _FOLDERS.sub("", text)

    return list(dict.fromkeys(cleaned(text) for text in texts if not text.startswith(STOP_OPENS)))
