"""Plain tables and TNTP files, and the step from physical units to a flow problem."""

import numpy as np
import pytest

import gmot
from gmot_flow import read

LINKS = "from,to,time,capacity\nKöln,Bonn,2.5,1200\nBonn,Trier,4,90.5\n"
TRIPS = "origin,destination,trips\nKöln,Trier,1.5\nKöln,Bonn,2000\n"
NET = """<NUMBER OF NODES>\t\t9\t
<FIRST THRU NODE> 3
<NUMBER OF LINKS> 5
<WHO KNOWS> what
<END OF METADATA> trailing text
~\tinit\tterm\tcapacity\tlength\ttime\tb\t;
\t1\t2\t6e+003\t9\t1\t0.15\t;
\t2\t3\t600\t9\t1\t0.15;
\t1\t2100000000\t600\t9\t2\t0.15
2100000000 3 600 9 3 0.15 ; ~ a remark
\t3\t1\t600\t9\tinf\t0.15\t;
"""
DEMAND = """<TOTAL OD FLOW> 12.0
<END OF METADATA>
Origin 1
 1 : 4.0;  2 :  3;
 3:5
Origin\t2

Origin 3
 7 : 0.0;
"""


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def european(text):
    return text.replace(",", ";").replace(".", ",")


SAVED_AS = {
    "clean": str,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "Windows-1252": lambda text: european(text).replace("\n", "\r\n").encode("cp1252"),
    "old Mac": lambda text: text.replace("\n", "\r"),
    "title": lambda text: "Survey of 2020, final,,\n,,,\n" + text,
    "separator hint": lambda text: "sep=;\n" + european(text),
    "blank rows": lambda text: text.replace("\n", "\n\n,,,\n"),
    "capital header": lambda text: text[: text.index("\n")].upper() + text[text.index("\n") :],
    "padded": lambda text: text.replace(",", " , ").replace("Bonn", '"Bonn"'),
    "thousands": lambda text: text.replace("1200", '"1,200"').replace("2000", "2 000"),
    "European thousands": lambda text: european(text).replace("1200", "1.200"),
    "decomposed": lambda text: text.replace("ö", "o\u0308"),
}


@pytest.mark.parametrize("saved", SAVED_AS.values(), ids=SAVED_AS)
def test_a_spreadsheets_table_reads_as_the_clean_one(write, saved):
    scenario = read(write("links.csv", saved(LINKS)), write("trips.csv", saved(TRIPS)))
    network = scenario.network(step="30s")
    assert network.nodes == ("Köln", "Bonn", "Trier")
    assert network.transit.tolist() == [5, 8]
    assert network.cost.tolist() == [2.5, 4]
    assert network.capacity == pytest.approx([10, 90.5 / 120])
    assert scenario.trips == {("Köln", "Trier"): 1.5, ("Köln", "Bonn"): 2000}


def test_a_guessed_code_page_is_stated_and_can_be_named(write):
    path = write("links.csv", "from,to,time,capacity\nОмск,b,1,1\n".encode("cp1251"))  # noqa: RUF001
    assert "Windows-1252" in read(path).notes[0]
    assert read(path, encoding="cp1251").network().nodes[0] == "Омск"


