"""A small file that declares something huge is refused, and nothing large is allocated."""

import io
import json
import tracemalloc
import zipfile

import numpy as np
import pytest
import scipy.sparse as sp

import gmot
from gmot_flow import DynamicFlow, Network
from gmot_transport import EulerFlow, SchrodingerBridge
from transports import HALF, SWAP, chain


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.gmot"


def write(path, objects, arrays, content=None):
    content = content or {"nodes": ["list"], "costs": ["list"], "terms": ["list"]}
    manifest = {"version": 2, "objects": objects, "content": ["dict", *content.items()]}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("gmot.json", json.dumps(manifest))
        for number, array in enumerate(arrays):
            np.save(buffer := io.BytesIO(), array)
            archive.writestr(f"{number}.npy", buffer.getvalue())


def save_edited(item, path, *edits):
    gmot.save(item, path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    for old, new in edits:
        assert old.encode() in members["gmot.json"]
        members["gmot.json"] = members["gmot.json"].replace(old.encode(), new.encode())
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def assert_refused(path, error, match, *, within=20e6, **options):
    tracemalloc.start()
    try:
        with pytest.raises(error, match=match):
            gmot.load(path, **options)
        assert tracemalloc.get_traced_memory()[1] < within
    finally:
        tracemalloc.stop()


def sparse(*shape):
    return [
        "sparse",
        ["list", ["ref", 0], ["tuple", *[["ref", 0]] * len(shape)], ["tuple", *shape]],
    ]


def queue(transit=1):
    network = Network(["a"], ["b"], capacity=2, transit=transit)
    return DynamicFlow(network, horizon=4, supply=[6, 0], demand=[0, 6])


@pytest.mark.parametrize("shape", [(2 * 10**8, 2), (2, 2 * 10**8), (2 * 10**8, 5, 2)])
def test_a_sparse_shape(path, shape):
    write(path, [["array", 0], sparse(*shape)], [np.zeros(1, int)])
    assert_refused(path, gmot.TooLargeError, r"saved\.gmot.*sparse array of shape.*memory_limit=")


def test_an_array_that_is_listed_again_and_again(path):
    write(path, [["array", 0]] * 100, [np.zeros(10**6)])
    assert_refused(path, gmot.ModelError, "lists array 0 twice")


def test_an_empty_array_with_countless_rows(path):
    write(path, [["array", 0]], [np.zeros((10**9, 0))])
    assert_refused(path, gmot.TooLargeError, "an array of shape")


@pytest.mark.parametrize(
    ("made", "shape"),
    [
        (["points", ["ref", 0], ["ref", 0], "euclidean"], (10**5, 1)),
        (["grid", ["list", ["ref", 0]]], (10**5, 1)),
        (sparse(2, 2, 2), 10**5),
    ],
)
def test_many_objects_made_of_one_array(path, made, shape):
    write(path, [["array", 0], *[made] * 1000], [np.zeros(shape, int)])
    assert_refused(path, gmot.TooLargeError, "Loading", memory_limit=15e6)


def test_lists_cannot_multiply_an_array(path):
    doubled = [["list", ["ref", number], ["ref", number]] for number in range(40)]
    write(path, [["array", 0], *doubled], [np.zeros(2)])
    assert_refused(path, gmot.ModelError, "damaged")
    cost = ["tuple", ["tuple", 0], ["list", *[["ref", 0]] * 1000]]
    content = {"nodes": ["list", ["tuple", "x", 2]], "costs": ["list", cost], "terms": ["list"]}
    write(path, [["array", 0]], [np.zeros(10**5)], content)
    assert_refused(path, gmot.ModelError, "a cost is a list")


def test_a_manifest_that_unpacks_to_more_than_it_says(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("gmot.json", b" " * 50_000_000)
        archive.getinfo("gmot.json").file_size = 100
    assert_refused(path, gmot.ModelError, "damaged")


def test_a_node_size(path):
    problem = gmot.Problem()
    problem.add_node("x", 2)
    problem.add_constraint("x", equal=1)
    save_edited(gmot.solve(problem, epsilon=1), path, ('"x", 2', '"x", 100000000'))
    assert_refused(path, gmot.TooLargeError, "marginals of 100,000,000 entries")


def test_a_flows_horizon_and_shapes(path):
    save_edited(queue(), path, ('"horizon", 4', '"horizon", 1000000000'))
    assert_refused(path, gmot.ModelError, "horizon=1000000000")
    save_edited(queue(), path, ('"tuple", 1, 5, 2', '"tuple", 200000000, 5, 2'))
    assert_refused(path, gmot.TooLargeError, "sparse array of shape")
    longer = ('"horizon", 4', '"horizon", 100000'), ('"tuple", 1, 5, 2', '"tuple", 1, 100001, 2')
    save_edited(queue(transit=10**5), path, *longer)
    assert_refused(path, gmot.TooLargeError, "horizon of 100000 steps", memory_limit=15e6)


@pytest.mark.parametrize(
    "make",
    [
        lambda: SchrodingerBridge(HALF, HALF, cost=SWAP, steps=3),
        lambda: EulerFlow([1, 0], SWAP, steps=3),
    ],
)
def test_the_steps_of_a_path(path, make):
    save_edited(gmot.solve(make(), epsilon=1), path, ('"steps", 3', '"steps", 10000000000'))
    assert_refused(path, gmot.TooLargeError, "steps")


def test_a_state_that_repeats_one_array(path):
    many = ["list", *[["ref", 0]] * 1000]
    for kind, state in {
        "flow": {"network": ["dict", ["tail", ["list", 0]], ["head", ["list", 1]]]}
        | {"horizon": 4, "supply": many, "demand": many},
        "barycenter": {"histograms": many, "cost": ["ref", 2]},
    }.items():
        objects = [["array", 0], ["array", 1], ["points", ["ref", 0], ["ref", 1], "euclidean"]]
        content = {"class": kind, "state": ["dict", *state.items()]}
        write(path, objects, [np.ones(10**5), np.ones(1)], content)
        assert_refused(path, gmot.TooLargeError, "supply|histograms", memory_limit=50e6)


def test_point_costs_that_add_up_to_a_matrix(path):
    points, problem = np.arange(2000.0), gmot.Problem()
    for name in "xy":
        problem.add_node(name, len(points))
    for _ in range(2):
        problem.add_cost(("x", "y"), gmot.PointCost(points, points, metric="euclidean"))
    save_edited(problem, path, ('["nodes", ', '["solution", null], ["nodes", '))
    assert_refused(path, gmot.TooLargeError, "matrix of a PointCost", memory_limit=15e6)


def test_a_true_file_that_is_out_of_proportion_opens_with_a_limit(path, monkeypatch):
    monkeypatch.setattr("gmot._storage.allowance._FOR_ANY_FILE", 1e6)
    gmot.save(chain([sp.csr_array(([1.0], ([7], [1])), (10**6, 2))]), path)
    assert_refused(path, gmot.TooLargeError, "memory_limit=")
    assert gmot.load(path, memory_limit=1e8).nodes == {"x0": 10**6, "x1": 2}
    assert_refused(path, gmot.ModelError, "memory_limit='1GB'", memory_limit="1GB")


@pytest.mark.parametrize("options", [{}, {"memory_limit": 1e8}])
def test_a_cost_that_is_summed_thousands_of_times_is_refused(path, options):
    problem, cost = gmot.Problem(), np.ones((300, 300))
    for node in "xy":
        problem.add_node(node, 300)
        problem.add_constraint(node, equal=np.ones(300))
    problem.add_cost(("x", "y"), cost)
    problem.add_cost(("x", "y"), cost)
    solution = gmot.solve(problem, epsilon=1, backend="numpy")
    gmot.save(solution, path)
    assert gmot.load(path, **options).cost == pytest.approx(600)
    entry = '["tuple", ["tuple", 0, 1], ["ref", 0]], '
    save_edited(solution, path, (entry, entry * 3000))
    assert_refused(path, gmot.TooLargeError, "saved.gmot", **options)


def test_thousands_of_terms_on_one_marginal_are_refused(path):
    problem = gmot.Problem()
    problem.add_node("x", 20_000)
    problem.add_constraint("x", equal=np.ones(20_000))
    solution = gmot.solve(problem, epsilon=1, backend="numpy")
    start, entry = '["terms", ["list", ', '["tuple", ["tuple", 0], ["ref", 1]], '
    save_edited(solution, path, (start, start + entry * 3000))
    assert_refused(path, gmot.TooLargeError, "many terms on the same marginals")
