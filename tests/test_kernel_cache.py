"""The cache of compiled kernels saves time, and nothing else depends on it."""

import errno
import json
import os
import subprocess
import sys

import numba
import pytest

from streamuq._jit import kernel

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")


def double(value):
    return 2 * value


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert kernel(double)(1) == 2
    [folder] = tmp_path.iterdir()
    return folder


def is_loaded_from_cache(value):
    compiled = kernel(double)
    assert compiled(value) == 2 * value
    return bool(compiled.stats.cache_hits)


def fill_disk(monkeypatch, suffix):
    def replace(source, target, real=os.replace):
        if target.endswith(suffix):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        real(source, target)

    monkeypatch.setattr(os, "replace", replace)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_truncated_file_is_written_anew(folder, suffix, kept):
    [path] = folder.glob(f"*.{suffix}")
    os.truncate(path, int(kept * path.stat().st_size))
    assert [is_loaded_from_cache(1), is_loaded_from_cache(1)] == [False, True]


def test_changed_machine_code_is_not_run(folder):
    [path] = folder.glob("*.nbc")
    path.write_bytes(path.read_bytes().replace(b"missing Environment", b"missing environment"))
    assert [is_loaded_from_cache(1), is_loaded_from_cache(1)] == [False, True]


def test_an_index_that_cannot_be_opened_costs_only_a_compilation(folder):
    [path] = folder.glob("*.nbi")
    path.unlink()
    path.mkdir()
    assert not is_loaded_from_cache(1)


def test_a_full_disk_costs_only_a_compilation(folder, monkeypatch):
    fill_disk(monkeypatch, ("nbi", "nbc"))
    assert [is_loaded_from_cache(1.5), is_loaded_from_cache(1)] == [False, True]


def test_a_half_saved_entry_does_not_stand_for_other_types(folder, monkeypatch):
    [index] = folder.glob("*.nbi")
    index.unlink()
    fill_disk(monkeypatch, "nbc")
    assert [is_loaded_from_cache(1.5), is_loaded_from_cache(1.5)] == [False, False]


def test_notices_and_warnings_are_lines_of_a_json_log(tmp_path):
    (tmp_path / "tiny.py").write_text(
        "import pathlib, shutil, warnings\n"
        "from streamuq._jit import kernel\n"
        "from streamuq.service import logs\n"
        "logs.configure('json', 'info')\n"
        "def one(): return 1\n"
        "one.__module__ = 'streamuq.errors'\n"
        "compiled = kernel(one)\n"
        "shutil.rmtree('cache')\n"
        "pathlib.Path('cache').touch()\n"
        "compiled()\n"
        "warnings.warn('from a library')\n"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    result = subprocess.run(
        [sys.executable, "tiny.py"], cwd=tmp_path, env=environment, capture_output=True, check=True
    )
    events = [json.loads(line)["event"] for line in result.stderr.splitlines()]
    for words in ("compiling", "NUMBA_CACHE_DIR", "from a library"):
        assert sum(words in event for event in events) == 1
