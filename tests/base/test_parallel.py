"""The ordered map, on each local pool."""

import itertools
import multiprocessing
import operator
import os
import tempfile
from contextlib import closing
from functools import partial
from pathlib import Path

import loky
import psutil
import pytest

import qvps_qiskit as qv
from qvps_qiskit.base import limits, parallel
from qvps_qiskit.base.parallel import parallel_map


def test_results_keep_their_order_and_nothing_is_left_behind(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    jobs = [job for n in range(20) for job in (partial(int, n), os.getpid)]
    results = list(parallel_map(operator.call, jobs, parallel.processes(2)))
    assert results[::2] == list(range(20))
    assert not any(psutil.pid_exists(worker) for worker in results[1::2])
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("pool", "ahead"),
    [(parallel.serial, 0), (partial(parallel.threads, 2), 4), (partial(parallel.processes, 1), 2)],
)
def test_only_a_few_items_are_taken_ahead(pool, ahead):
    endless = itertools.count()
    with closing(parallel_map(operator.neg, endless, pool())) as results:
        assert list(itertools.islice(results, 10)) == [-n for n in range(10)]
    assert next(endless) == 10 + ahead


def test_a_process_keeps_its_copy_of_the_function():
    count_calls = partial(next, iter(range(9)))
    assert list(parallel_map(count_calls, "abc", parallel.processes(1))) == [0, 1, 2]


@pytest.mark.parametrize("chunks", [3, parallel.CHUNKS_WORTH_PROCESSES])
def test_only_long_array_work_starts_processes(chunks):
    ids = parallel_map(operator.call, [os.getpid] * chunks, parallel.for_array_work(2, chunks))
    assert {found == os.getpid() for found in ids} == {chunks == 3}


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (partial(limits.require_within, 2, 1, "This", ""), "This is 2, above the limit"),
        (partial(os._exit, 1), "A worker process died"),
    ],
)
def test_a_failure_in_another_process_is_one_error(job, message):
    with pytest.raises(qv.QvpsError, match=message):
        list(parallel_map(operator.call, [int, job, int, int], parallel.processes(2)))


def test_a_process_of_the_users_own_pool_works_alone(monkeypatch):
    monkeypatch.delenv("LOKY_MAX_CPU_COUNT")
    assert parallel.available_cores() == loky.cpu_count()
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(parallel.available_cores) == 1
