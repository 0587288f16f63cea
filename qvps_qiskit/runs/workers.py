"""Send chunks to local processes or to a Dask cluster, a few at a time."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import pyarrow as pa

from qvps_qiskit.base import processes
from qvps_qiskit.base.errors import QvpsError, RunStoppedError
from qvps_qiskit.events.lhe_batch import LheBatch
from qvps_qiskit.formats import parts
from qvps_qiskit.runs.generator import EventGenerator

#: An executor, and a function that says how many chunks it should be given at a time.
Pool = tuple[Executor, Callable[[], int]]

#: Chunks share tables and compiled circuits.
_unpickle = lru_cache(maxsize=2)(pickle.loads)


def work(
    generator: bytes, folder: Path | None, index: int, batch: LheBatch | None
) -> pa.Table | None:
    """Make one chunk of a pickled generator, and write it to ``folder`` or else return it."""
    table = _unpickle(generator).make(index, batch)
    if folder is None:
        return table
    parts.write(table, parts.path_of(folder, index))
    return None


def default_workers(generator: EventGenerator, chunks: int) -> int:
    """Return all cores if the work outlasts the start of new processes, else 1."""
    return processes.cores() if chunks >= generator.shower(0).chunks_for_workers else 1


@contextmanager
def local_pool(workers: int) -> Iterator[Pool]:
    """Start processes on this machine."""
    with processes.started(workers) as executor:
        yield executor, lambda: 2 * workers


@contextmanager
def dask_pool(address: str) -> Iterator[Pool]:
    """Connect to a scheduler. Its workers need this package, and no access to the run folder."""
    try:
        import distributed
    except ImportError:
        raise QvpsError("--scheduler needs Dask: install the extra qvps-qiskit[cluster].") from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise QvpsError(f"--scheduler: cannot reach a Dask scheduler: {error}.") from None
    with client:
        try:
            yield client.get_executor(pure=False), lambda: 2 * sum(client.nthreads().values()) + 2
        except QvpsError:
            raise
        except Exception as error:
            raise RunStoppedError(
                f"The cluster failed ({type(error).__name__}: {error}). Finished chunks are kept; "
                "the same command does the rest."
            ) from error


def distribute(
    pool: Pool,
    generator: EventGenerator,
    inputs: Iterable[tuple[int, LheBatch | None]],
    folder: Path | None,
) -> Iterator[tuple[int, Any]]:
    """Yield each chunk's number and result as it finishes. Memory does not grow with the run.

    Workers that are given a ``folder`` write to it themselves, and their result is None.
    """
    executor, capacity = pool
    message = pickle.dumps(generator)
    pending: dict[Future[Any], int] = {}

    def finished() -> Iterator[tuple[int, Any]]:
        for future in wait(pending, return_when=FIRST_COMPLETED).done:
            yield pending.pop(future), future.result()

    for index, batch in inputs:
        pending[executor.submit(work, message, folder, index, batch)] = index
        if len(pending) >= capacity():
            yield from finished()
    while pending:
        yield from finished()
