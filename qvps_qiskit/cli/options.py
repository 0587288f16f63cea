"""Arguments that several commands share."""

import json
import sys
import threading
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated, Any

import typer

from qvps_qiskit.base.progress import paused, pauser

_PATIENCE = 3.0


def whole_number(text: Any) -> int:
    """Read a count such as 100000, 100_000 or 1e5."""
    try:
        number = Decimal(text)
        if number == number.to_integral_value() and abs(number) < 10**40:
            return int(number)
    except InvalidOperation:
        pass
    raise typer.BadParameter(f"{text!r:.60} is not a whole number, such as 100000 or 1e5.")


def count(text: str) -> Any:
    """Return an option that takes a whole number."""
    return typer.Option(help=text, parser=whole_number, metavar="N")


CardPath = Annotated[
    Path | None,
    typer.Argument(help="A TOML card or an LHE file. Without one, the paper's example."),
]
RunFolder = Annotated[Path, typer.Argument(help="A run folder.", metavar="DIR")]
Schedule = Annotated[
    str, typer.Option(help="auto (exact where it applies, else grid), exact, grid or stepwise.")
]
Steps = Annotated[int | None, count("Grid intervals. By default, enough for a bias of 0.005.")]
Fold = Annotated[
    bool, typer.Option("--fold", help="Fold each plan into one short circuit, all in one round.")
]
Variation = Annotated[
    str | None,
    typer.Option(help="Reweight to this variation of the run's card, or to a .toml card's model."),
]
NoPrediction = Annotated[
    bool, typer.Option("--no-prediction", help="Show what was measured, and no prediction.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")]
Fermions = Annotated[
    list[int] | None,
    typer.Option("--fermion", help="Show this initial fermion's flavour, from 0. Can be repeated."),
]


def say(text: object, *, to_stderr: bool = False) -> None:
    """Print a result, clear of the line of progress."""
    with paused():
        print(text, file=sys.stderr if to_stderr else sys.stdout, flush=True)


def show(report: Any, as_json: bool) -> None:
    """Print a report as its table, or as JSON."""
    say(json.dumps(report.to_dict(), allow_nan=False) if as_json else str(report))


def show_summary(run: Any, fermions: list[int] | None, *, predict: bool) -> None:
    """Print a run's table. If the prediction is slow, the measured one comes first."""
    measured, pause = run.summary(fermions=fermions, predict=False), pauser()
    first = f"{measured}\n\nThe prediction follows, and is then kept. --no-prediction skips it.\n"

    def meanwhile() -> None:
        with pause():
            print(first, flush=True)

    if predict:
        (timer := threading.Timer(_PATIENCE, meanwhile)).start()
        try:
            measured = run.summary(fermions=fermions)
        finally:
            timer.cancel()
            timer.join()
    say(str(measured))


def opened(folder: Path, variation: str | None) -> Any:
    """Return a folder's run, with the weights of a variation if one is named."""
    from qvps_qiskit.api import functions

    run = functions.load(folder)
    return run if variation is None else run.reweighted(variation)
