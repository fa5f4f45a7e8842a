"""What a network's files say of its links, and the tables that change links or place people."""

import csv
import math

import networkx as nx
import pandas as pd
import pytest

import gmot
from gmot_flow._roads.readers import read_changes, read_inputs, read_people
from road_files import links_of, write

GMNS = "link_id,from_node_id,to_node_id,length,free_speed,lanes,capacity"
ZONES = "node_id,zone_id\n1,1\n2,2\n"
IN_DEGREES = "node_id,x_coord,y_coord\n1,10,50\n2,10,50.09\n"
TWO_ROADS = "link_id,from,to,time,capacity\nmain,A,B,5,600\nmain,B,A,5,400\n7,B,C,8,900\n"

pytestmark = pytest.mark.usefixtures("in_scratch")


def folder(link, node=ZONES, **more):
    for name, text in {"link": link, "node": node, **more}.items():
        write(f"{name}.csv", text)
    return "."


def minutes(network, **options):
    return pytest.approx([link.minutes for link in links_of(network, **options).values()])


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("Time (h),Capacity (veh/h)", "0.1,600"),
        ("time [s],capacity [pcu per 15 min]", "360,150"),
        ("travel_time_min,capacity_vph", "6,600"),
        ("TravelTime,Capacity (vphpl),Lanes", "6,300,2"),
        ("Length (km),Speed (km/h),Capacity", "5,50,600"),
    ],
)
def test_headings_give_units(heading, cells):
    link = links_of(write("a.csv", f"From Node,To Node,{heading}\nA,B,{cells}\n"))[1]
    assert link[2:] == pytest.approx((6, 600))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time (h),capacity\nA,B,6,600", {"time_unit": "1min"}, "asked for, 1min"),
        ("time (m),capacity\nA,B,6,600", {}, "read as minutes"),
        ("time,capacity (veh/day)\nA,B,6,14400", {}, "spread evenly"),
        ("time,capacity,lanes,oneway,toll\nA,B,6,600,2,NB,0", {}, r"answer: oneway, lanes\.$"),
        ("time,capacity\nA,Town,6,600\ntown,B,1,1", {}, "'Town' and 'town'"),
    ],
)
def test_doubts_about_a_table_of_links(text, options, message):
    with pytest.warns(UserWarning, match=message):
        assert links_of(write("a.csv", f"from,to,{text}\n"), **options)[1][2:] == (6, 600)


def test_tntp_states_tolls_and_maybe_its_unit():
    header = "~ init term capacity length Free Flow Time (h) b power speed toll\n"
    assert minutes(write("a.tntp", header + "1 2 60 1 0.5 0 0 0 0.0E+00\n")) == [30]
    with pytest.warns(UserWarning, match="has tolls"):
        links_of(write("a.tntp", header + "1 2 60 1 0.5 0 0 0 25\n"))


def test_gmns_in_metres_has_kilometres_an_hour():
    network = folder(f"{GMNS}\n1,1,2,10000,60,1,1800\n", IN_DEGREES)
    with pytest.warns(UserWarning, match="no unit of (length|speed) is stated"):
        assert minutes(network) == [10]
    with pytest.warns(UserWarning, match="taken to be kph"):
        assert minutes(network, length_unit="m") == [10]
    assert minutes(network, length_unit="m", speed_unit="mph") == [10 / 1.609344]
    assert minutes(folder(f"{GMNS},osm_way_id\n1,1,2,10000,60,1,1800,77\n")) == [10]
    assert minutes(folder(f"{GMNS}\n1,1,2,10,60,1,1\n", config="long_length\nkilometer\n")) == [10]


def test_gmns_lengths_that_cannot_be_miles():
    link = f"{GMNS}\n1,1,2,1000,60,1,1800\n"
    with pytest.warns(UserWarning, match="read as 1,000 mile"):
        links_of(folder(link))
    projected = "node_id,x_coord,y_coord\n1,500000,4000000\n2,501000,4000000\n"
    with pytest.warns(UserWarning, match="no unit of (length|speed) is stated"):
        assert minutes(folder(link, projected)) == [1]


def test_gmns_lengths_follow_the_unit_of_speed_or_the_map():
    assert minutes(folder(f"{GMNS}\n1,1,2,10,60,1,1\n"), speed_unit="kph") == [10]
    network = folder("from_node_id,to_node_id,free_speed\n1,2,60\n", IN_DEGREES)
    with pytest.warns(UserWarning, match="taken to be longitude and latitude"):
        assert minutes(network, speed_unit="kph") == [0.09 * 111.195]


def test_gmns_blanks_and_missing_columns_take_counted_defaults():
    rows = "1,2,1,residential\n2,1,1,Freeway\n1,2,1,railway\n"
    folder(f"from_node_id,to_node_id,length,link_type_name\n{rows}", config="long_length\nkm\n")
    inputs = read_inputs("link.csv")
    assert inputs.roads.links == {1: (1, 2, 2, 1800), 2: (2, 1, 0.6, 1800)}
    assert "Default speed of 100 km/h (freeway): 1 of 3 links." in inputs.notes


