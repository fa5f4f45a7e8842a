"""A saved result must not open as another plan once its problem class reduces differently."""

from pathlib import Path

import numpy as np
import pytest

import gmot
from gmot_flow import DynamicFlow, Network
from gmot_transport import Barycenter

SAMPLES = Path(__file__).parents[1] / "samples"
REDUCE = DynamicFlow.reduce


def altered(**changes):
    """A `reduce` that takes some of the network's arguments times a factor."""

    def reduce(self):
        state = self.state()
        state["network"] |= {name: state["network"][name] * by for name, by in changes.items()}
        return REDUCE(DynamicFlow.from_state(state))

    return reduce


def with_another_node(self):
    problem = REDUCE(self)
    problem.add_node("extra", 2)
    problem.add_constraint("extra", at_most=100)
    return problem


CHANGES = {
    "dearer": altered(cost=1.01),
    "tighter": altered(capacity=0.5),
    "wider": altered(capacity=2),
    "another node": with_another_node,
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(
    ("goal", "tie_break"), [({"gap": 0}, None), ({"epsilon": 1}, None), ({}, None), ({}, [1, 2])]
)
def test_every_form_of_plan_notices(change, goal, tie_break, patient, tmp_path, monkeypatch):
    network = Network(["a", "a"], ["b", "b"], capacity=[2, 1], cost=[1, 3])
    ends = {"supply": [20, 0], "demand": [0, 20], "wait_cost": [1, 0]}
    s = gmot.solve(DynamicFlow(network, horizon=14, tie_break=tie_break, **ends), **goal)
    gmot.save(s, path := tmp_path / "plan.gmot")
    gmot.save(s.problem, tmp_path / "problem.gmot")
    assert np.allclose(gmot.load(path).load, s.load)
    monkeypatch.setattr(DynamicFlow, "reduce", CHANGES[change])
    with pytest.raises(gmot.ModelError, match=r"plan\.gmot.*'flow' has changed"):
        gmot.load(path)
    assert gmot.load(tmp_path / "problem.gmot").horizon == 14


@pytest.mark.parametrize("name", ["v1-flow-exact", "v1-flow-entropic", "v2-flow-repaired"])
def test_old_files_notice_too(name, monkeypatch):
    monkeypatch.setattr(DynamicFlow, "reduce", altered(cost=1.5))
    with pytest.raises(gmot.ModelError, match="its cost was"):
        gmot.load(SAMPLES / f"{name}.gmot")


def test_an_old_exact_plan_that_only_lacks_its_bound_opens_with_a_warning(monkeypatch):
    monkeypatch.setattr(DynamicFlow, "reduce", altered(capacity=2))
    with pytest.warns(UserWarning, match="its lower bound was 10"):
        assert gmot.load(SAMPLES / "v1-flow-exact.gmot").cost == pytest.approx(10)


@pytest.mark.parametrize("goal", [{"epsilon": 0.05}, {"max_sweeps": 4}, {"gap": 0}])
@pytest.mark.filterwarnings("ignore::gmot.ConvergenceWarning")
def test_a_class_that_is_no_chain_notices(goal, tmp_path, monkeypatch):
    histograms = np.random.default_rng(0).dirichlet(np.ones(6), 3)
    cost = np.subtract.outer(*[np.linspace(0, 1, 6)] * 2) ** 2
    s = gmot.solve(Barycenter(histograms, cost), **goal)
    gmot.save(s, path := tmp_path / "plan.gmot")
    assert gmot.load(path).cost == s.cost
    other = Barycenter(histograms[::-1], cost).reduce()
    monkeypatch.setattr(Barycenter, "reduce", lambda self: other)
    with pytest.raises(gmot.ModelError, match="'barycenter' has changed"):
        gmot.load(path)
