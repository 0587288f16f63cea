"""The progress bar, and the question that comes before money is spent."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from qvps_qiskit.base.errors import RunStoppedError


class Display:
    """Shows a run's progress on standard error, if ``enabled``."""

    def __init__(self, events: int, done: int, *, enabled: bool) -> None:
        columns = (TextColumn("Showering"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
        self._enabled = enabled
        self._bar = Progress(
            *columns,
            TextColumn("{task.description}", markup=False),
            console=Console(stderr=True),
            refresh_per_second=2,
        )
        self._task = self._bar.add_task("", total=events, completed=done)

    @contextmanager
    def shown(self) -> Iterator[None]:
        """Show the bar meanwhile."""
        self._start()
        try:
            yield
        finally:
            self._stop()

    def advance(self, events: int) -> None:
        """Count finished events."""
        self._bar.advance(self._task, events)

    def note(self, text: str) -> None:
        """Show a few words beside the bar."""
        self._bar.update(self._task, description=text)

    def ask(self, facts: str, *, yes: bool) -> None:
        """Show ``facts``, and raise unless the user agrees or has agreed beforehand."""
        self._bar.live.transient = True
        self._stop()
        self._bar.live.transient = False
        print(facts, flush=True)
        try:
            agreed = yes or input("Submit these jobs? [y/N] ").strip().lower() in ("y", "yes")
        except (EOFError, NotImplementedError):
            agreed = False
        if not agreed:
            raise RunStoppedError("Nothing was submitted. Answer y, or pass --yes, to go ahead.")
        self._start()

    def _start(self) -> None:
        if self._enabled:
            self._bar.start()

    def _stop(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()
