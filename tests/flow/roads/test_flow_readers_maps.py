"""GMNS folders and OSMnx graphs, and the public collections if GMOT_DATA names their folder."""

import html
import os
import warnings
from pathlib import Path

import networkx as nx
import pytest

import gmot
from gmot_flow import read

HEADER = "link_id,from_node_id,to_node_id,directed,length,free_speed,lanes,capacity,allowed_uses\n"
NODES = "node_id,x_coord,y_coord,zone_id\n1,0,5000,{}\n2,1000,5000,{}\n3,3000,5000,{}\n"
METRIC = "long_length,short_length,speed,crs\nkm,metre,kph,32632\n"
ROAD = "a,1,2,0,1,60,1,6000,\nb,2,3,0,2,60,1,6000,\n"


@pytest.fixture
def gmns(tmp_path):
    def folder(links=ROAD, zones=("", "", ""), demand="", config=METRIC, nodes=NODES):
        files = {"link": HEADER + links, "Node": nodes.format(*zones), "config": config}
        files["demand"] = "o_zone_id,d_zone_id,volume\n" + demand
        for name, text in files.items():
            if text:
                (tmp_path / f"{name}.csv").write_text(text)
        return tmp_path

    return folder


def test_gmns_links_take_their_units_lanes_and_direction(gmns):
    scenario = read(
        gmns(
            'a b,1,2,FALSE,1,30,2,600,"auto, bike"\nc,2,3,,2,40,NULL,,\n'
            'walk,1,3,1,3,,,,"WALK, BIKE"\nshut,3,1,1,3,50,0,0,ALL\n'
        )
    )
    network = scenario.network()
    assert network.edges == ("a b", "a b back", "c")
    assert network.transit.tolist() == [2, 2, 3]
    assert network.capacity == pytest.approx([20, 20, 30])
    assert "No value for capacity, so 1,800 a lane: 1 of 4 links." in scenario.notes
    assert "Not for cars, so left out: 1 of 4 links." in scenario.notes


def test_gmns_without_a_config_is_in_miles(gmns):
    scenario = read(gmns("a,1,2,1,0.625,37.5,1,60,\n", config=""))
    assert scenario.network(step="1s").transit.tolist() == [60]


def test_lengths_in_the_short_unit_are_noticed(gmns):
    folder = gmns("a,1,2,1,1000,60,1,60,\nb,2,3,1,2000,60,1,60,\n")
    with pytest.warns(UserWarning, match="contradict the node coordinates.*read as 'metre'"):
        assert read(folder).network().transit.tolist() == [1, 2]
    assert read(folder, length_unit="m").network().transit.tolist() == [1, 2]
    with pytest.warns(UserWarning, match="used as they stand"):
        assert read(folder, length_unit="km").network().transit.tolist() == [1000, 2000]


def test_a_blank_length_is_measured_only_in_degrees(gmns):
    link, nodes = "a,1,2,1,,60,1,60,\n", "node_id,x_coord,y_coord\n1,10,60\n2,10.18,60\n"
    folder = gmns(link, config=METRIC.replace("32632", "4326"), nodes=nodes)
    assert read(folder).network().transit.tolist() == [10]  # 0.18 * 111.2 km * cos 60
    with pytest.raises(gmot.ModelError, match=r"link\.csv, line 2: length is empty"):
        read(gmns(link))


def test_a_zone_of_several_nodes_is_no_short_cut(gmns):
    scenario = read(gmns(zones=("7.0", "8", "7"), demand="7,8,10\n"))
    assert scenario.trips == {("zone 7", 2): 10}
    assert scenario.network().no_through == ("zone 7",)
    with pytest.warns(UserWarning, match="distorts"):
        assert gmot.solve(scenario.flow(), gap=0).cost == pytest.approx(10 * (1 + 1))


def test_zones_that_are_really_nodes(gmns):
    scenario = read(gmns(zones=(1, 1, 0), demand="1,3,5\n"))
    assert scenario.trips == {(1, 3): 5}
    assert any("read as node ids" in note for note in scenario.notes)


def test_a_mistyped_zone_does_not_turn_all_into_nodes(gmns):
    with pytest.raises(gmot.ModelError, match=r"demand.csv, line 3: .* no zone 3 \(4 trips\)"):
        read(gmns(zones=(2, "", 1), demand="1,2,5\n1,3,4\n"))


