"""As a library, streamuq leaves its host's process as it found it."""

import json
import os
import subprocess
import sys
import threading

from streamuq.batch import progress
from tests.support import ROOT


def test_no_use_of_the_library_changes_the_process(service, tmp_path):
    command = [sys.executable, "-m", "tests.host.program", service.ingest]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    changes = json.loads(subprocess.check_output(command, cwd=tmp_path, env=environment))
    assert changes == {use: [] for use in changes}


def test_a_progress_bar_takes_over_no_stream_and_starts_no_thread(monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "_QUIET_SECONDS", -1)
    before = sys.stdout, sys.stderr, set(threading.enumerate())
    for _ in progress.with_progress(range(1), lambda: 0.5):
        assert (sys.stdout, sys.stderr) == before[:2]
        assert set(threading.enumerate()) <= before[2]
    assert "50%" in capsys.readouterr().err
