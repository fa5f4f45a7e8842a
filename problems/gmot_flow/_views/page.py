"""A self-contained web page: a heading, maps and charts that a script draws, and one table."""

import json
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import NamedTuple

from gmot.extension import replacing


class Figure(NamedTuple):
    name: str
    value: str
    unit: str = ""


class Heading(NamedTuple):
    """All of it is plain text. `verdict` is a word, a sentence, and whether all is well.

    The warnings come first and the `remarks` under the figures. The notes are folded away.
    """

    title: str
    subtitle: str
    verdict: tuple[str, str, bool]
    figures: Sequence[Figure]
    remarks: Sequence[str] = ()
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()


class Row(NamedTuple):
    """Its cells, the size of its bar, and what choosing it shows on the map."""

    cells: Sequence[str]
    size: float
    edge: int | None = None
    node: int | None = None
    step: int = 0


class Table(NamedTuple):
    title: str
    hint: str
    heads: Sequence[str]
    rows: Sequence[Row]


def write_page(path: Path, kind: str, heading: Heading, table: Table, data: object) -> None:
    """`kind` names the markup and the script of the page's middle part, which gets `data`."""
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
        middle=Template(_asset(f"{kind}.html")).substitute(map=_asset("map.html")),
        table=_table(table),
        # Without "<", no label can end the element that holds the data.
        data=json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
        script=_asset("map.js") + _asset(f"{kind}.js"),
    )
    with replacing(path) as draft:
        draft.write_text(page, "utf-8", "backslashreplace")


def figure_text(value: float) -> str:
    """Whole above 100, and otherwise three digits, of which at most two are decimals."""
    if abs(value) >= 99.95:
        return f"{value:,.0f}"
    return f"{round(value, 2) + 0.0:.3g}"  # adding 0 clears the sign of -0


def _figure(figure: Figure) -> str:
    name, value, unit = map(escape, figure)
    return f"<div><dt>{name}</dt><dd>{value} <small>{unit}</small></dd></div>"


def _items(lines: Sequence[str]) -> str:
    return "".join(f"<li>{escape(line)}</li>" for line in lines)


def _table(table: Table) -> str:
    text = f'<h2>{escape(table.title)}</h2><p class="hint">{escape(table.hint)}</p>'
    if not table.rows:
        return text
    largest, rows = max(abs(row.size) for row in table.rows) or 1.0, []
    for cells, size, edge, node, step in table.rows:
        place = f'data-node="{node}"' if edge is None else f'data-edge="{edge}"'
        bar = f'<i class="{"less" * (size < 0)}" style="width:{abs(size) / largest:.1%}"></i>'
        texts = "".join(f"<td>{escape(cell)}</td>" for cell in cells)
        rows.append(f'<tr tabindex="0" {place} data-step="{step}">{texts}<td>{bar}</td></tr>')
    heads = "".join(f"<th>{escape(head)}</th>" for head in [*table.heads, ""])
    return f"{text}<table><thead><tr>{heads}</tr></thead><tbody>{''.join(rows)}</tbody></table>"


def _asset(name: str) -> str:
    return files("gmot_flow._views").joinpath("web", name).read_text("utf-8")
