"""Rows that sum up the others, such as a total under a table."""

import re

import numpy as np

from gmot import ModelError
from gmot_flow._model import listed
from gmot_flow._roads.readers.cells import BLANK
from gmot_flow._roads.readers.table import Row, Table

TOTAL = re.compile(r"(?:(?:grand|row|col|column) )?(?:totals?|sum|all|summe|gesamt|\u03c3):?")
_NO_LABEL = BLANK | {"-", "--", "\u2013", "\u2014"}
_SUMMARY = re.compile(
    rf"{TOTAL.pattern}|(?:.* )?(?:sub-?)?totals?\b.*|sum of .*"
    r"|(?:average|mean|median|count|min|max|minimum|maximum):?"
)


def drop_summaries(table: Table, labels: tuple[str, ...]) -> None:
    """Remove the rows that sum up the others, and warn if the file seems to be cut short.

    Such a row lacks one of its `labels`, and is called a total or the like. The last row is also
    one if it holds the sums of the columns, and has no labels or is labelled as a total.
    """
    lacking: set[int] = set()
    for texts in (table.cells[column] for column in labels):
        if blanks := {text for text in set(texts) if text.casefold() in _NO_LABEL}:
            lacking |= {index for index, text in enumerate(texts) if text in blanks}
    last = len(table) - 1
    rows = [index for index in sorted(lacking) if _is_named_summary(Row(table, index))]
    if last > 0 and last not in rows and _is_bare_total(Row(table, last), labels):
        rows.append(last)
    if rows:
        lines = listed(str(table.lines[index]) for index in rows)
        table.reader.note(
            f"Rows of {table.name} that sum up the others, and are left out: {lines}."
        )
        table.keep(~np.isin(np.arange(len(table)), rows))
    if table.lines[-1:] == [table.short_line]:
        table.reader.warn(
            f"{table.where(table.lines[-1])}: the last row has fewer cells than the others, so the "
            "missing ones are read as blank. Check that the file is complete."
        )


def _is_named_summary(row: Row) -> bool:
    columns = (*row.table.cells.values(), *row.table.unused.values())
    cells = (texts[row.index].casefold() for texts in columns)
    # "all" is also a value of columns such as allowed_uses.
    return any(len(cell) < 80 and cell != "all" and _SUMMARY.fullmatch(cell) for cell in cells)


def _is_bare_total(row: Row, labels: tuple[str, ...]) -> bool:
    texts = [row.text(column).casefold() for column in labels]
    if len(texts) > 1 and all(map(TOTAL.fullmatch, texts)):
        return True
    # With one row above it, a row that repeats its figures would pass for their sum.
    if any(texts) and not (row.index > 1 and any(map(TOTAL.fullmatch, texts))):
        return False
    filled = [column for column in row.table.cells if row.text(column) and column not in labels]
    return bool(filled) and all(_holds_sum(row, column) for column in filled)


def _holds_sum(row: Row, column: str) -> bool:
    if row.text(column).upper().startswith("=SUM("):
        return True
    try:
        values = row.table.numbers(column, gaps=True)
    except ModelError:
        return False
    return bool(np.isclose(values[-1], np.nansum(values[:-1]), rtol=1e-3, atol=0))
