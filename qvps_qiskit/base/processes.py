"""Local processes that take work from this one, and do not outlive it."""

import multiprocessing
import os
import pickle
import signal
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeVar

from qvps_qiskit.base import threads
from qvps_qiskit.base.errors import QvpsError, RunStoppedError

Item = TypeVar("Item")
Result = TypeVar("Result")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
#: A process takes a second to start, but gains more than a thread. It wins from so many on.
WORTH_STARTING = 5.0
# This process gets so many results ahead of the others before it waits for them.
_MOST_AHEAD = 3


def cores() -> int:
    """Return how many this process may use. One of another's pool may have no children."""
    import loky

    return 1 if multiprocessing.current_process().daemon else int(loky.cpu_count())


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def started(count: int) -> Iterator[Executor]:
    """Start processes. With loky they need no ``__main__`` guard in the user's script."""
    import loky

    executor = loky.ProcessPoolExecutor(
        count, initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    try:
        yield executor
    except loky.BrokenProcessPool:
        raise RunStoppedError(
            "A worker process died. What was finished is kept; the same command does the rest."
        ) from None
    finally:
        executor.shutdown(kill_workers=True)


def _put(value: Any, path: Path) -> Path:
    try:
        with path.open("wb") as file:
            pickle.dump(value, file, protocol=5)
    except OSError as error:
        raise RunStoppedError(
            f"Cannot write to {path.parent}: {error.strerror}. Set TMPDIR to a folder with more "
            "room, or use one worker."
        ) from None
    return path


def _get(path: Path) -> Any:
    with path.open("rb") as file:
        value = pickle.load(file)
    path.unlink()
    return value


@lru_cache(maxsize=1)
def _work_in(path: Path) -> Any:
    return pickle.loads(path.read_bytes())


def _learn(work: Path) -> None:
    _work_in(work)


def _do(work: Path, item: Path) -> Path:
    return _put(_work_in(work)(_get(item)), item)


class _Helpers:
    """Processes that know the work. All passes through files, since a pipe needs a reader."""

    def __init__(self, work: Callable[[Any], Any], count: int, stack: ExitStack) -> None:
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="qvps-")))
        self._work, self._count = _put(work, self._folder / "work"), count
        self._executor = stack.enter_context(started(count))
        self._ready, self._given = self._executor.submit(_learn, self._work), list[Future[Path]]()

    def offer(self, number: int, item: Any, left: int) -> Future[Path] | None:
        """Hand an item over, if they are up and will need one before the work ends."""
        self._given = [future for future in self._given if not future.done()]
        if not self._ready.done() or len(self._given) >= min(2 * self._count, left - 1):
            return None
        self._given.append(self.give(number, item))
        return self._given[-1]

    def give(self, number: int, item: Any) -> Future[Path]:
        """Hand an item over, however many are waiting."""
        return self._executor.submit(_do, self._work, _put(item, self._folder / str(number)))


def isolated(
    work: Callable[[Item], Result], items: Iterable[Item], workers: int, library: str
) -> Generator[Result, None, None]:
    """Yield ``work(item)`` for each item, in order, and do none of it in this process.

    This is for a ``library`` that prints or may crash. Each process keeps its copy of ``work``.
    """
    import loky

    if multiprocessing.current_process().daemon:
        raise QvpsError(
            f"{library} runs in processes of its own, which a daemon process, such as a worker of "
            "multiprocessing.Pool, may not start. Call this from the main process."
        )
    items = iter(items)
    first = list(islice(items, workers))
    pending: deque[Future[Path]] = deque()
    with ExitStack() as stack:
        helpers = _Helpers(work, len(first), stack)
        try:
            for number, item in enumerate(chain(first, items)):
                pending.append(helpers.give(number, item))
                if len(pending) > 2 * workers:
                    yield _get(pending.popleft().result())
            while pending:
                yield _get(pending.popleft().result())
        except loky.BrokenProcessPool:
            raise RunStoppedError(
                f"{library} crashed, or its process was killed. Check its settings, and that "
                "there is enough memory."
            ) from None


def shared(
    work: Callable[[Item], Result], items: Iterable[Item], count: int, workers: int
) -> Generator[Result, None, None]:
    """Yield ``work(item)`` for each of ``count`` items, in order. Both must be fit to pickle.

    The first item shows how long the rest will take. If that is short, threads share it.
    """
    items, begun = iter(items), time.monotonic()
    yield from [work(item) for item in islice(items, 1)]
    if (workers := min(workers, count - 1)) < 2:
        yield from map(work, items)
    elif (time.monotonic() - begun) * (count - 1) < WORTH_STARTING:
        yield from threads.in_order(work, items, workers)
    else:
        yield from _with_helpers(work, items, count - 1, workers)


def _with_helpers(
    work: Callable[[Item], Result], items: Iterable[Item], count: int, workers: int
) -> Iterator[Result]:
    """This process is one of the ``workers``, and never waits for the others to start."""
    pending: deque[Future[Path] | tuple[Result]] = deque()

    def first() -> Result:
        return _get(head.result()) if isinstance(head := pending.popleft(), Future) else head[0]

    with ExitStack() as stack:
        helpers = _Helpers(work, workers - 1, stack)
        for number, item in enumerate(items):
            pending.append(helpers.offer(number, item, count - number) or (work(item),))
            while pending and (
                not isinstance(head := pending[0], Future)
                or head.done()
                or sum(isinstance(entry, tuple) for entry in pending) >= _MOST_AHEAD
            ):
                yield first()
        while pending:
            yield first()
