"""Banned turns, the room for queues, and paths, by hand and against an LP on links and times."""

import json
import math
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import gmot
from gmot_flow import compare, read
from gmot_flow._results import street_walks
from gmot_flow._results.walks import Arcs

LINKS = "link_id,from_node_id,to_node_id,VDF_fftt1,capacity,length (m),directed,allowed_uses\n"
MOVES = "node_id,ib_link_id,ob_link_id,allowed_uses\n"
SQUARE = "a,1,2,1,1800,,1,\nb,2,3,1,1800,,1,\nc,2,4,4,1800,,1,\nd,4,3,4,1800,,1,\n"
LANE = "link_id,from,to,length (m),speed (km/h),capacity\nin,Town,J,500,30,1800\n"
LANE += "out,J,Safe,1000,30,600\n"
LANE_CLOSES = [("in", "0:10", "", "closed")]

pytestmark = pytest.mark.usefixtures("in_scratch")


def write(name, text):
    Path(name).write_text(text, "utf-8")
    return name


def gmns(links, moves, trips=(), nodes=None, turns=True):
    write("link.csv", LINKS + links)
    write("node.csv", nodes or "node_id\n" + "".join(f"{node}\n" for node in range(9)))
    write("movement.csv", moves if moves.startswith("node_id") else MOVES + moves)
    return read(".", trips, turns=turns)


def least_time(links, banned, room, supply, horizon, closing):
    """The least total time, or None if the trips do not fit.

    A link is (tail, head, steps, capacity), and `closing` has the step from which one is closed.
    `supply` has the vehicles at each origin, for each set of nodes at which they may end.
    """
    balance, limits, cost = defaultdict(list), defaultdict(list), []

    def arc(kind, place, time, onward, steps, limit):
        balance[kind, place, time].append((len(cost), 1))
        if onward is not None:
            balance[kind, onward, time + steps].append((len(cost), -1))
        if limit:
            limits[*limit, time].append(len(cost))
        cost.append(steps)

    for ends, origins in supply.items():
        places = [(("origin", node), node, None) for node in origins]
        places += [(("link", e), link[1], e) for e, link in enumerate(links) if link[1] not in ends]
        for time in range(horizon):
            for place, node, came_by in places:
                held = came_by is not None and room and (("room", came_by), room[came_by])
                arc(ends, place, time, place, 1, held)
                for e, (tail, head, steps, capacity) in enumerate(links):
                    in_time = time + steps <= horizon and time < closing.get(e, horizon)
                    if tail == node and (came_by, e) not in banned and in_time:
                        onward = None if head in ends else ("link", e)
                        arc(ends, place, time, onward, steps, (("enter", e), capacity))

    def matrix(rows):
        entries = [(i, j, value) for i, row in enumerate(rows) for j, value in row]
        i, j, values = zip(*entries, strict=True)
        return sp.csr_array((values, (i, j)), (len(rows), len(cost)))

    found = linprog(
        cost,
        matrix([[(j, 1) for j in row] for row in limits.values()]),
        [limit for _, limit, _ in limits],
        matrix(list(balance.values())),
        [supply[k][p[1]] if p[0] == "origin" and not t else 0 for k, p, t in balance],
    )
    return found.fun if found.success else None


def random_town(seed):
    """A ring that may always be driven round, with chords, banned turns and little room."""
    rng = np.random.default_rng(seed)
    ends = [(n, (n + 1) % 6) for n in range(6)] + rng.integers(6, size=(8, 2)).tolist()
    links = [(a, b, int(rng.integers(1, 3)), int(rng.integers(1, 7))) for a, b in ends]
    room = rng.integers(0, 4, len(links)).tolist()
    turns = [(e, f) for e, a in enumerate(links) for f, b in enumerate(links) if a[1] == b[0]]
    banned = {turn for turn in turns if max(turn) > 5 and rng.random() < 0.5}
    table = "".join(
        f"{e},{a},{b},{steps},{60 * capacity},{7.5 * room[e]},1,\n"
        for e, (a, b, steps, capacity) in enumerate(links)
    )
    moves = "".join(f"{links[e][1]},{e},{f},\n" for e, f in turns if (e, f) not in banned)
    return links, banned, room, table, moves


@pytest.mark.filterwarnings("ignore:Queues exceed the room.*With --queue-room")
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("queue_room", "closing"),
    [(False, {}), (True, {}), (True, {6: 2, 7: 3, 8: 1, 9: 2, 10: 2})],
)
def test_an_evacuation_is_the_quickest_under_turns_and_room(seed, queue_room, closing):
    links, banned, room, table, moves = random_town(seed)
    people, changes = {1: 12, 2: 9, 4: 7}, [(e, f"0:0{t}", "", 0) for e, t in closing.items()]
    study = gmns(table, moves).evacuate(
        people, [0], queue_room=queue_room, changes=changes or None, gap=0
    )
    steps = round(study.summary["clearance_minutes"])
    model = links, banned, room if queue_room else None, {(0,): people}
    assert least_time(*model, steps - 1, closing) is None
    assert least_time(*model, steps, closing) is not None
    assert study.summary["cost"] == pytest.approx(least_time(*model, steps + 9, closing))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("gap", [0, 0.01])
