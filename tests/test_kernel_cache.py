"""The cache of compiled kernels saves time, and nothing else depends on it."""

import errno
import json
import os
import shutil
import subprocess
import sys

import numba
import pytest

from streamuq._jit import kernel
from streamuq._kernel_sources import sources_of
from tests.support import ROOT
from tests.test_structure import import_graph, modules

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


def test_an_edit_recompiles_the_kernels_that_read_it_and_no_others(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(ROOT / "streamuq", tmp_path / "streamuq", ignore=ignored)
    (package / "far.py").write_text("FAR = 1\n")
    (package / "near.py").write_text("from streamuq.far import FAR as NEAR\n")
    (package / "new.py").write_text(
        "from streamuq._jit import kernel\n"
        "from streamuq.archive import pointers\n"
        "from streamuq.archive.window import OUTCOME\n"
        "from streamuq.near import NEAR\n"
        "read = kernel(lambda: (NEAR, OUTCOME, pointers.SMALL))\n"
        "print(*read(), 'cached' if read.stats.cache_hits else 'compiled')\n"
    )

    def after_appending(name, line):
        with (package / name).open("a") as file:
            file.write(f"{line}\n")
        command = [sys.executable, "-B", "-m", "streamuq.new"]
        return subprocess.check_output(command, cwd=tmp_path, text=True).strip()

    assert after_appending("archive/window.py", "OUTCOME = 2") == "1 2 160 compiled"
    assert after_appending("cli/main.py", "UNREAD = 0") == "1 2 160 cached"
    assert after_appending("far.py", "FAR = 7") == "7 2 160 compiled"
    assert after_appending("archive/window.py", "OUTCOME = 8") == "7 8 160 compiled"
    assert after_appending("archive/pointers.py", "SMALL = 9") == "7 8 9 compiled"


def test_every_import_that_python_sees_counts_as_a_source():
    paths = dict(modules("streamuq"))
    for name, imported in import_graph().items():
        assert {paths[each] for each in imported if each in paths} <= sources_of(paths[name]), name


def test_notices_and_warnings_are_lines_of_a_json_log(tmp_path):
    (tmp_path / "tiny.py").write_text(
        "import pathlib, shutil, warnings\n"
        "from streamuq._jit import kernel\n"
        "from streamuq.service import logs\n"
        "logs.configure('json', 'info')\n"
        "def one(): return 1\n"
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
