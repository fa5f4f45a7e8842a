"""The examples in the docstrings of the model, the solution and the transport classes run."""

import doctest

import pytest

import gmot
import gmot_transport

CORE = ["Problem", "Solution", "PointCost", "GridCost", "Term", "KL", "Quadratic", "L1", "loss"]
PUBLIC = {name: getattr(gmot, name) for name in CORE}
PUBLIC |= {name: getattr(gmot_transport, name) for name in gmot_transport.__all__}


@pytest.mark.parametrize("name", PUBLIC)
def test_it_has_an_example_that_holds(name):
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(PUBLIC[name], name, globs={}):
        runner.run(example)
    assert runner.tries and not runner.failures
