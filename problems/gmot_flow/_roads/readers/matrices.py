"""Trips as a matrix, with origins down and destinations across, and maybe their totals."""

import re
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from gmot import ModelError
from gmot.extension import Ints
from gmot_flow._model import label_of, listed
from gmot_flow._roads.readers.cells import Record
from gmot_flow._roads.readers.demand import Demand
from gmot_flow._roads.readers.sheets import Sheet
from gmot_flow._roads.readers.summaries import TOTAL
from gmot_flow._roads.readers.table import Row, Table
from gmot_flow._roads.readers.table_reading import rows_under
from gmot_flow._roads.readers.text import Reader
from gmot_flow._roads.readers.trip_lists import amounts
from gmot_flow._roads.readers.trips import Trips, places_in

IsPlace = Callable[[Hashable], bool]
"""Whether the network has a zone or node of this label."""

_NOTHING = {"", "0", "0.0", "0.00", "-", "\u2013", "\u2014"}
_DESTINATIONS_FIRST = re.compile(r"(?:to|d|dest|destinations?)\b", re.IGNORECASE)
_ROUNDING = 0.01  # the share by which a total may differ from the sum of rounded cells


class Layout(NamedTuple):
    """Where a matrix lies. `corner` is the column of the origins, which the destinations follow."""

    header: Record
    corner: int


def layout_of(sheet: Sheet, is_place: IsPlace) -> Layout | None:
    """Find a matrix in a sheet, or return None.

    Its header is the first row that mostly names places, after a corner that names none.
    """
    for number, (line, cells) in enumerate(sheet.head[:-1]):
        below = [row for _, row in sheet.head[number + 1 :]]
        places = [column for column, cell in enumerate(cells) if cell and is_place(label_of(cell))]
        if not places:
            continue
        if places[0] == 0:
            # R leaves the corner out. Otherwise this is data, and no header came before it.
            short = len(places) > 1 and all(cells) and _all_one_longer(below, cells)
            return Layout((line, ["", *cells]), 0) if short else None
        if 2 * len(places) >= sum(map(bool, cells[places[0] :])):
            # A title that names a place is narrower than the rows under it.
            below = [row for row in below if not any(row[_width(cells) :])]
            for corner in range(places[0]):
                if any(corner < len(row) and is_place(label_of(row[corner])) for row in below):
                    return Layout((line, cells), corner)
    return None


def read_matrix(reader: Reader, sheet: Sheet, layout: Layout, is_place: IsPlace) -> Demand:
    (line, header), corner = layout
    across = [*header, ""][corner + 1 : _width(header)]
    down, cells, row_of, column_of = _filled_cells(reader, sheet, layout, across)
    amount = amounts(cells, "trips")
    in_total_row = np.array([_is_total(text, is_place) for text in down], bool)[row_of]
    in_total_column = np.array([_is_total(text, is_place) for text in across])[column_of]
    trips = amount * ~(in_total_row | in_total_column)
    for labels, stated, own, other in (
        (down, in_total_row & ~in_total_column, row_of, column_of),
        (across, in_total_column & ~in_total_row, column_of, row_of),
    ):
        for at in np.unique(own[stated]):
            total = stated & (own == at)
            if np.abs(np.bincount(other, trips - amount * total)).sum() > _ROUNDING * trips.sum():
                _doubt_totals(Row(cells, int(total.argmax())), labels[at])
    if _DESTINATIONS_FIRST.match(header[corner]):
        reader.warn(
            f"{sheet.where(line)}: the corner says {header[corner]!r}, but the rows are read as "
            "origins and the columns as destinations. If that is wrong, transpose the matrix."
        )
    _require_once(sheet.source, "row", down, is_place)
    _require_once(sheet.source, "column", across, is_place)
    names = list(dict.fromkeys(map(label_of, down + across)))
    origin, destination = (places_in(names, map(label_of, texts)) for texts in (down, across))
    placed = Trips(names, origin[row_of], destination[column_of], trips)
    return Demand(placed, lambda row: Row(cells, row).where())


