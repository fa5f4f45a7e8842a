"""`gmot flow`, `evacuate`, `compare` and `demo`, as a shell runs them."""

import json
import shlex
from pathlib import Path

import pandas as pd
import pytest

import gmot
from gmot._cli import main

# One vehicle a minute gets onto the first link, so four arrive after 3, 4, 5 and 6 minutes.
LINKS = "from,to,time,capacity\na,b,1,60\nb,c,2,inf\n"
TRIPS = "origin,destination,trips\na,c,4\nb,b,7\n"
FLOW = "flow links.csv trips.csv"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("links.csv").write_text(LINKS)
    Path("trips.csv").write_text(TRIPS)

    def run(command, status=0):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(command))
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        assert "has a fault" not in printed.err
        return printed

    return run


def test_json_is_one_object_in_vehicle_minutes(run):
    summary = json.loads(run(f"{FLOW} --json --gap 0 --backend numpy").out)
    assert summary["status"] == "converged"
    assert [summary["cost"], summary["lower_bound"]] == pytest.approx([18, 18])
    assert (summary["trips"], summary["intrazonal_trips"]) == (4, 7)
    assert summary["bottlenecks"] == [{"link": 1, "from": "a", "to": "b"}]


@pytest.mark.parametrize(
    ("options", "cost"),
    [
        ("--window 4min", 4 * 3),
        ("--demand-scale 0.5", 3 + 4),
        ("--time-unit 2min --step 2min", 2 * 6 + 2 * 8),
        ("--step 30s", 4 * 3 + sum(range(8)) / 4),
    ],
)
def test_options_change_the_model(run, options, cost):
    assert json.loads(run(f"{FLOW} --json --gap 0 {options}").out)["cost"] == pytest.approx(cost)


def test_the_summary_reports_rounding_and_intrazonal_trips(run):
    printed = run(f"{FLOW} --step 2min --gap 0")
    assert "20 vehicle-minutes, 5 minutes a trip" in printed.out
    assert "added 4 vehicle-minutes" in printed.out
    assert "are left out: 7" in printed.out
    assert "Warning: Rounding link times to steps of 2min distorts trip times by 33%" in printed.err


def test_a_horizon_that_is_too_short_grows_unless_it_was_given(run, monkeypatch):
    monkeypatch.setattr("gmot_flow._roads.stepped.Stepped.likely_horizon", lambda self: 3)
    summary = json.loads(run(f"{FLOW} --json --gap 0").out)
    assert (summary["horizon"], summary["cost"]) == (8, pytest.approx(18))
    assert "does not fit in 5 steps" in run(f"{FLOW} --horizon 5", 1).err
    assert "arrive only at the horizon: 1." in run(f"{FLOW} --horizon 6 --gap 0").out


def test_no_horizon_is_tried_for_trips_without_a_route(run):
    Path("trips.csv").write_text(TRIPS + "c,a,2\n")
    assert "2 trips have no route at any horizon: from 'c' to 'a'" in run(FLOW, 1).err
    summary = json.loads(run(f"{FLOW} --skip-unreachable --json").out)
    assert (summary["trips"], summary["unreachable_trips"]) == (4, 2)


def test_out_holds_the_results_and_can_be_used_again(run):
    for _ in range(2):
        summary = json.loads(run(f"{FLOW} --gap 0 --json --out .").out)
    assert pd.read_csv("loads.csv").query("edge == 1").load.tolist() == pytest.approx([1] * 4)
    assert gmot.load("solution.gmot").cost == pytest.approx(18)
    assert json.loads(Path("summary.json").read_text()) == summary
    assert "Intrazonal trips" in Path("report.html").read_text("utf-8")
    assert (Path("links.csv").read_text(), Path("trips.csv").read_text()) == (LINKS, TRIPS)


def test_out_replaces_no_input_and_no_file_of_the_users(run):
    Path("routes.csv").write_text(LINKS)
    assert "is an input" in run("flow routes.csv trips.csv --out .", 1).err
    assert "not written by gmot" in run(f"{FLOW} --out .", 1).err
    assert Path("routes.csv").read_text() == LINKS
    assert not Path("solution.gmot").exists()

    run(f"{FLOW} --out results")
    Path("results/loads.csv").write_text("my own sums")
    assert "has been changed since" in run(f"{FLOW} --out results", 1).err
    assert Path("results/loads.csv").read_text() == "my own sums"


def test_an_interrupted_run_is_kept_and_resumes(run, monkeypatch):
    def press_ctrl_c(progress):
        if progress.sweeps > 1:
            raise KeyboardInterrupt

    solve = gmot.solve
    with monkeypatch.context() as patch:
        patch.setattr(gmot, "solve", lambda p, **o: solve(p, **o | {"callback": press_ctrl_c}))
        printed = run(f"{FLOW} --horizon 11 --json --out results", 3)
    assert json.loads(printed.out)["status"] == "interrupted"
    assert "add --resume" in printed.err
    assert Path("results/report.html").exists()

    assert "another network" in run(f"{FLOW} --out results --resume --window 2min", 1).err
    summary = json.loads(run(f"{FLOW} --json --out results --resume").out)
    assert (summary["horizon"], summary["cost"]) == (11, pytest.approx(18, rel=0.011))


def test_a_time_limit_is_not_success(run):
    assert "time_limit" in run("demo --time-limit 0", 3).out


