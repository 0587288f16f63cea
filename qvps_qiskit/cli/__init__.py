"""The command line. Each command imports what it needs when it runs, so ``--help`` is quick."""

import io
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from importlib.metadata import version
from typing import Annotated

import typer

from qvps_qiskit.base.allocator import keep_freed_memory
from qvps_qiskit.base.errors import QvpsError, QvpsWarning, RunStoppedError
from qvps_qiskit.base.messages import lines_of
from qvps_qiskit.base.progress import activity
from qvps_qiskit.base.text import printable
from qvps_qiskit.cli import cancel, draw, export, merge, plot, predict, run, status, summary

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class _Terminated(KeyboardInterrupt):
    """A signal asks the process to end. It unwinds as Ctrl-C does, so that all is cleared up."""

    def __init__(self, number: int) -> None:
        super().__init__()
        self.number = number


def _unwind_on_signals() -> None:
    """Raise `_Terminated` at a batch system's SIGTERM, or at the SIGHUP of a closed terminal."""
    received = False

    def handle(number: int, _: object) -> None:
        nonlocal received
        # Shells and `timeout` send a signal twice, and the second must not stop the clearing up.
        if not received:
            received = True
            raise _Terminated(number)

    for number in signal.Signals:
        # What nohup has set to be ignored stays so.
        if number.name in ("SIGTERM", "SIGHUP") and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, handle)


def _print_to_stderr(kind: str, message: object) -> None:
    text = "\n".join(map(printable, lines_of(message)))
    print(f"{kind}: {text}", file=sys.stderr)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    _print_to_stderr("warning", message.args[0] if isinstance(message, QvpsWarning) else message)


def _with_error_handling(command: Callable[..., None]) -> Callable[..., None]:
    """Turn our errors into one message and an exit code: 2 for bad input, 1 for a stopped run."""

    @wraps(command)
    def wrapper(**options: object) -> None:
        try:
            with warnings.catch_warnings(), activity("Working", wanted=True):
                warnings.simplefilter("always", QvpsWarning)
                warnings.showwarning = _show_warning
                command(**options)
        except RunStoppedError as error:
            _print_to_stderr("stopped", error.message)
            raise typer.Exit(1) from None
        except QvpsError as error:
            _print_to_stderr("error", error.message)
            raise typer.Exit(2) from None
        except KeyboardInterrupt as interrupt:
            # After SIGHUP there may be no terminal to print to.
            with suppress(OSError):
                _print_to_stderr(
                    "interrupted", "Nothing is lost. The same command takes the work up again."
                )
            number = interrupt.number if isinstance(interrupt, _Terminated) else signal.SIGINT
            raise typer.Exit(128 + number) from None

    return wrapper


def _print_version(wanted: bool) -> None:
    if wanted:
        print(version("qvps-qiskit"))
        raise typer.Exit


@app.callback()
def _qvps(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """A parton shower that keeps the quantum interference between flavours.

    To make your first events: qvps run --backend classical
    """


for _module in (run, predict, summary, plot, draw, export, merge, status, cancel):
    _name = _module.__name__.removeprefix(f"{__name__}.")
    app.command(_name)(_with_error_handling(_module.command))


def main() -> None:
    """Run ``qvps``."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    keep_freed_memory()
    _unwind_on_signals()
    app(prog_name="qvps")