def _filled_cells(
    reader: Reader, sheet: Sheet, layout: Layout, across: list[str]
) -> tuple[list[str], Table, Ints, Ints]:
    """The label of each row; and the cells that are not empty, with the row and column of each."""
    down: list[str] = []
    cells, filled = Table(reader, sheet), [np.zeros(0, np.int64)]
    cells.cells["trips"] = []
    labels, short = [], []
    zones = [text for text in across if not _in_totals(text)]
    for line, row in rows_under(sheet, layout.header, layout.corner + 1 + len(across)):
        label, *values = row[layout.corner :] or [""]
        labels.append(label)
        # A workbook stores no empty cells, so there a short row shows nothing.
        if sheet.delimiter and len(values) < len(zones) and (any(values) or label in zones):
            short.append(line)
        if any(values):
            used = [
                at
                for at, text in enumerate(values)
                if text not in _NOTHING and not (text[0] == "=" and _in_totals(label, across[at]))
            ]
            down.append(label)
            filled.append(np.array(used, np.int64))
            cells.cells["trips"] += [values[at] for at in used]
            cells.lines += [line] * len(used)
    _doubt_extent(reader, sheet, short, [text for text in labels if not _in_totals(text)], zones)
    rows = np.repeat(np.arange(len(down)), list(map(len, filled[1:])) or 0)
    return down, cells, rows, np.concatenate(filled)


def _doubt_extent(
    reader: Reader, sheet: Sheet, short: list[int], down: list[str], across: list[str]
) -> None:
    """Warn of the lines in `short`, which end early, and of a side whose zones stop early."""
    ending = "so those trips are read as 0. Check that the matrix is complete."
    if short:
        more = f" (and {len(short) - 1:,} more)" if short[1:] else ""
        reader.warn(f"{sheet.where(short[0])}: the row{more} ends before the last zone, {ending}")
    origins, destinations = (list(map(label_of, texts)) for texts in (down, across))
    for side, own, other in (("row", origins, destinations), ("column", destinations, origins)):
        if (rest := other[len(own) :]) and own and other[: len(own)] == own:
            names = listed(map(repr, rest))
            reader.warn(f"{sheet.source}: the matrix has no {side} for {names}, {ending}")


def _width(header: list[str]) -> int:
    """Return the cells that a row may have, which allows for a total with no heading."""
    return max(at for at, cell in enumerate(header) if cell) + 2


def _all_one_longer(rows: list[list[str]], header: list[str]) -> bool:
    """Whether each row has a cell more than the header. The last may have been cut short."""
    return all(len(row) == len(header) + 1 and all(row) for row in rows[:-1] or rows)


def _is_total(label: str, is_place: IsPlace) -> bool:
    return not label or (TOTAL.fullmatch(label.casefold()) is not None and not is_place(label))


def _in_totals(*labels: str) -> bool:
    """Whether any of these labels marks a total, where a formula needs no saved result."""
    return any(not label or TOTAL.fullmatch(label.casefold()) for label in labels)


def _doubt_totals(first: Row, label: str) -> None:
    if not label:
        raise ModelError(
            f"{first.where()}: a row or column has trips but no label, and is not the total of "
            "the others. Give it its zone."
        )
    first.table.reader.warn(
        f"{first.where()}: the figures under {label!r} are not the sums of the trips, and are not "
        "used. Check that the matrix is complete."
    )


def _require_once(source: str, side: str, labels: list[str], is_place: IsPlace) -> None:
    """Refuse a zone that comes twice, as a second block may be of another class or time."""
    seen = set()
    for label in (label_of(text) for text in labels if not _is_total(text, is_place)):
        if label in seen:
            raise ModelError(
                f"{source}: the matrix has a second {side} for {label!r}. Give one matrix, or a "
                "list with the columns origin, destination and trips."
            )
        seen.add(label)
