"""Print the results of commands, clear of the line of progress."""

import json
import sys
import threading
from collections.abc import Mapping
from typing import TYPE_CHECKING, Protocol

from qvps_qiskit.base.progress import paused
from qvps_qiskit.base.tables import ShownAsTable, TextTable

if TYPE_CHECKING:
    from qvps_qiskit.api.run import Run

# If the prediction takes more seconds than this, the measured table is printed without it first.
_PATIENCE = 3.0


class Report(Protocol):
    """A result that can be printed as a table or as JSON."""

    def as_table(self) -> TextTable: ...

    def to_dict(self) -> Mapping[str, object]: ...


def print_text(text: str, *, to_stderr: bool = False) -> None:
    """Print plain text."""
    with paused():
        print(text, file=sys.stderr if to_stderr else sys.stdout, flush=True)


def print_table(result: ShownAsTable | Report) -> None:
    """Print the table of a result."""
    table = result.as_table()
    with paused():
        table.print(sys.stdout)


def print_report(report: Report, *, as_json: bool) -> None:
    """Print a report as its table, or as JSON."""
    if as_json:
        print_text(json.dumps(report.to_dict(), allow_nan=False))
    else:
        print_table(report)


def print_summary(run: "Run", fermions: list[int] | None, *, predict: bool) -> None:
    """Print a run's table. If the prediction is slow, the measured one comes first."""
    measured = run.summary(fermions=fermions, predict=False)
    if not predict:
        print_table(measured)
        return
    measured_table = measured.as_table()
    # The progress belongs to this thread, so the timer's thread could not find it.
    progress_paused = paused()

    def print_measured() -> None:
        with progress_paused:
            measured_table.print(sys.stdout)
            print("\nThe prediction follows, and is then kept. --no-prediction skips it.\n")
            sys.stdout.flush()

    timer = threading.Timer(_PATIENCE, print_measured)
    timer.start()
    try:
        summary = run.summary(fermions=fermions)
    finally:
        timer.cancel()
        timer.join()
    print_table(summary)
