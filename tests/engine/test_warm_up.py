"""After the warm-up no event waits for the compiler."""

import json
import subprocess
import sys

import pytest

from tests.support import ROOT

PROGRAM = """
import gc, json, sys
import numpy as np
from numba.core.dispatcher import Dispatcher
from simulators.generators.streams import gamma
from streamuq._stored import pack, unpack
from streamuq._undo import Undo
from streamuq.engine.core import Core, completed
from streamuq.engine.settings import Profile
from streamuq.service.node.warm_up import warm_up
from streamuq.service.node.encoding import encoded
from tests.support import forecast, live, outcome, pair, stats

def compiled():
    kernels = [each for each in gc.get_objects() if type(each) in Dispatcher.__subclasses__()]
    return {f"{k.py_func.__qualname__}{signature}" for k in kernels for signature in k.signatures}

def send(events):
    for event in events:
        reply = completed(core.process(event, 0.0, Undo()).reply)
        assert reply["type"] != "error" and encoded(reply)

core = Core(profile := Profile(json.loads(sys.argv[1])))
warm_up(profile)
before, rng = compiled(), np.random.default_rng(0)
send(live(*gamma(1200, rng)))
send([outcome(1199, 0.0), {"type": "retract", "stream": "s", "id": 1198}, forecast("open", 1.0)])
if profile.defaults.window > 1000:
    send(pair(f"old {id}", x, y) for id, (x, y) in enumerate(zip(*gamma(26_000, rng))))
core.install("s", unpack(pack(core.streams["s"].state()), "the state"))
send([outcome("open", 1.0), *live(*gamma(30, rng), first=2000), stats()])
send([pair("timed", 1.0, 2.0, time=1.7e9)])
if profile.defaults.method == "neural":
    send([*live(*gamma(9, rng), first=3000, members=[1.0, 2.0], features={"k": "a"}), stats()])
    other = Core(Profile({}))
    other.process(pair("p", 1.0, 2.0), 0.0, Undo())
    core.install("other", other.streams["s"].state())
core.tick("s", 1e9, Undo())
print(json.dumps([len(before), sorted(compiled() - before)]))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"window": 30_000, "slope": 1},
        {"method": "smooth-easyuq"},
        {"method": "easyuq", "half_life": 100},
        {"method": "binning", "bins": "isotonic"},
        {"method": "residual", "bins": 4, "bounds": [0, None]},
        {"method": "adaptive"},
        {"method": "auto", "pool": "all"},
        {"method": "neural"},
        {"method": "neural", "pool": "all", "bounds": [0, None]},
    ],
    ids=str,
)
def test_it_compiles_all_that_events_need(settings):
    command = [sys.executable, "-c", PROGRAM, json.dumps(settings)]
    early, late = json.loads(subprocess.check_output(command, cwd=ROOT))
    assert early > 10
    assert late == []
