"""A self-contained web page: a heading, maps and charts that a script draws, and tables."""

import json
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import NamedTuple

from gmot.extension import replacing

_CHOOSE = "Choose a row to find it on the map."


class Figure(NamedTuple):
    name: str
    value: str
    unit: str = ""


class Heading(NamedTuple):
    """The plain text of a page.

    `verdict` is a word, a sentence, and whether all is well. The warnings come first, the `remarks`
    under the figures, and the notes last.
    """

    title: str
    subtitle: str
    verdict: tuple[str, str, bool]
    figures: Sequence[Figure]
    remarks: Sequence[str] = ()
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()


class Row(NamedTuple):
    """Its cells, the size of its bar, and what choosing it shows on the map.

    A `step` of None stands for the whole period.
    """

    cells: Sequence[str]
    size: float | None = None
    edge: int | None = None
    node: int | None = None
    step: int | None = 0


class Table(NamedTuple):
    """A table on a page. Its last `numbers` columns hold numbers."""

    title: str
    hint: str
    heads: Sequence[str]
    rows: Sequence[Row]
    numbers: int = 0


def write_page(
    path: Path, parts: Sequence[str], heading: Heading, tables: Sequence[Table], data: object
) -> None:
    """Write a page.

    `parts` name the scripts that get `data`. The first also names the markup of the page's middle.
    """
    word, sentence, well = heading.verdict
    page = Template(_asset("page.html")).substitute(
        title=escape(heading.title),
        subtitle=escape(heading.subtitle),
        warnings=_items(heading.warnings),
        mood="" if well else "stopped",
        word=escape(word),
        sentence=escape(sentence),
        figures="".join(map(_figure, heading.figures)),
        remarks=_items(heading.remarks),
        notes=_items(heading.notes),
        middle=Template(_asset(f"{parts[0]}.html")).substitute(map=_asset("map.html")),
        tables="\n".join(_table(table, number) for number, table in enumerate(tables)),
        # Without "<", no label can end the element that holds the data.
        data=json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
        script="".join(_asset(f"{part}.js") for part in ("map", "labels", "controls", *parts)),
    )
    with replacing(path) as draft:
        draft.write_text(page, "utf-8", "backslashreplace")


def figure_text(value: float) -> str:
    """Write a number whole from 100 up, and below that to three digits or two decimals."""
    if abs(value) >= 99.95:
        return f"{value:,.0f}"
    return f"{round(value, 2) + 0.0:.3g}"  # adding 0 clears the sign of -0


def _figure(figure: Figure) -> str:
    name, value, unit = map(escape, figure)
    return f"<div><dt>{name}</dt><dd>{value} <small>{unit}</small></dd></div>"


def _items(lines: Sequence[str]) -> str:
    return "".join(f"<li>{escape(line)}</li>" for line in lines)


def _table(table: Table, number: int) -> str:
    choose = f' <span class="on-screen" id="choose-{number}">{_CHOOSE}</span>'
    text = (
        f'<section class="table"><h2 id="table-{number}">{escape(table.title)}</h2>'
        f'<p class="hint">{escape(table.hint)}{choose * bool(table.rows)}</p>'
    )
    if not table.rows:
        return f"{text}</section>"
    sizes = [abs(row.size) for row in table.rows if row.size is not None]
    largest, rows = max(sizes, default=0.0) or 1.0, []
    for cells, size, edge, node, step in table.rows:
        place = f'data-node="{node}"' if edge is None else f'data-edge="{edge}"'
        place += "" if step is None else f' data-step="{step}"'
        texts = _cells("td", cells, table.numbers)
        if size is not None:
            bar = f'<i class="{"less" * (size < 0)}" style="width:{abs(size) / largest:.1%}"></i>'
            texts += f'<td class="bar" aria-hidden="true">{bar}</td>'
        rows.append(f'<tr tabindex="0" aria-describedby="choose-{number}" {place}>{texts}</tr>')
    heads = _cells("th", table.heads, table.numbers) + '<td aria-hidden="true"></td>' * bool(sizes)
    return (
        f'{text}<table aria-labelledby="table-{number}"><thead><tr>{heads}</tr></thead>'
        f"<tbody>{''.join(rows)}</tbody></table></section>"
    )


def _cells(tag: str, texts: Sequence[str], numbers: int) -> str:
    kinds = [""] * (len(texts) - numbers) + [' class="number"'] * numbers
    return "".join(f"<{tag}{k}>{escape(t)}</{tag}>" for k, t in zip(kinds, texts, strict=True))


def _asset(name: str) -> str:
    return files("gmot_flow._views").joinpath("web", name).read_text("utf-8")