def test_gmns_own_times_are_used_and_tolls_named():
    header = f"{GMNS},VDF_fftt1,VDF_cap1,toll\n"
    network = folder(header + "1,1,2,1,60,2,,1,500,0\n2,2,1,2,60,1,60,,,\n")
    assert list(links_of(network).values()) == [(1, 2, 1, 500), (2, 1, pytest.approx(2), 60)]
    with pytest.warns(UserWarning, match="VDF_fftt1 are used|VDF_cap1|toll|link_tod") as caught:
        assert minutes(folder(header + "1,1,2,1,60,2,900,5,900,3\n", link_tod="link_id\n1\n")) == [
            5
        ]
    assert len(caught) == 4


def test_gmns_groups_of_uses_nest():
    rows = "1,1,2,1,60,1,1,slow\n2,1,2,1,60,1,1,Motor\n3,1,2,1,60,1,1,walk;bike\n"
    groups = 'use_group,uses\nslow,"active, bus"\nactive,"walk, bike"\nmotor,"auto, slow"\n'
    assert list(links_of(folder(f"{GMNS},allowed_uses\n{rows}", use_group=groups))) == [2]
    with pytest.warns(UserWarning, match="name only hov2"):
        links_of(folder(f'{GMNS},allowed_uses\n1,1,2,1,60,1,1,"hov2, bus"\n'))


def test_gmns_links_keep_their_id_name_and_shape():
    rows = "7,1,2,6.3,60,1,1,High St,g\n7,2,1,6.3,60,1,1,High St,g\n"
    shapes = 'geometry_id,geometry\ng,"LINESTRING Z (10 50.09 1, 10.01 50.05 1, 10 50 1)"\n'
    roads = read_inputs(
        folder(f"{GMNS},name,geometry_id\n{rows}", IN_DEGREES, geometry=shapes)
    ).roads
    there, back = roads.detail(7), roads.detail("7 back")
    assert there[:2] == back[:2] == (7, "High St")
    assert (
        there.shape.tolist() == back.shape.tolist()[::-1] == [[10, 50], [10.01, 50.05], [10, 50.09]]
    )
    assert roads.crs == "EPSG:4326"


def test_a_long_shape_is_read_and_the_csv_modules_limit_is_left_alone():
    limit, count = csv.field_size_limit(), 20_001
    line = ", ".join(f"10 {50 + 0.09 * k / (count - 1):.7f}" for k in range(count))
    assert len(line) > limit == 131_072  # the default, which importing gmot has not changed either
    shapes = f'geometry_id,geometry\ng,"LINESTRING ({line})"\n'
    network = folder(f"{GMNS},geometry_id\n7,1,2,6.3,60,1,1,g\n", IN_DEGREES, geometry=shapes)
    assert len(read_inputs(network).roads.detail(7).shape) == count
    assert csv.field_size_limit() == limit


@pytest.mark.parametrize("points", ["A,0,0\nB,0.01,0\n", "A,10,50\nB,11,50\n"])
def test_a_sketch_is_not_in_degrees(points):
    links = write("a.csv", "from,to,time,capacity\nA,B,5,1\n")
    assert read_inputs(links, nodes=write("n.csv", f"node,x,y\n{points}")).roads.crs is None


def test_a_total_under_the_nodes_is_noted_and_is_no_place_on_the_map():
    links = write("a.csv", "from,to,time,capacity\nA,B,5,1\n")
    inputs = read_inputs(
        links, nodes=write("n.csv", "node,x,y\nA,10,50\nB,10,50.04\nTotal,20,100\n")
    )
    assert inputs.roads.crs == "EPSG:4326"
    assert "Rows of n.csv that sum up the others, and are left out: 4." in inputs.notes


def three_zones(kind, road="9,11,12,4,20,1,600,arterial\n", node_type=""):
    ends = ["1,11", "12,2", "11,3", "3,12"]
    rows = "".join(f"{n},{pair},1,60,1,9999,{kind}\n" for n, pair in enumerate(ends))
    nodes = f"node_id,zone_id,node_type\n1,1\n2,2\n3,3,{node_type}\n11,\n12,\n"
    return folder(f"{GMNS},facility_type\n{rows}{road}", nodes)


def test_centroids_are_known_by_their_connectors_or_their_zone():
    assert read_inputs(three_zones("Centroid Connector")).roads.no_through == {1, 2, 3}
    with pytest.warns(UserWarning, match="no route crosses the nodes 1, 2, 3"):
        assert read_inputs(three_zones("")).roads.no_through == {1, 2, 3}
    assert 3 not in read_inputs(three_zones("", node_type="intersection")).roads.no_through


def test_a_zone_on_the_only_road_stays_open():
    with pytest.warns(UserWarning, match="routes may cross the nodes 3,"):
        assert not read_inputs(three_zones("", road="")).roads.no_through


def street(**tags):
    return {"length": 1000, "highway": "primary", "maxspeed": "60"} | tags


