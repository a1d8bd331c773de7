"""The one table of statistics, and all that is taken from it."""

import re
from functools import reduce

from simulators.generators.streams import gamma
from streamuq import Engine
from streamuq.monitor.figures import COUNTS, FIGURES
from streamuq.monitor.rules import STATISTICS
from tests.support import ROOT, handle_all, live, stats


def test_the_manual_gives_each_its_meaning():
    page = (ROOT / "docs/reference/statistics.md").read_text()
    expected = [*((figure.name, figure.meaning) for figure in FIGURES), *COUNTS.items()]
    assert re.findall(r"^\| `([\w.]+)` \| (.*) \|$", page, re.MULTILINE) == expected


def test_a_rule_can_name_every_number_of_the_recent_figures_and_no_other(rng):
    engine = Engine()
    handle_all(engine, live(*gamma(300, rng)))
    [message] = engine.handle(stats())

    def numbers(value, path):
        if isinstance(value, dict):
            return {each for key in value for each in numbers(value[key], f"{path}.{key}")}
        return {path} if isinstance(value, int | float) else set()

    assert numbers(message["recent"], "recent") == {s for s in STATISTICS if "recent." in s}
    for name in STATISTICS:
        assert isinstance(reduce(dict.get, name.split("."), message), int | float)
