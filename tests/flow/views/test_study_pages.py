"""What the pages of road studies say, read from their markup."""

import json
import re
from html import unescape
from pathlib import Path

import pytest

import gmot
from gmot_flow import compare, read
from gmot_flow._roads.studies.discreet import for_page
from gmot_flow._roads.studies.headline import change_figures, study_figures

HEAD = "link_id,from,to,time,capacity,directed,name\n"
QUAY, MILL = "quay,A,B,5,600,false,Quay Street\n", "mill,A,B,8,600,true,Mill Lane\n"
CLOSURE = [("quay", "0:00", "0:20", 0)]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def town(links=QUAY + MILL, trips=(("A", "B", 10),)):
    Path("links.csv").write_text(HEAD + links)
    return read("links.csv", list(trips))


def text_of(page):
    markup = re.sub(r"<(script|style).*?</\1>", "", page.read_text("utf-8"), flags=re.DOTALL)
    return " ".join(unescape(re.sub("<[^>]*>", " ", markup)).split())


def marks_of(page):
    data = json.loads(re.search(r'id="data">(.*?)</script>', page.read_text("utf-8"))[1])
    return [(mark["edge"], mark["closed"]) for mark in data["marks"]]


def test_a_comparison_names_and_marks_a_closure_on_either_side():
    base, shut = town().solve(gap=0), town().solve(gap=0, changes=CLOSURE)
    titles = [text_of(s.write(name)).split(" 2 nodes")[0] for s, name in [(base, "a"), (shut, "b")]]
    assert titles[0].endswith("a: links.csv")
    assert titles[1].endswith("b: links.csv, with Quay Street closed")
    for change in (compare("a", "b"), compare("b", "a")):
        page = change.write("change")
        for text in (text_of(page), repr(change)):
            assert re.search(r'Quay Street \(.*↔.*\) is closed from 00:00 to 00:20 in "b"', text)
        assert marks_of(page) == [(0, True), (1, True)]
    assert "closed from 00:00 to 00:20 in both studies" in text_of(compare("b", shut).write("same"))
    assert "closed" not in repr(compare("b", shut))


@pytest.mark.parametrize(
    ("links", "words", "marks"),
    [
        (QUAY, "is removed", [(2, True)]),
        (QUAY + MILL.replace("600", "0"), "is closed throughout", [(2, True)]),
        (QUAY + MILL.replace("600", "60"), "takes 60 vehicles an hour", [(2, False)]),
        (QUAY + MILL.replace("8", "9"), 'takes 9 minutes in "other", and 8', [(2, False)]),
        (QUAY + MILL + "new,B,A,1,60,true,\n", "is new", [(3, False)]),
    ],
)
def test_a_comparison_names_what_differs_in_the_networks(links, words, marks):
    page = compare(town().solve(gap=0), town(links).solve(gap=0)).write("change")
    assert words in text_of(page) and marks_of(page) == marks


def test_a_folder_that_records_no_changes_is_compared_and_says_so():
    summary = town().solve(gap=0, changes=CLOSURE).write("old").with_name("summary.json")
    figures = json.loads(summary.read_text())
    summary.write_text(json.dumps({k: figures[k] for k in figures.keys() - {"changes", "files"}}))
    Path("old/.gmot-checksums").unlink()
    text = text_of(compare(town().solve(gap=0), "old").write("change"))
    assert "rises by 30 vehicle-minutes" in text and "did not record its closures" in text


def test_the_worst_queue_leads_even_if_widening_another_road_saves_more():
    # The waiting is 100 x (0 + 1 + 2) on the wide road, and 0 + 1 + ... + 9 on the narrow one.
    links = "n,A,B,1,60,true,Narrow Way\nw,C,D,1,6000,true,Wide Road\n"
    study = town(links, [("A", "B", 10), ("C", "D", 300)]).solve(gap=0)
    assert study.summary["bottlenecks"][0]["name"] == "Narrow Way"
    assert re.search(r"Wide Road .*? 300 300 .*Narrow Way .*? 10 45 ", text_of(study.write("out")))


def test_exits_are_listed_with_their_vehicles():
    roads = town("q,A,B,1,1200,true,Quay Street\nm,A,C,1,600,true,\nf,A,D,9,600,true,\n")
    study = roads.evacuate({"A": 30}, ["B", "C", "D"], gap=0)
    assert [tuple(e.values()) for e in study.summary["exits"]] == [("B", 20), ("C", 10), ("D", 0)]
    listed = "Quay Street (node B) 20 66.7% Node C 10 33.3% Node D 0 0.0%"
    assert listed in text_of(study.write("out"))
    fewer = roads.evacuate({"A": 30}, ["B", "D"], gap=0)
    assert "the exits C," in compare(study, fewer).summary["warnings"][0]


