"""Columns under other headings, for directions and for types of road, and GIS layers."""

import doctest
import json
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import gmot
from gmot_flow import read
from gmot_flow._cli import flow
from gmot_flow._roads.readers import read_changes, read_inputs
from road_files import links_of, write

pytestmark = pytest.mark.usefixtures("in_scratch")

HEAD = "from,to,time,capacity"
GERMAN = {"from": "VON", "to": "NACH", "time (s)": "T0", "capacity": "KAP"}
GMNS = "link_id,osm_way_id,from_node_id,to_node_id,length"


def rows_of(text, **options):
    return list(links_of(write("links.csv", text), **options).values())


def gmns(links, nodes="node_id\n1\n2\n", **options):
    write("node.csv", nodes)
    return read_inputs(write("link.csv", links), **options).roads


def test_a_chosen_heading_beats_the_usual_one():
    text = "VON,NACH,T0,Kap (veh/min),capacity\nA,B,300,10,1\n"
    with pytest.warns(UserWarning, match="not used.*: capacity"):
        assert rows_of(text, columns=GERMAN) == [("A", "B", 5, 600)]


def test_the_option_applies_to_each_table_that_has_the_heading():
    write("links.csv", "VON,NACH,T0,KAP\nA,B,300,600\n")
    write("trips.csv", "VON,NACH,N\nA,B,10\n")
    write("works.csv", "Nr,NEU\n1,300\n")
    chosen = [*GERMAN.items(), ("trips", "N"), ("link_id", "Nr"), ("capacity", "NEU")]
    options = [f"--column={name}={theirs}" for name, theirs in chosen]
    words = ["links.csv", "trips.csv", "--changes=works.csv", "--gap=0", "--json", *options]
    summary = json.loads(CliRunner().invoke(flow, words).stdout)
    assert (summary["cost"], summary["warnings"]) == (pytest.approx(55), [])
    assert "NAME=THEIRS" in CliRunner().invoke(flow, ["links.csv", "--column=VON"]).stderr


def test_a_frame_takes_chosen_headings_and_an_idle_choice_is_named():
    frame = pd.DataFrame({"o": ["A"], "d": ["B"], "N": [3]})
    links = write("links.csv", f"{HEAD}\nA,B,5,600\n")
    scenario = read(links, frame, columns={"trips": "N", "lanes": "SPUREN"})
    assert scenario.trips == {("A", "B"): 3}
    with pytest.warns(UserWarning, match="lanes=SPUREN .* is not used"):
        scenario.flow()
    with pytest.raises(gmot.ModelError, match="columns maps 'trips' to 3"):
        read(links, columns={"trips": 3})


def test_a_missing_column_suggests_the_option():
    with pytest.raises(gmot.ModelError, match=r"--column capacity=THEIRS.*'KAP'"):
        rows_of("from,to,time,KAP\nA,B,5,600\n")


@pytest.mark.parametrize(
    "last", ["Total,,6,1200", ",Sum,,", ",,6,1200", "Total,Total,6,1200", "Average,,3,600"]
)
def test_rows_of_units_and_of_totals(last):
    text = f"{HEAD}\n-,,[h],veh/min\nA,B,1,600\nB,A,5,600\n{last}\n"
    assert rows_of(text) == [("A", "B", 60, 36000), ("B", "A", 300, 36000)]


def test_a_row_of_units_is_told_from_data():
    assert rows_of(f"{HEAD},notes\n-,-,-,-,free text\nA,B,1,600,\n") == [("A", "B", 1, 600)]
    roads = read_inputs(write("a.csv", f"{HEAD},length\n,,min,,m\nA,B,1,600,75\n")).roads
    assert roads.room().tolist() == [10]
    assert gmns(f"{GMNS}\n1,7,s,d,900\n", "node_id\ns\nd\n").nodes() == ["s", "d"]


def test_a_last_row_with_no_ends_that_is_no_total_is_refused():
    with pytest.raises(gmot.ModelError, match="line 3: from is empty"):
        rows_of(f"{HEAD}\nA,B,1,600\n,,6,600\n")


def test_subtotals_among_trips_are_not_counted():
    trips = write("trips.csv", "o,d,trips\n,,veh\nA,B,4\nA Total,,4\nB,A,1\nGrand Total,,5\n")
    links = write("links.csv", f"{HEAD}\nA,B,5,600\nB,A,5,600\n")
    assert read(links, trips).trips == {("A", "B"): 4, ("B", "A"): 1}


