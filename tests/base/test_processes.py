"""Work that this process shares with others."""

import multiprocessing
import operator
import os
import tempfile
from functools import partial
from pathlib import Path

import psutil
import pytest

import qvps_qiskit as qv
from qvps_qiskit.base import limits, processes


def test_results_keep_their_order_and_nothing_is_left_behind(handed_over, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    jobs = [job for n in range(20) for job in (partial(int, n), os.getpid, os.getpid)]
    results = list(processes.shared(operator.call, jobs, len(jobs), 2))
    assert results[::3] == list(range(20))
    (other,) = set(results[1::3] + results[2::3]) - {os.getpid()}
    assert not psutil.pid_exists(other)
    assert not list(Path().iterdir())


def test_short_work_starts_no_process(monkeypatch):
    monkeypatch.setattr(processes, "WORTH_STARTING", 3600)
    monkeypatch.delattr(processes, "started")
    assert list(processes.shared(abs, [-1, -2, -3], 3, 2)) == [1, 2, 3]


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (partial(limits.require_within, 2, 1, "This", ""), "This is 2, above the limit"),
        (partial(os._exit, 1), "A worker process died"),
    ],
)
def test_a_failure_in_another_process_is_one_error(handed_over, job, message):
    with pytest.raises(qv.QvpsError, match=message):
        list(processes.shared(operator.call, [int, job, int, int], 4, 2))
    assert handed_over[0] == 0


def test_a_process_of_the_users_own_pool_works_alone():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(processes.cores) == 1
