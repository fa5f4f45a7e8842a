"""How workbooks and OMX files store their values, and small files that ask for much."""

import tracemalloc
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest

import gmot
from gmot_flow import read
from gmot_flow._model.departures import Departures
from gmot_flow._roads.readers import read_changes, read_inputs
from road_files import write


@pytest.fixture
def ring(in_scratch):
    return write("ring.csv", "from,to,time,capacity\n1,2,5,600\n2,3,5,600\n3,1,5,600\n")


def book(*rows, style=None, edits=()):
    """`style` is for the last column, and `edits` replace bytes in the file's XML."""
    made = openpyxl.Workbook()
    for line, row in enumerate(rows, 1):
        made.active.append(row)
        made.active.cell(line, len(row)).number_format = style or "General"
    made.save("made.xlsx")
    with zipfile.ZipFile("made.xlsx") as old, zipfile.ZipFile("book.xlsx", "w") as new:
        for name in old.namelist():
            content = old.read(name)
            for edit in edits:
                content = content.replace(*edit)
            new.writestr(name, content)
    return "book.xlsx"


@pytest.mark.parametrize("row", [[1, 2, "=3*2"], ["=0+1", 2, 6]])
def test_a_formula_that_was_never_computed_is_not_zero(ring, row):
    zero = [(empty, b"<v>0</v>") for empty in (b"<v />", b"<v/>", b"<v></v>")]
    with pytest.raises(gmot.ModelError, match=r"row 2: .* formula was never computed"):
        read(ring, book(["o", "d", "trips"], row, edits=zero))
    computed = [*zero, (b'fullCalcOnLoad="1"', b"")]
    rows = ["o", "d", "trips"], [1, 2, "=3*0"], [2, 3, 4]
    assert read(ring, book(*rows, edits=computed)).trips == {(2, 3): 4}


@pytest.mark.parametrize(
    ("value", "style", "per_hour"),
    [
        (0.5, "0%_)", 300),
        (0.5, "[Blue]0.0%;(0.0%)", 300),
        (50, "0\\%", 300),
        (50, '0" %"', 300),
        (50, "0_%", 50),
    ],
)
def test_percent_formats(ring, value, style, per_hour):
    changes = book(["link_id", "capacity"], [1, value], style=style)
    assert read_changes(read_inputs(ring), changes).changes[0].per_hour == per_hour


def test_times_count_on_past_midnight(ring):
    rows = [[1, 2, 1, hours / 24] for hours in (23.75, 24, 24.25, 49)]
    trips = read_inputs(ring, book(["o", "d", "trips", "start"], *rows, style="h:mm")).trips
    assert trips.start.tolist() == [1425, 1440, 1455, 2940]


def test_a_far_row_is_read_or_refused(ring):
    def with_row(number):
        row = f'<row r="{number}"/></sheetData>'.encode()
        return book(["o", "d", "trips"], [1, 2, 5], edits=[(b"</sheetData>", row)])

    assert read(ring, with_row(1_048_576)).trips == {(1, 2): 5}
    with pytest.raises(gmot.TooLargeError, match=r"book\.xlsx.* limit of 1,048,576"):
        read(ring, with_row(4_000_000_000))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",1,2,3\n1,0,2,2\n2,1,0,0\n3,1\n", "line 4: the row ends before the last zone"),
        (",1,2,3\n1,0,2,2\n2,1,0,0\n", "no row for 3"),
        (",1,2\n1,0,2\n2,1,0\n3,0,0\n", "no column for 3"),
    ],
)
def test_a_matrix_that_is_cut_short_is_named(ring, text, message):
    with pytest.warns(UserWarning, match=message):
        assert read(ring, write("cut.csv", text)).trips[1, 2] == 2


@pytest.mark.parametrize("cells", [np.float32, np.float64])
@pytest.mark.parametrize("marker", [np.float32, np.float64])
def test_the_marker_for_missing_in_any_precision(ring, cells, marker):
    with h5py.File("na.omx", "w") as omx:
        omx["data/car"], omx["lookup/zones"] = cells([[0, 4], [1e20, 0]]), [1, 2]
        omx["data/car"].attrs["NA"] = marker(1e20)
    assert read(ring, "na.omx").trips == {(1, 2): 4}


