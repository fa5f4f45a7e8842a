"""Three of the examples, against answers that are too long to work out in the scripts."""

import runpy
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import ot
import pytest
from scipy.optimize import linprog

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield lambda name: SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py")))
    plt.close("all")


def test_births_and_fates_are_those_of_pot_from_day_to_day(run):
    seen = run("cell_growth")
    fate = 1.0 * (seen.cells[4] > 0)
    for day in (3, 2, 1, 0):
        old, new = seen.cells[day : day + 2]
        cost = np.vstack([ot.dist(old[:, None], new[:, None]), np.zeros(len(new))])
        parents = np.append(np.ones(len(old)), len(new) - len(old))
        plan = ot.sinkhorn(parents, np.ones(len(new)), cost, 0.02, numItermax=10**5)
        fate = plan[:-1] @ fate
        assert seen.newborn[day] == pytest.approx(plan[-1], abs=1e-3)
        assert seen.fates[day] == pytest.approx(fate, abs=1e-3)


def test_price_bounds_are_those_of_highs_and_their_potentials_are_hedges(run):
    option = run("price_bounds")
    each, ones = np.eye(len(option.prices)), np.ones(len(option.prices))
    sums = np.vstack([np.kron(each, ones), np.kron(ones, each)])
    rows = np.vstack([sums, np.kron(each, ones) * option.moves.ravel()])
    for sign, model in ((1, option.cheapest), (-1, option.dearest)):
        cost, least, uncovered = sign * option.payoff, 0.0, model.potential(0)
        for date, (law, later) in enumerate(pairwise(option.laws)):
            limits = np.concatenate([law, later, 0 * ones])
            least += linprog(cost.ravel(), A_eq=rows, b_eq=limits, options={"presolve": False}).fun
            traded = model.potential(f"drift {date}")[:, None] * option.moves
            uncovered = (uncovered[:, None] + traded - cost).max(0) + model.potential(date + 1)
        assert model.cost == pytest.approx(least, rel=1e-5)
        assert uncovered.max() < 1e-7  # on every path of prices
        calls = sum(law @ model.potential(date) for date, law in enumerate(option.laws))
        assert calls == pytest.approx(model.cost)
    assert option.cheapest.cost < option.true_prices[-1] < -option.dearest.cost


def test_the_estimated_trips_are_those_of_scaling_link_by_link(run):
    survey = run("link_counts")
    table, uses = survey.old.ravel().copy(), survey.uses.toarray() > 0
    for _ in range(300):
        for pairs, count in zip(uses[survey.counted], survey.counts[survey.counted], strict=True):
            table[pairs] *= count / table[pairs].sum()
    assert survey.estimate.ravel() == pytest.approx(table, rel=1e-3)
    assert survey.loads == pytest.approx(uses @ table, rel=1e-3)
    assert survey.misses[1] < 0.7 * survey.misses[0]
