"""Layouts, matplotlib pictures and the HTML report, checked by the numbers that they hold."""

import base64
import json
import re
import sys
import zlib
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

import gmot
from flow_cases import declare, random_case
from gmot_flow import DynamicFlow, Network
from gmot_flow._views.layout import layout

MARKUP, MATHS = "</script><img src=x onerror=alert(1)><!--$title", r"$\nonsense{$"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def solved():
    """Five units queue for an edge that passes two a step."""
    network = Network(
        [MARKUP, MATHS],
        [MATHS, "c"],
        nodes=[MARKUP, MATHS, "c"],
        edges=[MARKUP, "onward"],
        capacity=[2, 8],
        transit=[1, 2],
        positions=[[100, 500], [200, 500], [200, 600]],
    )
    amounts = {"supply": [5, 0, 0], "demand": [0, 0, 5], "wait_cost": [1, 2, 0]}
    problem, history = DynamicFlow(network, horizon=6, commodities=[MATHS], **amounts), []
    return gmot.solve(problem, gap=0, callback=history.append), history


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.source, self.tags, self.texts = path.read_text("utf-8"), [], []
        self.feed(self.source)
        self.data = json.loads(next(text for text in self.texts if text.startswith('{"')))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        assert not {"src", "href"} & set(dict(attributes))

    def handle_data(self, text):
        self.texts += [text.strip()] if text.strip() else []

    def after(self, text):
        return self.texts[self.texts.index(text) + 1]

    def array(self, name):
        return np.frombuffer(zlib.decompress(base64.b64decode(self.data["packed"][name])), "<f4")


def grid(size, **options):
    nodes = np.arange(size**2).reshape(size, size)
    tail, head = np.append(nodes[1:], nodes[:, 1:]), np.append(nodes[:-1], nodes[:, :-1])
    return Network(tail, head, **options), np.column_stack(np.divmod(nodes.ravel(), size))


@pytest.mark.parametrize("size", [4, 15])
def test_a_grid_without_positions_is_laid_out_as_a_grid(size):
    network, true = grid(size)
    places, true = layout(network).places, true @ [1, 1j]
    distances = [abs(z[:, None] - z).ravel() for z in (places, true)]
    assert np.corrcoef(distances)[0, 1] > 0.99


def test_a_node_without_a_position_settles_among_its_neighbours():
    true = grid(5)[1]
    positions = 100.0 * true
    positions[12] = np.inf
    places, _, guessed = layout(grid(5, positions=positions)[0])
    assert guessed == 1
    assert_allclose(np.delete(places, 12), np.delete(true @ [100, 100j], 12))
    assert abs(places[12] - (200 + 200j)) < 25


@pytest.mark.parametrize(
    "network",
    [
        Network([0], [0]),
        Network([0], [1], positions=np.zeros((2, 2))),
        Network([0, 0, 0, 4], [1, 2, 3, 5], nodes=range(8)),
    ],
    ids=["one node", "one position", "in pieces"],
)
def test_awkward_graphs_get_distinct_places(network):
    places = layout(network).places
    assert (abs(places[:, None] - places) + np.eye(len(places)) > 0.2).all()


def test_degrees_of_longitude_are_narrowed():
    network = Network([0], [1], positions=[[18.0, 60.0], [18.2, 60.0]])
    assert np.diff(layout(network).places)[0] == pytest.approx(0.1)


def test_the_map_shows_the_load_of_its_step_in_the_users_coordinates(solved):
    ax = solved[0].plot_load(2, MATHS)
    ax.figure.canvas.draw()  # mathtext would fail here
    _, _, entering, _ = ax.collections
    assert_allclose(entering.get_array(), [2 / 8, 1 / 2])
    north, east = (path.vertices[:4] for path in entering.get_paths())
    assert_allclose(east[:2], [[100, 500], [200, 500]], atol=0.2)
    assert (east[:, 1] < 500).all() and (north[:, 0] > 200).all()  # to the right of the road
    assert np.ptp(north[:, 0]) == pytest.approx(2 * np.ptp(east[:, 1]))
    assert [text.get_text() for text in ax.texts] == [MARKUP, MATHS, "c"]
    queues = [solved[0].plot_load(step).collections[3].get_widths() for step in (0, 1)]
    assert_allclose(queues[1] ** 2 * 3, queues[0] ** 2)


def test_the_animation_has_a_frame_for_each_step(solved, tmp_path):
    solved[0].animate().save(tmp_path / "flow.gif", writer="pillow", dpi=30)
    with Image.open(tmp_path / "flow.gif") as image:
        assert image.n_frames == 6


def test_curves_are_stacked_to_the_total(solved):
    given = plt.subplots()[1]
    assert solved[0].plot_curves(MATHS, ax=given) is given
    given.figure.canvas.draw()
    layers = {layer.get_label(): layer.get_paths()[0] for layer in given.collections}
    for name, heights in {"arrived": [], "travelling": [0.1, 3.9], "waiting": [4.1, 4.9]}.items():
        inside = [y for y in (0.1, 3.9, 4.1, 4.9, 5.1) if layers[name].contains_point((1.5, y))]
        assert inside == heights