@pytest.mark.parametrize(
    ("heading", "values"),
    [("oneway", "no yes -1"), ("Two-way", "1 0 -1"), ("Direction", "both FT TF")],
)
def test_columns_of_directions(heading, values):
    rows = "".join(f"{n},{n + 1},5,600,{value}\n" for n, value in enumerate(values.split()))
    links = links_of(write("links.csv", f"{HEAD},{heading}\n{rows}"))
    ends = {label: link[:2] for label, link in links.items()}
    assert ends == {1: (0, 1), "1 back": (1, 0), 2: (1, 2), 3: (3, 2)}


def test_each_direction_has_its_own_figures_and_shape():
    head = "a_node,b_node,dir,time_ab,time_ba,Cap_AB,Cap_BA,wkt\n"
    rows = '1,2,-1,5,6,0,300,"LINESTRING (0 0, 1 0)"\n2,3,0,7,,900,400,"LINESTRING (1 0, 2 0)"\n'
    roads = read_inputs(write("links.csv", head + rows)).roads
    assert list(roads.links.values()) == [(2, 1, 6, 300), (2, 3, 7, 900), (3, 2, 7, 400)]
    assert roads.positions == {1: (0, 0), 2: (1, 0), 3: (2, 0)}


@pytest.mark.parametrize(
    ("text", "count", "message"),
    [
        ("direction\nA,B,5,600,0", 2, "0 is read as two-way"),
        ("direction\nA,B,5,600,NB", 1, "not used.*: direction"),
        ("direction_id\nA,B,5,600,0", 1, "not used.*: direction_id"),
        ("oneway\nA,B,5,600,False\nB,A,5,600,False", 2, "not used.*: oneway"),
        ("Road Class\nA,B,5,600,primary\nA,B,1,600,Footway", 1, "footway .* left out: 1 of 2"),
        ("type\nA,B,5,600,rail", 1, "all used"),
    ],
)
def test_doubtful_directions_and_types_are_named(text, count, message):
    with pytest.warns(UserWarning, match=message):
        assert len(rows_of(f"{HEAD},{text}\n")) == count


@pytest.mark.parametrize("marks", ["node_type centroid junction", "is_centroid true 0"])
def test_a_table_of_nodes_marks_centroids(marks):
    heading, yes, no = marks.split()
    nodes = write("nodes.csv", f"node,x,y,{heading}\nA,0,0,{no}\nB,1,0,{yes}\n")
    links = write("links.csv", f"{HEAD}\nA,B,5,600\n")
    assert read_inputs(links, nodes=nodes).roads.no_through == {"B"}


def test_connectors_in_a_plain_table_mark_centroids():
    rows = "Z,A,1,600,Connector\nA,B,5,600,local\n"
    assert read_inputs(write("links.csv", f"{HEAD},type\n{rows}")).roads.no_through == {"Z"}


@pytest.mark.parametrize("kind", ["subway", "tram", "light_rail"])
def test_cars_stay_off_rails_in_any_column_of_types(kind):
    rows = f"1,7,1,2,900,,primary\n2,8,1,2,900,,{kind}\n"
    assert list(gmns(f"{GMNS},facility_type,link_type_name\n{rows}").links) == [1]


def test_a_helper_column_beside_zone_id():
    roads = gmns(f"{GMNS}\n1,7,1,2,900\n", "node_id,_zone_id,zone_id\n1,-1,21\n2,-1,22\n")
    assert roads.zones == {21: [1], 22: [2]}


def test_raw_speeds_give_each_link_its_unit():
    rows = "1,7,1,2,1609.344,30,30 mph\n2,7,1,2,1000,60,\n3,7,1,2,1000,48,30 mph\n"
    roads = gmns(f"{GMNS},free_speed,free_speed_raw\n{rows}4,7,1,2,1000,,20\n")
    assert roads.minutes() == pytest.approx([2, 1, 1.25, 3])


@pytest.mark.parametrize("lane", [600, 1800])
def test_capacities_of_whole_links_as_osm2gmns_writes_them(lane):
    text = f"{GMNS},lanes,capacity\n1,7,1,2,900,3,{3 * lane}\n2,7,2,1,900,2,{2 * lane}\n"
    with pytest.warns(UserWarning, match="not multiplied by lanes"):
        assert gmns(text).links[1].per_hour == 3 * lane
    assert gmns(text, columns={"capacity (veh/h/lane)": "capacity"}).links[1].per_hour == 9 * lane
    assert gmns(text, columns={"total_capacity": "capacity"}).links[1].per_hour == 3 * lane


def test_a_small_changed_capacity_may_be_a_share():
    inputs = read_inputs(write("links.csv", f"{HEAD}\nA,B,5,600\n"))
    with pytest.warns(UserWarning, match="write 50%"):
        assert read_changes(inputs, [(1, "", "", 0.5)]).changes[0].per_hour == 0.5


