"""Trips as people keep them: matrices, workbooks, OMX, packed files, times and classes."""

import gzip
import subprocess
import sys
import zipfile
from datetime import time

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gmot
from gmot_flow import read
from gmot_flow._roads.readers import read_inputs
from gmot_flow._roads.units import time_of_day

LINKS = "from,to,time,capacity\nA,B,5,600\nB,A,3,600\n"
NUMBERED = LINKS.replace("A", "20").replace("B", "10")
BOTH_WAYS = {("A", "B"): 10, ("B", "A"): 4}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("links.csv", LINKS)
    write("numbered.csv", NUMBERED)


def write(name, text):
    with open(name, "w", encoding="utf-8") as file:
        file.write(text)
    return name


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("book.xlsx")
    return "book.xlsx"


def omx(lookups, **matrices):
    with h5py.File("trips.omx", "w") as file:
        for name, matrix in matrices.items():
            file[f"data/{name}"] = np.array(matrix)
        for name, labels in lookups.items():
            file[f"lookup/{name}"] = labels
    return "trips.omx"


def trips_in(text):
    return read_inputs("links.csv", write("trips.csv", text)).trips


@pytest.mark.parametrize(
    "matrix",
    [
        ",A,B\nA,0,10\nB,4,0\n",
        "Study,A\n,A,B,All\nA,0,10,10\nB,4,0,4\n",
        "from\\to;b;a\nA;10,0;-\nB;;4\n",
        "Morning peak\n,,Destination\n,Zone,A,B\n,A,,10\n,B,4,\n",
        "O/D,A,B,Total\nA,0,10,10\nB,4,0,4\nTotal,4,10,14\n",
        "Zone,Sum,A,B\nSum,14,4,10\nA,10,0,10\nB,4,4,0\n",
        ",A,B\nA,0,10,10\nB,4,0,4\n,4,10,14\n",
        '"A","B"\n"A",0,10\n"B",4,0\n',
        "O,D,Trips (veh)\nA,B,10\nB,A,4\nTotal,,14\n",
        "origin,destination,trips (thousands)\nA,B,0.01\nB,A,0.004\n",
    ],
)
def test_matrices_and_totals_read_as_the_list(matrix):
    assert read("links.csv", write("trips.csv", matrix)).trips == BOTH_WAYS


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.floats(0, 2000).map(lambda x: round(x, 3)), min_size=4, max_size=4))
def test_every_form_of_a_matrix_gives_its_cells(cells):
    frame = pd.DataFrame(np.reshape(cells, (2, 2)), [20, 10], [20, 10])
    frame.to_csv("point.csv")
    frame.to_csv("comma.csv.gz", sep=";", decimal=",")
    frame.to_excel("typed.xlsx")
    expected = {pair: amount for pair, amount in frame.stack().items() if amount}
    for name in "point.csv", "comma.csv.gz", "typed.xlsx", omx({"zone": [20, 10]}, cars=frame):
        assert read("numbered.csv", name).trips == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",A,B,Total\nA,0,10,19\nB,4,0,4\n", "line 2: the figures under 'Total' are not the sums"),
        ("to/from,A,B\nA,0,10\nB,4,0\n", "rows are read as origins"),
        ("o,d,trips\nA,B,10\nB,A,4\nTotal,,20\n", "the total is 20, but the rows add up to 14"),
        ("o,d,trips,period\nA,B,10,AM\nB,A,4,PM\n", "could change the answer: period"),
        ("o,d,trips,occupancy,note\nA,B,10,2,x\nB,A,4,1,y\n", r"the answer: occupancy\.$"),
        ("o,d,trips (veh/h)\nA,B,10\nB,A,4\n", "is a rate"),
        ("o,d,trips (persons)\nA,B,10\nB,A,4\n", "names no unit that fits"),
        ("o,d,trips,start\nA,B,10,23:45\nB,A,4,0:15\n", "write 0:15 as 24:15"),
    ],
)
def test_what_is_not_used_is_warned_of(text, message):
    with pytest.warns(UserWarning, match=message):
        inputs = read_inputs("links.csv", write("trips.csv", text))
    assert list(inputs.trips) == [("A", "B", 10), ("B", "A", 4)]
    assert len(inputs.warnings) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",A,B\nA,0,10,7\nB,4,0,7\n", "line 2: a row or column has trips but no label"),
        (",A,B\nA,0,10\nB,4,0\nA,0,3\n", "a second row for 'A'"),
        (",A,B,C\nA,0,10,2\nB,4,0,0\n", r"line 2: .* 'C' \(2 trips\)"),
        (",A,B\nA,0,ten\nB,4,0\n", "line 2: trips is 'ten'"),
        ("A,B,10\nB,A,4\n", "no column origin, destination, trips"),
        ("o,d,trips,departure_time\nA,B,1,730\n", r"line 2: departure_time is '730'.*\(min\)"),
        ("o,d,trips,start\nA,B,1,7:30\nA,B,1,\n", "line 3: start is empty"),
        ("o,d,trips,start,end\nA,B,1,8:00,7:00\n", "The end comes before it"),
        ("o,d,trips,start\nA,B,1,1/2/30 7:00\nA,B,1,2/2/30 7:00\n", "another date"),
    ],
)
def test_what_reads_in_two_ways_is_refused(text, message):
    with pytest.raises(gmot.ModelError, match=message):
        trips_in(text)