def test_an_ambiguous_number_needs_the_decimal_mark(write):
    path = write("links.csv", "from;to;time;capacity\n1;2;1;1.200\n")
    with pytest.raises(gmot.ModelError, match=r"line 2: capacity is '1.200'.*1.2 or 1200"):
        read(path)
    assert read(path, decimal=",").network(step="1h").capacity == pytest.approx([1200])
    assert read(path, decimal=".").network(step="1h").capacity == pytest.approx([1.2])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,2,,5", "line 3: time is empty"),
        ("1,2,3", "line 3: capacity is empty"),
        ("1,2,-3,5", "line 3: time is '-3'"),
        ("1,2,1_0,5", "line 3: time is '1_0'"),
        ("1,2,2,5,100", "line 3: the row has more cells"),
        ("B,,3,5", "line 3: to is empty"),
        ("1.23E+11,2,3,5", "line 3: .*rounded this id"),
        ('"1,2,3,5\n2,3,4,5', "line 3: .*quotes"),
    ],
)
def test_a_bad_row_is_named(write, row, message):
    with pytest.raises(gmot.ModelError, match=f"links.csv, {message}"):
        read(write("links.csv", f"from,to,time,capacity\n1,2,3,4\n{row}\n"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("title\nfrom,to,time\n1,2,3\n", "line 2: the header has no column capacity"),
        ("from,to,time,Time,capacity\n", "both give time"),
        ("from,to,time,capacity\n", "no links"),
        ("", "no column from"),
        (b"PK\x03\x04", "workbook"),
        (LINKS.encode() + b"\xff", "line 4: the text is not valid utf-8"),
    ],
)
def test_a_file_that_is_no_link_table_is_refused(write, content, message):
    with pytest.raises(gmot.ModelError, match=message):
        read(write("links.csv", content))


@pytest.mark.parametrize(
    ("time", "step", "steps"),
    [(2.1, "0.3min", 7), (0.15, "6s", 2), (2.5, "1min", 3), (2.49, "1min", 2), (0, "1min", 1)],
)
def test_times_round_half_up_to_at_least_one_step(write, time, step, steps):
    path = write("links.csv", f"from,to,time,capacity\n1,2,{time},inf\n")
    assert read(path).network(step=step).transit.tolist() == [steps]


def test_the_text_false_is_false(write):
    path = write("links.csv", "from,to,time,capacity,directed\n1,2,1,1,False\n2,3,1,1,TRUE\n")
    network = read(path).network()
    assert (network.tail.tolist(), network.head.tolist()) == ([0, 1, 1], [1, 0, 2])


def test_zones_match_as_numbers_and_an_unknown_one_is_named(write):
    links, header = write("links.csv", "from,to,time,capacity\n1,2,1,1\n"), "origin,to,volume\n"
    assert read(links, write("a.csv", header + "1.0,2,3\n1,2.00,4\n2,1,\n")).trips == {(1, 2): 7}
    with pytest.raises(gmot.ModelError, match=r"b.csv, line 3: .* 9 \(1,250 trips\)"):
        read(links, write("b.csv", header + "1,2,3\n1,9,1200\n9,2,50\n"))


def test_a_failed_formula_is_not_zero_trips(write):
    with pytest.raises(gmot.ModelError, match="line 3: trips is '#N/A'"):
        read(write("links.csv", LINKS), write("trips.csv", TRIPS.replace("2000", "#N/A")))


@pytest.mark.parametrize("header", ["Node\tX\tY\t;\n", ""])
def test_tntp_finds_its_files_and_crosses_no_zone(write, header):
    write("Town_trips.tntp", DEMAND)
    write("town_node.tntp", header + "1 0 0 ;\n2\t1\t\t0;\n3 2 -1\n2100000000 1 1\n")
    scenario = read(write("Town_net.tntp", NET.replace("\n", "\r\n")), time_unit="2min")
    assert scenario.trips == {(1, 1): 4, (1, 2): 3, (1, 3): 5}
    problem = scenario.flow(step="2min")
    assert problem.network.nodes == (1, 2, 3, 2100000000)
    assert problem.network.capacity.tolist() == [200, 20, 20, 20, 0]
    assert problem.network.positions.tolist() == [[0, 0], [1, 0], [2, -1], [1, 1]]
    assert gmot.solve(problem, gap=0).cost == pytest.approx(2 * (3 * 1 + 5 * 5))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\t9\tinf", "\t9\t", "line 11: the link's time is empty"),
        ("600 9 3 0.15", "600 9 0.15", "line 10: .* is not a link"),
        ("LINKS> 5", "LINKS> 6", "line 3: <NUMBER OF LINKS> is '6'. The file has 5"),
        ("NODE> 3", "NODE> three", "line 2: <FIRST THRU NODE> is 'three'"),
        ("\t\t9\t", "1000000000000", "line 1: 1,000,000,000,000 nodes are more than the limit"),
    ],
)
def test_a_damaged_tntp_network_is_refused(write, old, new, message):
    with pytest.raises(gmot.GmotError, match=f"net.tntp, {message}"):
        read(write("net.tntp", NET.replace(old, new)))


