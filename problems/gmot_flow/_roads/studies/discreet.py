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
    """Reword messages for a page, each once, and with files named without their folders.

    The warning of an early stop is dropped, because the page's verdict reports that.
    """
    files = {file for summary in summaries for file in summary.get("files", ())}
    folders = sorted({re.sub(r"[^\\/]*$", "", file)[:-1] for file in files}, key=len, reverse=True)

    def cleaned(text: str) -> str:
        for folder in folders:  # these may have spaces, or be relative, unlike those of _FOLDERS
            text = _without(folder, text)
        for pattern, wording in _REWORDED.items():
            text = re.sub(pattern, wording, text)
        return _FOLDERS.sub("", text)

    return list(dict.fromkeys(cleaned(text) for text in texts if not text.startswith(STOP_OPENS)))


def _without(folder: str, text: str) -> str:
    """Drop the folder before a file's name. Where it stands alone, leave only its own name."""
    name = PureWindowsPath(folder).name  # it splits at either slash, whichever system wrote it
    if not name:
        return text
    start = rf"(?<![\w\\/]){re.escape(folder)}"
    text = re.sub(rf"{start}[\\/](?=[^\s\\/]+(\s|$))", "", text)
    return re.sub(rf"{start}(?![\w\\/])", lambda _: name, text)