@pytest.mark.parametrize(
    ("typed", "minutes"),
    [
        *(("7:30", 450), ("07:30:30", 450.5), ("7:30 PM", 1170), ("7.30am", 450), ("7 p.m.", 1140)),
        *(("12:15 am", 15), ("12 pm", 720), ("7h30", 450), ("0730", 450), ("07.30", 450)),
        *(("7.30 Uhr", 450), ("25:00", 1500), ("noon", 720), ("90 min", 90), (time(7, 30), 450)),
    ],
)
def test_times_of_day(typed, minutes):
    assert time_of_day(typed, "start") == minutes


@pytest.mark.parametrize("typed", ["7", "7.30", "730", "7:60", "13 pm", "-1:00", "", 0.3])
def test_doubtful_times_of_day(typed):
    with pytest.raises(gmot.ModelError, match="Give a time of day"):
        time_of_day(typed, "start")


@pytest.mark.parametrize(
    ("heading", "cells", "start", "end"),
    [
        ("departure_time", "7:00", 420, 420),
        ("Start,End", "7:00,7:15", 420, 435),
        ("start,end", "23:30,0:30", 1410, 1470),
        ("start,end", "0930,1000", 570, 600),
        ("start (min),end (min)", "5,20", 5, 20),
        ("departure (hhmm)", "730", 450, 450),
        ("time_period", "1700_1800", 1020, 1080),
        ("period", "4:30 - 6 pm", 990, 1080),
        ("period", "11:30-1 pm", 690, 780),
        ("hour", "7", 420, 480),
        ("time", "2030-01-31T07:30:00+01:00", 450, 450),
        ("departure", "1/31/2030 7:30 AM", 450, 450),
        ("departure", "31 Jan 2030 07:30:00", 450, 450),
        ("departure", "31-Jan-30 7:30 pm", 1170, 1170),
        ("departure", '"January 31, 2030 7:30"', 450, 450),
    ],
)
def test_departures(heading, cells, start, end):
    trips = trips_in(f"origin,destination,trips,{heading}\nA,B,10,{cells}\n")
    assert (trips.start.tolist(), trips.end.tolist(), trips.amount.tolist()) == (
        [start],
        [end],
        [10],
    )


def test_rows_add_up_only_within_a_time_and_a_class():
    rows = "A,B,1,7:00,car\nA,B,2,7:00,Truck\nA,B,4,8:00,car\nA,B,8,7:00,CAR\nB,A,0,9:00,car\n"
    trips = trips_in("o,d,trips,departure_time,class\n" + rows)
    assert (trips.amount.tolist(), trips.start.tolist()) == ([9, 2, 4], [420, 420, 480])
    assert (trips.classes, trips.vehicle_class.tolist()) == (("car", "Truck"), [0, 1, 0])


def test_a_column_for_each_slice_or_class():
    trips = trips_in("o,d,7:00-7:15,7:15-7:30\nA,B,1,2\nB,A,,4\n")
    assert (trips.amount.tolist(), trips.end.tolist()) == ([1, 2, 4], [435, 450, 450])
    trips = trips_in("o,d,Cars,HGV\nA,B,10,2\n")
    assert (trips.amount.tolist(), trips.classes) == ([10, 2], ("Cars", "HGV"))


def test_a_rate_holds_from_start_to_end():
    assert trips_in("o,d,flow (veh/h),start,end\nA,B,100,7:00,7:15\n").amount.tolist() == [25]


def test_a_frames_times_and_dates_are_read():
    when = pd.to_datetime(["2030-01-31 23:30", "2030-02-01 00:15"])
    frame = pd.DataFrame({"origin": "A", "destination": "B", "trips": [1.234, 2], "start": when})
    with pytest.warns(UserWarning, match="0:00 is the start of 2030-01-31"):
        trips = read_inputs("links.csv", frame).trips
    assert (trips.start.tolist(), trips.amount.tolist()) == ([1410, 1455], [1.234, 2])


def test_one_workbook_holds_links_and_trips():
    links = [["Roads"], [], [None, "From", "To", "Time (s)", "Capacity"], [None, "A", "B", 90, 60]]
    trips = [["o", "d", "trips", "start", "end"], ["A", "B", 1.234, time(7), time(8)]]
    book = workbook(Cover=[["A study"]], Links=links, Trips=trips)
    inputs = read_inputs(book, book)
    assert inputs.roads.links == {1: ("A", "B", 1.5, 60)}
    assert (list(inputs.trips), inputs.trips.end.tolist()) == ([("A", "B", 1.234)], [480])