def test_damaged_tntp_trips_are_noticed(write):
    net = write("net.tntp", NET)
    with pytest.raises(gmot.ModelError, match=r"line 5: '3 5' is not part of a trip table"):
        read(net, write("a.tntp", DEMAND.replace("3:5", "3 5")))
    with pytest.warns(UserWarning, match="is 12, but the trips add up to 7"):
        read(net, write("b.tntp", DEMAND.replace("3:5", "")))


@pytest.mark.parametrize(("row", "message"), [("1 9 {}", "capacity of 1"), ("{} 9 0.5", "of 0.5")])
def test_placeholder_values_are_called_useless(write, row, message):
    links = "".join(f"{n} {n + 1} {row.format(n)}\n" for n in range(1, 30))
    with pytest.warns(UserWarning, match=f"{message}.*no useful model"):
        read(write("net.tntp", links))


def test_rounding_errors_that_cancel_still_warn(write):
    links = write("links.csv", "from,to,time,capacity\n1,2,1.25,inf\n1,3,1.75,inf\n")
    scenario = read(links, [(1, 2, 1), (1, 3, 1)])
    with pytest.warns(UserWarning, match="distorts trip times by 17%. A step of 15s"):
        scenario.flow()
    assert gmot.solve(scenario.flow(step="15s"), gap=0).cost == pytest.approx(3)


def test_unreachable_trips_are_an_error_unless_skipped(write):
    scenario = read(write("net.tntp", NET), [(1, 2, 1), (3, 1, 8)])
    with pytest.raises(gmot.InfeasibleError, match=r"8 trips have no route .* from 3 to 1"):
        scenario.flow()
    with pytest.warns(UserWarning, match="left out"):
        assert scenario.flow(skip_unreachable=True).commodities == (2,)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": "1ms"}, "300,000 steps of 0.001s, and the limit is 100,000"),
        ({"horizon": 10**9}, "1 to 100,000"),
        ({"window": "1000d"}, "the limit is 100,000"),
        ({"demand_scale": 1e9}, "to get through edge"),
        ({"demand_scale": float("nan")}, "demand scale is nan"),
        ({"step": 1}, "with its unit"),
        ({"horizon": 4}, "from 1 to 3 arrive after 5 steps"),
    ],
)
def test_limits_are_refused_before_anything_is_built(write, options, message):
    with pytest.raises(gmot.GmotError, match=message):
        read(write("net.tntp", NET), [(1, 3, 1)]).flow(**options)


def test_a_huge_file_is_refused_unread(write, monkeypatch):
    monkeypatch.setattr("gmot_flow._roads.readers.text.MOST_BYTES", 10)
    with pytest.raises(gmot.TooLargeError, match="larger than the limit"):
        read(write("links.csv", LINKS))


def test_the_estimated_horizon_uses_parallel_routes(write):
    # Five links of 1 a step pass 500 trips in 100 steps, and the shortest alone in 500.
    links = "from,to,time,capacity\n" + "".join(f"1,2,{time},60\n" for time in np.arange(1, 6))
    assert 102 <= read(write("links.csv", links), [(1, 2, 500)]).flow().horizon <= 130


def test_one_node_without_coordinates_does_not_cost_the_others_theirs(tmp_path):
    (tmp_path / "links.csv").write_text("from,to,time,capacity\n1,2,1,60\n2,3,1,60\n")
    (tmp_path / "nodes.csv").write_text("node_id,x,y\n1,0,0\n3,2,1\n")
    scenario = read(tmp_path / "links.csv", nodes=tmp_path / "nodes.csv")
    assert scenario.network().positions.tolist() == [[0, 0], [float("inf")] * 2, [2, 1]]
    assert any("among their neighbours: 1" in note for note in scenario.notes)
