"""A page for each script in examples/, and one with all their pictures.

The scripts are not run here, as the tests do that. Their pictures are kept in docs/images/, under
the names that the scripts save them by.
"""

import ast
import re
from pathlib import Path

from sphinx.application import Sphinx

from generated import ROOT, write_pages

OVERVIEW = """\
# Examples

Each example is a script that solves a problem, checks the answer by other means, and saves its
picture in the current folder. They need the `plot` extra. Run one from a checkout:

```sh
python examples/city_flow.py
```
"""


def listing(script: Path, first_line: int = 1) -> str:
    """A script's code from some line on, captioned with its path."""
    path = script.relative_to(ROOT).as_posix()
    return f"```{{literalinclude}} /../{path}\n:caption: {path}\n:lines: {first_line}-\n```"


def helpers(script: Path) -> list[Path]:
    """The private modules of examples/ that a script imports."""
    names = re.findall(r"^from (_\w+) import", script.read_text("utf-8"), re.MULTILINE)
    return [script.with_name(f"{name}.py") for name in names]


def write_gallery(app: Sphinx) -> None:
    scripts = sorted(ROOT.glob("examples/[!_]*.py"))
    pages, overview = {}, [OVERVIEW]
    for script in scripts:
        source = script.read_text("utf-8")
        module = ast.parse(source)
        title = script.stem.replace("_", " ").capitalize()
        text = re.sub(r"docs/([\w-]+\.md)", r"[](/\1)", ast.get_docstring(module))
        summary = " ".join(text.split("\n\n")[0].split())
        picture = "![{}](/images/{})".format(summary, re.search(r'"(\w+\.png)"', source)[1])
        code = [listing(script, module.body[1].lineno), *map(listing, helpers(script))]
        pages[f"{script.stem}.md"] = "\n\n".join([f"# {title}", text, picture, *code])
        overview += [f"## [{title}]({script.stem}.md)", summary, picture]
    overview.append("```{toctree}\n:hidden:\n:glob:\n\n*\n```")
    write_pages("examples", pages | {"index.md": "\n\n".join(overview)})


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_gallery)
