"""A long run shows its progress, stops at Ctrl-C, and leaves no worker behind."""

import os
import pty
import select
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

from streamuq import InputError, StreamuqError, calibrate
from streamuq.driver.workers import Jobs, mapped, started
from tests.support import ROOT, eventually

# With no guard for __main__, and far too long to end by itself.
SCRIPT = """
import sys, threading, numpy as np, pandas as pd, streamuq
from streamuq.batch import progress
progress._QUIET_SECONDS = 0.5
rng, rows = np.random.default_rng(0), 400_000
table = pd.DataFrame({"stream": np.arange(rows) % 2, "forecast": rng.normal(size=rows)})
table["outcome"] = table["forecast"] + rng.normal(size=rows)
try:
    streamuq.calibrate(table, method=sys.argv[1], window=10**6, pool=None, jobs=2)
except KeyboardInterrupt:
    print("interrupted with", threading.active_count(), "thread")
"""


def children_of(process):
    tasks = Path(f"/proc/{process.pid}/task").iterdir()
    return [int(pid) for task in tasks for pid in (task / "children").read_text().split()]


@pytest.mark.slow
@pytest.mark.parametrize(("method", "workers"), [("conformal-idr", 0), ("auto", 1)])
def test_a_bar_shows_and_ctrl_c_ends_the_run_and_its_workers(tmp_path, method, workers):
    (tmp_path / "script.py").write_text(SCRIPT)
    terminal, screen = pty.openpty()
    environment = os.environ | {"PYTHONPATH": str(ROOT), "TERM": "xterm"}
    command, shown = [sys.executable, tmp_path / "script.py", method], bytearray()

    def has_bar():
        while select.select([terminal], [], [], 0)[0]:
            shown.extend(os.read(terminal, 4096))
        return shown.count(b"%") > 8

    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=screen, env=environment) as run:
        try:
            eventually(lambda: has_bar() and len(children_of(run)) == workers, 120)
            children = children_of(run)
            run.send_signal(signal.SIGINT)
            assert run.communicate(timeout=30)[0] == b"interrupted with 1 thread\n"
        finally:
            run.kill()
            os.close(terminal), os.close(screen)
    assert not any(Path(f"/proc/{child}").exists() for child in children)


def test_a_workers_error_and_its_death_both_reach_the_caller():
    with pytest.raises(ValueError, match="'x'"):
        list(mapped(int, ["1", "x"], Jobs(2)))
    with (
        started(partial(partial, os._exit), Jobs(2)) as (_, other),
        pytest.raises(StreamuqError, match="ended with status 7"),
    ):
        other("__call__", 7).result()


@pytest.mark.parametrize(
    ("change", "keywords", "words"),
    [
        ({"stream": ["a", "b", "a", "b\0"]}, {}, "line 3: stream must be Unicode text"),
        ({"kind": ["u", "u", "u", "\0"]}, {"features": "kind", "jobs": 2}, r"line 3: .*stream 'b'"),
        ({}, {"jobs": 0}, "jobs must be"),
    ],
)
def test_a_row_that_the_engine_would_refuse_is_named(change, keywords, words):
    table = pd.DataFrame({"stream": [*"abab"], "forecast": 1.0, "outcome": 2.0} | change)
    with pytest.raises(InputError, match=words):
        calibrate(table, **keywords)
