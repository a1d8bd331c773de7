"""A daily job gives what the release gave, from the release's folder or from a new one."""

import shutil

import pytest

from tests.released import jobs
from tests.released.comparison import assert_same


def assert_runs(archive, name, numbers, state):
    folder, expected = archive(2, "tables")
    for number in numbers:
        assert_same(expected["jobs"][name][number], jobs.run(folder, name, number, state))


@pytest.fixture(params=jobs.JOBS)
def name(request):
    return request.param


@pytest.fixture
def stored(archive, name, tmp_path):
    return shutil.copytree(archive(2, "tables").folder / f"job-{name}", tmp_path / "job")


def test_a_stored_job_goes_on(archive, name, stored):
    assert_runs(archive, name, range(jobs.STORED_RUNS, jobs.ALL_RUNS), stored)


def test_the_last_stored_run_can_be_repeated(archive, name, stored):
    assert_runs(archive, name, range(jobs.STORED_RUNS - 1, jobs.STORED_RUNS + 1), stored)


def test_a_new_job_gives_the_same(archive, name, tmp_path):
    assert_runs(archive, name, range(jobs.ALL_RUNS), tmp_path / "job")