def test_random_trips_are_seeded_and_declared(run):
    Path("ring.csv").write_text(LINKS + "c,a,1,inf\nc,d,1,inf\n")
    first, again, other = (
        json.loads(run(f"flow ring.csv --random-trips 5 --seed {seed} --json").out)
        for seed in (1, 1, 2)
    )
    assert (first["trips"], first["destinations"]) == (pytest.approx(5), 3)
    assert first["cost"] == again["cost"] != other["cost"]
    assert "not real demand" in first["notes"][-1]


def test_a_closure_is_compared_with_its_base(run):
    Path("works.csv").write_text("link_id,start,end,capacity\n1,0:00,0:10,0\n")
    run(f"{FLOW} --gap 0 --out base")
    run(f"{FLOW} --gap 0 --changes works.csv --out works")
    summary = json.loads(run("compare base works --json --out change").out)
    assert [summary["at_least"], summary["at_most"]] == pytest.approx([40, 40])
    assert pd.read_csv("change/link_changes.csv").delay_change.tolist() == pytest.approx([40, 0])
    assert "rises by 40 vehicle-minutes" in run("compare base works").out


def test_an_evacuation_prints_its_clearance_and_resumes(run):
    Path("people.csv").write_text("node,vehicles\na,4\n")
    command = "evacuate links.csv people.csv --exit c --gap 0 --out out"
    assert "6 minutes; one step less is proven impossible" in run(command).out
    assert json.loads(run(f"{command} --resume --json").out)["cost"] == pytest.approx(18)


@pytest.mark.parametrize("sizes", ["truck=2 --car-equivalents bus=0.5", "bus=0,5,TRUCK=2"])
def test_car_equivalents_are_repeated_or_listed(run, sizes):
    Path("trips.csv").write_text("origin,destination,class,trips\na,b,truck,1\na,b,bus,2\n")
    summary = json.loads(run(f"{FLOW} --gap 0 --json --car-equivalents {sizes}").out)
    assert summary["cost"] == pytest.approx(2 * 1 + 2.5)


def test_the_demo_is_congested_and_proven(run):
    summary = json.loads(run("demo --json").out)
    assert 0.99 * summary["cost"] <= summary["lower_bound"] <= summary["cost"]
    assert summary["cost"] > 1.1 * summary["free_flow_minutes"]
    assert summary["warnings"] == []


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("flow absent.csv", 1, "absent.csv cannot be read"),
        ("flow links.csv", 1, "no trips for links.csv"),
        ("flow trips.csv links.csv", 1, "no column from"),
        ("flow .", 1, "has no link.csv"),
        (f"{FLOW} --step 1", 1, "with its unit"),
        (f"{FLOW} --step 1ms", 1, "Use a longer step"),
        (f"{FLOW} --horizon 1000000000", 2, "100000"),
        (f"{FLOW} --gap nan", 2, "not a finite number"),
        (f"{FLOW} --backend abacus", 1, "abacus"),
        (f"{FLOW} --encoding morse", 1, "morse"),
        (f"{FLOW} --out links.csv", 1, "is a file"),
        (f"{FLOW} --resume", 2, "needs the --out"),
        (f"{FLOW} --resume --out new", 1, "no solution to resume"),
        (f"{FLOW} --car-equivalents truck", 2, "not CLASS=X"),
        (f"{FLOW} --car-equivalents truck=2", 1, "no trips of that class"),
        ("evacuate links.csv trips.csv", 2, "--exit"),
        ("compare . .", 1, "has no summary.json"),
        (f"{FLOW} --random-trips 5", 2, "not both"),
    ],
)
def test_an_error_is_a_plain_message(run, command, status, message):
    printed = run(f"{command} --json", status)
    assert message in printed.err
    assert not printed.out


def test_a_coarse_step_leads_with_a_command_that_mends_it(run, tmp_path):
    Path("short links.csv").write_text("from,to,time (s),capacity\na,b,15,inf\nb,c,15,inf\n")
    links = shlex.quote(str(tmp_path / "short links.csv"))
    first = run(f"flow {links} trips.csv --step=2min --horizon 2 --out base").out.splitlines()[0]
    command = first.partition("Run this instead: gmot ")[2]
    assert command == f"flow {links} trips.csv --out base --step auto"
    page = Path("base/report.html").read_text("utf-8")
    assert "trips.csv --out base --step auto" in page and str(tmp_path) not in page
    assert command in run("compare base base").out
    summary = json.loads(run(f"{command} --gap 0 --json").out)
    assert (summary["coarse_step"], summary["cost"]) == (None, pytest.approx(2))


def test_turns_and_queue_room_hold_for_random_trips_and_on_resuming(run):
    # Node 4 is reached only by a banned turn, so no random trip may end there.
    rows = [f"{a}{b},{a},{b},0.75,45,60\n" for a, b in ("12", "23", "31", "24", "41")]
    header = "link_id,from_node_id,to_node_id,length (km),free_speed (km/h),capacity\n"
    Path("link.csv").write_text(header + "".join(rows))
    Path("movement.csv").write_text("node_id,ib_link_id,ob_link_id\n2,12,23\n")
    command = "flow . --random-trips 9 --turns --queue-room --json --out out"
    for again in ("", "--resume"):
        summary = json.loads(run(f"{command} {again}").out)
        assert [summary[key] for key in ("destinations", "banned_turns", "queue_room")] == [3, 1, 1]