@pytest.mark.parametrize(
    ("tags", "is_open"),
    [
        *(({"highway": kind}, False) for kind in ("busway", "construction", "track", "platform")),
        ({"highway": "['steps', 'residential']"}, False),
        ({"highway": None, "railway": "rail"}, False),
        ({"railway": "tram"}, True),
        ({"access": "no"}, False),
        ({"access": "private"}, False),
        ({"access": "no", "motorcar": "yes"}, True),
        ({"access": "yes", "motor_vehicle": "no"}, False),
        ({"highway": "service"}, True),
        ({"highway": "service", "service": "parking_aisle"}, False),
        ({"area": "yes"}, False),
    ],
)
def test_streets_that_cars_may_use(tags, is_open):
    assert len(links_of(nx.MultiDiGraph([(1, 2, street()), (1, 2, street(**tags))]))) == 1 + is_open


@pytest.mark.parametrize(
    ("tags", "lanes"),
    [
        ({"lanes": 4, "lanes:forward": 3, "lanes:backward": 1}, [3, 1]),
        ({"lanes": "4", "lanes:backward": "1", "lanes:both_ways": "1"}, [2, 1]),
        ({"lanes": 5, "lanes:both_ways": 1}, [2, 2]),
        ({"lanes": 4, "lanes:bus:forward": 1}, [1, 2]),
    ],
)
def test_lanes_by_direction(tags, lanes):
    along, against = (street(oneway=False, reversed=flag, **tags) for flag in (False, True))
    directed = nx.MultiDiGraph([(1, 2, along), (2, 1, against)])
    undirected = nx.MultiGraph([(1, 2, against | {"from": 2, "to": 1})])
    for graph in directed, undirected:
        assert [link.per_hour / 1200 for link in links_of(graph).values()] == lanes


def test_a_streets_name_key_and_unused_tags():
    tags = {"toll": "yes", "lanes:forward": 3, "oneway": False, "name": "['A St', \"B's Way\"]"}
    graph = nx.MultiDiGraph([(1, 2, street(highway="steps")), (1, 2, street(**tags))])
    with pytest.warns(UserWarning, match=r"lanes:forward without reversed \(1\), toll \(1\)"):
        assert read_inputs(graph).roads.detail("1-2-0")[:2] == ("1-2-1", "A St / B's Way")


@pytest.fixture
def inputs():
    return read_inputs(write("roads.csv", TWO_ROADS))


@pytest.mark.parametrize(
    ("text", "changes"),
    [
        ("link_id,start,end,capacity\n7.0,7:00,8 am,300", [(7, 420, 480, 300)]),
        ("link,capacity\nMain,50%", [("main", 0, math.inf, 300), ("main back", 0, math.inf, 200)]),
        ("from,to,start,capacity\nB,A,7:00,closed", [("main back", 420, math.inf, 0)]),
        ("link_id,from,to,capacity (veh/min)\n7,7:00,8:00,5", [(7, 420, 480, 300)]),
        ("link_id,start,end,capacity\n7,22:00,5:00,0", [(7, 1320, 1740, 0), (7, -120, 300, 0)]),
    ],
)
def test_changes(inputs, text, changes):
    changed = read_changes(inputs, write("works.csv", text))
    assert list(changed.changes) == changes
    assert changed.files[-1].name == "works.csv"


def test_changes_in_memory(inputs):
    rows = [(7, "7:00", None, 3.234)]
    for table in rows, pd.DataFrame(rows, columns=["link_id", "start", "end", "capacity"]):
        assert read_changes(inputs, table).changes == ((7, 420, math.inf, 3.234),)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("8,7:00,8:00,0", "line 2: link_id is '8'. No link"),
        ("7,7:00,7:00,0", "line 2: end is '7:00'"),
        ("7,7:00,8:00,", "line 2: capacity is empty"),
        ("7,7:00,8:00,0\n7,7:30,9:00,5", "line 3: the link 7 has another change .*line 2"),
    ],
)
def test_a_bad_change_is_named(inputs, rows, message):
    with pytest.raises(gmot.ModelError, match=message):
        read_changes(inputs, write("works.csv", f"link_id,start,end,capacity\n{rows}\n"))


def test_people(inputs):
    path = write("people.csv", "Node;Vehicles\nb;1,5\nA;2\nB;3\nC;\nTotal;6,5\n")
    for table in path, {"A": 2, "B": 4.5}, pd.Series({"A": 2, "B": 4.5}):
        people = read_people(inputs, table, ["c", "C"]).people
        assert [column.tolist() for column in people] == [[0, 1], [2, 4.5], [2]]
    with pytest.raises(gmot.ModelError, match="The exit 'D' is no node"):
        read_people(inputs, path, ["D"])
    with pytest.raises(gmot.ModelError, match="people, row 2: node is 'Z'"):
        read_people(inputs, [("A", 1), ("Z", 1)], ["C"])
    with pytest.warns(UserWarning, match="could change the answer: start"):
        read_people(inputs, write("late.csv", "node,vehicles,start\nA,1,0:30\n"), ["C"])
