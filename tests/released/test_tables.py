"""Tables, grids and drifting streams give the outputs and the alerts that the release gave."""

import pytest

from tests.released.comparison import assert_same
from tests.released.runs import RUNS


@pytest.mark.parametrize("name", RUNS)
def test_a_run_gives_what_it_gave(archive, name):
    folder, expected = archive(2, "tables")
    assert_same(expected["runs"][name], RUNS[name](folder))
