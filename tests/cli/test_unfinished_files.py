"""What killed runs and full disks leave behind."""

import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from openpyxl.worksheet._writer import WorksheetWriter

from streamuq import Calibrator, _partial
from streamuq._stored import replacing
from streamuq.store.location import Location
from tests.replaying import invoke
from tests.support import ROOT, run, slow_unless

# A run pauses when it has written a file, before it moves that into place.
PAUSING = """
import os, sys
def pause(*_):
    print("writing", flush=True)
    sys.stdin.readline()
os.fsync = pause
"""
WRITE = """
from pathlib import Path
from streamuq._stored import replacing
with replacing(Path("out")) as file:
    file.write(b"whole")
"""
SAVE = "from streamuq import Calibrator; Calibrator().save('out')"
CLI = "from streamuq.cli import main; main({!r}.split())"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The working folder, which is also the one for temporary files."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setattr(tempfile, "tempdir", None)
    rows = "".join(f"{k % 7},{k % 5 + k / 999}\n" for k in range(400))
    Path("in.csv").write_text("forecast,outcome\n" + rows)
    return tmp_path


@contextmanager
def paused(code):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", PAUSING + code], **pipes) as process:
        assert "writing\n" in process.stdout
        yield process


def kill(code):
    with paused(code) as process:
        process.kill()


def write(name):
    with replacing(Path(name)) as file:
        file.write(b"other")


WRITERS = {
    "sample": CLI.format("sample out"),
    "calibrator": SAVE,
    "predictions": CLI.format("calibrate in.csv --out out"),
    "report": CLI.format("replay in.csv --report out"),
}


@pytest.mark.parametrize("writer", slow_unless(["sample"], WRITERS))
def test_the_next_run_removes_what_a_killed_one_left_under_any_name(writer):
    kill(WRITERS[writer])
    assert os.listdir() != ["in.csv"]
    Calibrator().save("tomorrow")
    assert sorted(os.listdir()) == ["in.csv", "tomorrow"]


def test_a_living_run_keeps_its_file():
    with paused(WRITE) as process, replacing(Path("here")) as file:
        write("out")
        file.write(b"whole")
    assert process.returncode == 0
    assert Path("out").read_bytes() == Path("here").read_bytes() == b"whole"


def test_a_users_files_stay():
    own = ["in.csv", "out.partial", "out.2024.partial", ".streamuq-notes.partial", "out.lock"]
    for name in own:
        Path(name).touch()
    write("out")
    assert {*os.listdir()} == {*own, "out"}


def test_another_machines_file_stays_for_a_day_after_its_last_write():
    kill("import socket; socket.gethostname = lambda: 'elsewhere'" + WRITE)
    left = [*Path().glob(".*")]
    for hours, remaining in ((23, 2), (25, 0)):
        for path in left:
            os.utime(path, (0, time.time() - 3600 * (hours if path.stat().st_size else 99)))
        write("out")
        assert sum(path.exists() for path in left) == remaining


def test_where_there_are_no_locks_files_are_written_and_none_is_removed(monkeypatch):
    def unsupported(descriptor):
        raise OSError("no locks available")

    monkeypatch.setattr(_partial, "_lock", unsupported)
    with replacing(Path("first")):
        write("second")
    assert sorted(os.listdir()) == ["first", "in.csv", "second"]


def test_a_file_may_have_the_longest_name():
    write("x" * 255)
    assert Path("x" * 255).read_bytes() == b"other"


@pytest.mark.parametrize("exists", [False, True])
def test_a_killed_backup_can_be_repeated_and_leaves_nothing(exists):
    Location("state").require(2)
    if exists:
        os.mkdir("copy")
    kill(CLI.format("backup copy --state state"))
    invoke("backup", "copy", "--state", "state")
    assert sorted(os.listdir()) == ["copy", "in.csv", "state"]
    assert sorted(os.listdir("copy")) == ["shard-0", "shard-1", "shards"]
    assert Location("copy").existing_shards() == 2


def test_a_killed_run_leaves_no_sheet_and_no_copy_of_its_input_for_good():
    code = """
import gzip, zipfile
from pathlib import Path
Path("in.gz").write_bytes(gzip.compress(Path("in.csv").read_bytes()))
zipfile.ZipFile.write = pause
"""
    kill(code + CLI.format("replay in.gz --out out.xlsx"))
    write("out")
    assert sorted(os.listdir()) == ["in.csv", "in.gz", "out"]


def full_disk():
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))


@pytest.mark.parametrize("out", slow_unless(["o.xlsx"], ["o.xlsx", "o.parquet", "o.csv"]))
def test_a_full_disk_gives_one_line_and_keeps_the_last_file(out):
    invoke("calibrate", "in.csv", "--out", out)
    before = Path(out).read_bytes()
    result = run("calibrate", "in.csv", "--out", out, check=False, preexec_fn=full_disk)
    assert re.fullmatch(f"Error: cannot write {out}: .*(too large|full).*\n", result.stderr)
    assert (sorted(os.listdir()), Path(out).read_bytes()) == (["in.csv", out], before)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="it needs /dev/full")
@pytest.mark.slow
@pytest.mark.parametrize("out", ["o.xlsx", "o.parquet", "o.csv"])
def test_so_it_does_if_only_the_outputs_disk_is_full(out):
    Path(out).symlink_to("/dev/full")
    result = run("calibrate", "in.csv", "--out", out, check=False)
    assert result.stderr == f"Error: cannot write {out}: No space left on device\n"
    assert sorted(os.listdir()) == ["in.csv", out]


def test_a_sheet_that_is_cut_short_in_silence_as_by_lxml_is_an_error(monkeypatch):
    def losing_the_end(writer, close=WorksheetWriter.close):
        close(writer)
        os.truncate(writer.out, 1000)

    monkeypatch.setattr(WorksheetWriter, "close", losing_the_end)
    assert "full or failing" in invoke("calibrate", "in.csv", "--out", "o.xlsx", ok=False).stderr
    assert os.listdir() == ["in.csv"]