@pytest.mark.parametrize(
    ("links", "message"),
    [
        ("a,1,9,1,1,60,1,60,\n", "line 2: to_node_id is '9'"),
        ("a,1,2,perhaps,1,60,1,60,\n", "line 2: directed is 'perhaps'"),
        ("a,1,2,1,1,0,1,60,\n", "line 2: free_speed is '0'"),
        ("a,1,2,1,1,60,1,60,\n" * 2, "line 3: link_id is 'a'"),
    ],
)
def test_a_bad_gmns_link_is_named(gmns, links, message):
    with pytest.raises(gmot.ModelError, match=f"link.csv, {message}"):
        read(gmns(links))


def test_graphml_strings_are_read_and_defaults_counted(tmp_path):
    graph = nx.MultiDiGraph()
    street = {"length": "1000", "highway": "residential", "oneway": "False"}
    graph.add_edge(1, 2, **street | {"lanes": "['4', '3']", "maxspeed": "30|50"})
    graph.add_edge(1, 2, **street | {"lanes": "3", "maxspeed": "25 mph", "oneway": "True"})
    graph.add_edge(1, 1, **street | {"maxspeed": "DE:urban"})
    graph.add_edge(2, 1, **street | {"highway": "['footway', 'steps']"})
    nx.write_graphml(graph, tmp_path / "town.graphml")
    for scenario in read(tmp_path / "town.graphml"), read(graph):
        network = scenario.network(step="1s")
        assert network.edges == ("1-2-0", "1-2-1", "1-1-0")
        assert network.transit.tolist() == [90, 89, 72]
        assert network.capacity * 3600 == pytest.approx([900, 1800, 600])
        assert "Default lanes, 1 each way (residential): 1 of 4 links." in scenario.notes


def test_an_undirected_street_graph_keeps_its_one_way_streets():
    graph = nx.MultiGraph()
    graph.add_edge(1, 2, length=500, oneway="True", **{"from": "2", "to": "1"})
    graph.add_edge(2, 3, length=500, oneway="False")
    network = read(graph).network()
    assert (network.tail.tolist(), network.head.tolist()) == ([1, 1, 2], [0, 2, 1])
    graph.add_edge(3, 4, length=500, oneway="True")
    with pytest.raises(gmot.ModelError, match="edge from 3 to 4: the street is one-way"):
        read(graph)


def test_street_lengths_are_checked_against_coordinates():
    graph = nx.MultiDiGraph([(1, 2, {"length": 1.1})], crs="epsg:4326")
    graph.add_nodes_from([(1, {"x": 0, "y": 0}), (2, {"x": 0, "y": 0.01})])
    with pytest.warns(UserWarning, match="contradict the node coordinates"):
        read(graph)


@pytest.mark.parametrize(("declared", "saved"), [("utf-8", "utf-16"), ("cp1251", "cp1251")])
def test_graphml_is_decoded_as_it_was_saved(tmp_path, declared, saved):
    lines = nx.generate_graphml(nx.MultiDiGraph([("Омск", "b", {"length": 5})]), "utf-8")
    body = html.unescape("\n".join(lines))
    path = tmp_path / "town.graphml"
    path.write_text(f"<?xml version='1.0' encoding='{declared}'?>\n{body}", saved)
    assert read(path).network().nodes == ("Омск", "b")


def test_a_gmns_config_has_one_row(gmns):
    with pytest.raises(gmot.ModelError, match=r"config\.csv, line 3: a second row"):
        read(gmns(config=METRIC + "mile,foot,mph,\n"))


def test_broken_graphml_names_its_line(tmp_path):
    (tmp_path / "town.graphml").write_text("<graphml>\n<graph>\n</graphml>")
    with pytest.raises(gmot.ModelError, match=r"town\.graphml is not valid GraphML.*line 3"):
        read(tmp_path / "town.graphml")


@pytest.mark.skipif("GMOT_DATA" not in os.environ, reason="GMOT_DATA names no folder of networks")
@pytest.mark.parametrize(
    ("name", "links", "trips"),
    [
        ("tntp/SiouxFalls/SiouxFalls_net.tntp", 76, 360_600),
        ("tntp/Anaheim/Anaheim_net.tntp", 914, 104_694.4),
        ("tntp/Berlin-Friedrichshain/friedrichshain-center_net.tntp", 523, 11_205.1),
        ("gmns/p4g_Sioux_Falls", 76, 360_600),
        ("gmns/Lima", 6095, 32_041),
        ("osm/piedmont.graphml", 938, 0),
    ],
)
def test_public_networks_have_their_known_sizes(name, links, trips):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(contradict the node coordinates|centroids|--turns)")
        scenario = read(Path(os.environ["GMOT_DATA"], name))
    assert len(scenario.network().edges) == links
    assert sum(scenario.trips.values()) == pytest.approx(trips)
