"""The executors that the standard library lacks. Use them through `base/parallel.py`."""

import os
import pickle
import shutil
import signal
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Generic, ParamSpec, TypeVar

from qvps_qiskit.base.allocator import keep_freed_memory
from qvps_qiskit.base.errors import RunStoppedError

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")
Result = TypeVar("Result")

_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "RAYON_NUM_THREADS": "1"}
_SECONDS_BETWEEN_PARENT_CHECKS = 0.5

_unpickle_cached = lru_cache(maxsize=2)(pickle.loads)


class PickledFunction(Generic[Item, Result]):
    """A function that is pickled once, and unpickled once in each process that calls it."""

    def __init__(self, function: Callable[[Item], Result]) -> None:
        self._pickled = pickle.dumps(function, protocol=5)

    def __call__(self, item: Item) -> Result:
        """Call this process's copy of the function."""
        return _unpickle_cached(self._pickled)(item)


class InlineExecutor(Executor):
    """Makes each call at once, in the calling thread. An exception is raised by `submit`."""

    def submit(
        self, fn: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Result]:
        future: Future[Result] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


class ProcessExecutor(Executor):
    """Local processes that do not outlive this one. With loky they need no ``__main__`` guard.

    Results come back in temporary files. If they came through loky's pipe, a worker that was
    killed halfway through a large one would leave this process waiting for the rest for ever.
    """

    def __init__(self, count: int) -> None:
        import loky

        self._folder = tempfile.TemporaryDirectory(prefix="qvps-")
        with _hangup_blocked():
            self._executor = loky.ProcessPoolExecutor(
                count,
                initializer=_set_up_worker,
                initargs=(os.getpid(), self._folder.name),
                env=_ONE_THREAD,
            )

    def submit(
        self, fn: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Result]:
        path = Path(self._folder.name, uuid.uuid4().hex)
        return self._executor.submit(_call_and_save, partial(fn, *args, **kwargs), path)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Kill the workers, whatever they are doing, and remove their files."""
        self._executor.shutdown(wait=wait, kill_workers=True)
        self._folder.cleanup()


@contextmanager
def _hangup_blocked() -> Iterator[None]:
    """Hold SIGHUP back in this thread for a moment, and for good in a process that it starts.

    loky starts one that tracks its semaphores. It ignores Ctrl-C and SIGTERM, but if a SIGHUP to
    the whole group killed it, clearing up would print a traceback for each semaphore.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _set_up_worker(parent_id: int, folder: str) -> None:
    # Ctrl-C reaches the whole process group. The parent handles it, and then kills the workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, args=(parent_id, folder), daemon=True).start()
    keep_freed_memory()


def _exit_with_parent(parent_id: int, folder: str) -> None:
    while os.getppid() == parent_id:
        time.sleep(_SECONDS_BETWEEN_PARENT_CHECKS)
    # A parent that was killed could not remove the folder of the results.
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


@dataclass(frozen=True)
class _SavedResult:
    """A result in a file. When this is unpickled in the parent, it turns into the result."""

    path: Path

    def __reduce__(self) -> tuple[Callable[[Path], object], tuple[Path]]:
        return _load_and_delete, (self.path,)


def _call_and_save(call: Callable[[], object], path: Path) -> _SavedResult:
    result = call()
    try:
        with path.open("wb") as file:
            pickle.dump(result, file, protocol=5)
    except OSError as error:
        raise RunStoppedError(
            f"Cannot write to {path.parent}: {error.strerror}. Set TMPDIR to a folder with more "
            "room."
        ) from None
    return _SavedResult(path)


def _load_and_delete(path: Path) -> object:
    with path.open("rb") as file:
        result = pickle.load(file)
    path.unlink()
    return result