def layer(name):
    """Two links in UTM, of which the second has two parts."""
    raw = pytest.importorskip("pyogrio.raw")
    shapes = [
        {"type": "LineString", "coordinates": [[0, 0, 7], [900, 0, 8]]},
        {"type": "MultiLineString", "coordinates": [[[900, 0], [950, 9]], [[950, 9], [990, 0]]]},
    ]
    features = [
        {
            "type": "Feature",
            "geometry": shape,
            "properties": dict(zip(GERMAN.values(), row, strict=True)),
        }
        for shape, row in zip(shapes, [(1, 2, 60, 1.234), (2, 3, 30, 600)], strict=True)
    ]
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::25832"}}
    write(
        "net.geojson", json.dumps({"type": "FeatureCollection", "crs": crs, "features": features})
    )
    if name != "net.geojson":
        about, _, shapes, values = raw.read("net.geojson", force_2d=True)
        kind = {"geometry_type": "MultiLineString", "promote_to_multi": True}
        raw.write(name, shapes, values, about["fields"], crs=about["crs"], **kind)
    return name


@pytest.mark.parametrize("name", ["net.geojson", "net.gpkg", "net.shp"])
def test_links_from_a_gis_layer(name):
    roads = read_inputs(layer(name), columns=GERMAN).roads
    assert roads.links == {1: (1, 2, 1, 1.234), 2: (2, 3, 0.5, 600)}
    assert (roads.crs, roads.positions) == ("EPSG:25832", {1: (0, 0), 2: (900, 0), 3: (990, 0)})


def test_nodes_from_a_layer_of_points():
    pytest.importorskip("pyogrio")
    point = {"type": "Point", "coordinates": [8.125, 50]}
    feature = {"type": "feature", "geometry": point, "properties": {"node": "A", "centroid": True}}
    nodes = write("n.geojson", json.dumps({"type": "FeatureCollection", "features": [feature]}))
    roads = read_inputs(write("links.csv", f"{HEAD}\nA,B,5,600\n"), nodes=nodes).roads
    assert (roads.positions, roads.no_through) == ({"A": (8.125, 50)}, {"A"})


@pytest.mark.parametrize("name", ["net.geojson", "net.gpkg", "net.shp"])
def test_a_layer_must_be_what_its_name_says(name):
    pytest.importorskip("pyogrio")
    with pytest.raises(gmot.ModelError, match=f"{name} is a damaged GIS layer"):
        read(write(name, "<OGRVRTDataSource/>"))


@pytest.mark.parametrize(
    ("heading", "kind"),
    [("type", "Shared use path"), ("road_type", "Bus lane"), ("transport_type", "tram")],
)
def test_a_type_that_may_be_closed_to_cars_is_named(heading, kind):
    with pytest.warns(UserWarning, match=f"cars may use the links whose {heading} is '{kind}'"):
        assert len(rows_of(f"{HEAD},{heading}\nA,B,5,600,road\nB,C,5,600,{kind}\n")) == 2
    with pytest.warns(UserWarning, match=f"whose {heading} is '{kind}'"):
        assert len(gmns(f"{GMNS},{heading}\n1,7,1,2,900,{kind}\n").links) == 1


def test_harmless_types_give_no_warning(recwarn):
    text = f"{HEAD},fclass,area_type,bike_lane_type\nA,B,5,600,primary,business,cycle track\n"
    assert (rows_of(text), list(recwarn)) == ([("A", "B", 5, 600)], [])


@pytest.mark.parametrize("last", ["Total,-,6,1200", "Total,2,6,1200"])
def test_rows_of_units_and_of_totals_may_describe_the_nodes(last):
    text = f"{HEAD}\nnode,node,hours,vph\nA,B,1,600\nB,A,5,600\n{last}\n"
    assert rows_of(text) == [("A", "B", 60, 600), ("B", "A", 300, 600)]


def test_a_node_may_be_called_total():
    assert len(rows_of(f"{HEAD}\nA,B,1,600\nB,A,5,600\nTotal,A,2,600\n")) == 3


def test_a_list_that_is_cut_short_is_named():
    links = write("links.csv", f"{HEAD}\n1,2,5,600\n2,1,5,600\n")
    with pytest.warns(UserWarning, match="line 3: the last row has fewer cells"):
        assert read(links, write("trips.csv", "o,d,trips\n1,2,5\n2,1")).trips == {(1, 2): 5}


def test_the_example_in_the_docstring_of_read_holds_and_leaves_no_file():
    (example,) = doctest.DocTestFinder().find(read, globs={})
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed and not any(Path().iterdir())
