"""Arguments that several commands share."""

from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer.models import OptionInfo

if TYPE_CHECKING:
    from qvps_qiskit.api.run import Run

# Converting a number such as 1e999999999 to an integer would take very long.
_LARGEST_COUNT = 10**40


def parse_count(text: str | int) -> int:
    """Read a count such as 100000, 100_000 or 1e5."""
    try:
        number = Decimal(text)
        if number == number.to_integral_value() and abs(number) < _LARGEST_COUNT:
            return int(number)
    except InvalidOperation:
        pass
    raise typer.BadParameter(f"{text!r:.60} is not a whole number, such as 100000 or 1e5.")


def count_option(help_text: str) -> OptionInfo:
    """Return an option that takes a whole number."""
    return typer.Option(help=help_text, parser=parse_count, metavar="N")


CardPath = Annotated[
    Path | None,
    typer.Argument(help="A TOML card or an LHE file. Without one, the paper's example."),
]
RunFolder = Annotated[Path, typer.Argument(help="A run folder.", metavar="DIR")]
Schedule = Annotated[
    str, typer.Option(help="auto (exact where it applies, else grid), exact, grid or stepwise.")
]
Steps = Annotated[
    int | None, count_option("Grid intervals. By default, enough for a bias of 0.005.")
]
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


def load_run(folder: Path, variation: str | None) -> "Run":
    """Return a folder's run, with the weights of a variation if one is named."""
    from qvps_qiskit.api import functions

    run = functions.load(folder)
    return run if variation is None else run.reweighted(variation)
