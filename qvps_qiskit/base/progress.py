"""One line that says what is being done, once that has taken more than a moment.

By default it shows in a terminal and in Jupyter, and nowhere else. Where it is asked for in a log,
a line is added now and then.
"""

import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

Item = TypeVar("Item")

# Seconds before the first line and between lines, on a screen and in a log.
_ON_SCREEN, _IN_LOG = (1.0, 0.5), (30.0, 30.0)
_BAR = 20


@dataclass
class Task:
    """Work of which ``done`` events out of ``total`` are finished, with a ``note`` beside it."""

    what: str
    total: int | None = None
    done: int = 0
    note: str = ""

    def words(self, seconds: float, *, bar: bool) -> str:
        """Return the line to show."""
        count = f"{self.done} events" if self.done else ""
        if self.total:
            filled = ("#" * (_BAR * self.done // self.total)).ljust(_BAR, "-")
            count = f"[{filled}] " * bar + f"{self.done}/{self.total}"
        clock = "{:.0f}:{:02.0f}".format(*divmod(int(seconds), 60))
        return "  ".join(filter(None, (self.what, count, clock, self.note)))


def _terminal(text: str) -> None:
    width = shutil.get_terminal_size().columns - 1
    print(f"\r{text[:width]}\x1b[K", end="", file=sys.stderr, flush=True)


class _Notebook:
    """One output of the running cell, which is rewritten in place."""

    _handle: Any = None

    def __call__(self, text: str) -> None:
        show: Any = sys.modules["IPython.display"].display
        data = {"text/plain": text} if text else {}
        if self._handle is None:
            self._handle = show(data, raw=True, display_id=True)
        else:
            self._handle.update(data or {"text/plain": ""}, raw=True)


def _in_jupyter() -> bool:
    ipython: Any = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _log(text: str) -> None:
    print(text, end="\n" * bool(text), file=sys.stderr, flush=True)


class _Line:
    """Shows the innermost of some tasks, from a thread of its own."""

    def __init__(self, wanted: bool | None) -> None:
        self.tasks: list[Task] = []
        self.lock, self._ended, self._shown = threading.RLock(), threading.Event(), False
        self._write: Callable[[str], None] = _log
        if _in_jupyter():
            self._write = _Notebook()
        elif sys.stderr is not None and sys.stderr.isatty():
            self._write = _terminal
        self.silenced = wanted is False or (self._write is _log and not wanted)

    def watch(self) -> None:
        start, log = time.monotonic(), self._write is _log
        pause, between = _IN_LOG if log else _ON_SCREEN
        while not self._ended.wait(pause):
            with self.lock:
                if self.tasks:
                    self._write(self.tasks[-1].words(time.monotonic() - start, bar=not log))
                    self._shown = True
            pause = between

    def record(self, task: Task, seconds: float) -> None:
        if self._write is _log and not self.silenced:
            _log(task.words(seconds, bar=False))

    def clear(self) -> None:
        with self.lock:
            if self._shown:
                self._write("")
            self._shown = False

    def end(self) -> None:
        self._ended.set()
        self.clear()


_state = threading.local()


@contextmanager
def activity(
    what: str,
    total: int | None = None,
    done: int = 0,
    *,
    wanted: bool | None = None,
    logged: bool = False,
) -> Iterator[Task]:
    """Show a task while it lasts. The outermost says whether progress is ``wanted``.

    In a log, the end of a task that is ``logged`` gets a line however soon it comes.
    """
    if outermost := getattr(_state, "line", None) is None:
        _state.line = _Line(wanted)
        if not _state.line.silenced:
            threading.Thread(target=_state.line.watch, daemon=True).start()
    line, task = _state.line, Task(what, total, done)
    line.tasks.append(task)
    start = time.monotonic()
    try:
        yield task
        if logged:
            line.record(task, time.monotonic() - start)
    finally:
        with line.lock:
            line.tasks[:] = [other for other in line.tasks if other is not task]
        if outermost:
            _state.line = None
            line.end()


def counted(items: Iterable[Item], size: Callable[[Item], int]) -> Iterator[Item]:
    """Count events off the innermost task, from nothing, as their ``items`` are used."""
    line = getattr(_state, "line", None)
    task = line.tasks[-1] if line else Task("")
    task.done = 0
    for item in items:
        yield item
        task.done += size(item)


def pauser() -> Callable[[], Any]:
    """Return `paused` for the present line, in a form that any thread can use."""
    line = getattr(_state, "line", None) or _Line(False)

    @contextmanager
    def pause() -> Iterator[None]:
        with line.lock:
            line.clear()
            yield

    return pause


def paused() -> Any:
    """Return a context in which the line is out of the way of other text."""
    return pauser()()
