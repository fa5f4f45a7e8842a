"""What a study says when its step is too coarse, and how it shows a clearance time."""

import json
from pathlib import Path

import pytest

from gmot_flow import compare, read

HEAD = "link_id,from,to,time,capacity\n"
CLOSURE = [("bridge", "0:00", "", "closed")]

pytestmark = pytest.mark.usefixtures("in_scratch")


def town(blocks, bridge):
    """A street of blocks of 5 s, and beside it a bridge of so many minutes."""
    street = "".join(f"b{i},{i},{i + 1},{5 / 60},1800\n" for i in range(blocks))
    Path("links.csv").write_text(f"{HEAD}{street}bridge,0,{blocks},{bridge},1800\n")
    return read("links.csv", [(0, blocks, 1)])


def test_a_coarse_step_comes_first_and_nothing_is_called_proven():
    with pytest.warns(UserWarning, match="A step of 5s mends that: give --step auto"):
        base, other = town(12, 5).solve(), town(12, 7).solve()
        evacuation = town(12, 5).evacuate({0: 3}, [12])
    assert base.summary["coarse_step"]["distortion"] == pytest.approx(4)
    change = compare(base, other)
    assert (change.summary["decided"], change.summary["gap_needed"]) == (False, None)
    for shown in (base, evacuation, change):
        for text in (repr(shown), shown.write("out").read_text("utf-8")):
            assert "Step too coarse" in text and "--step auto" in text
            assert "proven" not in text.lower()
    assert repr(base).startswith("Step too coarse")


def test_a_folder_of_an_earlier_release_is_known_to_be_coarse_by_its_warning():
    with pytest.warns(UserWarning, match="distorts"):
        summary = town(12, 5).solve().write("old").with_name("summary.json")
    figures = json.loads(summary.read_text())
    for key in ("coarse_step", "queue_room", "banned_turns"):
        del figures[key]
    summary.write_text(json.dumps(figures))
    Path("old/.gmot-checksums").unlink()
    assert "Step too coarse" in repr(compare("old", "old"))


def test_the_automatic_step_is_the_same_with_a_change():
    Path("links.csv").write_text(f"{HEAD}bridge,A,B,0.25,1800\nround,A,B,5,1800\n")
    roads = read("links.csv", [("A", "B", 1)])
    base, shut = (roads.solve(step="auto", changes=c, gap=0) for c in (None, CLOSURE))
    assert base.summary["step_minutes"] == shut.summary["step_minutes"] == 0.25
    assert "Proven: in whole steps, the least total time rises by 4.75" in repr(compare(base, shut))


def test_a_detour_over_short_links_names_the_step_for_both_studies():
    roads = town(24, 1)
    with pytest.warns(UserWarning, match="that the changes divert .* give --step 5s"):
        shut = roads.solve(step="auto", changes=CLOSURE)
    assert "both again with --step 5s" in repr(compare(roads.solve(step="auto"), shut))
    fine = compare(*(roads.solve(step="5s", changes=c, gap=0) for c in (None, CLOSURE))).summary
    assert (fine["decided"], fine["at_least"]) == (True, pytest.approx(1))


def test_studies_with_different_steps_prove_no_change():
    Path("links.csv").write_text(f"{HEAD}1,A,B,5.25,inf\n")
    roads = read("links.csv", [("A", "B", 100)])
    change = compare(roads.solve(gap=0), roads.solve(gap=0, step="15s"))
    assert not change.summary["decided"] and "Different steps" in repr(change)


@pytest.mark.parametrize(("seconds", "shown"), [(6510, "108.5"), (6500, "108.4"), (6480, "108")])
def test_a_clearance_time_is_never_rounded_down(seconds, shown):
    Path("links.csv").write_text(f"from,to,time (s),capacity\nA,B,{seconds},inf\n")
    study = read("links.csv").evacuate({"A": 1}, "B", step="10s")
    assert f" {shown} minutes; one step less" in repr(study)
    assert f"out after</dt><dd>{shown} <" in study.write("out").read_text("utf-8")
    assert f"minutes, from {shown} to {shown}" in repr(compare(study, study))
