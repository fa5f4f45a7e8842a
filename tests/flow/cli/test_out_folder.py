"""The folder of --out holds one whole run, whatever goes wrong while it is written."""

import csv
import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from itertools import count
from pathlib import Path

import pandas as pd
import pytest

import gmot
from gmot_flow import compare, read
from gmot_flow._views import swap

LINKS = "link_id,from,to,time,capacity\nmain,A,B,5,600\nlane,A,B,8,600\n"


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Two finished studies, and one that stopped early."""
    links = tmp_path_factory.mktemp("inputs") / "links.csv"
    links.write_text(LINKS)
    first, second = (read(links, [("A", "B", trips)]).solve(gap=0) for trips in (10, 400))
    with pytest.warns(gmot.ConvergenceWarning):
        return first, second, read(links, [("A", "B", 400)]).solve(time_limit=0)


def contents(folder):
    paths = Path(folder).rglob("*")
    return {str(p.relative_to(folder)): p.is_file() and p.read_bytes() for p in paths}


def visible(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("[!.]*.*")}


def test_a_stopped_run_moves_the_finished_one_to_previous(runs):
    first, second, stopped = runs
    first.write("out")
    finished = visible("out")
    for _ in range(2):  # the second stopped run must not displace the finished one again
        stopped.write("out")
        assert visible("out/previous") == finished
    assert json.loads(Path("out/summary.json").read_text())["status"] == "time_limit"
    assert compare("out/previous", first).summary["at_most"] == pytest.approx(0, abs=1e-6)

    second.write("out")
    finished = visible("out")
    stopped.write("out")
    assert visible("out/previous") == finished


@pytest.mark.parametrize("obstacle", ["file", "edited table", "study"])
def test_what_the_user_keeps_as_previous_stays(runs, obstacle):
    first, second, stopped = runs
    first.write("out")
    if obstacle == "file":
        Path("out/previous").write_text("mine")
    elif obstacle == "study":
        second.write("out/previous")
    else:
        stopped.write("out")
        Path("out/previous/loads.csv").write_text("mine")
        second.write("out")
    finished, before = visible("out"), contents("out")
    stopped.write("out")
    assert visible("out/previous-2") == finished
    after = contents("out")
    in_the_way = [name for name in before if name.startswith("previous")]
    assert in_the_way and all(after[name] == before[name] for name in in_the_way)


@pytest.mark.parametrize("kind", ["finished", "stopped", "comparison", "tables"])
@pytest.mark.parametrize("failure", [PermissionError(errno.EACCES, "Locked"), KeyboardInterrupt()])
def test_a_failure_at_any_move_replaces_no_file(runs, monkeypatch, kind, failure):
    first, second, stopped = runs
    first.write("out")
    compare(first, first).write("out")
    write = {
        "finished": second.write,
        "stopped": stopped.write,
        "comparison": compare(first, second).write,
        "tables": second.solution.write_tables,
    }[kind]
    before, replace = contents("out"), Path.replace
    for failing in count():
        moves = count()

        def move(source, target, failing=failing, moves=moves):
            if Path("out") in (source.parent, target.parent) and next(moves) == failing:
                raise type(failure)(*failure.args)
            return replace(source, target)

        monkeypatch.setattr(Path, "replace", move)
        try:
            write("out")
            break
        except gmot.ModelError as error:
            assert str(error).startswith("Cannot write out") and ": Locked" in str(error)
            assert swap._prefix() not in str(error)
        except KeyboardInterrupt:
            pass
        assert contents("out") == before
    assert failing >= 8 and contents("out") != before
    assert not list(Path("out").glob(f"{swap._prefix()}*"))


def test_a_full_disk_replaces_no_file_and_is_named(runs, monkeypatch):
    def fill(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    runs[0].write("out")
    before = contents("out")
    monkeypatch.setattr("gmot_flow._roads.studies.writing.write_links", fill)
    with pytest.raises(gmot.ModelError, match=r"^Cannot write out: No space left"):
        runs[1].write("out")
    assert contents("out") == before


def test_ctrl_c_waits_until_the_files_have_moved(runs, monkeypatch):
    runs[0].write("out")
    names, replace = set(contents("out")), Path.replace

    def move(source, target):
        if target.parent == Path("out"):
            signal.raise_signal(signal.SIGINT)
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", move)
    with pytest.raises(KeyboardInterrupt):
        runs[1].write("out")
    assert set(contents("out")) == names
    assert compare("out", runs[1]).summary["total_minutes_change"] == 0


def test_files_that_cannot_be_moved_back_are_kept(runs, monkeypatch):
    def refuse(source, target):
        raise PermissionError(errno.EACCES, "Locked")

    runs[0].write("out")
    before, replace = visible("out"), Path.replace
    monkeypatch.setattr(Path, "rename", refuse)
    monkeypatch.setattr(
        Path, "replace", lambda a, b: (refuse if b.parent == Path("out") else replace)(a, b)
    )
    with pytest.raises(gmot.ModelError, match="are kept in out"):
        runs[1].write("out")
    assert set(before.values()) <= set(contents("out").values())


def test_the_drafts_of_a_killed_run_are_cleared_away(runs):
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        pass
    dead, alive = (Path(f"out/{swap._prefix()}{n}-0123abcd/new") for n in (ended.pid, os.getpid()))
    for drafts in (dead, alive):
        drafts.mkdir(parents=True)
    runs[0].write("out")
    assert alive.exists() and not dead.parent.exists()


def test_drafts_have_the_rights_of_an_ordinary_folder():
    Path("ordinary").mkdir()
    with swap.swapping(Path("out")) as swapped:
        modes = {path.stat().st_mode for path in (swapped.drafts, swapped.drafts.parent)}
    assert modes == {Path("ordinary").stat().st_mode}


@pytest.mark.parametrize("name", ["link_totals.csv", "summary.json", "loads.csv", "solution.gmot"])
@pytest.mark.parametrize("ledger", ["of one run", "of both runs"])
def test_compare_refuses_a_mixed_folder(runs, name, ledger):
    runs[0].write("old")
    runs[1].write("out")
    if ledger == "of both runs":  # as earlier releases kept it
        old, new = (Path(folder, ".gmot-checksums") for folder in ("old", "out"))
        new.write_text(old.read_text() + new.read_text())
    assert compare("old", "out").summary["decided"]
    shutil.copy(f"old/{name}", "out")
    with pytest.raises(gmot.ModelError, match=f"one whole run.*{name}"):
        compare("old", "out")


def test_a_mixed_folder_is_refused_without_its_checksums_too(runs):
    runs[0].write("old")
    runs[1].write("out")
    Path("out/.gmot-checksums").unlink()
    assert compare("old", "out").summary["decided"]
    shutil.copy("old/link_totals.csv", "out")
    with pytest.raises(gmot.ModelError, match="of different runs"):
        compare("old", "out")


@pytest.mark.parametrize("label", ["x;=1+1", "x; @A1", 'x;"+1', "x\t=1+1", "x\r\n=1+1"])
def test_no_way_of_splitting_a_table_makes_a_formula(label):
    with Path("links.csv").open("w", newline="") as file:
        rows = [["link_id", "from", "to", "time", "capacity", "name"], [label, label, "B", 1, 60]]
        csv.writer(file, quoting=csv.QUOTE_ALL).writerows([rows[0], [*rows[1], label]])
    roads = read("links.csv")
    origin = roads.network().nodes[0]
    study = read("links.csv", [(origin, "B", 3)]).solve(gap=0)
    study.write("out")
    compare("out", study).write("out")
    for table in Path("out").glob("*.csv"):
        for delimiter in ",;\t":
            with table.open(encoding="utf-8-sig", newline="") as file:
                rows = list(csv.reader(file, delimiter=delimiter))
            assert not [c for row in rows for c in row if c.lstrip(' "').startswith(tuple("=+@"))]
            assert len({len(row) for row in rows}) == 1
    assert compare("out", study).link_changes()["from"].tolist() == [origin]
    assert json.loads(pd.read_csv("out/paths.csv").nodes[0]) == [origin, "B"]
