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
    typer.Argument(
        help="A card, which is a TOML file with the model and the initial particles; an LHE "
        "file; or a Pythia card, NAME.cmnd. Without one, the example of arXiv:2310.19881."
    ),
]
RunFolder = Annotated[Path, typer.Argument(help="The folder that qvps run wrote.", metavar="DIR")]
Schedule = Annotated[
    str,
    typer.Option(
        help="How a shower is cut into the steps of a circuit: exact, grid or stepwise. "
        "auto takes exact if the model allows it, and else grid."
    ),
]
Steps = Annotated[
    int | None,
    count_option(
        "The number of steps of grid or stepwise. By default, enough to keep the bias "
        "of a probability near 0.005, or 0.001 with --fold."
    ),
]
Fold = Annotated[
    bool,
    typer.Option(
        "--fold",
        help="Do most of the arithmetic on this computer, and leave very short circuits. "
        "Best for a device.",
    ),
]
Variation = Annotated[
    str | None,
    typer.Option(
        help="Weight the events for another model: one of the variations in the run's "
        "card, by its name, or the model of another .toml card."
    ),
]
NoPrediction = Annotated[
    bool, typer.Option("--no-prediction", help="Do not compute the prediction, which can be slow.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")]
Fermions = Annotated[
    list[int] | None,
    typer.Option(
        "--fermion",
        help="Show the final flavour of this initial fermion. The first is 0. Can be repeated.",
    ),
]


def load_run(folder: Path, variation: str | None) -> "Run":
    """Return a folder's run, with the weights of a variation if one is named."""
    from qvps_qiskit.api import functions

    run = functions.load(folder)
    return run if variation is None else run.reweighted(variation)