def test_one_sheet_of_several_is_named():
    am, pm = ([[None, "A", "B"], ["A", 0, amount], ["B", 0, 0]] for amount in (10, 7))
    with pytest.warns(UserWarning, match="Only .*'AM' is read.*'PM'"):
        assert read("links.csv", workbook(AM=am, PM=pm)).trips == {("A", "B"): 10}
    assert read("links.csv", "book.xlsx", matrix="pm").trips == {("A", "B"): 7}
    with pytest.raises(gmot.ModelError, match="Use one of AM, PM"):
        read("links.csv", "book.xlsx", matrix="night")


def test_a_formula_without_a_result_is_not_zero_trips():
    totalled = [[None, "A", "B", "Total"], ["A", 0, 10, "=B2+C2"], ["B", 4, 0, "=B3+C3"]]
    assert read("links.csv", workbook(OD=totalled)).trips == BOTH_WAYS
    with pytest.raises(gmot.ModelError, match=r"'OD', row 2: trips is '=5\*2'. That formula"):
        read("links.csv", workbook(OD=[["o", "d", "trips"], ["A", "B", "=5*2"]]))


def test_omx_matrices_are_classes_and_their_sum_is_not():
    cars, vans = np.array([[0, 10], [4, 0]]), np.array([[0, 1], [0, 0]])
    path = omx({"area": [1, 1], "name": [b"A", b"B"]}, cars=cars, vans=vans, all=cars + vans)
    with pytest.warns(UserWarning, match=r"cars \(14\), vans \(1\)"):
        trips = read_inputs("links.csv", path).trips
    assert (trips.amount.tolist(), trips.classes) == ([10, 4, 1], ("cars", "vans"))
    assert read("links.csv", path, matrix="Cars").trips == BOTH_WAYS


def test_omx_without_a_lookup_or_with_a_bad_cell():
    links = write("ordered.csv", "from,to,time,capacity\n1,2,1,1\n")
    with pytest.warns(UserWarning, match="no lookup"):
        assert read(links, omx({}, cars=[[0, 3], [0, 0]])).trips == {(1, 2): 3}
    with pytest.raises(gmot.ModelError, match="has -1 from 2 to 1"):
        read(links, omx({"zone": [1, 2]}, cars=[[0, 3], [-1, 0]]))
    with h5py.File("trips.omx", "a") as file:
        file["data/cars"].attrs["NA"] = -1
    assert read(links, "trips.omx").trips == {(1, 2): 3}
    with h5py.File("trips.omx", "a") as file:
        file["data/more"] = h5py.ExternalLink("other.omx", "/data/cars")
    with pytest.raises(gmot.ModelError, match="no array stored in the file itself"):
        read(links, "trips.omx")


def test_packed_tntp_files_find_each_other(tmp_path):
    for name, text in {"net": "1 2 60 1 5\n", "trips": "Origin 1\n2 : 1.234;\n"}.items():
        (tmp_path / f"town_{name}.tntp.gz").write_bytes(gzip.compress(text.encode()))
    assert read("town_net.tntp.gz").trips == read(tmp_path).trips == {(1, 2): 1.234}


def test_the_size_limit_holds_for_what_a_file_unpacks_to(tmp_path, monkeypatch):
    (tmp_path / "big.csv.gz").write_bytes(gzip.compress(b"\n" * 200_000))
    with h5py.File("big.omx", "w") as file:
        file.create_dataset("data/cars", (10**6, 10**6), "f4", chunks=True)
    with zipfile.ZipFile("big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 200_000)
    sparse = workbook(OD=[["o", "d", "trips"], {16_000: 1}])
    monkeypatch.setattr("gmot_flow._roads.readers.text.MOST_BYTES", 100_000)
    for name in "big.csv.gz", "big.omx", "big.xlsx", sparse:
        with pytest.raises(gmot.TooLargeError, match="unpacked, is larger than the limit"):
            read("links.csv", name)


def test_files_cut_short_are_called_damaged(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"o,d,trips\nA,B,1\n"))
    for name in "a.gz", workbook(OD=[["o"]]), omx({}, cars=[[1]]):
        content = (tmp_path / name).read_bytes()
        (tmp_path / name).write_bytes(content[: len(content) // 2])
        with pytest.raises(gmot.ModelError, match="damaged"):
            read("links.csv", name)


def test_a_missing_extra_is_named(monkeypatch):
    for package, name in {"h5py": omx({}, cars=[[1]]), "openpyxl": workbook(OD=[["o"]])}.items():
        monkeypatch.setitem(sys.modules, package, None)
        with pytest.raises(gmot.GmotError, match=f"the tables extra.*pip install {package}"):
            read("links.csv", name)


def test_reading_text_loads_no_heavy_package():
    program = (
        "import sys, gmot_flow; gmot_flow.read('links.csv', [('A', 'B', 1)]); "
        "print({'pandas', 'h5py', 'openpyxl', 'networkx'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"
