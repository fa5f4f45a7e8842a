"""Departure times, classes, closures, evacuations and comparisons, by hand and against an LP."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import gmot
from gmot_flow import DynamicFlow, compare, read
from gmot_flow._roads import Settings, Stepped, read_people
from gmot_flow._roads.studies.clearance import Clearance

ROAD = "link_id,from,to,time,capacity\nmain,A,B,5,600\n"
TWO_ROADS = ROAD + "lane,A,B,8,600\n"
TIMED, SPANS = "origin,destination,departure_time,trips\n", "origin,destination,start,end,trips\n"
CLASSES = "origin,destination,class,trips\n"


@pytest.fixture
def scenario(tmp_path):
    def scenario(links, trips=(), nodes=None):
        files = {}
        for name, content in {"network": links, "trips": trips, "nodes": nodes}.items():
            if isinstance(content, str):
                (tmp_path / f"{name}.csv").write_text(content, "utf-8")
                content = tmp_path / f"{name}.csv"
            files[name] = content
        return read(**files)

    return scenario


def entering(study):
    return np.trim_zeros(study.solution.load[:, 0].round(6), "b").tolist()


@pytest.mark.parametrize(
    ("trips", "options", "loads"),
    [
        (TIMED + "A,B,7:00,4\nA,B,7:03,15\n", {}, [4, 0, 0, 10, 5]),
        (TIMED + "A,B,7:00,4\nA,B,7:01,6\n", {"window": "2min"}, [2, 5, 3]),
        (TIMED + "A,B,7:00:10,1\nA,B,7:01:40,2\n", {}, [1, 0, 2]),
        (SPANS + "A,B,7:00:30,7:02:30,8\nA,B,7:01,7:02,1\n", {}, [2, 5, 2]),
    ],
)
def test_trips_depart_when_the_file_says(scenario, trips, options, loads):
    study = scenario(ROAD, trips).solve(gap=0, **options)
    assert (study.summary["start_time"], entering(study)) == ("07:00", loads)


def test_a_window_that_does_not_apply_is_named(scenario):
    with pytest.warns(UserWarning, match="does not apply to the 4 trips"):
        study = scenario(ROAD, SPANS + "A,B,7:00,7:02,4\n").solve(window="1h", gap=0)
    assert entering(study) == [2, 2]


def test_the_horizon_allows_for_a_late_rush(scenario):
    rows = "".join(f"A,B,7:{minute:02},1\n" for minute in range(0, 50, 5))
    problem = scenario(ROAD, f"{TIMED}{rows}A,B,8:00,300\n").flow()
    assert 60 + 29 + 5 <= problem.horizon <= 105


def test_the_horizon_allows_for_the_detours_that_it_counts_on(scenario):
    problem = scenario(ROAD + "lane,A,B,45,600\n", [("A", "B", 1000)]).flow()
    assert gmot.solve(problem, gap=0).cost == pytest.approx(
        10 * sum([*range(5, 75), *range(45, 75)])
    )


def test_an_estimate_that_only_just_fits_is_lengthened(scenario, monkeypatch):
    # To be in by 00:06, those for B must take the road that those for C need.
    monkeypatch.setattr("gmot_flow._roads.stepped.Stepped.likely_horizon", lambda self: 6)
    links = "from,to,time,capacity\nA,M,1,600\nM,B,5,inf\nM,C,1,inf\nA,B,7,inf\n"
    town = scenario(links, [("A", "B", 10), ("A", "C", 30)])
    assert town.solve(gap=0, horizon=6).summary["cost"] == pytest.approx(60 + 30 + 40 + 50)
    assert town.solve(gap=0).summary["cost"] == pytest.approx(70 + 20 + 30 + 40)


def test_a_truck_takes_the_room_of_two_cars_and_counts_once(scenario, tmp_path):
    # The ten cars go first, and then five trucks a minute.
    mixed = scenario(ROAD, CLASSES + "A,B,car,10\nA,B,Truck,10\n")
    study = mixed.solve(car_equivalents={"truck": 2}, gap=0)
    assert study.solution.problem.commodities == ("B", ("B", "Truck"))
    assert entering(study) == [10, 10, 10]
    figures = [study.summary[key] for key in ("trips", "cost", "total_minutes", "delay_minutes")]
    assert figures == pytest.approx([20, 115, 115, 15])
    link = study.link_totals().iloc[0]
    assert [link.volume, link.delay_minutes] == pytest.approx([20, 15])
    folder = study.write(tmp_path / "out").parent
    assert pd.read_csv(folder / "curves.csv").arrived.iloc[-1] == pytest.approx(20)
    assert pd.read_csv(folder / "trip_times.csv").amount.tolist() == pytest.approx([10, 10])


def test_classes_are_used_or_named(scenario):
    mixed = scenario(ROAD, CLASSES + "A,B,car,10\nA,B,truck,10\n")
    with pytest.warns(UserWarning, match="classes 'truck' counts as one car"):
        assert mixed.solve(gap=0).summary["cost"] == pytest.approx(110)
    with pytest.raises(gmot.ModelError, match=r"'lorry'.* are 'car', 'truck'"):
        mixed.flow(car_equivalents={"lorry": 2})
    with pytest.raises(gmot.ModelError, match="'truck' is 0"):
        mixed.flow(car_equivalents={"truck": 0})


def test_from_trips_charges_waiting_in_the_networks_minutes(scenario, tmp_path):
    network = scenario(ROAD).network(step="30s")
    gmot.save(DynamicFlow.from_trips(network, [("A", "B", 1)], horizon=10), tmp_path / "p.gmot")
    for same in (network, gmot.load(tmp_path / "p.gmot").network):
        problem = DynamicFlow.from_trips(same, [("A", "B", 10)], horizon=12)
        assert gmot.solve(problem, gap=0).cost == pytest.approx(10 * 5 + 5 * 0.5)
    table = pd.DataFrame(
        {"origin": ["A"], "destination": "B", "trips": 1, "departure_time": "7:00"}
    )
    with pytest.warns(UserWarning, match="does not use the columns 'departure_time'"):
        DynamicFlow.from_trips(network, table, horizon=10)


@pytest.mark.parametrize(
    ("links", "change", "cost", "longest"),
    [
        (TWO_ROADS, ("0:00", "0:20", 0), 80, 12),
        (TWO_ROADS, ("0:00", "0:02", 0), 70, 12),
        (TWO_ROADS, ("0:00", "23:00", 0), 80, 12),
        (ROAD, ("0:00", "0:20", 0), 250, 30),
        (ROAD, ("0:00", "0:00:30", 0), 55, 10),
        (ROAD, ("0:00", "5:00", 120), 70, 14),
        (ROAD.replace("600", "0"), ("0:10", "0:11", 600), 150, 20),
    ],
)
def test_a_change_holds_for_its_time(scenario, links, change, cost, longest):
    problem = scenario(links, [("A", "B", 10)]).flow(changes=[("main", *change)])
    assert gmot.solve(problem, gap=0).cost == pytest.approx(cost)
    assert problem.horizon <= longest


def test_changes_follow_the_trips_clock(scenario):
    morning = scenario(ROAD, TIMED + "A,B,7:00,10\n")
    shut = morning.solve(changes=[("main", "6:00", "7:04", 0)], gap=0)
    assert shut.link_totals().delay_minutes.tolist() == pytest.approx([40])
    with pytest.warns(UserWarning, match="'main' have no effect.* 07:00 to 07:08"):
        late = morning.solve(changes=[("main", "22:00", "23:00", 0)], gap=0)
    assert late.summary["cost"] == pytest.approx(50)


def test_trips_that_a_road_closes_on_for_good_are_refused(scenario):
    brief = scenario(ROAD.replace("600", "0"), [("A", "B", 30)])
    for study in (brief.solve, lambda **o: brief.evacuate({"A": 30}, ["B"], **o)):
        with pytest.raises(gmot.InfeasibleError, match="least 10 "):
            study(changes=[("main", "0:00", "0:02", 600)])


def least_time(links, people, exits, horizon):
    """The evacuation as an LP on nodes and times, or None if the horizon is too short."""
    nodes = 1 + max(max(link[:2]) for link in links)
    stays = [(node, node, 1, None) for node in range(nodes)]
    arcs = [(t, *a) for t in range(horizon) for a in links + stays if t + a[2] <= horizon]
    arcs = [arc for arc in arcs if arc[1] not in exits]
    balance, supply = np.zeros((horizon + 1, nodes, len(arcs))), np.zeros((horizon + 1, nodes))
    for number, (time, tail, head, steps, _) in enumerate(arcs):
        balance[time, tail, number] += 1
        balance[time + steps, head, number] -= head not in exits
    supply[0, list(people)] = list(people.values())
    found = linprog(
        [arc[3] for arc in arcs],
        A_eq=balance.reshape(-1, len(arcs)),
        b_eq=supply.ravel(),
        bounds=[(0, arc[4]) for arc in arcs],
    )
    return found.fun if found.success else None


@pytest.mark.parametrize("seed", range(6))
def test_an_evacuation_has_the_least_clearance_and_total_time(scenario, seed):
    rng = np.random.default_rng(seed)
    ends = [(n, (n + 1) % 7) for n in range(7)] + rng.integers(7, size=(8, 2)).tolist()
    links = [(a, b, int(rng.integers(1, 4)), rng.integers(1, 12) / 3) for a, b in ends]
    people, exits = {node: int(rng.integers(1, 30)) for node in (1, 2, 4, 5)}, [0, 3]
    table = "".join(f"{a},{b},{time},{60 * room}\n" for a, b, time, room in links)
    summary = scenario("from,to,time,capacity\n" + table).evacuate(people, exits, gap=1e-4).summary
    steps = round(summary["clearance_minutes"])
    assert least_time(links, people, exits, steps - 1) is None
    assert least_time(links, people, exits, steps) is not None
    assert summary["cost"] == pytest.approx(least_time(links, people, exits, 2 * steps), rel=2e-4)
    assert summary["arrivals"][-1] == pytest.approx(sum(people.values()), rel=1e-5)


def test_an_evacuation_by_hand(scenario):
    study = scenario(ROAD).evacuate({"A": 30, "B": 4}, "B", gap=0)
    assert study.summary["arrivals"] == [0, 0, 0, 0, 0, 10, 20, 30]
    assert "start at an exit, which use no link and are left out: 4" in repr(study)
    assert scenario(ROAD).evacuate({"A": 30.001}, "B").summary["clearance_minutes"] == 8
    with pytest.raises(gmot.InfeasibleError, match="needs 7 steps"):
        scenario(ROAD).evacuate({"A": 30}, "B", horizon=6)
    with pytest.raises(gmot.InfeasibleError, match="from 'B' to an exit"):
        scenario(ROAD).evacuate({"B": 30}, "A")


def test_a_tight_evacuation_that_is_slow_gets_slack_and_keeps_its_clearance(scenario, monkeypatch):
    monkeypatch.setattr("gmot_flow._roads.studies.solving._TIGHT_SWEEPS", 1)
    summary = scenario(TWO_ROADS).evacuate({"A": 170}, "B").summary
    assert (summary["status"], summary["clearance_minutes"]) == ("converged", 14)
    assert summary["horizon"] == 17
    assert summary["lower_bound"] <= 10 * (sum(range(5, 15)) + sum(range(8, 15))) + 1e-9


def test_a_study_that_stops_early_says_so_and_proves_no_change(scenario):
    town = scenario(TWO_ROADS, [("A", "B", 400)])
    with pytest.warns(gmot.ConvergenceWarning, match="stopped early"):
        early = town.solve(time_limit=0)
    assert "stopped early" in early.summary["warnings"][-1]
    assert not compare(early, town.solve()).summary["decided"]


def test_the_total_takes_the_links_own_times(scenario):
    links = "from,to,time,capacity\nA,B,0,inf\nB,C,1.4,600\n"
    with pytest.warns(UserWarning, match="distorts"):
        summary = scenario(links, [("A", "C", 20)]).solve(gap=0).summary
    assert [summary["cost"], summary["total_minutes"]] == pytest.approx([40 + 10, 28 + 10])
    assert "distorts" in summary["warnings"][0]


def test_an_empty_network_shows_no_delay(scenario):
    study = scenario(TWO_ROADS.replace("8,", "6,"), [("A", "B", 3)]).solve(window="10min")
    assert study.summary["delay_minutes"] == 0
    assert study.link_totals().delay_minutes.tolist() == [0, 0]
    assert study.summary["total_minutes"] == pytest.approx(15, rel=1e-4)


def test_a_detour_counts_at_its_own_time(scenario):
    links = "from,to,time,capacity\nA,B,1,600\nA,C,0.6,inf\nC,B,0.6,inf\n"
    town = scenario(links, [("A", "B", 30)])
    with pytest.warns(UserWarning, match="that the changes divert by 67%"):
        summary = town.solve(gap=0, changes=[(1, "0:01", "1:00", 0)]).summary
    assert [summary["total_minutes"], summary["delay_minutes"]] == pytest.approx([34, 4])


def test_waiting_is_charged_to_the_link_that_causes_it(scenario):
    links = "from,to,time,capacity\nA,B,1,inf\nB,C,1,600\nC,D,1,1200\n"
    totals = scenario(links, [("A", "D", 30)]).solve(gap=0).link_totals()
    assert_allclose(totals.delay_minutes, [0, 30, 0])
    assert_allclose(totals.peak_share_of_capacity, [0, 1, 0.5])
    assert totals.peak_time.tolist() == ["", "00:01", "00:02"]


@pytest.mark.parametrize(("time", "step"), [(5, 1), (1.25, 0.25), (600, 15)])
def test_the_automatic_step_is_the_longest_that_fits_the_links(scenario, time, step):
    road = scenario(ROAD.replace("5,", f"{time},"), [("A", "B", 1)])
    assert road.solve(step="auto").summary["step_minutes"] == step
    assert road.network(step="auto").transit.tolist() == [time / step]


def test_what_cannot_fit_is_refused_before_any_routing(scenario, monkeypatch):
    monkeypatch.setattr("gmot_flow._roads.paths.dijkstra", None)
    zones = range(150)
    ring = "from,to,time,capacity\n" + "".join(f"{n},{(n + 1) % 150},1,60\n" for n in zones)
    whole = scenario(ring, [(a, b, 1) for a in zones for b in zones])
    with pytest.raises(gmot.TooLargeError, match="1,931,040,000 releases"):
        whole.flow(step="1s", window="1d")


def test_link_totals_join_on_the_files_ids(scenario, tmp_path):
    links = "link_id,from,to,time,capacity,directed,name\n"
    links += "007,A,B,5,600,false,5th Avenue\n=1+1,B,C,1,inf,true,<b>Mill Lane\n"
    nodes = "node,lon,lat\nA,10,50\nB,10.1,50\nC,10.1,50.1\n"
    study = scenario(links, TIMED + "A,C,7:00,20\n", nodes).solve(step="10s", gap=0)
    page = study.write(tmp_path / "out").read_text("utf-8")
    totals = pd.read_csv(tmp_path / "out/link_totals.csv", dtype={"link_id": str})
    assert totals.link_id.tolist() == ["007", "007", "'=1+1"]
    assert totals.name.tolist() == ["5th Avenue", "5th Avenue", "'<b>Mill Lane"]
    assert_allclose(totals.volume, [20, 0, 20])
    layer = json.loads((tmp_path / "out/links.geojson").read_text("utf-8"))
    last = layer["features"][-1]
    assert last["geometry"]["coordinates"] == [[10.1, 50], [10.1, 50.1]]
    assert (last["properties"]["link_id"], last["properties"]["capacity_per_hour"]) == (
        "=1+1",
        None,
    )
    assert pd.read_csv(tmp_path / "out/loads.csv").clock[1] == "07:00:10"
    assert "<td>5th Avenue</td>" in page and "07:00\xa0to\xa007:02<" in page
    assert not [word for word in ("<b>Mill", "iolation", "ommodit") if word in page]

    scenario(ROAD, [("A", "B", 1)]).solve().write(tmp_path / "out")
    assert not (tmp_path / "out/links.geojson").exists()


def test_a_comparison_brackets_the_change(scenario, tmp_path):
    town = scenario(TWO_ROADS, [("A", "B", 10)])
    base, shut = town.solve(), town.solve(changes=[("main", "0:00", "0:20", 0)])
    folders = [s.write(tmp_path / name).parent for s, name in [(base, "base"), (shut, "shut")]]
    for found in (compare(base, shut), compare(*folders), compare(base, folders[1])):
        summary = found.summary
        assert 28 < summary["at_least"] <= 30 + 1e-9 and 30 - 1e-9 <= summary["at_most"] < 32
        assert [summary[side][0]["link_id"] for side in ("gained", "lost")] == ["lane", "main"]
        assert_allclose(found.link_changes().volume_change, [-10, 10], atol=0.2)
    assert "falls by" in repr(compare(shut, base))
    assert "Link lane" in compare(*folders).write(folders[1]).read_text("utf-8")

    (folders[0] / "summary.json").write_text("{}")
    with pytest.raises(gmot.ModelError, match="has been changed"):
        compare(*folders)


@pytest.mark.usefixtures("patient")
def test_an_interval_that_holds_zero_names_the_gap_that_decides(scenario):
    town = scenario(TWO_ROADS, [("A", "B", 400)])
    works = {"changes": [("lane", "0:00", "0:01", 570)]}
    rough = compare(town.solve(gap=0.05), town.solve(gap=0.05, **works))
    assert rough.summary["at_least"] < 0 < rough.summary["at_most"]
    assert f"includes 0. Solve both with --gap {rough.summary['gap_needed']:g}" in repr(rough)
    # The advice rests on an estimate of the change, so it may have to be followed twice.
    finer, gap = rough.summary, 0.05
    for _ in range(2):
        if not finer["decided"]:
            assert finer["gap_needed"] < gap
            gap = finer["gap_needed"]
            finer = compare(town.solve(gap=gap), town.solve(gap=gap, **works)).summary
    assert finer["at_least"] > 0
    assert "No change" in repr(compare(town.solve(gap=0), town.solve(gap=0)))


def test_a_comparison_takes_new_links_and_names_what_else_differs(scenario):
    base = scenario(ROAD, [("A", "B", 100)]).solve(gap=0)
    found = compare(
        base, scenario(TWO_ROADS, [("A", "B", 90)]).solve(step="30s", horizon=30, gap=0)
    )
    assert_allclose(found.link_changes()[["base_volume", "other_volume"]], [[100, 60], [0, 30]])
    steps, trips = found.summary["warnings"]
    assert "steps of 1min and 30s" in steps and "100 and 90 trips" in trips


@pytest.mark.parametrize("options", [{"gap": 0}, {"horizon": 300}])
def test_a_clearance_that_merged_steps_understate_is_raised(scenario, monkeypatch, options):
    # With only the first and the last step kept apart, the drive seems to take no time at all.
    monkeypatch.setattr("gmot_flow._roads.studies.clearance._TRIPS_NEAR", 0)
    town = scenario("from,to,time,capacity\nA,B,9,6000\nB,C,1,60\n")
    assert town.evacuate({"A": 100}, "C", **options).summary["clearance_minutes"] == 109


@pytest.mark.parametrize("seed", range(5))
def test_merging_steady_steps_leaves_the_clearance_time_as_it_is(scenario, seed):
    rng = np.random.default_rng(seed)
    ends = [(a, b) for a in range(6) for b in range(6) if b == a + 1 or rng.random() < 0.3]
    rows = (f"{a},{b},{rng.integers(1, 5)},{rng.integers(30, 200)}\n" for a, b in ends if a != b)
    inputs = scenario("from,to,time,capacity\n" + "".join(rows))._with([(1, "1:30", "1:40", 0)])
    stepped = Stepped(
        read_people(inputs, dict(enumerate(rng.integers(99, 400, 5))), [5]), Settings()
    )
    clearance = Clearance(stepped)
    assert not clearance._is_confirmed
    assert clearance.steps == clearance.confirm()
