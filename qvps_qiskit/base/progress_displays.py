"""The three places where a task's progress can be shown: a terminal, a notebook and a log.

rich is imported only when a bar is first drawn, so short work does not pay for it.
"""

import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from IPython.display import DisplayHandle
    from rich.console import RenderableType
    from rich.live import Live

_BAR_WIDTH = 24
_NOTEBOOK_WIDTH = 110


@dataclass
class Task:
    """Work of which ``done`` events out of ``total`` are finished, with a ``note`` beside it."""

    what: str
    total: int | None = None
    done: int = 0
    note: str = ""

    def details(self, seconds: float) -> str:
        """Return the count, the time that has passed, and the note."""
        words = []
        if self.total:
            words.append(f"{self.done}/{self.total}")
        elif self.done:
            words.append(f"{self.done} events")
        minutes, rest = divmod(int(seconds), 60)
        words.append(f"{minutes}:{rest:02d}")
        if self.note:
            words.append(self.note)
        return "  ".join(words)

    def line(self, seconds: float) -> str:
        """Return the task as one line of plain text."""
        return f"{self.what}  {self.details(seconds)}"


class Display(Protocol):
    """A place that shows one task at a time."""

    def show(self, task: Task, seconds: float) -> None:
        """Show the state of a task, ``seconds`` after the work began."""

    def clear(self) -> None:
        """Remove what is shown, if that is possible."""


def _with_bar(task: Task, seconds: float, width: int) -> "RenderableType":
    """Return one line that fits ``width``. It has a bar if the total is known."""
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    if not task.total or len(task.line(seconds)) + _BAR_WIDTH + 2 > width:
        return Text(task.line(seconds), no_wrap=True, overflow="ellipsis")
    bar = ProgressBar(task.total, task.done, width=_BAR_WIDTH)
    line = Table.grid(padding=(0, 2))
    line.add_row(Text(task.what), bar, Text(task.details(seconds)))
    return line


class TerminalDisplay:
    """One line on standard error, which is redrawn in place."""

    def __init__(self) -> None:
        self._live: Live | None = None

    def show(self, task: Task, seconds: float) -> None:
        from rich.console import Console
        from rich.live import Live

        if self._live is None:
            self._live = Live(
                console=Console(file=sys.stderr),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._live.start()
            # A run that is killed could not bring the cursor back.
            self._live.console.show_cursor()
        self._live.update(_with_bar(task, seconds, self._live.console.width), refresh=True)

    def clear(self) -> None:
        if self._live is not None:
            self._live.stop()
            self._live = None


class NotebookDisplay:
    """One output of the running cell, which is rewritten in place. rich's own needs ipywidgets."""

    def __init__(self) -> None:
        self._handle: DisplayHandle | None = None

    def show(self, task: Task, seconds: float) -> None:
        from qvps_qiskit.base.rendering import to_html

        html = to_html(_with_bar(task, seconds, _NOTEBOOK_WIDTH), _NOTEBOOK_WIDTH)
        output = {"text/plain": task.line(seconds), "text/html": html}
        if self._handle is None:
            self._handle = sys.modules["IPython.display"].display(output, raw=True, display_id=True)
        else:
            self._handle.update(output, raw=True)

    def clear(self) -> None:
        if self._handle is not None:
            self._handle.update({"text/plain": ""}, raw=True)


class LogDisplay:
    """Plain lines on standard error, one after another."""

    def show(self, task: Task, seconds: float) -> None:
        print(task.line(seconds), file=sys.stderr, flush=True)

    def clear(self) -> None:
        """Do nothing, since a log keeps its lines."""


def current_display() -> Display:
    """Return the display for the place where this process runs."""
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return NotebookDisplay()
    if sys.stderr is not None and sys.stderr.isatty():
        return TerminalDisplay()
    return LogDisplay()