def summary_of(total, empty, delay):
    times = {"total_minutes": total, "free_flow_minutes": empty, "delay_minutes": delay}
    return times | {"cost": total, "lower_bound": empty, "trips": 3, "step_minutes": 1}


@pytest.mark.parametrize(
    ("times", "shown"),
    [
        ((1000.8, 990.4, 10.4), ["1,001", "990", "11"]),
        ((1000.4, 900.2, 60.1), ["1,000", "900", "60", "40"]),
        ((12.26, 12.0, 0.0), ["12.3", "12.0", "0.0", "0.3"]),
    ],
)
def test_the_headline_adds_up_to_one_precision(times, shown):
    figures, _ = study_figures(summary_of(*times))
    assert [figure.value for figure in figures if figure.unit == "vehicle-minutes"] == shown


def test_a_change_is_the_difference_of_the_figures_that_are_shown():
    total, delay = change_figures(summary_of(1000.4, 900, 100.4), summary_of(1200.6, 900, 300.6))
    assert total[1:] == ("+201", "vehicle-minutes, from 1,000 to 1,201")
    assert delay[1:] == ("+201", "vehicle-minutes, from 100 to 301")


def test_a_total_outside_the_proven_range_is_explained():
    roads = town(QUAY + MILL.replace("8", "8.3"))
    base, shut = roads.solve(gap=0), roads.solve(gap=0, changes=CLOSURE)
    text = text_of(compare(base, shut).write("change"))
    assert "rises by 30 vehicle-minutes" in text and "Total time +33 " in text
    assert "changes by +30, which is in that range" in text and "from that by +3." in text
    assert "the total is 80, which is 3 less" in text_of(shut.write("out"))


def test_pages_show_no_local_path_and_none_of_the_solvers_words(tmp_path):
    links = tmp_path / "secret client" / "links.csv"
    links.parent.mkdir()
    links.write_text(HEAD + QUAY + MILL + "x,b,A,1,60,true,\n")
    with pytest.warns(UserWarning, match="secret client"):
        roads = read(links, [("A", "B", 400)])
    with pytest.warns(gmot.ConvergenceWarning):
        pages = [roads.solve(time_limit=0).write("stopped"), roads.solve().write("done")]
    pages += [compare("done", other).write(f"{other}-change") for other in ("stopped", "done")]
    for page in pages:
        assert "secret" not in page.read_text("utf-8") and "links.csv: these" in text_of(page)
        jargon = r"gap|sweep|converg|violation|time_limit|horizon|lower bound|optimum|resume"
        assert not re.findall(jargon, text_of(page).lower())


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("/home/kim/job/links.csv: 600 veh/h and/or more", "links.csv: 600 veh/h and/or more"),
        (r"See C:\Users\kim\links.csv.", "See links.csv."),
        ("my job/gmns: my job/gmns/link.csv is odd.", "gmns: link.csv is odd."),
        ('Give --step 5s (step="5s").', "Give --step 5s."),
        ("link '7' (Mill Lane, 1 -> 2) has 9 cars", "Mill Lane has 9 cars"),
    ],
)
def test_messages_are_reworded_for_a_page(text, shown):
    assert for_page([text], [{"files": ["my job/gmns/link.csv"]}]) == [shown]


def test_a_comparison_lists_a_street_once_however_many_blocks_it_has():
    blocks = "".join(
        f"m{n},{a},{b},2,600,true,Mill Lane\n" for n, (a, b) in enumerate(["AC", "CD"])
    )
    roads = town(f"{QUAY}{blocks}x,D,E,2,600,true,\ny,E,B,2,600,true,\n")
    change = compare(roads.solve(gap=0), roads.solve(gap=0, changes=CLOSURE))
    assert re.findall(r"\+10  (.*) \(", repr(change)) == ["Mill Lane", "Link x", "Link y"]
    assert text_of(change.write("change")).count(" 0 10 +10 ") == 3
    assert [link["link_id"] for link in change.summary["gained"]] == ["m0", "m1", "x", "y"]


def test_a_queue_is_timed_in_whole_minutes_that_cover_it():
    study = town("q,A,B,1,600,true,Quay Street\n", [("A", "B", 25)]).solve(step="30s", gap=0)
    assert "00:00 to 00:03 25 " in text_of(study.write("out"))


def test_a_coarse_page_gives_no_bound():
    with pytest.warns(UserWarning, match="Rounding"):
        study = town(QUAY.replace("5", "0.1")).solve()
    assert not re.search("proven|no routing", text_of(study.write("out")))
