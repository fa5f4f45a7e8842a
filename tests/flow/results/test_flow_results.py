"""Tables and CSV files: worked by hand, rebuilt from routes, and compared with exact samples."""

import csv
import json
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmot
from flow_cases import OPTIONS, declare, random_case
from gmot_flow import DynamicFlow, Network
from gmot_flow._results import itineraries, walks
from gmot_flow._views.export import FILES, as_text

MODELS = [
    [],
    ["node wait cost", "node room", "release"],
    ["node storage", "turn costs", "banned turns", "deadlines"],
    ["node storage", "edge room", "no through", "exits"],
    ["edge ends", "node storage", "release"],
    ["edge ends", "terminal room", "deadlines", "release"],
    ["edge ends", "shared", "edge wait cost", "exits"],
    ["terminal wait cost", "banned turns", "timed capacities", "closures"],
    ["edge storage", "own capacities", "commodity costs", "negative costs"],
    [name for name in OPTIONS if name not in ("edge ends", "shared", "exits")],
    ["unserved", "node storage", "release", "deadlines", "commodity costs"],
    ["unserved", "edge ends", "terminal storage", "release", "exits"],
]
each_model = pytest.mark.parametrize("seed", range(len(MODELS)))


def rows(table, *columns):
    return [tuple(row) for row in table[list(columns)].astype(object).to_numpy().tolist()]


