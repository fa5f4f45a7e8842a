"""The folder for the pages that a build writes. Git ignores it."""

from pathlib import Path

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent


def write_pages(folder: str, pages: dict[str, str]) -> None:
    """Make these the only files in docs/generated/`folder`, and touch none that is up to date."""
    target = DOCS / "generated" / folder
    target.mkdir(parents=True, exist_ok=True)
    for path in target.iterdir():
        if pages.get(path.name) != path.read_text("utf-8"):
            path.unlink()
    for name, text in pages.items():
        if not (target / name).exists():
            (target / name).write_text(text, "utf-8")
