"""What OpenStreetMap's tags mean for cars, and the coordinate systems of graphs."""

import networkx as nx
import pytest

import gmot
from gmot_flow import read
from gmot_flow._roads.readers import read_inputs
from road_files import links_of, write

pytestmark = pytest.mark.usefixtures("in_scratch")

UTM = (
    'PROJCRS["Ours",BASEGEOGCRS["NAD83",DATUM["North American Datum 1983",'
    'ELLIPSOID["GRS 1980",6378137,298.257222101]],ID["EPSG",4269]],CONVERSION["UTM zone 10N",'
    'METHOD["Transverse Mercator",ID["EPSG",9807]],PARAMETER["Latitude of natural origin",0],'
    'PARAMETER["Longitude of natural origin",-123],PARAMETER["False easting",500000],'
    'PARAMETER["Scale factor at natural origin",0.9996],PARAMETER["False northing",0]],'
    'CS[Cartesian,2],AXIS["E",east],AXIS["N",north],LENGTHUNIT["metre",1,ID["EPSG",9001]]{}]'
)


def graph_of(*edges, nodes=None, **about):
    graph = nx.MultiDiGraph(**about)
    for tail, head, tags in edges:
        graph.add_edge(tail, head, **{"length": 1000, "highway": "residential"} | tags)
    nx.set_node_attributes(graph, nodes or {})
    return graph


def street(**tags):
    return links_of(graph_of((1, 2, tags)))["1-2-0"]


@pytest.mark.parametrize("kinds", [["primary", "residential"], ["trunk", "unclassified"]])
def test_a_merged_street_is_of_its_least_type_in_any_order(kinds):
    assert street(highway=kinds)[2:] == street(highway=str(kinds[::-1]))[2:] == (2, 600)


@pytest.mark.parametrize(
    ("tags", "km_per_hour"),
    [
        ({"maxspeed": "DE:rural"}, 100),
        ({"maxspeed": "RU:urban"}, 60),
        ({"maxspeed": "DE:zone:20"}, 20),
        ({"maxspeed": "GB:zone20"}, 32.18688),
        ({"maxspeed": "walk"}, 7),
        ({"maxspeed": "none"}, 130),
        ({"maxspeed": None}, 30),
        ({"maxspeed": ["FR:urban", "70"]}, 60),
        ({"maxspeed:type": "AT:rural"}, 100),
    ],
)
def test_limits_in_words(tags, km_per_hour):
    assert street(**tags).minutes == pytest.approx(60 / km_per_hour)


def test_an_unknown_limit_is_named():
    with pytest.warns(UserWarning, match=r"maxspeed=signals \(1\)"):
        assert street(maxspeed="signals").minutes == 2


def shortest_past(node):
    graph = graph_of((1, 2, {}), (2, 3, {}), (1, 3, {"length": 5000}), nodes={2: node})
    return gmot.solve(read(graph, [(1, 3, 1)]).flow(), gap=0).cost


@pytest.mark.parametrize(
    ("node", "minutes"),
    [
        ({"barrier": "bollard"}, 10),
        ({"barrier": "gate", "access": "private"}, 10),
        ({"barrier": "gate", "locked": "yes"}, 10),
        ({"barrier": "bollard", "access": "no", "motorcar": "yes"}, 4),
        ({"barrier": "cattle_grid"}, 4),
    ],
)
def test_barriers_stop_cars(node, minutes):
    assert shortest_past(node) == pytest.approx(minutes)


def test_a_gate_with_no_rule_is_open_and_named():
    with pytest.warns(UserWarning, match="barrier=gate"):
        assert shortest_past({"barrier": "gate"}) == pytest.approx(4)


def test_a_graph_made_with_all_oneway_gets_its_directions():
    tags = [{"oneway": "-1"}, {"oneway": "no"}, {}, {"junction": "roundabout"}]
    edges = [(n, n + 1, {"reversed": False, "osmid": n} | own) for n, own in enumerate(tags)]
    with pytest.warns(UserWarning, match="all_oneway, so 2 streets"):
        links = links_of(graph_of(*edges, (2, 1, {"oneway": "yes", "osmid": 9})))
    ends = [(0, 1), (1, 2), (2, 1), (2, 1), (2, 3), (3, 2), (3, 4)]
    assert sorted(link[:2] for link in links.values()) == ends


def test_a_street_that_is_stored_both_ways_is_not_doubled():
    assert len(links_of(graph_of((1, 2, {"oneway": "no"}), (2, 1, {"oneway": "no"})))) == 2


def placed(crs):
    places = {1: {"x": 560_000, "y": 4_180_000}, 2: {"x": 561_000, "y": 4_180_000}}
    return graph_of((1, 2, {}), nodes=places, crs=crs)


def system_of_layer(crs):
    read(placed(crs), [(1, 2, 5)]).solve(gap=0).write("out")
    return pytest.importorskip("pyogrio").read_info("out/links.geojson")["crs"]


@pytest.mark.parametrize(
    "crs",
    [
        "NAD83 / UTM zone 10N",
        "NAD_1983_UTM_Zone_10N",
        "urn:ogc:def:crs:EPSG:6.6:26910",
        "http://www.opengis.net/def/crs/EPSG/0/26910",
        UTM.format(',ID["EPSG",26910,URI["urn:ogc:def:crs:EPSG::26910"]]'),
    ],
)
def test_a_system_is_known_by_its_name_or_its_own_code(crs):
    assert read_inputs(placed(crs)).roads.crs == "EPSG:26910"


def test_a_layer_keeps_a_system_that_has_no_code():
    system = system_of_layer(UTM.format(""))
    assert system == "EPSG:26910" or "-123" in system


def test_a_layer_in_an_unknown_system_is_not_in_degrees():
    with pytest.warns(UserWarning, match="'Town grid' is not known"):
        assert "Unknown" in system_of_layer("Town grid")


@pytest.mark.parametrize(
    ("root", "name"), [("network", "MATSim"), ("net", "SUMO"), ("osm", "OpenStreetMap")]
)
def test_other_networks_in_xml_are_named(root, name):
    text = f'<?xml version="1.0"?><!-- <configuration/> --><!DOCTYPE x><{root}></{root}>'
    with pytest.raises(gmot.ModelError, match=name):
        read(write("roads.xml", text))


@pytest.mark.parametrize(
    ("edge", "node", "named"),
    [
        ({"access": "taxi"}, {}, "access=taxi"),
        ({"maxspeed:type": "XX:rural"}, {}, "maxspeed:type=xx:rural"),
        ({}, {"access": "destination"}, "access=destination"),
        ({}, {"access": "yes", "access:conditional": "no @ (7:00-9:00)"}, "access:conditional"),
    ],
)
def test_a_rule_that_is_not_understood_is_named(edge, node, named):
    with pytest.warns(UserWarning, match=named):
        assert links_of(graph_of((1, 2, edge), nodes={2: node}))["1-2-0"][2] == 2


def test_a_code_of_no_known_authority_is_not_passed_on():
    """GDAL would not find it, and would take the layer for degrees."""
    places = {1: {"x": 560_000, "y": 4_180_000}, 2: {"x": 561_000, "y": 4_180_000}}
    with pytest.warns(UserWarning, match="'NAD83:UTM10' is not known"):
        assert read_inputs(graph_of((1, 2, {}), nodes=places, crs="NAD83:UTM10")).roads.crs is None


def test_a_raw_map_is_named():
    with pytest.raises(gmot.ModelError, match="raw OpenStreetMap data"):
        read(write("town.osm", '<?xml version="1.0"?><osm></osm>'))
