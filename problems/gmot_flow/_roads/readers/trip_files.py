"""Choosing the reader for trips: TNTP, OMX, a list or a matrix, in a file or in memory."""

import os
from functools import partial
from pathlib import Path

from gmot import ModelError
from gmot_flow._model import matcher, trip_rows
from gmot_flow._roads.readers import matrices, omx, tntp, trip_lists
from gmot_flow._roads.readers.demand import Demand
from gmot_flow._roads.readers.headings import choose, header_with, no_header
from gmot_flow._roads.readers.roads import Roads
from gmot_flow._roads.readers.sheets import Sheet, sheet_in_memory, sheets_of
from gmot_flow._roads.readers.table_reading import table_under
from gmot_flow._roads.readers.text import HDF5, Reader


def read_demand(reader: Reader, source: object, roads: Roads, matrix: str | None) -> Demand:
    """Read trips in any format. `matrix` names one matrix of OMX, or one sheet of a workbook."""
    find = matcher([*roads.zones, *roads.nodes()])

    def is_place(label: object) -> bool:
        return find(label) is not None

    if isinstance(source, str | os.PathLike):
        path = Path(source)
        if reader.content(path).startswith(HDF5):
            return omx.read_trips(reader, path, matrix, is_place)
        if matrix is None and tntp.is_tntp(reader, path):
            return tntp.read_trips(reader, path)
        sheets = sheets_of(reader, path)
    elif len(getattr(source, "columns", ())) > (0 if reader.columns else len(trip_lists.COLUMNS)):
        sheets = [sheet_in_memory(reader, "trips", source, ())]
    elif matrix is None:
        return Demand.of([] if source is None else trip_rows(source))
    else:
        sheets = []
    if matrix is not None:
        sheets = _named(sheets, matrix)
    reading = choose(reader, sheets, "trip|demand|^od$", partial(_reading, reader, is_place))
    if reading is None:
        or_else = ", or to be a matrix with the network's zones across and down"
        or_else = (
            or_else
            if isinstance(source, str | os.PathLike)
            else ". For a matrix, pass matrix.stack()"
        )
        raise no_header(sheets, trip_lists.COLUMNS, {}, or_else)
    return reading()


def _named(sheets: list[Sheet], title: str) -> list[Sheet]:
    if found := [sheet for sheet in sheets if sheet.title.casefold() == str(title).casefold()]:
        return found
    titles = ", ".join(sheet.title for sheet in sheets if sheet.title)
    raise ModelError(
        f"The trips have no matrix or sheet {title!r}. "
        + (f"Use one of {titles}." if titles else "Only an OMX file or a workbook has several.")
    )


def _reading(reader: Reader, is_place: matrices.IsPlace, sheet: Sheet) -> partial[Demand] | None:
    """The call that reads this sheet, if it holds trips."""
    header = header_with(sheet, trip_lists.COLUMNS, trip_lists.OPTIONAL)
    pairs = header_with(sheet, trip_lists.PAIR, {})
    if header := header or (
        pairs if pairs and any(map(trip_lists.is_amount_heading, pairs[1])) else None
    ):
        return partial(_read_list, reader, sheet, header)
    if not pairs and (layout := matrices.layout_of(sheet, is_place)):
        return partial(matrices.read_matrix, reader, sheet, layout, is_place)
    return None


def _read_list(reader: Reader, sheet: Sheet, header: tuple[int, list[str]]) -> Demand:
    columns = {**trip_lists.COLUMNS, **trip_lists.OPTIONAL}
    return trip_lists.demand_in(table_under(reader, sheet, header, columns))