@pytest.mark.parametrize("dims", [(0, 1), (b"row", b"col"), ()])
def test_rows_and_columns_have_their_own_lookups(ring, dims):
    names = ("lookup/b", "lookup/a") if dims else ("lookup/origins", "lookup/destinations")
    with h5py.File("dim.omx", "w") as omx:
        omx["data/car"], omx[names[0]], omx[names[1]] = [[0, 7, 0], [1, 0, 0]], [1, 3], [2, 3, 1]
        for name, dim in zip(names, dims, strict=False):
            omx[name].attrs["DIM"] = dim
    assert read(ring, "dim.omx").trips == {(1, 3): 7, (3, 2): 1}


@pytest.mark.parametrize(("chunks", "message"), [((1, 1), "chunks"), ((1, 10**6), "200 MB")])
def test_costly_chunks_are_refused(ring, chunks, message):
    with h5py.File("chunks.omx", "w") as omx:
        omx.create_dataset("data/car", (2000, 2000), "f8", chunks=chunks, maxshape=(None, None))
    with pytest.raises(gmot.TooLargeError, match=message):
        read(ring, Path("chunks.omx"))


def test_spread_trips_are_released_by_their_overlap_with_each_step():
    rng = np.random.default_rng(0)
    begin = np.r_[rng.uniform(0, 8, 60), rng.integers(20, 25, 60)]
    end = begin + rng.choice([0.1, 1, 2, 2.5, 6], 120)
    kind, origin, amount = *rng.integers(2, size=(2, 120)), rng.random(120)
    step = np.arange(32)
    overlap = np.minimum(end[:, None], step + 1) - np.maximum(begin[:, None], step)
    expected = np.zeros((2, 2, 32))
    np.add.at(expected, (kind, origin), overlap.clip(0) * (amount / (end - begin))[:, None])
    supply = Departures.between(begin, end).supply(kind, origin, amount, (2, 32, 2))
    assert supply.toarray() == pytest.approx(expected.swapaxes(1, 2), abs=1e-12)
    assert supply.nnz == np.count_nonzero(expected)


def test_spread_trips_take_no_memory_like_rows_times_steps():
    begin, zeros = np.linspace(0, 1, 10_000), np.zeros(10_000, np.int64)
    departures = Departures.between(begin, begin + 1000)
    tracemalloc.start()
    supply = departures.supply(zeros, zeros, np.ones(10_000), (1, 1002, 1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (supply.data.sum(), departures.releases(zeros)) == (pytest.approx(10_000), 1001)
    assert peak < 5e6


def test_a_sheet_with_a_filter_on_text_is_read(ring):
    """openpyxl refuses such a workbook before 3.1.3, which is why that is the least version."""
    rule = (
        b'</sheetData><autoFilter ref="A1:C2"><filterColumn colId="0"><customFilters>'
        b'<customFilter operator="notEqual" val="depot"/></customFilters></filterColumn>'
        b"</autoFilter>"
    )
    filtered = book(["o", "d", "trips"], [1, 2, 3], edits=[(b"</sheetData>", rule)])
    assert read(ring, filtered).trips == {(1, 2): 3}


def test_a_failed_formula_is_no_blank_time_and_no_class(ring):
    with pytest.raises(gmot.ModelError, match="end is '#N/A'"):
        read_changes(read_inputs(ring), book(["link_id", "capacity", "end"], [1, 0, "#N/A"]))
    with pytest.raises(gmot.ModelError, match="formula was never computed"):
        read(ring, book(["o", "d", "trips", "class"], [1, 2, 3, "=E2"]))


@pytest.mark.parametrize(
    ("kind", "cell", "marker", "holder"),
    [
        ("f2", 999.9, 999.9, "data/car"),
        ("f4", np.finfo("f4").max, 3.40282e38, "data/car"),
        ("f4", 9999, 9999, "/"),
    ],
)
def test_markers_and_lookups_as_other_programs_write_them(ring, kind, cell, marker, holder):
    with h5py.File("trips.omx", "w") as omx:
        omx["data/car"] = np.array([[0, 4, cell], [0, 0, 0], [0, 0, 0]], kind)
        omx["lookup/o_zone"], omx["lookup/ColIndex"] = [3, 1, 2], [1, 2, 3]
        omx[holder].attrs["NA"] = marker
    assert read(ring, "trips.omx").trips == {(3, 2): 4}
