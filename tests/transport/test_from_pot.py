"""Both sides of every row in the table of docs/from-pot.md give the same answer."""

import re
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from tensors import dense

PAGE = (Path(__file__).parents[2] / "docs" / "from-pot.md").read_text("utf-8")
ROWS = re.findall(r"^\| ([^|]+) \| `([^`]+)` \| `([^`]+)` \|$", PAGE, re.MULTILINE)


@pytest.fixture(scope="module")
def names():
    defined = {}
    for block in re.findall(r"^```python\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL):
        exec(block, defined)
    return defined


def test_no_row_is_missed():
    assert len(ROWS) == PAGE.count("\n| ") - 1 > 0


@pytest.mark.filterwarnings("ignore:If reg_type = entropy")  # POT's note on an unused argument
@pytest.mark.parametrize(("task", "pot", "ours"), ROWS, ids=[row[0] for row in ROWS])
def test_the_two_sides_agree(task, pot, ours, names):
    assert_allclose(dense(eval(ours, names)), eval(pot, names), atol=1e-5, err_msg=task)
