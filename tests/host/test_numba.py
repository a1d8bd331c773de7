"""What streamuq changes about compiling holds for its own kernels alone."""

import gc
import sys

import numba
import numpy as np
import pytest
from numba.core import event

from streamuq._jit import kernel

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")


def streamuq_arrays():
    return np.zeros(2), [(np.ones(1), 1.0)]


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def python_run_by(compiled):
    """The Python functions that a call runs. In each, a Ctrl-C could be raised."""
    compiled()
    names = []
    sys.setprofile(lambda frame, kind, _: kind == "call" and names.append(frame.f_code.co_name))
    try:
        compiled()
    finally:
        sys.setprofile(None)
    return set(names) - {compiled.__name__}


def test_only_kernels_return_arrays_without_running_python():
    for _ in ("compiled", "cached"):
        assert python_run_by(kernel(streamuq_arrays)) == set()
    assert python_run_by(numba.njit(streamuq_arrays)) == {"_numba_unpickle"}


def test_the_collector_runs_while_a_kernel_compiles(monkeypatch):
    class Watcher(event.Listener):
        def on_start(self, _):
            collecting.add(gc.isenabled())

        on_end = on_start

    collecting = set()
    monkeypatch.setattr(streamuq_arrays, "__module__", "streamuq.errors")
    with event.install_listener("numba:run_pass", Watcher()):
        kernel(streamuq_arrays)()
    assert collecting == {True}