def test_convergence_leaves_out_what_a_log_axis_cannot_show(solved):
    history = [gmot.Progress(1, 0.5, 1, 10, -np.inf, 0.25), gmot.Progress(2, 2, 1, 10, 9, 0)]
    lines = solved[0].plot_convergence(history).lines
    assert [line.get_label() for line in lines] == ["violation", "gap"]
    assert_allclose([line.get_xydata() for line in lines], [[[0.5, 0.25]], [[2, 0.1]]])
    assert not solved[0].plot_convergence([]).lines


def test_the_report_holds_the_solution_and_keeps_text_as_text(solved, tmp_path):
    solution, history = solved
    options = {"title": MARKUP, "step_minutes": 0.5, "notes": [MARKUP], "history": history}
    page = Page(solution.write_report(tmp_path / "report.html", **options))
    assert page.tags.count("script") == 2 and "img" not in page.tags
    assert page.texts.count(MARKUP) == 4  # the title twice, the note, and the bottleneck's edge
    assert not re.search(r"https?:|url\(|@import", page.source)
    assert page.texts.index("Converged.") < page.texts.index("Cost")
    figures = ["Cost", "Lower bound", "Mean wait to leave", "Mean travel time"]
    assert [page.after(name) for name in figures] == ["19", "19", "0.4", "1.5"]
    assert page.data["names"]["nodes"] == [MARKUP, MATHS, "c"]
    assert page.data["places"]["nodes"] == [[0, 0], [1, 0], [1, 1]]
    assert_allclose(page.array("load"), [2, 0, 2, 2, 1, 2, 0, 1, 0, 0, 0, 0])
    assert_allclose(page.array("waiting")[::3], [3, 1, 0, 0, 0, 0])
    assert_allclose(page.data["curves"]["arrived"], [0, 0, 0, 2, 4, 5, 5])


def test_the_report_says_first_that_a_solve_stopped_early(solved, tmp_path):
    with pytest.warns(gmot.ConvergenceWarning):
        solution = gmot.solve(solved[0].problem, epsilon=0.01, max_sweeps=1)
    page = Page(solution.write_report(tmp_path / "report.html"))
    assert page.texts.index("Stopped early:") < page.texts.index("Cost")
    assert "Converged." not in page.texts


@pytest.mark.parametrize(
    "options",
    [
        ["edge ends", "shared", "exits", "release"],
        ["node room", "timed capacities", "closures", "own capacities"],
        ["terminal room", "banned turns", "deadlines", "congestion"],
    ],
    ids=lambda options: options[0],
)
def test_every_kind_of_model_can_be_shown(options, tmp_path):
    case = random_case(1, options)
    solution = gmot.solve(declare(case), epsilon=0.5)
    page = Page(solution.write_report(tmp_path / "report.html"))
    assert_allclose(page.array("load"), solution.load.ravel(), rtol=1e-4, atol=1e-5)
    assert_allclose(page.array("capacity"), solution.problem.network.capacity.ravel(), rtol=1e-4)
    assert page.tags.count("tr") == 1 + min(15, len(solution.bottlenecks()))
    solution.plot_load(1).figure.canvas.draw()


def test_no_supply_can_be_shown(tmp_path):
    solution = gmot.solve(DynamicFlow(Network([0], [0]), horizon=1, supply=[0], demand=[0]))
    assert Page(solution.write_report(tmp_path / "report.html")).after("Total supply") == "0"
    for ax in (solution.plot_load(0), solution.plot_curves()):
        ax.figure.canvas.draw()


def test_without_matplotlib_pictures_say_so_and_the_report_works(monkeypatch, tmp_path):
    solution = gmot.solve(DynamicFlow(Network([0], [1]), horizon=1, supply=[1, 0], demand=[0, 1]))
    for name in ("matplotlib", "matplotlib.pyplot", "networkx"):
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delitem(sys.modules, "gmot_flow._views.pictures", raising=False)
    monkeypatch.delattr("gmot_flow._views.pictures", raising=False)
    with pytest.raises(gmot.GmotError, match="plot extra"):
        solution.plot_load(0)
    assert "2 of the 2 nodes have no" in Page(solution.write_report(tmp_path / "r.html")).source


def test_bad_arguments_are_named(solved, tmp_path):
    solution, path = solved[0], tmp_path / "report.html"
    for message, call in {
        "step=6 .* 0 to 5": lambda: solution.plot_load(6),
        "step=-1": lambda: solution.plot_load(-1),
        "unknown commodity 3": lambda: solution.animate(3),
        "history holds 1.5": lambda: solution.plot_convergence([1.5]),
        "step_minutes=0": lambda: solution.write_report(path, step_minutes=0),
        "is a folder": lambda: solution.write_report(tmp_path),
    }.items():
        with pytest.raises(gmot.ModelError, match=message):
            call()
    assert not list(tmp_path.iterdir())


def test_a_shortage_is_on_the_page_and_in_a_table(tmp_path):
    road = Network(["a"], ["b"], capacity=2)
    flow = DynamicFlow(road, horizon=1, supply=[2, 0], demand=[0, 5], shortage_cost=9)
    solution = gmot.solve(flow, gap=0)
    page = solution.write_report(tmp_path / "report.html").read_text("utf-8")
    assert "<dt>Shortage</dt><dd>3 " in page
    solution.write_tables(tmp_path)
    assert (tmp_path / "shortage.csv").read_text("utf-8-sig").split()[1].endswith(",b,3")
