"""The checksums of the files that gmot wrote to a folder, in the order in which it wrote them."""

import hashlib
from pathlib import Path

LEDGER = ".gmot-checksums"


def entries(folder: Path) -> list[str]:
    """The lines of the folder's ledger. There are none if only the visible files were copied."""
    path = folder / LEDGER
    return path.read_text("utf-8", "replace").splitlines() if path.exists() else []


def entry_of(path: Path) -> str:
    with path.open("rb") as file:
        return f"{hashlib.file_digest(file, 'sha256').hexdigest()}  {path.name}"


def name_in(entry: str) -> str:
    return entry.partition("  ")[2]


def write_ledger(path: Path, lines: list[str]) -> None:
    path.write_text("".join(f"{line}\n" for line in lines), "utf-8")