def test_trips_keep_to_turns_and_room_at_the_least_cost(seed, gap):
    links, banned, room, table, moves = random_town(seed)
    supply = {(0,): {2: 9, 3: 5}, (3,): {4: 8, 0: 4}}
    trips = [(a, b, amount) for (b,), rows in supply.items() for a, amount in rows.items()]
    study = gmns(table, moves, trips).solve(queue_room=True, gap=gap)
    best = least_time(links, banned, room, supply, study.summary["horizon"], {})
    assert study.summary["lower_bound"] - 1e-6 <= best <= study.summary["cost"] + 1e-4
    assert study.summary["cost"] <= best / (1 - gap) + 1e-6
    assert (study.link_totals().longest_queue <= np.array(room) + 1e-4).all()
    paths = pd.read_csv(study.write("out").with_name("paths.csv"))
    assert not banned & {turn for edges in paths.edges for turn in pairwise(json.loads(edges))}
    assert gmot.load("out/solution.gmot").cost == study.summary["cost"]


def test_a_node_with_rows_allows_only_those_turns():
    with pytest.warns(UserWarning, match=r"movement.csv is not read.* --turns"):
        free = gmns(SQUARE, "2,a,c,\n", [(1, 3, 10)], turns=False).solve(gap=0)
    study = gmns(SQUARE, "2,a,c,\n", [(1, 3, 10), (2, 3, 1)]).solve(gap=0)
    figures = [study.summary[key] for key in ("total_minutes", "free_flow_minutes", "banned_turns")]
    assert figures == pytest.approx([91, 91, 1])
    assert_allclose(study.link_totals().volume, [10, 1, 10, 10])
    assert "Only other has --turns" in compare(free, study).summary["warnings"][-1]


def test_the_node_tells_which_direction_of_a_two_way_link_is_meant():
    links = "a,1,2,1,1800,,0,\nb,3,2,1,1800,,0,\n"
    network = gmns(links, "2,b,a,\n2,a,a,\n").network()
    assert set(network.turns) == {("a", "b back"), ("b", "b back")}


@pytest.mark.parametrize(
    ("moves", "banned"),
    [("2,a,c,\n2,a,b,bus\n", {("a", "b")}), ("2,path,path,\n", set())],
)
def test_a_movement_that_is_not_for_cars_neither_allows_nor_bans(moves, banned):
    assert set(gmns(SQUARE + "path,1,2,1,1,,0,walk\n", moves).network().turns) == banned


def test_trips_of_a_zone_may_start_and_end_at_a_node_with_turns():
    nodes = "node_id,zone_id\n1,1\n2,2\n3,3\n4,2\n"
    town = gmns(SQUARE, "2,a,c,\n", [(1, 2, 1), (2, 3, 1)], nodes)
    with pytest.warns(UserWarning, match="distorts"):  # the connectors take a step each
        assert town.solve(gap=0).summary["total_minutes"] == pytest.approx(2)


def test_trips_that_a_ban_cuts_off_are_named():
    town = gmns(SQUARE, "2,a,b,\n", [(1, 4, 3), (1, 3, 1)])
    with pytest.raises(gmot.InfeasibleError, match=r"from 1 to 4 \(3\).* banned turns"):
        town.solve()


@pytest.mark.parametrize(
    ("moves", "message"),
    [
        ("2,a,z,\n", "line 2: ob_link_id is 'z'. No link has that id"),
        ("2,a,c,\n2,b,c,\n", "line 3: ib_link_id is 'b'. That link does not end at the node '2'"),
        ("77,a,c,\n", "does not end at the node '77'"),
        ("node_id,ib_link_id\n2,a\n", "no column ob_link_id"),
    ],
)
def test_a_wrong_movement_is_refused(moves, message):
    with pytest.raises(gmot.ModelError, match=message):
        gmns(SQUARE, moves)


def test_turns_that_cannot_be_obeyed_in_full_say_so():
    with pytest.warns(UserWarning, match="could change the answer: penalty"):
        gmns(SQUARE, "node_id,ib_link_id,ob_link_id,type,penalty\n2,a,c,left,30\n")
    Path("movement.csv").unlink()
    with pytest.raises(gmot.ModelError, match=r"has no movement\.csv"):
        read(".", turns=True)
    with pytest.raises(gmot.ModelError, match="is not read as GMNS"):
        read(write("lane.csv", LANE), turns=True)
    with pytest.raises(gmot.ModelError, match=r"turns is 'turns\.csv'"):
        read(".", turns="turns.csv")


