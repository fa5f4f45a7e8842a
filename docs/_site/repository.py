"""Make pages that are written to be read in the repository work on the site too.

The README becomes the front page. A link to an example leads to its page in the gallery, and one
to a folder, which the site cannot show, becomes plain text.
"""

import re
from pathlib import Path

from sphinx.application import Sphinx

from generated import DOCS, ROOT

LINK = re.compile(r"\[(?P<text>[^\[\]]*)\]\((?!https?:)(?P<path>[^)#\s]+)(?P<anchor>#[^)]*)?\)")


def relinked(text: str, folder: Path) -> str:
    """The Markdown of a file in `folder`, with each relative link turned into one of the site."""

    def on_site(link: re.Match[str]) -> str:
        target = (folder / link["path"]).resolve()
        if target == ROOT / "README.md":
            page = "index.md"
        elif target == ROOT / "examples":
            page = "generated/examples/index.md"
        elif target.parent == ROOT / "examples" and not target.name.startswith("_"):
            page = f"generated/examples/{target.stem}.md"
        elif target.is_dir():
            return link["text"]
        elif target.is_relative_to(DOCS):
            page = target.relative_to(DOCS).as_posix()
        else:
            page = f"../{target.relative_to(ROOT).as_posix()}"  # offered for download
        return f"[{link['text']}](/{page}{link['anchor'] or ''})"

    # The odd parts are code, in which brackets are no links.
    parts = re.split(r"(^```[\s\S]*?^```)", text, flags=re.MULTILINE)
    return "".join(part if i % 2 else LINK.sub(on_site, part) for i, part in enumerate(parts))


def adapt(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "index":
        app.env.note_dependency(ROOT / "README.md")
        source[0] = relinked((ROOT / "README.md").read_text("utf-8"), ROOT) + "\n" + source[0]
    elif not page.startswith("generated/"):
        source[0] = relinked(source[0], (DOCS / page).parent)


def setup(app: Sphinx) -> None:
    app.connect("source-read", adapt)