def read(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def queue():
    """Five parcels queue for a gate that passes two a step. A letter comes later, by itself."""
    network = Network(
        ["depot", "=1+1"], ["=1+1", "007"], edges=["gate", "1-2"], capacity=[2, 9], transit=[1, 2]
    )
    assert network.nodes == ("007", "=1+1", "depot")
    supply = np.zeros((2, 8, 3))
    supply[0, 0, 2], supply[1, 4, 1] = 5, 1
    problem = DynamicFlow(
        network,
        horizon=7,
        supply=supply,
        demand=[[5, 0, 0], [1, 0, 0]],
        wait_cost=[0, 2, 1],
        commodities=["parcels", ("letter", 1)],
    )
    return gmot.solve(problem, gap=0)


def test_loads_and_prices(queue):
    assert rows(queue.load_table("parcels"), "step", "edge", "from", "to", "load", "capacity") == [
        (0, "gate", "depot", "=1+1", 2, 2),
        (1, "gate", "depot", "=1+1", 2, 2),
        (1, "1-2", "=1+1", "007", 2, 9),
        (2, "gate", "depot", "=1+1", 1, 2),
        (2, "1-2", "=1+1", "007", 2, 9),
        (3, "1-2", "=1+1", "007", 1, 9),
    ]
    assert queue.load_table().load.sum() == pytest.approx(11)
    assert rows(queue.price_table(), "step", "edge") == [(0, "gate"), (1, "gate")]
    assert_allclose(queue.price_table().price, [2, 1])  # the last parcel would wait so much less


def test_waiting_and_curves(queue):
    assert rows(queue.waiting_table(), "step", "node", "edge", "waiting") == [
        (0, "depot", None, 3),
        (1, "depot", None, 1),
    ]
    assert_allclose(queue.waiting[:, 2], [3, 1, 0, 0, 0, 0, 0])
    assert queue.curves().round(9).to_dict("list") == {
        "time": [0, 1, 2, 3, 4, 5, 6, 7],
        "unreleased": [1, 1, 1, 1, 0, 0, 0, 0],
        "waiting": [3, 1, 0, 0, 0, 0, 0, 0],
        "travelling": [2, 4, 5, 3, 2, 1, 0, 0],
        "arrived": [0, 0, 0, 2, 4, 5, 6, 6],
    }
    assert_allclose(queue.curves(("letter", 1)).travelling, [0, 0, 0, 0, 1, 1, 0, 0])


def test_trips_and_routes(queue):
    trips = queue.trip_table()
    assert rows(trips, "commodity", "origin", "destination") == [
        ("parcels", "depot", "007"),
        (("letter", 1), "=1+1", "007"),
    ]
    assert_allclose(trips.loc[:, "amount":], [[5, 0, 0.8, 3.8, 3], [1, 4, 4, 6, 2]])
    routes = queue.route_table("parcels")
    assert set(routes.nodes) == {("depot", "=1+1", "007")}
    assert rows(routes, "amount", "departure", "arrival", "edges", "steps") == [
        (2, 0, 3, ("gate", "1-2"), (0, 1)),
        (2, 1, 4, ("gate", "1-2"), (1, 2)),
        (1, 2, 5, ("gate", "1-2"), (2, 3)),
    ]


@pytest.mark.parametrize(
    ("options", "listed"),
    [({"limit": 1}, [2]), ({"min_share": 0.3}, [2, 2]), ({"min_share": 1}, [])],
)
def test_unlisted_routes_are_a_remainder(queue, options, listed):
    routes = queue.route_table("parcels", **options)
    assert_allclose(routes.amount, [*listed, 5 - sum(listed)])
    assert rows(routes, "origin", "destination", "edges", "remainder")[-1] == (
        "depot",
        None,
        (),
        True,
    )


def test_flow_that_rests_at_its_sink_and_leaves_again_has_not_arrived():
    # Free waiting and a free loop: the four plans for two steps are equally likely.
    problem = DynamicFlow(Network([0], [0], cost=0), horizon=2, supply=[4], demand=[4])
    solution = gmot.solve(problem, epsilon=1)
    assert_allclose(solution.curves().loc[:, "waiting":], [[1, 2, 1], [0, 2, 2], [0, 0, 4]])
    assert_allclose(solution.trip_table().loc[0, "amount":].tolist(), [4, 0, 1 / 4, 5 / 4, 1])
    assert set(solution.route_table().steps) == {(), (0,), (1,), (0, 1)}


def test_a_tiny_trip_keeps_its_route_beside_a_huge_one():
    network = Network([0, 1], [2, 2])
    problem = DynamicFlow(network, horizon=1, supply=[0.02, 5e3, 0], demand=[0, 0, 5e3 + 0.02])
    solution = gmot.solve(problem)
    assert_allclose(solution.trip_table().amount, [0.02, 5e3], rtol=1e-5)
    assert_allclose(solution.route_table().amount, [5e3, 0.02], rtol=1e-5)
    assert not solution.route_table().remainder.any()


@each_model
@pytest.mark.parametrize("goal", [{"gap": 0}, {"epsilon": 0.5}], ids=str)
def test_routes_are_legal_and_rebuild_the_flow_and_its_curves(seed, goal):
    case = random_case(seed, MODELS[seed])
    solution = gmot.solve(declare(case), **goal)
    flow, supply = np.zeros(case.cost.shape), np.zeros(case.supply.shape)
    waiting, curves = np.zeros_like(solution.waiting), np.zeros((len(case.capacity) + 1, 4))
    for route in solution.route_table(min_share=0, limit=10**6).itertuples():
        if route.remainder:
            assert route.amount < 1e-6
            continue
        edges, time, amount = list(route.edges), route.release, route.amount
        assert route.nodes[:-1] == tuple(case.tail[edges])
        assert not edges or route.nodes[1:] == tuple(case.head[edges])
        assert not set(route.nodes[1:-1]) & set(case.no_through)
        assert all(case.turns.get(turn) != np.inf for turn in pairwise(edges))
        visited = route.edges if case.ends == "edges" else route.nodes
        assert (visited[0], visited[-1]) == (route.origin, route.destination)
        supply[route.commodity, time, route.origin] += amount
        curves[:time, 0] += amount
        for edge, step in zip(edges, route.steps, strict=True):
            assert step >= time
            flow[route.commodity, step, edge] += amount
            waiting[time:step, case.tail[edge]] += amount
            curves[time:step, 1] += amount
            time = step + case.transit[edge]
            curves[step:time, 2] += amount
        assert time == route.arrival
        curves[time:, 3] += amount
    assert_allclose(flow, [solution.flow(k) for k in range(len(flow))], atol=1e-6)
    unserved = case.supply - supply
    assert_allclose(unserved.sum(axis=1), solution.unserved, atol=1e-4)
    assert unserved.min() > -1e-4
    if case.unserved_cost is not None:
        behind = unserved.sum(axis=(0, 2)).cumsum()
        assert 0.1 < behind[-1] < case.supply.sum() - 0.1
        curves = np.column_stack([curves[:, 0] + behind[-1] - behind, curves[:, 1:], behind])
    assert_allclose(solution.waiting, waiting, atol=1e-6)
    assert_allclose(solution.curves().loc[:, "unreleased":], curves, atol=1e-4)
    by_node = solution.waiting_table().groupby("node").waiting.sum()
    assert_allclose(by_node.reindex(range(case.nodes), fill_value=0), waiting.sum(0), atol=1e-6)
    if case.demand is not None:
        delivered = np.zeros_like(case.demand[:, 0])
        trips = solution.trip_table()
        np.add.at(delivered, (trips.commodity, trips.destination), trips.amount)
        assert (delivered <= case.demand.sum(axis=1) + 1e-4).all()
        assert_allclose(delivered.sum(axis=1), supply.sum(axis=(1, 2)), atol=1e-4)


@each_model
@pytest.mark.parametrize("walk", ["times_from", "times_to"])
def test_trip_times_agree_with_exact_samples(seed, walk, monkeypatch):
    for name in ("times_from", "times_to"):
        monkeypatch.setattr(itineraries, name, getattr(walks, walk))
    case, count = random_case(seed, MODELS[seed]), 40_000
    problem = declare(case)
    solution = gmot.solve(problem, epsilon=0.5)
    draws = pd.DataFrame(solution.solution.sample(count, seed=0), columns=problem.reduce().nodes)
    spans = draws[[f"step {step}" for step in range(problem.horizon)]].to_numpy()
    supply = problem._data.supply
    release, origin = supply.times[draws.source], supply.places[draws.source]
    driven = spans < len(case.tail)
    moved, last = driven.any(axis=1), (driven * np.arange(problem.horizon)).max(axis=1)
    edge = np.where(moved, spans[range(count), last], 0)
    end = edge if case.ends == "edges" else case.head[edge]
    drawn = pd.DataFrame(
        {
            "commodity": draws.commodity,
            "origin": origin,
            "destination": np.where(moved, end, origin),
            "release": release,
            "departure": np.where(moved, driven.argmax(axis=1), release),
            "arrival": np.where(moved, last + case.transit[edge], release),
        }
    )[~np.isin(draws["at 0"], problem._data.states.left_behind)]
    drawn = drawn.groupby(["commodity", "origin", "destination"])
    sizes, means = drawn.size(), drawn.mean()
    trips = solution.trip_table().set_index(sizes.index.names).loc[sizes.index]
    assert_allclose(trips.amount / case.supply.sum(), sizes / count, atol=0.01)
    errors = abs(trips[means.columns] - means).mul(np.sqrt(sizes), axis=0)[sizes > 100]
    assert errors.max(axis=None) < 5 * 2  # five standard errors, as no time varies by over two


def limited(capacity=9.0, room=9.0, own=9.0, exit_room=9.0):
    """Three units want to wait at b, for the cheap second step of its edge to the near exit."""
    costs = np.array([[1, 9, 7, 20], [9, 9, 9, 20], [9, 1, 9, 20]])
    network = Network(
        ["a", "b", "a", "a"], ["b", "near", "near", "far"], cost=costs, capacity=[capacity, 9, 9, 9]
    )
    return DynamicFlow(
        network,
        horizon=3,
        supply=[3, 0, 0, 0],
        exits={"near": exit_room, "far": 9},
        storage_capacity=[9, room, 9, 9],
        commodity_capacity=[[9, own, 9, 9]],
    )


@pytest.mark.parametrize(
    ("argument", "expected"),
    [
        ("capacity", ("capacity", 0, None, None)),
        ("room", ("storage_capacity", None, "b", None)),
        ("own", ("commodity_capacity", 1, None, 0)),
        ("exit_room", ("exits", None, "near", None)),
    ],
)
def test_a_bottleneck_is_worth_what_raising_it_saves(argument, expected):
    tight, relieved = (gmot.solve(limited(**{argument: size}), gap=0) for size in (2, 2.5))
    table = tight.bottlenecks()
    assert rows(table, "limit", "edge", "node", "commodity") == [expected]
    assert table.value[0] == pytest.approx((tight.cost - relieved.cost) / 0.5)


def test_bottlenecks_are_ranked_and_found_just_below_capacity():
    network = Network([0, 0, 0], [1, 1, 1], cost=[3, 1, 9], capacity=[1, 1, 5])
    problem = DynamicFlow(network, horizon=1, supply=[4, 0], demand=[0, 4])
    table = gmot.solve(problem, gap=1e-3).bottlenecks()
    assert table.edge.tolist() == [1, 0]
    assert_allclose(table.value, [8, 6], rtol=0.1)


@pytest.mark.parametrize("goal", [{"gap": 1e-4}, {"epsilon": 1e-3}], ids=str)
def test_congestion_alone_makes_no_bottleneck(goal):
    network = Network([0, 0, 0], [1, 1, 1], congestion=[1, 1, 2], capacity=[1, 9, 9])
    problem = DynamicFlow(network, horizon=1, supply=[7, 0], demand=[0, 7])
    table = gmot.solve(problem, **goal).bottlenecks()
    assert table.edge.tolist() == [0]
    assert table.value[0] == pytest.approx(4 - 1, rel=0.05)  # the loads are 1, 4 and 2


def test_no_supply_gives_empty_tables(tmp_path):
    solution = gmot.solve(DynamicFlow(Network([0], [1]), horizon=2, supply=[0, 0], demand=[0, 0]))
    assert not solution.curves().loc[:, "unreleased":].to_numpy().any()
    for path in solution.write_tables(tmp_path):
        assert len(pd.read_csv(path)) == (3 if path.name == "curves.csv" else 0)


def test_labels_keep_their_types():
    nodes = [1, 2.5, (3, "x"), 2**70]
    network = Network(nodes[:-1], nodes[1:], nodes=nodes, edges=[2**60 + 1, 2**60 + 2, 0.5])
    problem = DynamicFlow(network, horizon=3, supply=[1, 0, 0, 0], demand=[0, 0, 0, 1])
    table = gmot.solve(problem).load_table()
    assert repr(rows(table, "edge", "from", "to")) == repr(
        list(zip(network.edges, nodes, nodes[1:], strict=False))
    )


def test_files_hold_the_tables(queue, tmp_path):
    paths = queue.write_tables(tmp_path / "new" / "folder")
    assert [path.name for path in paths] == list(FILES)
    assert sorted(paths) == sorted(paths[0].parent.iterdir())
    tables = {path.stem: read(path) for path in paths}
    assert list(tables["loads"][2].values()) == ["1", "'1-2", "'=1+1", "'007", "2", "9"]
    assert [row["commodity"] for row in tables["trip_times"]] == ["parcels", "('letter', 1)"]
    assert [row["amount"] for row in tables["routes"]] == ["2", "2", "1", "1"]
    assert json.loads(tables["routes"][0]["nodes"]) == ["depot", "=1+1", "007"]
    assert [(row["edge"], row["value"]) for row in tables["bottlenecks"]] == [("gate", "3")]
    assert [row["arrived"] for row in tables["curves"]] == list("00024566")


def test_labels_that_a_spreadsheet_would_change_get_an_apostrophe():
    changed = ["=1+1", "+1", "-x", "@A1", "\t=1", "\r=1", " =1", "007", "1-2", "1e5", "1.10", "5%"]
    changed += ["TRUE", "Mar 1", "SEPT2", "12:30", "(1)", "#N/A", "'quoted", "", 123456789012345678]
    assert [as_text(label) for label in changed] == [f"'{label}" for label in changed]
    kept = ["Main St", "Åre", "東京", "12", "a=1", "Market", "true north", 7, -3, 2.5, (0, 1)]
    assert [as_text(label) for label in kept] == [str(label) for label in kept]


def test_labels_with_commas_quotes_and_line_breaks_read_back(tmp_path):
    names = ['Mill, "Old"', "two\nlines"]
    problem = DynamicFlow.from_trips(Network(names[:1], names[1:]), [(*names, 1)], horizon=1)
    (route,) = read(gmot.solve(problem).write_tables(tmp_path)[FILES.index("routes.csv")])
    assert [route["origin"], route["destination"]] == json.loads(route["nodes"]) == names


def test_a_failed_write_replaces_nothing(queue, tmp_path, monkeypatch):
    def fail(_):
        raise OSError("disk full")

    (tmp_path / "loads.csv").write_text("earlier")
    monkeypatch.setattr("gmot_flow._views.tables.bottlenecks", fail)
    with pytest.raises(OSError, match="disk full"):
        queue.write_tables(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
    with pytest.raises(gmot.ModelError, match="Cannot write"):
        queue.write_tables(tmp_path / "loads.csv")


def test_bad_arguments_are_named(queue):
    with pytest.raises(gmot.ModelError, match=r"unknown commodity 'post'\. Use 'parcels'"):
        queue.curves("post")
    with pytest.raises(gmot.ModelError, match="min_share=nan"):
        queue.route_table(min_share=np.nan)
    with pytest.raises(gmot.ModelError, match="limit=0"):
        queue.route_table(limit=0)


def test_importing_loads_no_heavy_library():
    heavy = {"pandas", "matplotlib", "networkx", "numba"}
    code = f"import sys, gmot_flow; print(*{heavy} & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", code]).strip()


def test_a_commodity_that_stays_behind_whole_has_no_routes(tmp_path):
    """The second commodity's only way costs more than staying, and a trace of it still moves."""
    roads = Network(["a", "a", "c"], ["b", "c", "d"], capacity=1, cost=[0.1, 1.727, 0])
    ends = {"supply": [[20, 0, 0, 0], [1, 0, 0, 0]], "demand": [[0, 20, 0, 0], [0, 0, 0, 1]]}
    s = gmot.solve(DynamicFlow(roads, horizon=3, unserved_cost=1, **ends))
    assert s.route_table().amount.sum() == pytest.approx(21 - s.unserved.sum())
    assert s.route_table(1).empty and s.trip_table(1).empty
    assert s.write_tables(tmp_path)
