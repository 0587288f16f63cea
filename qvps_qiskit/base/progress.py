"""One line that says what is being done, once that has taken more than a moment.

By default it shows in a terminal and in Jupyter, and nowhere else. Where it is asked for in a log,
a line is added now and then.
"""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TypeVar

from qvps_qiskit.base.progress_displays import LogDisplay, Task, current_display

Item = TypeVar("Item")

# The seconds before the first line, and those between lines.
_ON_SCREEN = (1.0, 0.5)
_IN_LOG = (30.0, 30.0)


class _Reporter:
    """Shows the innermost of some nested tasks, from a thread of its own."""

    def __init__(self, wanted: bool | None) -> None:
        self.tasks: list[Task] = []
        self._display = current_display()
        self._in_log = isinstance(self._display, LogDisplay)
        self._enabled = not self._in_log if wanted is None else wanted
        self._lock = threading.RLock()
        self._stopped = threading.Event()

    def start(self) -> None:
        if self._enabled:
            threading.Thread(target=self._refresh_until_stopped, daemon=True).start()

    def stop(self) -> None:
        with self.paused():
            self._stopped.set()

    def remove(self, task: Task) -> None:
        with self._lock:
            self.tasks = [other for other in self.tasks if other is not task]

    def log_end(self, task: Task, seconds: float) -> None:
        if self._enabled and self._in_log:
            self._display.show(task, seconds)

    @contextmanager
    def paused(self) -> Iterator[None]:
        with self._lock:
            self._display.clear()
            yield

    def _refresh_until_stopped(self) -> None:
        start = time.monotonic()
        delay, interval = _IN_LOG if self._in_log else _ON_SCREEN
        while not self._stopped.wait(delay):
            with self._lock:
                if self.tasks:
                    self._display.show(self.tasks[-1], time.monotonic() - start)
            delay = interval


class _ThreadState(threading.local):
    """Each of the user's threads has its own tasks."""

    reporter: _Reporter | None = None


_state = _ThreadState()


@contextmanager
def activity(
    what: str,
    total: int | None = None,
    done: int = 0,
    *,
    wanted: bool | None = None,
    logged: bool = False,
) -> Iterator[Task]:
    """Show a task while it lasts.

    Args:
        what: The task's name, such as "Showering".
        total: Its number of events, if that is known.
        done: How many of those were finished before.
        wanted: Whether to show progress. None means in a terminal or a notebook, but not in a log.
            Only the outermost activity decides this.
        logged: Whether a log gets a line at the end of the task, however soon that comes.
    """
    outermost = _state.reporter is None
    reporter = _state.reporter or _Reporter(wanted)
    if outermost:
        _state.reporter = reporter
        reporter.start()
    task = Task(what, total, done)
    reporter.tasks.append(task)
    start = time.monotonic()
    try:
        yield task
        if logged:
            reporter.log_end(task, time.monotonic() - start)
    finally:
        reporter.remove(task)
        if outermost:
            _state.reporter = None
            reporter.stop()


def counted(items: Iterable[Item], size: Callable[[Item], int]) -> Iterator[Item]:
    """Yield the items, and show the sum of their sizes as the innermost task's count of events."""
    task = _state.reporter.tasks[-1] if _state.reporter else Task("")
    task.done = 0
    for item in items:
        yield item
        task.done += size(item)


def paused() -> AbstractContextManager[None]:
    """Return a context in which this thread's progress is out of the way of other text.

    Another thread may enter the context.
    """
    return _state.reporter.paused() if _state.reporter else nullcontext()
