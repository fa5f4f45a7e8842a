"""Saving and loading. `samples/` holds one file of each kind in every format version."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import gmot
from tensors import BOUNDS, GRAPHS, PENALTIES, dense, random_case
from transports import HALF, SWAP, Huber, chain

SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.gmot"


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("goal", [{"epsilon": 0.5}, {"gap": 0}])
def test_a_round_trip_answers_queries_and_warm_starts(graph, goal, path):
    problem = random_case(graph, 5, (*BOUNDS, *PENALTIES) if "epsilon" in goal else BOUNDS).problem(
        True
    )
    s = gmot.solve(problem, **goal)
    gmot.save(s, path)
    loaded = gmot.load(path)
    assert repr(loaded) == repr(s)
    assert_allclose(dense(loaded.marginal(1, 0)), dense(s.marginal(1, 0)), rtol=1e-12)
    assert (loaded.sample(20, seed=0) == s.sample(20, seed=0)).all()
    gmot.save(problem, path)
    assert gmot.solve(gmot.load(path), init=loaded, **goal).cost == pytest.approx(s.cost)


def test_shared_arrays_are_stored_once(path):
    gmot.save(chain([np.random.default_rng(0).random((100, 100))] * 50, 1.0), path)
    assert path.stat().st_size < 2 * 8 * 100 * 100


def test_a_term_of_ones_own_is_never_imported(path):
    problem = chain([SWAP], HALF)
    problem.add_penalty("x1", Huber([0.9, 0.1], 0.2))
    gmot.save(problem, path)
    with pytest.raises(gmot.ModelError, match=r"terms=\[Huber\]"):
        gmot.load(path)
    assert gmot.solve(gmot.load(path, terms=[Huber])).penalty == gmot.solve(problem).penalty


def test_a_failed_save_leaves_the_old_file_and_no_other(path, monkeypatch):
    path.write_text("precious")
    unsavable = gmot.Problem()
    unsavable.add_node(object(), 2)
    with pytest.raises(gmot.ModelError, match="cannot be saved"):
        gmot.save(unsavable, path)

    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(np.lib.format, "write_array", interrupt)
    with pytest.raises(KeyboardInterrupt):
        gmot.save(chain([SWAP]), path)
    assert [(p.name, p.read_text()) for p in path.parent.iterdir()] == [(path.name, "precious")]


def test_every_truncation_or_flipped_byte_is_named_or_harmless(path):
    gmot.save(s := gmot.solve(chain([SWAP], HALF, [0.3, 0.7]), epsilon=1), path)
    whole = path.read_bytes()
    for place in range(0, len(whole), 7):
        path.write_bytes(whole[:place])
        with pytest.raises(gmot.ModelError, match="truncated, damaged"):
            gmot.load(path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            assert gmot.load(path).marginal("x0", "x1").tolist() == s.marginal("x0", "x1").tolist()
        except gmot.GmotError as error:
            assert path.name in str(error)


def test_a_newer_format(path):
    gmot.save(chain([SWAP]), path)
    rewrite(path, lambda members: members.update({"gmot.json": json.dumps({"version": 99})}))
    with pytest.raises(gmot.ModelError, match=r"version 99.*Upgrade"):
        gmot.load(path)


def test_an_array_that_lies_about_its_size_allocates_nothing(path):
    gmot.save(chain([SWAP]), path)
    old, new = b"(2, 2), }" + b" " * 12, b"(9999999, 9999999), }"
    rewrite(path, lambda members: members.update({"0.npy": members["0.npy"].replace(old, new)}))
    with pytest.raises(gmot.ModelError, match="not of the size"):
        gmot.load(path)


def test_version_3_rounded_plan():
    saved = gmot.load(SAMPLES / "v3-rounded.gmot")
    plan = saved.marginal("a", "b")
    assert_allclose([plan.sum(axis=1), plan.sum(axis=0)], [[0.2, 0.3, 0.5], [0.6, 0.3, 0.1]])
    assert saved.cost == pytest.approx((plan * abs(np.arange(3) - np.c_[:3])).sum())


def test_version_3_flow_with_a_tie_break_and_a_total():
    """Thirty leave one a step, in 465 steps at best. At most three may drive up the dead end."""
    saved = gmot.load(SAMPLES / "v3-flow-tie-break.gmot")
    assert saved.method == ("tie-break", "anneal-queues")
    assert saved.lower_bound <= 465 <= saved.cost <= 470
    assert_allclose(saved.load.sum(axis=0), [30, 1.570018, 1.570018], rtol=1e-5)
    assert saved.load[:, 0].max() <= 1 + 1e-9
    assert sum(saved.solution.cost_by_factor().values()) == pytest.approx(saved.cost)


def test_version_1_problem():
    problem = gmot.load(SAMPLES / "v1-problem.gmot")
    assert problem.nodes == {"x0": 2, "x1": 2, "x2": 2}
    s = gmot.solve(problem, epsilon=0.5, tol=1e-10)
    saved = gmot.load(SAMPLES / "v1-solution.gmot")
    assert s.objective == pytest.approx(saved.objective)
    assert sp.issparse(saved.marginal("x0", "x1"))
    assert_allclose(saved.marginal("x2"), s.marginal("x2"), atol=1e-8)


@pytest.mark.parametrize(("kind", "slack"), [("exact", 1e-9), ("entropic", 0.11)])
def test_version_1_flow(kind, slack):
    """Four units queue for an edge that admits two a step and takes two, at 1 per step."""
    saved = gmot.load(SAMPLES / f"v1-flow-{kind}.gmot")
    assert saved.problem.network.nodes == ("a", "b")
    assert_allclose(saved.flow("cars")[:, 0], [2, 2, 0, 0, 0], atol=slack)
    assert saved.lower_bound - 1e-9 <= 10 <= saved.cost + 1e-9
    assert gmot.solve(saved.problem, gap=0, init=saved).cost == pytest.approx(10)
