"""One ordered map with bounded memory, and the pools of workers that it runs on.

| pool | for |
|---|---|
| `serial` | One worker, which is the calling thread |
| `threads` | Array work. NumPy, Arrow and zlib release the interpreter's lock. |
| `processes` | Circuits, Pythia, and array work that is long enough to pay for their start |

`runs/cluster.py` adds a pool on Dask.
"""

import multiprocessing
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import TypeVar

from qvps_qiskit.base.errors import QvpsError, RunStoppedError
from qvps_qiskit.base.executors import InlineExecutor, PickledFunction, ProcessExecutor

Item = TypeVar("Item")
Result = TypeVar("Result")

#: A process takes a second to start, but gains more than a thread. It wins from so many chunks on.
CHUNKS_WORTH_PROCESSES = 32
# Further threads would mostly wait for the interpreter's lock.
_MAX_THREADS = 4


@dataclass(frozen=True)
class Pool:
    """An executor, with what `parallel_map` must know of it.

    Attributes:
        executor: Runs the calls.
        look_ahead: Returns how many items may be submitted beyond the one that is awaited. It is
            a function because a cluster can grow.
        pickles: Whether the function and the items are sent to other processes.
    """

    executor: Executor
    look_ahead: Callable[[], int]
    pickles: bool = False


#: A pool that starts when it is entered, and stops its workers when it is left.
PoolContext = AbstractContextManager[Pool]


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], workers: PoolContext
) -> Generator[Result, None, None]:
    """Yield ``function(item)`` for each item, in order.

    Only a few items are taken ahead of the results, so memory does not grow with their number.
    Each worker process keeps its copy of ``function`` between items, with whatever that caches.
    Closing the generator stops the workers.
    """
    pending: deque[Future[Result]] = deque()
    with workers as pool:
        if pool.pickles:
            function = PickledFunction(function)
        for item in items:
            pending.append(pool.executor.submit(function, item))
            if len(pending) > pool.look_ahead():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def can_start_processes() -> bool:
    """Return False in a daemon process, such as a worker of the user's `multiprocessing.Pool`."""
    return not multiprocessing.current_process().daemon


def available_cores() -> int:
    """Return how many cores this process may use, within the limit of its container."""
    import loky

    return int(loky.cpu_count()) if can_start_processes() else 1


@contextmanager
def serial() -> Iterator[Pool]:
    """Work in the calling thread, on one item at a time."""
    yield Pool(InlineExecutor(), look_ahead=lambda: 0)


def threads(count: int | None) -> PoolContext:
    """Work in up to ``count`` threads, or by default in one for each core."""
    count = min(count or available_cores(), _MAX_THREADS)
    return _thread_pool(count) if count > 1 else serial()


def in_background() -> PoolContext:
    """Wait for the disk in one further thread, while the calling one goes on."""
    return _thread_pool(1)


@contextmanager
def _thread_pool(count: int) -> Iterator[Pool]:
    executor = ThreadPoolExecutor(count)
    try:
        yield Pool(executor, look_ahead=lambda: 2 * count)
    finally:
        executor.shutdown(cancel_futures=True)


@contextmanager
def processes(count: int, *, library: str | None = None) -> Iterator[Pool]:
    """Work in ``count`` new processes, even if that is only one.

    Args:
        count: The number of processes.
        library: The name of a library that prints or may crash, if the processes are there to
            keep it out of this one. Errors then name it.
    """
    if not can_start_processes():
        raise QvpsError(
            f"{library or 'This work'} runs in processes of its own, which a daemon process, such "
            "as a worker of multiprocessing.Pool, may not start. Call this from the main process."
        )
    executor = ProcessExecutor(count)
    try:
        yield Pool(executor, look_ahead=lambda: 2 * count, pickles=True)
    except BrokenExecutor:
        raise RunStoppedError(_worker_died(library)) from None
    finally:
        executor.shutdown()


def _worker_died(library: str | None) -> str:
    if library is None:
        return "A worker process died. What was finished is kept; the same command does the rest."
    return (
        f"{library} crashed, or its process was killed. Check its settings, and that there is "
        "enough memory."
    )


def for_array_work(workers: int, chunks: int) -> PoolContext:
    """Choose the pool for chunks that take a fraction of a second each."""
    workers = min(workers, chunks)
    if workers < 2:
        return serial()
    if chunks >= CHUNKS_WORTH_PROCESSES and can_start_processes():
        return processes(workers)
    return threads(workers)
