"""The one table of statistics, and all that is taken from it."""

import re

from streamuq.monitor.figures import COUNTS, FIGURES
from tests.support import ROOT


def test_the_manual_gives_each_its_meaning():
    page = (ROOT / "docs/reference/statistics.md").read_text()
    expected = [*((figure.name, figure.meaning) for figure in FIGURES), *COUNTS.items()]
    assert re.findall(r"^\| `([\w.]+)` \| (.*) \|$", page, re.MULTILINE) == expected