@pytest.mark.parametrize(
    ("heading", "cells", "options", "room"),
    [
        ("time,capacity (veh/h),length (km),lanes", "1,600,0.75,2", {}, 200),
        ("time,capacity,length", "1,600,75", {"length_unit": "m"}, 10),
        ("time,capacity,length", "1,600,75", {}, math.inf),
        ("time,capacity,length (m)", "1,600,", {}, math.inf),
        ("length (m),speed (km/h),capacity (vphpl),lanes", "750,45,600,3", {}, 300),
    ],
)
def test_a_link_has_room_for_its_length_times_its_lanes(heading, cells, options, room):
    links = write("links.csv", f"from,to,{heading}\nA,B,{cells}\n")
    study = read(links, [("A", "B", 1)], **options).solve()
    assert study.link_totals().queue_room.tolist() == pytest.approx([room])
    assert ("No known length" in str(study.summary["notes"])) == (room == math.inf)


@pytest.mark.parametrize(
    ("cells", "message", "room"),
    [("75,2", "capacity is read as that of the whole link", 20), ("long,1", "is 'long'", math.inf)],
)
def test_doubtful_lengths_and_lanes_are_named_and_stop_nothing(cells, message, room):
    links = write("links.csv", f"from,to,time,capacity,length (m),lanes\nA,B,1,600,{cells}\n")
    with pytest.warns(UserWarning, match=message):
        town = read(links, [("A", "B", 1)])
    assert town.solve().link_totals().queue_room.tolist() == [room]


def test_each_direction_of_a_street_has_the_room_of_its_own_lanes():
    tags = {"length": 750, "maxspeed": "45", "oneway": False, "lanes": 4, "lanes:forward": 3}
    graph = nx.MultiGraph([(1, 2, tags | {"from": 1, "to": 2, "reversed": False})])
    assert_allclose(read(graph, [(1, 2, 1)]).solve().link_totals().queue_room, [300, 100])


def test_a_queue_that_exceeds_its_room_is_named_or_refused():
    # 100 have left the lane by 0:10, when the last must be on it. It holds 66 and two thirds.
    lane, job = read(write("lane.csv", LANE)), {"exits": "Safe", "changes": LANE_CLOSES}
    with pytest.warns(UserWarning, match=r"link 'in' \(Town -> J\) has 200 cars .* room for 66.7"):
        lane.evacuate({"Town": 300}, **job)
    with pytest.raises(gmot.InfeasibleError, match=r"least 133\.333 vehicles .* room"):
        lane.evacuate({"Town": 300}, queue_room=True, **job)
    fitting = lane.evacuate({"Town": 166}, queue_room=True, **job)
    assert fitting.summary["clearance_minutes"] == 19


def test_the_room_is_in_cars_and_a_truck_counts_once_in_the_total():
    def solve(trucks, **options):
        trips = write("trips.csv", f"origin,destination,class,trips\nTown,Safe,truck,{trucks}\n")
        return read(write("lane.csv", LANE), trips).solve(
            changes=LANE_CLOSES, car_equivalents={"truck": 2}, gap=0, **options
        )

    assert solve(80, queue_room=True).summary["cost"] == pytest.approx(5 * sum(range(3, 19)))
    with pytest.warns(UserWarning, match="room for 66.7"):
        assert solve(150).link_totals().longest_queue[0] == pytest.approx(200)
    with pytest.raises(gmot.InfeasibleError, match="'in'"):
        solve(90, queue_room=True)


def test_those_who_wait_at_their_origin_are_on_no_link():
    short = LANE.replace("500,30,1800", "15,0.9,300")
    study = read(write("lane.csv", short)).evacuate({"Town": 20, "J": 300}, "Safe", gap=0)
    assert study.link_totals().longest_queue.tolist() == pytest.approx([0, 0])


def test_queue_room_that_can_limit_nothing_says_so():
    town = read(write("links.csv", "from,to,time,capacity\nA,B,1,60\n"), [("A", "B", 2)])
    with pytest.warns(UserWarning, match="no link has a known length"):
        assert town.solve(queue_room=True, gap=0).summary["cost"] == pytest.approx(3)
    with pytest.raises(gmot.ModelError, match="queue_room is 80"):
        town.solve(queue_room=80)


