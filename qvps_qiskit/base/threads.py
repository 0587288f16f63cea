"""Spread array work over threads. NumPy, Arrow and zlib let go of the interpreter meanwhile."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
# Beyond this, the threads mostly wait for the interpreter.
_MOST_OF_USE = 4


def in_order(
    work: Callable[[Item], Result], items: Iterable[Item], workers: int | None
) -> Generator[Result, None, None]:
    """Yield ``work(item)`` for each item, working ahead by two items a thread."""
    workers = min(workers or os.cpu_count() or 1, _MOST_OF_USE)
    if workers == 1:
        yield from map(work, items)
        return
    pool, pending = ThreadPoolExecutor(workers), deque[Future[Result]]()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > 2 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
