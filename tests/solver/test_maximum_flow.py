"""The push-relabel method, against SciPy's."""

import numpy as np
import pytest

from gmot._solver.exact.maximum_flow import MOST, maximum_flow
from gmot._solver.exact.push_relabel import by_push_relabel


def left_by(flow, tail, head, excess):
    return excess + np.bincount(head, flow, len(excess)) - np.bincount(tail, flow, len(excess))


@pytest.mark.parametrize("seed", range(40))
def test_push_relabel_fills_as_many_lacks_as_scipy(seed):
    rng = np.random.default_rng(seed)
    points, most = rng.integers(2, 40), [4, MOST // 40][seed % 2]
    tail, head = np.nonzero(np.triu(rng.random((points, points)) < 4 / points, 1))
    room = rng.integers(0, most, (2, len(tail))) * (rng.random((2, len(tail))) < 0.7)
    excess = rng.integers(-most, most, points) * (rng.random(points) < 0.5)
    flow = by_push_relabel(tail, head, room, excess, lambda: False)
    assert ((-room[1] <= flow) & (flow <= room[0])).all()
    ours = left_by(flow, tail, head, excess)
    theirs = left_by(maximum_flow(tail, head, room, excess, lambda: False), tail, head, excess)
    assert ours[ours < 0].sum() == theirs[theirs < 0].sum()
    assert (ours >= np.minimum(excess, 0)).all()


def test_push_relabel_can_be_broken_off():
    """Each point of a line lacks a unit, and all of them come from its first point."""
    tail, room = np.arange(200), np.full((2, 200), 200)
    line = tail, tail + 1, room, np.r_[200, np.full(200, -1)]
    assert by_push_relabel(*line, lambda: False).tolist() == list(range(200, 0, -1))
    early = by_push_relabel(*line, lambda: True)
    assert (early[0] > 0, early[-1]) == (True, 0)