def test_paths_sum_routes_over_time_with_their_mean_minutes():
    # Ten a minute take each road. The last arrive after 9 minutes, on both.
    links = "link_id,from,to,time,capacity\nmain,A,B,5,600\nlane,A,C,4,600\nend,C,B,4,inf\n"
    study = read(write("links.csv", links), [("A", "B", 70)]).solve(gap=0)
    folder = study.write("out").parent
    paths = pd.read_csv(folder / "paths.csv")
    assert paths.edges.tolist() == ['["main"]', '["lane","end"]']
    assert paths.nodes[1] == '["A","C","B"]' and not paths.remainder.any()
    assert_allclose(paths[["amount", "minutes"]], [[50, 7], [20, 8.5]])
    assert_allclose(pd.read_csv(folder / "trip_times.csv").minutes, [(350 + 170) / 70])


def test_paths_add_up_to_the_trips_the_volumes_and_the_total_time(monkeypatch):
    monkeypatch.setattr("gmot_flow._views.export.MIN_SHARE", 1e-7)
    ends = [(a, b) for a in range(5) for b in range(a + 1, 5)]
    links = "".join(f"{a},{b},{(b - a) / 2},240\n" for a, b in ends)
    trips = (
        "origin,destination,start,end,trips\n0,4,7:00,7:03,60\n1,4,7:01,7:02,20\n0,3,7:02,7:04,9"
    )
    town = read(write("links.csv", "from,to,time,capacity\n" + links), write("trips.csv", trips))
    study = town.solve(step="30s")
    paths = pd.read_csv(study.write("out").with_name("paths.csv"))
    assert paths.amount.sum() == pytest.approx(89)
    assert paths.minutes[paths.remainder].isna().all()
    assert (paths.amount * paths.minutes).sum() == pytest.approx(study.summary["cost"], rel=1e-4)
    volumes = paths.assign(edge=paths.edges.map(json.loads)).explode("edge").groupby("edge").amount
    expected = study.link_totals().set_index("link_id").volume
    assert_allclose(volumes.sum().reindex(expected.index, fill_value=0), expected, atol=1e-2)


def test_a_trip_ends_when_it_first_reaches_its_destination():
    # Resting at B is free, so an inexact flow may rest for long and then drive round the block.
    links = "from,to,time,capacity,length (m)\nA,B,1,60,1\nB,C,1,inf,1\nC,B,1,inf,1\n"
    study = read(write("links.csv", links), [("A", "B", 60)]).solve(gap=0.3, horizon=200)
    folder = study.write("out").parent
    paths, times = (pd.read_csv(folder / name) for name in ("paths.csv", "trip_times.csv"))
    assert paths.edges[~paths.remainder].tolist() == ["[1]"]
    entering = study.solution.load[:, 0]
    assert_allclose(times.minutes, entering @ np.arange(1, 201) / 60)
    assert not study.link_totals().longest_queue.any()


def test_a_run_that_stops_before_its_queues_fit_is_not_called_feasible():
    lane = read(write("lane.csv", LANE), [("Town", "Safe", 300)])
    with pytest.warns(UserWarning) as caught:
        study = lane.solve(changes=LANE_CLOSES, queue_room=True, time_limit=0, horizon=40)
    assert "may exceed capacities" in str(caught[-1].message)
    assert study.summary["violation"] > 0.1


def test_the_search_for_paths_ends_and_finds_the_largest_first(monkeypatch):
    # Each of 30 blocks has two roads, taken by 9 in 10 and 1 in 10. That makes 2 ** 30 paths.
    monkeypatch.setattr(street_walks, "_LEAST_ARCS", 300)
    edge = np.arange(-1, 60)
    tail, share = edge // 2 + 1, np.append(1.0, np.tile([0.9, 0.1], 30))
    arcs = Arcs(tail, tail + 1, share, edge, edge, np.maximum(tail - 1, 0), tail)
    start = np.searchsorted(tail, np.arange(32))
    _, paths = street_walks.grow_paths.__wrapped__(arcs, share, start, np.array([1e-30]))
    amounts = [path[3] for path in paths]
    assert 31 < len(paths) < 25_000
    assert_allclose(amounts[:31], [0.9**30] + [0.9**29 * 0.1] * 30)


@pytest.mark.usefixtures("patient")
def test_asking_each_commodity_again_and_again_gives_the_same_flows():
    # The first answers come from walking the repaired flow, and the later ones from a table.
    ring = "".join(f"{n},{(n + 1) % 5},{1 + n % 3},120,false\n" for n in range(5))
    trips = [(a, b, 9) for a in range(5) for b in range(5) if a != b]
    town = read(write("links.csv", "from,to,time,capacity,directed\n" + ring), trips)
    solution = gmot.solve(town.flow(window="3min"), gap=0.01)
    flows = np.array([[solution.flow(b) for b in range(5)] for _ in range(3)])
    assert solution._solved._solution._outcome.tensor._along._table is not None
    assert_allclose(flows, flows[[0, 0, 0]], atol=1e-12)
    assert_allclose(flows[-1].sum(axis=0), solution.load, atol=1e-9)
